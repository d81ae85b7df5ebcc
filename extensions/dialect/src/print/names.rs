//! Paths and names. A name that stands first needs quotes in more cases than one after a dot.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};

use crate::lexer::{Kind, Lexer, names};
use crate::{Path, PathPattern, PathRef, PatternNode, quote_name};

/// The words that some rule would take for a keyword or a value where a name may also stand.
#[rustfmt::skip]
const AMBIGUOUS: &[&str] = &[
    "root", "from", "last", "as", "not", "in", "like", "regexp", "null", "true", "false", "nan",
    "infinity", "inf", "time", "timestamp", "user", "role", "into", "and", "or", "is", "between",
    "case", "when", "then", "else", "end", "asc", "desc", "nulls", "device", "aligned",
];

/// A name with no dot before it.
pub(super) fn name(name: &str) -> Cow<'_, str> {
    let bare = Lexer::kind_of(name) == Some(Kind::Word)
        && !AMBIGUOUS.iter().any(|word| name.eq_ignore_ascii_case(word));
    if bare { Cow::Borrowed(name) } else { Cow::Owned(names::backquote(name)) }
}

/// A relative path without wildcards.
pub(super) fn suffix<'a>(nodes: impl IntoIterator<Item = &'a String>) -> String {
    let node = |(n, node): (usize, &'a String)| if n == 0 { name(node) } else { quote_name(node) };
    nodes.into_iter().enumerate().map(node).collect::<Vec<_>>().join(".")
}

impl Display for Path {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("root")?;
        self.nodes.iter().try_for_each(|node| write!(f, ".{}", quote_name(node)))
    }
}

impl Display for PathPattern {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("root")?;
        self.nodes.iter().try_for_each(|node| write!(f, ".{node}"))
    }
}

impl Display for PatternNode {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.write_str(&quote_name(name)),
            Self::Glob(glob) => f.write_str(glob),
            Self::Any => f.write_str("*"),
            Self::AnyDepth => f.write_str("**"),
        }
    }
}

impl Display for PathRef {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Absolute(pattern) => pattern.fmt(f),
            Self::Relative(nodes) => nodes.iter().enumerate().try_for_each(|node| match node {
                (0, PatternNode::Name(first)) => f.write_str(&name(first)),
                (0, first) => first.fmt(f),
                (_, later) => write!(f, ".{later}"),
            }),
        }
    }
}
