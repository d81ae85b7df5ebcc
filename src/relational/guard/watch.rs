//! A node that passes batches on unchanged, put where DataFusion would hold a thread or take memory
//! without asking.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType as ArrowType, Schema};
use datafusion::common::Result as DataFusionResult;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{
    ColumnarValue, Join, LogicalPlan, Operator, ScalarUDF, Volatility, create_udf,
};
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt};

use super::{SLICE_BYTES, make_room, sizes};
use crate::checkpoint::{checkpoint, pace};
use crate::error::Result;

/// A constant from this size on is worth counting, since it is copied into every row.
const LARGE_CONSTANT_BYTES: usize = 1 << 10;
/// Few joins repeat their longest value as often as they could, so less than this is let pass.
const LARGE_JOIN_BYTES: usize = 1 << 30;
/// The most rows in a batch that a join makes.
const JOIN_ROWS: usize = 8192;

#[derive(Clone, Debug)]
enum Duty {
    /// Lets other tasks run, above a node that can make batches without end from one.
    Pace,
    /// Counts all batches, below a window that keeps them.
    Count,
    /// Cuts batches, below a node whose expressions make long values.
    Slice(Copies),
    /// Below a join, which can copy a value into every row of a batch. These are its own side and the other.
    Pair(Arc<Side>, Arc<Side>),
}

/// What one input of a join has brought so far.
#[derive(Debug, Default)]
struct Side {
    rows: AtomicUsize,
    longest: AtomicUsize,
}

/// What a node's expressions copy into their results, for each row.
#[derive(Clone, Debug, Default)]
struct Copies {
    constant_bytes: usize,
    /// A column is here once for each copy.
    columns: Vec<usize>,
}

#[derive(Debug)]
struct WatchExec {
    input: Arc<dyn ExecutionPlan>,
    duty: Duty,
}

pub fn watch(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let watched = |input, duty| {
        Ok(Transformed::yes(Arc::new(WatchExec { input, duty }) as Arc<dyn ExecutionPlan>))
    };
    let plan = plan.transform_up(|node| match node.name() {
        "CrossJoinExec" | "HashJoinExec" | "NestedLoopJoinExec" => {
            let mut sides = (Arc::<Side>::default(), Arc::<Side>::default());
            let join = node.map_children(|input| {
                std::mem::swap(&mut sides.0, &mut sides.1);
                watched(input, Duty::Pair(sides.0.clone(), sides.1.clone()))
            })?;
            watched(join.data, Duty::Pace)
        }
        "UnnestExec" | "LazyMemoryExec" => watched(node, Duty::Pace),
        "WindowAggExec" => node.map_children(|input| watched(input, Duty::Count)),
        _ => match Copies::of(&*node)? {
            Some(copies) => node.map_children(|input| watched(input, Duty::Slice(copies.clone()))),
            None => Ok(Transformed::no(node)),
        },
    });
    Ok(plan?.data)
}

/// A join gives no batch for as long as its filter passes no pair, so the filter gets a checkpoint.
pub fn watch_join(node: LogicalPlan) -> Transformed<LogicalPlan> {
    static WATCHED: LazyLock<ScalarUDF> = LazyLock::new(|| {
        let pass = Arc::new(|passed: &[ColumnarValue]| {
            checkpoint();
            Ok(passed[0].clone())
        });
        create_udf(
            "watched",
            vec![ArrowType::Boolean],
            ArrowType::Boolean,
            Volatility::Immutable,
            pass,
        )
    });
    match node {
        LogicalPlan::Join(join) if join.filter.is_some() => {
            let filter = join.filter.map(|filter| WATCHED.call(vec![filter]));
            Transformed::yes(LogicalPlan::Join(Join { filter, ..join }))
        }
        other => Transformed::no(other),
    }
}

/// Whether an expression's value holds those of all its operands.
fn joins_operands(expr: &dyn PhysicalExpr) -> bool {
    let joins = |name: &str| {
        matches!(
            name,
            "concat"
                | "concat_ws"
                | "make_array"
                | "array_concat"
                | "array_append"
                | "array_prepend"
        )
    };
    expr.downcast_ref::<BinaryExpr>().is_some_and(|it| *it.op() == Operator::StringConcat)
        || expr.downcast_ref::<ScalarFunctionExpr>().is_some_and(|it| joins(it.name()))
}

impl Copies {
    /// None unless they can come to much more than the node's input.
    fn of(node: &dyn ExecutionPlan) -> DataFusionResult<Option<Self>> {
        let ([input], mut copies) = (&node.children()[..], Self::default()) else {
            return Ok(None);
        };
        node.apply_expressions(&mut |expr| {
            copies.add(expr, &input.schema(), expr.is::<Literal>());
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok((copies.constant_bytes >= LARGE_CONSTANT_BYTES || copies.columns.len() > 1)
            .then_some(copies))
    }

    fn add(&mut self, expr: &Arc<dyn PhysicalExpr>, input: &Schema, is_copied: bool) {
        if let Some(constant) = expr.downcast_ref::<Literal>() {
            self.constant_bytes += if is_copied { constant.value().size() } else { 0 };
        } else if let Some(column) = expr.downcast_ref::<Column>() {
            // The last step of an aggregate lists the expressions of the first, over other columns.
            let is_known =
                input.fields().get(column.index()).is_some_and(|it| it.name() == column.name());
            self.columns.extend((is_copied && is_known).then_some(column.index()));
        } else {
            let is_copied = is_copied || joins_operands(&**expr);
            expr.children().into_iter().for_each(|operand| self.add(operand, input, is_copied));
        }
    }

    /// How many of a batch's rows to take at a time, and the bytes that are made of one.
    fn slice(&self, batch: &RecordBatch) -> Result<(usize, usize)> {
        let mut bytes = 0;
        for &column in &self.columns {
            bytes += sizes::total_bytes(batch.column(column))?;
        }
        let each = self.constant_bytes + bytes / batch.num_rows().max(1);
        Ok(((SLICE_BYTES / each.max(1)).max(1), each))
    }
}

struct Watcher {
    input: SendableRecordBatchStream,
    duty: Duty,
    pool: Arc<dyn MemoryPool>,
    reserved: MemoryReservation,
    /// The rest of a batch, and how many rows to take at a time.
    rest: Option<(RecordBatch, usize)>,
}

impl Watcher {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        pace().await;
        if self.rest.is_none() {
            let Some(batch) = self.input.try_next().await? else { return Ok(None) };
            let most = self.admit(&batch)?;
            self.rest = Some((batch, most));
        }
        Ok(self.rest.take().map(|(batch, most)| match batch.num_rows().checked_sub(most) {
            None | Some(0) => batch,
            Some(left) => {
                self.rest = Some((batch.slice(most, left), most));
                batch.slice(0, most)
            }
        }))
    }

    /// Returns how many rows to pass on at a time.
    fn admit(&mut self, batch: &RecordBatch) -> Result<usize> {
        match &self.duty {
            Duty::Pace => {}
            Duty::Pair(own, other) => {
                own.rows.fetch_add(batch.num_rows(), Relaxed);
                own.longest
                    .fetch_max(sizes::longest(batch, LARGE_JOIN_BYTES / JOIN_ROWS)?, Relaxed);
                let copied = |a: &Side, b: &Side| {
                    a.longest.load(Relaxed) * b.rows.load(Relaxed).min(JOIN_ROWS)
                };
                let bytes = copied(own, other).max(copied(other, own));
                if bytes >= LARGE_JOIN_BYTES {
                    make_room(&self.pool, bytes, 0)?;
                }
            }
            Duty::Count => {
                // The window joins its batches into one.
                let bytes =
                    batch.columns().iter().map(sizes::total_bytes).sum::<Result<usize>>()?;
                self.reserved.try_grow(2 * bytes)?;
            }
            Duty::Slice(copies) => {
                let (rows, each) = copies.slice(batch)?;
                self.reserved.free();
                if each > SLICE_BYTES {
                    self.reserved = make_room(&self.pool, each, each)?;
                }
                return Ok(rows);
            }
        }
        Ok(usize::MAX)
    }
}

impl DisplayAs for WatchExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for WatchExec {
    fn name(&self) -> &str {
        "WatchExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> DataFusionResult<TreeNodeRecursion>,
    ) -> DataFusionResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { input: children.swap_remove(0), duty: self.duty.clone() }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> DataFusionResult<SendableRecordBatchStream> {
        let (pool, duty) = (context.memory_pool().clone(), self.duty.clone());
        let reserved = MemoryConsumer::new("a window function").register(&pool);
        let input = self.input.execute(partition, context)?;
        let watcher = Watcher { input, duty, pool, reserved, rest: None };
        let batches = futures::stream::unfold(watcher, |mut watcher| async move {
            Some((watcher.next().await.transpose()?, watcher))
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.fuse().err_into())))
    }
}
