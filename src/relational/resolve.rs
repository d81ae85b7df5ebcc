//! Finds the tables, functions and types that a statement names.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrow::datatypes::{DataType as ArrowType, Field, Schema, SchemaRef, TimeUnit};
use datafusion::catalog::TableFunctionArgs;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result as DataFusionResult, ScalarValue, TableReference};
use datafusion::datasource::cte_worktable::CteWorkTable;
use datafusion::datasource::empty::EmptyTable;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::planner::{ContextProvider, ExprPlanner};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    AggregateUDF, Expr, HigherOrderUDF, LogicalPlan, ScalarUDF, TableSource, WindowUDF, cast,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use dendro_dialect::IOTDB_QUERY;
use dendro_functions::{Aggregate, standard_aggregate};
use dendro_storage::Order;

use super::casts::{INTERVAL, is_zoned};
use super::provider::GroupTable;
use super::table::undefined;
use super::{Planner, catalog, guard};
use crate::checkpoint::{checkpoint, step_aside};
use crate::error::SqlState;
use crate::exec::Scan;

impl Planner<'_> {
    /// Works out an expression that reads no column.
    pub(super) fn fold(&self, expr: Expr) -> DataFusionResult<Expr> {
        guard::check_expr(&expr)?;
        let context = SimplifyContext::builder()
            .with_config_options(self.environment.state.config_options().clone())
            .with_query_execution_start_time(Some(self.clock().started()));
        let simplifier = ExprSimplifier::new(context.build());
        let (clock, none) = (self.clock(), DFSchema::empty());
        let expr = simplifier.coerce(expr, &none)?.transform_up(|it| clock.correct(it, &none))?;
        simplifier.simplify(expr.data)
    }

    /// The bounds and the step of `generate_series`, in the types that DataFusion's takes.
    fn series_arguments(&self, given: Vec<Expr>) -> DataFusionResult<Vec<Expr>> {
        let type_of = |it: &Expr| it.as_literal().map_or(ArrowType::Null, ScalarValue::data_type);
        let bounds: Vec<_> = given.iter().take(2).map(type_of).collect();
        let is_civil = |it: &ArrowType| matches!(it, ArrowType::Timestamp(_, None));
        let (bound, step) = match bounds.iter().any(ArrowType::is_temporal) {
            true => {
                let zone = Some(self.bindings.calendar.zone.arrow_name().into());
                let zone =
                    zone.filter(|_| !bounds.iter().any(is_civil) || bounds.iter().any(is_zoned));
                (ArrowType::Timestamp(TimeUnit::Nanosecond, zone), INTERVAL)
            }
            false if given.iter().any(|it| type_of(it).is_floating()) => return Ok(given),
            false => (ArrowType::Int64, ArrowType::Int64),
        };
        let types = [bound.clone(), bound].into_iter().chain(std::iter::repeat(step));
        given.into_iter().zip(types).map(|(it, to)| self.fold(cast(it, to))).collect()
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
        if table.columns.len() > guard::MANY_COLUMNS {
            step_aside();
        }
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
        if name == "pg_timezone_names" {
            return self.get_table_source(TableReference::bare(name));
        }
        let state = &self.environment.state;
        let function = state.table_functions().get(name).ok_or_else(|| {
            SqlState::UndefinedFunction.error(format!("function {name} does not exist"))
        })?;
        let constant = |it: Expr| {
            let own = match &it {
                Expr::Cast(it) => it.field.data_type().clone(),
                _ => ArrowType::Int64,
            };
            self.fold(self.bind_expr(it, |_| own.clone())?.data)
        };
        let arguments: Vec<_> = arguments.into_iter().map(constant).collect::<Result<_, _>>()?;
        let arguments = self.series_arguments(arguments)?;
        // A NULL makes a series empty, as each parameter is while a statement is described.
        if arguments.iter().any(|it| it.as_literal().is_some_and(ScalarValue::is_null)) {
            let own = arguments[0].as_literal().map_or(ArrowType::Int64, ScalarValue::data_type);
            let schema = Arc::new(Schema::new([Arc::new(Field::new("value", own, false))]));
            return Ok(provider_as_source(Arc::new(EmptyTable::new(schema))));
        }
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
        checkpoint();
        self.environment.state.expr_planners()
    }

    fn get_function_meta(&self, name: &str) -> Option<Arc<ScalarUDF>> {
        let stock = || self.environment.state.scalar_functions().get(name).cloned();
        self.catalog.function(name).or_else(|| self.clock().function(name)).or_else(stock)
    }

    fn get_higher_order_meta(&self, name: &str) -> Option<Arc<HigherOrderUDF>> {
        self.environment.state.higher_order_functions().get(name).cloned()
    }

    fn get_aggregate_meta(&self, name: &str) -> Option<Arc<AggregateUDF>> {
        let stock = || self.environment.state.aggregate_functions().get(name).cloned();
        match name {
            "first" => Some(Aggregate::FirstValue.udaf()),
            "last" => Some(Aggregate::LastValue.udaf()),
            _ => stock().or_else(|| standard_aggregate(name)),
        }
    }

    fn get_window_meta(&self, name: &str) -> Option<Arc<WindowUDF>> {
        self.environment.state.window_functions().get(name).cloned()
    }

    fn get_variable_type(&self, _: &[String]) -> Option<ArrowType> {
        None
    }

    fn options(&self) -> &ConfigOptions {
        checkpoint();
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
