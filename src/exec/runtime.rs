//! DataFusion, set up for IoTDB's statements.
//!
//! Their plans come out of the planner typed, sorted and in one partition, with filters and limits
//! already in the scan. So only one optimizer rule runs, and a small query is planned in microseconds.

use std::sync::Arc;

use datafusion::common::tree_node::TreeNode;
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::OptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use futures::{StreamExt, TryStreamExt};

use super::Batches;
use super::operator::OperatorPlanner;
use super::pushdown::AggregateInScan;
use crate::error::Result;
use crate::memory::query_config;

pub struct Runtime {
    state: SessionState,
    context: Arc<TaskContext>,
    planner: DefaultPhysicalPlanner,
}

impl Runtime {
    pub fn new(environment: Arc<RuntimeEnv>) -> Self {
        let config =
            query_config().with_target_partitions(1).with_create_default_catalog_and_schema(false);
        let state = SessionStateBuilder::new()
            .with_config(config)
            .with_runtime_env(environment)
            .with_physical_optimizer_rules(Vec::new())
            .build();
        let planner =
            DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(OperatorPlanner)]);
        Self { context: state.task_ctx(), state, planner }
    }

    /// What queries draw on.
    pub fn memory(&self) -> &Arc<dyn MemoryPool> {
        self.context.memory_pool()
    }

    pub fn push_down(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        Ok(plan.transform_down(|node| AggregateInScan.rewrite(node, &self.state))?.data)
    }

    pub async fn physical(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self.planner.create_physical_plan(plan, &self.state).await?)
    }

    /// Nothing is read until the first batch is asked for.
    pub fn run(&self, plan: Arc<dyn ExecutionPlan>) -> Batches {
        let context = self.context.clone();
        futures::stream::once(async move { plan.execute(0, context) })
            .try_flatten()
            .err_into()
            .boxed()
    }
}
