//! Sums that do not depend on how the points are split into pages.
//!
//! Plain float addition gives another result for another grouping, so a flush would change the last
//! digits of `sum` and `avg`. A [`Sum`] carries the rounding error in a second float. That is 106
//! bits, which holds integers exactly, and floats unless their sizes differ by more than about 2^53.

use crate::{Number, Value, simd};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sum {
    pub high: f64,
    /// What rounding has dropped from `high`.
    pub low: f64,
}

impl Sum {
    /// Zero for a value that is no number.
    pub fn of(value: &Value) -> Self {
        match *value {
            Value::Int64(integer) => Self::of_integers(&[integer]),
            _ => value.as_f64().unwrap_or_default().into(),
        }
    }

    pub fn of_floats<T: Number>(values: &[T]) -> Self {
        // Independent lanes, which the compiler turns into vector instructions.
        const LANES: usize = 8;
        let (blocks, rest) = values.as_chunks::<LANES>();
        let mut total = Self::default();
        if !blocks.is_empty() {
            let (high, low) = simd::widest(
                #[inline(always)]
                |_| {
                    let (mut high, mut low) = ([0.0; LANES], [0.0; LANES]);
                    for block in blocks {
                        for lane in 0..LANES {
                            let (sum, error) = two_sum(high[lane], block[lane].to_f64());
                            high[lane] = sum;
                            low[lane] += error;
                        }
                    }
                    (high, low)
                },
            );
            high.into_iter().zip(low).for_each(|(high, low)| total.merge(Self { high, low }));
        }
        rest.iter().for_each(|value| total.merge(value.to_f64().into()));
        total
    }

    pub fn of_integers<T: Copy + Into<i128>>(values: &[T]) -> Self {
        let exact: i128 = values.iter().map(|&value| value.into()).sum();
        let high = exact as f64;
        Self { high, low: (exact - high as i128) as f64 }
    }

    #[inline]
    pub fn merge(&mut self, other: Self) {
        let (high, error) = two_sum(self.high, other.high);
        *self = Self { high, low: self.low + other.low + error };
    }

    pub fn value(self) -> f64 {
        // Beside an infinity the error term is NaN.
        if self.high.is_finite() { self.high + self.low } else { self.high }
    }
}

impl From<f64> for Sum {
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

/// The rounded sum, and exactly what the rounding lost.
#[inline(always)]
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn any_split_gives_the_same_bits() {
        let mut rng = StdRng::seed_from_u64(2);
        for _ in 0..50 {
            let values: Vec<f64> =
                (0..300).map(|_| f64::from(rng.random_range(-99_999..99_999)) / 100.0).collect();
            let mut split = Sum::default();
            values
                .chunks(rng.random_range(1..40))
                .for_each(|part| split.merge(Sum::of_floats(part)));
            assert_eq!(split.value().to_bits(), Sum::of_floats(&values).value().to_bits());
        }
    }

    #[test]
    fn small_terms_survive_large_ones() {
        assert_eq!(Sum::of_floats(&[1e16, 1.0, -1e16]).value(), 1.0);
        let mut sum = Sum::of_integers(&[i64::MAX, 2]);
        sum.merge(Sum::of_integers(&[-i64::MAX]));
        assert_eq!(sum.value(), 2.0);
        assert_eq!(Sum::of_floats(&[1.0, f64::INFINITY]).value(), f64::INFINITY);
    }
}
