//! Cuts `COPY`'s text and CSV formats into records and fields, as PostgreSQL reads them.
//!
//! Most records have no quote or escape. Their fields are slices of the input, found 64 bytes at a
//! time. Any other record is read again, byte by byte, into a buffer.

use std::ops::Range;

use dendro_dialect::{CopyFormat, CopyOptions};

use crate::decimal;
use crate::error::{Result, fail};

pub enum Format {
    Lines { syntax: Syntax, header: bool },
    Binary,
    Arrow,
    Blocks,
}

impl Format {
    pub fn new(options: &CopyOptions) -> Result<Self> {
        let format = match options.format {
            CopyFormat::Binary => Self::Binary,
            CopyFormat::Arrow => Self::Arrow,
            CopyFormat::Blocks => Self::Blocks,
            CopyFormat::Text | CopyFormat::Csv => {
                return Ok(Self::Lines { syntax: Syntax::new(options)?, header: options.header });
            }
        };
        if *options != (CopyOptions { format: options.format, ..CopyOptions::default() }) {
            fail!(SyntaxError, "COPY in binary takes no HEADER, DELIMITER, NULL, QUOTE or ESCAPE");
        }
        Ok(format)
    }
}

/// The options of a `COPY` in a text format, with their defaults filled in.
#[derive(Clone, Debug)]
pub struct Syntax {
    pub delimiter: u8,
    pub null: String,
    /// CSV's quote, and its escape within quotes. The text format has backslashes instead.
    pub quoting: Option<(u8, u8)>,
}

impl Syntax {
    fn new(options: &CopyOptions) -> Result<Self> {
        let csv = options.format == CopyFormat::Csv;
        let delimiter = options.delimiter.unwrap_or(if csv { b',' } else { b'\t' });
        let null = options.null.clone().unwrap_or_else(|| if csv { "" } else { "\\N" }.into());
        let quote = options.quote.unwrap_or(b'"');
        let syntax = Self {
            delimiter,
            null,
            quoting: csv.then_some((quote, options.escape.unwrap_or(quote))),
        };
        if !csv && (options.quote.is_some() || options.escape.is_some()) {
            fail!(FeatureNotSupported, "QUOTE and ESCAPE need FORMAT csv");
        }
        if !csv && matches!(delimiter, b'.' | b'0'..=b'9' | b'a'..=b'z') {
            fail!(InvalidParameterValue, "the text format's delimiter cannot be part of an escape");
        }
        let ends_field = |byte| [b'\n', b'\r', delimiter].contains(&byte);
        if matches!(delimiter, b'\n' | b'\r')
            || ends_field(syntax.special())
            || syntax.null.bytes().any(ends_field)
        {
            fail!(
                InvalidParameterValue,
                "the delimiter, quote and NULL text of COPY must differ, and end no line"
            );
        }
        Ok(syntax)
    }

    /// The byte that makes a field more than its text.
    fn special(&self) -> u8 {
        self.quoting.map_or(b'\\', |(quote, _)| quote)
    }
}

/// The fields of one record; `None` is NULL.
pub struct Record<'a> {
    text: &'a str,
    fields: &'a [Option<Range<usize>>],
    /// How many lines of the input it took.
    pub lines: usize,
    /// Whether it is `\.`, which ends the data.
    pub is_end_marker: bool,
}

impl<'a> Record<'a> {
    pub fn len(&self) -> usize {
        self.fields.len()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&'a str> {
        self.fields[index].clone().map(|range| &self.text[range])
    }

    /// Reads these fields into `values`, and says whether all of them are short decimals.
    pub fn decimals(&self, fields: &[usize], values: &mut [f64]) -> bool {
        for (&field, value) in fields.iter().zip(values) {
            let Some(range) = self.fields[field].clone() else { return false };
            let Some(parsed) = decimal::parse(&self.text.as_bytes()[range]) else { return false };
            *value = parsed;
        }
        true
    }
}

/// Reads the records of one piece of input, which ends with a line end unless it is the last.
pub struct Records<'a> {
    syntax: &'a Syntax,
    text: &'a str,
    is_last: bool,
    /// Where the next record starts.
    pub offset: usize,
    /// The start of a block of 64 bytes, and a bit for each of its marks that is yet to be passed.
    block: (usize, u64),
    fields: Vec<Option<Range<usize>>>,
    unescaped: Vec<u8>,
}

impl<'a> Records<'a> {
    pub fn new(syntax: &'a Syntax, text: &'a str, is_last: bool) -> Self {
        let (fields, unescaped) = Default::default();
        let mut records =
            Self { syntax, text, is_last, offset: 0, block: (0, 0), fields, unescaped };
        records.seek(0);
        records
    }

    fn seek(&mut self, start: usize) {
        let rest = &self.text.as_bytes()[start.min(self.text.len())..];
        let marks = [self.syntax.delimiter, self.syntax.special(), b'\n', b'\r'];
        self.block = match rest.first_chunk::<64>() {
            Some(block) => (start, find_marks(block, marks)),
            None => (
                start,
                rest.iter().rev().fold(0, |bits, it| bits << 1 | u64::from(marks.contains(it))),
            ),
        };
    }

    /// The offset of the next delimiter, line end, quote or backslash; or the end of the text.
    #[inline]
    fn next_mark(&mut self) -> usize {
        while self.block.1 == 0 {
            if self.block.0 + 64 >= self.text.len() {
                return self.text.len();
            }
            self.seek(self.block.0 + 64);
        }
        let (start, bits) = self.block;
        self.block.1 &= bits - 1;
        start + bits.trailing_zeros() as usize
    }

    /// Nothing if the rest of the text is less than a record.
    #[inline]
    pub fn next(&mut self) -> Result<Option<Record<'_>>> {
        let (bytes, first) = (self.text.as_bytes(), self.offset);
        if first >= bytes.len() {
            return Ok(None);
        }
        self.fields.clear();
        let mut start = first;
        loop {
            let end = self.next_mark();
            let mark = bytes.get(end).copied();
            if mark == Some(self.syntax.special()) {
                return self.next_escaped();
            }
            let is_null = end - start == self.syntax.null.len()
                && bytes[start..end] == *self.syntax.null.as_bytes();
            self.fields.push((!is_null).then_some(start..end));
            start = end + 1;
            if mark != Some(self.syntax.delimiter) {
                if mark == Some(b'\r') && bytes.get(start) == Some(&b'\n') {
                    start = self.next_mark() + 1;
                }
                self.offset = start.min(bytes.len());
                let fields = if end == first { &[][..] } else { &self.fields };
                let is_end_marker = &bytes[first..end] == b"\\.";
                return Ok(Some(Record { text: self.text, fields, lines: 1, is_end_marker }));
            }
        }
    }

    fn next_escaped(&mut self) -> Result<Option<Record<'_>>> {
        let (bytes, syntax, first) = (self.text.as_bytes(), self.syntax, self.offset);
        self.fields.clear();
        self.unescaped.clear();
        let (mut at, mut field, mut quoted) = (first, (first, 0), false);
        loop {
            let byte = bytes.get(at).copied();
            at += 1;
            match (byte, syntax.quoting) {
                (None, _) if !self.is_last => return Ok(None),
                (None, _) if quoted => fail!(BadCopyFileFormat, "a quoted field is not closed"),
                (Some(byte), Some((quote, escape)))
                    if quoted
                        && byte == escape
                        && bytes.get(at).is_some_and(|it| [quote, escape].contains(it)) =>
                {
                    self.unescaped.push(bytes[at]);
                    at += 1;
                }
                (Some(byte), Some((quote, _))) if byte == quote => quoted = !quoted,
                (Some(b'\\'), None) => at += unescape(&bytes[at..], &mut self.unescaped),
                (Some(byte), _) if quoted || ![syntax.delimiter, b'\n', b'\r'].contains(&byte) => {
                    self.unescaped.push(byte)
                }
                _ => {
                    let is_null = bytes[field.0..at - 1] == *syntax.null.as_bytes();
                    self.fields.push((!is_null).then_some(field.1..self.unescaped.len()));
                    // Keeps the bytes of two fields from passing for one character.
                    self.unescaped.push(b' ');
                    field = (at, self.unescaped.len());
                    if byte != Some(syntax.delimiter) {
                        break;
                    }
                }
            }
        }
        let raw = &bytes[first..at - 1];
        at += usize::from(bytes.get(at - 1..at + 1) == Some(b"\r\n"));
        self.offset = at.min(bytes.len());
        self.seek(self.offset);
        let Ok(text) = str::from_utf8(&self.unescaped) else {
            fail!(CharacterNotInRepertoire, "an escape gives bytes that are not UTF-8");
        };
        let lines = 1 + memchr::memchr_iter(b'\n', raw).count();
        Ok(Some(Record { text, fields: &self.fields, lines, is_end_marker: raw == b"\\." }))
    }
}

/// A bit for each byte of the block that is one of the marks.
#[inline]
pub fn find_marks(block: &[u8; 64], marks: [u8; 4]) -> u64 {
    // One comparison of each kind over the whole block, which the compiler vectorises. A
    // multiplication then gathers the low bit of each of eight bytes.
    let found = block.map(|it| {
        u8::from(it == marks[0])
            | u8::from(it == marks[1])
            | u8::from(it == marks[2])
            | u8::from(it == marks[3])
    });
    let gather =
        |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    found.as_chunks::<8>().0.iter().rev().fold(0, |bits, bytes| bits << 8 | gather(bytes))
}

/// Reads what follows a backslash in the text format. Returns how many bytes that took.
fn unescape(rest: &[u8], out: &mut Vec<u8>) -> usize {
    let number = |digits: &[u8], radix: u32, most: usize| {
        let digits = digits.iter().take(most).map_while(|&it| char::from(it).to_digit(radix));
        digits.fold((0, 0), |(value, len), digit| (value * radix + digit, len + 1))
    };
    let (value, len) = match rest {
        [] => (b'\\'.into(), 0),
        [b'0'..=b'7', ..] => number(rest, 8, 3),
        [b'x', digit, ..] if digit.is_ascii_hexdigit() => {
            let (value, len) = number(&rest[1..], 16, 2);
            (value, len + 1)
        }
        [letter, ..] => {
            let control = b"bfnrtv".iter().position(|it| it == letter);
            (control.map_or(*letter, |index| b"\x08\x0c\n\r\t\x0b"[index]).into(), 1)
        }
    };
    out.push(value as u8);
    len
}
