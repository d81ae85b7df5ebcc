//! Reads the text of a Java regular expression: quoting, comments, flags and character escapes.

use super::PatternError;

pub type Parsed<T> = Result<T, PatternError>;

/// The parser recurses once for each group or class that is open.
const MAX_DEPTH: usize = 50;

pub fn invalid<T>(reason: impl Into<String>) -> Parsed<T> {
    Err(PatternError::Invalid(reason.into()))
}

#[derive(Clone, Copy, Default)]
pub struct Flags {
    pub ignore_case: bool,
    pub unix_lines: bool,
    pub multiline: bool,
    pub dot_all: bool,
    pub unicode_case: bool,
    pub comments: bool,
    pub unicode_classes: bool,
}

impl Flags {
    /// Returns false if no flag has this letter.
    pub fn set(&mut self, letter: char, on: bool) -> bool {
        match letter {
            'i' => self.ignore_case = on,
            'd' => self.unix_lines = on,
            'm' => self.multiline = on,
            's' => self.dot_all = on,
            'u' => self.unicode_case = on,
            'x' => self.comments = on,
            'U' => (self.unicode_classes, self.unicode_case) = (on, on),
            _ => return false,
        }
        true
    }

    pub fn folds_unicode(self) -> bool {
        self.ignore_case && self.unicode_case
    }
}

#[derive(Clone, Copy)]
pub struct Source<'a> {
    rest: &'a str,
    depth: usize,
    pub flags: Flags,
}

/// Spells the text between `\Q` and `\E` as escapes, as Java does before it parses.
pub fn unquote(pattern: &str) -> String {
    let mut out = String::new();
    let mut chars = pattern.chars();
    while let Some(c) = chars.next() {
        if c != '\\' {
            out.push(c);
        } else if let Some(rest) = chars.as_str().strip_prefix('Q') {
            let (quoted, after) = rest.split_once(r"\E").unwrap_or((rest, ""));
            out.extend(quoted.chars().map(|c| hex_escape(c.into())));
            chars = after.chars();
        } else {
            out.push(c);
            out.extend(chars.next());
        }
    }
    out
}

/// Java and fancy-regex both read this as the one character, in a class or outside.
pub fn hex_escape(code: u32) -> String {
    format!(r"\x{{{code:x}}}")
}

impl<'a> Source<'a> {
    pub fn new(unquoted: &'a str) -> Self {
        Self { rest: unquoted, depth: 0, flags: Flags::default() }
    }

    pub fn enter(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH { Err(PatternError::TooComplex) } else { Ok(()) }
    }

    pub fn leave(&mut self) {
        self.depth -= 1;
    }

    /// The next character that is not part of a comment.
    pub fn peek(&mut self) -> Option<char> {
        while self.flags.comments {
            self.rest = self.rest.trim_start_matches([' ', '\t', '\n', '\x0b', '\x0c', '\r']);
            if !self.rest.starts_with('#') {
                break;
            }
            let unix = self.flags.unix_lines;
            self.rest = self.rest.trim_start_matches(|c| c != '\n' && (unix || c != '\r'));
        }
        self.rest.chars().next()
    }

    pub fn take(&mut self) -> Option<char> {
        self.peek()?;
        self.take_raw()
    }

    fn take_raw(&mut self) -> Option<char> {
        let c = self.rest.chars().next()?;
        self.rest = &self.rest[c.len_utf8()..];
        Some(c)
    }

    /// Takes the prefix if it comes next.
    pub fn eat(&mut self, prefix: &str) -> bool {
        self.peek();
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// Takes the text before `end`, and `end`.
    pub fn until(&mut self, end: char) -> Parsed<&'a str> {
        let Some((text, rest)) = self.rest.split_once(end) else {
            return invalid(format!("a closing {end} is missing"));
        };
        self.rest = rest;
        Ok(text)
    }

    /// Extends a number by up to `digits` digits, for as long as it stays within `max`.
    pub fn extend_number(&mut self, mut number: u32, radix: u32, digits: usize, max: u32) -> u32 {
        for _ in 0..digits {
            let digit = self.peek().and_then(|c| c.to_digit(radix));
            match digit.and_then(|digit| number.checked_mul(radix)?.checked_add(digit)) {
                Some(longer) if longer <= max => number = longer,
                _ => break,
            }
            self.take();
        }
        number
    }

    /// A number of one digit or more, up to `digits`.
    pub fn number(&mut self, radix: u32, digits: usize, max: u32) -> Option<u32> {
        self.peek()?.to_digit(radix)?;
        Some(self.extend_number(0, radix, digits, max))
    }

    /// The character after a backslash.
    pub fn escaped(&mut self) -> Parsed<char> {
        self.take_raw().map_or_else(|| invalid("it ends in a backslash"), Ok)
    }

    /// The code point that an escape stands for, which may be a lone surrogate.
    pub fn code_point(&mut self, letter: char) -> Parsed<u32> {
        let code = match letter {
            'a' => Some(0x07),
            't' => Some(0x09),
            'n' => Some(0x0a),
            'f' => Some(0x0c),
            'r' => Some(0x0d),
            'e' => Some(0x1b),
            'c' => self.take().map(|c| u32::from(c) ^ 0x40),
            '0' => self.number(8, 3, 0xff),
            'x' if self.eat("{") => {
                self.number(16, usize::MAX, char::MAX.into()).filter(|_| self.eat("}"))
            }
            'x' => self.hex(2),
            'u' => self.utf16(),
            c if c.is_ascii_alphanumeric() => None,
            c => Some(c.into()),
        };
        code.map_or_else(
            || invalid(format!(r"the escape \{letter} is malformed or not supported")),
            Ok,
        )
    }

    fn hex(&mut self, digits: usize) -> Option<u32> {
        (0..digits).try_fold(0, |code, _| Some(code * 16 + self.take()?.to_digit(16)?))
    }

    fn utf16(&mut self) -> Option<u32> {
        let high = self.hex(4)?;
        let mut ahead = *self;
        if (0xd800..0xdc00).contains(&high)
            && ahead.eat(r"\u")
            && let Some(low @ 0xdc00..0xe000) = ahead.hex(4)
        {
            *self = ahead;
            return Some(0x10000 + ((high - 0xd800) << 10) + (low - 0xdc00));
        }
        Some(high)
    }
}
