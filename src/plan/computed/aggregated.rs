//! The rows that expressions over aggregates run on: `(source, time, last time, statistics..)`.

use std::sync::Arc;

use arrow::datatypes::DataType as ArrowType;
use datafusion::logical_expr::LogicalPlan;
use dendro_dialect::{Comparison, Grouping, SegmentRule, Select};
use dendro_functions::{Keep, Statistic};
use dendro_storage::DataType;

use super::groups::{Measure, Needs};
use super::keyed;
use crate::error::{Result, fail};
use crate::exec::{
    Aggregation, Calculation, Cut, Gaps, GapsColumn, Grid, Measures, Output, Reading, Scan,
    SegmentScan, TallyScan,
};
use crate::plan::Planner;
use crate::plan::compile::{keep, setting};
use crate::plan::fill::Unnamed;

impl Measure {
    fn output(&self) -> Option<Output> {
        let Statistic::Basic(function) = self.statistic else { return None };
        self.is_bare.then_some(Output { function, target: self.target })
    }
}

fn is_segmented(select: &Select) -> bool {
    matches!(select.grouping, Some(Grouping::Session(_) | Grouping::Segments { .. }))
}

/// Whether the statistics of pages can answer all the aggregates.
pub(super) fn is_summarised(select: &Select, needs: &Needs, reading: &Reading) -> bool {
    let is_basic = |measure: &Measure| measure.output().is_some();
    !is_segmented(select) && reading.gate.is_none() && needs.measures.iter().all(is_basic)
}

impl Planner<'_> {
    pub(super) async fn aggregated(
        &self,
        select: &Select,
        reading: &mut Reading,
        needs: Needs,
        control: Option<(Arc<Calculation>, DataType)>,
        targets: Vec<Option<DataType>>,
    ) -> Result<LogicalPlan> {
        let calendar = self.bindings.calendar;
        let is_summarised = is_summarised(select, &needs, reading);
        let Needs { arguments, measures, .. } = needs;
        let mut values = Vec::with_capacity(measures.len());
        for &Measure { statistic, data_type, target, is_filled, .. } in &measures {
            let counts = statistic.counts();
            let fill =
                (is_filled && !counts).then(|| self.fill(select, data_type, Unnamed::Unfilled));
            values.push(GapsColumn::Values { target, counts, fill: fill.transpose()?.flatten() });
        }
        let types = || measures.iter().map(|measure| measure.data_type);
        let schema = keyed([DataType::Int64].into_iter().chain(types()));
        let statistics = measures.iter().map(|it| (it.statistic, it.data_type)).collect();

        let (end, grid, rows) = if is_segmented(select) {
            let (cut, ignores_null) = self.cut(select, control.as_ref().map(|it| it.1))?;
            let control = control.map(|(calculation, _)| (calculation, ignores_null));
            let measures = Measures { reading: reading.clone(), arguments, statistics };
            let scan = SegmentScan { measures, cut, control, schema: schema.clone() };
            (GapsColumn::Values { target: 0, counts: false, fill: None }, None, scan.into_plan()?)
        } else {
            let selection = &mut reading.selection;
            let mut grid = match (&select.window, &select.grouping) {
                (Some(window), _) => self.grid(window, selection.order)?,
                (_, &Some(Grouping::Windows { interval, step })) => {
                    self.open_grid(select, (interval, step.unwrap_or(interval)), selection).await?
                }
                _ => Grid::whole(calendar),
            };
            self.reach_for_fills(&mut grid, &values);
            selection.times = selection.times.intersect(&grid.hull().into());
            let grid = Arc::new(grid);
            let rows = if is_summarised {
                let outputs = measures.iter().filter_map(Measure::output).collect();
                let (selection, grid) = (selection.clone(), grid.clone());
                Aggregation { selection, grid, targets, outputs, time_type: ArrowType::Int64 }
                    .into_plan()?
            } else {
                let measures = Measures { reading: reading.clone(), arguments, statistics };
                let merges = !select.levels.is_empty() || !select.tags.is_empty();
                TallyScan { measures, grid: grid.clone(), merges, schema: keyed(types()) }
                    .into_plan()?
            };
            (GapsColumn::End, Some(grid), rows)
        };
        let columns =
            [GapsColumn::Source, GapsColumn::Time, end].into_iter().chain(values).collect();
        Gaps { selection: reading.selection.clone(), grid, calendar, columns, schema, limit: None }
            .over(rows)
    }

    /// How segments end, and whether rows with a NULL control are passed over. `control` is its type.
    fn cut(&self, select: &Select, control: Option<DataType>) -> Result<(Cut, bool)> {
        let (rule, ignore_null) = match &select.grouping {
            Some(Grouping::Segments { rule, ignore_null, .. }) => (rule, *ignore_null),
            Some(Grouping::Session(gap)) => {
                return Ok((Cut::Session(*gap, self.bindings.calendar), false));
            }
            _ => unreachable!("the query is segmented"),
        };
        let cut = match rule {
            SegmentRule::Variation(None) => Cut::Variation(0.0),
            SegmentRule::Variation(Some(delta)) => {
                let what = || "the delta of VARIATION must be zero or more".into();
                let delta = setting(self.bindings, (delta, DataType::Double), what, 0.0, |it| {
                    it.to_double().filter(|delta| *delta >= 0.0)
                })?;
                if let Some(control) = control.filter(|it| delta > 0.0 && !it.is_numeric()) {
                    fail!(DatatypeMismatch, "VARIATION with a delta needs numbers, not {control}");
                }
                Cut::Variation(delta)
            }
            SegmentRule::Condition(rule) => {
                if let Some(control) = control.filter(|it| *it != DataType::Boolean) {
                    fail!(DatatypeMismatch, "CONDITION needs a BOOLEAN, not {control}");
                }
                let keep =
                    |(comparison, rows): &(Comparison, _)| keep(self.bindings, *comparison, rows);
                let any = Keep { length: 0, when: [true; 3] };
                Cut::Condition(rule.as_ref().map_or(Ok(any), keep)?)
            }
            SegmentRule::Count(rows) => {
                let what = || "the size of COUNT must be a whole number above zero".into();
                Cut::Count(setting(self.bindings, (rows, DataType::Int64), what, 1, |it| {
                    it.to_integer().filter(|rows| *rows > 0)
                })?)
            }
        };
        Ok((cut, ignore_null))
    }
}
