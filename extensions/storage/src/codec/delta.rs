//! `TS_2DIFF`: the differences between neighbours, bit-packed.
//!
//! ```text
//! body = first:signed frame ...
//! ```
//!
//! Every frame but the last holds 128 differences. They wrap, so any two words have one.

use super::frame;
use crate::binary::{Decoded, Input, Put};

pub fn encode(words: &[i64], out: &mut Vec<u8>) {
    out.put_signed(words[0]);
    let mut deltas = [0; frame::LEN];
    for (before, after) in words.chunks(frame::LEN).zip(words[1..].chunks(frame::LEN)) {
        for ((delta, before), after) in deltas.iter_mut().zip(before).zip(after) {
            *delta = after.wrapping_sub(*before);
        }
        frame::write(&deltas[..after.len()], out);
    }
}

pub fn decode<T>(input: &mut Input, count: usize, value: impl Fn(i64) -> T) -> Decoded<Vec<T>> {
    let mut last = input.signed()?;
    let mut values = Vec::with_capacity(count);
    values.push(value(last));
    let mut words = [0; frame::LEN];
    while values.len() < count {
        let len = frame::LEN.min(count - values.len());
        frame::read_sums(input, len, last, &mut words)?;
        last = words[len - 1];
        values.extend(words[..len].iter().map(|&word| value(word)));
    }
    Ok(values)
}
