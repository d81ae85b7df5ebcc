//! `WHERE`.

use super::cursor::Cursor;
use super::{IotdbParser, Result};
use crate::Filter;

impl IotdbParser<'_> {
    pub(super) fn where_clause(&mut self) -> Result<Option<Filter>> {
        self.after("WHERE", |parser| {
            if parser.peek().ends_statement() {
                return Err(parser.expected("a condition"));
            }
            parser.expr().map(Filter::from)
        })
    }
}
