//! Constants. A number stays text, because only the series' type says how to read it exactly.

use std::fmt;

#[derive(Debug, Clone, PartialEq)]
pub enum Literal {
    Null,
    Boolean(bool),
    Number(Number),
    String(String),
    /// `$n`, counted from 1.
    Parameter(usize),
}

/// A row or column count in `LIMIT` and its kin.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Count {
    Value(u64),
    /// `$n`, counted from 1.
    Parameter(usize),
}

/// A number as written, with its sign: `+7`, `.5`, `1.2E10`. The special values are always spelt
/// `NaN`, `Infinity` and `-Infinity`. `str::parse::<f64>` accepts every form.
#[derive(Clone)]
pub struct Number(Digits);

/// Holds any `i64`, and the shortest form of any `f64`, without allocating.
const INLINE_BYTES: usize = 30;

#[derive(Clone)]
enum Digits {
    /// The first `len` bytes are UTF-8, and the others are anything.
    Inline {
        len: u8,
        bytes: [u8; INLINE_BYTES],
    },
    Heap(Box<str>),
}

impl From<u64> for Number {
    fn from(integer: u64) -> Self {
        Self::new(&integer.to_string())
    }
}

impl Number {
    #[inline]
    pub(crate) fn new(text: &str) -> Self {
        if text.len() > INLINE_BYTES {
            return Self(Digits::Heap(text.into()));
        }
        let mut bytes = [0; INLINE_BYTES];
        bytes[..text.len()].copy_from_slice(text.as_bytes());
        Self(Digits::Inline { len: text.len() as u8, bytes })
    }

    /// The first `len` bytes of a longer text, if they fit inline. A copy of fixed size costs less.
    #[inline]
    pub(crate) fn from_prefix(text: &[u8], len: usize) -> Option<Self> {
        let bytes: [u8; INLINE_BYTES] = *text.first_chunk()?;
        (len <= INLINE_BYTES && bytes.is_ascii())
            .then_some(Self(Digits::Inline { len: len as u8, bytes }))
    }

    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        match &self.0 {
            Digits::Inline { len, bytes } => &bytes[..usize::from(*len)],
            Digits::Heap(text) => text.as_bytes(),
        }
    }

    #[inline]
    pub fn as_str(&self) -> &str {
        // SAFETY: both constructors store UTF-8. To check again costs as much as to read the number.
        unsafe { str::from_utf8_unchecked(self.as_bytes()) }
    }

    /// Whether it is written with digits and a sign only. It may still exceed an `i64`.
    #[inline]
    pub fn is_integer(&self) -> bool {
        self.as_bytes().iter().all(|b| matches!(b, b'0'..=b'9' | b'+' | b'-'))
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl Eq for Number {}

impl fmt::Debug for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
