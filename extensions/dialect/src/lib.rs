//! IoTDB's SQL as a sqlparser extension: text to a typed AST, and back.
//!
//! [`parse`] cuts the text into lexemes, decides from them which language each statement is in,
//! and gives it to the IoTDB grammar or to sqlparser's PostgreSQL grammar. Only syntax is checked.
//! A statement's `Display` parses to the same statement, except that it withholds passwords.

mod ast;
mod dialect;
mod embedded;
mod error;
mod footprint;
mod language;
mod lexer;
mod parser;
mod print;
mod standard;

use std::ops::Range;

pub use ast::*;
pub use dialect::IotdbDialect;
pub use embedded::IOTDB_QUERY;
pub use error::{ErrorKind, ParseError};
pub use footprint::footprint;
pub use lexer::names::{MAX_NAME_BYTES, MAX_PATH_DEPTH, quote_name};
pub use sqlparser;

use language::Language;
use lexer::{Kind, Lexer};
use parser::IotdbParser;

/// One statement of a text.
#[derive(Debug, Clone, PartialEq)]
pub struct Parsed {
    pub statement: Statement,
    /// Its bytes, without the `;` and the comments around it.
    pub span: Range<usize>,
    /// The highest `$n` in it, or 0.
    pub parameters: usize,
}

/// Parses statements separated by `;`. Text that is empty or all comments has none.
pub fn parse(sql: &str) -> Result<Vec<Parsed>, ParseError> {
    let mut statements = Vec::new();
    let mut offset = 0;
    loop {
        let first = Lexer::new(sql, offset).next_lexeme();
        match first.kind {
            Kind::End => return Ok(statements),
            Kind::Semicolon => offset = first.end,
            _ => {
                let parsed = parse_lexemes(sql, language::lex_statement(sql, first.start))?;
                offset = parsed.span.end;
                statements.push(parsed);
            }
        }
    }
}

fn parse_lexemes(sql: &str, lexemes: Vec<lexer::Lexeme>) -> Result<Parsed, ParseError> {
    match language::of(sql, &lexemes) {
        Language::Iotdb => IotdbParser::new(sql, lexemes).parse_statement(),
        Language::Standard => standard::parse(sql, &lexemes),
    }
}

/// Cuts a text into statements without parsing them, so that a script can run up to its first error.
/// Returns the bytes of each, and whether the last lacks its `;`.
pub fn split(sql: &str) -> (Vec<Range<usize>>, bool) {
    let (mut lexer, mut spans, mut open) = (Lexer::new(sql, 0), Vec::new(), None::<Range<usize>>);
    loop {
        let lexeme = lexer.next_lexeme();
        match lexeme.kind {
            Kind::End => {
                let is_unfinished = open.is_some();
                spans.extend(open);
                return (spans, is_unfinished);
            }
            Kind::Semicolon => spans.extend(open.take()),
            _ => open = Some(open.map_or(lexeme.start, |span| span.start)..lexeme.end),
        }
    }
}

/// Parses the IoTDB `SELECT` that starts at byte `offset`, as where it is a subquery, and stops
/// at the first token that is not part of it. Returns it with the offset of its end.
pub fn parse_select_at(sql: &str, offset: usize) -> Result<(Select, usize), ParseError> {
    if !sql.is_char_boundary(offset) {
        let message = "no character starts at this offset";
        return Err(ParseError::new(ErrorKind::Syntax, message, offset));
    }
    IotdbParser::new(sql, language::lex_statement(sql, offset)).parse_subquery()
}
