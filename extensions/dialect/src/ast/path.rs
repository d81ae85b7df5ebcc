//! Paths in the tree of series, and the patterns that match them.

use std::str::FromStr;

use crate::ParseError;
use crate::lexer::names;

/// A path without wildcards.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Path {
    /// The names below `root`; none for `root` itself.
    pub nodes: Vec<String>,
}

/// A path from `root` that may hold wildcards.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct PathPattern {
    /// The nodes below `root`; none for `root` itself.
    pub nodes: Vec<PatternNode>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum PatternNode {
    Name(String),
    /// A name in which each `*` stands for any characters, as in `wf*`.
    Glob(String),
    /// `*`: one level.
    Any,
    /// `**`: one level or more.
    AnyDepth,
}

/// A path in a select list or a filter.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum PathRef {
    Absolute(PathPattern),
    /// One node or more, to be appended to each pattern of `FROM`.
    Relative(Vec<PatternNode>),
}

impl From<Path> for PathPattern {
    fn from(path: Path) -> Self {
        Self { nodes: path.nodes.into_iter().map(PatternNode::Name).collect() }
    }
}

/// Reads a whole text such as ``root.plant.`line 1` ``, with nothing around it.
impl FromStr for Path {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        names::path(text, 0)
    }
}

impl FromStr for PathPattern {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        names::pattern(text, 0)
    }
}
