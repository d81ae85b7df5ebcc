//! `DECLARE`, `FETCH` and `MOVE`, and the queries that other statements hold.

use super::cursor::Cursor;
use super::values::Values;
use super::{IotdbParser, Result};
use crate::lexer::{Kind, Lexeme};
use crate::{CursorStatement, Statement};

const QUERY_WORDS: [&str; 7] = ["SELECT", "WITH", "VALUES", "SHOW", "COUNT", "LIST", "EXPLAIN"];

impl IotdbParser<'_> {
    pub(super) fn declare(&mut self) -> Result<CursorStatement> {
        let name = self.cursor_name()?;
        if self.at(0, "BINARY") {
            return Err(self.unsupported("BINARY cursors are not supported: bind FETCH in binary"));
        }
        self.choice(&[("INSENSITIVE", ()), ("ASENSITIVE", ())])?;
        if self.at(0, "SCROLL") {
            return Err(self.unsupported("SCROLL is not supported: cursors only move forward"));
        }
        self.eat_keywords("NO SCROLL")?;
        self.expect_keywords("CURSOR")?;
        let hold = self.choice(&[("WITH HOLD", true), ("WITHOUT HOLD", false)])?.unwrap_or(false);
        self.expect_keywords("FOR")?;
        let query = self.inner_query(self.lexemes.len() - 1)?;
        Ok(CursorStatement::Declare { name, hold, query })
    }

    pub(super) fn fetch(&mut self, moves: bool) -> Result<CursorStatement> {
        let is_name = |parser: &Self| parser.peek_nth(1).ends_statement();
        let mut count = Some(1);
        if !is_name(self) && !self.eat_keywords("NEXT")? {
            self.eat_keywords("FORWARD")?;
            // FETCH 0 asks for the last row again.
            if self.at_any(0, &["PRIOR", "FIRST", "LAST", "ABSOLUTE", "RELATIVE", "BACKWARD"])
                || self.peek().kind == Kind::Minus
                || (!moves && self.peek().text(self.sql).parse() == Ok(0))
            {
                return Err(self.unsupported("a cursor only moves forward, by a count or ALL"));
            } else if self.eat_keywords("ALL")? {
                count = None;
            } else if self.peek().kind == Kind::Number {
                count = Some(self.integer()?);
            }
        }
        self.choice(&[("FROM", ()), ("IN", ())])?;
        let name = self.cursor_name()?;
        Ok(if moves {
            CursorStatement::Move { name, count }
        } else {
            CursorStatement::Fetch { name, count }
        })
    }

    /// In lower case unless it is quoted, as `CLOSE` reads it.
    fn cursor_name(&mut self) -> Result<String> {
        let is_quoted = self.peek().kind == Kind::DoubleQuoted;
        let name = self.name("the name of a cursor")?;
        Ok(if is_quoted { name } else { name.to_ascii_lowercase() })
    }

    /// The query, in either language, that runs from here to the lexeme at index `end`.
    pub(super) fn inner_query(&mut self, end: usize) -> Result<Box<Statement>> {
        if !self.at_any(0, &QUERY_WORDS) && self.peek().kind != Kind::LeftParen {
            return Err(self.expected("a query"));
        }
        let mut lexemes = self.lexemes[self.tokens.index()..end].to_vec();
        (0..lexemes.len()).for_each(|_| _ = self.advance());
        let start = self.peek().start;
        lexemes.push(Lexeme { kind: Kind::End, start, end: start });
        let parsed = crate::parse_lexemes(self.sql, lexemes)?;
        self.note_parameter(parsed.parameters);
        Ok(Box::new(parsed.statement))
    }
}
