//! `REGULAR`: a fixed step, with exceptions.
//!
//! ```text
//! body = first:signed [step:signed run:varint (excess:signed run:varint) ...]
//! ```
//!
//! A run counts words that each lie one step past the last. Between two runs is one word that lies
//! `step + excess` past the last. A page of one word ends after `first`.

use super::run_length;
use crate::binary::{Decoded, Input, Put};

const STEP_SAMPLE: usize = 15;

/// The median of a few differences, and whether most of them equal it.
pub fn usual_step(words: &[i64]) -> (i64, bool) {
    let len = STEP_SAMPLE.min(words.len() - 1);
    if len == 0 {
        return (0, true);
    }
    let sample = &mut [0; STEP_SAMPLE][..len];
    for (i, delta) in sample.iter_mut().enumerate() {
        let at = i * (words.len() - 1) / len;
        *delta = words[at + 1].wrapping_sub(words[at]);
    }
    sample.sort_unstable();
    let step = sample[len / 2];
    let agreeing = sample.iter().filter(|&&delta| delta == step).count();
    (step, agreeing * 2 > len)
}

pub fn encode(words: &[i64], out: &mut Vec<u8>) {
    out.put_signed(words[0]);
    if words.len() == 1 {
        return;
    }
    let (step, _) = usual_step(words);
    out.put_signed(step);
    let mut run = 0;
    for pair in words.windows(2) {
        let excess = pair[1].wrapping_sub(pair[0]).wrapping_sub(step);
        if excess == 0 {
            run += 1;
        } else {
            out.put_len(std::mem::take(&mut run));
            out.put_signed(excess);
        }
    }
    out.put_len(run);
}

pub fn decode<T>(input: &mut Input, count: usize, value: impl Fn(i64) -> T) -> Decoded<Vec<T>> {
    let mut next = input.signed()?;
    if count == 1 {
        return Ok(vec![value(next)]);
    }
    let step = input.signed()?;
    let mut values = Vec::with_capacity(count);
    loop {
        let len = 1 + run_length(input.varint()?, count - values.len() - 1)?;
        let (value, mut word) = (&value, next.wrapping_sub(step));
        values.extend((0..len).map(move |_| {
            word = word.wrapping_add(step);
            value(word)
        }));
        if values.len() == count {
            return Ok(values);
        }
        next = next.wrapping_add(step.wrapping_mul(len as i64)).wrapping_add(input.signed()?);
    }
}
