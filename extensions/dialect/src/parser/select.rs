//! `SELECT` and its `EXPLAIN`.

use super::cursor::Cursor;
use super::values::{Values, boolean_in};
use super::{IotdbParser, Result};
use crate::lexer::Kind;
use crate::{
    Align, Count, Expr, Fill, FillMethod, Order, Select, SelectInto, SelectItem, SortBy, SortKey,
    Statement, TypedFill, WithoutNull,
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

    /// What follows the word `SELECT`, where the rows are to be returned.
    pub(super) fn select(&mut self) -> Result<Select> {
        let (last, items) = self.select_list()?;
        if self.at(0, "INTO") {
            return Err(self.unsupported("SELECT INTO cannot be within another statement"));
        }
        self.select_clauses(last, items)
    }

    /// What follows the word `SELECT`, with or without `INTO`.
    pub(super) fn select_statement(&mut self) -> Result<Statement> {
        let (last, items) = self.select_list()?;
        let targets = self.eat_word("INTO").then(|| self.targets()).transpose()?;
        let select = self.select_clauses(last, items)?;
        Ok(match targets {
            Some(targets) => Statement::SelectInto(Box::new(SelectInto { select, targets })),
            None => Statement::Select(Box::new(select)),
        })
    }

    /// Whether the query is `SELECT LAST`, and its items.
    pub(super) fn select_list(&mut self) -> Result<(bool, Vec<SelectItem>)> {
        let last = self.at(0, "LAST") && !self.is_whole_name(0);
        if last {
            self.advance();
        }
        Ok((last, self.list(Self::select_item)?))
    }

    /// `FROM`, and all that follows it.
    pub(super) fn select_clauses(&mut self, last: bool, items: Vec<SelectItem>) -> Result<Select> {
        self.expect_keywords("FROM")?;
        let (from, filter) = (self.list(Self::pattern)?, self.where_clause()?);
        let mut select = Select { last, items, from, filter, ..Select::default() };
        self.after("GROUP BY", |parser| parser.group_by(&mut select))?;
        self.refinements(&mut select)?;
        [select.limit, select.offset, select.slimit, select.soffset] =
            self.counts(["LIMIT", "OFFSET", "SLIMIT", "SOFFSET"])?;
        if select.without_null.is_none() {
            select.without_null = self.after("WITHOUT NULL", Self::without_null)?;
        }
        select.align = self
            .choice(&[("ALIGN BY DEVICE", Align::ByDevice), ("DISABLE ALIGN", Align::Disabled)])?
            .unwrap_or_default();
        Ok(select)
    }

    /// Each of these clauses at most once. IoTDB's versions differ on their order.
    fn refinements(&mut self, select: &mut Select) -> Result<()> {
        loop {
            let is_ordered = select.order.is_some() || !select.sort.is_empty();
            if select.having.is_none() && self.eat_keywords("HAVING")? {
                select.having = Some(self.expr()?);
            } else if select.fill.is_none() && self.eat_keywords("FILL")? {
                select.fill = Some(self.parenthesized(Self::fill)?);
            } else if !is_ordered && self.eat_keywords("ORDER BY")? {
                let keys = self.list(Self::sort_key)?;
                match keys[..] {
                    [SortKey { by: SortBy::Expr(Expr::Time), order, .. }] => {
                        select.order = Some(order)
                    }
                    _ => select.sort = keys,
                }
            } else if select.without_null.is_none() && self.eat_keywords("WITHOUT NULL")? {
                select.without_null = Some(self.without_null()?);
            } else {
                return Ok(());
            }
        }
    }

    /// Whether the keyword `n` ahead is followed by what follows a name in the select list.
    fn is_whole_name(&self, n: usize) -> bool {
        use Kind::*;
        matches!(self.peek_nth(n + 1).kind, Comma | LeftParen | Plus | Minus | Other | Compare(_))
            || self.at_from(n + 1)
            || (self.at_any(n + 1, &["AS", "INTO"]) && !self.is_list_end(n + 2))
    }

    fn is_list_end(&self, n: usize) -> bool {
        self.peek_nth(n).kind == Kind::Comma || self.at_from(n)
    }

    pub(super) fn at_from(&self, n: usize) -> bool {
        self.at(n, "FROM") && self.peek_nth(n + 1).is_rooted(self.sql)
    }

    fn select_item(&mut self) -> Result<SelectItem> {
        let (first, expr) = (self.peek(), self.subject()?);
        if expr == Expr::Time {
            let detail = "expected a path; the time is always the first column, so leave it out";
            return Err(self.error_at(first, detail));
        }
        Ok(SelectItem { expr, alias: self.after("AS", |parser| parser.label("an alias"))? })
    }

    fn without_null(&mut self) -> Result<WithoutNull> {
        let any = self.choice(&[("ANY", true), ("ALL", false)])?;
        let (any, mut columns) = (any.ok_or_else(|| self.expected("ALL"))?, Vec::new());
        if self.peek().kind == Kind::LeftParen {
            columns = self.parenthesized(|parser| parser.list(Self::subject))?;
        }
        Ok(WithoutNull { any, columns })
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

    fn sort_key(&mut self) -> Result<SortKey> {
        let (first, expr) = (self.peek(), self.subject()?);
        let is_device = first.is_word(self.sql, "DEVICE") && first.end == self.consumed;
        let by = if is_device { SortBy::Device } else { SortBy::Expr(expr) };
        let order = self.choice(&[("ASC", Order::Ascending), ("DESC", Order::Descending)])?;
        let mut nulls_first = false;
        if self.eat_keywords("NULLS")? {
            let first = self.choice(&[("FIRST", true), ("LAST", false)])?;
            nulls_first = first.ok_or_else(|| self.expected("LAST"))?;
        }
        Ok(SortKey { by, order: order.unwrap_or(Order::Ascending), nulls_first })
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
