//! Points in time, ranges and sets of them, and the clock.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::binary::{Decoded, Input, Malformed, Put};

/// Ticks since 1970 in the directory's [`Precision`](crate::Precision). A plain integer, so that a
/// run of them is an Arrow buffer.
pub type Timestamp = i64;

/// The direction of a read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    #[default]
    Ascending,
    Descending,
}

impl Order {
    /// Maps times so that a read in this direction meets smaller keys first. It is its own inverse.
    pub fn key(self, time: Timestamp) -> i64 {
        match self {
            Self::Ascending => time,
            Self::Descending => !time,
        }
    }

    /// The keys at which a read enters and leaves the range.
    pub fn keys(self, range: TimeRange) -> (i64, i64) {
        match self {
            Self::Ascending => (range.first, range.last),
            Self::Descending => (!range.last, !range.first),
        }
    }
}

/// The times from `first` to `last`, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeRange {
    pub first: Timestamp,
    pub last: Timestamp,
}

impl TimeRange {
    pub const ALL: Self = Self::new(Timestamp::MIN, Timestamp::MAX);
    /// The identity of [`hull`](Self::hull).
    pub const EMPTY: Self = Self::new(Timestamp::MAX, Timestamp::MIN);

    pub const fn new(first: Timestamp, last: Timestamp) -> Self {
        Self { first, last }
    }

    pub const fn at(time: Timestamp) -> Self {
        Self::new(time, time)
    }

    pub fn is_empty(self) -> bool {
        self.first > self.last
    }

    pub fn contains(self, time: Timestamp) -> bool {
        self.first <= time && time <= self.last
    }

    pub fn covers(self, other: Self) -> bool {
        self.first <= other.first && other.last <= self.last
    }

    pub fn overlaps(self, other: Self) -> bool {
        !self.intersect(other).is_empty()
    }

    pub fn intersect(self, other: Self) -> Self {
        Self::new(self.first.max(other.first), self.last.min(other.last))
    }

    /// The smallest range that covers both.
    pub fn hull(self, other: Self) -> Self {
        Self::new(self.first.min(other.first), self.last.max(other.last))
    }

    /// The first time, then the distance to the last.
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.put_signed(self.first);
        out.put_varint(self.last.abs_diff(self.first));
    }

    pub(crate) fn decode(input: &mut Input) -> Decoded<Self> {
        let first = input.signed()?;
        let last = first.checked_add_unsigned(input.varint()?);
        Ok(Self::new(first, last.ok_or(Malformed("a time is out of range"))?))
    }

    /// Where this range lies in ascending times.
    pub fn locate(self, times: &[Timestamp]) -> Range<usize> {
        let start = times.partition_point(|&time| time < self.first);
        start..start + times[start..].partition_point(|&time| time <= self.last)
    }
}

/// A set of times: sorted ranges that neither overlap nor touch. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TimeSet(Arc<[TimeRange]>);

impl TimeSet {
    pub fn all() -> Self {
        TimeRange::ALL.into()
    }

    pub fn ranges(&self) -> &[TimeRange] {
        &self.0
    }

    pub fn hull(&self) -> TimeRange {
        match (self.0.first(), self.0.last()) {
            (Some(first), Some(last)) => first.hull(*last),
            _ => TimeRange::EMPTY,
        }
    }

    /// The ranges that overlap `range`.
    pub fn near(&self, range: TimeRange) -> &[TimeRange] {
        let rest = &self.0[self.0.partition_point(|it| it.last < range.first)..];
        &rest[..rest.partition_point(|it| it.first <= range.last)]
    }

    pub fn overlaps(&self, range: TimeRange) -> bool {
        !self.near(range).is_empty()
    }

    pub fn covers(&self, range: TimeRange) -> bool {
        self.near(range).first().is_some_and(|it| it.covers(range))
    }

    pub fn intersect(&self, other: &Self) -> Self {
        let parts =
            |&range: &TimeRange| other.near(range).iter().map(move |it| it.intersect(range));
        self.0.iter().flat_map(parts).collect()
    }

    pub fn complement(&self) -> Self {
        let mut gaps = Vec::with_capacity(self.0.len() + 1);
        let mut next = Some(Timestamp::MIN);
        for range in self.0.iter() {
            gaps.extend(next.zip(range.first.checked_sub(1)).map(|(a, b)| TimeRange::new(a, b)));
            next = range.last.checked_add(1);
        }
        gaps.extend(next.map(|first| TimeRange::new(first, Timestamp::MAX)));
        gaps.into_iter().collect()
    }
}

impl From<TimeRange> for TimeSet {
    fn from(range: TimeRange) -> Self {
        if range.is_empty() { Self(Arc::default()) } else { Self(Arc::new([range])) }
    }
}

/// The union of the ranges.
impl FromIterator<TimeRange> for TimeSet {
    fn from_iter<I: IntoIterator<Item = TimeRange>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|it| !it.is_empty()).collect();
        ranges.sort_unstable_by_key(|it| it.first);
        ranges.dedup_by(|next, kept| {
            let joins = next.first <= kept.last.saturating_add(1);
            if joins {
                *kept = kept.hull(*next);
            }
            joins
        });
        Self(ranges.into())
    }
}

impl fmt::Display for TimeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.hull() {
            TimeRange::EMPTY => return f.write_str("none"),
            TimeRange::ALL => f.write_str("all")?,
            TimeRange { first: Timestamp::MIN, last } => write!(f, "..={last}")?,
            TimeRange { first, last: Timestamp::MAX } => write!(f, "{first}..")?,
            TimeRange { first, last } => write!(f, "{first}..={last}")?,
        }
        if self.0.len() > 1 {
            write!(f, " in {} ranges", self.0.len())?;
        }
        Ok(())
    }
}

/// Cuts time into equal partitions. Number 0 starts in 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Partitioning {
    /// In ticks, above zero.
    pub(crate) width: i64,
}

impl Partitioning {
    pub fn of(self, time: Timestamp) -> i64 {
        time.div_euclid(self.width)
    }

    /// The times of a partition; none if it lies beyond all times.
    pub fn times(self, partition: i64) -> TimeRange {
        if !(self.of(Timestamp::MIN)..=self.of(Timestamp::MAX)).contains(&partition) {
            return TimeRange::EMPTY;
        }
        let first = i128::from(partition) * i128::from(self.width);
        let clamp =
            |time: i128| time.clamp(Timestamp::MIN.into(), Timestamp::MAX.into()) as Timestamp;
        TimeRange::new(clamp(first), clamp(first + i128::from(self.width) - 1))
    }
}

/// The source of "now", injected so that tests can move it.
pub trait Clock: Send + Sync + fmt::Debug {
    fn now_nanos(&self) -> i64;
}

#[derive(Debug)]
pub struct SystemClock;

impl Clock for SystemClock {
    fn now_nanos(&self) -> i64 {
        let elapsed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        i64::try_from(elapsed.as_nanos()).unwrap_or(i64::MAX)
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn set_operations_agree_with_membership() {
        let times = [i64::MIN, i64::MIN + 1, -2, -1, 0, 1, 2, 3, i64::MAX - 1, i64::MAX];
        let mut rng = StdRng::seed_from_u64(1);
        for _ in 0..500 {
            let mut ranges = || -> Vec<_> {
                let mut time = || *times.choose(&mut rng).unwrap();
                (0..3).map(|_| TimeRange::new(time(), time())).collect()
            };
            let (a, b) = (ranges(), ranges());
            let (set_a, set_b): (TimeSet, TimeSet) =
                (a.iter().copied().collect(), b.iter().copied().collect());
            for time in times {
                let [in_a, in_b] = [&a, &b].map(|it| it.iter().any(|range| range.contains(time)));
                let at = TimeRange::at(time);
                assert_eq!(set_a.covers(at), in_a);
                assert_eq!(set_a.complement().covers(at), !in_a);
                assert_eq!(set_a.intersect(&set_b).overlaps(at), in_a && in_b);
            }
        }
    }
}
