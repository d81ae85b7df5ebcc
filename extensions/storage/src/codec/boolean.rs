//! Pages of booleans.
//!
//! ```text
//! PLAIN = bit ...        from the low bit of each byte, padded with zeros
//! RLE   = words          0 and 1
//! ```

use arrow_array::BooleanArray;
use arrow_buffer::{BooleanBuffer, Buffer};

use super::{Codec, WRONG_CODEC, replace_if_shorter, rle};
use crate::binary::{Decoded, Input};

pub fn encode(values: &BooleanBuffer, declared: Option<Codec>, out: &mut Vec<u8>) -> Codec {
    if declared == Some(Codec::Rle) {
        write_runs(values, out);
        return Codec::Rle;
    }
    let start = out.len();
    out.extend(values.bit_chunks().iter_padded().flat_map(u64::to_le_bytes));
    out.truncate(start + values.len().div_ceil(8));
    let try_runs = declared.is_none() && has_long_runs(&out[start..]);
    if try_runs && replace_if_shorter(out, start, |out| write_runs(values, out)) {
        Codec::Rle
    } else {
        Codec::Plain
    }
}

pub fn decode(codec: Codec, input: &mut Input, count: usize) -> Decoded<BooleanArray> {
    let values = match codec {
        Codec::Plain => {
            BooleanBuffer::new(Buffer::from_slice_ref(input.take(count.div_ceil(8))?), 0, count)
        }
        Codec::Rle => {
            let values = rle::decode(input, count, |word| word != 0)?;
            BooleanBuffer::collect_bool(count, |at| values[at])
        }
        _ => return Err(WRONG_CODEC),
    };
    Ok(BooleanArray::new(values, None))
}

fn has_long_runs(bits: &[u8]) -> bool {
    let uniform = bits.iter().filter(|&&byte| matches!(byte, 0 | u8::MAX)).count();
    bits.len() > 2 && uniform * 2 > bits.len()
}

fn write_runs(values: &BooleanBuffer, out: &mut Vec<u8>) {
    rle::encode(&values.iter().map(i64::from).collect::<Vec<_>>(), out);
}
