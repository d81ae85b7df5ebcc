//! Cuts text into records and fields, as spreadsheets do: a quote counts only at the start of a field.
//!
//! It keeps what the `csv` crate drops and an import needs: whether a field was quoted, and a bad record's
//! text. The fields of a record without quotes are slices of the input, found 64 bytes at a time.

use std::io;
use std::ops::Range;

use dendro::shared::find_marks;

use super::encoding::Decoded;

/// So that a quote which is never closed cannot take all memory.
const MAX_RECORD_BYTES: usize = 32 << 20;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Escape {
    /// Doubled, as in RFC 4180
    Quote,
    /// After a backslash or as it is, as in IoTDB's export
    Backslash,
}

/// What is wrong with a record's quotes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flaw {
    None,
    /// A field goes on after its closing quote, so it has been taken as it stands.
    Stray,
    /// This field's quote is not closed, so the record has been ended with its line.
    Unclosed(usize),
}

pub struct Record<'a> {
    text: &'a str,
    fields: &'a [Range<usize>],
    /// Empty if the record has no quotes.
    quoted: &'a [bool],
    pub raw: &'a str,
    pub line: usize,
    pub has_quotes: bool,
    pub flaw: Flaw,
    /// Whether a zero may stand for bytes that could not be decoded.
    pub may_be_malformed: bool,
}

#[cold]
fn unpadded(text: &str) -> &str {
    text.trim_matches(|it: char| it.is_whitespace() || it == '\u{feff}' || it == '\x1a')
}

impl<'a> Record<'a> {
    pub fn len(&self) -> usize {
        self.fields.len()
    }

    #[inline(always)]
    pub fn is_quoted(&self, field: usize) -> bool {
        self.quoted.get(field) == Some(&true)
    }

    /// A field without its quotes or its padding. One that the record lacks is empty.
    #[inline(always)]
    pub fn get(&self, field: usize) -> &'a str {
        let text = self.fields.get(field).map_or("", |range| &self.text[range.clone()]);
        match text.as_bytes() {
            [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] | [] => text,
            _ if self.is_quoted(field) => text,
            _ => unpadded(text),
        }
    }

    pub fn texts(&self) -> impl Iterator<Item = &'a str> {
        (0..self.len()).map(|field| self.get(field).trim())
    }
}

pub struct Records {
    input: Decoded,
    has_more: bool,
    delimiter: u8,
    escape: Escape,
    buffer: String,
    /// Where the next record starts, and on which line.
    offset: usize,
    line: usize,
    /// The start of a block of 64 bytes, and a bit for each of its marks that is yet to be passed.
    block: (usize, u64),
    fields: Vec<Range<usize>>,
    quoted: Vec<bool>,
    unescaped: String,
    flaw: Flaw,
}

/// What follows an opening quote.
enum Quoted {
    /// With the offset of the delimiter or line end after it.
    Closed(usize),
    Flawed {
        has_delimiter: bool,
    },
    NeedsMore,
}

impl Records {
    pub fn new(input: Decoded, delimiter: u8, escape: Escape) -> Self {
        let (buffer, offset, block, fields, quoted, unescaped) = Default::default();
        let (has_more, line, flaw) = (true, 1, Flaw::None);
        Self {
            input,
            has_more,
            delimiter,
            escape,
            buffer,
            offset,
            line,
            block,
            fields,
            quoted,
            unescaped,
            flaw,
        }
    }

    /// The line on which the next record starts.
    pub fn line(&self) -> usize {
        self.line
    }

    #[inline]
    fn seek(&mut self, start: usize) {
        let rest = &self.buffer.as_bytes()[start.min(self.buffer.len())..];
        let marks = [self.delimiter, b'"', b'\n', b'\r'];
        let bits = rest.first_chunk().map(|block| find_marks(block, marks)).unwrap_or_else(|| {
            let mut padded = [u8::MAX; 64];
            padded[..rest.len()].copy_from_slice(rest);
            find_marks(&padded, marks)
        });
        self.block = (start, bits);
    }

    /// At least doubles what is unread, so that a long record is not scanned over and over.
    fn refill(&mut self) -> io::Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.offset));
        if self.buffer.len() > 2 * MAX_RECORD_BYTES {
            let limit = MAX_RECORD_BYTES >> 20;
            return Err(io::Error::other(format!(
                "line {}: the row is longer than {limit} MiB",
                self.line
            )));
        }
        let wanted = self.buffer.len() * 2;
        while self.has_more && self.buffer.len() <= wanted {
            self.has_more = self.input.fill(&mut self.buffer)?;
        }
        self.seek(0);
        Ok(())
    }

    #[inline]
    pub fn next(&mut self) -> io::Result<Option<Record<'_>>> {
        let end = loop {
            if self.offset >= self.buffer.len() && !self.has_more {
                return Ok(None);
            }
            // A carriage return at the very end may be half of a line end.
            match self.split().filter(|end| end + 1 < self.buffer.len() || !self.has_more) {
                Some(end) => break end,
                None => self.refill()?,
            }
        };
        let (start, line, has_quotes) = (self.offset, self.line, !self.quoted.is_empty());
        let is_pair = self.buffer.as_bytes()[end..].starts_with(b"\r\n");
        self.offset = end + 1 + usize::from(is_pair);
        self.line += 1;
        if has_quotes || is_pair {
            self.seek(self.offset);
        }
        let raw = &self.buffer[start..end];
        if has_quotes && memchr::memchr2(b'\n', b'\r', raw.as_bytes()).is_some() {
            self.line += raw.matches(['\n', '\r']).count() - raw.matches("\r\n").count();
        }
        Ok(Some(Record {
            text: if has_quotes { &self.unescaped } else { &self.buffer },
            fields: &self.fields,
            quoted: &self.quoted,
            raw,
            line,
            has_quotes,
            flaw: self.flaw,
            may_be_malformed: self.input.has_malformed,
        }))
    }

    /// Finds the next record's fields. Returns where it ends, unless that takes more input to tell.
    #[inline]
    fn split(&mut self) -> Option<usize> {
        self.fields.clear();
        self.quoted.clear();
        self.flaw = Flaw::None;
        let mut start = self.offset;
        loop {
            while self.block.1 == 0 {
                if self.block.0 + 64 >= self.buffer.len() {
                    self.fields.push(start..self.buffer.len());
                    return Some(self.buffer.len());
                }
                self.seek(self.block.0 + 64);
            }
            let end = self.block.0 + self.block.1.trailing_zeros() as usize;
            self.block.1 &= self.block.1 - 1;
            self.fields.push(start..end);
            start = end + 1;
            match self.buffer.as_bytes()[end] {
                mark if mark == self.delimiter => {}
                b'"' => return self.split_quoted(),
                _ => return Some(end),
            }
        }
    }

    /// The offset of the first delimiter or line end from `start` on, or the end of the text.
    fn field_end(&self, start: usize) -> usize {
        let rest = &self.buffer.as_bytes()[start..];
        start + memchr::memchr3(self.delimiter, b'\n', b'\r', rest).unwrap_or(rest.len())
    }

    fn after_spaces(&self, start: usize) -> usize {
        let is_space = |byte: &u8| matches!(byte, b' ' | b'\t') && *byte != self.delimiter;
        start + self.buffer.as_bytes()[start..].iter().take_while(|it| is_space(it)).count()
    }

    fn split_quoted(&mut self) -> Option<usize> {
        self.fields.clear();
        self.unescaped.clear();
        let mut start = self.offset;
        loop {
            let (first, opening) = (self.unescaped.len(), self.after_spaces(start));
            let mut closed = None;
            if self.buffer.as_bytes().get(opening) == Some(&b'"') {
                match self.unquote(opening + 1) {
                    Quoted::NeedsMore => return None,
                    Quoted::Closed(end) => closed = Some(end),
                    Quoted::Flawed { has_delimiter } => {
                        let flaw = if has_delimiter {
                            Flaw::Unclosed(self.fields.len())
                        } else {
                            Flaw::Stray
                        };
                        self.flaw = self.flaw.max(flaw);
                    }
                }
            }
            let end = closed.unwrap_or_else(|| self.field_end(start));
            if closed.is_none() {
                self.unescaped.truncate(first);
                self.unescaped.push_str(&self.buffer[start..end]);
            }
            self.fields.push(first..self.unescaped.len());
            self.quoted.push(closed.is_some());
            if self.buffer.as_bytes().get(end) != Some(&self.delimiter) {
                return Some(end);
            }
            start = end + 1;
        }
    }

    /// Appends the text from `start` up to a closing quote.
    fn unquote(&mut self, start: usize) -> Quoted {
        let (bytes, mut at) = (self.buffer.as_bytes(), start);
        let escape = if self.escape == Escape::Backslash { b'\\' } else { b'"' };
        loop {
            let Some(mark) = memchr::memchr2(b'"', escape, &bytes[at..]).map(|found| at + found)
            else {
                let may_close = self.has_more && bytes.len() - start < MAX_RECORD_BYTES;
                return if may_close {
                    Quoted::NeedsMore
                } else {
                    Quoted::Flawed { has_delimiter: true }
                };
            };
            self.unescaped.push_str(&self.buffer[at..mark]);
            let after = self.after_spaces(mark + 1);
            let ends =
                bytes.get(after).is_none_or(|it| [self.delimiter, b'\n', b'\r'].contains(it));
            let (meant, length) = match (bytes[mark], bytes.get(mark + 1)) {
                (_, Some(b'"')) if bytes[mark] == escape => (b'"', 2),
                (b'"', _) if ends => return Quoted::Closed(after),
                (b'"', _) if self.escape == Escape::Quote => {
                    return Quoted::Flawed { has_delimiter: self.field_end(start) < mark };
                }
                (b'\\', Some(b'n')) => (b'\n', 2),
                (b'\\', Some(b'r')) => (b'\r', 2),
                (b'\\', Some(&next)) if next == b'\\' || next == self.delimiter => (next, 2),
                (itself, _) => (itself, 1),
            };
            self.unescaped.push(meant.into());
            at = mark + length;
        }
    }
}
