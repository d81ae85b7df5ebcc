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
    let mut words = vec![0; 1 + frame::room(count - 1)];
    words[0] = input.signed()?;
    for start in (1..count).step_by(frame::LEN) {
        frame::read_sums(
            input,
            frame::LEN.min(count - start),
            words[start - 1],
            &mut words[start..],
        )?;
    }
    words.truncate(count);
    Ok(words.into_iter().map(value).collect())
}
