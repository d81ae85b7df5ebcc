//! Queries with more than series or their ten aggregates in them.
//!
//! ```text
//! SELECT avg(rpm) / 60 FROM root.mill.* GROUP BY(1h) HAVING count(rpm) > 9 FILL(0) ORDER BY .. ALIGN BY DEVICE
//!
//! Compute            the client's columns: times get their type, and sources their names
//!   Sort             only for an order that the scan cannot give
//!     Compute        WITHOUT NULL, and the keys
//!       Gaps         FILL
//!         Compute    the expressions over aggregates, and HAVING
//!           Gaps     a row for every window
//!             scan   by statistics if all the aggregates allow, else a TallyScan or a SegmentScan
//! ```
//!
//! A raw query has a `CalculatedScan` for the lowest three. Between the nodes, rows are
//! `(source, time, columns..)` and a time is an integer. A node that has nothing to do is left out.

mod aggregated;
mod binder;
mod groups;
mod namespace;
mod points;
mod shape;

use std::sync::Arc;

use arrow::datatypes::{DataType as ArrowType, SchemaRef};
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::logical_expr::LogicalPlan;
use dendro_dialect::{Expr, PathRef, PatternNode, Select};
use dendro_storage::{DataType, Order};

use self::binder::{Bound, Column, Work};
use self::shape::Shape;
pub(super) use self::shape::{Computed, Shown};
use super::fill::Unnamed;
use super::{Paging, Planner, numbered};
use crate::error::Result;
use crate::exec::{
    CalculatedScan, Calculation, Compute, Gaps, GapsColumn, InstantScan, Program, Reading,
    RowColumn, RowScan, Scan, Selection, Slot, Step,
};

/// The column that has the last time of each group.
const END_TIME: &str = "__endTime";

/// The name that a path consists of, if it is just one.
pub(super) fn bare_name(path: &PathRef) -> Option<&str> {
    let PathRef::Relative(nodes) = path else { return None };
    if let [PatternNode::Name(name)] = &nodes[..] { Some(name) } else { None }
}

fn is_end_time(expr: &Expr) -> bool {
    matches!(expr, Expr::Path(path) if bare_name(path).is_some_and(|it| it.eq_ignore_ascii_case(END_TIME)))
}

fn reads_series(expr: &Expr) -> bool {
    expr.contains(&|it| matches!(it, Expr::Path(_)) && !is_end_time(it))
}

pub(super) fn cuts_time(select: &Select) -> bool {
    select.window.is_some() || select.grouping.is_some()
}

/// `(source, time, columns..)`.
fn keyed(types: impl IntoIterator<Item = DataType>) -> SchemaRef {
    numbered(
        [ArrowType::UInt32, ArrowType::Int64]
            .into_iter()
            .chain(types.into_iter().map(DataType::arrow)),
    )
}

/// The operator that gives `(source, time, columns..)`.
fn compute(mut program: Program, columns: &[Column], condition: Option<Slot>) -> Compute {
    let keys = [program.add(Step::Source), program.add(Step::Time)];
    let outputs = keys.into_iter().chain(columns.iter().map(|column| column.slot)).collect();
    Compute { program, outputs, condition, schema: keyed(columns.iter().map(|it| it.data_type)) }
}

impl Planner<'_> {
    pub(super) async fn computed(
        &self,
        select: &Select,
        grouped: bool,
        paging: Paging,
        pool: &Arc<dyn MemoryPool>,
    ) -> Result<Computed> {
        let Bound {
            work,
            mut columns,
            having,
            without_null,
            sort,
            control,
            gate,
            times,
            mut sources,
            tags,
            targets,
        } = self.bind(select, grouped)?;
        let mut shape = Shape::new(select, grouped, sort, &mut sources, tags);
        let (snapshot, sources) = (self.snapshot.clone(), sources.into());
        let selection = Selection { snapshot, sources, times, order: Order::Ascending };
        let mut reading = Reading { selection, gate, pool: pool.clone() };
        let rows = match work {
            Work::Points(draft) => {
                let calculation = draft.finish(columns.iter().map(|column| column.slot).collect());
                let can_descend = reading.gate.is_none() && !calculation.needs_time_order();
                reading.selection.order = shape.read_order(can_descend);
                self.calculated(select, &reading, calculation, &mut columns, &targets)?
            }
            Work::Groups(groups) => {
                let can_descend = aggregated::is_summarised(select, &groups.needs, &reading)
                    && !groups.program.looks_back();
                reading.selection.order = shape.read_order(can_descend);
                let rows =
                    self.aggregated(select, &mut reading, groups.needs, control, targets).await?;
                compute(groups.program, &columns, having).over(rows)?
            }
        };
        let rows = self.fill_columns(select, rows, &reading.selection, &columns)?;
        shape.finish(rows, &columns, without_null, reading.selection.sources, paging)
    }

    /// At one time, `FILL` gives each series a value from its other points, before the expressions.
    fn calculated(
        &self,
        select: &Select,
        reading: &Reading,
        calculation: Calculation,
        columns: &mut [Column],
        targets: &[Option<DataType>],
    ) -> Result<LogicalPlan> {
        let selection = &reading.selection;
        if select.fill.is_some()
            && let Some(time) = selection.instant()
            && let Some(types) = targets.iter().copied().collect::<Option<Vec<_>>>()
            && reading.gate.is_none()
            && !calculation.needs_time_order()
        {
            let inputs = calculation.targets.iter().map(|&target| RowColumn::Target(target));
            let rows = RowScan {
                selection: selection.clone(),
                columns: [RowColumn::Source, RowColumn::Time].into_iter().chain(inputs).collect(),
                schema: keyed(calculation.targets.iter().map(|&target| types[target])),
                limit: None,
            };
            let fills = types.iter().map(|&it| self.fill(select, it, Unnamed::Previous));
            let (fills, calendar) = (fills.collect::<Result<_>>()?, self.bindings.calendar);
            columns.iter_mut().for_each(|column| column.is_filled = true);
            let rows = InstantScan { rows, time, fills, calendar }.into_plan()?;
            return compute(calculation.program, columns, None).over(rows);
        }
        let is_wanted =
            |&place: &usize| columns[place].item.is_some() && columns[place].target.is_some();
        let wanted = select.fill.is_none().then(|| (0..columns.len()).filter(is_wanted).collect());
        let (calculation, schema) =
            (Arc::new(calculation), keyed(columns.iter().map(|it| it.data_type)));
        CalculatedScan { reading: reading.clone(), calculation, wanted, schema }.into_plan()
    }

    /// Fills the gaps of each column from its other rows.
    fn fill_columns(
        &self,
        select: &Select,
        rows: LogicalPlan,
        selection: &Selection,
        columns: &[Column],
    ) -> Result<LogicalPlan> {
        let (mut gaps, mut fills_any) = (vec![GapsColumn::Source, GapsColumn::Time], false);
        for column in columns {
            let target = column.target.filter(|_| column.item.is_some() && !column.is_filled);
            let fill = target.map(|_| self.fill(select, column.data_type, Unnamed::Unfilled));
            let fill = fill.transpose()?.flatten();
            fills_any |= fill.is_some();
            gaps.push(GapsColumn::Values { target: target.unwrap_or(0), counts: false, fill });
        }
        if !fills_any {
            return Ok(rows);
        }
        let (selection, calendar) = (selection.clone(), self.bindings.calendar);
        let schema = rows.schema().inner().clone();
        Gaps { selection, grid: None, calendar, columns: gaps, schema, limit: None }.over(rows)
    }
}
