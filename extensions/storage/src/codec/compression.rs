//! General-purpose compression of a page's body, kept only where it shrinks the body.
//!
//! ```text
//! compressed = expanded-length:varint block
//! ```
//!
//! A block is raw Snappy, an LZ4 block, raw DEFLATE or a zstd frame. `GZIP` is stored as DEFLATE,
//! since gzip's wrapper would only repeat the length and the page's checksum.

use std::borrow::Cow;
use std::io::Write;

use flate2::write::DeflateEncoder;
use flate2::{Decompress, FlushDecompress, Status};

use super::{MAX_EXPANSION, replace_if_shorter};
use crate::binary::{Decoded, Input, Malformed, Put};
use crate::types::{Compressor, DataType};

/// Setting up a compressor costs far more than a shorter body could gain.
const MIN_BODY: usize = 32;

const ZSTD_LEVEL: i32 = 3;

const DAMAGED: Malformed = Malformed("a compressed page is damaged");

/// The high half of the tag. The discriminants are written to disk and never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    None = 0,
    Snappy = 1,
    Lz4 = 2,
    Deflate = 3,
    Zstd = 4,
}

impl Compression {
    pub fn choose(compressor: Compressor, data_type: DataType) -> Self {
        match compressor {
            Compressor::Auto if data_type == DataType::Text => Self::Zstd,
            Compressor::Auto | Compressor::Uncompressed => Self::None,
            Compressor::Snappy => Self::Snappy,
            Compressor::Lz4 => Self::Lz4,
            Compressor::Gzip => Self::Deflate,
        }
    }

    pub fn from_tag(tag: u8) -> Decoded<Self> {
        Ok(match tag >> 4 {
            0 => Self::None,
            1 => Self::Snappy,
            2 => Self::Lz4,
            3 => Self::Deflate,
            4 => Self::Zstd,
            _ => return Err(Malformed("a page has an unknown compression")),
        })
    }

    /// Compresses the body at `out[start..]` if that gains, and returns what it did.
    pub fn shrink(self, out: &mut Vec<u8>, start: usize) -> Self {
        let len = out.len() - start;
        if (MIN_BODY..=MAX_EXPANSION).contains(&len)
            && let Some(block) = self.compress(&out[start..])
            && replace_if_shorter(out, start, |out| {
                out.put_len(len);
                out.extend_from_slice(&block);
            })
        {
            return self;
        }
        Self::None
    }

    pub fn expand<'a>(self, mut input: Input<'a>) -> Decoded<Cow<'a, [u8]>> {
        if self == Self::None {
            return Ok(Cow::Borrowed(input.rest()));
        }
        let len = input.varint32()? as usize;
        if len > MAX_EXPANSION {
            return Err(DAMAGED);
        }
        let mut body = vec![0; len];
        match self.decompress(input.rest(), &mut body) {
            Some(written) if written == len => Ok(Cow::Owned(body)),
            _ => Err(DAMAGED),
        }
    }

    fn compress(self, body: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::None => None,
            Self::Snappy => snap::raw::Encoder::new().compress_vec(body).ok(),
            Self::Lz4 => Some(lz4_flex::block::compress(body)),
            Self::Deflate => {
                let mut encoder = DeflateEncoder::new(Vec::new(), flate2::Compression::default());
                encoder.write_all(body).ok()?;
                encoder.finish().ok()
            }
            Self::Zstd => zstd::bulk::compress(body, ZSTD_LEVEL).ok(),
        }
    }

    /// Returns how much of `body` it filled.
    fn decompress(self, block: &[u8], body: &mut [u8]) -> Option<usize> {
        match self {
            Self::None => None,
            Self::Snappy => snap::raw::Decoder::new().decompress(block, body).ok(),
            Self::Lz4 => lz4_flex::block::decompress_into(block, body).ok(),
            Self::Deflate => {
                let mut decoder = Decompress::new(false);
                let status = decoder.decompress(block, body, FlushDecompress::Finish).ok()?;
                (status == Status::StreamEnd).then(|| decoder.total_out() as usize)
            }
            Self::Zstd => zstd::bulk::decompress_to_buffer(block, body).ok(),
        }
    }
}
