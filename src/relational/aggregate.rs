//! Moves an aggregation of a table into its scan, where statistics can answer it.
//!
//! The scan gives a row for each device and window. The grouping expressions are then worked out on
//! those rows, with a time from within the window, and the rows of a group are merged.

use std::sync::Arc;

use arrow::datatypes::DataType as ArrowType;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::functions_aggregate::expr_fn::{max, min, sum};
use datafusion::logical_expr::{
    self as logical, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, cast, ident, lit, when,
};
use dendro_functions::Aggregate;
use dendro_storage::{DataType, Order};

use super::buckets::Buckets;
use super::order::traced;
use super::provider::{GroupTable, makes_rows};
use super::restriction::{is_column, measurement};
use super::summaries::TableSummaries;
use super::table::{DEVICE, TIME, Table};
use crate::calendar::Calendar;
use crate::error::Result;
use crate::exec::{Aggregation, Grid, Lane, Output, Scan, Selection, Source};

/// What an aggregate reads: a measurement's column, or with `None` the rows themselves.
type Subject = Option<usize>;

fn call(expr: &Expr, table: &Table) -> Option<(Aggregate, Subject)> {
    let Expr::AggregateFunction(call) = expr else { return None };
    let (arguments, options) = (&call.params.args[..], &call.params);
    if options.distinct || options.filter.is_some() || !options.order_by.is_empty() {
        return None;
    }
    let is_row = |it: &Expr| {
        is_column(it, TIME)
            || is_column(it, DEVICE)
            || it.as_literal().is_some_and(|it| !it.is_null())
    };
    let (function, value) = match (call.func.name(), arguments) {
        ("count", [it]) if is_row(it) => return Some((Aggregate::Count, None)),
        ("min", [it]) if is_column(it, TIME) => return Some((Aggregate::MinTime, None)),
        ("max", [it]) if is_column(it, TIME) => return Some((Aggregate::MaxTime, None)),
        ("count", [value]) => (Aggregate::Count, value),
        ("sum", [value]) => (Aggregate::Sum, value),
        ("avg", [value]) => (Aggregate::Avg, value),
        ("min", [value]) => (Aggregate::MinValue, value),
        ("max", [value]) => (Aggregate::MaxValue, value),
        (_, [value, time]) if is_column(time, TIME) => (Aggregate::of(&call.func)?, value),
        _ => return None,
    };
    let index = measurement(value, table)?;
    let column = &table.columns[index];
    // A summary's sum is a double, and SQL's sum of integers is exact.
    let is_exact_sum = function == Aggregate::Sum
        && matches!(column.data_type, DataType::Int32 | DataType::Int64)
        && matches!(value, Expr::Column(_));
    let is_cast = column.is_mixed && column.data_type == DataType::Text;
    (function.accepts(column.data_type) && !is_exact_sum && !is_cast)
        .then_some((function, Some(index)))
}

/// The buckets of time that grouping expressions depend on. Gives nothing if they read any more
/// than one kind of bucket and the device.
fn buckets(keys: &[Expr], calendar: Calendar) -> Option<Option<Buckets>> {
    let (mut found, mut fits) = (None, true);
    for key in keys {
        let visit = |expr: &Expr| {
            if let Some(own) = Buckets::of(expr, calendar) {
                fits &= *found.get_or_insert(own) == own;
                return Ok(TreeNodeRecursion::Jump);
            }
            fits &= match expr {
                Expr::Column(column) => column.name == DEVICE,
                Expr::GroupingSet(_) | Expr::ScalarSubquery(_) => false,
                _ => !expr.is_volatile_node(),
            };
            Ok(TreeNodeRecursion::Continue)
        };
        key.apply(visit).ok()?;
    }
    fits.then_some(found)
}

/// The scan's outputs, as the calls ask for them.
#[derive(Default)]
struct Wanted {
    subjects: Vec<Subject>,
    outputs: Vec<Output>,
}

impl Wanted {
    fn column(&mut self, function: Aggregate, subject: Subject) -> Expr {
        let target = self.subjects.iter().position(|it| *it == subject).unwrap_or_else(|| {
            self.subjects.push(subject);
            self.subjects.len() - 1
        });
        self.outputs.push(Output { function, target });
        ident(format!("a{}", self.outputs.len() - 1))
    }

    /// A call over several of the scan's rows. The aggregates that it takes are added to `merges`.
    fn merged(&mut self, call: (Aggregate, Subject), merges: &mut Vec<Expr>) -> Result<Expr> {
        let (function, subject) = call;
        let mut part = |function| self.column(function, subject);
        let mut merge = |expr: Expr| {
            let name = format!("m{}", merges.len());
            merges.push(expr.alias(&name));
            ident(name)
        };
        Ok(match function {
            Aggregate::Count => {
                let total = merge(sum(part(function)));
                when(total.clone().is_not_null(), total).otherwise(lit(0_i64))?
            }
            Aggregate::Sum => merge(sum(part(function))),
            Aggregate::Avg => {
                let total = merge(sum(part(Aggregate::Sum)));
                total / cast(merge(sum(part(Aggregate::Count))), ArrowType::Float64)
            }
            Aggregate::MinValue | Aggregate::MinTime => merge(min(part(function))),
            Aggregate::MaxValue | Aggregate::MaxTime => merge(max(part(function))),
            Aggregate::FirstValue => {
                merge(function.udaf().call(vec![part(function), part(Aggregate::MinTime)]))
            }
            Aggregate::LastValue => {
                merge(function.udaf().call(vec![part(function), part(Aggregate::MaxTime)]))
            }
            Aggregate::Extreme => merge(function.udaf().call(vec![part(function)])),
        })
    }

    fn source(&self, whole: &Source) -> Source {
        let lanes = self.subjects.iter().enumerate().flat_map(|(target, subject)| {
            let is_read = move |lane: &&Lane| match subject {
                Some(column) => lane.target == *column,
                None => makes_rows(whole, lane),
            };
            whole.lanes.iter().filter(is_read).map(move |it| Lane { target, ..it.clone() })
        });
        Source {
            device: whole.device.clone(),
            lanes: lanes.collect(),
            filter: whole.filter.clone(),
        }
    }
}

pub(super) fn aggregate_in_scan(
    aggregate: &logical::Aggregate,
    calendar: Calendar,
    session: &dyn Session,
) -> Result<Option<LogicalPlan>> {
    let exprs = aggregate.group_expr.iter().chain(&aggregate.aggr_expr);
    let traces = exprs.map(|expr| traced(&aggregate.input, expr));
    let Some((scans, mut keys)) = traces.collect::<Option<(Vec<_>, Vec<_>)>>() else {
        return Ok(None);
    };
    let Some(table) = scans.first().and_then(|scan| GroupTable::of(scan)) else { return Ok(None) };
    let calls = keys.split_off(aggregate.group_expr.len());
    let calls = calls.iter().map(|expr| call(expr, &table.table)).collect::<Option<Vec<_>>>();
    let (Some(calls), Some(buckets)) = (calls, buckets(&keys, calendar)) else { return Ok(None) };

    let whole = Selection { order: Order::Ascending, ..table.select(&scans[0].filters, session)? };
    // Counts of several series do not tell how many rows they make together.
    let is_single = |it: &Source| it.lanes.iter().filter(|lane| makes_rows(it, lane)).count() == 1;
    if whole.times.ranges().is_empty()
        || (calls.contains(&(Aggregate::Count, None)) && !whole.sources.iter().all(is_single))
    {
        return Ok(None);
    }
    let grid = buckets.map_or(Ok(Grid::whole(calendar)), |it| it.grid(whole.times.hull()));
    let Ok(grid) = grid else { return Ok(None) };

    let is_window = |key: &Expr| {
        let is_trunc = matches!(key, Expr::ScalarFunction(it) if it.name() == "date_trunc");
        Buckets::of(key, calendar).is_some()
            && (!is_trunc || matches!(calendar.zone, crate::calendar::Zone::Fixed(_)))
    };
    let is_row_a_group = !keys.is_empty()
        && (buckets.is_none() || keys.iter().any(is_window))
        && (whole.sources.len() <= 1 || keys.iter().any(|key| is_column(key, DEVICE)));
    let (mut wanted, mut merges, mut results) = (Wanted::default(), Vec::new(), Vec::new());
    for call in calls {
        results.push(match is_row_a_group {
            true => wanted.column(call.0, call.1),
            false => wanted.merged(call, &mut merges)?,
        });
    }

    let sources = whole.sources.iter().map(|source| wanted.source(source)).collect();
    let type_of = |it: &Subject| it.map(|column| table.table.columns[column].data_type);
    let aggregation = Aggregation {
        selection: Selection { sources, ..whole.clone() },
        grid: Arc::new(grid),
        targets: wanted.subjects.iter().map(type_of).collect(),
        outputs: wanted.outputs,
        time_type: calendar.arrow(),
    };
    let misses_groups = !keys.is_empty() && !wanted.subjects.contains(&None);
    let scan = TableSummaries::new(aggregation, misses_groups.then_some(whole.sources));
    let mut plan = LogicalPlanBuilder::new(scan.into_plan()?);
    if !is_row_a_group {
        let names: Vec<_> = (0..keys.len()).map(|index| format!("k{index}")).collect();
        plan =
            plan.aggregate(keys.into_iter().zip(&names).map(|(it, name)| it.alias(name)), merges)?;
        keys = names.into_iter().map(ident).collect();
    }
    let mut columns = Vec::new();
    for (expr, (table, field)) in keys.into_iter().chain(results).zip(aggregate.schema.iter()) {
        let expr = expr.cast_to(field.data_type(), plan.schema())?;
        columns.push(expr.alias_qualified(table.cloned(), field.name()));
    }
    let projection = logical::Projection::try_new(columns, Arc::new(plan.build()?))?;
    Ok(Some(LogicalPlan::Projection(projection)))
}
