//! `INSERT`. The rows are read straight from the text, and only a string value allocates.

mod plain_row;

use super::cursor::{Cursor, Scanner};
use super::values::Values;
use super::{IotdbParser, Result};
use crate::lexer::Kind;
use crate::{Insert, TimeBase};

impl IotdbParser<'_> {
    pub(super) fn insert(&mut self) -> Result<Insert> {
        self.expect_keywords("INTO")?;
        let device = self.path()?;
        let (measurements, time_column) = self.insert_columns()?;
        let aligned = self.eat_keywords("ALIGNED")?;
        self.expect_keywords("VALUES")?;

        let mut insert =
            Insert { device, measurements, aligned, times: Vec::new(), values: Vec::new() };
        let mut scanner = Scanner::new(self.sql, self.consumed);
        rows(&mut scanner, &mut insert, time_column)?;
        (self.consumed, self.parameters) = (scanner.consumed, scanner.parameters);
        Ok(insert)
    }

    /// The measurements, and the place of the time column among all columns.
    fn insert_columns(&mut self) -> Result<(Vec<String>, Option<usize>)> {
        let open = self.peek();
        let (mut measurements, mut time_column) = (Vec::new(), None);
        flattened(self, |parser, index| {
            if !parser.at_time(0) && !is_quoted_time(parser.peek().text(parser.sql)) {
                measurements.push(parser.measurement_name()?);
            } else if time_column.replace(index).is_none() {
                parser.advance();
            } else {
                return Err(parser.error_at(parser.peek(), "expected only one time column"));
            }
            Ok(())
        })?;
        if measurements.is_empty() {
            return Err(self.error_at(open, "expected at least one measurement in the list"));
        }
        Ok((measurements, time_column))
    }
}

/// Drivers double-quote `time`, since it is a keyword to PostgreSQL.
fn is_quoted_time(text: &str) -> bool {
    text.eq_ignore_ascii_case("\"time\"") || text.eq_ignore_ascii_case("\"timestamp\"")
}

fn rows(scanner: &mut Scanner, insert: &mut Insert, time_column: Option<usize>) -> Result<()> {
    let columns = insert.measurements.len() + usize::from(time_column.is_some());
    let mut are_plain = true;
    for row in 1_usize.. {
        let open = scanner.peek();
        if are_plain
            && open.kind == Kind::LeftParen
            && let Some(time) = time_column
            && let Some(end) = plain_row::read(scanner.sql(), open.start, insert, time)
        {
            scanner.skip_to(end);
            if scanner.eat(Kind::Comma) {
                continue;
            }
            break;
        }
        are_plain = false;
        if time_column.is_none() {
            if row > 1 {
                return Err(scanner.error_at(open, "more than one row needs a time column"));
            }
            insert.times.push(TimeBase::Now.into());
        }
        let found = flattened(scanner, |scanner, index| {
            if Some(index) == time_column {
                insert.times.push(scanner.time()?);
            } else {
                insert.values.push(scanner.literal()?);
            }
            Ok(())
        })?;
        if found != columns {
            let detail = format!("expected {columns} values in row {row}, but it has {found}");
            return Err(scanner.error_at(open, &detail));
        }
        if !scanner.eat(Kind::Comma) {
            break;
        }
    }
    if !scanner.peek().ends_statement() {
        return Err(scanner.expected("\",\" or end of statement"));
    }
    Ok(())
}

/// Reads `(a, (b, c))` as `(a, b, c)`, and counts the items. Each is read with its index.
#[inline]
fn flattened<'a, C: Cursor<'a>>(
    cursor: &mut C,
    mut item: impl FnMut(&mut C, usize) -> Result<()>,
) -> Result<usize> {
    cursor.expect(Kind::LeftParen)?;
    let (mut depth, mut count) = (1_usize, 0);
    loop {
        while cursor.peek().kind == Kind::LeftParen {
            cursor.advance();
            depth += 1;
        }
        item(cursor, count)?;
        count += 1;
        while !cursor.eat(Kind::Comma) {
            if !cursor.eat(Kind::RightParen) {
                return Err(cursor.error_at(cursor.peek(), "expected \",\" or \")\""));
            }
            depth -= 1;
            if depth == 0 {
                return Ok(count);
            }
        }
    }
}
