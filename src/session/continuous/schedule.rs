//! When each run of a continuous query is due, and the query that it makes.
//!
//! Run `n` is `n` periods after the boundary. Like a window, it is counted from there and never from
//! the run before, in the calendar of the query's zone.

use std::ops::Range;

use dendro_dialect::{
    Bounds, Comparison, ContinuousQuery, Coverage, Duration, Filter, Grouping, SelectInto,
    TimeBase, Window,
};
use dendro_storage::Timestamp;

use crate::calendar::Calendar;
use crate::error::{Result, SqlState, fail};
use crate::plan;

/// The runner looks at the clock this often, so no period can be shorter.
pub(super) const TICK: std::time::Duration = std::time::Duration::from_millis(100);

/// Keeps the arithmetic on the numbers of runs from overflowing.
const MAX_RUN: i64 = 1 << 48;

const NOTHING: Duration = Duration { months: 0, days: 0, nanos: 0 };

/// A duration, and whether it is added (1) or taken away (-1).
type Offset = (Duration, i64);

pub(super) struct Schedule<'a> {
    query: &'a ContinuousQuery,
    calendar: Calendar,
    boundary: Timestamp,
    pub every: Duration,
    /// From a run's own time to the start and the end of the times that it reads, and to when it is due.
    start: Offset,
    end: Offset,
    due: Offset,
}

/// The interval and the step of the query's windows.
fn windows(query: &ContinuousQuery) -> Result<Option<(Duration, Option<Duration>)>> {
    let select = &query.query.select;
    match (&select.window, &select.grouping) {
        (None, None) => Ok(None),
        (None, &Some(Grouping::Windows { interval, step })) => Ok(Some((interval, step))),
        _ => Err(SqlState::InvalidDefinition
            .error("a continuous query can cut time only into windows, whose range each run sets")
            .with_hint("Write GROUP BY time(1h).")),
    }
}

pub(super) fn every(query: &ContinuousQuery) -> Result<Duration> {
    let Some(every) = query.every.or(windows(query)?.map(|(interval, _)| interval)) else {
        fail!(InvalidDefinition, "a continuous query needs RESAMPLE EVERY, or GROUP BY time(..)");
    };
    if (every.months, every.days) == (0, 0) && every.nanos < TICK.as_nanos() as i64 {
        fail!(
            InvalidDefinition,
            "a continuous query can run every {TICK:?} at most; set RESAMPLE EVERY"
        );
    }
    Ok(every)
}

impl<'a> Schedule<'a> {
    pub fn new(
        query: &'a ContinuousQuery,
        calendar: Calendar,
        boundary: Timestamp,
    ) -> Result<Self> {
        let (every, here) = (every(query)?, (NOTHING, 1));
        // By default nothing between two runs is left out, and no window is cut short.
        let lengths = [every, windows(query)?.map_or(every, |(interval, _)| interval)];
        let longer = lengths.into_iter().max_by_key(|it| calendar.saturating_add(boundary, *it, 1));
        let (start, end, due) = match query
            .coverage
            .unwrap_or(Coverage::For(longer.unwrap_or(every)))
        {
            Coverage::For(length) if query.boundary.is_some() => (here, (length, 1), (length, 1)),
            Coverage::For(length) => ((length, -1), here, here),
            Coverage::Range(from, to) => ((from, -1), (to.unwrap_or(NOTHING), -1), here),
        };
        let (schedule, precision) =
            (Self { query, calendar, boundary, every, start, end, due }, calendar.precision);
        if [every, start.0, end.0].iter().any(|it| it.nanos % precision.nanos_per_tick() != 0) {
            fail!(
                InvalidDefinition,
                "RESAMPLE cannot be finer than the time precision, {precision}"
            );
        }
        match (schedule.at(0, start), schedule.at(0, end)) {
            (Some(start), Some(end)) if start < end => Ok(schedule),
            (Some(_), Some(_)) => {
                fail!(InvalidDefinition, "the times of a run must start before they end")
            }
            _ => Err(calendar.out_of_range()),
        }
    }

    fn at(&self, run: i64, (offset, sign): Offset) -> Option<Timestamp> {
        let sum = |every: i32, offset: i32| {
            run.checked_mul(every.into())?.checked_add(sign * i64::from(offset))
        };
        let nanos =
            i128::from(run) * i128::from(self.every.nanos) + i128::from(sign * offset.nanos);
        let ticks = nanos / i128::from(self.calendar.precision.nanos_per_tick());
        let (months, days) =
            (sum(self.every.months, offset.months)?, sum(self.every.days, offset.days)?);
        self.calendar.shift(self.boundary, months, days, ticks)
    }

    /// A run beyond all times is never due.
    pub fn due(&self, run: i64) -> Timestamp {
        self.at(run, self.due).unwrap_or(Timestamp::MAX)
    }

    /// The first run that is due no earlier than `time`.
    pub fn first_due(&self, time: Timestamp) -> i64 {
        crate::exec::first_where(0..MAX_RUN, |run| self.due(run) >= time)
    }

    /// The period and the times of a run, as `SHOW` gives them.
    pub fn lengths(&self) -> [String; 2] {
        let coverage = match (self.start.0, self.end.0) {
            (length, NOTHING) | (NOTHING, length) => length.to_string(),
            (from, to) => format!("{from}, {to}"),
        };
        [self.every.to_string(), coverage]
    }

    /// Whether one query over the times of several runs gives what they would.
    pub fn merges(&self) -> bool {
        let fixed = |it: Duration| ((it.months, it.days) == (0, 0)).then_some(it.nanos);
        let signed = |(length, sign): Offset| Some(fixed(length)? * sign);
        let (select, Some(every)) = (&self.query.query.select, fixed(self.every)) else {
            return false;
        };
        let windows_fit = match windows(self.query) {
            Ok(Some((interval, None))) => {
                fixed(interval).and_then(|it| every.checked_rem(it)) == Some(0)
            }
            Ok(None) => !plan::is_grouped(select),
            _ => false,
        };
        let length = signed(self.end)
            .zip(signed(self.start))
            .and_then(|(end, start)| end.checked_sub(start));
        windows_fit && length == Some(every) && plan::has_independent_rows(select)
    }

    /// The query of some runs. There is one, unless they [merge](Self::merges).
    pub fn query(&self, runs: Range<i64>) -> Result<SelectInto> {
        let times = self.at(runs.start, self.start).zip(self.at(runs.end - 1, self.end));
        let (start, end) = times.ok_or_else(|| self.calendar.out_of_range())?;
        let mut query = self.query.query.clone();
        let select = &mut query.select;
        // As in IoTDB 0.13, the levels above the one that is named tell groups apart too.
        if let [level] = select.levels[..] {
            select.levels = (level.min(1)..=level.min(dendro_dialect::MAX_PATH_DEPTH)).collect();
        }
        let nanos =
            end.saturating_sub(start).saturating_mul(self.calendar.precision.nanos_per_tick());
        let whole = plan::is_grouped(select).then_some((Duration { nanos, ..NOTHING }, None));
        let [start, end] = [start, end].map(|time| TimeBase::Integer(time).into());
        if let Some((interval, step)) = windows(self.query)?.or(whole) {
            select.window = Some(Window { start, end, bounds: Bounds::LeftClosed, interval, step });
            select.grouping = None;
        } else {
            let bounds = [(Comparison::GtEq, start), (Comparison::Lt, end)];
            let bounds = bounds.map(|(op, time)| Filter::Time { op, time });
            select.filter =
                Some(Filter::And(select.filter.take().into_iter().chain(bounds).collect()));
        }
        Ok(query)
    }
}
