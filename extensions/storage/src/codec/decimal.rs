//! Decimal scaling: floats that were written with a few decimal places, as whole numbers.
//!
//! ```text
//! value = word / 10^places
//! ```
//!
//! The division is one IEEE 754 operation on doubles, so it gives the same bits everywhere. A page
//! is scaled only if that restores every value, which rules out NaN, the infinities and -0.0.

use super::number::Number;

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

#[derive(Clone, Copy)]
pub struct Scale {
    places: u8,
    power: f64,
}

impl Scale {
    pub fn new(places: u8) -> Option<Self> {
        POWERS.get(usize::from(places)).map(|&power| Self { places, power })
    }

    pub fn places(self) -> u8 {
        self.places
    }

    #[inline]
    pub fn value<T: Number>(self, word: i64) -> T {
        let whole = f64::from_bits(WHOLE.to_bits().wrapping_add(word as u64)) - WHOLE;
        T::from_f64(whole / self.power)
    }

    #[inline]
    fn word<T: Number>(self, value: T) -> i64 {
        (value.to_f64() * self.power + WHOLE).to_bits().wrapping_sub(WHOLE.to_bits()) as i64
    }

    /// Zero if the word stands for the value, and is narrow enough to gain over the value's bits.
    #[inline]
    fn error<T: Number>(self, value: T, word: i64) -> i64 {
        let bits = if T::WIDTH == 32 { 25 } else { 50 };
        let overflow = word.wrapping_add(1 << bits) as u64 >> (bits + 1);
        overflow as i64 | (self.value::<T>(word).to_word() ^ value.to_word())
    }
}

/// The values as words, at the fewest places that are exact for them all.
pub fn scale<T: Number>(values: &[T]) -> Option<(Scale, Vec<i64>)> {
    let mut scale = Scale::new(0)?;
    let mut words = Vec::with_capacity(values.len());
    while words.len() < values.len() {
        let start = words.len();
        let batch = &values[start..values.len().min(start + BATCH)];
        words.extend(batch.iter().map(|&value| scale.word(value)));
        let pairs = batch.iter().zip(&words[start..]);
        if pairs.fold(0, |errors, (&value, &word)| errors | scale.error(value, word)) != 0 {
            for &value in batch {
                while scale.error(value, scale.word(value)) != 0 {
                    scale = Scale::new(scale.places + 1)?;
                }
            }
            words.clear();
        }
    }
    Some((scale, words))
}
