//! Paths in the tree, and patterns that match them.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use crate::binary::{Decoded, Input, Put};

const ROOT: &str = "root";

/// A node of the tree, kept as the text that users see: `root`, then each name after a dot, in
/// backquotes if it is not a plain word. One allocation, and cheap to clone.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Path(Arc<str>);

impl Path {
    pub fn root() -> Self {
        Self(ROOT.into())
    }

    /// The path with these names below `root`.
    pub fn new<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> Self {
        Self::extended(ROOT, names)
    }

    pub fn join<S: AsRef<str>>(&self, names: impl IntoIterator<Item = S>) -> Self {
        Self::extended(&self.0, names)
    }

    pub fn child(&self, name: &str) -> Self {
        self.join([name])
    }

    fn extended<S: AsRef<str>>(start: &str, names: impl IntoIterator<Item = S>) -> Self {
        let mut text = String::from(start);
        for name in names {
            text.push('.');
            text.push_str(&Self::quote(name.as_ref()));
        }
        Self(text.into())
    }

    /// A name as it stands in a path.
    pub fn quote(name: &str) -> Cow<'_, str> {
        let word =
            |part: &str| !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || c == '_');
        let is_ascii_word = !name.is_empty()
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if (is_ascii_word || name.split('-').all(word)) && !is_reserved(name) {
            name.into()
        } else {
            format!("`{}`", name.replace('`', "``")).into()
        }
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The names below `root`, unquoted.
    pub fn names(&self) -> impl Iterator<Item = Cow<'_, str>> + Clone {
        let mut rest = &self.0[ROOT.len()..];
        std::iter::from_fn(move || {
            let text = rest.strip_prefix('.')?;
            let mut quoted = false;
            let end = text.bytes().position(|byte| {
                quoted ^= byte == b'`';
                byte == b'.' && !quoted
            });
            let name;
            (name, rest) = text.split_at(end.unwrap_or(text.len()));
            Some(match name.strip_prefix('`') {
                Some(inner) => inner[..inner.len() - 1].replace("``", "`").into(),
                None => name.into(),
            })
        })
    }

    /// How many names there are below `root`.
    pub fn depth(&self) -> usize {
        self.names().count()
    }

    /// The ancestor with this many names below `root`.
    pub fn prefix(&self, depth: usize) -> Self {
        Self::new(self.names().take(depth))
    }

    /// The parent and the last name.
    pub fn split_last(&self) -> Option<(Self, Cow<'_, str>)> {
        let name = self.names().last()?;
        Some((self.prefix(self.depth() - 1), name))
    }

    /// Whether `other` is this node or lies below it.
    pub fn contains(&self, other: &Self) -> bool {
        other.0.strip_prefix(&*self.0).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    }

    /// Stored as names, so that the rules of quoting are no part of the format.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_len(self.depth());
        self.names().for_each(|name| out.put_str(&name));
    }

    pub fn decode(input: &mut Input) -> Decoded<Self> {
        Ok(Self::new(input.list(Input::str)?))
    }
}

/// Whether a name is one of those of the time column.
pub(crate) fn is_reserved(name: &str) -> bool {
    name.eq_ignore_ascii_case("time") || name.eq_ignore_ascii_case("timestamp")
}

/// The order in which the tree is walked.
impl Ord for Path {
    fn cmp(&self, other: &Self) -> Ordering {
        self.names().cmp(other.names())
    }
}

impl PartialOrd for Path {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// One level of a [`Pattern`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Name(String),
    /// A name in which each `*` stands for any characters. `*` alone matches every name.
    Glob(String),
    /// `**`: one level or more.
    Levels,
}

impl Step {
    pub fn matches(&self, name: &str) -> bool {
        match self {
            Self::Name(wanted) => wanted == name,
            Self::Glob(glob) => glob == "*" || glob_matches(glob, name),
            Self::Levels => true,
        }
    }
}

fn glob_matches(glob: &str, name: &str) -> bool {
    let mut parts = glob.split('*');
    let rest = parts.next().and_then(|start| name.strip_prefix(start));
    let rest = rest.zip(parts.next_back()).and_then(|(rest, end)| rest.strip_suffix(end));
    rest.and_then(|rest| parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1)))
        .is_some()
}

/// The levels below `root` that a path must have.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern(Vec<Step>);

/// How far a walk down the tree may have come in a pattern: bit `i` is set if `i` steps can match
/// the names so far. Tracking all at once keeps any number of `**` linear in the tree's size.
#[derive(Clone, Copy)]
pub(crate) struct Progress(u128);

impl Pattern {
    /// The most levels that a path may have below `root`.
    pub const MAX_DEPTH: usize = 126;

    pub fn new(mut steps: Vec<Step>) -> Self {
        // What is cut could not match: the steps that stay already outnumber any path's levels.
        steps.truncate(Self::MAX_DEPTH + 1);
        Self(steps)
    }

    /// `root.**`
    pub fn all() -> Self {
        Self(vec![Step::Levels])
    }

    pub fn steps(&self) -> &[Step] {
        &self.0
    }

    pub fn join(&self, more: &[Step]) -> Self {
        Self::new([&self.0, more].concat())
    }

    /// The one path that matches, if the pattern has no wildcard.
    pub fn exact(&self) -> Option<Path> {
        let names =
            self.0.iter().map(|step| if let Step::Name(name) = step { Some(name) } else { None });
        names.collect::<Option<Vec<_>>>().map(Path::new)
    }

    pub fn matches(&self, path: &Path) -> bool {
        self.is_done(
            path.names().fold(Progress::START, |progress, name| self.advance(progress, &name)),
        )
    }

    pub(crate) fn advance(&self, progress: Progress, name: &str) -> Progress {
        Progress(self.next_steps(progress).fold(0, |next, (index, step)| match step {
            Step::Levels => next | 0b11 << index,
            _ => next | u128::from(step.matches(name)) << (index + 1),
        }))
    }

    /// The steps that the next name may match.
    pub(crate) fn next_steps(&self, progress: Progress) -> impl Iterator<Item = (usize, &Step)> {
        self.0.iter().enumerate().filter(move |(index, _)| progress.0 >> index & 1 == 1)
    }

    pub(crate) fn is_done(&self, progress: Progress) -> bool {
        progress.0 >> self.0.len() & 1 == 1
    }

    /// The step that the next name must match to end the pattern, if one more name can.
    pub(crate) fn last_step(&self, progress: Progress) -> Option<&Step> {
        self.0.last().filter(|_| progress.0 >> (self.0.len() - 1) & 1 == 1)
    }
}

impl Progress {
    pub(crate) const START: Self = Self(1);

    pub(crate) fn is_lost(self) -> bool {
        self.0 == 0
    }
}

impl From<&Path> for Pattern {
    fn from(path: &Path) -> Self {
        Self::new(path.names().map(|name| Step::Name(name.into())).collect())
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.write_str(&Path::quote(name)),
            Self::Glob(glob) => f.write_str(glob),
            Self::Levels => f.write_str("**"),
        }
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(ROOT)?;
        self.0.iter().try_for_each(|step| write!(f, ".{step}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_survives_quoting() {
        let names = ["line-1", "a.b", "`", "a`.`b", "泵站", "-x", "Time", "*"];
        let path = Path::new(names);
        assert_eq!(path.as_str(), "root.line-1.`a.b`.````.`a``.``b`.泵站.`-x`.`Time`.`*`");
        assert_eq!(path.names().collect::<Vec<_>>(), names);
        assert!(Path::new(["a"]).contains(&Path::new(["a", "b"])));
        assert!(!Path::new(["a"]).contains(&Path::new(["ab"])));
        assert!(!Path::new(["a "]).contains(&Path::new(["a `.b"])));
    }

    #[test]
    fn patterns_match_by_level() {
        let step = |text: &str| match text {
            "**" => Step::Levels,
            _ if text.contains('*') => Step::Glob(text.into()),
            _ => Step::Name(text.into()),
        };
        for (pattern, path, expected) in [
            ("**", "a", true),
            ("a.**", "a", false),
            ("**.b.**", "b.b.b.b", true),
            ("**.**", "a", false),
            ("*.b", "a.a.b", false),
            ("a*a", "a", false),
            ("a*b*c", "abbc", true),
            ("*yc*", "cycles", true),
        ] {
            let matched = Pattern::new(pattern.split('.').map(step).collect())
                .matches(&Path::new(path.split('.')));
            assert_eq!(matched, expected, "{pattern} on {path}");
        }
    }
}
