//! The encodings of runs: RLE and RLBE.

use super::Output;
use crate::error::{Parsed, damaged};
use crate::input::{Bits, Input};

/// One block of RLE: its length, a width in bits, and then runs. An even header is twice a count of equal
/// values. An odd one counts groups of eight packed values, and the next byte says how many the last has.
pub fn hybrid(input: &mut Input, bits: u32, out: &mut Output) -> Parsed<()> {
    let block = &mut Input(input.sized()?);
    let width = usize::from(block.byte()?);
    if width > bits as usize {
        return damaged("a run is too wide");
    }
    while !block.0.is_empty() {
        let header = block.count()?;
        if header % 2 == 0 {
            // The two widths of integer differ in their byte order.
            let bytes = width.div_ceil(8);
            let value = if bits == 32 { block.little_endian(bytes) } else { block.number(bytes) }?;
            (0..header / 2).try_for_each(|_| out.push(value))?;
        } else {
            let count = (header / 2 * 8 + usize::from(block.byte()?)).saturating_sub(8);
            let mut packed = Bits::new(block.take((header / 2 * width).min(block.0.len()))?);
            (0..count).try_for_each(|_| out.push(packed.take(width as u32)?))?;
        }
    }
    Ok(())
}

/// A number as a sum of Fibonacci numbers, a bit for each, ended by a second 1 in a row.
fn fibonacci(input: &mut Bits) -> Parsed<u64> {
    let (mut sum, mut weights, mut was_set) = (0, (1_u64, 2), false);
    while weights.0 < 1 << 32 {
        let is_set = input.bit()?;
        if is_set && was_set {
            return Ok(sum);
        }
        sum += if is_set { weights.0 } else { 0 };
        (weights, was_set) = ((weights.1, weights.0 + weights.1), is_set);
    }
    damaged("a run is too long")
}

/// RLBE: blocks of a count, and then runs of differences that have the same width. One of the full
/// width is negative, whatever its top bit says.
pub fn by_width(bytes: &[u8], bits: u32, out: &mut Output) -> Parsed<()> {
    let input = &mut Bits::new(bytes);
    while out.numbers.len() < out.count {
        input.skip_to_byte();
        let (end, mut value) = (out.numbers.len() + input.take(32)? as usize, 0_u64);
        while out.numbers.len() < end {
            let width = input.take(bits.ilog2() + 1)? as u32;
            let sign = u64::from(width == bits) << (bits - 1);
            for _ in 0..fibonacci(input)? {
                value = value.wrapping_add(input.take(width)? | sign);
                out.push(value)?;
            }
        }
    }
    Ok(())
}
