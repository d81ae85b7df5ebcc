//! Page codecs: a run of values, or of timestamps, to bytes and back, exact to the bit.
//!
//! ```text
//! page = tag:u8 body
//! tag  = compression << 4 | codec
//! ```
//!
//! A page names its own codec and compression. Its count, its type and its checksum are the
//! caller's to keep. Decoding trusts nothing: bad bytes give an error or wrong values, never a
//! panic. In the layouts of these modules, `varint` is LEB128 and `signed` is a zigzag varint.

mod auto;
mod boolean;
mod compression;
mod decimal;
mod delta;
mod entropy;
mod frame;
mod gorilla;
mod number;
mod regular;
mod rle;
#[cfg(test)]
mod tests;
mod text;

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, PrimitiveArray, new_empty_array};

use self::compression::Compression;
use self::number::Number;
use crate::binary::{Decoded, Input, Malformed};
use crate::types::{Compressor, DataType, Encoding};

/// The most values that a page holds.
const MAX_COUNT: usize = 65_536;

/// The most bytes that a dictionary or a compressor may expand to, so that a few bad bytes cannot
/// claim all memory. A page with more text than this is stored as it is.
const MAX_EXPANSION: usize = 256 << 20;

/// Fewer numbers than this gain nothing from [`pack`].
const MIN_PACKED: usize = 8;

const WRONG_CODEC: Malformed = Malformed("a page's codec does not suit its type");
const WRONG_COUNT: Malformed = Malformed("a page does not hold as many values as it should");

/// The low half of the tag. The discriminants are written to disk and never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Codec {
    Plain = 0,
    Rle = 1,
    Delta = 2,
    Gorilla = 3,
    Regular = 4,
    Dictionary = 5,
    Entropy = 6,
}

impl Codec {
    /// The codec that a series asks for, or `None` if the choice is made page by page.
    fn declared(encoding: Encoding) -> Option<Self> {
        match encoding {
            Encoding::Auto => None,
            Encoding::Plain => Some(Self::Plain),
            Encoding::Rle => Some(Self::Rle),
            Encoding::Ts2Diff => Some(Self::Delta),
            Encoding::Gorilla => Some(Self::Gorilla),
            Encoding::Regular => Some(Self::Regular),
            Encoding::Dictionary => Some(Self::Dictionary),
        }
    }

    fn from_tag(tag: u8) -> Decoded<Self> {
        Ok(match tag & 0x0f {
            0 => Self::Plain,
            1 => Self::Rle,
            2 => Self::Delta,
            3 => Self::Gorilla,
            4 => Self::Regular,
            5 => Self::Dictionary,
            6 => Self::Entropy,
            _ => return Err(Malformed("a page has an unknown codec")),
        })
    }
}

/// Appends a page of 1 to 65,536 values, none null, of a type that [`DataType::arrow`] gives.
/// An encoding that does not support the type counts as `AUTO`.
pub fn encode_values(
    values: &dyn Array,
    encoding: Encoding,
    compressor: Compressor,
    out: &mut Vec<u8>,
) {
    debug_assert!((1..=MAX_COUNT).contains(&values.len()) && values.null_count() == 0);
    let data_type = DataType::from_arrow(values.data_type()).expect("a series has a stored type");
    let declared = Codec::declared(encoding).filter(|_| encoding.supports(data_type));
    let compression = Compression::choose(compressor, data_type);
    write_page(compression, out, |out| match data_type {
        DataType::Boolean => boolean::encode(values.as_boolean().values(), declared, out),
        DataType::Int32 => encode_numbers::<i32>(values, declared, out),
        DataType::Int64 => encode_numbers::<i64>(values, declared, out),
        DataType::Float => encode_numbers::<f32>(values, declared, out),
        DataType::Double => encode_numbers::<f64>(values, declared, out),
        DataType::Text => text::encode(values.as_string(), declared, out),
    });
}

/// Reads the page that is all of `bytes`.
pub fn decode_values(bytes: &[u8], data_type: DataType, count: usize) -> Decoded<ArrayRef> {
    decode_part(bytes, data_type, count, 0..count)
}

/// Reads the values at `part` of such a page. It must lie within `count`.
pub fn decode_part(
    bytes: &[u8],
    data_type: DataType,
    count: usize,
    part: Range<usize>,
) -> Decoded<ArrayRef> {
    let (start, len) = (part.start, part.len());
    if len == 0 && count > 0 {
        return Ok(new_empty_array(&data_type.arrow()));
    }
    read_page(bytes, count, |codec, input| match data_type {
        DataType::Boolean => Ok(Array::slice(&boolean::decode(codec, input, count)?, start, len)),
        DataType::Int32 => decode_numbers::<i32>(codec, input, count, part),
        DataType::Int64 => decode_numbers::<i64>(codec, input, count, part),
        DataType::Float => decode_numbers::<f32>(codec, input, count, part),
        DataType::Double => decode_numbers::<f64>(codec, input, count, part),
        DataType::Text => Ok(Array::slice(&text::decode(codec, input, count)?, start, len)),
    })
}

/// Appends a page of 1 to 65,536 timestamps.
pub fn encode_times(times: &[i64], out: &mut Vec<u8>) {
    debug_assert!((1..=MAX_COUNT).contains(&times.len()));
    write_page(Compression::None, out, |out| auto::encode(times, out));
}

/// Reads the page that is all of `bytes`. The order of the times is not checked.
pub fn decode_times(bytes: &[u8], count: usize) -> Decoded<Vec<i64>> {
    read_page(bytes, count, |codec, input| number::decode(codec, input, count))
}

/// Appends any count of numbers for the log, where packing a byte costs less than syncing it:
/// as `PLAIN` with no tag if they are few, else as uncompressed pages, all full but the last.
pub fn pack<T: Number>(values: &[T], out: &mut Vec<u8>) {
    if values.len() < MIN_PACKED {
        number::encode(values, Codec::Plain, out);
        return;
    }
    values.chunks(MAX_COUNT).for_each(|page| pack_page(page, out));
}

/// Appends a page of 1 to 65,536 numbers, in the way that takes least time.
pub fn pack_page<T: Number>(values: &[T], out: &mut Vec<u8>) {
    write_page(Compression::None, out, |out| number::encode_quickly(values, out));
}

pub fn unpack<T: Number>(input: &mut Input, count: usize) -> Decoded<Vec<T>> {
    if count < MIN_PACKED {
        return number::decode(Codec::Plain, input, count);
    }
    let mut page =
        |left: usize| number::decode(Codec::from_tag(input.byte()?)?, input, left.min(MAX_COUNT));
    let mut values = page(count)?;
    while values.len() < count {
        values.extend(page(count - values.len())?);
    }
    Ok(values)
}

fn encode_numbers<T: Number>(
    values: &dyn Array,
    declared: Option<Codec>,
    out: &mut Vec<u8>,
) -> Codec {
    let values: &[T] = values.as_primitive::<T::Arrow>().values();
    match declared {
        Some(codec) => number::encode(values, codec, out),
        None => auto::encode(values, out),
    }
}

fn decode_numbers<T: Number>(
    codec: Codec,
    input: &mut Input,
    count: usize,
    part: Range<usize>,
) -> Decoded<ArrayRef> {
    let values = number::decode_part::<T>(codec, input, count, part)?;
    Ok(Arc::new(PrimitiveArray::<T::Arrow>::new(values.into(), None)))
}

fn write_page(
    compression: Compression,
    out: &mut Vec<u8>,
    body: impl FnOnce(&mut Vec<u8>) -> Codec,
) {
    let tag = out.len();
    out.push(0);
    let codec = body(out);
    let compression = compression.shrink(out, tag + 1);
    out[tag] = (compression as u8) << 4 | codec as u8;
}

fn read_page<T>(
    bytes: &[u8],
    count: usize,
    body: impl FnOnce(Codec, &mut Input) -> Decoded<T>,
) -> Decoded<T> {
    if !(1..=MAX_COUNT).contains(&count) {
        return Err(WRONG_COUNT);
    }
    let mut input = Input::new(bytes);
    let tag = input.byte()?;
    let codec = Codec::from_tag(tag)?;
    let expanded = Compression::from_tag(tag)?.expand(input)?;
    let mut input = Input::new(&expanded);
    let values = body(codec, &mut input)?;
    if input.is_empty() { Ok(values) } else { Err(WRONG_COUNT) }
}

/// Writes a rival to the body at `out[start..]`, keeps the shorter, and tells if the rival won.
fn replace_if_shorter(out: &mut Vec<u8>, start: usize, rival: impl FnOnce(&mut Vec<u8>)) -> bool {
    let end = out.len();
    rival(out);
    let shorter = out.len() - end < end - start;
    if shorter {
        out.drain(start..end);
    } else {
        out.truncate(end);
    }
    shorter
}

/// Reads the length of a run, which cannot be more than the values that are `left`.
fn run_length(len: u64, left: usize) -> Decoded<usize> {
    usize::try_from(len).ok().filter(|&len| len <= left).ok_or(WRONG_COUNT)
}
