//! A task as a node of a plan, which is what datafusion-distributed sends.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, internal_datafusion_err, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};
use datafusion_distributed::{DistributedLeafExec, RouteTasksEvent, RouteTasksEventResponse};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};
use futures::TryStreamExt;
use parking_lot::Mutex;
use url::Url;

use crate::{Rows, Runner};

pub(crate) type Plan = Arc<dyn ExecutionPlan>;

pub(crate) struct TaskExec {
    state: State,
    properties: Arc<PlanProperties>,
}

enum State {
    /// On the server.
    Addressed(Url, Vec<u8>),
    /// On the worker, where it runs once.
    Received(Mutex<Option<Rows>>),
}

/// The properties of one partition in no known order.
pub(crate) fn unordered(schema: SchemaRef) -> Arc<PlanProperties> {
    Arc::new(PlanProperties::new(
        EquivalenceProperties::new(schema),
        Partitioning::UnknownPartitioning(1),
        EmissionType::Incremental,
        Boundedness::Bounded,
    ))
}

impl TaskExec {
    pub fn addressed(worker: Url, bytes: Vec<u8>, properties: Arc<PlanProperties>) -> Plan {
        Arc::new(Self { state: State::Addressed(worker, bytes), properties })
    }

    fn parts(plan: &Plan) -> Option<(&Url, &[u8])> {
        match &plan.downcast_ref::<Self>()?.state {
            State::Addressed(worker, bytes) => Some((worker, bytes)),
            State::Received(_) => None,
        }
    }
}

/// Sends each task where it is addressed. The same pieces go to the same worker, which has their index.
pub(crate) fn route(event: RouteTasksEvent) -> Option<Result<RouteTasksEventResponse>> {
    let tasks = event.plan.downcast_ref::<DistributedLeafExec>()?.variants().iter();
    let urls = tasks.map(|task| Some(TaskExec::parts(task)?.0.clone())).collect::<Option<_>>()?;
    Some(Ok(RouteTasksEventResponse::new(urls)))
}

/// A worker's has a runner.
#[derive(Debug)]
pub(crate) struct TaskCodec(pub Option<Arc<dyn Runner>>);

impl PhysicalExtensionCodec for TaskCodec {
    fn try_encode(
        &self,
        node: Plan,
        out: &mut Vec<u8>,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some((_, bytes)) = TaskExec::parts(&node) else { return internal_err!("not a task") };
        out.extend_from_slice(bytes);
        Ok(())
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        _: &[Plan],
        _: &TaskContext,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let Some(runner) = &self.0 else { return internal_err!("a server takes no tasks") };
        let (schema, rows) = runner.run(bytes)?;
        let state = State::Received(Mutex::new(Some(rows)));
        Ok(Arc::new(TaskExec { state, properties: unordered(schema) }))
    }
}

impl fmt::Debug for TaskExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl DisplayAs for TaskExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for TaskExec {
    fn name(&self) -> &str {
        "TaskExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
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

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = match &self.state {
            State::Received(rows) => rows.lock().take(),
            State::Addressed(..) => None,
        };
        let rows = rows.ok_or_else(|| internal_datafusion_err!("a task runs once, on a worker"))?;
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows.err_into())))
    }
}
