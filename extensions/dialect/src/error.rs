//! What the parser reports: a class for the SQLSTATE, a message and a position.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ErrorKind {
    Syntax,
    /// Valid in IoTDB or PostgreSQL, but not here.
    Unsupported,
    InvalidDatetime,
    /// A number, duration or name is too large.
    OutOfRange,
    /// Nested too deeply.
    TooComplex,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ParseError {
    pub kind: ErrorKind,
    pub message: String,
    /// A byte offset into the whole text, on a character boundary.
    pub offset: usize,
}

impl ParseError {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>, offset: usize) -> Self {
        Self { kind, message: message.into(), offset }
    }

    /// A syntax error at the token `found`, which is empty at the end of the input.
    pub(crate) fn near(found: &str, detail: &str, offset: usize) -> Self {
        let message = match found {
            "" => format!("syntax error at end of input: {detail}"),
            _ => format!("syntax error at or near \"{}\": {detail}", excerpt(found)),
        };
        Self::new(ErrorKind::Syntax, message, offset)
    }
}

/// As much of `text` as a message should quote. The wire cannot carry NUL in a message.
pub(crate) fn excerpt(text: &str) -> String {
    let mut chars = text.chars().map(|c| if c == '\0' { char::REPLACEMENT_CHARACTER } else { c });
    let mut shown: String = chars.by_ref().take(60).collect();
    if chars.next().is_some() {
        shown.push_str("...");
    }
    shown
}
