//! Runs a catalog query's correlated subqueries once for each distinct outer row.
//!
//! DataFusion can only turn such a subquery into a join, and most of those that clients send to the
//! catalog have no such form. The catalog is small and in memory, so a nested loop serves.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use arrow::datatypes::DataType as ArrowType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Subquery, lit};
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::environment::Environment;
use super::literals::Clock;
use super::routine::Routine;
use super::subqueries::rewrite;
use crate::error::{Error, Result, SqlState, fail};

/// A run cannot be cancelled, so it is bounded.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct NestedLoops {
    pub environment: Arc<Environment>,
    pub clock: Clock,
}

impl NestedLoops {
    /// Inner subqueries go first, so what they read from further out is by then a plain argument.
    pub fn apply(&self, plan: LogicalPlan, count: &mut usize) -> DataFusionResult<LogicalPlan> {
        let mut replace = |expr: Expr| -> DataFusionResult<Transformed<Expr>> {
            let (Expr::ScalarSubquery(subquery)
            | Expr::Exists(datafusion::logical_expr::expr::Exists { subquery, .. })) = &expr
            else {
                return Ok(Transformed::no(expr));
            };
            let inner = self.apply(LogicalPlan::clone(&subquery.subquery), count)?;
            let outer = inner.all_out_ref_exprs();
            *count += 1;
            Ok(Transformed::yes(match &expr {
                Expr::Exists(it) if it.negated => !self.call(inner, outer, true, *count),
                Expr::Exists(_) => self.call(inner, outer, true, *count),
                _ if outer.is_empty() => {
                    Expr::ScalarSubquery(Subquery { subquery: Arc::new(inner), ..subquery.clone() })
                }
                _ => self.call(inner, outer, false, *count),
            }))
        };
        let replaced = plan.transform_up(|node| {
            let inputs: Vec<_> = node.inputs().iter().map(|it| it.schema().clone()).collect();
            let mut own = |expr: Expr| {
                let replaced = replace(expr)?;
                if !replaced.transformed {
                    return Ok(replaced);
                }
                let call = replaced.data.transform_up(|argument| match argument {
                    Expr::OuterReferenceColumn(_, it)
                        if inputs.iter().any(|all| all.has_column(&it)) =>
                    {
                        Ok(Transformed::yes(Expr::Column(it)))
                    }
                    other => Ok(Transformed::no(other)),
                })?;
                Ok(Transformed::yes(call.data))
            };
            rewrite(node, &mut own)
        })?;
        Ok(replaced.data)
    }

    fn call(&self, plan: LogicalPlan, outer: Vec<Expr>, exists: bool, number: usize) -> Expr {
        let first = plan.schema().fields().first().filter(|_| !exists);
        let returns = first.map_or(ArrowType::Boolean, |field| field.data_type().clone());
        let (loops, places) = (self.clone(), outer.clone());
        let known = Mutex::new(foldhash::HashMap::<Vec<ScalarValue>, ScalarValue>::default());
        let routine = Routine::create(&format!("subquery{number}"), returns, move |values| {
            if let Some(value) = known.lock().get(values.0) {
                return Ok(value.clone());
            }
            let mut bind = |expr: Expr| match places.iter().position(|it| *it == expr) {
                Some(place) => Ok(Transformed::yes(lit(values.0[place].clone()))),
                None => Ok(Transformed::no(expr)),
            };
            let bound = plan
                .clone()
                .transform_up(|node| match node {
                    // With its outer values bound, a lateral subquery is a plain one.
                    LogicalPlan::Subquery(it) => {
                        Ok(Transformed::yes(Arc::unwrap_or_clone(it.subquery)))
                    }
                    node => rewrite(node, &mut bind),
                })?
                .data;
            let batches = loops.run(LogicalPlanBuilder::new(bound).limit(0, Some(2))?.build()?)?;
            let mut rows =
                batches.iter().flat_map(|it| (0..it.num_rows()).map(move |row| (it, row)));
            let value = match (rows.next(), rows.next()) {
                (first, _) if exists => first.is_some().into(),
                (None, _) => ScalarValue::Null,
                (Some((batch, row)), None) => ScalarValue::try_from_array(batch.column(0), row)?,
                _ => {
                    fail!(DataException, "a subquery used as an expression gave more than one row")
                }
            };
            known.lock().insert(values.0.to_vec(), value.clone());
            Ok(value)
        });
        routine.call(outer)
    }

    /// A function cannot wait on the runtime that calls it, so the plan gets a thread and a runtime.
    fn run(&self, plan: LogicalPlan) -> Result<Vec<RecordBatch>> {
        let environment = &self.environment;
        let plan = environment.optimize(environment.analyze(plan, self.clock)?, self.clock)?;
        let rows =
            async { environment.run(environment.physical(&plan).await?).try_collect().await };
        let work = || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
            let rows = runtime.block_on(async { tokio::time::timeout(PATIENCE, rows).await });
            rows.map_err(|_| SqlState::QueryCanceled.error("a catalog subquery ran too long"))?
        };
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().stack_size(crate::STACK_BYTES);
            thread.spawn_scoped(scope, work)?.join().map_err(|_| Error::panicked())?
        })
    }
}
