//! Finds the tables, functions and types that a statement names.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrow::datatypes::{DataType as ArrowType, SchemaRef};
use datafusion::catalog::TableFunctionArgs;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{DFSchema, Result as DataFusionResult, TableReference};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::planner::{ContextProvider, ExprPlanner};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    AggregateUDF, Expr, HigherOrderUDF, LogicalPlan, ScalarUDF, TableSource, WindowUDF,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use dendro_dialect::IOTDB_QUERY;
use dendro_functions::{Aggregate, standard_aggregate};
use dendro_storage::Order;

use super::provider::GroupTable;
use super::table::undefined;
use super::{Planner, catalog};
use crate::error::SqlState;
use crate::exec::Scan;

impl Planner<'_> {
    /// Works out an expression that reads no column.
    pub(super) fn fold(&self, expr: Expr) -> DataFusionResult<Expr> {
        let context = SimplifyContext::builder()
            .with_config_options(self.environment.state.config_options().clone())
            .with_query_execution_start_time(Some(self.started()));
        let simplifier = ExprSimplifier::new(context.build());
        simplifier.simplify(simplifier.coerce(expr, &DFSchema::empty())?)
    }
}

impl ContextProvider for Planner<'_> {
    fn get_table_source(&self, name: TableReference) -> DataFusionResult<Arc<dyn TableSource>> {
        let catalog::Catalog { schema, scope, tables, .. } = &*self.catalog;
        let implied = if name.table().starts_with("pg_") { "pg_catalog" } else { "public" };
        if let Some(table) = self.catalog.table(name.schema().unwrap_or(implied), name.table())? {
            self.reads.catalog.store(true, Ordering::Relaxed);
            return Ok(provider_as_source(table));
        }
        let table = tables.find(schema, &name.to_vec(), scope, self.privileges);
        let table = table.ok_or_else(|| undefined(&name))?;
        self.reads.points.store(true, Ordering::Relaxed);
        Ok(provider_as_source(Arc::new(GroupTable {
            schema: table.schema(self.bindings.calendar.arrow()),
            table,
            snapshot: self.snapshot.clone(),
            order: Order::Ascending,
            outermost: None,
        })))
    }

    fn get_table_function_source(
        &self,
        name: &str,
        arguments: Vec<Expr>,
    ) -> DataFusionResult<Arc<dyn TableSource>> {
        let text = arguments.first().and_then(|it| it.as_literal()?.try_as_str()?);
        let embedded =
            self.embedded.iter().find(|it| name == IOTDB_QUERY && text == Some(&it.text));
        if let Some(LogicalPlan::TableScan(scan)) =
            embedded.cloned().map(Scan::into_plan).transpose()?
        {
            self.reads.points.store(true, Ordering::Relaxed);
            return Ok(scan.source);
        }
        if name == "pg_get_keywords" {
            return Ok(provider_as_source(catalog::keywords()?));
        }
        let state = &self.environment.state;
        let function = state.table_functions().get(name).ok_or_else(|| {
            SqlState::UndefinedFunction.error(format!("function {name} does not exist"))
        })?;
        let constant = |it| self.fold(self.bind_expr(it, |_| ArrowType::Int64)?.data);
        let arguments: Vec<_> = arguments.into_iter().map(constant).collect::<Result<_, _>>()?;
        let arguments = TableFunctionArgs::new(&arguments, state);
        Ok(provider_as_source(function.create_table_provider_with_args(arguments)?))
    }

    fn create_cte_work_table(
        &self,
        name: &str,
        schema: SchemaRef,
    ) -> DataFusionResult<Arc<dyn TableSource>> {
        Ok(provider_as_source(Arc::new(CteWorkTable::new(name, schema))))
    }

    fn get_expr_planners(&self) -> &[Arc<dyn ExprPlanner>] {
        self.environment.state.expr_planners()
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        let stock = || self.environment.state.scalar_functions().get(name).cloned();
        self.catalog.function(name).or_else(stock)
    }

    fn get_higher_order_meta(&self, name: &str) -> Option<Arc<HigherOrderUDF>> {
        self.environment.state.higher_order_functions().get(name).cloned()
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        let stock = |name: &str| self.environment.state.aggregate_functions().get(name).cloned();
        match name {
            "first" => Some(Aggregate::FirstValue.udaf()),
            "last" => Some(Aggregate::LastValue.udaf()),
            "variance" => stock("var"),
            _ => stock(name).or_else(|| standard_aggregate(name)),
        }
    }

    fn get_window_meta(&self, name: &str) -> Option<Arc<WindowUDF>> {
        self.environment.state.window_functions().get(name).cloned()
    }

    fn get_variable_type(&self, _: &[String]) -> Option<ArrowType> {
        None
    }

    fn options(&self) -> &ConfigOptions {
        self.environment.state.config_options()
    }

    fn udf_names(&self) -> Vec<String> {
        self.environment.state.scalar_functions().keys().cloned().collect()
    }

    fn higher_order_function_names(&self) -> Vec<String> {
        self.environment.state.higher_order_functions().keys().cloned().collect()
    }

    fn udaf_names(&self) -> Vec<String> {
        self.environment.state.aggregate_functions().keys().cloned().collect()
    }

    fn udwf_names(&self) -> Vec<String> {
        self.environment.state.window_functions().keys().cloned().collect()
    }
}
