//! Aggregates that need a series' points, in the order of time.
//!
//! A [`Tally`] takes the points of one series, so its result does not depend on how they were cut into
//! batches. Tallies of several series then merge: no run, area or increase reaches from one to another.

mod curve;
mod distribution;
mod udaf;

use std::cmp::Ordering;
use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, AsArray};
use dendro_storage::{DataType, Number, Points, Summary, Timestamp, Value, Wanted, match_type};

use self::curve::Curve;
pub use self::curve::Join;
pub use self::distribution::Spread;
use self::distribution::{Frequencies, Moments, percentile};
pub use self::udaf::standard_aggregate;
use crate::Aggregate;
use crate::pointwise::type_of;
use crate::rank::{best, held_bytes};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statistic {
    Basic(Aggregate),
    /// The points that are true or, with a rule, the runs of them whose length it keeps.
    CountIf(Option<Keep>),
    Mode,
    TimeDuration,
    Spread(Spread),
    /// The value beside the point that compares in this way with the others.
    By(Ordering),
    /// From 0 to 1.
    Percentile(f64),
    TimeWeightedAvg(Join),
    /// In units of so many ticks.
    Integral(Join, f64),
    Increase,
    /// Per so many ticks.
    Rate(f64),
}

/// Which lengths of a run count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Keep {
    pub length: i64,
    /// Whether a run counts that is shorter, as long, or longer.
    pub when: [bool; 3],
}

impl Keep {
    pub fn keeps(self, run: i64) -> bool {
        run > 0 && self.when[(run.cmp(&self.length) as i8 + 1) as usize]
    }
}

/// Points, and for [`Statistic::By`] what is beside each, which may be NULL.
#[derive(Clone, Debug)]
pub struct Samples {
    pub points: Points,
    pub beside: Option<ArrayRef>,
}

/// A statistic of at least one point.
#[derive(Debug)]
pub struct Tally(State);

#[derive(Debug)]
enum State {
    Summary(Summary),
    /// What has been counted, and the length of the run that has not ended.
    Runs(i64, i64),
    Frequencies(Frequencies),
    Moments(Moments),
    /// The best point, and the value beside it.
    Best((Timestamp, Value), Option<Value>),
    Values(Vec<f64>),
    Curve(Curve),
}

impl Statistic {
    pub fn name(self) -> &'static str {
        match self {
            Self::Basic(aggregate) => aggregate.name(),
            Self::CountIf(_) => "count_if",
            Self::Mode => "mode",
            Self::TimeDuration => "time_duration",
            Self::Spread(Spread::SampleDeviation) => "stddev",
            Self::Spread(Spread::Deviation) => "stddev_pop",
            Self::Spread(Spread::SampleVariance) => "variance",
            Self::Spread(Spread::Variance) => "var_pop",
            Self::By(Ordering::Greater) => "max_by",
            Self::By(_) => "min_by",
            Self::Percentile(_) => "percentile",
            Self::TimeWeightedAvg(_) => "time_weighted_avg",
            Self::Integral(..) => "integral",
            Self::Increase => "increase",
            Self::Rate(_) => "rate",
        }
    }

    /// The type of the result over points of `data_type`, if it takes those. That of
    /// [`By`](Self::By) is the type of what is beside them.
    pub fn result(self, data_type: DataType) -> Option<DataType> {
        match self {
            Self::Basic(basic) => basic.accepts(data_type).then(|| basic.result(data_type)),
            Self::CountIf(_) => (data_type == DataType::Boolean).then_some(DataType::Int64),
            Self::Mode | Self::By(_) => Some(data_type),
            Self::TimeDuration => Some(DataType::Int64),
            _ => data_type.is_numeric().then_some(DataType::Double),
        }
    }

    /// Whether it gives 0, and not NULL, over no points.
    pub fn counts(self) -> bool {
        matches!(self, Self::Basic(Aggregate::Count) | Self::CountIf(_))
    }

    /// Adds a run of samples, which is not empty, to the tally of the earlier ones of its series.
    pub fn add(self, tally: &mut Option<Tally>, samples: &Samples, run: Range<usize>) {
        let points = &samples.points;
        let state = match (self, &mut *tally) {
            (Self::Basic(basic), _) => State::Summary(Summary::of(points, run, basic.wanted())),
            (Self::TimeDuration, _) => State::Summary(Summary::of(points, run, Wanted::default())),
            (Self::By(wanted), _) => {
                let index = best(points, run, wanted);
                let beside = samples.beside.as_ref().filter(|values| values.is_valid(index));
                let beside = beside.map(|it| Value::at(it, type_of(it), index));
                State::Best(points.get(index), beside)
            }
            (_, tally) => {
                let tally = tally.get_or_insert_with(|| Tally(self.empty()));
                return self.extend(&mut tally.0, points, run);
            }
        };
        self.merge(tally, Tally(state));
    }

    fn empty(self) -> State {
        match self {
            Self::CountIf(_) => State::Runs(0, 0),
            Self::Mode => State::Frequencies(Frequencies::default()),
            Self::Spread(_) => State::Moments(Moments::default()),
            Self::Percentile(_) => State::Values(Vec::new()),
            _ => State::Curve(Curve::default()),
        }
    }

    fn extend(self, state: &mut State, points: &Points, run: Range<usize>) {
        match (self, state) {
            (Self::CountIf(keep), State::Runs(counted, length)) => {
                let truths = points.values().as_boolean().values().slice(run.start, run.len());
                let Some(keep) = keep else { return *counted += truths.count_set_bits() as i64 };
                for truth in &truths {
                    *counted += i64::from(!truth && keep.keeps(*length));
                    *length = if truth { *length + 1 } else { 0 };
                }
            }
            (_, State::Frequencies(frequencies)) => {
                run.for_each(|it| frequencies.add(points.get(it)))
            }
            (_, State::Moments(moments)) => each_number(points, run, |_, it| moments.add(it)),
            (_, State::Values(values)) => each_number(points, run, |_, it| values.push(it)),
            (Self::TimeWeightedAvg(join) | Self::Integral(join, _), State::Curve(curve)) => {
                each_number(points, run, |time, value| curve.add_area(join, time, value))
            }
            (_, State::Curve(curve)) => curve.add_increase(points, run),
            _ => unreachable!("the state was made for the statistic"),
        }
    }

    /// Adds the tally of another series. On a tie the earlier time wins, and then the earlier series.
    pub fn merge(self, tally: &mut Option<Tally>, other: Tally) {
        let Some(Tally(state)) = tally else { return *tally = Some(other) };
        match (state, other.0) {
            (State::Summary(summary), State::Summary(other)) => summary.merge(&other),
            (State::Runs(counted, _), State::Runs(other, length)) => {
                *counted += self.runs(other, length)
            }
            (State::Frequencies(frequencies), State::Frequencies(other)) => {
                frequencies.merge(other)
            }
            (State::Moments(moments), State::Moments(other)) => moments.merge(other),
            (State::Best(point, beside), State::Best(other, other_beside)) => {
                let order = other.1.total_cmp(&point.1);
                if self == Self::By(order) || (order.is_eq() && other.0 < point.0) {
                    (*point, *beside) = (other, other_beside);
                }
            }
            (State::Values(values), State::Values(other)) => values.extend(other),
            (State::Curve(curve), State::Curve(other)) => curve.merge(other),
            _ => unreachable!("both states were made for the statistic"),
        }
    }

    fn runs(self, counted: i64, unended: i64) -> i64 {
        counted + i64::from(matches!(self, Self::CountIf(Some(keep)) if keep.keeps(unended)))
    }

    pub fn finish(self, tally: Tally) -> Option<Value> {
        match (self, tally.0) {
            (Self::Basic(basic), State::Summary(summary)) => basic.of_summary(&summary),
            (_, State::Summary(summary)) => {
                summary.times.last.checked_sub(summary.times.first).map(Value::Int64)
            }
            (_, State::Runs(counted, length)) => Some(self.runs(counted, length).into()),
            (_, State::Frequencies(frequencies)) => frequencies.mode(),
            (Self::Spread(spread), State::Moments(moments)) => {
                moments.spread(spread).map(Value::Double)
            }
            (_, State::Best(_, beside)) => beside,
            (Self::Percentile(rank), State::Values(values)) => {
                Some(percentile(values, rank).into())
            }
            (Self::TimeWeightedAvg(_), State::Curve(curve)) => Some(curve.mean().into()),
            (Self::Integral(_, unit), State::Curve(curve)) => Some((curve.total() / unit).into()),
            (Self::Rate(unit), State::Curve(curve)) => curve.rate(unit).map(Value::Double),
            (_, State::Curve(curve)) => Some(curve.total().into()),
            _ => unreachable!("the state was made for the statistic"),
        }
    }
}

impl Tally {
    /// The memory that it holds beyond its own size.
    pub fn bytes(&self) -> usize {
        match &self.0 {
            State::Frequencies(frequencies) => frequencies.bytes(),
            State::Values(values) => values.capacity() * size_of::<f64>(),
            State::Best(point, beside) => {
                held_bytes(&point.1) + beside.as_ref().map_or(0, held_bytes)
            }
            _ => 0,
        }
    }
}

fn each_number(points: &Points, run: Range<usize>, mut take: impl FnMut(Timestamp, f64)) {
    let times = &points.times()[run.clone()];
    match_type!(points.data_type(),
        T => {
            let values = &T::slice(points.values())[run];
            times.iter().zip(values).for_each(|(&time, value)| take(time, value.to_f64()))
        },
        Boolean => unreachable!("the statistic takes numbers"),
        Text => unreachable!("the statistic takes numbers"),
    )
}
