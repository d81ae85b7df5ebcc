//! Queries that return points: joined on time, by device, side by side, or filled.

use arrow::datatypes::DataType as ArrowType;
use datafusion::logical_expr::LogicalPlan;
use dendro_dialect::{Align, Select};
use dendro_storage::DataType;

use super::fill::Unnamed;
use super::layout::Layout;
use super::{Paging, Planner, Query, finish, numbered};
use crate::error::Result;
use crate::exec::{Gaps, GapsColumn, InstantScan, RowColumn, RowScan, Scan, UnalignedScan};

impl Planner<'_> {
    pub(super) fn raw(&self, select: &Select, paging: Paging) -> Result<Query> {
        let layout = self.layout(select)?;
        if select.align == Align::Disabled {
            return self.unaligned(layout);
        }
        let by_device = select.align == Align::ByDevice;
        let (keys, names) = ([RowColumn::Time, RowColumn::Device], ["Time", "Device"]);
        let shown = 1 + usize::from(by_device);
        let scan = RowScan { limit: paging.rows(), ..self.row_scan(&layout, &keys[..shown]) };
        let plan = match &select.fill {
            None => scan.into_plan()?,
            Some(_) => self.filled(select, &layout, scan)?,
        };
        finish(plan, &names[..shown], layout)
    }

    fn row_scan(&self, layout: &Layout, keys: &[RowColumn]) -> RowScan {
        let targets = layout.contents().map(|(target, _)| RowColumn::Target(target));
        let columns: Vec<_> = keys.iter().copied().chain(targets).collect();
        let schema = numbered(columns.iter().map(|column| match *column {
            RowColumn::Time => self.bindings.time_type.clone(),
            RowColumn::Device => ArrowType::Utf8View,
            RowColumn::Source => ArrowType::UInt32,
            RowColumn::Target(target) => value_type(layout, target).arrow(),
        }));
        RowScan { selection: layout.selection.clone(), columns, schema, limit: None }
    }

    /// At one time, a fill looks at the series' other points. Otherwise it looks at the other rows.
    fn filled(&self, select: &Select, layout: &Layout, rows: RowScan) -> Result<LogicalPlan> {
        let (selection, calendar) = (&layout.selection, self.bindings.calendar);
        let fills = |unnamed| {
            let fill = |target| self.fill(select, value_type(layout, target), unnamed);
            (0..layout.targets.len()).map(fill).collect::<Result<Vec<_>>>()
        };
        if let Some(time) = selection.instant() {
            let fills = fills(Unnamed::Previous)?;
            return InstantScan { rows, time, fills, calendar }.into_plan();
        }
        let fills = fills(Unnamed::Unfilled)?;
        let columns = rows.columns.iter().map(|column| match *column {
            RowColumn::Target(target) => {
                GapsColumn::Values { target, counts: false, fill: fills[target].clone() }
            }
            RowColumn::Device => GapsColumn::Device,
            _ => GapsColumn::Time,
        });
        let (selection, columns) = (selection.clone(), columns.collect());
        Gaps { selection, grid: None, calendar, columns, schema: rows.schema, limit: None }
            .over(self.row_scan(layout, &[RowColumn::Source, RowColumn::Time]).into_plan()?)
    }

    fn unaligned(&self, layout: Layout) -> Result<Query> {
        // Each target has one series, so its lane has the same index.
        let lanes: Vec<_> = layout.contents().map(|(target, _)| target).collect();
        let pair =
            |&lane: &usize| [self.bindings.time_type.clone(), value_type(&layout, lane).arrow()];
        let schema = numbered(lanes.iter().flat_map(pair));
        let names =
            layout.columns.into_iter().flat_map(|column| ["Time".into(), column.name]).collect();
        Ok(Query {
            plan: UnalignedScan { selection: layout.selection, lanes, schema }.into_plan()?,
            names,
        })
    }
}

fn value_type(layout: &Layout, target: usize) -> DataType {
    layout.targets[target].expect("the series of a raw column have one type")
}
