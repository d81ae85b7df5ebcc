//! The encodings of differences: TS_2DIFF, REGULAR and SPRINTZ. Each call decodes one block.

use super::{Output, runs, xor};
use crate::error::Parsed;
use crate::input::{Bits, Input};
use crate::values::Type;

/// TS_2DIFF: `differences: i32, width: i32, the least difference, the first value`, and then what each
/// difference has above the least, packed.
pub fn packed(input: &mut Input, bits: u32, out: &mut Output) -> Parsed<()> {
    let (count, width) = (input.number(4)?, input.number(4)?);
    let (least, mut value) = (input.number(bits as usize / 8)?, input.number(bits as usize / 8)?);
    let mut excess = Bits::new(input.take((count * width).div_ceil(8) as usize)?);
    out.push(value)?;
    (0..count).try_for_each(|_| {
        value = value.wrapping_add(least).wrapping_add(excess.take(width as u32)?);
        out.push(value)
    })
}

/// REGULAR: `has gaps: u8`, if so a bitmap of the steps that are there after its length, and then
/// `steps: i32, the step, the first value`.
pub fn regular(input: &mut Input, bits: u32, out: &mut Output) -> Parsed<()> {
    let has_gaps = input.byte()? != 0;
    let present = if has_gaps {
        input.number(4).and_then(|length| input.take(length as usize))?
    } else {
        &[]
    };
    let count = input.number(4)?.min(if has_gaps { present.len() as u64 * 8 } else { u64::MAX });
    let (step, first) = (input.number(bits as usize / 8)?, input.number(bits as usize / 8)?);
    (0..count)
        .filter(|&index| !has_gaps || present[index as usize / 8] >> (index % 8) & 1 == 1)
        .try_for_each(|index| out.push(first.wrapping_add(step.wrapping_mul(index))))
}

/// SPRINTZ: a width, a first value, and eight packed errors of a forecast that learns how much of the last
/// difference recurs. A byte with its top bit set starts the last few values, in another encoding.
pub fn sprintz(input: &mut Input, data_type: Type, is_wide: bool, out: &mut Output) -> Parsed<()> {
    let (width, bits) = (input.byte()?, data_type.bits());
    if width >= 0x80 {
        return if data_type.is_float() {
            xor::gorilla(input.0, bits, out)
        } else {
            runs::hybrid(input, bits, out)
        };
    }
    // The arithmetic is that of the type's width, but what is learned always has 32 bits.
    let fitted = |number: i64| number << (64 - bits) >> (64 - bits);
    let (learning_shift, scale_shift) = if bits == 32 { (2, 8) } else { (3, 16) };
    let first = if bits == 32 && !data_type.is_float() {
        input.varint()
    } else {
        input.number(bits as usize / 8)
    }?;
    let mut errors = Bits::new(input.take(width.into())?);
    let (mut value, mut difference, mut learned) = (fitted(first as i64), 0_i64, 0_i32);
    out.push(first)?;
    for _ in 0..8 {
        // The fold takes the sign's bit too, so it is undone without a sign.
        let folded = errors.take(width.into())?;
        let half = folded.div_ceil(2) as i64;
        let error = fitted(if folded % 2 == 0 { -half } else { half });
        let product = i128::from(learned >> learning_shift) * i128::from(difference);
        let product = if is_wide { product } else { fitted(product as i64).into() };
        let forecast = (product >> scale_shift) as i64;
        let lesson = if error > 0 { difference } else { difference.wrapping_neg() };
        learned = learned.wrapping_add(lesson as i32);
        difference = fitted(forecast.wrapping_add(error));
        value = fitted(value.wrapping_add(difference));
        out.push(value as u64)?;
    }
    Ok(())
}
