//! Restates the subqueries that DataFusion cannot run, or would answer otherwise than PostgreSQL.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{NullEquality, Result, ScalarValue};
use datafusion::functions_aggregate::expr_fn::{array_agg, count, first_value};
use datafusion::functions_nested::expr_fn::{array_has, array_position};
use datafusion::functions_window::expr_fn::row_number;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    Expr, ExprFunctionExt, FetchType, Join, JoinType, LogicalPlan, LogicalPlanBuilder, Operator,
    SkipType, Subquery, ident, lit, when,
};

use super::names::marked;
use super::optimizer::mentions;

/// Applies `change` to each part of each expression of a node, and keeps their names.
pub(super) fn rewrite(
    node: LogicalPlan,
    change: &mut dyn FnMut(Expr) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&node);
    node.map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(&mut *change)?.update_data(|expr| name.restore(expr)))
    })
}

fn with_plan(subquery: &Subquery, plan: LogicalPlan) -> Subquery {
    Subquery { subquery: Arc::new(plan), ..subquery.clone() }
}

/// A subquery of one aggregate over the first column of `plan`.
fn aggregated(subquery: &Subquery, plan: LogicalPlan, call: fn(Expr) -> Expr) -> Result<Expr> {
    let column = plan.schema().columns().into_iter().next().map_or(lit(1), Expr::Column);
    let plan = LogicalPlanBuilder::new(plan).aggregate(Vec::<Expr>::new(), [call(column)])?;
    Ok(Expr::ScalarSubquery(with_plan(subquery, plan.build()?)))
}

/// `value IN (subquery)`, where that is no condition of a `WHERE`.
fn is_among(value: Expr, subquery: &Subquery) -> Result<Expr> {
    let all = aggregated(subquery, LogicalPlan::clone(&subquery.subquery), array_agg)?;
    let has_null = array_position(all.clone(), lit(ScalarValue::Null), lit(1_i64)).is_not_null();
    let is_among = when(all.clone().is_null(), lit(false))
        .when(array_has(all, value.clone()), lit(true))
        .when(value.is_null().or(has_null), lit(ScalarValue::Boolean(None)))
        .otherwise(lit(false))?;
    super::guard::check_copies(&is_among)?;
    Ok(is_among)
}

/// The inner side of a condition that matches it with a value of the outer row.
fn matched(condition: &Expr) -> Option<Expr> {
    let Expr::BinaryExpr(it) = condition else { return None };
    let (inner, outer) =
        if it.left.contains_outer() { (&it.right, &it.left) } else { (&it.left, &it.right) };
    (it.op == Operator::Eq && !inner.contains_outer() && !outer.any_column_refs())
        .then(|| Expr::clone(inner))
}

/// `.. WHERE key = outer.key ORDER BY .. LIMIT n`, with the limit as a rank among the rows of each
/// key, so that the condition on the outer row is on top. Gives the limit too.
fn ranked(plan: &LogicalPlan) -> Result<Option<(LogicalPlan, usize)>> {
    let (mut above, mut node, mut rows, mut keys) = (Vec::new(), plan, None, None);
    let filter = loop {
        match node {
            LogicalPlan::Limit(limit) if rows.is_none() && keys.is_none() => {
                let (SkipType::Literal(0), FetchType::Literal(Some(fetch))) =
                    (limit.get_skip_type()?, limit.get_fetch_type()?)
                else {
                    return Ok(None);
                };
                rows = Some(fetch);
            }
            LogicalPlan::Sort(sort) if keys.is_none() => keys = Some(sort.expr.clone()),
            LogicalPlan::Projection(it) => {
                let columns = it.schema.columns();
                for key in keys.iter_mut().flatten() {
                    let below = key.expr.clone().transform_up(|expr| {
                        let place = columns.iter().position(|it| expr.try_as_col() == Some(it));
                        let below = place.map(|place| it.expr[place].clone().unalias());
                        Ok(below.map_or(Transformed::no(expr), Transformed::yes))
                    })?;
                    key.expr = below.data;
                }
                above.push(node);
            }
            LogicalPlan::SubqueryAlias(_) if keys.is_none() => above.push(node),
            LogicalPlan::Filter(filter) => break filter,
            _ => return Ok(None),
        }
        node = node.inputs()[0];
    };
    let conditions = split_conjunction(&filter.predicate).into_iter().cloned();
    let (outer, own): (Vec<_>, Vec<_>) = conditions.partition(Expr::contains_outer);
    let partition: Option<Vec<_>> = outer.iter().map(matched).collect();
    let (Some(rows), Some(partition), Some(outer)) = (rows, partition, conjunction(outer)) else {
        return Ok(None);
    };
    let (name, keys) = (marked("rank", 0), keys.unwrap_or_default());
    let rank = row_number().partition_by(partition).order_by(keys).build()?.alias(&name);
    let mut plan = LogicalPlanBuilder::new_from_arc(filter.input.clone())
        .filter(conjunction(own).unwrap_or(lit(true)))?
        .window([rank])?
        .filter(ident(name).lt_eq(lit(rows as u64)))?
        .filter(outer)?
        .build()?;
    for node in above.into_iter().rev() {
        plan = node.with_new_exprs(node.expressions(), vec![plan])?;
    }
    Ok(Some((plan, rows)))
}

fn restated(expr: &Expr, is_condition: bool, has_loops: bool) -> Result<Option<Expr>> {
    let negated = |expr: Expr, negated: bool| if negated { !expr } else { expr };
    Ok(match expr {
        // DataFusion would take a table of the same name outside for the one inside.
        Expr::SetComparison(it) => {
            let plan = LogicalPlanBuilder::new_from_arc(it.subquery.subquery.clone());
            let mut it = it.clone();
            it.subquery = with_plan(&it.subquery, plan.alias(marked("set", 0))?.build()?);
            Some(Expr::SetComparison(it))
        }
        Expr::InSubquery(it) if !is_condition => {
            Some(negated(is_among(Expr::clone(&it.expr), &it.subquery)?, it.negated))
        }
        _ if has_loops => None,
        Expr::Exists(it) if !is_condition => {
            let plan = LogicalPlan::clone(&it.subquery.subquery);
            let rows = aggregated(&it.subquery, plan, |_| count(lit(1)))?;
            Some(negated(rows.gt(lit(0_i64)), it.negated))
        }
        Expr::ScalarSubquery(it) => match ranked(&it.subquery)? {
            Some((plan, 1)) => Some(aggregated(it, plan, |it| first_value(it, Vec::new()))?),
            _ => None,
        },
        _ => None,
    })
}

/// Whether a call gives what depends on the order in which its rows come.
fn follows_input(expr: &Expr) -> bool {
    match expr {
        Expr::AggregateFunction(it) if it.params.order_by.is_empty() => matches!(
            (it.func.name(), it.params.args.len()),
            ("array_agg" | "string_agg", _) | ("first_value" | "last_value", 1)
        ),
        Expr::WindowFunction(it) => it.params.order_by.is_empty() && it.fun.name() == "row_number",
        _ => false,
    }
}

/// A plan with the `ORDER BY` of the subquery that it reads either dropped, or pinned by a limit
/// so that no rule drops it.
fn settle_sort(plan: LogicalPlan, is_needed: bool) -> Result<Transformed<LogicalPlan>> {
    const NO_LIMIT: usize = isize::MAX as usize / 2;
    match plan {
        LogicalPlan::Sort(_) if is_needed => {
            LogicalPlanBuilder::new(plan).limit(0, Some(NO_LIMIT))?.build().map(Transformed::yes)
        }
        LogicalPlan::Sort(sort) => Ok(Transformed::yes(Arc::unwrap_or_clone(sort.input))),
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Filter(_) => {
            plan.map_children(|it| settle_sort(it, is_needed))
        }
        _ => Ok(Transformed::no(plan)),
    }
}

/// `INTERSECT ALL` and `EXCEPT ALL`. DataFusion matches a row with all its equals, where it must be
/// matched with one. So equal rows are numbered.
fn one_to_one(join: &Join) -> Result<Option<LogicalPlan>> {
    if join.null_equality != NullEquality::NullEqualsNull
        || !matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti)
        || matches!(*join.left, LogicalPlan::Distinct(_) | LogicalPlan::Window(_))
    {
        return Ok(None);
    }
    let columns = |plan: &LogicalPlan| plan.schema().columns().into_iter().map(Expr::Column);
    let numbered = |side: &Arc<LogicalPlan>, name: &str| {
        let number = row_number().partition_by(columns(side).collect()).build()?.alias(name);
        LogicalPlanBuilder::new_from_arc(side.clone()).window([number])?.build().map(Arc::new)
    };
    let names = [marked("copy", 0), marked("copy", 1)];
    let (left, right) = (numbered(&join.left, &names[0])?, numbered(&join.right, &names[1])?);
    let on = join.on.iter().cloned().chain([names.map(ident).into()]).collect();
    let paired = Join { schema: left.schema().clone(), left, right, on, ..join.clone() };
    LogicalPlanBuilder::new(LogicalPlan::Join(paired))
        .project(columns(&join.left))?
        .build()
        .map(Some)
}

/// `has_loops` says that scalar and `EXISTS` subqueries will be run for each row as they are.
pub(super) fn restate(plan: LogicalPlan, has_loops: bool) -> Result<LogicalPlan> {
    let restated = plan.transform_down_with_subqueries(|node| {
        if let LogicalPlan::Subquery(it) = &node
            && !has_loops
            && let Some((plan, _)) = ranked(&it.subquery)?
        {
            return Ok(Transformed::yes(LogicalPlan::Subquery(with_plan(it, plan))));
        }
        if let LogicalPlan::Join(join) = &node
            && let Some(plan) = one_to_one(join)?
        {
            return Ok(Transformed::yes(plan));
        }
        // Where it is of no use, a sort would keep work out of the scan, or a subquery from being joined.
        let follows = mentions(&node, &follows_input);
        let node =
            match follows || matches!(node, LogicalPlan::Aggregate(_) | LogicalPlan::Subquery(_)) {
                true => node.map_children(|it| settle_sort(it, follows))?,
                false => Transformed::no(node),
            };
        let is_condition = matches!(node.data, LogicalPlan::Filter(_));
        node.transform_data(|node| {
            rewrite(node, &mut |expr| {
                let restated = restated(&expr, is_condition, has_loops)?;
                Ok(restated.map_or(Transformed::no(expr), Transformed::yes))
            })
        })
    })?;
    Ok(restated.data)
}
