//! Pages of text. Lengths and indexes are words in the `RLE` layout.
//!
//! ```text
//! PLAIN      = lengths UTF-8 ...
//! DICTIONARY = entries:varint lengths UTF-8 ... indexes
//! ```

use arrow_array::{Array, LargeStringArray};
use arrow_buffer::{Buffer, OffsetBuffer};
use foldhash::HashMap;

use super::{Codec, MAX_EXPANSION, WRONG_CODEC, rle, run_length};
use crate::binary::{Decoded, Input, Malformed, Put};

pub fn encode(values: &LargeStringArray, declared: Option<Codec>, out: &mut Vec<u8>) -> Codec {
    let offsets = values.value_offsets();
    let text = &values.value_data()[offsets[0] as usize..offsets[values.len()] as usize];
    let most_entries = match declared {
        _ if text.len() > MAX_EXPANSION => 0,
        Some(Codec::Dictionary) => values.len(),
        Some(_) => 0,
        None => values.len() / 2,
    };
    if let Some((entries, indexes)) = dictionary(values, most_entries) {
        out.put_len(entries.len());
        rle::encode(&entries.iter().map(|entry| entry.len() as i64).collect::<Vec<_>>(), out);
        entries.iter().for_each(|entry| out.extend_from_slice(entry.as_bytes()));
        rle::encode(&indexes, out);
        return Codec::Dictionary;
    }
    rle::encode(&offsets.windows(2).map(|ends| ends[1] - ends[0]).collect::<Vec<_>>(), out);
    out.extend_from_slice(text);
    Codec::Plain
}

pub fn decode(codec: Codec, input: &mut Input, count: usize) -> Decoded<LargeStringArray> {
    match codec {
        Codec::Plain => read_plain(input, count),
        Codec::Dictionary => read_dictionary(input, count),
        _ => Err(WRONG_CODEC),
    }
}

/// The distinct values and each value's index among them, unless there are too many.
fn dictionary(values: &LargeStringArray, most_entries: usize) -> Option<(Vec<&str>, Vec<i64>)> {
    if most_entries == 0 {
        return None;
    }
    let mut known = HashMap::default();
    let mut entries = Vec::new();
    let mut indexes = Vec::with_capacity(values.len());
    for value in values.iter().flatten() {
        indexes.push(*known.entry(value).or_insert_with(|| {
            entries.push(value);
            entries.len() as i64 - 1
        }));
        if entries.len() > most_entries {
            return None;
        }
    }
    Some((entries, indexes))
}

fn read_plain(input: &mut Input, count: usize) -> Decoded<LargeStringArray> {
    let lengths = rle::decode(input, count, |word| word as usize)?;
    let text = input.take(total(&lengths))?;
    strings(lengths, Buffer::from_slice_ref(text))
}

fn read_dictionary(input: &mut Input, count: usize) -> Decoded<LargeStringArray> {
    let entries = run_length(input.varint()?, count)?;
    let entries = read_plain(input, entries)?;
    let indexes = rle::decode(input, count, |word| word as usize)?;
    if indexes.iter().any(|&index| index >= entries.len()) {
        return Err(Malformed("an index lies outside its dictionary"));
    }
    let values = indexes.iter().map(|&index| entries.value(index));
    let lengths: Vec<_> = values.clone().map(str::len).collect();
    let size = total(&lengths);
    if size > MAX_EXPANSION {
        return Err(Malformed("a dictionary expands to too much text"));
    }
    let mut text = Vec::with_capacity(size);
    values.for_each(|value| text.extend_from_slice(value.as_bytes()));
    strings(lengths, Buffer::from_vec(text))
}

fn total(lengths: &[usize]) -> usize {
    lengths.iter().fold(0, |sum, &len| sum.saturating_add(len))
}

/// The lengths must add up to that of the text.
fn strings(lengths: Vec<usize>, text: Buffer) -> Decoded<LargeStringArray> {
    LargeStringArray::try_new(OffsetBuffer::from_lengths(lengths), text, None)
        .map_err(|_| Malformed("text is not UTF-8"))
}
