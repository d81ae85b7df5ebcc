//! The compressors of pages. None is given more memory than its input can fill.

use std::io::Read;

use crate::error::{Parsed, Problem, damaged};

/// Neither Snappy nor LZ4 can expand by more.
const MAX_BLOCK_RATIO: usize = 256;
/// IoTDB ends a page at 64 KiB, but a single text can be longer.
const MAX_PAGE_BYTES: usize = 256 << 20;
/// Enough for the largest of xz's presets.
const XZ_MEMORY: u64 = 128 << 20;

fn stream(reader: impl Read, size: usize) -> Option<Vec<u8>> {
    let mut data = Vec::new();
    reader.take(size as u64 + 1).read_to_end(&mut data).ok().map(|_| data)
}

fn block(
    bytes: &[u8],
    size: usize,
    expand: impl Fn(&mut [u8]) -> Option<usize>,
) -> Option<Vec<u8>> {
    let mut data = vec![0; Some(size).filter(|size| size / MAX_BLOCK_RATIO <= bytes.len())?];
    (expand(&mut data)? == size).then_some(data)
}

/// `size` is that of the result.
pub fn decompress(compressor: u8, bytes: &[u8], size: usize) -> Parsed<Vec<u8>> {
    let data = match compressor {
        _ if size > MAX_PAGE_BYTES => None,
        0 => Some(bytes.to_vec()),
        1 => block(bytes, size, |data| snap::raw::Decoder::new().decompress(bytes, data).ok()),
        2 => stream(flate2::bufread::GzDecoder::new(bytes), size),
        7 => block(bytes, size, |data| lz4_flex::block::decompress_into(bytes, data).ok()),
        8 => zstd::Decoder::with_buffer(bytes).ok().and_then(|decoder| stream(decoder, size)),
        9 => liblzma::stream::Stream::new_stream_decoder(XZ_MEMORY, 0)
            .ok()
            .and_then(|state| stream(liblzma::bufread::XzDecoder::new_stream(bytes, state), size)),
        _ => return Err(Problem::Unsupported(format!("compressor {compressor}"))),
    };
    data.filter(|data| data.len() == size)
        .map_or_else(|| damaged("a page cannot be decompressed"), Ok)
}
