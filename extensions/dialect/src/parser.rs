//! The grammar of IoTDB's statements, one file per family, over sqlparser's `Parser`.
//!
//! The `Parser` holds one token per lexeme, so its index also finds a token's place in the text.
//! Every alternative that is tried and missed at a token is noted, and an error there lists them.

mod access;
mod admin;
mod copy;
mod copy_source;
mod cursor;
mod declare;
mod expr;
mod filter;
mod grouping;
mod insert;
mod names;
mod rollup;
mod schema;
mod select;
mod setting;
mod show;
mod template;
mod values;

use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use crate::lexer::{Kind, Lexeme, products};
use crate::{
    Admin, Continuous, Delete, ErrorKind, IotdbDialect, ParseError, Parsed, Schema, Select,
    Statement,
};
use cursor::Cursor;
pub(crate) use cursor::unterminated;
pub(crate) use values::parameter_number;

type Result<T> = std::result::Result<T, ParseError>;

/// How deeply expressions may nest.
const MAX_NESTING: usize = 64;

pub(crate) struct IotdbParser<'a> {
    sql: &'a str,
    tokens: Parser<'a>,
    /// The last is the `;` or the end of the text, and is never consumed.
    lexemes: Vec<Lexeme>,
    /// The end of what has been consumed.
    consumed: usize,
    missed: Vec<&'static str>,
    parameters: usize,
    /// Whether any token might be a password.
    secret: bool,
}

impl<'a> Cursor<'a> for IotdbParser<'a> {
    fn sql(&self) -> &'a str {
        self.sql
    }

    fn peek(&self) -> Lexeme {
        self.peek_nth(0)
    }

    fn advance(&mut self) -> Lexeme {
        let lexeme = self.peek();
        if !lexeme.ends_statement() {
            self.tokens.advance_token();
            self.consumed = lexeme.end;
            self.missed.clear();
        }
        lexeme
    }

    fn note_parameter(&mut self, number: usize) {
        self.parameters = self.parameters.max(number);
    }

    fn note_missed(&mut self, what: &'static str) {
        if !self.missed.contains(&what) {
            self.missed.push(what);
        }
    }

    fn missed(&self) -> &[&'static str] {
        &self.missed
    }

    fn is_secret(&self) -> bool {
        self.secret
    }
}

impl<'a> IotdbParser<'a> {
    pub fn new(sql: &'a str, lexemes: Vec<Lexeme>) -> Self {
        let lexemes = products::split(sql, lexemes);
        let tokens = lexemes.iter().map(|&lexeme| crate::dialect::token(sql, lexeme)).collect();
        Self {
            sql,
            tokens: Parser::new(&IotdbDialect).with_tokens(tokens),
            consumed: lexemes[0].start,
            lexemes,
            missed: Vec::new(),
            parameters: 0,
            secret: false,
        }
    }

    pub fn parse_statement(mut self) -> Result<Parsed> {
        let start = self.peek().start;
        let statement = self.statement()?;
        if !self.peek().ends_statement() {
            return Err(self.expected("end of statement"));
        }
        Ok(Parsed { statement, span: start..self.consumed, parameters: self.parameters })
    }

    pub fn parse_subquery(mut self) -> Result<(Select, usize)> {
        self.expect_keywords("SELECT")?;
        Ok((self.select()?, self.consumed))
    }

    fn statement(&mut self) -> Result<Statement> {
        let verb = self.advance();
        let admin = |admin| Ok(Statement::Admin(admin));
        match verb.text(self.sql).to_ascii_uppercase().as_str() {
            "SELECT" => self.select_statement(),
            "EXPLAIN" => self.explain(),
            "INSERT" => self.insert().map(Statement::Insert),
            "COPY" => self.copy(),
            "DECLARE" => self.declare().map(Statement::Cursor),
            "FETCH" => self.fetch(false).map(Statement::Cursor),
            "MOVE" => self.fetch(true).map(Statement::Cursor),
            "DELETE" => self.delete(),
            "CREATE" => self.create(),
            "DROP" => self.drop(),
            "ALTER" => self.alter(),
            "SET" => self.set(),
            "UNSET" => self.unset(),
            "RESET" => self.reset().map(Statement::Setting),
            "SHOW" => self.show(),
            "COUNT" => self.count_listing().map(Statement::Show),
            "GRANT" => self.grant().map(Statement::Access),
            "REVOKE" => self.revoke().map(Statement::Access),
            "LIST" => self.list_access().map(Statement::Access),
            "FLUSH" => self.flush().map(Statement::Admin),
            "KILL" => self.kill_query().map(Statement::Admin),
            "MERGE" => admin(Admin::Merge { full: false }),
            "FULL" => self.expect_keywords("MERGE").and(admin(Admin::Merge { full: true })),
            "BACKUP" => self.backup().and_then(admin),
            "CLEAR" => self.expect_keywords("CACHE").and(admin(Admin::ClearCache)),
            _ => self.refuse_extensions().and(Err(self.expected("TRIGGER"))),
        }
    }

    fn create(&mut self) -> Result<Statement> {
        self.refuse_extensions()?;
        if self.eat_keywords("TIMESERIES")? {
            if self.eat_keywords("OF SCHEMA TEMPLATE ON")? {
                return self.activate_template().map(Statement::Template);
            }
            self.create_timeseries().map(Statement::Schema)
        } else if self.eat_keywords("ALIGNED TIMESERIES")? {
            self.create_aligned_timeseries().map(Statement::Schema)
        } else if self.eat_continuous_query()? {
            self.create_continuous().map(Statement::Continuous)
        } else if self.eat_storage_group()? {
            Ok(Statement::Schema(Schema::CreateStorageGroup(self.path()?)))
        } else if self.eat_keywords("SCHEMA TEMPLATE")? {
            self.create_template().map(Statement::Template)
        } else if self.eat_keywords("SNAPSHOT FOR SCHEMA")? {
            Ok(Statement::Schema(Schema::CreateSnapshot))
        } else {
            self.create_user_or_role().map(Statement::Access)
        }
    }

    fn drop(&mut self) -> Result<Statement> {
        self.refuse_extensions()?;
        if self.eat_keywords("SCHEMA TEMPLATE")? {
            self.drop_template().map(Statement::Template)
        } else if self.eat_continuous_query()? {
            self.drop_continuous().map(Statement::Continuous)
        } else if let Some(schema) = self.delete_from_schema()? {
            Ok(Statement::Schema(schema))
        } else {
            self.drop_user_or_role().map(Statement::Access)
        }
    }

    fn alter(&mut self) -> Result<Statement> {
        self.refuse_extensions()?;
        if self.eat_keywords("TIMESERIES")? {
            self.alter_timeseries().map(Statement::Schema)
        } else {
            self.alter_user().map(Statement::Access)
        }
    }

    fn delete(&mut self) -> Result<Statement> {
        if self.eat_keywords("FROM")? {
            let from = self.list(Self::pattern)?;
            Ok(Statement::Delete(Delete { from, filter: self.where_clause()? }))
        } else if let Some(schema) = self.delete_from_schema()? {
            Ok(Statement::Schema(schema))
        } else {
            self.expect_keywords("PARTITION")?;
            self.delete_partitions().map(Statement::Admin)
        }
    }

    fn set(&mut self) -> Result<Statement> {
        let is_database = self.at(0, "DATABASE") && self.peek_nth(2).is_rooted(self.sql);
        if self.eat_keywords(if is_database { "DATABASE TO" } else { "STORAGE GROUP TO" })? {
            Ok(Statement::Schema(Schema::CreateStorageGroup(self.path()?)))
        } else if self.eat_keywords("SCHEMA TEMPLATE")? {
            self.set_template().map(Statement::Template)
        } else if self.eat_keywords("TTL TO")? {
            self.set_ttl().map(Statement::Admin)
        } else if self.eat_keywords("SYSTEM TO")? {
            self.set_system().map(Statement::Admin)
        } else {
            self.set_setting().map(Statement::Setting)
        }
    }

    fn unset(&mut self) -> Result<Statement> {
        if self.eat_keywords("SCHEMA TEMPLATE")? {
            return self.unset_template().map(Statement::Template);
        }
        self.expect_keywords("TTL TO")?;
        Ok(Statement::Admin(Admin::UnsetTtl { group: self.pattern()? }))
    }

    fn show(&mut self) -> Result<Statement> {
        self.refuse_extensions()?;
        if let Some(show) = self.show_listing()? {
            Ok(Statement::Show(show))
        } else if self.eat_word("CQS") || self.eat_keywords("CONTINUOUS QUERIES")? {
            Ok(Statement::Continuous(Continuous::Show))
        } else if let Some(template) = self.show_templates()? {
            Ok(Statement::Template(template))
        } else if let Some(admin) = self.show_admin()? {
            Ok(Statement::Admin(admin))
        } else {
            self.show_setting().map(Statement::Setting)
        }
    }

    /// Fails at the objects through which IoTDB runs its users' code.
    fn refuse_extensions(&self) -> Result<()> {
        if self.at(0, "FUNCTION") {
            Err(self.unsupported(
                "user-defined functions are not supported: SHOW FUNCTIONS lists the built-in ones, \
                 which expressions can combine",
            ))
        } else if self.at_any(0, &["TRIGGER", "TRIGGERS", "STATELESS", "STATEFUL"]) {
            Err(self.unsupported(
                "triggers are not supported: CREATE CONTINUOUS QUERY derives series from new points",
            ))
        } else {
            Ok(())
        }
    }

    fn peek_nth(&self, n: usize) -> Lexeme {
        self.lexemes[(self.tokens.index() + n).min(self.lexemes.len() - 1)]
    }

    /// Whether the token `n` ahead is `keyword`. `&&`, `||` and `!` are `AND`, `OR` and `NOT`.
    fn at(&self, n: usize, keyword: &str) -> bool {
        matches!(&self.tokens.peek_nth_token_ref(n).token,
            Token::Word(word) if word.value.eq_ignore_ascii_case(keyword))
    }

    fn at_any(&self, n: usize, keywords: &[&str]) -> bool {
        keywords.iter().any(|keyword| self.at(n, keyword))
    }

    /// Consumes the words of `phrase` if the first is next; the others must then follow.
    fn eat_keywords(&mut self, phrase: &'static str) -> Result<bool> {
        for (n, keyword) in phrase.split(' ').enumerate() {
            if self.at(0, keyword) {
                self.advance();
            } else if n == 0 {
                self.note_missed(phrase);
                return Ok(false);
            } else {
                return Err(self.expected(keyword));
            }
        }
        Ok(true)
    }

    fn expect_keywords(&mut self, phrase: &'static str) -> Result<()> {
        if self.eat_keywords(phrase)? { Ok(()) } else { Err(self.expected(phrase)) }
    }

    /// Consumes whichever phrase is next, and gives the value that goes with it.
    fn choice<T: Copy>(&mut self, choices: &[(&'static str, T)]) -> Result<Option<T>> {
        for &(phrase, value) in choices {
            if self.eat_keywords(phrase)? {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    /// What follows `phrase`, if that is next.
    fn after<T>(
        &mut self,
        phrase: &'static str,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.eat_keywords(phrase)?.then(|| rule(self)).transpose()
    }

    /// One item or more, with commas between.
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(Kind::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    fn parenthesized<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect(Kind::LeftParen)?;
        let value = rule(self)?;
        self.expect(Kind::RightParen)?;
        Ok(value)
    }

    fn unsupported(&self, message: impl Into<String>) -> ParseError {
        ParseError::new(ErrorKind::Unsupported, message, self.peek().start)
    }
}

pub(crate) fn too_complex(offset: usize) -> ParseError {
    let message = "the statement is nested too deeply, or chains too many operators";
    ParseError::new(ErrorKind::TooComplex, message, offset)
}
