//! `GROUP BY`: at most one way to cut time, and one way to merge series.

use super::cursor::{Cursor, EQUALS, Scanner};
use super::values::Values;
use super::{IotdbParser, Result};
use crate::error::excerpt;
use crate::lexer::Kind;
use crate::{
    Bounds, Comparison, Grouping, Literal, ParseError, SegmentRule, Select, TimeExpr, Window,
};

impl IotdbParser<'_> {
    pub(super) fn group_by(&mut self, select: &mut Select) -> Result<()> {
        let (mut cuts_time, mut merges_series) = (false, false);
        loop {
            let first = self.peek();
            let repeated = if self.eat_keywords("LEVEL")? {
                select.levels = self.levels()?;
                std::mem::replace(&mut merges_series, true)
            } else if self.eat_keywords("TAGS")? {
                select.tags = self.parenthesized(|parser| parser.list(|it| it.label("a tag")))?;
                std::mem::replace(&mut merges_series, true)
            } else {
                self.time_grouping(select)?;
                std::mem::replace(&mut cuts_time, true)
            };
            if repeated {
                let detail = "expected one grouping of time, and one of LEVEL and TAGS, at most";
                return Err(self.error_at(first, detail));
            }
            if !self.eat(Kind::Comma) {
                return Ok(());
            }
        }
    }

    fn levels(&mut self) -> Result<Vec<usize>> {
        self.expect(EQUALS)?;
        let mut levels = vec![self.integer()?];
        while self.peek().kind == Kind::Comma && self.peek_nth(1).kind == Kind::Number {
            self.advance();
            levels.push(self.integer()?);
        }
        Ok(levels)
    }

    fn time_grouping(&mut self, select: &mut Select) -> Result<()> {
        select.grouping = Some(if self.eat_keywords("SESSION")? {
            Grouping::Session(self.parenthesized(Self::duration)?)
        } else if self.eat_keywords("VARIATION")? {
            self.segments(|parser| {
                let delta = parser.eat_argument().then(|| parser.literal()).transpose()?;
                Ok(SegmentRule::Variation(delta))
            })?
        } else if self.eat_keywords("CONDITION")? {
            self.segments(|parser| {
                let keep = parser.eat_argument().then(|| parser.keep()).transpose()?;
                Ok(SegmentRule::Condition(keep))
            })?
        } else if self.eat_keywords("COUNT")? {
            self.segments(|parser| {
                parser.expect(Kind::Comma)?;
                parser.literal().map(SegmentRule::Count)
            })?
        } else {
            self.eat_word("TIME");
            return self.parenthesized(|parser| parser.windows(select));
        });
        Ok(())
    }

    /// `(control, .. [, ignoreNull = truth])`.
    fn segments(&mut self, rule: fn(&mut Self) -> Result<SegmentRule>) -> Result<Grouping> {
        self.parenthesized(|parser| {
            let (control, rule, mut ignore_null) = (parser.subject()?, rule(parser)?, true);
            if parser.eat(Kind::Comma) {
                if !parser.eat_word("IGNORINGNULL") {
                    parser.expect_keywords("IGNORENULL")?;
                }
                parser.expect(EQUALS)?;
                let truth = parser.choice(&[("TRUE", true), ("FALSE", false)])?;
                ignore_null = truth.ok_or_else(|| parser.expected("FALSE"))?;
            }
            Ok(Grouping::Segments { control, rule, ignore_null })
        })
    }

    /// Consumes a comma, unless the last option follows it.
    fn eat_argument(&mut self) -> bool {
        !self.at_any(1, &["IGNORENULL", "IGNORINGNULL"]) && self.eat(Kind::Comma)
    }

    fn keep(&mut self) -> Result<(Comparison, Literal)> {
        if !self.eat_keywords("KEEP")? {
            return Ok((Comparison::Eq, self.literal()?));
        }
        let Kind::Compare(comparison) = self.peek().kind else {
            return Err(self.expected("a comparison"));
        };
        self.advance();
        Ok((comparison, self.literal()?))
    }

    fn windows(&mut self, select: &mut Select) -> Result<()> {
        let range = match self.peek().kind {
            Kind::Duration
                if self.peek_nth(1).kind == Kind::Comma
                    && self.peek_nth(2).kind != Kind::Duration =>
            {
                select.window = Some(self.window_with_origin()?);
                return Ok(());
            }
            Kind::Duration => None,
            Kind::String | Kind::DoubleQuoted => Some(self.quoted_range()?),
            _ => Some(range(self)?),
        };
        if range.is_some() {
            self.expect(Kind::Comma)?;
        }
        let interval = self.duration()?;
        let step = self.eat(Kind::Comma).then(|| self.duration()).transpose()?;
        match range {
            Some((start, end, bounds)) => {
                select.window = Some(Window { start, end, bounds, interval, step })
            }
            None => select.grouping = Some(Grouping::Windows { interval, step }),
        }
        Ok(())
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
