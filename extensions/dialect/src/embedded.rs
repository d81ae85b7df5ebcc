//! IoTDB's `SELECT` within standard SQL.
//!
//! sqlparser cannot read it, nor even find its end, since `[a, b)` leaves brackets unbalanced. So it
//! is checked here, and sqlparser gets `SELECT * FROM iotdb_query('its text')` in its place.

use std::borrow::Cow;
use std::ops::Range;

use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

use crate::ParseError;
use crate::lexer::{Kind, Lexeme};
use crate::parser::IotdbParser;

/// The table function that stands for an IoTDB query.
pub const IOTDB_QUERY: &str = "iotdb_query";

const KEYWORD: usize = "SELECT".len();

/// The bytes of each IoTDB query among a statement's lexemes.
pub(crate) fn find(sql: &str, lexemes: &[Lexeme]) -> Result<Vec<Range<usize>>, ParseError> {
    let starts = (1..lexemes.len()).filter(|&at| lexemes[at].is_word(sql, "SELECT"));
    let starts: Vec<_> = starts.chain([lexemes.len() - 1]).collect();
    let mut found = Vec::new();
    for pair in starts.windows(2) {
        // It has no subquery, so it ends before the next SELECT.
        let (own, next) = (&lexemes[pair[0]..pair[1]], lexemes[pair[1]].start);
        let from = own.iter().position(|lexeme| lexeme.is_word(sql, "FROM"));
        if from.is_some_and(|at| is_open(&own[..at]) && lexemes[pair[0] + at + 1].is_rooted(sql)) {
            let end = Lexeme { kind: Kind::End, start: next, end: next };
            let parser = IotdbParser::new(sql, own.iter().copied().chain([end]).collect());
            found.push(own[0].start..parser.parse_subquery()?.1);
        }
    }
    Ok(found)
}

/// Whether the brackets are balanced, so that what follows belongs to the same query.
fn is_open(lexemes: &[Lexeme]) -> bool {
    let depth = lexemes.iter().try_fold(0_usize, |depth, lexeme| match lexeme.kind {
        Kind::LeftParen => Some(depth + 1),
        Kind::RightParen => depth.checked_sub(1),
        _ => Some(depth),
    });
    depth == Some(0)
}

/// A statement's text with only the first word of each query left, and where those words are.
/// Everything else keeps its line and column.
pub(crate) fn blank<'a>(
    sql: &'a str,
    statement: Range<usize>,
    queries: &[Range<usize>],
) -> (Cow<'a, str>, Vec<Location>) {
    if queries.is_empty() {
        return (sql[statement].into(), Vec::new());
    }
    let (mut text, mut places, mut place) = (String::new(), Vec::new(), Location::new(1, 1));
    let mut queries = queries.iter().peekable();
    for (offset, next) in sql[statement.clone()].char_indices() {
        let offset = statement.start + offset;
        queries.next_if(|query| query.end <= offset);
        let query = queries.peek();
        if query.is_some_and(|query| query.start == offset) {
            places.push(place);
        }
        let is_hidden = query.is_some_and(|query| offset >= query.start + KEYWORD);
        text.push(if is_hidden && next != '\n' { ' ' } else { next });
        place = match next {
            '\n' => Location::new(place.line + 1, 1),
            _ => Location::new(place.line, place.column + 1),
        };
    }
    (text.into(), places)
}

/// Completes the words that [`blank`] left.
pub(crate) fn fill<'a>(
    tokens: Vec<TokenWithSpan>,
    queries: impl Iterator<Item = (Location, &'a str)>,
) -> Vec<TokenWithSpan> {
    let mut queries = queries.peekable();
    if queries.peek().is_none() {
        return tokens;
    }
    let mut filled = Vec::with_capacity(tokens.len());
    for token in tokens {
        let span = token.span;
        filled.push(token);
        if let Some((_, text)) = queries.next_if(|(place, _)| *place == span.start) {
            let call = [
                Token::Mul,
                Token::make_keyword("FROM"),
                Token::make_word(IOTDB_QUERY, None),
                Token::LParen,
                Token::SingleQuotedString(text.into()),
                Token::RParen,
            ];
            filled.extend(call.map(|token| TokenWithSpan::new(token, span)));
        }
    }
    filled
}
