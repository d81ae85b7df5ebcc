//! Decimal scaling: floats that were written with a few decimal places, as whole numbers.
//!
//! ```text
//! value = word / 10^places
//! ```
//!
//! The division is one IEEE 754 operation on doubles, so it gives the same bits everywhere. A page
//! is scaled only if that restores every value, which rules out NaN, the infinities and -0.0.

use super::number::Number;
use crate::simd;

/// The powers of ten that a double holds exactly.
const POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
];

/// Doubles near this one are the whole numbers, with consecutive bit patterns. Adding it converts
/// between doubles and words in a way that vectorises, which casts do not before AVX-512.
const WHOLE: f64 = (3u64 << 51) as f64;

/// Values are checked this many at a time, so that a wrong scale is given up early.
const BATCH: usize = 128;

/// The first scale to try is that of this many values.
const GUESS: usize = 4;

/// Up to here a quotient lies at least 2^-36 of its last place from a tie between two doubles, far
/// more than a corrected product can be off. So both round to the same double.
const MAX_FUSED_PLACES: u8 = 15;

#[derive(Clone, Copy)]
pub struct Scale {
    places: u8,
    power: f64,
    inverse: f64,
}

impl Scale {
    pub fn new(places: u8) -> Option<Self> {
        POWERS.get(usize::from(places)).map(|&power| Self { places, power, inverse: 1.0 / power })
    }

    pub fn places(self) -> u8 {
        self.places
    }

    /// Appends the values that the words stand for.
    pub fn extend<T: Number>(self, values: &mut Vec<T>, words: &[i64]) {
        values.reserve(words.len());
        let room = &mut values.spare_capacity_mut()[..words.len()];
        // A loop of our own, since `Vec::extend` is not sure to be inlined.
        simd::widest(
            #[inline(always)]
            |fused| {
                let fused = fused && self.places <= MAX_FUSED_PLACES;
                for (value, &word) in room.iter_mut().zip(words) {
                    value.write(self.value(word, fused));
                }
            },
        );
        // SAFETY: the loop has written a value for each word.
        unsafe { values.set_len(values.len() + words.len()) };
    }

    /// With `fused`, the quotient comes from a product and one correction, which is quicker.
    #[inline(always)]
    fn value<T: Number>(self, word: i64, fused: bool) -> T {
        let whole = f64::from_bits(WHOLE.to_bits().wrapping_add(word as u64)) - WHOLE;
        T::from_f64(if fused {
            let near = whole * self.inverse;
            (-near).mul_add(self.power, whole).mul_add(self.inverse, near)
        } else {
            whole / self.power
        })
    }

    #[inline(always)]
    fn word<T: Number>(self, value: T) -> i64 {
        (value.to_f64() * self.power + WHOLE).to_bits().wrapping_sub(WHOLE.to_bits()) as i64
    }

    /// Zero if the word stands for the value, and is narrow enough to gain over the value's bits.
    #[inline(always)]
    fn error<T: Number>(self, value: T, word: i64, fused: bool) -> i64 {
        let bits = if T::WIDTH == 32 { 25 } else { 50 };
        let overflow = word.wrapping_add(1 << bits) as u64 >> (bits + 1);
        overflow as i64 | (self.value::<T>(word, fused).to_word() ^ value.to_word())
    }

    /// Fills `words`, and says whether they all stand for their values.
    fn fill<T: Number>(self, values: &[T], words: &mut [i64]) -> bool {
        simd::widest(
            #[inline(always)]
            |fused| {
                let (fused, mut errors) = (fused && self.places <= MAX_FUSED_PLACES, 0);
                for (&value, word) in values.iter().zip(words) {
                    *word = self.word(value);
                    errors |= self.error(value, *word, fused);
                }
                errors == 0
            },
        )
    }

    /// Adds places until each of the values in turn is exact.
    fn widened_for<T: Number>(mut self, values: &[T]) -> Option<Self> {
        for &value in values {
            while self.error(value, self.word(value), false) != 0 {
                self = Self::new(self.places + 1)?;
            }
        }
        Some(self)
    }
}

/// The values as words, at the fewest places that are exact for them all.
pub fn scale<T: Number>(values: &[T]) -> Option<(Scale, Vec<i64>)> {
    let mut scale = Scale::new(0)?.widened_for(&values[..values.len().min(GUESS)])?;
    let mut words = vec![0; values.len()];
    loop {
        let mut batches = values.chunks(BATCH).zip(words.chunks_mut(BATCH));
        match batches.find_map(|(batch, words)| (!scale.fill(batch, words)).then_some(batch)) {
            Some(inexact) => scale = Scale::new(scale.places + 1)?.widened_for(inexact)?,
            None => return Some((scale, words)),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn a_corrected_product_is_the_quotient() {
        let mut rng = StdRng::seed_from_u64(5);
        for scale in (0..=MAX_FUSED_PLACES).filter_map(Scale::new) {
            let wide = (0..50_000).map(|_| rng.random::<i64>() >> rng.random_range(13..60));
            for word in (-1_000..1_000).chain(wide) {
                let [fused, divided] = [true, false].map(|it| scale.value::<f64>(word, it));
                assert_eq!(fused.to_bits(), divided.to_bits(), "{word} / {}", scale.power);
            }
        }
    }
}
