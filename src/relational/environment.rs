//! DataFusion, set up for standard SQL.
//!
//! Its functions take the time zone from the state that they are registered in, and copying a state
//! costs more than planning a small query. So there is one for each zone, made when first needed.

use std::sync::Arc;

use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::SessionConfig;
use foldhash::HashMap;
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

use super::buckets::TimeBucket;
use super::guard;
use super::literals::Clock;
use super::operators::{InZone, OfLikeValues, Operators};
use super::optimizer::{few_physical_rules, takes_few_rules};
use super::zones::AtTimeZone;
use crate::calendar::Zone;
use crate::error::Result;
use crate::exec::Batches;

const MOST_ZONES: usize = 32;

pub struct Environments {
    runtime: Arc<RuntimeEnv>,
    by_zone: Mutex<HashMap<Zone, Arc<Environment>>>,
}

pub struct Environment {
    pub(super) state: SessionState,
    /// The same, with few physical rules.
    brief: SessionState,
    context: Arc<TaskContext>,
}

impl Environments {
    pub fn new(runtime: Arc<RuntimeEnv>) -> Self {
        Self { runtime, by_zone: Mutex::default() }
    }

    pub fn get(&self, zone: Zone) -> Arc<Environment> {
        let mut by_zone = self.by_zone.lock();
        if by_zone.len() >= MOST_ZONES && !by_zone.contains_key(&zone) {
            by_zone.clear();
        }
        let new = || Arc::new(Environment::new(self.runtime.clone(), zone));
        by_zone.entry(zone).or_insert_with(new).clone()
    }
}

impl Environment {
    fn new(runtime: Arc<RuntimeEnv>, zone: Zone) -> Self {
        // A scan uses every core by itself, and keeps its order by having one partition.
        let mut config = SessionConfig::new()
            .with_target_partitions(1)
            .with_create_default_catalog_and_schema(false);
        config.options_mut().execution.time_zone = Some(zone.arrow_name());
        // Aggregates that move into a scan leave the plan above with a stricter idea of what is NULL.
        config.options_mut().execution.skip_physical_aggregate_schema_check = true;
        // BI tools put a user's query in `FROM`, and count on its order.
        config.options_mut().sql_parser.enable_subquery_sort_elimination = false;
        let mut state = SessionStateBuilder::new()
            .with_config(config)
            .with_runtime_env(runtime)
            .with_default_features()
            .build();
        let own = [TimeBucket::new().into(), AtTimeZone::new(zone.arrow_name().into()).into()];
        for function in own {
            state.register_udf(Arc::new(function)).expect("a state takes any function");
        }
        state.register_function_rewrite(Arc::new(InZone)).expect("a state takes any rewrite");
        for name in ["coalesce", "greatest", "least"] {
            let function = OfLikeValues(state.udf(name).expect("DataFusion has it"));
            state.register_udf(Arc::new(function.into())).expect("a state takes any function");
        }
        state.register_expr_planner(Arc::new(Operators)).expect("a state takes any planner");
        guard::bound_functions(&mut state);
        state.mark_start_execution();
        let brief = SessionStateBuilder::new_from_existing(state.clone())
            .with_physical_optimizer_rules(few_physical_rules())
            .build();
        Self { context: state.task_ctx(), state, brief }
    }

    pub(super) fn analyze(&self, plan: LogicalPlan, clock: Clock) -> Result<LogicalPlan> {
        let options = self.state.config_options();
        clock.correct_plan(self.state.analyzer().execute_and_check(plan, options, |_, _| {})?)
    }

    pub(super) async fn physical(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        let state = if takes_few_rules(plan) { &self.brief } else { &self.state };
        guard::watch(DefaultPhysicalPlanner::default().create_physical_plan(plan, state).await?)
    }

    pub fn context(&self) -> Arc<TaskContext> {
        self.context.clone()
    }

    /// Nothing is read until the first batch is asked for.
    pub fn run(&self, plan: Arc<dyn ExecutionPlan>) -> Batches {
        let context = self.context.clone();
        futures::stream::once(async move { execute_stream(plan, context) })
            .try_flatten()
            .err_into()
            .boxed()
    }
}
