//! Queries that aggregate: over all time or by window, per series, per level or per device.

use std::sync::Arc;

use arrow::datatypes::DataType as ArrowType;
use dendro_dialect::{Align, Select};
use dendro_functions::Aggregate;
use dendro_storage::{DataType, Order};

use super::fill::Unnamed;
use super::{Paging, Planner, Query, finish, numbered};
use crate::error::Result;
use crate::exec::{Aggregation, Gaps, GapsColumn, Grid, Output};

impl Planner<'_> {
    pub(super) fn aggregate(&self, select: &Select, paging: Paging) -> Result<Query> {
        let (calendar, layout) = (self.bindings.calendar, self.layout(select)?);
        let mut selection = layout.selection.clone();
        let mut grid = match &select.window {
            Some(window) => self.grid(window, selection.order)?,
            None => {
                selection.order = Order::Ascending;
                Grid::whole(calendar)
            }
        };

        let (mut keys, mut columns, mut types) = (Vec::new(), Vec::new(), Vec::new());
        let time = ("Time", GapsColumn::Time, self.bindings.time_type.clone());
        let device = ("Device", GapsColumn::Device, ArrowType::Utf8View);
        let shown = [
            select.window.is_some().then_some(time),
            (select.align == Align::ByDevice).then_some(device),
        ];
        for (name, column, data_type) in shown.into_iter().flatten() {
            keys.push(name);
            columns.push(column);
            types.push(data_type);
        }

        let output = |(target, function): (usize, Option<Aggregate>)| {
            Some(Output { function: function?, target })
        };
        let outputs: Vec<_> = layout.contents().filter_map(output).collect();
        for &Output { function, target } in &outputs {
            let counts = function == Aggregate::Count;
            let result = function.result(layout.targets[target].unwrap_or(DataType::Double));
            let fill = if counts { None } else { self.fill(select, result, Unnamed::Unfilled)? };
            columns.push(GapsColumn::Values { target, counts, fill });
        }
        self.reach_for_fills(&mut grid, &columns);

        selection.times = selection.times.intersect(&grid.hull().into());
        let aggregation = Aggregation {
            selection: selection.clone(),
            grid: Arc::new(grid),
            targets: layout.targets.clone(),
            outputs,
            time_type: self.bindings.time_type.clone(),
        };
        types.extend(aggregation.outputs.iter().map(|output| aggregation.result_type(output)));
        let grid = Some(aggregation.grid.clone());
        let gaps = Gaps {
            selection,
            grid,
            calendar,
            columns,
            schema: numbered(types),
            limit: paging.rows(),
        };
        finish(gaps.over(aggregation.into_plan()?)?, &keys, layout)
    }
}
