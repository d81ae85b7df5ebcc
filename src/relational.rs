//! Standard SQL: DataFusion's planner over the storage groups, seen as tables, and over a catalog.
//!
//! ```text
//! sqlparser's tree --syntax--> a tree that DataFusion reads as PostgreSQL would
//!                  --resolve-> logical plan --parameters--> analyzed --> optimized --> physical plan
//! ```
//!
//! Nothing is registered ahead of a statement. [`Planner`] finds each name when it is asked for, in
//! the statement's own snapshot and scope. Only queries are planned, so none can name a file.

mod environment;
mod names;
mod parameters;
mod resolve;
mod syntax;

use std::sync::Arc;

use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::sql::planner::{PlannerContext, SqlToRel};
use dendro_dialect::sqlparser::ast;

use self::environment::Environment;
pub use self::environment::Environments;
pub use self::names::name_of;
use crate::error::Result;
use crate::plan::{Bindings, Query};

/// Plans one run of one statement.
pub struct Planner<'a> {
    pub environment: Arc<Environment>,
    pub bindings: &'a Bindings<'a>,
}

impl Planner<'_> {
    /// A plan whose types are final. It is all that describing a statement takes.
    pub fn query(&self, query: &ast::Query) -> Result<Query> {
        let mut query = Box::new(query.clone());
        syntax::adapt(&mut query)?;
        let mut context = PlannerContext::new().with_prepare_param_data_types(self.given_types());
        let plan = SqlToRel::new(self)
            .sql_statement_to_plan_with_context(ast::Statement::Query(query), &mut context)?;
        let names = plan.schema().fields().iter().map(|it| names::shown(it.name())).collect();
        Ok(Query { plan: self.environment.analyze(self.bind(plan)?)?, names })
    }

    pub fn optimize(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        self.environment.optimize(plan, self.started())
    }

    pub async fn physical(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        self.environment.physical(plan).await
    }

    /// What `now()` gives.
    fn started(&self) -> chrono::DateTime<chrono::Utc> {
        let nanos = self.bindings.calendar.precision.nanos_per_tick();
        chrono::DateTime::from_timestamp_nanos(self.bindings.now.saturating_mul(nanos))
    }
}
