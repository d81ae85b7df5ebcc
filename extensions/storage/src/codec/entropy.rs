//! Entropy coding by pco, for numbers that bit-packing serves badly.
//!
//! ```text
//! body = header chunk-metadata page        in pco's wrapped format
//! ```

use pco::data_types::Number;
use pco::errors::PcoResult;
use pco::wrapped::{FileCompressor, FileDecompressor};
use pco::{ChunkConfig, FULL_BATCH_N, PagingSpec};

use super::WRONG_COUNT;
use crate::binary::{Decoded, Input, Malformed};

pub fn encode<T: Number>(values: &[T], out: &mut Vec<u8>) {
    compress(values, out).expect("pco takes any page of numbers, and a Vec takes any bytes");
}

/// At least the first `wanted` values.
pub fn decode<T: Number>(input: &mut Input, count: usize, wanted: usize) -> Decoded<Vec<T>> {
    match decompress(input.rest(), count, wanted) {
        Ok((values, rest)) if rest.is_empty() || values.len() < count => Ok(values),
        Ok(_) => Err(WRONG_COUNT),
        Err(_) => Err(Malformed("an entropy-coded page is damaged")),
    }
}

fn compress<T: Number>(values: &[T], out: &mut Vec<u8>) -> PcoResult<()> {
    let config = ChunkConfig::default().with_paging_spec(PagingSpec::Exact(vec![values.len()]));
    let file = FileCompressor::default();
    let mut chunk = file.chunk_compressor(values, &config)?;
    file.write_header(&mut *out)?;
    chunk.write_meta(&mut *out)?;
    chunk.write_page(0, out)?;
    Ok(())
}

/// The values, and the bytes that are left.
fn decompress<T: Number>(bytes: &[u8], count: usize, wanted: usize) -> PcoResult<(Vec<T>, &[u8])> {
    let (file, bytes) = FileDecompressor::new(bytes)?;
    let (mut chunk, bytes) = file.chunk_decompressor::<T, _>(bytes)?;
    let mut page = chunk.page_decompressor(bytes, count)?;
    let mut values = vec![T::default(); count.min(wanted.next_multiple_of(FULL_BATCH_N))];
    page.read(&mut values)?;
    Ok((values, page.into_src()))
}
