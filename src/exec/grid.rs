//! The windows of a `GROUP BY`.
//!
//! Window `i` starts `i` steps after the origin. Its bounds are counted from the origin, never from
//! the window before, so a monthly grid from January 31 has February 29 and then March 31. Scans
//! name a window by its *position*, which is its index or, in a descending read, the complement of
//! it: positions always ascend.

use std::cmp::Ordering;
use std::fmt;
use std::ops::Range;

use dendro_dialect::Duration;
use dendro_storage::{Order, TimeRange, Timestamp};

use super::portable;
use crate::calendar::{Calendar, SECONDS_PER_DAY, Zone};
use crate::error::{Result, fail};

/// Keeps the arithmetic on indices from overflowing.
const MAX_INDEX: i64 = i64::MAX / 4;

/// Which end of a window belongs to it, and labels it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Closed {
    Left,
    Right,
}

/// A length in months, days and ticks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Span(i64, i64, i128);

#[derive(Clone, Debug)]
pub struct Grid {
    calendar: Calendar,
    origin: Timestamp,
    interval: Span,
    step: Span,
    /// Where no calendar is needed: the first tick of window 0, the step and the interval.
    even: Option<(Timestamp, i64, i64)>,
    closed: Closed,
    order: Order,
    /// Cuts the windows that are shown.
    range: TimeRange,
    /// The indices of the windows that the result has.
    shown: Range<i64>,
    /// Those, and any beside them that a fill looks at.
    read: Range<i64>,
}

portable!(struct Span(months, days, ticks));
portable!(struct Grid { calendar, origin, interval, step, even, closed, order, range, shown, read });

impl Span {
    fn of(duration: Duration, calendar: Calendar) -> Result<Self> {
        let precision = calendar.precision;
        if duration == Duration::default() {
            fail!(InvalidParameterValue, "the interval and step of GROUP BY must be above zero");
        }
        if duration.nanos % precision.nanos_per_tick() != 0 {
            fail!(
                InvalidParameterValue,
                "a window cannot be finer than the time precision, {precision}"
            );
        }
        let (months, days) = (i64::from(duration.months), i64::from(duration.days));
        let ticks = i128::from(duration.nanos / precision.nanos_per_tick());
        let day = i128::from(SECONDS_PER_DAY * precision.ticks_per_second());
        Ok(match calendar.zone {
            Zone::Fixed(_) => Self(months, 0, ticks + i128::from(days) * day),
            Zone::Named(_) => Self(months, days, ticks),
        })
    }

    fn fixed(self) -> Option<i128> {
        (self.0 == 0 && self.1 == 0).then_some(self.2)
    }
}

impl Grid {
    /// The windows that reach into `range`, which is not empty.
    pub fn new(
        calendar: Calendar,
        origin: Timestamp,
        range: TimeRange,
        (interval, step): (Duration, Duration),
        closed: Closed,
        order: Order,
    ) -> Result<Self> {
        let (interval, step) = (Span::of(interval, calendar)?, Span::of(step, calendar)?);
        if interval.0 > 0 && step.0 == 0 {
            fail!(InvalidParameterValue, "an interval in months needs a step in months");
        }
        let all = -MAX_INDEX..MAX_INDEX;
        let [length, stride] = [interval, step].map(|it| i64::try_from(it.fixed()?).ok());
        let first = origin.checked_add((closed == Closed::Right).into());
        let even =
            first.zip(stride).zip(length).map(|((first, step), length)| (first, step, length));
        let mut grid = Self {
            calendar,
            origin,
            interval,
            step,
            even,
            closed,
            order,
            range,
            shown: 0..0,
            read: all,
        };
        grid.shown = grid.last_begun(range.first)..grid.last_begun(range.last) + 1;
        if grid.shown.start < -MAX_INDEX || grid.shown.end == MAX_INDEX {
            fail!(LimitExceeded, "GROUP BY has too many windows; narrow its range");
        }
        grid.read = grid.shown.clone();
        Ok(grid)
    }

    /// One window that has all time.
    pub fn whole(calendar: Calendar) -> Self {
        let span = Span(0, 0, 1 << 64);
        Self {
            calendar,
            origin: Timestamp::MIN,
            interval: span,
            step: span,
            even: None,
            closed: Closed::Left,
            order: Order::Ascending,
            range: TimeRange::ALL,
            shown: 0..1,
            read: 0..1,
        }
    }

    /// Also reads the windows outside the range that reach into `times`.
    pub fn reach(&mut self, times: TimeRange) {
        let read = std::mem::replace(&mut self.read, -MAX_INDEX..MAX_INDEX);
        let first = self.last_begun(times.first).saturating_sub(self.depth());
        self.read =
            first.max(-MAX_INDEX).min(read.start)..read.end.max(self.last_begun(times.last) + 1);
    }

    /// No more windows than this begin within one.
    fn depth(&self) -> i64 {
        let first = self.shown.start;
        (self.last_begun(self.bound(first, self.interval)) - first).saturating_add(1)
    }

    pub fn order(&self) -> Order {
        self.order
    }

    /// Whether a point can be in two windows.
    pub fn overlaps(&self) -> bool {
        match self.interval.fixed().zip(self.step.fixed()) {
            Some((interval, step)) => interval > step,
            None => self.interval != self.step,
        }
    }

    fn positions_of(&self, indices: &Range<i64>) -> Range<i64> {
        match self.order {
            Order::Ascending => indices.clone(),
            Order::Descending => -indices.end..-indices.start,
        }
    }

    pub fn shown(&self) -> Range<i64> {
        self.positions_of(&self.shown)
    }

    pub fn read(&self) -> Range<i64> {
        self.positions_of(&self.read)
    }

    /// All times that are in a window which is read, and any gaps between those.
    pub fn hull(&self) -> TimeRange {
        TimeRange::new(self.window(self.read.start).first, self.window(self.read.end - 1).last)
    }

    /// Whether a window is earlier than those that are shown, one of them, or later.
    pub fn side(&self, position: i64) -> Ordering {
        let index = self.order.key(position);
        index.cmp(&index.clamp(self.shown.start, self.shown.end - 1))
    }

    /// The labels of the first and the last window that are shown.
    pub fn labels(&self) -> TimeRange {
        let label = |index| self.label(self.order.key(index));
        TimeRange::new(label(self.shown.start), label(self.shown.end - 1))
    }

    /// The origin, plus `index` steps, plus `more`. It may lie beyond all times.
    #[inline]
    fn bound(&self, index: i64, more: Span) -> i128 {
        let ticks = self.step.2.saturating_mul(index.into()).saturating_add(more.2);
        let moved = |ticks: i128| ticks.saturating_add(self.origin.into());
        if self.step.fixed().is_some() && more.fixed().is_some() {
            return moved(ticks);
        }
        let [months, days] = [(self.step.0, more.0), (self.step.1, more.1)]
            .map(|(step, more)| step.saturating_mul(index).saturating_add(more));
        match self.calendar.shift(self.origin, months, days, 0) {
            Some(time) => ticks.saturating_add(time.into()),
            None if index < 0 => i128::MIN / 2,
            None => i128::MAX / 2,
        }
    }

    /// The first and last tick of a window, before the range cuts it.
    #[inline]
    fn ticks(&self, index: i64) -> (i128, i128) {
        let right = i128::from(self.closed == Closed::Right);
        let (start, end) = (self.bound(index, Span(0, 0, 0)), self.bound(index, self.interval));
        (start.saturating_add(right), end.saturating_add(right - 1))
    }

    #[inline]
    fn window(&self, index: i64) -> TimeRange {
        let even = self.even.and_then(|(first, step, length)| {
            let first = index.checked_mul(step)?.checked_add(first)?;
            Some(TimeRange::new(first, first.checked_add(length - 1)?))
        });
        let least = if index < self.shown.start { Timestamp::MIN } else { self.range.first };
        let most = if index < self.shown.end { self.range.last } else { Timestamp::MAX };
        even.unwrap_or_else(|| self.clamped(index)).intersect(TimeRange::new(least, most))
    }

    fn clamped(&self, index: i64) -> TimeRange {
        let (first, last) = self.ticks(index);
        let clamp = |ticks: i128| ticks.clamp(Timestamp::MIN.into(), Timestamp::MAX.into()) as i64;
        TimeRange::new(clamp(first), clamp(last))
    }

    #[inline]
    pub fn times(&self, position: i64) -> TimeRange {
        self.window(self.order.key(position))
    }

    pub fn label(&self, position: i64) -> Timestamp {
        let times = self.times(position);
        if self.closed == Closed::Left { times.first } else { times.last }
    }

    /// The index of the last window that begins by `time`, or one less than the first that is read.
    fn last_begun(&self, time: impl Into<i128>) -> i64 {
        let time = time.into();
        match self.step.fixed() {
            Some(step) => {
                let index = (time - self.ticks(0).0).div_euclid(step);
                index.clamp((self.read.start - 1).into(), (self.read.end - 1).into()) as i64
            }
            None => first_where(self.read.clone(), |index| self.ticks(index).0 > time) - 1,
        }
    }

    /// The first position from `from` on whose window a read does not leave before `key`.
    #[inline]
    pub fn seek(&self, from: i64, key: i64) -> Option<i64> {
        let end = self.read().end;
        let reaches = |position| self.order.keys(self.times(position)).1 >= key;
        if from < end && reaches(from) {
            return Some(from);
        }
        let mut ahead = 1;
        while ahead < end - from && !reaches(from + ahead - 1) {
            ahead *= 2;
        }
        let found = first_where(from + ahead / 2..end.min(from + ahead), reaches);
        (found < end).then_some(found)
    }
}

/// The first number for which `holds`, which stays true once it is; or the end of the range.
pub fn first_where(mut range: Range<i64>, holds: impl Fn(i64) -> bool) -> i64 {
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end - 1);
        if holds(middle) { range.end = middle } else { range.start = middle + 1 }
    }
    range.start
}

impl fmt::Display for Grid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "windows={}", self.shown.end - self.shown.start)
    }
}
