//! Bytes and bits that are read from the front. Numbers are big-endian.

use crate::error::{Parsed, damaged};

const CUT_SHORT: &str = "a part of it ends too soon";

#[derive(Clone, Copy)]
pub struct Input<'a>(pub &'a [u8]);

pub fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

impl<'a> Input<'a> {
    pub fn take(&mut self, length: usize) -> Parsed<&'a [u8]> {
        self.0.split_off(..length).map_or_else(|| damaged(CUT_SHORT), Ok)
    }

    pub fn byte(&mut self) -> Parsed<u8> {
        Ok(self.take(1)?[0])
    }

    /// An unsigned number of up to eight bytes.
    pub fn number(&mut self, bytes: usize) -> Parsed<u64> {
        Ok(self.take(bytes)?.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    pub fn little_endian(&mut self, bytes: usize) -> Parsed<u64> {
        Ok(self.take(bytes)?.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// Seven bits to a byte, the lowest first.
    pub fn varint(&mut self) -> Parsed<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        damaged("a number is too long")
    }

    /// A count or a length, which Java keeps in 32 bits.
    pub fn count(&mut self) -> Parsed<usize> {
        i32::try_from(self.varint()?)
            .map_or_else(|_| damaged("a length is too large"), |it| Ok(it as usize))
    }

    /// Bytes after their length as a varint.
    pub fn sized(&mut self) -> Parsed<&'a [u8]> {
        self.count().and_then(|length| self.take(length))
    }

    /// Bytes after their length as a signed varint, which is -1 for none.
    pub fn text(&mut self) -> Parsed<&'a [u8]> {
        match unzigzag(self.varint()?) {
            -1 => Ok(&[]),
            length => self.take(length as usize),
        }
    }

    pub fn name(&mut self) -> Parsed<&'a str> {
        str::from_utf8(self.text()?).or_else(|_| damaged("a name is not UTF-8"))
    }
}

/// Reads the highest bit of each byte first.
pub struct Bits<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Bits<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    #[inline]
    pub fn take(&mut self, width: u32) -> Parsed<u64> {
        let (start, end) = (self.at, self.at + width as usize);
        let Some(bytes) = self.bytes.get(start / 8..end.div_ceil(8)).filter(|_| width <= 64) else {
            return damaged(CUT_SHORT);
        };
        self.at = end;
        let window = bytes.iter().fold(0, |window, &byte| window << 8 | u128::from(byte));
        Ok((window >> (end.next_multiple_of(8) - end) & ((1 << width) - 1)) as u64)
    }

    pub fn bit(&mut self) -> Parsed<bool> {
        Ok(self.take(1)? == 1)
    }

    pub fn skip_to_byte(&mut self) {
        self.at = self.at.next_multiple_of(8);
    }
}
