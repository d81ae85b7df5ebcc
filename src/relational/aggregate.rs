//! Moves an aggregation of a table into its scan, where statistics can answer it.
//!
//! The scan gives a row for each device and window. The grouping expressions are then worked out on
//! those rows, with a time from within the window, and the rows of a group are merged.

use std::sync::Arc;

use arrow::datatypes::DataType as ArrowType;
use datafusion::catalog::Session;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::functions_aggregate::expr_fn::{max, min, sum};
use datafusion::logical_expr::{
    self as logical, Expr, LogicalPlan, LogicalPlanBuilder, cast, ident, lit, when,
};
use dendro_functions::Aggregate;
use dendro_storage::{DataType, Order};

use super::buckets::Buckets;
use super::provider::makes_rows;
use super::restriction::{is_column, measurement};
use super::summaries::{Extras, INTEGER_SUM, ROWS, TableSummaries};
use super::table::{DEVICE, TIME, Table};
use super::trace::{Trace, shaped};
use crate::calendar::Calendar;
use crate::error::Result;
use crate::exec::{Aggregation, Grid, Lane, Output, Scan, Selection, Source};

/// What an aggregate reads: a measurement's column, or with `None` the rows themselves.
type Subject = Option<usize>;

/// The integer measurement that a sum reads, as it is or in a wider exact type.
fn summed_exactly(expr: &Expr, table: &Table) -> Option<usize> {
    let is_integer =
        |it: &usize| matches!(table.columns[*it].data_type, DataType::Int32 | DataType::Int64);
    match expr {
        Expr::Column(column) => table.column(&column.name).filter(is_integer),
        Expr::Cast(cast) if [ArrowType::Int64, INTEGER_SUM].contains(cast.field.data_type()) => {
            summed_exactly(&cast.expr, table)
        }
        _ => None,
    }
}

/// An aggregate, what it reads, and whether it is an exact sum of integers.
type Call = (Aggregate, Subject, bool);

fn call(expr: &Expr, table: &Table) -> Option<Call> {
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
        ("count", [it]) if is_row(it) => return Some((Aggregate::Count, None, false)),
        ("min", [it]) if is_column(it, TIME) => return Some((Aggregate::MinTime, None, false)),
        ("max", [it]) if is_column(it, TIME) => return Some((Aggregate::MaxTime, None, false)),
        ("count", [value]) => (Aggregate::Count, value),
        ("sum", [it]) if let Some(index) = summed_exactly(it, table) => {
            return Some((Aggregate::Sum, Some(index), true));
        }
        ("sum", [value]) => (Aggregate::Sum, value),
        ("avg", [value]) => (Aggregate::Avg, value),
        ("min", [value]) => (Aggregate::MinValue, value),
        ("max", [value]) => (Aggregate::MaxValue, value),
        (_, [value, time]) if is_column(time, TIME) => (Aggregate::of(&call.func)?, value),
        _ => return None,
    };
    let index = measurement(value, table)?;
    let column = &table.columns[index];
    let is_cast = column.is_mixed && column.data_type == DataType::Text;
    (function.accepts(column.data_type) && !is_cast).then_some((function, Some(index), false))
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
                Expr::GroupingSet(_) => false,
                _ => true,
            };
            Ok(TreeNodeRecursion::Continue)
        };
        key.apply(visit).ok()?;
    }
    fits.then_some(found)
}

/// What an expression multiplies by a constant of 1 or more, which keeps whole numbers apart.
fn scaled(expr: &Expr) -> &Expr {
    match expr {
        Expr::BinaryExpr(it) if it.op == logical::Operator::Multiply => match it.right.as_literal()
        {
            Some(ScalarValue::Float64(Some(1.0..1e18))) => &it.left,
            _ => expr,
        },
        _ => expr,
    }
}

/// The scan's outputs, as the calls ask for them.
#[derive(Default)]
struct Wanted {
    subjects: Vec<Subject>,
    outputs: Vec<Output>,
    extras: Extras,
}

impl Wanted {
    fn column(&mut self, (function, subject, is_exact): Call) -> Expr {
        if is_exact {
            self.extras.exact_sums.push(self.outputs.len());
        }
        let target = self.subjects.iter().position(|it| *it == subject).unwrap_or_else(|| {
            self.subjects.push(subject);
            self.subjects.len() - 1
        });
        self.outputs.push(Output { function, target });
        ident(format!("a{}", self.outputs.len() - 1))
    }

    /// A call over several of the scan's rows. The aggregates that it takes are added to `merges`.
    fn merged(&mut self, call: Call, merges: &mut Vec<Expr>) -> Result<Expr> {
        let (function, subject, is_exact) = call;
        let counts_rows = self.extras.counts_rows;
        let mut part = |function| self.column((function, subject, is_exact));
        let mut merge = |expr: Expr| {
            let name = format!("m{}", merges.len());
            merges.push(expr.alias(&name));
            ident(name)
        };
        Ok(match function {
            Aggregate::Count => {
                let is_apart = subject.is_none() && counts_rows;
                let total = merge(sum(if is_apart { ident(ROWS) } else { part(function) }));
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
    let Some(trace) = Trace::whole(&aggregate.input) else { return Ok(None) };
    let (Some(mut keys), Some(calls)) =
        (trace.exprs(&aggregate.group_expr), trace.exprs(&aggregate.aggr_expr))
    else {
        return Ok(None);
    };
    let table = &trace.table;
    let calls = calls.iter().map(|expr| call(expr, &table.table)).collect::<Option<Vec<_>>>();
    let (Some(calls), Some(buckets)) = (calls, buckets(&keys, calendar)) else { return Ok(None) };

    let whole =
        Selection { order: Order::Ascending, ..table.select(&trace.scan.filters, session)? };
    // Counts of several series do not tell how many rows they make together.
    let is_single = |it: &Source| it.lanes.iter().filter(|lane| makes_rows(it, lane)).count() == 1;
    let counts_rows =
        calls.contains(&(Aggregate::Count, None, false)) && !whole.sources.iter().all(is_single);
    if whole.times.ranges().is_empty() {
        return Ok(None);
    }
    let grid = buckets.map_or(Ok(Grid::whole(calendar)), |it| it.grid(whole.times.hull()));
    let Ok(grid) = grid else { return Ok(None) };

    let is_window = |key: &Expr| {
        let key = scaled(key);
        let is_trunc = matches!(key, Expr::ScalarFunction(it) if it.name() == "date_trunc");
        Buckets::of(key, calendar).is_some()
            && (!is_trunc || matches!(calendar.zone, crate::calendar::Zone::Fixed(_)))
    };
    let is_row_a_group = !keys.is_empty()
        && !counts_rows
        && (buckets.is_none() || keys.iter().any(is_window))
        && (whole.sources.len() <= 1 || keys.iter().any(|key| is_column(key, DEVICE)));
    let (mut wanted, mut merges, mut results) = (Wanted::default(), Vec::new(), Vec::new());
    wanted.extras.counts_rows = counts_rows;
    for call in calls {
        results.push(match is_row_a_group {
            true => wanted.column(call),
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
    let whole = (misses_groups || counts_rows).then_some(whole.sources);
    let scan = TableSummaries::new(aggregation, whole, &wanted.extras);
    let mut plan = LogicalPlanBuilder::new(scan.into_plan()?);
    if !is_row_a_group {
        let names: Vec<_> = (0..keys.len()).map(|index| format!("k{index}")).collect();
        plan =
            plan.aggregate(keys.into_iter().zip(&names).map(|(it, name)| it.alias(name)), merges)?;
        keys = names.into_iter().map(ident).collect();
    }
    shaped(plan.build()?, keys.into_iter().chain(results), &aggregate.schema).map(Some)
}
