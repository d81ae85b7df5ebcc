//! Constants: values, times, durations and counts, with the casts that drivers put after them.

use std::str::FromStr;

use super::Result;
use super::cursor::Cursor;
use crate::error::excerpt;
use crate::lexer::{Kind, Lexeme, Lexer, duration, strings};
use crate::{
    Count, DateTime, Duration, ErrorKind, Literal, Number, ParseError, Sign, TimeBase, TimeExpr,
};

/// The protocol counts parameters in 16 bits.
const MAX_PARAMETER: usize = 65_535;

/// The words that are values where a value is due.
pub(super) const VALUE_WORDS: [&str; 5] = ["NULL", "TRUE", "FALSE", "NaN", "Infinity"];

const NUMERIC_TYPES: [&str; 14] = [
    "float", "float4", "float8", "real", "double", "numeric", "decimal", "int", "int2", "int4",
    "int8", "integer", "smallint", "bigint",
];

/// The later words of `double precision`, `timestamp with time zone` and their like.
const TYPE_NAME_TAILS: [&str; 6] = ["precision", "varying", "with", "without", "time", "zone"];

impl<'a, C: Cursor<'a>> Values<'a> for C {}

pub(super) trait Values<'a>: Cursor<'a> {
    #[inline]
    fn literal(&mut self) -> Result<Literal> {
        let first = self.peek();
        let literal = match first.kind {
            Kind::Number => Literal::Number(Number::new(self.advance().text(self.sql()))),
            Kind::Plus | Kind::Minus => Literal::Number(self.signed_number()?),
            Kind::String | Kind::DoubleQuoted => Literal::String(self.string()?),
            Kind::Parameter => Literal::Parameter(self.parameter()?),
            _ => self.value_word()?,
        };
        if self.peek().kind == Kind::Cast { self.cast(literal, first) } else { Ok(literal) }
    }

    fn value_word(&mut self) -> Result<Literal> {
        let (word, sql) = (self.peek(), self.sql());
        let literal = if word.is_word(sql, "TRUE") {
            Literal::Boolean(true)
        } else if word.is_word(sql, "FALSE") {
            Literal::Boolean(false)
        } else if word.is_word(sql, "NULL") {
            Literal::Null
        } else if word.is_any_word(sql, &VALUE_WORDS)
            && let Some(number) = number_in(word.text(sql))
        {
            Literal::Number(number)
        } else {
            return Err(self.expected("a value"));
        };
        self.advance();
        Ok(literal)
    }

    /// The sign is next.
    #[inline]
    fn signed_number(&mut self) -> Result<Number> {
        let (sign, digits, sql) = (self.advance(), self.peek(), self.sql());
        let number = if digits.kind == Kind::Number && sign.end == digits.start {
            Some(Number::new(&sql[sign.start..digits.end]))
        } else if matches!(digits.kind, Kind::Number | Kind::Word) {
            number_in(&format!("{}{}", sign.text(sql), digits.text(sql)))
        } else {
            None
        };
        let number = number.ok_or_else(|| self.expected("a number"))?;
        self.advance();
        Ok(number)
    }

    /// A cast is dropped, except that it may say that a string is a number or a Boolean.
    fn cast(&mut self, literal: Literal, at: Lexeme) -> Result<Literal> {
        let (Some(type_name), Literal::String(text)) = (self.skip_casts()?, &literal) else {
            return Ok(literal);
        };
        if type_name.is_any_word(self.sql(), &NUMERIC_TYPES) {
            let number = number_in(text.trim());
            number.map(Literal::Number).ok_or_else(|| self.error_at(at, "expected a number"))
        } else if type_name.is_any_word(self.sql(), &["bool", "boolean"]) {
            let value = boolean_in(text.trim());
            value.map(Literal::Boolean).ok_or_else(|| self.error_at(at, "expected a Boolean"))
        } else {
            Ok(literal)
        }
    }

    /// Gives the first word of the last type.
    fn skip_casts(&mut self) -> Result<Option<Lexeme>> {
        let mut type_name = None;
        while self.peek().kind == Kind::Cast {
            self.advance();
            if !matches!(self.peek().kind, Kind::Word | Kind::Path) {
                return Err(self.expected("a type"));
            }
            type_name = Some(self.advance());
            loop {
                if self.peek().is_any_word(self.sql(), &TYPE_NAME_TAILS) {
                    self.advance();
                } else if self.peek().kind == Kind::LeftParen {
                    self.advance();
                    self.integer::<u32>()?;
                    if self.eat(Kind::Comma) {
                        self.integer::<u32>()?;
                    }
                    self.expect(Kind::RightParen)?;
                } else {
                    break;
                }
            }
        }
        Ok(type_name)
    }

    fn string(&mut self) -> Result<String> {
        if !matches!(self.peek().kind, Kind::String | Kind::DoubleQuoted) {
            return Err(self.expected("a string"));
        }
        let lexeme = self.advance();
        strings::decode(lexeme.text(self.sql()), lexeme.start)
    }

    /// The parameter is next.
    fn parameter(&mut self) -> Result<usize> {
        let number = parameter_number(self.sql(), self.advance())?;
        self.note_parameter(number);
        Ok(number)
    }

    /// An integer without a sign.
    #[inline]
    fn integer<T: FromStr>(&mut self) -> Result<T> {
        let (lexeme, sql) = (self.peek(), self.sql());
        if lexeme.kind != Kind::Number || !lexeme.text(sql).bytes().all(|b| b.is_ascii_digit()) {
            return Err(self.expected("a whole number"));
        }
        let text = self.advance().text(sql);
        text.parse().map_err(|_| out_of_range("integer", text, lexeme.start))
    }

    #[inline]
    fn signed_integer(&mut self) -> Result<i64> {
        let first = self.peek();
        if !matches!(first.kind, Kind::Plus | Kind::Minus) {
            return self.integer();
        }
        self.advance();
        let magnitude = i128::from(self.integer::<u64>()?);
        let value = if first.kind == Kind::Minus { -magnitude } else { magnitude };
        i64::try_from(value).map_err(|_| out_of_range("integer", &value.to_string(), first.start))
    }

    fn count(&mut self) -> Result<Count> {
        let count = match self.peek().kind {
            Kind::Parameter => Count::Parameter(self.parameter()?),
            _ => Count::Value(self.integer()?),
        };
        self.skip_casts()?;
        Ok(count)
    }

    fn duration(&mut self) -> Result<Duration> {
        if self.peek().kind != Kind::Duration {
            return Err(self.expected("a duration such as 5m"));
        }
        let lexeme = self.advance();
        let text = lexeme.text(self.sql());
        duration::value(text).ok_or_else(|| out_of_range("duration", text, lexeme.start))
    }

    #[inline]
    fn time(&mut self) -> Result<TimeExpr> {
        let mut time = TimeExpr::from(self.time_base()?);
        self.skip_casts()?;
        loop {
            let sign = match self.peek().kind {
                Kind::Plus => Sign::Plus,
                Kind::Minus => Sign::Minus,
                _ => return Ok(time),
            };
            self.advance();
            time.offsets.push((sign, self.duration()?));
        }
    }

    #[inline]
    fn time_base(&mut self) -> Result<TimeBase> {
        let (first, sql) = (self.peek(), self.sql());
        match first.kind {
            Kind::Number | Kind::Plus | Kind::Minus => self.signed_integer().map(TimeBase::Integer),
            Kind::Parameter => self.parameter().map(TimeBase::Parameter),
            Kind::DateTime => datetime(self.advance().text(sql), first.start),
            Kind::String | Kind::DoubleQuoted => {
                let text = self.string()?;
                let integer = text.trim().parse().map(TimeBase::Integer);
                integer.or_else(|_| datetime(text.trim(), first.start))
            }
            _ if first.is_word(sql, "NOW") => {
                self.advance();
                self.expect(Kind::LeftParen)?;
                self.expect(Kind::RightParen)?;
                Ok(TimeBase::Now)
            }
            _ => Err(self.expected("a time")),
        }
    }
}

pub(crate) fn parameter_number(sql: &str, lexeme: Lexeme) -> Result<usize> {
    let text = lexeme.text(sql);
    let number = text[1..].parse().ok().filter(|number| (1..=MAX_PARAMETER).contains(number));
    number.ok_or_else(|| out_of_range("parameter", text, lexeme.start))
}

fn datetime(text: &str, offset: usize) -> Result<TimeBase> {
    DateTime::parse(text.as_bytes()).map(TimeBase::DateTime).ok_or_else(|| {
        let message = format!(
            "invalid datetime \"{}\": expected a day and time that exist, \
             written like 2024-01-31T08:00:00+01:00",
            excerpt(text)
        );
        ParseError::new(ErrorKind::InvalidDatetime, message, offset)
    })
}

fn number_in(text: &str) -> Option<Number> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    if unsigned.eq_ignore_ascii_case("NaN") {
        Some(Number::new("NaN"))
    } else if unsigned.eq_ignore_ascii_case("Infinity") || unsigned.eq_ignore_ascii_case("inf") {
        Some(Number::new(if text.starts_with('-') { "-Infinity" } else { "Infinity" }))
    } else {
        (Lexer::kind_of(unsigned) == Some(Kind::Number)).then(|| Number::new(text))
    }
}

pub(super) fn boolean_in(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "t" | "yes" | "on" | "1" => Some(true),
        "false" | "f" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

fn out_of_range(what: &str, text: &str, offset: usize) -> ParseError {
    let message = format!("the {what} {} is out of range", excerpt(text));
    ParseError::new(ErrorKind::OutOfRange, message, offset)
}
