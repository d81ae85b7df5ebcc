//! Points in time and lengths of time, free of any precision or zone.

use super::DateTime;
use crate::lexer::{Kind, Lexer, duration};

/// A time with durations added or taken away, from left to right: `now() - 1d + 2h`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TimeExpr {
    pub base: TimeBase,
    pub offsets: Vec<(Sign, Duration)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TimeBase {
    /// Since 1970, in the server's precision.
    Integer(i64),
    DateTime(DateTime),
    Now,
    /// `$n`, counted from 1.
    Parameter(usize),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sign {
    Plus,
    Minus,
}

/// A length of time. No field is negative. A year is 12 months and a week 7 days.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Duration {
    pub months: i32,
    pub days: i32,
    pub nanos: i64,
}

impl Duration {
    /// Reads a whole text such as `1h30m`.
    pub fn parse(text: &str) -> Option<Self> {
        (Lexer::kind_of(text) == Some(Kind::Duration)).then(|| duration::value(text))?
    }
}

impl From<TimeBase> for TimeExpr {
    fn from(base: TimeBase) -> Self {
        Self { base, offsets: Vec::new() }
    }
}
