//! The patterns of `LIKE` and `REGEXP`: compiled once, then matched against many values.
//!
//! No pattern can stall a query: `LIKE` never backtracks, `REGEXP` gives up at a limit, and neither
//! takes on a value that is too long for a pattern of its size.

mod class;
mod java;
mod like;
mod source;
#[cfg(test)]
mod tests;
mod work;

use std::fmt;

use fancy_regex::{CompileError, Regex, RegexBuilder};

use self::java::{Lines, Translation};
use self::like::Like;
pub use self::work::{MAX_PATTERN_WORK, pattern_states};

/// The most backtracking steps spent on one value.
const BACKTRACK_LIMIT: usize = 2_000_000;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PatternError {
    Invalid(String),
    TooComplex,
}

impl fmt::Display for PatternError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Invalid(reason) => write!(f, "invalid regular expression: {reason}"),
            Self::TooComplex => f.write_str(
                "the regular expression is too complex: use fewer nested groups and repetitions",
            ),
        }
    }
}

impl std::error::Error for PatternError {}

#[derive(Debug, Clone)]
pub struct TextPattern {
    matcher: Matcher,
    text: Box<str>,
    /// The most steps that one byte of a value can take, without backtracking.
    states: usize,
}

#[derive(Debug, Clone)]
enum Matcher {
    Like(Like),
    /// Java's `^` and `$` need look-around, and so backtracking, only where a value has a line
    /// terminator. `many_lines` serves those values, if the pattern has such an anchor.
    Regexp {
        one_line: Box<Regex>,
        many_lines: Option<Box<Regex>>,
    },
}

impl TextPattern {
    /// Matches a whole value, minding case. `%` is any run of characters and `_` is any one. A
    /// backslash makes the next character literal, and is itself literal at the end.
    pub fn like(pattern: &str) -> Result<Self, PatternError> {
        let like = Like::new(pattern);
        Ok(Self { states: like.states(), matcher: Matcher::Like(like), text: pattern.into() })
    }

    /// Searches a value, with the syntax of `java.util.regex`. Unicode blocks, `\N{name}`, `\X`
    /// and `\b{g}` are refused.
    pub fn regexp(pattern: &str) -> Result<Self, PatternError> {
        let one_line = java::translate(pattern, Lines::One)?;
        let many_lines = java::translate(pattern, Lines::Many)?;
        let differs = many_lines.regex != one_line.regex;
        let matcher = Matcher::Regexp {
            one_line: compile(&one_line)?,
            many_lines: differs.then(|| compile(&many_lines)).transpose()?,
        };
        Ok(Self { matcher, text: pattern.into(), states: pattern_states(&one_line.regex) })
    }

    /// As it was written.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn is_like(&self) -> bool {
        matches!(self.matcher, Matcher::Like(_))
    }

    pub fn matches(&self, value: &str) -> Result<bool, PatternError> {
        if self.states.saturating_mul(value.len()) > MAX_PATTERN_WORK {
            return Err(PatternError::TooComplex);
        }
        let regex = match &self.matcher {
            Matcher::Like(like) => return Ok(like.matches(value)),
            Matcher::Regexp { many_lines: Some(regex), .. } if value.contains(java::ends_line) => {
                regex
            }
            Matcher::Regexp { one_line, .. } => one_line,
        };
        regex.is_match(value).map_err(|_| PatternError::TooComplex)
    }
}

fn compile(translation: &Translation) -> Result<Box<Regex>, PatternError> {
    let mut builder = RegexBuilder::new(&translation.regex);
    builder.backtrack_limit(BACKTRACK_LIMIT);
    if !translation.folds_unicode {
        builder.backref_fold(Some(|c| c.to_ascii_lowercase()));
    }
    builder.build().map(Box::new).map_err(explain)
}

/// Leaves out positions, which are those of the translation and would mislead.
fn explain(error: fancy_regex::Error) -> PatternError {
    use fancy_regex::{Error, ParseError};
    match error {
        Error::ParseError(_, ParseError::RecursionExceeded) => PatternError::TooComplex,
        Error::ParseError(_, error) => PatternError::Invalid(error.to_string()),
        Error::CompileError(error) => match *error {
            CompileError::PatternTooComplex => PatternError::TooComplex,
            CompileError::InnerError(error) if error.size_limit().is_some() => {
                PatternError::TooComplex
            }
            error => PatternError::Invalid(error.to_string()),
        },
        error => PatternError::Invalid(error.to_string()),
    }
}
