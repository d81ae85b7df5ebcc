//! Which rules a plan goes through.
//!
//! DataFusion's 25 logical rules, in up to three passes, and its 21 physical ones take several times
//! as long as a small query runs. Most have nothing to do for one `SELECT` over one table, so that
//! goes once through the few that have.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use datafusion::common::Result as DataFusionResult;
use datafusion::common::alias::AliasGenerator;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::{
    Expr, LogicalPlan, Operator, Projection, SubqueryAlias, TableScanBuilder,
};
use datafusion::optimizer::common_subexpr_eliminate::CommonSubexprEliminate;
use datafusion::optimizer::eliminate_filter::EliminateFilter;
use datafusion::optimizer::eliminate_limit::EliminateLimit;
use datafusion::optimizer::propagate_empty_relation::PropagateEmptyRelation;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::push_down_limit::PushDownLimit;
use datafusion::optimizer::simplify_expressions::SimplifyExpressions;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::combine_partial_final_agg::CombinePartialFinalAggregate;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::sorts::sort::SortExec;

use super::casts::is_zoned;
use super::environment::Environment;
use super::literals::Clock;
use super::provider::GroupTable;
use super::restriction::is_column;
use super::table::{DEVICE, TIME};
use super::trace::{reads_beyond_row, unaliased};
use super::{Planner, aggregate, guard, order};
use crate::checkpoint::checkpoint;
use crate::error::Result;

struct Context<'a> {
    state: &'a SessionState,
    now: DateTime<Utc>,
    aliases: Arc<AliasGenerator>,
}

impl OptimizerConfig for Context<'_> {
    fn query_execution_start_time(&self) -> Option<DateTime<Utc>> {
        Some(self.now)
    }

    fn alias_generator(&self) -> &Arc<AliasGenerator> {
        &self.aliases
    }

    fn options(&self) -> Arc<ConfigOptions> {
        // Most rules ask at each node.
        checkpoint();
        self.state.config_options().clone()
    }

    fn function_registry(&self) -> Option<&dyn FunctionRegistry> {
        Some(self.state)
    }
}

/// Whether any part of a node's own expressions passes a test.
pub(super) fn mentions(node: &LogicalPlan, test: &dyn Fn(&Expr) -> bool) -> bool {
    let found = node.apply_expressions(|expr| {
        let found = expr.exists(|it| Ok(test(it)))?;
        Ok(if found { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    !matches!(found, Ok(TreeNodeRecursion::Continue))
}

pub(super) fn has(plan: &LogicalPlan, test: &dyn Fn(&LogicalPlan) -> bool) -> bool {
    test(plan) || plan.inputs().into_iter().any(|input| has(input, test))
}

/// Whether an expression takes rules that a plain query does without.
fn is_involved(expr: &Expr) -> bool {
    match expr {
        Expr::AggregateFunction(it) => it.params.distinct || !it.params.order_by.is_empty(),
        Expr::GroupingSet(_) => true,
        _ => reads_beyond_row(expr),
    }
}

/// Whether a plan is one `SELECT` of a storage group or of nothing, with no window or subquery.
fn is_plain(plan: &LogicalPlan) -> bool {
    let is_below = match plan {
        LogicalPlan::TableScan(scan) => return GroupTable::of(scan).is_some(),
        LogicalPlan::EmptyRelation(_) => return true,
        LogicalPlan::SubqueryAlias(it) => matches!(*it.input, LogicalPlan::TableScan(_)),
        LogicalPlan::Projection(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Aggregate(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Limit(_) => true,
        _ => false,
    };
    is_below && !mentions(plan, &is_involved) && is_plain(plan.inputs()[0])
}

/// Whether there is nothing to simplify in an expression itself.
fn is_final(expr: &Expr) -> bool {
    match expr {
        Expr::Column(_) | Expr::Alias(_) | Expr::Literal(..) | Expr::AggregateFunction(_) => true,
        Expr::BinaryExpr(it) if it.op == Operator::And => {
            [&it.left, &it.right].iter().all(|it| it.as_literal().is_none())
        }
        Expr::BinaryExpr(it) if it.op.negate().is_some() => {
            it.left.as_literal().is_none() && it.right.as_literal().is_some_and(|it| !it.is_null())
        }
        Expr::InList(it) => is_column(&it.expr, DEVICE),
        Expr::Cast(it) => is_column(&it.expr, TIME) && is_zoned(it.field.data_type()),
        Expr::ScalarFunction(call) => {
            matches!(call.name(), "date_trunc" | "date_bin" | "time_bucket")
                && call.args.iter().any(Expr::any_column_refs)
        }
        _ => false,
    }
}

fn each(
    plan: LogicalPlan,
    rewrite: &mut dyn FnMut(LogicalPlan) -> DataFusionResult<Transformed<LogicalPlan>>,
) -> DataFusionResult<LogicalPlan> {
    Ok(plan.transform_down(rewrite)?.data)
}

/// Keeps a plain query's scan to the columns that are read. `above` are the expressions of the
/// nodes over `plan`, up to one that makes new columns.
fn pruned(plan: LogicalPlan, mut above: Option<Vec<Expr>>) -> DataFusionResult<LogicalPlan> {
    match (plan, &mut above) {
        (LogicalPlan::TableScan(scan), Some(above)) => {
            let projection = GroupTable::of(&scan).map(|it| it.projection_for(above.iter()));
            let scan = TableScanBuilder::from(scan).with_projection(projection);
            Ok(LogicalPlan::TableScan(scan.build()?))
        }
        (LogicalPlan::SubqueryAlias(it), _) => {
            let input = pruned(Arc::unwrap_or_clone(it.input), above)?;
            Ok(LogicalPlan::SubqueryAlias(SubqueryAlias::try_new(input.into(), it.alias)?))
        }
        (plan, _) => {
            if matches!(plan, LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_)) {
                above = Some(Vec::new());
            }
            above.iter_mut().for_each(|above| above.extend(plan.expressions()));
            Ok(plan.map_children(|it| pruned(it, above.take()).map(Transformed::yes))?.data)
        }
    }
}

/// The places in its input of a projection's columns, if it only picks and renames.
fn picked(projection: &Projection) -> Option<Vec<usize>> {
    let schema = projection.input.schema();
    let place = |expr: &Expr| schema.maybe_index_of_column(unaliased(expr).try_as_col()?);
    projection.expr.iter().map(place).collect()
}

fn only_renames(projection: &Projection) -> bool {
    let all = 0..projection.input.schema().fields().len();
    picked(projection).is_some_and(|places| places.into_iter().eq(all))
}

/// A projection that only picks and renames, as part of its input if it can be.
fn merged(projection: &Projection) -> Result<Option<LogicalPlan>> {
    let (input, schema) = (&projection.input, &projection.schema);
    let Some(places) = picked(projection) else { return Ok(None) };
    let own = input.schema().iter().map(|(table, field)| (table, field.name()));
    if places.iter().copied().eq(0..places.len())
        && own.eq(schema.iter().map(|(table, field)| (table, field.name())))
    {
        return Ok(Some(LogicalPlan::clone(input)));
    }
    let LogicalPlan::Projection(below) = &**input else { return Ok(None) };
    if below.expr.iter().any(Expr::is_volatile) {
        return Ok(None);
    }
    let named = places.into_iter().zip(schema.iter()).map(|(place, (table, field))| {
        unaliased(&below.expr[place]).clone().alias_qualified(table.cloned(), field.name())
    });
    let merged =
        Projection::try_new_with_schema(named.collect(), below.input.clone(), schema.clone());
    Ok(Some(LogicalPlan::Projection(merged?)))
}

impl Environment {
    /// DataFusion's own rules.
    pub(super) fn optimize(&self, plan: LogicalPlan, clock: Clock) -> Result<LogicalPlan> {
        let context = Context { state: &self.state, now: clock.started(), aliases: Arc::default() };
        let plan = self.admit(plan)?;
        Ok(match is_plain(&plan) {
            true => plain(plan, &context)?,
            false => self.state.optimizer().optimize(plan, &context, |_, _| checkpoint())?,
        })
    }
}

impl Planner<'_> {
    pub fn optimize(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let plan = self.environment.optimize(plan, self.clock())?;
        let moved = plan.transform_up_with_subqueries(|node| {
            Ok(self
                .moved_into_scan(&node)?
                .map_or_else(|| guard::watch_join(node), Transformed::yes))
        })?;
        // The client is told the names of columns apart from the plan.
        Ok(match moved.data {
            LogicalPlan::Projection(it) if only_renames(&it) => Arc::unwrap_or_clone(it.input),
            plan => plan,
        })
    }

    fn moved_into_scan(&self, node: &LogicalPlan) -> Result<Option<LogicalPlan>> {
        let (calendar, state) = (self.bindings.calendar, &self.environment.state);
        match node {
            LogicalPlan::Projection(projection) => merged(projection),
            _ if !self.pushdown => Ok(None),
            LogicalPlan::Sort(sort) => order::order_in_scan(sort),
            LogicalPlan::Filter(filter) => order::ranks_in_scan(filter),
            LogicalPlan::Join(join) => order::join_in_scan(join),
            LogicalPlan::Aggregate(it) => match order::picks_in_scan(it)? {
                None => aggregate::aggregate_in_scan(it, calendar, state),
                picked => Ok(picked),
            },
            _ => Ok(None),
        }
    }
}

fn plain(plan: LogicalPlan, context: &Context) -> DataFusionResult<LogicalPlan> {
    let apply = |rule: &dyn OptimizerRule, plan| each(plan, &mut |it| rule.rewrite(it, context));
    let mut computes = false;
    let mut plan = each(plan, &mut |node| {
        let is_filter = matches!(node, LogicalPlan::Filter(_));
        if !mentions(&node, &|it| !is_final(it)) {
            return Ok(Transformed::no(node));
        }
        computes |= !is_filter;
        SimplifyExpressions::new().rewrite(node, context)
    })?;
    plan = apply(&PushDownFilter::new(), apply(&EliminateFilter::new(), plan)?)?;
    if has(&plan, &|it| matches!(it, LogicalPlan::Limit(_))) {
        plan = apply(&PushDownLimit::new(), apply(&EliminateLimit::new(), plan)?)?;
    }
    if has(&plan, &|it| matches!(it, LogicalPlan::EmptyRelation(it) if !it.produce_one_row)) {
        return Ok(plan
            .transform_up(|it| PropagateEmptyRelation::new().rewrite(it, context))?
            .data);
    }
    plan = pruned(plan, None)?;
    match computes {
        true => Ok(CommonSubexprEliminate::new().rewrite(plan, context)?.data),
        false => Ok(plan),
    }
}

/// Whether the [`few_physical_rules`] make as good a plan as all would.
pub(super) fn takes_few_rules(plan: &LogicalPlan) -> bool {
    let has_limit = has(plan, &|it| matches!(it, LogicalPlan::Limit(_)));
    let takes_more = |node: &LogicalPlan| match node {
        LogicalPlan::TableScan(_) | LogicalPlan::EmptyRelation(_) => false,
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Limit(_) => false,
        // Unless it is told of the limit, it fills a batch before it gives a row.
        LogicalPlan::Filter(_) if has_limit => true,
        LogicalPlan::Aggregate(_) if has_limit => true,
        LogicalPlan::Projection(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Filter(_)
        | LogicalPlan::Aggregate(_) => mentions(node, &is_involved),
        _ => true,
    };
    // Only a scan of Dendro's own is sure to have one partition, and to let other tasks run.
    let is_foreign = |node: &LogicalPlan| {
        matches!(node, LogicalPlan::TableScan(it)
            if GroupTable::of(it).is_none() && it.table_name.table() != crate::exec::SCAN_TABLE)
    };
    !has(plan, &|it| takes_more(it) || is_foreign(it))
}

pub(super) fn few_physical_rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    vec![Arc::new(CombinePartialFinalAggregate::new()), Arc::new(DropNeedlessSort)]
}

#[derive(Debug)]
struct DropNeedlessSort;

impl PhysicalOptimizerRule for DropNeedlessSort {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let dropped = plan.transform_up(|node| {
            if let Some(outer) = node.downcast_ref::<GlobalLimitExec>()
                && let Some(inner) = outer.input().downcast_ref::<GlobalLimitExec>()
                && (outer.skip(), outer.fetch()) == (0, inner.fetch())
            {
                return Ok(Transformed::yes(outer.input().clone()));
            }
            let Some(sort) = node.downcast_ref::<SortExec>() else {
                return Ok(Transformed::no(node));
            };
            let input = sort.input().clone();
            if !input.properties().equivalence_properties().ordering_satisfy(sort.expr().clone())? {
                return Ok(Transformed::no(node));
            }
            Ok(Transformed::yes(match sort.fetch() {
                Some(rows) => Arc::new(GlobalLimitExec::new(input, 0, Some(rows))),
                None => input,
            }))
        })?;
        Ok(dropped.data)
    }

    fn name(&self) -> &str {
        "drop_needless_sort"
    }

    fn schema_check(&self) -> bool {
        false
    }
}
