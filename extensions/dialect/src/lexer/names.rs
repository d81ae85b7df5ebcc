//! The text of names and paths.
//!
//! A bare node is made of letters and digits of any script, `_`, `*`, and hyphens that have one of
//! those after them. Backquotes make any text a name, in which `*` is no wildcard.

use std::borrow::Cow;

use super::{byte, strings};
use crate::error::excerpt;
use crate::{ErrorKind, ParseError, Path, PathPattern, PathRef, PatternNode};

/// The most nodes that a path may have below `root`.
pub const MAX_PATH_DEPTH: usize = 64;
pub const MAX_NAME_BYTES: usize = 1024;

/// Backquotes `name` only if it would not be read back as one node after a dot in a path.
pub fn quote_name(name: &str) -> Cow<'_, str> {
    let bare = starts_bare_node(name, 0)
        && bare_node_end(name, 0) == name.len()
        && !name.contains('*')
        && !is_time(name);
    if bare { Cow::Borrowed(name) } else { Cow::Owned(backquote(name)) }
}

pub(crate) fn backquote(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

pub(crate) fn is_name_char(c: char) -> bool {
    c == '_' || c.is_alphanumeric()
}

pub(crate) fn is_time(word: &str) -> bool {
    word.eq_ignore_ascii_case("time") || word.eq_ignore_ascii_case("timestamp")
}

pub(crate) fn is_rooted(text: &str) -> bool {
    text.get(..4).is_some_and(|head| head.eq_ignore_ascii_case("root"))
        && matches!(text.as_bytes().get(4), None | Some(b'.'))
}

/// The length of the character at `at`, if a bare node may hold it anywhere.
#[inline]
fn node_char(text: &str, at: usize) -> Option<usize> {
    match byte(text.as_bytes(), at) {
        b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'*' => Some(1),
        0..=127 => None,
        _ => text[at..].chars().next().filter(|&c| is_name_char(c)).map(char::len_utf8),
    }
}

fn starts_bare_node(text: &str, at: usize) -> bool {
    node_char(text, at).is_some()
}

pub(super) fn starts_node(text: &str, at: usize) -> bool {
    starts_bare_node(text, at) || byte(text.as_bytes(), at) == b'`'
}

/// Whether a path that has reached `at` goes on.
pub(super) fn continues_path(text: &str, at: usize) -> bool {
    match byte(text.as_bytes(), at) {
        b'.' => starts_node(text, at + 1),
        b'-' => starts_bare_node(text, at + 1),
        _ => starts_bare_node(text, at),
    }
}

fn bare_node_end(text: &str, mut at: usize) -> usize {
    loop {
        let hyphen = usize::from(byte(text.as_bytes(), at) == b'-');
        match node_char(text, at + hyphen) {
            Some(length) => at += hyphen + length,
            None => return at,
        }
    }
}

/// `None` if a backquote is left open.
fn node_end(text: &str, start: usize) -> Option<usize> {
    match byte(text.as_bytes(), start) {
        b'`' => strings::quoted_end(text.as_bytes(), start, false),
        _ => Some(bare_node_end(text, start)),
    }
}

pub(super) fn path_end(text: &str, start: usize) -> Option<usize> {
    let mut end = node_end(text, start)?;
    while byte(text.as_bytes(), end) == b'.' && starts_node(text, end + 1) {
        end = node_end(text, end + 1)?;
    }
    Some(end)
}

/// Reads all of `text`, which stands at `offset`, as an absolute or a relative path.
pub(crate) fn reference(text: &str, offset: usize) -> Result<PathRef, ParseError> {
    let invalid = |detail, at| ParseError::near(text, detail, offset + at);
    let rooted = is_rooted(text);
    let mut nodes = Vec::new();
    let mut start = if rooted { "root.".len() } else { 0 };
    while start <= text.len() {
        if !starts_node(text, start) {
            return Err(invalid("expected a node name", start));
        }
        if nodes.len() == MAX_PATH_DEPTH {
            return Err(too_deep(offset + start));
        }
        let end = node_end(text, start).ok_or_else(|| invalid("expected a closing `", start))?;
        if end < text.len() && text.as_bytes()[end] != b'.' {
            return Err(invalid("a name with this character needs backquotes", end));
        }
        nodes.push(node(&text[start..end], offset + start)?);
        start = end + 1;
    }
    Ok(if rooted { PathRef::Absolute(PathPattern { nodes }) } else { PathRef::Relative(nodes) })
}

pub(crate) fn pattern(text: &str, offset: usize) -> Result<PathPattern, ParseError> {
    match reference(text, offset)? {
        PathRef::Absolute(pattern) => Ok(pattern),
        PathRef::Relative(_) => {
            Err(ParseError::near(text, "expected a path that starts with root", offset))
        }
    }
}

pub(crate) fn path(text: &str, offset: usize) -> Result<Path, ParseError> {
    let nodes = without_wildcards(pattern(text, offset)?.nodes, text, offset)?;
    Ok(Path { nodes })
}

pub(crate) fn without_wildcards(
    nodes: Vec<PatternNode>,
    text: &str,
    offset: usize,
) -> Result<Vec<String>, ParseError> {
    let name = |node| match node {
        PatternNode::Name(name) => Ok(name),
        _ => Err(ParseError::near(text, "expected a path without wildcards", offset)),
    };
    nodes.into_iter().map(name).collect()
}

/// Reads `text` as one name outside the tree, where `time` and `root` are not special.
pub(crate) fn single(text: &str) -> Option<String> {
    if !starts_node(text, 0) || node_end(text, 0)? < text.len() {
        None
    } else if text.starts_with('`') {
        Some(strings::unquote(text))
    } else {
        (!text.contains('*')).then(|| text.to_owned())
    }
}

fn node(text: &str, offset: usize) -> Result<PatternNode, ParseError> {
    match text {
        "*" => Ok(PatternNode::Any),
        "**" => Ok(PatternNode::AnyDepth),
        _ if text.starts_with('`') => {
            checked(strings::unquote(text), offset).map(PatternNode::Name)
        }
        _ if text.contains('*') => checked(text.to_owned(), offset).map(PatternNode::Glob),
        _ if is_time(text) => {
            let detail = format!("expected a node name; to use this one, write `{text}`");
            Err(ParseError::near(text, &detail, offset))
        }
        _ => checked(text.to_owned(), offset).map(PatternNode::Name),
    }
}

pub(crate) fn checked(name: String, offset: usize) -> Result<String, ParseError> {
    if name.is_empty() || name.contains('\0') {
        let message = "a name may not be empty or hold NUL";
        return Err(ParseError::new(ErrorKind::Syntax, message, offset));
    }
    if name.len() > MAX_NAME_BYTES {
        let message = format!("the name \"{}\" is over {MAX_NAME_BYTES} bytes", excerpt(&name));
        return Err(ParseError::new(ErrorKind::OutOfRange, message, offset));
    }
    Ok(name)
}

pub(crate) fn too_deep(offset: usize) -> ParseError {
    let message = format!("a path may have at most {MAX_PATH_DEPTH} nodes below root");
    ParseError::new(ErrorKind::TooComplex, message, offset)
}
