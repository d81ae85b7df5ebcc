//! Moves the order of time into a table's scan, and keeps the scan to each device's first or last
//! rows where a query wants no others.
//!
//! SQL has many ways to ask for the latest row of each device. They reach here as a sort with a
//! limit, a filter on `row_number()`, an aggregation (which `DISTINCT ON` becomes too), or a join of
//! one of those with the table itself.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::{NullTreatment, Sort as SortKey};
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    self as logical, Expr, Filter, Join, JoinType, LogicalPlan, Operator, Sort, ident,
};
use dendro_functions::Aggregate;
use dendro_storage::Order;

use super::provider::{GroupTable, Outermost};
use super::restriction::{is_column, is_of_device};
use super::table::{DEVICE, TIME};
use super::trace::{Trace, reading, unaliased};
use crate::error::Result;

/// The order of time in which sort keys put each device's rows, if they go by time.
fn time_order(keys: impl IntoIterator<Item = (Expr, bool)>) -> Option<Order> {
    let (key, ascends) = keys.into_iter().find(|(key, _)| !is_of_device(key))?;
    is_column(&key, TIME).then_some(if ascends { Order::Ascending } else { Order::Descending })
}

fn order_of(keys: &[SortKey], trace: &Trace) -> Option<Order> {
    time_order(keys.iter().map_while(|key| Some((trace.expr(&key.expr)?, key.asc))))
}

/// The sort stays. It is dropped later where the scan says that its rows are in that order.
pub(super) fn order_in_scan(sort: &Sort) -> Result<Option<LogicalPlan>> {
    let Some(trace) = Trace::of(&sort.input).filter(|it| it.table.outermost.is_none()) else {
        return Ok(None);
    };
    let Some(order) = order_of(&sort.expr, &trace) else { return Ok(None) };
    let rows = sort.fetch.filter(|&rows| rows > 0 && trace.conditions.is_empty());
    let table = trace.table.read(order, rows.map(Outermost::Rows));
    let input = reading(&sort.input, table)?;
    Ok(Some(LogicalPlan::Sort(Sort { input, expr: sort.expr.clone(), fetch: sort.fetch })))
}

/// The order in which a window function goes through each device's rows, if it does so.
fn order_by_device(expr: &Expr, trace: &Trace) -> Option<Order> {
    let Expr::WindowFunction(call) = unaliased(expr) else { return None };
    let keys = trace.exprs(&call.params.partition_by)?;
    order_of(&call.params.order_by, trace).filter(|_| keys.iter().all(is_of_device))
}

/// The greatest rank that a condition lets pass, where `is_rank` says which columns are ranks.
fn last_rank(condition: &Expr, is_rank: impl Fn(&Expr) -> bool) -> Option<usize> {
    let Expr::BinaryExpr(it) = condition else { return None };
    let rank = if let Expr::Cast(cast) = &*it.left { &cast.expr } else { &it.left };
    let bound = match it.right.as_literal().filter(|_| is_rank(rank))? {
        ScalarValue::UInt64(Some(bound)) => usize::try_from(*bound).ok()?,
        ScalarValue::Int64(Some(bound)) => usize::try_from(*bound).ok()?,
        _ => return None,
    };
    match it.op {
        Operator::Eq | Operator::LtEq => Some(bound),
        Operator::Lt => bound.checked_sub(1),
        _ => None,
    }
}

/// `row_number() OVER (PARTITION BY device ORDER BY time DESC) <= 3` needs three rows of each device.
pub(super) fn ranks_in_scan(filter: &Filter) -> Result<Option<LogicalPlan>> {
    let below = match &*filter.input {
        LogicalPlan::Projection(it) if it.expr.iter().all(|it| it.try_as_col().is_some()) => {
            &it.input
        }
        _ => &filter.input,
    };
    let LogicalPlan::Window(window) = &**below else { return Ok(None) };
    let Some(trace) = Trace::whole(&window.input) else { return Ok(None) };
    let is_ranking = |expr: &Expr| {
        matches!(unaliased(expr), Expr::WindowFunction(it)
            if matches!(it.fun.name(), "row_number" | "rank" | "dense_rank"))
    };
    // The functions of one node share their keys, so their ranks agree on which rows come first.
    let order = order_by_device(&window.window_expr[0], &trace);
    let is_alike = |it: &Expr| is_ranking(it) && order_by_device(it, &trace) == order;
    let is_rank = |expr: &Expr| {
        let index = expr.try_as_col().and_then(|it| window.schema.maybe_index_of_column(it));
        index.is_some_and(|index| index >= window.input.schema().fields().len())
    };
    let conditions = split_conjunction(&filter.predicate);
    let rows = conditions.into_iter().filter_map(|it| last_rank(it, is_rank)).min();
    let (Some(order), Some(rows @ 1..), true) =
        (order, rows, window.window_expr.iter().all(is_alike))
    else {
        return Ok(None);
    };
    let input = reading(&filter.input, trace.table.read(order, Some(Outermost::Rows(rows))))?;
    Ok(Some(LogicalPlan::Filter(Filter::try_new(filter.predicate.clone(), input)?)))
}

/// What an aggregate that picks from one end of time needs of a device, and its value on that row.
/// Either kind of row has the outermost time.
fn picked(expr: &Expr, trace: &Trace) -> Option<(Order, Option<Outermost>, Expr)> {
    let Expr::AggregateFunction(call) = expr else { return None };
    let options = &call.params;
    if options.distinct
        || options.filter.is_some()
        || options.null_treatment == Some(NullTreatment::IgnoreNulls)
    {
        return None;
    }
    let is_measurement = |expr: &Expr| {
        expr.try_as_col().is_some_and(|it| trace.table.table.column(&it.name).is_some())
    };
    let (order, needs) = match (Aggregate::of(&call.func), call.func.name(), &options.args[..]) {
        (None, "min", [it]) if is_column(it, TIME) => (Order::Ascending, None),
        (None, "max", [it]) if is_column(it, TIME) => (Order::Descending, None),
        (None, name @ ("first_value" | "last_value"), [_]) => {
            let turned = |key: &SortKey| (key.expr.clone(), key.asc == (name == "first_value"));
            (time_order(options.order_by.iter().map(turned))?, Some(Outermost::Rows(1)))
        }
        (Some(function), _, [value, time]) if is_measurement(value) && is_column(time, TIME) => {
            let is_first = function == Aggregate::FirstValue;
            (if is_first { Order::Ascending } else { Order::Descending }, Some(Outermost::Points))
        }
        _ => return None,
    };
    Some((order, needs, options.args[0].clone()))
}

/// Aggregates that all pick from the same end of time need one row of each device.
pub(super) fn picks_in_scan(aggregate: &logical::Aggregate) -> Result<Option<LogicalPlan>> {
    let Some(trace) = Trace::whole(&aggregate.input) else { return Ok(None) };
    let keys = trace.exprs(&aggregate.group_expr).filter(|keys| keys.iter().all(is_of_device));
    let pick = |call: &Expr| picked(&trace.expr(call)?, &trace);
    let picks: Option<Vec<_>> = aggregate.aggr_expr.iter().map(pick).collect();
    let (Some(keys), Some(picks)) = (keys, picks) else { return Ok(None) };
    let order = picks.first().map_or(Order::Descending, |pick| pick.0);
    let needs = picks.iter().find_map(|pick| pick.1).unwrap_or(Outermost::Rows(1));
    if picks.iter().any(|pick| pick.0 != order || pick.1.is_some_and(|it| it != needs)) {
        return Ok(None);
    }
    let is_row_a_group = keys.iter().any(|key| is_column(key, DEVICE));
    if needs == Outermost::Points && (!is_row_a_group || trace.table.tests_values(trace.scan)) {
        return Ok(None);
    }
    let table = trace.table.read(order, Some(needs));
    if !is_row_a_group {
        let mut aggregate = aggregate.clone();
        aggregate.input = reading(&aggregate.input, table)?;
        return Ok(Some(LogicalPlan::Aggregate(aggregate)));
    }
    let columns = keys.into_iter().chain(picks.into_iter().map(|pick| pick.2)).collect();
    trace.rescan((table, trace.scan.filters.clone()), None, columns, &aggregate.schema).map(Some)
}

/// A table that is joined on device and time with its own outermost rows gives just those rows.
pub(super) fn join_in_scan(join: &Join) -> Result<Option<LogicalPlan>> {
    let (Some(left), Some(right)) = (Trace::of(&join.left), Trace::of(&join.right)) else {
        return Ok(None);
    };
    let (few, all) = match (left.table.outermost, right.table.outermost) {
        (Some(Outermost::Rows(_)), None) => (&left, &right),
        (None, Some(Outermost::Rows(_))) => (&right, &left),
        _ => return Ok(None),
    };
    let pair = |(a, b): &(Expr, Expr)| Some((left.expr(a)?, right.expr(b)?));
    let Some(on) = join.on.iter().map(pair).collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    let keys = [DEVICE, TIME].map(|name| (ident(name), ident(name)));
    if left.table.table.group != right.table.table.group
        || join.filter.is_some()
        || !keys.iter().all(|key| on.contains(key))
        || !on.iter().all(|pair| keys.contains(pair))
    {
        return Ok(None);
    }
    let filters: Vec<_> = few.scan.filters.iter().cloned().map(unnormalize_col).collect();
    let others = all.scan.filters.iter().cloned().map(unnormalize_col);
    let others = others.filter(|it| !filters.contains(it)).chain(all.conditions.iter().cloned());
    let others: Vec<_> = others.collect();
    let sides = match (join.join_type, std::ptr::eq(few, &left)) {
        (JoinType::Inner, _) => &[(&left, &join.left), (&right, &join.right)][..],
        (JoinType::Left, true) | (JoinType::Right, false) if others.is_empty() => {
            &[(&left, &join.left), (&right, &join.right)]
        }
        (JoinType::LeftSemi, _) => &[(&left, &join.left)],
        (JoinType::RightSemi, _) => &[(&right, &join.right)],
        _ => return Ok(None),
    };
    let columns = sides
        .iter()
        .flat_map(|(trace, plan)| (0..plan.schema().fields().len()).map(|it| trace.column(it)));
    let condition = conjunction(others.into_iter().chain(few.conditions.iter().cloned()));
    let scan = (GroupTable::clone(&few.table), filters);
    few.rescan(scan, condition, columns.collect(), &join.schema).map(Some)
}
