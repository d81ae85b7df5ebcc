//! The encodings that store the bits in which a value differs from an earlier one: GORILLA and CHIMP.
//!
//! Each decodes all that is left of a page. The value that marks the end is not read.

use super::Output;
use crate::error::{Parsed, damaged};
use crate::input::{Bits, Input};

/// The bits that differ: how many zeros lead them, and how many they are.
#[derive(Clone, Copy, Default)]
struct Window {
    leading: u32,
    length: u32,
}

impl Window {
    fn take(self, input: &mut Bits, bits: u32) -> Parsed<u64> {
        let Some(trailing) = bits.checked_sub(self.leading + self.length) else {
            return damaged("a value has too many bits");
        };
        Ok(input.take(self.length)?.unbounded_shl(trailing))
    }
}

impl Output {
    fn fill(&mut self, first: u64, mut next: impl FnMut(u64) -> Parsed<u64>) -> Parsed<()> {
        let mut value = first;
        self.push(value)?;
        while self.numbers.len() < self.count {
            value = next(value)?;
            self.push(value)?;
        }
        Ok(())
    }
}

/// After the first value, `0` repeats, `10` differs within the last window, and `11` gives a new one.
pub fn gorilla(bytes: &[u8], bits: u32, out: &mut Output) -> Parsed<()> {
    let (input, mut window) = (&mut Bits::new(bytes), Window::default());
    out.fill(input.take(bits)?, |last| {
        if !input.bit()? {
            return Ok(last);
        }
        if input.bit()? {
            window = Window {
                leading: input.take(bits.ilog2())? as u32,
                length: input.take(bits.ilog2())? as u32 + 1,
            };
        }
        Ok(last ^ window.take(input, bits)?)
    })
}

/// GORILLA_V1, in which `10` means the window of the last value itself.
pub fn first_gorilla(input: &mut Input, bits: u32, out: &mut Output) -> Parsed<()> {
    let first = input.little_endian(bits as usize / 8)?;
    let input = &mut Bits::new(input.0);
    out.fill(first, |last| {
        if !input.bit()? {
            return Ok(last);
        }
        let (leading, length) = if input.bit()? {
            (input.take(bits.ilog2())? as u32, input.take(bits.ilog2() + 1)? as u32)
        } else {
            let leading = last.leading_zeros() + bits - 64;
            (leading, (bits - leading).saturating_sub(last.trailing_zeros()))
        };
        Ok(last ^ Window { leading, length }.take(input, bits)?)
    })
}

/// Two bits choose: a repeat of one of the latest values, a window on one of those, or all that follows the
/// leading zeros on the last value, with their count kept or new.
pub fn chimp(bytes: &[u8], bits: u32, out: &mut Output) -> Parsed<()> {
    const LEADING: [u32; 8] = [0, 8, 12, 16, 18, 20, 22, 24];
    let (input, mut leading) = (&mut Bits::new(bytes), 0);
    let (mut latest, mut position) = (vec![0; 2 * bits as usize], 0);
    out.fill(input.take(bits)?, |last| {
        latest[position] = last;
        position = (position + 1) % latest.len();
        let choice = input.take(2)?;
        let earlier =
            if choice < 2 { latest[input.take(bits.ilog2() + 1)? as usize] } else { last };
        if choice % 2 == 1 {
            leading = LEADING[input.take(3)? as usize];
        }
        let length = match choice {
            0 => return Ok(earlier),
            1 => {
                Some(input.take(bits.ilog2())? as u32).filter(|&length| length > 0).unwrap_or(bits)
            }
            _ => bits - leading,
        };
        Ok(earlier ^ Window { leading, length }.take(input, bits)?)
    })
}
