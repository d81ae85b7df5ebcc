//! `LIKE`. The `%` signs cut a pattern into segments, each of a fixed number of characters. The
//! first is pinned to the start and the last to the end. Those between take their leftmost match,
//! which leaves the most for the rest, so no choice is ever undone.

#[derive(Debug, Clone)]
pub struct Like {
    first: Segment,
    /// The segment after each `%`.
    rest: Vec<Segment>,
}

#[derive(Debug, Clone, Default)]
struct Segment {
    /// The characters up to the first `_`, which a substring search can find.
    literal: String,
    /// From there on; `None` is a `_`.
    tail: Vec<Option<char>>,
}

impl Like {
    pub fn new(pattern: &str) -> Self {
        let mut like = Self { first: Segment::default(), rest: Vec::new() };
        let mut chars = pattern.chars();
        while let Some(c) = chars.next() {
            let segment = like.rest.last_mut().unwrap_or(&mut like.first);
            match c {
                '%' => like.rest.push(Segment::default()),
                '_' => segment.tail.push(None),
                '\\' => segment.push(chars.next().unwrap_or('\\')),
                c => segment.push(c),
            }
        }
        like
    }

    /// A segment with a `_` is tried anew at each place.
    pub fn states(&self) -> usize {
        let tried = self.rest.iter().rev().skip(1).filter(|it| !it.tail.is_empty());
        tried.map(|it| it.literal.len() + it.tail.len()).max().unwrap_or(1)
    }

    pub fn matches(&self, value: &str) -> bool {
        let Some(value) = self.first.strip_prefix(value) else {
            return false;
        };
        let Some((last, middle)) = self.rest.split_last() else {
            return value.is_empty();
        };
        last.strip_suffix(value)
            .and_then(|value| {
                middle.iter().try_fold(value, |value, segment| segment.skip_past(value))
            })
            .is_some()
    }
}

impl Segment {
    fn push(&mut self, c: char) {
        if self.tail.is_empty() {
            self.literal.push(c);
        } else {
            self.tail.push(Some(c));
        }
    }

    fn strip_prefix<'a>(&self, text: &'a str) -> Option<&'a str> {
        let mut chars = text.strip_prefix(&self.literal)?.chars();
        let matched = self.tail.iter().all(|&wanted| accepts(wanted, chars.next()));
        matched.then_some(chars.as_str())
    }

    fn strip_suffix<'a>(&self, text: &'a str) -> Option<&'a str> {
        let mut chars = text.chars();
        let matched = self.tail.iter().rev().all(|&wanted| accepts(wanted, chars.next_back()));
        chars.as_str().strip_suffix(&self.literal).filter(|_| matched)
    }

    /// What follows the leftmost match.
    fn skip_past<'a>(&self, mut text: &'a str) -> Option<&'a str> {
        loop {
            text = &text[text.find(&self.literal)?..];
            if let Some(after) = self.strip_prefix(text) {
                return Some(after);
            }
            text = &text[text.chars().next()?.len_utf8()..];
        }
    }
}

fn accepts(wanted: Option<char>, found: Option<char>) -> bool {
    found.is_some() && (wanted.is_none() || wanted == found)
}
