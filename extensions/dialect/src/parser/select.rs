//! `SELECT` and its `EXPLAIN`.

use super::cursor::{Cursor, EQUALS, Scanner};
use super::values::{Values, boolean_in};
use super::{IotdbParser, Result};
use crate::error::excerpt;
use crate::lexer::Kind;
use crate::{
    Align, Bounds, Count, Fill, FillMethod, Order, ParseError, Select, SelectExpr, SelectItem,
    Statement, TimeExpr, TypedFill, Window,
};

impl IotdbParser<'_> {
    pub(super) fn explain(&mut self) -> Result<Statement> {
        let (mut analyze, mut verbose) = (false, false);
        if self.peek().kind == Kind::LeftParen {
            self.parenthesized(|parser| {
                parser.list(|parser| {
                    if parser.eat_keywords("ANALYZE")? {
                        analyze = parser.switch();
                    } else {
                        parser.expect_keywords("VERBOSE")?;
                        verbose = parser.switch();
                    }
                    Ok(())
                })
            })?;
        } else {
            analyze = self.eat_keywords("ANALYZE")?;
            verbose = self.eat_keywords("VERBOSE")?;
        }
        self.expect_keywords("SELECT")?;
        Ok(Statement::Explain { analyze, verbose, select: Box::new(self.select()?) })
    }

    /// The Boolean after the name of an option, which is on if there is none.
    pub(super) fn switch(&mut self) -> bool {
        let value = boolean_in(self.peek().text(self.sql).trim_matches('\''));
        if value.is_some() {
            self.advance();
        }
        value.unwrap_or(true)
    }

    /// What follows the word `SELECT`.
    pub(super) fn select(&mut self) -> Result<Select> {
        let last = self.at(0, "LAST") && !self.is_whole_name(0);
        if last {
            self.advance();
        }
        let items = self.list(Self::select_item)?;
        if self.at(0, "INTO") {
            return Err(self.unsupported("SELECT INTO is not supported"));
        }
        self.expect_keywords("FROM")?;
        let from = self.list(Self::pattern)?;
        let filter = self.where_clause()?;
        let (window, levels) = self.after("GROUP BY", Self::grouping)?.unwrap_or_default();
        let fill = self.after("FILL", |parser| parser.parenthesized(Self::fill))?;
        let order = self.after("ORDER BY", Self::order)?;
        self.refuse_without_null()?;
        let [limit, offset, slimit, soffset] =
            self.counts(["LIMIT", "OFFSET", "SLIMIT", "SOFFSET"])?;
        self.refuse_without_null()?;
        let align = self
            .choice(&[("ALIGN BY DEVICE", Align::ByDevice), ("DISABLE ALIGN", Align::Disabled)])?
            .unwrap_or(Align::ByTime);
        Ok(Select {
            last,
            items,
            from,
            filter,
            window,
            levels,
            fill,
            order,
            limit,
            offset,
            slimit,
            soffset,
            align,
        })
    }

    /// Whether the keyword `n` ahead is followed by what follows a name in the select list.
    fn is_whole_name(&self, n: usize) -> bool {
        matches!(self.peek_nth(n + 1).kind, Kind::Comma | Kind::LeftParen)
            || self.at_from(n + 1)
            || (self.at(n + 1, "AS") && !self.is_list_end(n + 2))
    }

    fn is_list_end(&self, n: usize) -> bool {
        self.peek_nth(n).kind == Kind::Comma || self.at_from(n)
    }

    fn at_from(&self, n: usize) -> bool {
        self.at(n, "FROM") && self.peek_nth(n + 1).is_rooted(self.sql)
    }

    fn select_item(&mut self) -> Result<SelectItem> {
        let first = self.peek();
        if self.at_time(0) {
            let detail = "expected a path; the time is always the first column, so leave it out";
            return Err(self.error_at(first, detail));
        }
        let expr = match first.kind {
            Kind::String | Kind::DoubleQuoted => SelectExpr::Constant(self.string()?),
            Kind::Word if self.peek_nth(1).kind == Kind::LeftParen => self.call()?,
            Kind::LeftParen | Kind::Plus | Kind::Minus => return Err(self.no_expressions()),
            _ if self.at_from(0) => return Err(self.expected("a path")),
            _ => SelectExpr::Path(self.path_ref()?),
        };
        if self.at_arithmetic() {
            return Err(self.no_expressions());
        }
        Ok(SelectItem { expr, alias: self.after("AS", |parser| parser.label("an alias"))? })
    }

    fn call(&mut self) -> Result<SelectExpr> {
        let function = self.name("a function")?;
        let path = self.parenthesized(|parser| {
            if matches!(parser.peek().kind, Kind::LeftParen | Kind::Plus | Kind::Minus) {
                return Err(parser.no_expressions());
            }
            let path = parser.path_ref()?;
            if parser.at_arithmetic() || matches!(parser.peek().kind, Kind::LeftParen | Kind::Comma)
            {
                return Err(parser.no_expressions());
            }
            Ok(path)
        })?;
        Ok(SelectExpr::Call { function, path })
    }

    pub(super) fn at_arithmetic(&self) -> bool {
        let text = self.peek().text(self.sql);
        text.starts_with(['+', '-', '*', '/', '%']) && self.peek().kind != Kind::Unterminated
    }

    fn no_expressions(&self) -> ParseError {
        self.unsupported(
            "expressions are not supported in the select list: \
             an item is a path, a function of one path, or a string",
        )
    }

    fn refuse_without_null(&self) -> Result<()> {
        if self.at(0, "WITHOUT") && self.at(1, "NULL") {
            return Err(self.unsupported("WITHOUT NULL is not supported"));
        }
        Ok(())
    }

    fn grouping(&mut self) -> Result<(Option<Window>, Vec<usize>)> {
        let mut window = None;
        if self.eat(Kind::LeftParen) {
            window = Some(self.window()?);
            self.expect(Kind::RightParen)?;
            if !self.eat(Kind::Comma) {
                return Ok((window, Vec::new()));
            }
        }
        self.expect_keywords("LEVEL")?;
        self.expect(EQUALS)?;
        Ok((window, self.list(Self::integer)?))
    }

    fn window(&mut self) -> Result<Window> {
        let (start, end, bounds) = match self.peek().kind {
            Kind::Duration => return self.window_with_origin(),
            Kind::String | Kind::DoubleQuoted => self.quoted_range()?,
            _ => range(self)?,
        };
        self.expect(Kind::Comma)?;
        let interval = self.duration()?;
        let step = self.eat(Kind::Comma).then(|| self.duration()).transpose()?;
        Ok(Window { start, end, bounds, interval, step })
    }

    /// `interval, [origin,] [start, end]`. Without an origin, windows are counted from the start.
    fn window_with_origin(&mut self) -> Result<Window> {
        let interval = self.duration()?;
        self.expect(Kind::Comma)?;
        let mut origin = None;
        if !self.eat(Kind::LeftBracket) {
            origin = Some(self.time()?);
            self.expect(Kind::Comma)?;
            self.expect(Kind::LeftBracket)?;
        }
        let start = self.time()?;
        self.expect(Kind::Comma)?;
        let end = self.time()?;
        self.expect(Kind::RightBracket)?;
        let bounds = Bounds::Closed { origin: origin.unwrap_or_else(|| start.clone()) };
        Ok(Window { start, end, bounds, interval, step: None })
    }

    /// `'(1, 9]'`, which keeps the parentheses balanced for psql.
    fn quoted_range(&mut self) -> Result<(TimeExpr, TimeExpr, Bounds)> {
        let offset = self.peek().start;
        let text = self.string()?;
        self.skip_casts()?;
        let mut scanner = Scanner::new(&text, 0);
        let range = range(&mut scanner).and_then(|range| match scanner.peek().kind {
            Kind::End => Ok(range),
            _ => Err(scanner.expected("the end of the range")),
        });
        self.note_parameter(scanner.parameters);
        range.map_err(|error| {
            let message = format!("{} (in the range '{}')", error.message, excerpt(&text));
            ParseError::new(error.kind, message, offset)
        })
    }

    fn fill(&mut self) -> Result<Fill> {
        if self.peek_nth(1).kind == Kind::LeftBracket {
            self.list(Self::typed_fill).map(Fill::Typed)
        } else {
            self.fill_method().map(Fill::Untyped)
        }
    }

    fn typed_fill(&mut self) -> Result<TypedFill> {
        let data_type = if self.eat_keywords("ALL")? { None } else { Some(self.data_type()?) };
        self.expect(Kind::LeftBracket)?;
        let method = self.fill_method()?;
        self.expect(Kind::RightBracket)?;
        Ok(TypedFill { data_type, method })
    }

    fn fill_method(&mut self) -> Result<FillMethod> {
        let reach =
            |parser: &mut Self| parser.eat(Kind::Comma).then(|| parser.duration()).transpose();
        if self.eat_keywords("PREVIOUS")? {
            Ok(FillMethod::Previous { before: reach(self)? })
        } else if self.eat_keywords("PREVIOUSUNTILLAST")? {
            Ok(FillMethod::PreviousUntilLast { before: reach(self)? })
        } else if self.eat_keywords("LINEAR")? {
            let Some(before) = reach(self)? else {
                return Ok(FillMethod::Linear { range: None });
            };
            self.expect(Kind::Comma)?;
            Ok(FillMethod::Linear { range: Some((before, self.duration()?)) })
        } else {
            self.literal().map(FillMethod::Constant)
        }
    }

    fn order(&mut self) -> Result<Order> {
        if !self.at_time(0) {
            return Err(self.expected("TIME"));
        }
        self.advance();
        let order = self.choice(&[("ASC", Order::Ascending), ("DESC", Order::Descending)])?;
        Ok(order.unwrap_or(Order::Ascending))
    }

    /// Each of `keywords` at most once, in any order, with a count after it.
    pub(super) fn counts<const N: usize>(
        &mut self,
        keywords: [&'static str; N],
    ) -> Result<[Option<Count>; N]> {
        let mut counts = [None; N];
        for _ in 0..N {
            for (count, keyword) in counts.iter_mut().zip(keywords) {
                if count.is_none() {
                    *count = self.after(keyword, Self::count)?;
                }
            }
        }
        Ok(counts)
    }
}

fn range<'a>(cursor: &mut impl Cursor<'a>) -> Result<(TimeExpr, TimeExpr, Bounds)> {
    let (bounds, close) = match cursor.peek().kind {
        Kind::LeftBracket => (Bounds::LeftClosed, Kind::RightParen),
        Kind::LeftParen => (Bounds::RightClosed, Kind::RightBracket),
        _ => return Err(cursor.expected("a range, [start, end) or (start, end]")),
    };
    cursor.advance();
    let start = cursor.time()?;
    cursor.expect(Kind::Comma)?;
    let end = cursor.time()?;
    cursor.expect(close)?;
    Ok((start, end, bounds))
}
