//! Statistics of a run of points, from which every aggregate can be answered.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use std::ops::Range;

use crate::{DataType, Number, Points, Sum, TimeRange, Value, match_type, simd};

/// Which of the statistics that take a pass over the values a caller will look at.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Wanted {
    pub sum: bool,
    pub bounds: bool,
}

impl Wanted {
    pub const ALL: Self = Self { sum: true, bounds: true };
}

/// Summarises at least one point.
#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    pub count: u64,
    pub times: TimeRange,
    pub first: Value,
    pub last: Value,
    /// The least and the greatest value. Text has none, nor has a summary that did not want them.
    pub bounds: Option<(Value, Value)>,
    /// Zero for booleans and text, and in a summary that did not want it.
    pub sum: Sum,
}

impl Summary {
    /// Summarises the points at `indices`, which must not be empty.
    pub fn of(points: &Points, indices: Range<usize>, wanted: Wanted) -> Self {
        let (values, data_type) = (points.values().as_ref(), points.data_type());
        let (first, last) = (indices.start, indices.end - 1);
        let (count, times) = (indices.len() as u64, points.times());
        let times = TimeRange::new(times[first], times[last]);
        let at = |index| Value::at(values, data_type, index);
        let (first, last, bounds) = match_type!(data_type,
            T => {
                let values = T::slice(values);
                let bounds = wanted.bounds.then(|| number_bounds(&values[indices.clone()]));
                (values[first].into(), values[last].into(), bounds)
            },
            Boolean => {
                let set = values.as_boolean().values().slice(first, indices.len()).count_set_bits();
                let bounds = (Value::Boolean(set == indices.len()), Value::Boolean(set > 0));
                (at(first), at(last), wanted.bounds.then_some(bounds))
            },
            Text => (at(first), at(last), None),
        );
        let sum =
            if wanted.sum { Self::sum_of(values, data_type, indices) } else { Sum::default() };
        Self { count, times, first, last, bounds, sum }
    }

    /// The sum of some values of an array of `data_type`.
    pub fn sum_of(values: &dyn Array, data_type: DataType, indices: Range<usize>) -> Sum {
        match data_type {
            DataType::Int32 => Sum::of_integers(&i32::slice(values)[indices]),
            DataType::Int64 => Sum::of_integers(&i64::slice(values)[indices]),
            DataType::Float => Sum::of_floats(&f32::slice(values)[indices]),
            DataType::Double => Sum::of_floats(&f64::slice(values)[indices]),
            DataType::Boolean | DataType::Text => Sum::default(),
        }
    }

    /// Adds other points of the same series.
    pub fn merge(&mut self, other: &Self) {
        self.count += other.count;
        if other.times.first < self.times.first {
            self.first = other.first.clone();
        }
        if other.times.last > self.times.last {
            self.last = other.last.clone();
        }
        self.times = self.times.hull(other.times);
        self.sum.merge(other.sum);
        if let (Some((min, max)), Some((other_min, other_max))) = (&mut self.bounds, &other.bounds)
        {
            if other_min.total_cmp(min).is_lt() {
                *min = other_min.clone();
            }
            if other_max.total_cmp(max).is_gt() {
                *max = other_max.clone();
            }
        }
    }
}

/// Bounds in the order of [`Value::total_cmp`].
fn number_bounds<T: Number>(values: &[T]) -> (Value, Value) {
    // The hardware's comparisons, in lanes that vectorise. They skip NaN and confuse -0 with 0.
    const LANES: usize = 8;
    let lesser = |kept: T, value: T| if value < kept { value } else { kept };
    let greater = |kept: T, value: T| if value > kept { value } else { kept };
    let (blocks, rest) = values.as_chunks::<LANES>();
    let is_nan = |value: &T| value.partial_cmp(value).is_none();
    let (mins, maxes, has_nan) = simd::widest(
        #[inline(always)]
        |_| {
            let (mut mins, mut maxes) = ([T::HIGHEST; LANES], [T::LOWEST; LANES]);
            for block in blocks {
                for lane in 0..LANES {
                    mins[lane] = lesser(mins[lane], block[lane]);
                    maxes[lane] = greater(maxes[lane], block[lane]);
                }
            }
            let mut nans = 0u64;
            for value in values {
                nans += u64::from(is_nan(value));
            }
            (mins, maxes, nans > 0)
        },
    );
    let mut min = mins.iter().chain(rest).copied().fold(T::HIGHEST, lesser);
    let mut max = maxes.iter().chain(rest).copied().fold(T::LOWEST, greater);

    let zero = T::default();
    let zero_with_sign = |negative| {
        values.iter().copied().find(|&it| it == zero && it.to_f64().is_sign_negative() == negative)
    };
    if min == zero {
        min = zero_with_sign(true).unwrap_or(min);
    }
    if max == zero {
        max = zero_with_sign(false).unwrap_or(max);
    }
    if has_nan {
        let nan = *values.iter().find(|value| is_nan(value)).expect("one was just seen");
        (min, max) = (if min > max { nan } else { min }, nan);
    }
    (min.into(), max.into())
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn bounds_follow_the_total_order() {
        let pool = [f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 0.0, -0.0, 1.5, -1.5];
        let mut rng = StdRng::seed_from_u64(3);
        for _ in 0..2_000 {
            let few: Vec<f64> = pool.choose_multiple(&mut rng, 2).copied().collect();
            let values: Vec<f64> =
                (0..rng.random_range(1..20)).map(|_| *few.choose(&mut rng).unwrap()).collect();
            let mut sorted: Vec<Value> = values.iter().map(|&it| it.into()).collect();
            sorted.sort_by(Value::total_cmp);
            let (min, max) = number_bounds(&values);
            assert!(min.total_cmp(&sorted[0]).is_eq(), "{values:?}");
            assert!(max.total_cmp(sorted.last().unwrap()).is_eq(), "{values:?}");
        }
    }
}
