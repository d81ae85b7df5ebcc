//! Makes a [`Scan`] a DataFusion table and execution plan.
//!
//! A scan is cut into morsels. They are read side by side and delivered in order, so a plan has one
//! sorted partition and still uses every core.

use std::any::Any;
use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use arrow::array::RecordBatch;
use arrow::compute::SortOptions;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result as DataFusionResult;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, TableScanBuilder, TableType};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::stream::{RecordBatchReceiverStream, RecordBatchStreamAdapter};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use tokio_util::sync::CancellationToken;

use crate::checkpoint;
use crate::error::Result;

pub type Batches = BoxStream<'static, Result<RecordBatch>>;

/// What every [`Scan`] is called in a logical plan.
pub const SCAN_TABLE: &str = "series";

/// A way to read storage. Its `Display` is its line in `EXPLAIN`.
pub trait Scan: Any + fmt::Debug + fmt::Display + Send + Sync {
    fn name(&self) -> &'static str;

    fn schema(&self) -> SchemaRef;

    /// The columns by which the rows are sorted, each with whether it descends.
    fn ordering(&self) -> Vec<(usize, bool)> {
        Vec::new()
    }

    /// Consecutive ranges of whatever the scan counts, usually sources.
    fn morsels(&self) -> Vec<Range<usize>>;

    fn read(self: Arc<Self>, morsel: Range<usize>) -> Batches;

    fn into_plan(self) -> Result<LogicalPlan>
    where
        Self: Sized,
    {
        let table = provider_as_source(Arc::new(SeriesTable(Arc::new(self))));
        Ok(LogicalPlan::TableScan(TableScanBuilder::new(SCAN_TABLE, table).build()?))
    }
}

/// Makes batches one at a time.
pub(super) trait Producer: Send + Sized + 'static {
    fn next(&mut self) -> impl Future<Output = Result<Option<RecordBatch>>> + Send;

    fn into_batches(self) -> Batches {
        futures::stream::try_unfold(self, |mut producer| async move {
            checkpoint::pace().await;
            Ok(producer.next().await?.map(|batch| (batch, producer)))
        })
        .boxed()
    }
}

/// How many morsels are read at a time.
pub(super) fn threads() -> usize {
    static THREADS: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *THREADS
}

#[derive(Debug)]
struct SeriesTable(Arc<dyn Scan>);

/// The scan that a plan consists of, if it is a `T`.
pub(super) fn scan_of<T: Scan>(plan: &LogicalPlan) -> Option<Arc<T>> {
    let LogicalPlan::TableScan(scan) = plan else { return None };
    let provider: Arc<dyn Any + Send + Sync> = source_as_provider(&scan.source).ok()?;
    let scan: Arc<dyn Any + Send + Sync> = provider.downcast_ref::<SeriesTable>()?.0.clone();
    scan.downcast().ok()
}

#[async_trait]
impl TableProvider for SeriesTable {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let (scan, schema) = (Arc::new(ScanExec::new(self.0.clone())), self.schema());
        let Some(projection) = projection else { return Ok(scan) };
        let column = |&index: &usize| {
            let name = schema.field(index).name();
            (Arc::new(Column::new(name, index)) as Arc<dyn PhysicalExpr>, name.clone())
        };
        Ok(Arc::new(ProjectionExec::try_new(projection.iter().map(column), scan)?))
    }
}

#[derive(Debug)]
pub struct ScanExec {
    scan: Arc<dyn Scan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

/// The properties of a plan with one partition, which it makes as it is asked.
pub fn properties(schema: SchemaRef, ordering: Vec<(usize, bool)>) -> Arc<PlanProperties> {
    let sorted = |(index, descending): (usize, bool)| {
        let column = Arc::new(Column::new(schema.field(index).name(), index));
        PhysicalSortExpr::new(column, SortOptions { descending, nulls_first: descending })
    };
    let ordering: Vec<_> = ordering.into_iter().map(sorted).collect();
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new_with_orderings(schema, [ordering]),
        Partitioning::UnknownPartitioning(1),
        EmissionType::Incremental,
        Boundedness::Bounded,
    ))
}

impl ScanExec {
    pub fn new(scan: Arc<dyn Scan>) -> Self {
        let properties = properties(scan.schema(), scan.ordering());
        Self { scan, properties, metrics: ExecutionPlanMetricsSet::new() }
    }

    pub fn scan(&self) -> &Arc<dyn Scan> {
        &self.scan
    }
}

/// Reads the first morsel on the caller's thread, so that a small query hops to no other, and keeps
/// tasks reading the next few.
fn read_all(scan: Arc<dyn Scan>, context: &TaskContext) -> Batches {
    let mut morsels = scan.morsels().into_iter();
    let Some(first) = morsels.next() else { return futures::stream::empty().boxed() };
    if morsels.len() == 0 {
        return scan.read(first);
    }
    let queued = MemoryConsumer::new("reading ahead").with_can_spill(true);
    let queued = Arc::new(queued.register(context.memory_pool()));
    let mut started = VecDeque::from([scan.clone().read(first)]);
    let next = move || {
        let room = (threads() + 2).saturating_sub(started.len());
        started.extend(
            morsels.by_ref().take(room).map(|morsel| read_ahead(&scan, morsel, queued.clone())),
        );
        started.pop_front()
    };
    futures::stream::iter(std::iter::from_fn(next)).flatten().boxed()
}

/// Where memory is short, it stays only a batch ahead.
fn read_ahead(
    scan: &Arc<dyn Scan>,
    morsel: Range<usize>,
    queued: Arc<MemoryReservation>,
) -> Batches {
    const BATCHES_AHEAD: usize = 8;
    let mut builder = RecordBatchReceiverStream::builder(scan.schema(), BATCHES_AHEAD);
    let (sender, mut batches) = (builder.tx(), scan.clone().read(morsel));
    let (stop, taken) = (CancellationToken::new(), queued.clone());
    builder.spawn(checkpoint::on_worker(stop.clone(), async move {
        while let Some(batch) = batches.next().await {
            let bytes = batch.as_ref().map_or(0, RecordBatch::get_array_memory_size);
            if queued.try_grow(bytes).is_err() {
                _ = sender.reserve_many(BATCHES_AHEAD).await;
                queued.grow(bytes);
            }
            if sender.send(batch.map_err(Into::into)).await.is_err() {
                break;
            }
        }
        Ok(())
    }));
    let stop = stop.drop_guard();
    let take = move |batch: &RecordBatch| {
        let _until_dropped = &stop;
        taken.shrink(batch.get_array_memory_size());
    };
    builder.build().inspect_ok(take).err_into().boxed()
}

/// Hands batches to DataFusion, and counts them for `EXPLAIN ANALYZE`.
pub(super) fn counted(
    schema: SchemaRef,
    batches: Batches,
    metrics: &ExecutionPlanMetricsSet,
) -> SendableRecordBatchStream {
    let (metrics, mut batches) = (BaselineMetrics::new(metrics, 0), batches);
    let batches = futures::stream::poll_fn(move |context| {
        batches.poll_next_unpin(context).map_ok(|batch| {
            metrics.record_output(batch.num_rows());
            batch
        })
    });
    Box::pin(RecordBatchStreamAdapter::new(schema, batches.err_into()))
}

impl DisplayAs for ScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.scan.name(), self.scan)
    }
}

impl ExecutionPlan for ScanExec {
    fn name(&self) -> &str {
        self.scan.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> DataFusionResult<TreeNodeRecursion>,
    ) -> DataFusionResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(
        &self,
        _: usize,
        context: Arc<TaskContext>,
    ) -> DataFusionResult<SendableRecordBatchStream> {
        Ok(counted(self.schema(), read_all(self.scan.clone(), &context), &self.metrics))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
