//! `FILL`: the value that a gap gets from its neighbours.

use std::collections::VecDeque;

use dendro_dialect::Duration;
use dendro_storage::{Order, TimeRange, Timestamp, Value};

use crate::calendar::Calendar;

type Point = (Timestamp, Value);

#[derive(Clone, Debug, PartialEq)]
pub enum Fill {
    /// With `until_last`, only where a later value follows.
    Previous {
        before: Option<Duration>,
        until_last: bool,
    },
    /// How far to look before, and how far after.
    Linear(Option<(Duration, Duration)>),
    Constant(Value),
}

impl Fill {
    /// How far before and after a gap the statement lets it look, where it says.
    pub fn limits(&self) -> (Option<Duration>, Option<Duration>) {
        match *self {
            Self::Previous { before, .. } => (before, None),
            Self::Linear(limits) => limits.unzip(),
            Self::Constant(_) => (None, None),
        }
    }

    /// The times from which a gap at `time` can be filled.
    pub fn reach(&self, time: Timestamp, calendar: Calendar) -> TimeRange {
        let (before, after) = self.limits();
        TimeRange::new(
            before.map_or(Timestamp::MIN, |it| calendar.saturating_add(time, it, -1)),
            after.map_or(Timestamp::MAX, |it| calendar.saturating_add(time, it, 1)),
        )
    }

    /// Whether it needs the value after a gap.
    pub(super) fn looks_ahead(&self) -> bool {
        matches!(self, Self::Linear(_) | Self::Previous { until_last: true, .. })
    }

    pub(super) fn value(
        &self,
        time: Timestamp,
        before: Option<&Point>,
        after: Option<&Point>,
        calendar: Calendar,
    ) -> Option<Value> {
        let reach = self.reach(time, calendar);
        let [before, after] = [before, after].map(|it| it.filter(|it| reach.contains(it.0)));
        match self {
            Self::Constant(value) => Some(value.clone()),
            Self::Previous { until_last: true, .. } if after.is_none() => None,
            Self::Previous { .. } => Some(before?.1.clone()),
            Self::Linear(_) => interpolate(time, before?, after?),
        }
    }
}

/// Integers add the truncated difference to the earlier value, as in IoTDB.
fn interpolate(time: Timestamp, (start, a): &Point, (end, b): &Point) -> Option<Value> {
    let (passed, total) = (time.abs_diff(*start), end.abs_diff(*start).max(1));
    let share = |difference: f64| difference / total as f64 * passed as f64;
    let integer = |a: i64, b: i64| {
        let part = u128::from(a.abs_diff(b)) * u128::from(passed) / u128::from(total);
        let part = u64::try_from(part).ok()?;
        if a < b { a.checked_add_unsigned(part) } else { a.checked_sub_unsigned(part) }
    };
    Some(match (a, b) {
        (&Value::Int32(a), &Value::Int32(b)) => Value::Int32(integer(a.into(), b.into())? as i32),
        (&Value::Int64(a), &Value::Int64(b)) => Value::Int64(integer(a, b)?),
        (&Value::Float(a), &Value::Float(b)) => Value::Float(a + share((b - a).into()) as f32),
        (&Value::Double(a), &Value::Double(b)) => Value::Double(a + share(b - a)),
        _ => return None,
    })
}

/// A row's place in a result: its source, and a key that ascends within the source.
pub(super) type Place = (u32, i64);

/// The values of one column that gaps may still be filled from, in the order of the rows.
pub(super) struct Track {
    pub fill: Fill,
    order: Order,
    points: VecDeque<(Place, Point)>,
}

impl Track {
    pub fn new(fill: Fill, order: Order) -> Self {
        Self { fill, order, points: VecDeque::new() }
    }

    pub fn push(&mut self, place: Place, point: Point) {
        if !matches!(self.fill, Fill::Constant(_)) {
            self.points.push_back((place, point));
        }
    }

    /// Whether rows that have not been seen, which start at time `unseen`, can matter to the gaps up
    /// to the row at `place` and `time`.
    pub fn waits(
        &self,
        place: Place,
        time: Timestamp,
        unseen: Timestamp,
        calendar: Calendar,
    ) -> bool {
        let needs_later_rows = match self.order {
            Order::Ascending => self.fill.looks_ahead(),
            Order::Descending => !matches!(self.fill, Fill::Constant(_)),
        };
        needs_later_rows
            && self.points.back().is_none_or(|(last, _)| *last < place)
            && self.fill.reach(time, calendar).contains(unseen)
    }

    /// The value for a gap. Gaps must come in the order of the rows.
    pub fn value(&mut self, place: Place, time: Timestamp, calendar: Calendar) -> Option<Value> {
        self.pass(place);
        let mut near = self.points.iter().take(2).filter(|(it, _)| it.0 == place.0).peekable();
        let passed = near.next_if(|(it, _)| *it < place).map(|(_, point)| point);
        let coming = near.next().map(|(_, point)| point);
        match self.order {
            Order::Ascending => self.fill.value(time, passed, coming, calendar),
            Order::Descending => self.fill.value(time, coming, passed, calendar),
        }
    }

    /// Forgets all but the last of the values before `place`.
    pub fn pass(&mut self, place: Place) {
        while self.points.get(1).is_some_and(|(next, _)| *next < place) {
            self.points.pop_front();
        }
    }

    pub fn bytes(&self) -> usize {
        self.points.len() * size_of::<(Place, Point)>()
    }
}
