//! Expressions. From the loosest to the tightest: `OR`, `AND`, `NOT`, comparisons, `+ -`, `* / %`, signs.
//!
//! No word is reserved, and `9` or `true` can name a series. So a keyword is a name where no operand
//! follows it, and a constant is a name where a constant would say nothing: alone in the select list,
//! as a function's first argument, and in a comparison with another constant.

use super::cursor::{Cursor, EQUALS, Scanner};
use super::values::{VALUE_WORDS, Values};
use super::{IotdbParser, MAX_NESTING, Result, too_complex};
use crate::lexer::{Kind, Lexeme, Lexer, names};
use crate::{Call, Case, Check, Expr, Literal, Operator, Sign, Starred, TimeExpr};

/// How many operators may stand above one another, as they do in `a + b + c`. Everything that
/// walks an expression recurses this deep.
const MAX_HEIGHT: usize = 256;

const PREDICATE_WORDS: [&str; 3] = ["IN", "LIKE", "REGEXP"];

/// The words that can come after an operand.
const SEQUELS: [&str; 12] =
    ["AS", "INTO", "AND", "OR", "IS", "BETWEEN", "THEN", "ELSE", "END", "ASC", "DESC", "NULLS"];

impl IotdbParser<'_> {
    pub(super) fn expr(&mut self) -> Result<Expr> {
        self.bounded(|parser| parser.disjunction(0))
    }

    /// An expression that is about series, so that a lone constant in it is a name.
    pub(super) fn subject(&mut self) -> Result<Expr> {
        self.bounded(|parser| parser.subject_at(0))
    }

    fn bounded(&mut self, rule: fn(&mut Self) -> Result<Expr>) -> Result<Expr> {
        let (start, expr) = (self.peek().start, rule(self)?);
        let is_long = self.consumed - start > MAX_HEIGHT;
        if is_long && expr.height() > MAX_HEIGHT { Err(too_complex(start)) } else { Ok(expr) }
    }

    fn subject_at(&mut self, depth: usize) -> Result<Expr> {
        let (first, expr) = (self.peek(), self.disjunction(depth)?);
        Ok(self.as_name(expr, first, self.consumed))
    }

    /// Reads a constant as a path, if it is the one lexeme `first` and that can be one.
    fn as_name(&self, expr: Expr, first: Lexeme, end: usize) -> Expr {
        let is_lone = first.end == end && first.is_path_like();
        if is_lone && matches!(expr, Expr::Literal(_) | Expr::Moment(_)) {
            return names::reference(first.text(self.sql), first.start).map_or(expr, Expr::Path);
        }
        expr
    }

    /// Reads a constant again as a time. It starts at `start`, perhaps within parentheses.
    fn as_time(&self, expr: Expr, start: usize) -> Result<Expr> {
        if !matches!(expr, Expr::Literal(_)) {
            return Ok(expr);
        }
        let mut scanner = Scanner::new(self.sql, start);
        while scanner.eat(Kind::LeftParen) {}
        Ok(Expr::Moment(scanner.time_base()?.into()))
    }

    fn disjunction(&mut self, depth: usize) -> Result<Expr> {
        self.connected(depth, ["OR", "|"], Expr::Or, |parser, depth| {
            parser.connected(depth, ["AND", "&"], Expr::And, Self::negation)
        })
    }

    fn connected(
        &mut self,
        depth: usize,
        connectives: [&str; 2],
        combine: fn(Vec<Expr>) -> Expr,
        operand: fn(&mut Self, usize) -> Result<Expr>,
    ) -> Result<Expr> {
        let (mut earlier, mut last) = (Vec::new(), operand(self, depth)?);
        while connectives.iter().any(|word| self.eat_word(word)) {
            earlier.push(std::mem::replace(&mut last, operand(self, depth)?));
        }
        if earlier.is_empty() {
            return Ok(last);
        }
        earlier.push(last);
        Ok(combine(earlier))
    }

    /// Consumes a word or a symbol that an error need not offer.
    pub(super) fn eat_word(&mut self, word: &str) -> bool {
        let next = self.peek();
        let found = self.at(0, word) || (next.kind == Kind::Other && next.text(self.sql) == word);
        if found {
            self.advance();
        }
        found
    }

    fn negation(&mut self, depth: usize) -> Result<Expr> {
        if depth > MAX_NESTING {
            return Err(too_complex(self.peek().start));
        }
        if self.peek().kind == Kind::Not || (self.at(0, "NOT") && !self.ends_operand(1)) {
            self.advance();
            return Ok(Expr::Not(Box::new(self.negation(depth + 1)?)));
        }
        let (first, left) = (self.peek(), self.sum(depth)?);
        match self.peek().kind {
            Kind::Compare(_) => self.comparison(left, first, depth),
            _ => self.check(left, first, depth),
        }
    }

    /// Whether a predicate's operator is `n` ahead, so that the word before it is a name.
    fn at_predicate(&self, n: usize) -> bool {
        let operand = matches!(
            self.peek_nth(n + 1).kind,
            Kind::LeftParen | Kind::String | Kind::DoubleQuoted | Kind::Parameter
        );
        matches!(self.peek_nth(n).kind, Kind::Compare(_))
            || (self.at_any(n, &PREDICATE_WORDS) && operand)
    }

    /// Whether what is `n` ahead can only come after an operand.
    fn ends_operand(&self, n: usize) -> bool {
        let next = self.peek_nth(n);
        let is_sequel =
            || self.at_any(n, &SEQUELS) && !self.at_predicate(n + 1) && !self.at(n + 1, "NOT");
        matches!(next.kind, Kind::Comma | Kind::RightParen | Kind::Other | Kind::And | Kind::Or)
            || next.ends_statement()
            || self.at_predicate(n)
            || self.at_from(n)
            || is_sequel()
    }

    fn comparison(&mut self, mut left: Expr, first: Lexeme, depth: usize) -> Result<Expr> {
        let end = self.consumed;
        let Kind::Compare(comparison) = self.advance().kind else { unreachable!("one is next") };
        let right = self.operand_beside(&left, depth)?;
        match right {
            Expr::Time => left = self.as_time(left, first.start)?,
            Expr::Literal(_) => left = self.as_name(left, first, end),
            _ => {}
        }
        Ok(Expr::Compare(comparison, Box::new([left, right])))
    }

    fn operand_beside(&mut self, subject: &Expr, depth: usize) -> Result<Expr> {
        let (start, operand) = (self.peek().start, self.sum(depth)?);
        if matches!(subject, Expr::Time) { self.as_time(operand, start) } else { Ok(operand) }
    }

    /// `IS NULL`, `BETWEEN`, `IN`, `LIKE` or `REGEXP`, if one follows.
    fn check(&mut self, subject: Expr, first: Lexeme, depth: usize) -> Result<Expr> {
        let end = self.consumed;
        let is = self.eat_word("IS");
        let negated = self.eat_word("NOT");
        let check = if is {
            self.expect_keywords("NULL")?;
            Check::Null
        } else if self.eat_word("BETWEEN") {
            let low = self.operand_beside(&subject, depth)?;
            self.expect_keywords("AND")?;
            Check::Between(Box::new([low, self.operand_beside(&subject, depth)?]))
        } else if self.eat_word("IN") {
            let member = |parser: &mut Self| parser.operand_beside(&subject, depth + 1);
            Check::In(self.parenthesized(|parser| parser.list(member))?)
        } else if self.eat_word("LIKE") {
            Check::Like(self.text_pattern()?)
        } else if self.eat_word("REGEXP") {
            Check::Regexp(self.text_pattern()?)
        } else if negated {
            return Err(self.expected("BETWEEN, IN, LIKE or REGEXP"));
        } else {
            return Ok(subject);
        };
        let reads_series = match &check {
            Check::Between(bounds) => bounds.iter().any(|it| !matches!(it, Expr::Literal(_))),
            Check::In(members) => members.iter().any(|it| !matches!(it, Expr::Literal(_))),
            _ => false,
        };
        let subject = if reads_series { subject } else { self.as_name(subject, first, end) };
        Ok(Expr::Check { subject: Box::new(subject), negated, check })
    }

    fn text_pattern(&mut self) -> Result<Literal> {
        let pattern = match self.peek().kind {
            Kind::Parameter => Literal::Parameter(self.parameter()?),
            _ => Literal::String(self.string()?),
        };
        self.skip_casts()?;
        Ok(pattern)
    }

    fn sum(&mut self, depth: usize) -> Result<Expr> {
        self.chain(depth, Self::additive, Self::product)
    }

    fn product(&mut self, depth: usize) -> Result<Expr> {
        let (first, product) =
            (self.peek(), self.chain(depth, Self::multiplicative, Self::signed)?);
        let text = &self.sql[first.start..self.consumed];
        if matches!(product, Expr::Arithmetic(..))
            && Lexer::kind_of(text) == Some(Kind::Path)
            && let Ok(pattern) = names::reference(text, first.start)
        {
            return Ok(Expr::Starred(Box::new(Starred { text: text.into(), pattern, product })));
        }
        Ok(product)
    }

    fn chain(
        &mut self,
        depth: usize,
        operator: fn(&mut Self) -> Option<Operator>,
        operand: fn(&mut Self, usize) -> Result<Expr>,
    ) -> Result<Expr> {
        let (start, mut left, mut height) = (self.peek().start, operand(self, depth)?, None);
        while let Some(operator) = operator(self) {
            let right = operand(self, depth)?;
            let below = height.unwrap_or_else(|| left.height()).max(right.height());
            if below >= MAX_HEIGHT {
                return Err(too_complex(start));
            }
            (left, height) = (Expr::Arithmetic(operator, Box::new([left, right])), Some(below + 1));
        }
        Ok(left)
    }

    fn additive(&mut self) -> Option<Operator> {
        let operator = match self.peek().kind {
            Kind::Plus => Operator::Add,
            Kind::Minus => Operator::Subtract,
            _ => return None,
        };
        self.advance();
        Some(operator)
    }

    fn multiplicative(&mut self) -> Option<Operator> {
        let next = self.peek();
        let operator = match (next.kind, next.text(self.sql)) {
            (Kind::Other, "/") => Operator::Divide,
            (Kind::Other, "%") => Operator::Remainder,
            (Kind::Path, "*") => Operator::Multiply,
            _ => return None,
        };
        self.advance();
        Some(operator)
    }

    fn signed(&mut self, depth: usize) -> Result<Expr> {
        let (first, second) = (self.peek(), self.peek_nth(1));
        if depth > MAX_NESTING {
            return Err(too_complex(first.start));
        }
        match first.kind {
            Kind::Plus | Kind::Minus
                if second.kind != Kind::Number
                    && !second.is_any_word(self.sql, &["NaN", "Infinity", "inf"]) =>
            {
                self.advance();
                let operand = self.signed(depth + 1)?;
                Ok(if first.kind == Kind::Plus { operand } else { Expr::Negative(operand.into()) })
            }
            Kind::LeftParen => self.parenthesized(|parser| parser.disjunction(depth + 1)),
            Kind::Word if self.at_case() => self.case(depth + 1),
            Kind::Word if self.at_time(0) => {
                self.advance();
                Ok(Expr::Time)
            }
            Kind::Word if second.kind == Kind::LeftParen && !first.is_word(self.sql, "NOW") => {
                self.call(depth + 1).map(Expr::Call)
            }
            _ => self.atom(),
        }
    }

    fn atom(&mut self) -> Result<Expr> {
        let first = self.peek();
        let constant = match first.kind {
            Kind::Word if self.at_from(0) => return Err(self.expected("a path")),
            Kind::Word if self.peek_nth(1).kind == Kind::LeftParen => self.moment()?,
            Kind::DateTime => self.moment()?,
            Kind::Word if first.is_any_word(self.sql, &VALUE_WORDS) => {
                Expr::Literal(self.literal()?)
            }
            Kind::Word | Kind::Path | Kind::Duration => return self.path_ref().map(Expr::Path),
            Kind::Number | Kind::Plus | Kind::Minus => Expr::Literal(self.literal()?),
            Kind::String | Kind::DoubleQuoted | Kind::Parameter => Expr::Literal(self.literal()?),
            _ => return Err(self.expected("an expression")),
        };
        let mut offsets = Vec::new();
        while let (sign @ (Kind::Plus | Kind::Minus), Kind::Duration) =
            (self.peek().kind, self.peek_nth(1).kind)
        {
            self.advance();
            let sign = if sign == Kind::Plus { Sign::Plus } else { Sign::Minus };
            offsets.push((sign, self.duration()?));
        }
        if offsets.is_empty() {
            return Ok(constant);
        }
        let Expr::Moment(time) = self.as_time(constant, first.start)? else {
            unreachable!("a constant is a time or an error")
        };
        Ok(Expr::Moment(TimeExpr { offsets, ..time }))
    }

    fn moment(&mut self) -> Result<Expr> {
        let base = self.time_base()?;
        self.skip_casts()?;
        Ok(Expr::Moment(base.into()))
    }

    fn at_case(&self) -> bool {
        let is_operator = || {
            matches!(self.peek_nth(1).kind, Kind::Plus | Kind::Minus)
                || self.peek_nth(1).text(self.sql) == "*"
                || self.at(1, "NOT")
        };
        let later = || self.lexemes[self.tokens.index()..].iter();
        self.peek().is_word(self.sql, "CASE")
            && !self.ends_operand(1)
            && !is_operator()
            && later().any(|lexeme| lexeme.is_word(self.sql, "WHEN"))
    }

    fn case(&mut self, depth: usize) -> Result<Expr> {
        self.advance();
        let subject = (!self.at(0, "WHEN")).then(|| self.disjunction(depth)).transpose()?;
        let mut case = Box::new(Case { subject, branches: Vec::new(), otherwise: None });
        self.expect_keywords("WHEN")?;
        loop {
            let condition = self.disjunction(depth)?;
            self.expect_keywords("THEN")?;
            case.branches.push([condition, self.disjunction(depth)?]);
            if !self.eat_keywords("WHEN")? {
                break;
            }
        }
        case.otherwise = self.after("ELSE", |parser| parser.disjunction(depth))?;
        self.expect_keywords("END")?;
        Ok(Expr::Case(case))
    }

    fn call(&mut self, depth: usize) -> Result<Call> {
        let function = self.name("a function")?;
        self.expect(Kind::LeftParen)?;
        let arguments = vec![self.subject_at(depth)?];
        let mut call = Call { function, arguments, attributes: Vec::new() };
        while self.eat(Kind::Comma) {
            if self.at_attribute() || !call.attributes.is_empty() {
                let key = self.string()?;
                self.expect(EQUALS)?;
                call.attributes.push((key, self.literal()?));
            } else {
                call.arguments.push(self.disjunction(depth)?);
            }
        }
        self.expect(Kind::RightParen)?;
        Ok(call)
    }

    /// Whether `'key'=value` is next, with a value that is no path.
    fn at_attribute(&self) -> bool {
        let value = self.peek_nth(2);
        matches!(self.peek().kind, Kind::String | Kind::DoubleQuoted)
            && self.peek_nth(1).kind == EQUALS
            && (!matches!(value.kind, Kind::Word | Kind::Path | Kind::LeftParen)
                || value.is_any_word(self.sql, &VALUE_WORDS))
    }
}
