//! `GROUP BY ([start, end), interval, step)`, with the range given or left open.

use dendro_dialect::{Bounds, Comparison, Duration, Filter, Select, Window};
use dendro_storage::{Order, TimeRange, Timestamp};

use super::{Planner, filter};
use crate::error::{Result, fail};
use crate::exec::{Closed, GapsColumn, Grid, Selection};

impl Planner<'_> {
    pub(super) fn grid(&self, window: &Window, order: Order) -> Result<Grid> {
        let (mut start, mut end) =
            (self.bindings.time(&window.start)?, self.bindings.time(&window.end)?);
        if start >= end && !self.bindings.is_bound() {
            // A parameter's stand-in is at fault, and any range describes the result as well.
            (start, end) = (0, 1);
        }
        let (origin, range, closed) = match &window.bounds {
            Bounds::Closed { origin } if start <= end => {
                (self.bindings.time(origin)?, TimeRange::new(start, end), Closed::Left)
            }
            Bounds::LeftClosed if start < end => {
                (start, TimeRange::new(start, end - 1), Closed::Left)
            }
            Bounds::RightClosed if start < end => {
                (start, TimeRange::new(start + 1, end), Closed::Right)
            }
            _ => fail!(InvalidParameterValue, "the range of GROUP BY must start before it ends"),
        };
        let lengths = (window.interval, window.step.unwrap_or(window.interval));
        Grid::new(self.bindings.calendar, origin, range, lengths, closed, order)
    }

    /// `GROUP BY (interval)`. An end of the range that `WHERE` leaves open is that of the selected series'
    /// points, and then the windows keep to the clock. Where there are none, no source is left.
    pub(super) async fn open_grid(
        &self,
        select: &Select,
        lengths @ (_, step): (Duration, Duration),
        selection: &mut Selection,
    ) -> Result<Grid> {
        let (calendar, TimeRange { first, last }) =
            (self.bindings.calendar, selection.times.hull());
        let grid = |start, end| {
            Grid::new(
                calendar,
                start,
                TimeRange::new(start, end),
                lengths,
                Closed::Left,
                selection.order,
            )
        };
        // This checks the lengths, and describes the result.
        let empty = grid(0, 0)?;
        let mut range = None;
        if first <= last && self.bindings.is_bound() {
            let start = match first {
                Timestamp::MIN => {
                    let first = edge(selection, Order::Ascending).await?;
                    first.map(|first| calendar.round_down(first, step)).transpose()?
                }
                _ => Some(first - i64::from(self.excludes(select, first - 1)?)),
            };
            let end = match last {
                Timestamp::MAX => edge(selection, Order::Descending).await?,
                _ => Some(last),
            };
            range = start.zip(end);
        }
        let Some((start, end)) = range else {
            selection.sources = Default::default();
            return Ok(empty);
        };
        grid(start, end)
    }

    /// Whether the filter has `time > bound`. Windows then start at the bound, not a tick after it.
    fn excludes(&self, select: &Select, bound: Timestamp) -> Result<bool> {
        for part in select.filter.iter().flat_map(filter::conjuncts) {
            if let Filter::Time { op: Comparison::Gt, time } = part
                && self.bindings.time(time)? == bound
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Lets a grid read the windows outside its range that the fills of some columns look at.
    pub(super) fn reach_for_fills(&self, grid: &mut Grid, columns: &[GapsColumn]) {
        let (calendar, labels, mut reach) = (self.bindings.calendar, grid.labels(), None);
        for column in columns {
            if let GapsColumn::Values { fill: Some(fill), .. } = column
                && fill.limits() != (None, None)
            {
                let wanted = reach.get_or_insert(labels);
                wanted.first = wanted.first.min(fill.reach(labels.first, calendar).first);
                if fill.limits().1.is_some() {
                    wanted.last = wanted.last.max(fill.reach(labels.last, calendar).last);
                }
            }
        }
        reach.into_iter().for_each(|reach| grid.reach(reach));
    }
}

/// The time of the point that a read of all the selected series would meet first.
async fn edge(selection: &Selection, order: Order) -> Result<Option<Timestamp>> {
    const SERIES_AT_A_TIME: usize = 1024;
    let lanes = selection.sources.iter().flat_map(|source| &source.lanes);
    let series: Vec<_> = lanes.map(|lane| &lane.series).collect();
    let (reader, mut edge) = (selection.snapshot.reader(), None);
    for some in series.chunks(SERIES_AT_A_TIME) {
        let points = reader.leading_each(some, &selection.times, order).await?;
        edge = points.into_iter().flatten().map(|it| order.key(it.0)).chain(edge).min();
        tokio::task::consume_budget().await;
    }
    Ok(edge.map(|key| order.key(key)))
}
