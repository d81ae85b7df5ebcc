//! Standard SQL: hands one statement to sqlparser's PostgreSQL grammar and positions its errors.

mod depth;
mod grammar;
mod size;

use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token, Tokenizer};

use self::grammar::Grammar;
use crate::error::excerpt;
use crate::lexer::{Kind, Lexeme};
use crate::parser::{parameter_number, too_complex, unterminated};
use crate::{ErrorKind, ParseError, Parsed, Statement, embedded};

/// `lexemes` has at least one lexeme before the one that ends the statement.
pub(crate) fn parse(sql: &str, lexemes: &[Lexeme]) -> Result<Parsed, ParseError> {
    let last = lexemes[lexemes.len() - 2];
    if last.kind == Kind::Unterminated {
        return Err(unterminated(sql, last));
    }
    let span = lexemes[0].start..last.end;
    let source = Source { text: &sql[span.clone()], start: span.start };

    let dialect = PostgreSqlDialect {};
    let queries = embedded::find(sql, lexemes)?;
    let (text, places) = embedded::blank(sql, span.clone(), &queries);
    let mut tokens = Tokenizer::new(&dialect, &text).tokenize_with_location().map_err(|error| {
        let message = format!("syntax error: {}", excerpt(&error.message));
        ParseError::new(ErrorKind::Syntax, message, source.offset(error.location))
    })?;
    // sqlparser does not know PostgreSQL's other word for it.
    if lexemes[0].is_word(sql, "ABORT") {
        tokens[0].token = Token::make_keyword("ROLLBACK");
    }
    let tokens =
        embedded::fill(tokens, places.into_iter().zip(queries.into_iter().map(|it| &sql[it])));
    let connectives = depth::check(&tokens).map_err(|at| too_complex(source.offset(at)))?;

    let (count, grammar) = (tokens.len(), Grammar::new(tokens.len(), connectives));
    let mut parser = Parser::new(&grammar).with_tokens_with_locations(tokens);
    let statement = Grammar::bounded(|| parser.parse_statement())
        .and_then(|statement| match parser.peek_token_ref() {
            next if next.token == Token::EOF => Ok(statement),
            next => parser.expected_ref("end of statement", next),
        })
        .map_err(|error| source.error(error, parser))?;
    size::check(&statement, count, span.start)?;

    let mut parameters = 0;
    for lexeme in lexemes.iter().filter(|lexeme| lexeme.kind == Kind::Parameter) {
        parameters = parameters.max(parameter_number(sql, *lexeme)?);
    }
    Ok(Parsed { statement: Statement::Standard(Box::new(statement)), span, parameters })
}

/// The text of one statement, and its offset in the whole.
struct Source<'a> {
    text: &'a str,
    start: usize,
}

impl Source<'_> {
    /// sqlparser counts lines and characters from 1, and puts the end of the input on line 0.
    fn offset(&self, location: Location) -> usize {
        let Some(line) = (location.line as usize).checked_sub(1) else {
            return self.start + self.text.len();
        };
        let line_start: usize = self.text.split_inclusive('\n').take(line).map(str::len).sum();
        let columns = (location.column as usize).saturating_sub(1);
        let within: usize = self.text[line_start..].chars().take(columns).map(char::len_utf8).sum();
        self.start + line_start + within
    }

    /// sqlparser gives the position only as the tail of its message.
    fn error(&self, error: ParserError, parser: Parser) -> ParseError {
        let current = parser.get_current_token().span.start;
        let message = match error {
            ParserError::RecursionLimitExceeded => return too_complex(self.start),
            ParserError::ParserError(message) | ParserError::TokenizerError(message) => message,
        };
        let (message, location) = match split_location(&message) {
            Some(split) => split,
            None if message.ends_with("EOF") => (message.as_str(), Location::empty()),
            None => (message.as_str(), current),
        };
        let detail = match message.strip_prefix("Expected: ").and_then(|m| m.split_once(", found"))
        {
            Some((expected, _)) => format!("expected {expected}"),
            None => message.replace('\0', ""),
        };
        let offset = self.offset(location);
        let token = parser.into_tokens().into_iter().find(|token| token.span.start == location);
        let end = token.map_or(offset, |token| self.offset(token.span.end).max(offset));
        ParseError::near(&self.text[offset - self.start..end - self.start], &detail, offset)
    }
}

fn split_location(message: &str) -> Option<(&str, Location)> {
    let (message, tail) = message.rsplit_once(" at Line: ")?;
    let (line, column) = tail.split_once(", Column: ")?;
    Some((message, Location::new(line.parse().ok()?, column.parse().ok()?)))
}
