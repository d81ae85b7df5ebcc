//! `GORILLA`: each value XORed with the one before, keeping only the window of bits that differ.
//!
//! ```text
//! body   = first:N bits change ...
//! change = 0                                         the same value
//!        | 1 0 window                                the window of the last change
//!        | 1 1 shift:F bits (width - 1):F bits window
//! ```
//!
//! N is 32 or 64, as the type has it, and F is 5 or 6. Bits fill each byte from its low end.

use super::WRONG_COUNT;
use super::number::Number;
use crate::binary::{Decoded, Input};

pub fn encode<T: Number>(values: &[T], out: &mut Vec<u8>) {
    let field = T::WIDTH.ilog2();
    let bits = |value: T| value.to_word() as u64 & mask(T::WIDTH);
    let mut writer = BitWriter { out, pending: 0, len: 0 };
    writer.put(bits(values[0]), T::WIDTH);
    let (mut shift, mut width) = (0, 0);
    for pair in values.windows(2) {
        let xor = bits(pair[0]) ^ bits(pair[1]);
        if xor == 0 {
            writer.put(0, 1);
            continue;
        }
        let (low, high) = (xor.trailing_zeros(), 64 - xor.leading_zeros());
        let fits = low >= shift && high <= shift + width;
        // Without the second test, one wide change would widen all that follow it.
        if fits && width <= high - low + 2 * field {
            writer.put(0b01, 2);
        } else {
            (shift, width) = (low, high - low);
            writer.put(0b11, 2);
            writer.put(shift.into(), field);
            writer.put((width - 1).into(), field);
        }
        writer.put(xor >> shift, width);
    }
    writer.finish();
}

pub fn decode<T: Number>(input: &mut Input, count: usize) -> Decoded<Vec<T>> {
    let field = T::WIDTH.ilog2();
    let mut reader = BitReader { bytes: input.rest(), at: 0 };
    let mut bits = reader.take(T::WIDTH);
    let mut values = Vec::with_capacity(count);
    values.push(T::from_word(bits as i64));
    let (mut shift, mut width) = (0, 0);
    for _ in 1..count {
        if reader.take(1) == 1 {
            if reader.take(1) == 1 {
                shift = reader.take(field);
                width = reader.take(field) as u32 + 1;
            }
            bits ^= reader.take(width) << shift;
        }
        values.push(T::from_word(bits as i64));
    }
    if reader.at.div_ceil(8) == reader.bytes.len() { Ok(values) } else { Err(WRONG_COUNT) }
}

fn mask(width: u32) -> u64 {
    ((1u128 << width) - 1) as u64
}

struct BitWriter<'a> {
    out: &'a mut Vec<u8>,
    pending: u128,
    /// The bits in `pending`: fewer than 64 between calls.
    len: u32,
}

impl BitWriter<'_> {
    #[inline]
    fn put(&mut self, bits: u64, width: u32) {
        self.pending |= u128::from(bits) << self.len;
        self.len += width;
        if self.len >= 64 {
            self.out.extend_from_slice(&(self.pending as u64).to_le_bytes());
            self.pending >>= 64;
            self.len -= 64;
        }
    }

    fn finish(self) {
        self.out.extend_from_slice(&self.pending.to_le_bytes()[..self.len.div_ceil(8) as usize]);
    }
}

/// Reads zeros past the end, so that the position needs checking only once.
struct BitReader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl BitReader<'_> {
    #[inline]
    fn take(&mut self, width: u32) -> u64 {
        let rest = self.bytes.get(self.at / 8..).unwrap_or_default();
        let window = rest.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; 16];
            padded[..rest.len()].copy_from_slice(rest);
            padded
        });
        let bits = (u128::from_le_bytes(window) >> (self.at % 8)) as u64;
        self.at += width as usize;
        bits & mask(width)
    }
}
