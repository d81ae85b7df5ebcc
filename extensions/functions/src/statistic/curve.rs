//! What lies between consecutive points: the area under a curve, or the growth of a counter.

use std::ops::Range;

use dendro_storage::{DataType, Number, Points, Sum, Timestamp};

use super::each_number;

/// How a curve goes from one point to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Join {
    Linear,
    /// It keeps the earlier value.
    Previous,
}

impl Join {
    /// `locf` is the name that other databases have for `previous`.
    pub fn from_name(name: &str) -> Option<Self> {
        match &*name.to_ascii_lowercase() {
            "linear" => Some(Self::Linear),
            "previous" | "locf" => Some(Self::Previous),
            _ => None,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Curve {
    /// The area or the increase.
    total: Sum,
    /// From the first point to the last.
    ticks: u64,
    last: Option<(Timestamp, f64)>,
    /// The last value of an INT64 counter, which a double may round.
    last_integer: i64,
    /// The sum and the number of the values, while they are all at one time.
    level: (f64, u64),
    others: Others,
}

/// The curves of the other series that have been merged in.
#[derive(Debug, Default)]
struct Others {
    total: Sum,
    ticks: f64,
    /// The sum of the totals per tick, of those that have a length.
    slope: Option<f64>,
}

impl Curve {
    /// Moves on to a point. Returns the value before it and the ticks since.
    fn advance(&mut self, time: Timestamp, value: f64) -> Option<(f64, f64)> {
        let passed = self.last.replace((time, value)).map(|(last, it)| (it, time.abs_diff(last)));
        self.ticks += passed.map_or(0, |(_, ticks)| ticks);
        if self.ticks == 0 {
            self.level = (self.level.0 + value, self.level.1 + 1);
        }
        passed.map(|(earlier, ticks)| (earlier, ticks as f64))
    }

    pub fn add_area(&mut self, join: Join, time: Timestamp, value: f64) {
        if let Some((earlier, ticks)) = self.advance(time, value) {
            let height = if join == Join::Linear { earlier.midpoint(value) } else { earlier };
            self.total.merge((height * ticks).into());
        }
    }

    /// A counter that drops has started again at zero, so all of its new value is growth.
    pub fn add_increase(&mut self, points: &Points, run: Range<usize>) {
        if points.data_type() != DataType::Int64 {
            return each_number(points, run, |time, value| {
                if let Some((earlier, _)) = self.advance(time, value) {
                    self.total.merge(if value < earlier { value } else { value - earlier }.into());
                }
            });
        }
        for (&time, &value) in
            points.times()[run.clone()].iter().zip(&i64::slice(points.values())[run])
        {
            let earlier = std::mem::replace(&mut self.last_integer, value);
            if self.advance(time, value as f64).is_some() {
                let grown =
                    if value < earlier { value as f64 } else { value.abs_diff(earlier) as f64 };
                self.total.merge(grown.into());
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.others.slope = sum_of(self.others.slope, other.rate(1.0));
        self.others.total.merge(other.total().into());
        self.others.ticks += other.length();
        self.level = (self.level.0 + other.level.0, self.level.1 + other.level.1);
    }

    fn length(&self) -> f64 {
        self.ticks as f64 + self.others.ticks
    }

    pub fn total(&self) -> f64 {
        self.total.value() + self.others.total.value()
    }

    /// A curve with no length has the height of its points.
    pub fn mean(&self) -> f64 {
        let (sum, count) = self.level;
        if self.length() > 0.0 { self.total() / self.length() } else { sum / count as f64 }
    }

    /// The sum of each series' total per `unit` ticks.
    pub fn rate(&self, unit: f64) -> Option<f64> {
        let own = (self.ticks > 0).then(|| self.total.value() * unit / self.ticks as f64);
        sum_of(own, self.others.slope.map(|slope| slope * unit))
    }
}

fn sum_of(a: Option<f64>, b: Option<f64>) -> Option<f64> {
    a.into_iter().chain(b).reduce(|a, b| a + b)
}
