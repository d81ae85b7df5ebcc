//! `WHERE`. `NOT` binds tighter than `AND`, and `AND` than `OR`.

use super::cursor::Cursor;
use super::values::{VALUE_WORDS, Values};
use super::{IotdbParser, MAX_NESTING, Result, too_complex};
use crate::lexer::Kind;
use crate::{Comparison, Filter, Literal};

const PREDICATE_WORDS: [&str; 3] = ["IN", "LIKE", "REGEXP"];

impl IotdbParser<'_> {
    pub(super) fn where_clause(&mut self) -> Result<Option<Filter>> {
        self.after("WHERE", |parser| parser.disjunction(0))
    }

    fn disjunction(&mut self, depth: usize) -> Result<Filter> {
        self.chain("OR", Filter::Or, |parser| {
            parser.chain("AND", Filter::And, |parser| parser.condition(depth))
        })
    }

    fn chain(
        &mut self,
        operator: &'static str,
        combine: fn(Vec<Filter>) -> Filter,
        operand: impl Fn(&mut Self) -> Result<Filter>,
    ) -> Result<Filter> {
        let mut operands = vec![operand(self)?];
        while self.eat_keywords(operator)? {
            operands.push(operand(self)?);
        }
        Ok(if operands.len() == 1 { operands.remove(0) } else { combine(operands) })
    }

    fn condition(&mut self, depth: usize) -> Result<Filter> {
        let first = self.peek();
        if depth > MAX_NESTING {
            Err(too_complex(first.start))
        } else if first.kind == Kind::LeftParen {
            self.parenthesized(|parser| parser.disjunction(depth + 1))
        } else if first.kind == Kind::Not || (self.at(0, "NOT") && !self.at_operator(1)) {
            self.advance();
            Ok(Filter::Not(Box::new(self.condition(depth + 1)?)))
        } else if self.at_time(0) {
            self.advance();
            self.time_predicate()
        } else if let Some(subject) = self.subject_on_the_right() {
            self.swapped_comparison(subject)
        } else if first.is_path_like() {
            self.value_predicate()
        } else {
            Err(self.expected("a condition"))
        }
    }

    /// Whether a predicate's operator is `n` ahead, so that the word before it is a name.
    fn at_operator(&self, n: usize) -> bool {
        let operand = matches!(
            self.peek_nth(n + 1).kind,
            Kind::LeftParen | Kind::String | Kind::DoubleQuoted | Kind::Parameter
        );
        matches!(self.peek_nth(n).kind, Kind::Compare(_))
            || (self.at_any(n, &PREDICATE_WORDS) && operand)
    }

    /// If the next comparison has its constant first, how far ahead its time or path is. `9 > 5`
    /// and `9 = true` are about the series `9`; `9 > s1` is about `s1`.
    fn subject_on_the_right(&self) -> Option<usize> {
        let constant = match self.peek().kind {
            Kind::Word => {
                self.at_any(0, &VALUE_WORDS)
                    || (self.at(0, "NOW") && self.peek_nth(1).kind == Kind::LeftParen)
            }
            Kind::Number | Kind::DateTime | Kind::Plus | Kind::Minus => true,
            Kind::String | Kind::DoubleQuoted | Kind::Parameter => true,
            _ => false,
        };
        if !constant {
            return None;
        }
        let operator = (1..).find(|&n| self.at_operator(n) || self.peek_nth(n).ends_statement())?;
        let subject = operator + 1;
        let is_name = matches!(self.peek_nth(subject).kind, Kind::Word | Kind::Path)
            && !self.at_any(subject, &VALUE_WORDS);
        (is_name || !self.peek().is_path_like()).then_some(subject)
    }

    fn swapped_comparison(&mut self, subject: usize) -> Result<Filter> {
        if self.at_time(subject) {
            let (time, op) = (self.time()?, self.comparison()?.swapped());
            self.advance();
            Ok(Filter::Time { op, time })
        } else {
            let (value, op) = (self.literal()?, self.comparison()?.swapped());
            Ok(Filter::Value { path: self.path_ref()?, op, value })
        }
    }

    fn time_predicate(&mut self) -> Result<Filter> {
        let negated = self.eat_keywords("NOT")?;
        if self.eat_keywords("IN")? {
            let times = self.parenthesized(|parser| parser.list(Self::time))?;
            Ok(Filter::TimeIn { negated, times })
        } else if negated {
            Err(self.expected("IN"))
        } else {
            Ok(Filter::Time { op: self.comparison()?, time: self.time()? })
        }
    }

    fn value_predicate(&mut self) -> Result<Filter> {
        let path = self.path_ref()?;
        if self.at_arithmetic() || self.peek().kind == Kind::LeftParen {
            return Err(self.unsupported("expressions in WHERE are not supported"));
        }
        let negated = self.eat_keywords("NOT")?;
        if self.eat_keywords("IN")? {
            let values = self.parenthesized(|parser| parser.list(Self::literal))?;
            Ok(Filter::In { path, negated, values })
        } else if self.eat_keywords("LIKE")? {
            Ok(Filter::Like { path, negated, pattern: self.text_pattern()? })
        } else if self.eat_keywords("REGEXP")? {
            Ok(Filter::Regexp { path, negated, pattern: self.text_pattern()? })
        } else if negated {
            Err(self.expected("REGEXP"))
        } else {
            Ok(Filter::Value { path, op: self.comparison()?, value: self.literal()? })
        }
    }

    fn text_pattern(&mut self) -> Result<Literal> {
        let pattern = match self.peek().kind {
            Kind::Parameter => Literal::Parameter(self.parameter()?),
            _ => Literal::String(self.string()?),
        };
        self.skip_casts()?;
        Ok(pattern)
    }

    fn comparison(&mut self) -> Result<Comparison> {
        let Kind::Compare(comparison) = self.peek().kind else {
            return Err(self.expected("a comparison"));
        };
        self.advance();
        Ok(comparison)
    }
}
