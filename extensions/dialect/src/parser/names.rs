//! Paths and names, wherever a statement takes one.

use super::cursor::Cursor;
use super::values::Values;
use super::{IotdbParser, Result};
use crate::lexer::{Kind, names};
use crate::{Path, PathPattern, PathRef};

impl IotdbParser<'_> {
    pub(super) fn path(&mut self) -> Result<Path> {
        self.rooted(names::path)
    }

    pub(super) fn pattern(&mut self) -> Result<PathPattern> {
        self.rooted(names::pattern)
    }

    pub(super) fn optional_pattern(&mut self) -> Result<Option<PathPattern>> {
        self.note_missed(ROOTED);
        self.peek().is_rooted(self.sql).then(|| self.pattern()).transpose()
    }

    pub(super) fn path_ref(&mut self) -> Result<PathRef> {
        if !self.peek().is_path_like() {
            return Err(self.expected("a path"));
        }
        self.nodes(names::reference)
    }

    /// A relative path without wildcards.
    pub(super) fn suffix(&mut self) -> Result<Vec<String>> {
        let lexeme = self.peek();
        if !lexeme.is_path_like() {
            return Err(self.expected(MEASUREMENT));
        }
        match self.path_ref()? {
            PathRef::Relative(nodes) => {
                names::without_wildcards(nodes, lexeme.text(self.sql), lexeme.start)
            }
            PathRef::Absolute(_) => Err(self.error_at(lexeme, "expected a measurement name")),
        }
    }

    /// One node of the tree.
    pub(super) fn measurement_name(&mut self) -> Result<String> {
        if self.at_time(0) {
            let detail = "expected a measurement name; to use this one, put it in backquotes";
            return Err(self.error_at(self.peek(), detail));
        }
        self.name(MEASUREMENT)
    }

    /// A name that is bare, backquoted or double-quoted.
    pub(super) fn name(&mut self, what: &'static str) -> Result<String> {
        let lexeme = self.peek();
        let name = if lexeme.kind == Kind::DoubleQuoted {
            self.string()?
        } else if lexeme.is_path_like()
            && let Some(name) = names::single(lexeme.text(self.sql))
        {
            self.advance();
            name
        } else {
            return Err(self.expected(what));
        };
        names::checked(name, lexeme.start)
    }

    /// A name that may also be written as a string.
    pub(super) fn label(&mut self, what: &'static str) -> Result<String> {
        let lexeme = self.peek();
        match lexeme.kind {
            Kind::String => names::checked(self.string()?, lexeme.start),
            _ => self.name(what),
        }
    }

    /// The value of a property, tag or setting: a string, a number or bare text.
    pub(super) fn text_value(&mut self) -> Result<String> {
        let lexeme = self.peek();
        match lexeme.kind {
            Kind::String | Kind::DoubleQuoted => self.string(),
            Kind::Plus | Kind::Minus => Ok(self.signed_number()?.as_str().to_owned()),
            _ if lexeme.is_path_like() => {
                let text = self.advance().text(self.sql);
                Ok(names::single(text).unwrap_or_else(|| text.to_owned()))
            }
            _ => Err(self.expected("a value")),
        }
    }

    pub(super) fn at_time(&self, n: usize) -> bool {
        self.at_any(n, &["TIME", "TIMESTAMP"])
    }

    fn rooted<T>(&mut self, read: fn(&str, usize) -> Result<T>) -> Result<T> {
        if !self.peek().is_rooted(self.sql) {
            return Err(self.expected(ROOTED));
        }
        self.nodes(read)
    }

    fn nodes<T>(&mut self, read: fn(&str, usize) -> Result<T>) -> Result<T> {
        let lexeme = self.advance();
        let value = read(lexeme.text(self.sql), lexeme.start)?;
        if self.peek().kind == Kind::Dot && self.peek().start == lexeme.end {
            self.advance();
            return Err(self.expected("a node name, bare or in backquotes, right after the dot"));
        }
        Ok(value)
    }
}

const ROOTED: &str = "a path that starts with root";
const MEASUREMENT: &str = "a measurement name";
