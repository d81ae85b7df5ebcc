//! A place in a run of lexemes. Constants have one grammar, written against this trait, whether
//! they come from the token stream or straight from the text as an `INSERT`'s rows do.

use super::Result;
use crate::lexer::{Kind, Lexeme, Lexer};
use crate::{Comparison, ErrorKind, ParseError};

pub(super) const EQUALS: Kind = Kind::Compare(Comparison::Eq);

pub(super) trait Cursor<'a> {
    fn sql(&self) -> &'a str;

    fn peek(&self) -> Lexeme;

    fn advance(&mut self) -> Lexeme;

    fn note_parameter(&mut self, number: usize);

    /// Records that `what` could have come next.
    fn note_missed(&mut self, _what: &'static str) {}

    fn missed(&self) -> &[&'static str] {
        &[]
    }

    /// Whether errors must not quote the text.
    fn is_secret(&self) -> bool {
        false
    }

    #[inline]
    fn eat(&mut self, kind: Kind) -> bool {
        let found = self.peek().kind == kind;
        if found {
            self.advance();
        } else {
            self.note_missed(describe(kind));
        }
        found
    }

    #[inline]
    fn expect(&mut self, kind: Kind) -> Result<()> {
        if self.eat(kind) { Ok(()) } else { Err(self.expected(describe(kind))) }
    }

    /// An error at the next lexeme, which lists the alternatives missed there and then `what`.
    #[cold]
    fn expected(&self, what: &str) -> ParseError {
        let others: Vec<&str> = self.missed().iter().copied().filter(|m| *m != what).collect();
        let detail = match others.as_slice() {
            [] => format!("expected {what}"),
            _ => format!("expected {} or {what}", others.join(", ")),
        };
        self.error_at(self.peek(), &detail)
    }

    #[cold]
    fn error_at(&self, lexeme: Lexeme, detail: &str) -> ParseError {
        if lexeme.kind == Kind::Unterminated {
            unterminated(self.sql(), lexeme)
        } else if self.is_secret() && !lexeme.ends_statement() {
            ParseError::new(ErrorKind::Syntax, format!("syntax error: {detail}"), lexeme.start)
        } else {
            ParseError::near(lexeme.text(self.sql()), detail, lexeme.start)
        }
    }
}

fn describe(kind: Kind) -> &'static str {
    match kind {
        Kind::LeftParen => "\"(\"",
        Kind::RightParen => "\")\"",
        Kind::LeftBracket => "\"[\"",
        Kind::RightBracket => "\"]\"",
        Kind::Comma => "\",\"",
        Kind::Dot => "\".\"",
        EQUALS => "\"=\"",
        _ => "another token",
    }
}

/// The text is not quoted: it is the whole rest of the input, and may hold a password.
pub(crate) fn unterminated(sql: &str, lexeme: Lexeme) -> ParseError {
    let what = match lexeme.text(sql).as_bytes() {
        [b'/', ..] => "comment",
        [b'\'' | b'"' | b'$', ..] | [b'e' | b'E', b'\'', ..] => "quoted string",
        _ => "backquoted name",
    };
    ParseError::new(ErrorKind::Syntax, format!("syntax error: unterminated {what}"), lexeme.start)
}

/// A cursor that lexes as it goes, and keeps nothing.
pub(super) struct Scanner<'a> {
    sql: &'a str,
    lexer: Lexer<'a>,
    next: Lexeme,
    /// The end of what has been consumed.
    pub consumed: usize,
    /// The highest `$n` so far.
    pub parameters: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(sql: &'a str, offset: usize) -> Self {
        let mut lexer = Lexer::new(sql, offset);
        Self { sql, next: lexer.next_lexeme(), lexer, consumed: offset, parameters: 0 }
    }

    /// Goes on after text that has been read in another way.
    pub fn skip_to(&mut self, offset: usize) {
        *self = Self { parameters: self.parameters, ..Self::new(self.sql, offset) };
    }
}

impl<'a> Cursor<'a> for Scanner<'a> {
    #[inline]
    fn sql(&self) -> &'a str {
        self.sql
    }

    #[inline]
    fn peek(&self) -> Lexeme {
        self.next
    }

    #[inline]
    fn advance(&mut self) -> Lexeme {
        self.consumed = self.next.end;
        std::mem::replace(&mut self.next, self.lexer.next_lexeme())
    }

    fn note_parameter(&mut self, number: usize) {
        self.parameters = self.parameters.max(number);
    }
}
