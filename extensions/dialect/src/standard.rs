//! Standard SQL: hands one statement to sqlparser's PostgreSQL grammar and positions its errors.

mod grammar;

use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use self::grammar::Grammar;
use crate::error::excerpt;
use crate::lexer::{Kind, Lexeme};
use crate::parser::{parameter_number, too_complex, unterminated};
use crate::{ErrorKind, ParseError, Parsed, Statement, embedded};

/// How deep a statement's tree may be, in operators.
const MAX_DEPTH: usize = 1000;
/// What a construct counts for if sqlparser recurses on it with a large stack frame.
const NESTING_COST: usize = 25;
const SET_OPERATION_COST: usize = 4;
/// A `WITH` query may read the one before it, so their plans chain.
const WITH_COST: usize = 2;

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
    check_depth(&tokens).map_err(|location| too_complex(source.offset(location)))?;

    let grammar = Grammar::for_tokens(tokens.len());
    let mut parser = Parser::new(&grammar).with_tokens_with_locations(tokens);
    let statement = Grammar::bounded(|| parser.parse_statement())
        .and_then(|statement| match parser.peek_token_ref() {
            next if next.token == Token::EOF => Ok(statement),
            next => parser.expected_ref("end of statement", next),
        })
        .map_err(|error| source.error(error, parser))?;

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

/// An upper estimate of the depth of the tree within one pair of brackets.
#[derive(Default)]
struct Level {
    /// Set operations and joins, which chain across commas.
    chained: usize,
    /// Whether this is within `FROM`, where a comma is a join.
    lists_tables: bool,
    /// The operators of the current list item, and the deepest bracket in it.
    operators: usize,
    inner: usize,
    /// The deepest finished list item.
    deepest: usize,
}

impl Level {
    fn depth(&self) -> usize {
        self.chained + self.deepest.max(self.operators + self.inner)
    }

    fn end_item(&mut self) {
        self.deepest = self.deepest.max(self.operators + self.inner);
        (self.operators, self.inner) = (0, 0);
    }
}

/// sqlparser limits its own recursion only in part, and builds `1 + 1 + ..` in a loop into a tree
/// as deep as the chain is long. Dropping or walking such a tree would overflow the stack.
fn check_depth(tokens: &[TokenWithSpan]) -> Result<(), Location> {
    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    // The cost of the levels in `outer` that lie on the way to this one.
    let mut above = 0;
    let entry_cost = |level: &Level| level.chained + level.operators + NESTING_COST;
    let mut previous = Keyword::NoKeyword;
    for token in tokens.iter().filter(|token| !matches!(token.token, Token::Whitespace(_))) {
        let keyword = match &token.token {
            Token::Word(word) => word.keyword,
            _ => Keyword::NoKeyword,
        };
        match (&token.token, keyword) {
            (Token::Comma, _) if level.lists_tables => level.chained += SET_OPERATION_COST,
            (Token::LParen, _) if matches!(previous, Keyword::AS | Keyword::MATERIALIZED) => {
                level.chained += WITH_COST
            }
            (_, Keyword::FROM) if previous != Keyword::DISTINCT => level.lists_tables = true,
            (_, Keyword::SELECT | Keyword::BY | Keyword::VALUES) => level.lists_tables = false,
            _ => {}
        }
        match (&token.token, keyword) {
            (Token::LParen | Token::LBracket | Token::LBrace, _) => {
                level.operators += usize::from(token.token == Token::LBracket);
                above += entry_cost(&level);
                outer.push(std::mem::take(&mut level));
            }
            (Token::RParen | Token::RBracket | Token::RBrace, _) => {
                if let Some(parent) = outer.pop() {
                    let depth = level.depth() + NESTING_COST;
                    level = parent;
                    above -= entry_cost(&level);
                    level.inner = level.inner.max(depth);
                }
            }
            (Token::Comma, _) | (_, Keyword::WHEN | Keyword::SELECT) => level.end_item(),
            (_, Keyword::UNION | Keyword::EXCEPT | Keyword::INTERSECT | Keyword::MINUS) => {
                level.chained += SET_OPERATION_COST;
            }
            (_, Keyword::JOIN) => level.chained += SET_OPERATION_COST,
            (_, Keyword::EXPLAIN | Keyword::PREPARE) => level.chained += 4 * NESTING_COST,
            (Token::Lt, _) if matches!(previous, Keyword::ARRAY | Keyword::STRUCT) => {
                level.chained += NESTING_COST;
            }
            (_, Keyword::INTERVAL) if previous == Keyword::INTERVAL => {
                level.operators += NESTING_COST;
            }
            (Token::Word(_), Keyword::NoKeyword)
            | (Token::Number(..) | Token::SingleQuotedString(_) | Token::Placeholder(_), _)
            | (Token::Period, _) => {}
            _ => level.operators += 1,
        }
        if above + level.depth() > MAX_DEPTH {
            return Err(token.span.start);
        }
        previous = keyword;
    }
    Ok(())
}
