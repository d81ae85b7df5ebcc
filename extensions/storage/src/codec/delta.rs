//! `TS_2DIFF`: the differences between neighbours, bit-packed.
//!
//! ```text
//! body = first:signed frame ...
//! ```
//!
//! Every frame but the last holds 128 differences. They wrap, so any two words have one.

use std::ops::Range;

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

/// The words from some place before `part` to some place after it, and the index of the first.
pub fn decode(input: &mut Input, count: usize, part: Range<usize>) -> Decoded<(usize, Vec<i64>)> {
    let (first, mut word) = (part.start - part.start % frame::LEN, input.signed()?);
    let mut skipped = [0; frame::LEN];
    for _ in 0..first / frame::LEN {
        frame::read_sums(input, frame::LEN, word, &mut skipped)?;
        word = skipped[frame::LEN - 1];
    }
    let end = count.min(1 + (part.end - 1).next_multiple_of(frame::LEN));
    let len = end - first;
    let mut words = vec![0; 1 + frame::room(len - 1)];
    words[0] = word;
    for start in (1..len).step_by(frame::LEN) {
        let sum = words[start - 1];
        frame::read_sums(input, frame::LEN.min(len - start), sum, &mut words[start..])?;
    }
    if end < count {
        input.rest();
    }
    words.truncate(len);
    Ok((first, words))
}
