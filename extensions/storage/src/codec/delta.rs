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

/// Hands over the words at `part`, a frame at a time, while they are in the nearest cache.
#[inline]
pub fn decode(
    input: &mut Input,
    count: usize,
    part: Range<usize>,
    mut take: impl FnMut(&[i64]),
) -> Decoded<()> {
    let mut word = input.signed()?;
    if part.start == 0 {
        take(&[word]);
    }
    let (mut words, mut start) = ([0; frame::LEN], 1);
    while start < part.end {
        let len = frame::LEN.min(count - start);
        frame::read_sums(input, len, word, &mut words)?;
        if part.start < start + len {
            take(&words[part.start.saturating_sub(start)..len.min(part.end - start)]);
        }
        (word, start) = (words[len - 1], start + len);
    }
    if start < count {
        input.rest();
    }
    Ok(())
}
