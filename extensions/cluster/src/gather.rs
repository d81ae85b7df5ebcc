//! The node that stands in a server's plan for a job on the workers.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, internal_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::metrics::{
    Count, ExecutionPlanMetricsSet, MetricBuilder, MetricsSet,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion::prelude::SessionConfig;
use datafusion_distributed::{
    DistributedExec, DistributedLeafExec, NetworkBoundary, NetworkCoalesceExec, Stage,
};
use futures::TryStreamExt;
use uuid::Uuid;

use crate::in_turn::InTurnExec;
use crate::link::Link;
use crate::task::{Plan, TaskExec, unordered};
use crate::{Job, Pieces, marks};

/// A job, and who does it.
#[derive(Debug)]
pub(crate) struct Assignment {
    pub job: Arc<dyn Job>,
    pub links: Vec<Arc<Link>>,
    config: Arc<SessionConfig>,
    stage: usize,
    schema: SchemaRef,
    rows: Count,
    bytes_sent: Count,
    pub bytes_received: Count,
    pieces_on_server: Count,
}

/// Each run makes a distributed plan of its own, so that its tasks have new names on the workers.
#[derive(Debug)]
pub(crate) struct GatherExec {
    assignment: Arc<Assignment>,
    /// The stage, as `EXPLAIN` shows it.
    shown: Plan,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

/// The boundary to a stage of so many tasks. The library's planner would leave out one of a single task.
fn boundary(plan: Plan, tasks: usize, number: usize) -> Result<Plan> {
    let unnamed = NetworkCoalesceExec::try_new(plan, tasks, 1)?;
    let mut stage = unnamed.input_stage().clone();
    if let Stage::Local(stage) = &mut stage {
        (stage.query_id, stage.num) = (Uuid::new_v4(), number);
    }
    Ok(unnamed.with_input_stage(stage)?)
}

impl GatherExec {
    pub fn create(
        job: Arc<dyn Job>,
        links: Vec<Arc<Link>>,
        config: Arc<SessionConfig>,
        properties: Arc<PlanProperties>,
        (stage, work): (usize, Plan),
    ) -> Result<Plan> {
        let (shown, metrics) =
            (boundary(work, links.len(), stage)?, ExecutionPlanMetricsSet::new());
        let counter = |name| MetricBuilder::new(&metrics).global_counter(name);
        let assignment = Arc::new(Assignment {
            job,
            links,
            config,
            stage,
            schema: properties.eq_properties.schema().clone(),
            rows: MetricBuilder::new(&metrics).output_rows(0),
            bytes_sent: counter("bytes_sent"),
            bytes_received: counter("bytes_received"),
            pieces_on_server: counter("pieces_on_server"),
        });
        Ok(Arc::new(Self { assignment, shown, properties, metrics }))
    }
}

impl Assignment {
    /// A piece, and the later ones that the same worker has.
    pub fn share_from(&self, piece: usize) -> Pieces {
        (piece..self.job.pieces()).step_by(self.links.len())
    }

    pub fn run_on_server(&self, pieces: Pieces) -> Result<SendableRecordBatchStream> {
        self.pieces_on_server.add(pieces.len());
        self.job.run(pieces)
    }

    /// The marked rows of all pieces. If there is no memory for the tasks, the server does without workers.
    async fn start(
        self: Arc<Self>,
        memory: &MemoryReservation,
        runtime: Arc<RuntimeEnv>,
    ) -> Result<SendableRecordBatchStream> {
        let write = |first| {
            let (job, pieces) = (self.job.clone(), self.share_from(first));
            SpawnedTask::spawn(async move { job.task(pieces) })
        };
        let writing: Vec<_> = (0..self.links.len()).map(write).collect();
        let (properties, mut tasks, mut sent) = (unordered(marks::schema(&self.schema)), vec![], 0);
        for (link, task) in self.links.iter().zip(writing) {
            let bytes = task.join_unwind().await;
            let bytes = bytes.map_err(|error| DataFusionError::ExecutionJoin(error.into()))?;
            // There is a second copy while it is sent.
            if memory.try_grow(2 * bytes.len()).is_err() {
                memory.free();
                return self.run_on_server((0..self.job.pieces()).step_by(1));
            }
            sent += bytes.len();
            tasks.push(TaskExec::addressed(link.url.clone(), bytes, properties.clone()));
        }
        self.bytes_sent.add(sent);
        let tasks = Arc::new(DistributedLeafExec::try_new(tasks[0].clone(), tasks)?);
        let input = boundary(tasks, self.links.len(), self.stage)?;
        let head = InTurnExec { assignment: self.clone(), input, properties };
        let context =
            TaskContext::default().with_session_config(SessionConfig::clone(&self.config));
        DistributedExec::new(Arc::new(head)).execute(0, Arc::new(context.with_runtime(runtime)))
    }
}

impl DisplayAs for GatherExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Assignment { job, links, .. } = &*self.assignment;
        write!(f, "{}: workers={}, pieces={}", self.name(), links.len(), job.pieces())
    }
}

impl ExecutionPlan for GatherExec {
    fn name(&self) -> &str {
        "GatherExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.shown]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let assignment = self.assignment.clone();
        let memory = MemoryConsumer::new("tasks for workers").register(context.memory_pool());
        let start = async move {
            let marked = assignment.clone().start(&memory, context.runtime_env()).await?;
            let state = (marked, assignment.job.pieces(), assignment, memory);
            Result::<_>::Ok(futures::stream::try_unfold(state, |mut state| async move {
                let (marked, left, assignment, _) = &mut state;
                while *left > 0 {
                    let Some(batch) = marked.try_next().await? else {
                        return internal_err!("a job has ended before its last piece");
                    };
                    if !marks::is_end(&batch) {
                        assignment.rows.add(batch.num_rows());
                        let batch = marks::strip(&assignment.schema, batch)?;
                        return Ok(Some((batch, state)));
                    }
                    *left -= 1;
                }
                Ok(None)
            }))
        };
        let rows = futures::stream::once(start).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
