//! What all stored files have in common: a header that names their kind and format version, and
//! checksums.
//!
//! ```text
//! header   "DNDR", kind (4 letters), version (u32), CRC-32 of those 12 bytes
//! sealed   any bytes, then their CRC-32
//! ```

use crate::binary::{Decoded, Input, Malformed};
use crate::{Error, Result};

const FORMAT_VERSION: u32 = 1;
pub const HEADER_LEN: usize = 16;

#[derive(Clone, Copy)]
pub struct Kind(&'static [u8; 8]);

impl Kind {
    pub const CHUNKS: Self = Self(b"DNDRCHNK");
    pub const MANIFEST: Self = Self(b"DNDRMANI");
    pub const PIN: Self = Self(b"DNDRPINS");
    pub const SCHEMA: Self = Self(b"DNDRSCHM");
    pub const WAL: Self = Self(b"DNDRWLOG");

    pub fn put_header(self, out: &mut Vec<u8>) {
        seal(out, |out| {
            out.extend(self.0);
            out.extend(FORMAT_VERSION.to_le_bytes());
        });
    }

    /// Checks the header at the start of `bytes`, and returns what follows it.
    pub fn check_header<'a>(
        self,
        file: &dyn std::fmt::Display,
        bytes: &'a [u8],
    ) -> Result<&'a [u8]> {
        let mut input = Input::new(bytes);
        let mut read = || {
            let mut header = Input::new(unseal(input.take(HEADER_LEN)?)?);
            if header.array()? != *self.0 {
                return Err(Malformed("it is another kind of file"));
            }
            Ok(u32::from_le_bytes(header.array()?))
        };
        match read().map_err(Error::damaged(file))? {
            ..=FORMAT_VERSION => Ok(input.rest()),
            version => Err(Error::NewerFormat { file: file.to_string(), version }),
        }
    }

    /// A file that is a header and one sealed body.
    pub fn wrap(self, body: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
        let mut out = Vec::new();
        self.put_header(&mut out);
        seal(&mut out, body);
        out
    }

    pub fn unwrap<T>(
        self,
        file: &dyn std::fmt::Display,
        bytes: &[u8],
        body: impl FnOnce(&mut Input) -> Decoded<T>,
    ) -> Result<T> {
        let sealed = self.check_header(file, bytes)?;
        unseal(sealed).and_then(|bytes| body(&mut Input::new(bytes))).map_err(Error::damaged(file))
    }
}

/// Appends what `body` writes, and its checksum.
pub fn seal(out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    body(out);
    let checksum = crc32fast::hash(&out[start..]);
    out.extend(checksum.to_le_bytes());
}

pub fn unseal(sealed: &[u8]) -> Decoded<&[u8]> {
    match sealed.split_last_chunk() {
        Some((body, checksum)) if crc32fast::hash(body).to_le_bytes() == *checksum => Ok(body),
        _ => Err(Malformed("a checksum does not match")),
    }
}
