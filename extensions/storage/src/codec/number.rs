//! Pages of numbers. `PLAIN` and `GORILLA` store the values' own bits; the other codecs store
//! *words*, 64-bit integers that stand for the values.
//!
//! ```text
//! PLAIN    = value:little-endian ...
//! integers = words
//! floats   = places:u8 words        places = 255: the words are the floats' bits
//! ```

use std::borrow::Cow;
use std::ops::Range;

use arrow_array::ArrowPrimitiveType;
use arrow_array::types::{Float32Type, Float64Type, Int32Type, Int64Type};
use arrow_buffer::ArrowNativeType;

use super::decimal::{self, Scale};
use super::{Codec, WRONG_CODEC, delta, entropy, gorilla, regular, rle};
use crate::binary::{Decoded, Input, Malformed};

const UNSCALED: u8 = u8::MAX;

/// The native form of a numeric type.
pub trait Number: ArrowNativeType + pco::data_types::Number {
    type Arrow: ArrowPrimitiveType<Native = Self>;
    const IS_FLOAT: bool;
    /// In bits.
    const WIDTH: u32 = 8 * size_of::<Self>() as u32;

    /// The bits, sign-extended.
    fn to_word(self) -> i64;
    fn from_word(word: i64) -> Self;
    fn to_f64(self) -> f64;
    fn from_f64(value: f64) -> Self;

    fn to_words(values: &[Self]) -> Cow<'_, [i64]> {
        values.iter().map(|value| value.to_word()).collect()
    }
}

macro_rules! number {
    ($native:ty, $arrow:ty, bits: $bits:ty, float: $float:literal $(, $extra:item)?) => {
        impl Number for $native {
            type Arrow = $arrow;
            const IS_FLOAT: bool = $float;

            #[inline]
            fn to_word(self) -> i64 {
                <$bits>::from_ne_bytes(self.to_ne_bytes()).into()
            }

            #[inline]
            fn from_word(word: i64) -> Self {
                Self::from_ne_bytes((word as $bits).to_ne_bytes())
            }

            #[inline]
            fn to_f64(self) -> f64 {
                self as f64
            }

            #[inline]
            fn from_f64(value: f64) -> Self {
                value as Self
            }

            $($extra)?
        }
    };
}

number!(i32, Int32Type, bits: i32, float: false);
number!(i64, Int64Type, bits: i64, float: false,
    fn to_words(values: &[i64]) -> Cow<'_, [i64]> {
        Cow::Borrowed(values)
    }
);
number!(f32, Float32Type, bits: i32, float: true);
number!(f64, Float64Type, bits: i64, float: true);

/// A page's values beside their words, ready for any codec.
pub struct Numbers<'a, T> {
    values: &'a [T],
    scale: Option<Scale>,
    words: Cow<'a, [i64]>,
}

impl<'a, T: Number> Numbers<'a, T> {
    pub fn new(values: &'a [T]) -> Self {
        let scaled = if T::IS_FLOAT { decimal::scale(values) } else { None };
        let (scale, words) = match scaled {
            Some((scale, words)) => (Some(scale), Cow::Owned(words)),
            None => (None, T::to_words(values)),
        };
        Self { values, scale, words }
    }

    pub fn words(&self) -> &[i64] {
        &self.words
    }

    /// Whether the words are as far apart as the values are, which the bits of floats are not.
    pub fn words_are_linear(&self) -> bool {
        !T::IS_FLOAT || self.scale.is_some()
    }

    pub fn write(&self, codec: Codec, out: &mut Vec<u8>) {
        if T::IS_FLOAT && stores_words(codec) {
            out.push(self.scale.map_or(UNSCALED, Scale::places));
        }
        match codec {
            Codec::Plain => write_plain(self.values, out),
            Codec::Gorilla => gorilla::encode(self.values, out),
            Codec::Rle => rle::encode(&self.words, out),
            Codec::Delta => delta::encode(&self.words, out),
            Codec::Regular => regular::encode(&self.words, out),
            Codec::Entropy if self.scale.is_some() => entropy::encode(&self.words, out),
            // pco finds structure in floats that it would miss in their bits.
            Codec::Entropy => entropy::encode(self.values, out),
            Codec::Dictionary => unreachable!("only text supports a dictionary"),
        }
    }
}

pub fn encode<T: Number>(values: &[T], codec: Codec, out: &mut Vec<u8>) -> Codec {
    match codec {
        Codec::Plain => write_plain(values, out),
        Codec::Gorilla => gorilla::encode(values, out),
        _ => Numbers::new(values).write(codec, out),
    }
    codec
}

/// The codec that is quickest to write and still shrinks most data.
pub fn encode_quickly<T: Number>(values: &[T], out: &mut Vec<u8>) -> Codec {
    let numbers = Numbers::new(values);
    let codec = if numbers.words_are_linear() { Codec::Delta } else { Codec::Plain };
    numbers.write(codec, out);
    codec
}

pub fn decode<T: Number>(codec: Codec, input: &mut Input, count: usize) -> Decoded<Vec<T>> {
    if count == 0 { Ok(Vec::new()) } else { decode_part(codec, input, count, 0..count) }
}

/// The values at `part`, which is not empty. Some codecs can leave the others undecoded.
pub fn decode_part<T: Number>(
    codec: Codec,
    input: &mut Input,
    count: usize,
    part: Range<usize>,
) -> Decoded<Vec<T>> {
    if T::IS_FLOAT && stores_words(codec) {
        let places = input.byte()?;
        if places != UNSCALED {
            let scale =
                Scale::new(places).ok_or(Malformed("a page has too many decimal places"))?;
            let mut values = Vec::with_capacity(part.len());
            match codec {
                Codec::Delta => {
                    delta::decode(input, count, part, |it| scale.extend(&mut values, it))?
                }
                _ => scale.extend(&mut values, &decode_part(codec, input, count, part)?),
            }
            return Ok(values);
        }
    }
    match codec {
        Codec::Plain => Ok(read_plain(
            &input.take(count * size_of::<T>())?[part.start * size_of::<T>()..],
            part.len(),
        )),
        Codec::Gorilla => Ok(cut(gorilla::decode(input, count)?, part)),
        Codec::Entropy => Ok(cut(entropy::decode(input, count, part.end)?, part)),
        Codec::Rle => Ok(cut(rle::decode(input, count, T::from_word)?, part)),
        Codec::Regular => Ok(cut(regular::decode(input, count, T::from_word)?, part)),
        Codec::Delta => {
            let mut values = Vec::with_capacity(part.len());
            let take = |words: &[i64]| values.extend(words.iter().copied().map(T::from_word));
            delta::decode(input, count, part, take)?;
            Ok(values)
        }
        Codec::Dictionary => Err(WRONG_CODEC),
    }
}

fn stores_words(codec: Codec) -> bool {
    !matches!(codec, Codec::Plain | Codec::Gorilla)
}

fn cut<T>(mut values: Vec<T>, part: Range<usize>) -> Vec<T> {
    values.truncate(part.end);
    values.drain(..part.start);
    values
}

fn write_plain<T: Number>(values: &[T], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + size_of_val(values), 0);
    for (bytes, value) in out[start..].chunks_exact_mut(size_of::<T>()).zip(values) {
        bytes.copy_from_slice(&value.to_word().to_le_bytes()[..size_of::<T>()]);
    }
}

fn read_plain<T: Number>(bytes: &[u8], count: usize) -> Vec<T> {
    let values = bytes[..count * size_of::<T>()].chunks_exact(size_of::<T>());
    let value = |bytes: &[u8]| {
        let mut word = [0; 8];
        word[..size_of::<T>()].copy_from_slice(bytes);
        T::from_word(i64::from_le_bytes(word))
    };
    values.map(value).collect()
}
