//! `RLE`: runs of one word, with the words between them bit-packed.
//!
//! ```text
//! body    = (run | literal) ...
//! run     = (len << 1):varint word:signed
//! literal = (len << 1 | 1):varint frame ...
//! ```
//!
//! Every frame of a literal but its last holds 128 words.

use super::{frame, run_length};
use crate::binary::{Decoded, Input, Put};

/// About what it costs to end a literal, write a run and begin another literal.
const RUN_BITS: usize = 56;

pub fn encode(words: &[i64], out: &mut Vec<u8>) {
    let (_, width) = frame::bounds(words);
    let shortest_run = RUN_BITS.checked_div(width).map_or(1, |len| len.max(2));
    let (mut written, mut seen) = (0, 0);
    for run in words.chunk_by(|a, b| a == b) {
        if run.len() >= shortest_run {
            write_literal(&words[written..seen], out);
            out.put_len(run.len() << 1);
            out.put_signed(run[0]);
            written = seen + run.len();
        }
        seen += run.len();
    }
    write_literal(&words[written..], out);
}

fn write_literal(words: &[i64], out: &mut Vec<u8>) {
    if !words.is_empty() {
        out.put_len(words.len() << 1 | 1);
        words.chunks(frame::LEN).for_each(|words| frame::write(words, out));
    }
}

pub fn decode<T: Copy>(
    input: &mut Input,
    count: usize,
    value: impl Fn(i64) -> T,
) -> Decoded<Vec<T>> {
    let mut values = Vec::with_capacity(count);
    let mut words = [0; frame::LEN];
    while values.len() < count {
        let header = input.varint()?;
        let end = values.len() + run_length(header >> 1, count - values.len())?;
        if header & 1 == 0 {
            values.resize(end, value(input.signed()?));
        }
        while values.len() < end {
            let len = frame::LEN.min(end - values.len());
            frame::read(input, len, &mut words)?;
            values.extend(words[..len].iter().map(|&word| value(word)));
        }
    }
    Ok(values)
}
