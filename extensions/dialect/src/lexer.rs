//! Cuts text into lexemes: a kind and a byte range, with no allocation.
//!
//! This is the one place that decides where a path, duration, datetime or string ends. It never
//! fails, and it agrees with PostgreSQL on strings and comments, so it also finds the end of a
//! standard statement. The submodules say what a lexeme's text means.

pub(crate) mod datetime;
pub(crate) mod duration;
pub(crate) mod names;
pub(crate) mod products;
pub(crate) mod strings;

use crate::Comparison;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// One bare name, which may be a keyword.
    Word,
    /// Anything else made of nodes: dotted, backquoted or with wildcards.
    Path,
    /// Without its sign.
    Number,
    Duration,
    DateTime,
    /// `'..'`, `E'..'` or `$tag$..$tag$`.
    String,
    DoubleQuoted,
    Parameter,
    LeftParen,
    RightParen,
    LeftBracket,
    RightBracket,
    Comma,
    Dot,
    Semicolon,
    Plus,
    Minus,
    /// `::`
    Cast,
    Compare(Comparison),
    /// `&&`
    And,
    /// `||`
    Or,
    /// `!`
    Not,
    /// A character that means nothing in IoTDB's language.
    Other,
    /// A string, quoted name or comment that runs to the end of the text.
    Unterminated,
    End,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Lexeme {
    pub kind: Kind,
    pub start: usize,
    pub end: usize,
}

impl Lexeme {
    #[inline]
    pub fn text(self, sql: &str) -> &str {
        &sql[self.start..self.end]
    }

    #[inline]
    pub fn is_word(self, sql: &str, word: &str) -> bool {
        self.kind == Kind::Word && self.text(sql).eq_ignore_ascii_case(word)
    }

    pub fn is_any_word(self, sql: &str, words: &[&str]) -> bool {
        words.iter().any(|word| self.is_word(sql, word))
    }

    /// Whether it can be read as nodes. `9`, `7.8` and `1d` are names where a name is due.
    pub fn is_path_like(self) -> bool {
        matches!(
            self.kind,
            Kind::Word | Kind::Path | Kind::Number | Kind::Duration | Kind::DateTime
        )
    }

    /// Whether it is `root` or a path under it.
    pub fn is_rooted(self, sql: &str) -> bool {
        matches!(self.kind, Kind::Word | Kind::Path) && names::is_rooted(self.text(sql))
    }

    pub fn ends_statement(self) -> bool {
        matches!(self.kind, Kind::Semicolon | Kind::End)
    }
}

pub(crate) struct Lexer<'a> {
    sql: &'a str,
    offset: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(sql: &'a str, offset: usize) -> Self {
        Self { sql, offset }
    }

    /// The kind of `text`, if it is exactly one lexeme.
    pub fn kind_of(text: &str) -> Option<Kind> {
        let lexeme = Lexer::new(text, 0).next_lexeme();
        (lexeme.start == 0 && lexeme.end == text.len()).then_some(lexeme.kind)
    }

    /// Skips spaces and comments. After the last lexeme it keeps returning [`Kind::End`].
    #[inline]
    pub fn next_lexeme(&mut self) -> Lexeme {
        let bytes = self.sql.as_bytes();
        let mut start = self.offset;
        let (kind, end) = loop {
            match bytes.get(start) {
                None => break (Kind::End, start),
                Some(b' ' | b'\t'..=b'\r') => start += 1,
                Some(b',') => break (Kind::Comma, start + 1),
                Some(b'0'..=b'9') => break self.numeric(start),
                Some(b'-') if byte(bytes, start + 1) == b'-' => {
                    start = skip(bytes, start, |b| b != b'\n' && b != b'\r');
                }
                Some(b'/') if byte(bytes, start + 1) == b'*' => match comment_end(bytes, start) {
                    Some(end) => start = end,
                    None => break (Kind::Unterminated, bytes.len()),
                },
                Some(_) => break self.non_numeric(start),
            }
        };
        self.offset = end;
        Lexeme { kind, start, end }
    }

    fn non_numeric(&self, start: usize) -> (Kind, usize) {
        let bytes = self.sql.as_bytes();
        let (one, two) = (start + 1, start + 2);
        match (bytes[start], byte(bytes, one)) {
            (b'(', _) => (Kind::LeftParen, one),
            (b')', _) => (Kind::RightParen, one),
            (b'[', _) => (Kind::LeftBracket, one),
            (b']', _) => (Kind::RightBracket, one),
            (b';', _) => (Kind::Semicolon, one),
            (b'+', _) => (Kind::Plus, one),
            (b'-', _) => (Kind::Minus, one),
            (b':', b':') => (Kind::Cast, two),
            (b'&', b'&') => (Kind::And, two),
            (b'|', b'|') => (Kind::Or, two),
            (b'=', b'=') => (Kind::Compare(Comparison::Eq), two),
            (b'=', _) => (Kind::Compare(Comparison::Eq), one),
            (b'!', b'=') | (b'<', b'>') => (Kind::Compare(Comparison::NotEq), two),
            (b'!', _) => (Kind::Not, one),
            (b'<', b'=') => (Kind::Compare(Comparison::LtEq), two),
            (b'<', _) => (Kind::Compare(Comparison::Lt), one),
            (b'>', b'=') => (Kind::Compare(Comparison::GtEq), two),
            (b'>', _) => (Kind::Compare(Comparison::Gt), one),
            (b'.', b'0'..=b'9') => (Kind::Number, number_end(bytes, start)),
            (b'.', _) => (Kind::Dot, one),
            (b'\'', _) => self.closed(Kind::String, strings::quoted_end(bytes, start, false)),
            (b'"', _) => self.closed(Kind::DoubleQuoted, strings::quoted_end(bytes, start, false)),
            (b'e' | b'E', b'\'') => {
                self.closed(Kind::String, strings::quoted_end(bytes, one, true))
            }
            (b'$', _) => self.dollar(start),
            _ if names::starts_node(self.sql, start) => self.path(start),
            _ => (Kind::Other, self.sql.ceil_char_boundary(one)),
        }
    }

    /// A datetime, number or duration, unless it runs on into a name, as in `8a` or `1d.s1`.
    #[inline]
    fn numeric(&self, start: usize) -> (Kind, usize) {
        let bytes = self.sql.as_bytes();
        let stands_alone = |end| !names::continues_path(self.sql, end);
        let end = number_end(bytes, start);
        // No date is followed by one of these after its first number, and most numbers are.
        if matches!(byte(bytes, end), b',' | b')' | b' ') {
            return (Kind::Number, end);
        }
        if let Some(length) = datetime::bare_length(&bytes[start..]) {
            let end = start + length;
            if bytes[start..end].contains(&b':') || stands_alone(end) {
                return (Kind::DateTime, end);
            }
        }
        if stands_alone(end) {
            return (Kind::Number, end);
        }
        match duration::length(&bytes[start..]) {
            Some(length) if stands_alone(start + length) => (Kind::Duration, start + length),
            _ => self.path(start),
        }
    }

    fn path(&self, start: usize) -> (Kind, usize) {
        let Some(end) = names::path_end(self.sql, start) else {
            return (Kind::Unterminated, self.sql.len());
        };
        let plain = !self.sql.as_bytes()[start..end].iter().any(|b| b".*`".contains(b));
        (if plain { Kind::Word } else { Kind::Path }, end)
    }

    fn dollar(&self, start: usize) -> (Kind, usize) {
        let bytes = self.sql.as_bytes();
        // PostgreSQL lets a name hold `$` after its first character.
        let in_name = |c| c == '$' || names::is_name_char(c);
        if self.offset == start && self.sql[..start].ends_with(in_name) {
            return (Kind::Other, start + 1);
        }
        if byte(bytes, start + 1).is_ascii_digit() {
            return (Kind::Parameter, skip(bytes, start + 1, |b| b.is_ascii_digit()));
        }
        let tag_end = skip(bytes, start + 1, |b| b.is_ascii_alphanumeric() || b == b'_' || b > 127);
        if byte(bytes, tag_end) != b'$' {
            return (Kind::Other, start + 1);
        }
        let (tag, body) = (&self.sql[start..=tag_end], tag_end + 1);
        self.closed(Kind::String, self.sql[body..].find(tag).map(|at| body + at + tag.len()))
    }

    fn closed(&self, kind: Kind, end: Option<usize>) -> (Kind, usize) {
        end.map_or((Kind::Unterminated, self.sql.len()), |end| (kind, end))
    }
}

/// The byte at `at`, or 0 past the end.
#[inline]
fn byte(bytes: &[u8], at: usize) -> u8 {
    bytes.get(at).copied().unwrap_or(0)
}

#[inline]
fn skip(bytes: &[u8], mut at: usize, wanted: impl Fn(u8) -> bool) -> usize {
    while at < bytes.len() && wanted(bytes[at]) {
        at += 1;
    }
    at
}

#[inline]
fn number_end(bytes: &[u8], start: usize) -> usize {
    let digits = |at| skip(bytes, at, |b| b.is_ascii_digit());
    let mut end = digits(start);
    if byte(bytes, end) == b'.' {
        end = digits(end + 1);
    }
    if matches!(byte(bytes, end), b'e' | b'E') {
        let exponent = end + 1 + usize::from(matches!(byte(bytes, end + 1), b'+' | b'-'));
        if byte(bytes, exponent).is_ascii_digit() {
            end = digits(exponent);
        }
    }
    end
}

/// Block comments nest.
fn comment_end(bytes: &[u8], start: usize) -> Option<usize> {
    let (mut at, mut depth) = (start + 2, 1_usize);
    while depth > 0 {
        match bytes.get(at..at + 2)? {
            b"/*" => (at, depth) = (at + 2, depth + 1),
            b"*/" => (at, depth) = (at + 2, depth - 1),
            _ => at += 1,
        }
    }
    Some(at)
}
