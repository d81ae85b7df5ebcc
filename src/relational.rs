//! Standard SQL: DataFusion's planner over the storage groups, seen as tables, and over a catalog.
//!
//! ```text
//! sqlparser's tree --syntax--> a tree that DataFusion reads as PostgreSQL would
//!                  --resolve-> logical plan --parameters--> analyzed --> optimized --> physical plan
//! ```
//!
//! Nothing is registered ahead of a statement. [`Planner`] finds each name when it is asked for, in
//! the statement's own snapshot and scope. Only queries are planned, so none can name a file.

mod aggregate;
mod buckets;
mod casts;
mod catalog;
mod correlated;
mod embedded;
mod environment;
mod functions;
mod guard;
mod literals;
mod names;
mod operators;
mod optimizer;
mod order;
mod parameters;
pub mod pg;
mod pictures;
mod provider;
mod resolve;
mod restriction;
mod routine;
mod rows;
mod shorthands;
mod spelling;
mod subqueries;
mod summaries;
mod syntax;
mod table;
mod trace;
mod using;
mod walk;
mod zones;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow::datatypes::DataType as ArrowType;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::sql::planner::{PlannerContext, SqlToRel};
use dendro_dialect::sqlparser::ast;
use dendro_storage::Snapshot;

pub use self::casts::integer_arithmetic;
pub use self::catalog::{Catalog, SettingChange, SettingList};
use self::correlated::NestedLoops;
pub use self::embedded::Embedded;
use self::environment::Environment;
pub use self::environment::Environments;
use self::literals::Clock;
pub use self::names::{last_name, name_of};
pub use self::rows::TableRows;
pub use self::summaries::TableSummaries;
pub use self::table::{DEVICE, TIME, Tables};
use self::trace::Trace;
use crate::access::Privileges;
use crate::calendar::Calendar;
use crate::error::{Result, SqlState};
use crate::exec::Selection;
use crate::plan::{Bindings, Query};

/// Plans one run of one statement.
pub struct Planner<'a> {
    pub environment: Arc<Environment>,
    pub bindings: &'a Bindings<'a>,
    pub snapshot: Snapshot,
    pub catalog: Arc<Catalog>,
    /// Tables have the series on which the user holds one of these.
    pub privileges: Privileges,
    pub pushdown: bool,
    pub embedded: Vec<Embedded>,
    pub reads: Reads,
}

/// What the statement has named so far.
#[derive(Default)]
pub struct Reads {
    catalog: AtomicBool,
    points: AtomicBool,
}

impl Planner<'_> {
    /// A plan whose types are final. It is all that describing a statement takes.
    pub fn query(&self, query: &ast::Query) -> Result<Query> {
        self.check_select_list(query)?;
        let mut query = Box::new(query.clone());
        let is_nested = self.adapt(&mut query)?;
        let plan = SqlToRel::new(self).sql_statement_to_plan_with_context(
            ast::Statement::Query(query),
            &mut self.context(),
        )?;
        crate::plan::check_width(plan.schema().fields().len())?;
        let names = plan.schema().fields().iter().map(|it| names::shown(it.name())).collect();
        let mut plan = self.bind(plan)?;
        let is_of_catalog = self.reads.catalog.load(Ordering::Relaxed)
            && !self.reads.points.load(Ordering::Relaxed);
        if is_nested {
            plan = subqueries::restate(plan, is_of_catalog)?;
        }
        if is_of_catalog {
            let loops = NestedLoops { environment: self.environment.clone(), clock: self.clock() };
            plan = loops.apply(catalog::in_listed_order(plan), &mut 0)?;
        }
        Ok(Query { plan: self.environment.analyze(plan, self.clock())?, names })
    }

    pub async fn physical(&self, plan: &LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
        self.environment.physical(plan).await.map_err(|error| {
            if !error.message.starts_with("Physical plan does not support") {
                return error;
            }
            SqlState::FeatureNotSupported
                .error("a subquery of this form is not supported")
                .with_hint("Match it with the outer row by = alone, or use a window function.")
        })
    }

    /// The value of an expression that reads no table.
    pub fn constant(&self, expr: &ast::Expr) -> Result<ScalarValue> {
        let (mut expr, none) = (expr.clone(), DFSchema::empty());
        self.adapt(&mut expr)?;
        let expr = SqlToRel::new(self).sql_to_expr(expr, &none, &mut self.context())?;
        match self.fold(self.bind_expr(expr, |_| ArrowType::Utf8)?.data)? {
            Expr::Literal(value, _) => Ok(value),
            // What is volatile, or fails, is not folded.
            other => {
                let other = self.environment.state.create_physical_expr(other, &none)?;
                let options = arrow::array::RecordBatchOptions::new().with_row_count(Some(1));
                let row = arrow::array::RecordBatch::try_new_with_options(
                    none.inner().clone(),
                    Vec::new(),
                    &options,
                )?;
                Ok(ScalarValue::try_from_array(&other.evaluate(&row)?.into_array(1)?, 0)?)
            }
        }
    }

    /// The series and times of the rows that a `DELETE` names, unless there are none.
    pub fn selection(
        &self,
        from: &ast::TableWithJoins,
        condition: Option<&ast::Expr>,
    ) -> Result<Option<Selection>> {
        let mut query = spelling::template("SELECT time");
        if let ast::SetExpr::Select(select) = &mut *query.body {
            (select.from, select.selection) = (vec![from.clone()], condition.cloned());
        }
        let plan = self.query(&query)?.plan;
        if !self.bindings.is_bound() {
            return Ok(None);
        }
        let plan = self.optimize(plan)?;
        if matches!(plan, LogicalPlan::EmptyRelation(_)) {
            return Ok(None);
        }
        let is_by_keys = |filter: &Expr| {
            filter.column_refs().iter().all(|it| [TIME, DEVICE].contains(&&*it.name))
        };
        let Some(Trace { scan, table, .. }) =
            Trace::whole(&plan).filter(|it| it.scan.filters.iter().all(is_by_keys))
        else {
            return Err(SqlState::FeatureNotSupported
                .error("DELETE can only compare time with constants, and test device")
                .with_hint("Join the conditions on time and those on device with AND."));
        };
        table.select(&scan.filters, &self.environment.state).map(Some)
    }

    fn context(&self) -> PlannerContext {
        PlannerContext::new().with_prepare_param_data_types(self.given_types())
    }

    fn clock(&self) -> Clock {
        let Calendar { zone, precision } = self.bindings.calendar;
        Clock { zone, now: i128::from(self.bindings.now) * i128::from(precision.nanos_per_tick()) }
    }
}
