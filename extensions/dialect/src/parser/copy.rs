//! `COPY .. FROM STDIN` and `COPY .. TO STDOUT`, with both of PostgreSQL's syntaxes for options.

use super::cursor::Cursor;
use super::values::Values;
use super::{IotdbParser, Result, copy_source};
use crate::error::excerpt;
use crate::lexer::{Kind, Lexeme, names};
use crate::{
    CopyFormat, CopyFrom, CopyOptions, CopyTarget, CopyTo, ErrorKind, ParseError, Path, PathRef,
    Statement, quote_name,
};

const FORMATS: [(&str, CopyFormat); 3] =
    [("CSV", CopyFormat::Csv), ("BINARY", CopyFormat::Binary), ("TEXT", CopyFormat::Text)];
/// These can only follow `FORMAT`.
const OWN_FORMATS: [(&str, CopyFormat); 2] =
    [("ARROW", CopyFormat::Arrow), ("BLOCKS", CopyFormat::Blocks)];

impl IotdbParser<'_> {
    pub(super) fn copy(&mut self) -> Result<Statement> {
        let mut options = CopyOptions::default();
        if self.eat(Kind::LeftParen) {
            // A window's range may be unbalanced, so parentheses cannot be counted to find the end.
            let ends = |pair: &[Lexeme]| {
                pair[0].kind == Kind::RightParen && pair[1].is_word(self.sql, "TO")
            };
            let end = self.lexemes.windows(2).rposition(ends).unwrap_or(self.lexemes.len() - 1);
            let query = self.inner_query(end)?;
            self.expect(Kind::RightParen)?;
            return self.copy_to(query, options);
        }
        let before_target =
            matches!(self.peek_nth(1).kind, Kind::Word | Kind::Path | Kind::DoubleQuoted);
        if before_target && !self.at_any(1, &["FROM", "TO"]) && self.eat_keywords("BINARY")? {
            options.format = CopyFormat::Binary;
        }
        let target = self.copy_target()?;
        let mut columns = Vec::new();
        if self.eat(Kind::LeftParen) {
            columns = self.list(|parser| parser.name("a column"))?;
            self.expect(Kind::RightParen)?;
        }
        if self.at(0, "TO") {
            let misordered =
                || self.unsupported("a device's columns are time, and then measurements");
            let query = copy_source::query(target, &columns).ok_or_else(misordered)?;
            return self.copy_to(Box::new(query), options);
        }
        self.expect_keywords("FROM")?;
        if self.peek().kind == Kind::String || self.at(0, "PROGRAM") {
            return Err(self.unsupported(
                "COPY from a file or a program is not supported: use FROM STDIN, or psql's \\copy",
            ));
        }
        self.expect_keywords("STDIN")?;
        self.copy_options(&mut options)?;
        Ok(Statement::Copy(CopyFrom { target, columns, options }))
    }

    fn copy_to(&mut self, query: Box<Statement>, mut options: CopyOptions) -> Result<Statement> {
        self.expect_keywords("TO")?;
        if self.peek().kind == Kind::String || self.at(0, "PROGRAM") {
            return Err(self.unsupported(
                "COPY to a file or a program is not supported: use TO STDOUT, or psql's \\copy",
            ));
        }
        self.expect_keywords("STDOUT")?;
        self.copy_options(&mut options)?;
        Ok(Statement::CopyTo(CopyTo { query, options }))
    }

    /// A table's name is a path, so the dots within double quotes separate nodes too.
    fn copy_target(&mut self) -> Result<CopyTarget> {
        let start = self.peek().start;
        let mut parts = vec![self.target_part()?];
        let starts_quoted = self.sql[start..].starts_with('"');
        while self.peek().kind == Kind::Dot {
            self.advance();
            parts.push(self.target_part()?);
        }
        let whole = parts.join(".");
        let text = match whole.split_once('.') {
            Some((schema, table))
                if schema.eq_ignore_ascii_case("public")
                    && (!starts_quoted || parts[0] == schema) =>
            {
                table
            }
            _ => &whole,
        };
        let path = |nodes| names::without_wildcards(nodes, text, start).map(|nodes| Path { nodes });
        match names::reference(text, 0).map_err(|error| ParseError { offset: start, ..error })? {
            PathRef::Absolute(pattern) => path(pattern.nodes).map(CopyTarget::Device),
            PathRef::Relative(nodes) => path(nodes).map(CopyTarget::Table),
        }
    }

    /// Part of the target, as the text of a path.
    fn target_part(&mut self) -> Result<String> {
        if self.peek().is_path_like() {
            return Ok(self.advance().text(self.sql).to_owned());
        }
        if self.peek().kind != Kind::DoubleQuoted {
            return Err(self.expected("a device or a table"));
        }
        let text = self.string()?;
        if names::reference(&text, 0).is_ok() {
            return Ok(text);
        }
        Ok(text.split('.').map(quote_name).collect::<Vec<_>>().join("."))
    }

    fn copy_options(&mut self, options: &mut CopyOptions) -> Result<()> {
        if self.at(0, "USING") || self.at(0, "DELIMITERS") {
            self.eat_keywords("USING")?;
            self.expect_keywords("DELIMITERS")?;
            options.delimiter = Some(self.copy_character()?);
        }
        self.eat_keywords("WITH")?;
        if self.eat(Kind::LeftParen) {
            self.list(|parser| parser.copy_option(options))?;
            return self.expect(Kind::RightParen);
        }
        while !self.peek().ends_statement() {
            match self.choice(&FORMATS)? {
                Some(format) => options.format = format,
                None => self.copy_option(options)?,
            }
        }
        Ok(())
    }

    fn copy_option(&mut self, options: &mut CopyOptions) -> Result<()> {
        if self.eat_keywords("FORMAT")? {
            let lexeme = self.peek();
            let name = self.label("a format")?;
            let mut formats = FORMATS.iter().chain(&OWN_FORMATS);
            let format = formats.find(|(known, _)| name.eq_ignore_ascii_case(known));
            let unknown = || self.error_at(lexeme, "expected CSV, BINARY or TEXT");
            options.format = format.ok_or_else(unknown)?.1;
        } else if self.eat_keywords("HEADER")? {
            if self.at(0, "MATCH") {
                return Err(self.unsupported("HEADER MATCH is not supported"));
            }
            options.header = self.switch();
        } else if self.eat_keywords("DELIMITER")? {
            options.delimiter = Some(self.copy_character()?);
        } else if self.eat_keywords("NULL")? {
            options.null = Some(self.copy_string()?);
        } else if self.eat_keywords("QUOTE")? {
            options.quote = Some(self.copy_character()?);
        } else if self.eat_keywords("ESCAPE")? {
            options.escape = Some(self.copy_character()?);
        } else if self.eat_keywords("ENCODING")? {
            self.copy_encoding()?;
        } else if self.at(0, "FREEZE") {
            // A hint about PostgreSQL's row versions, which changes no result.
            self.advance();
            self.switch();
        } else if self.at_any(0, &["FORCE", "FORCE_QUOTE", "FORCE_NULL", "FORCE_NOT_NULL", "WHERE"])
        {
            let option = self.peek().text(self.sql).to_ascii_uppercase();
            return Err(self.unsupported(format!("COPY with {option} is not supported")));
        } else {
            return Err(self.expected("ENCODING"));
        }
        Ok(())
    }

    fn copy_encoding(&mut self) -> Result<()> {
        let offset = self.peek().start;
        let name = self.label("an encoding")?;
        if ["UTF8", "UTF-8", "UTF_8", "UNICODE"].iter().any(|utf8| name.eq_ignore_ascii_case(utf8))
        {
            return Ok(());
        }
        let message = format!("COPY takes only UTF8, not \"{}\"", excerpt(&name));
        Err(ParseError::new(ErrorKind::Unsupported, message, offset))
    }

    fn copy_string(&mut self) -> Result<String> {
        if self.at(0, "AS") {
            self.advance();
        }
        self.string()
    }

    fn copy_character(&mut self) -> Result<u8> {
        let lexeme = self.peek_nth(usize::from(self.at(0, "AS")));
        match *self.copy_string()?.as_bytes() {
            [character] if character != b'\n' && character != b'\r' => Ok(character),
            _ => {
                Err(self.error_at(lexeme, "expected one ASCII character that is not a line break"))
            }
        }
    }
}
