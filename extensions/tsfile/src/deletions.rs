//! The `.mods` file beside a TsFile: a line for each deletion.
//!
//! ```text
//! DELETION,path or pattern,the file's length at the time,first time,last time
//! ```
//!
//! In IoTDB 0.12 a path stands for all that is below it too, and since 0.13 only for what it matches.
//! Both write version 3 of the format.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::ops::RangeInclusive;
use std::path::Path;

use crate::error::{Error, Problem};
use crate::{Series, TsFile, split_path};

/// Which series a deletion's path stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// As in IoTDB 0.12.
    Subtree,
    Matches,
}

struct Deletion {
    /// It hides only the chunks that start before this offset.
    before: u64,
    times: RangeInclusive<i64>,
}

#[derive(Default)]
pub struct Deletions {
    /// Each path or pattern as the file has it, with its deletions.
    targets: Vec<(String, Vec<Deletion>)>,
    /// These lead to the targets.
    by_path: HashMap<Vec<String>, usize>,
    by_pattern: Vec<(Vec<String>, usize)>,
    pub reach_subtrees: bool,
}

fn path_of(series: &Series) -> Vec<String> {
    series.device.iter().chain([&series.name]).cloned().collect()
}

fn parse(line: &str) -> Option<(&str, Deletion)> {
    let (rest, last) = line.strip_prefix("DELETION,")?.rsplit_once(',')?;
    let (rest, first) = rest.rsplit_once(',')?;
    // The oldest form has no first time.
    let (path, before, first) =
        match rest.rsplit_once(',').and_then(|(path, it)| Some((path, it.parse().ok()?))) {
            Some((path, before)) => (path, before, first.parse().ok()?),
            None => (rest, first.parse().ok()?, i64::MIN),
        };
    Some((path, Deletion { before, times: first..=last.parse().ok()? }))
}

/// Whether the items fit a pattern in which `is_any` marks what stands for any number of them.
fn fits<P, T>(
    pattern: &[P],
    items: &[T],
    is_any: impl Fn(&P) -> bool,
    is_same: impl Fn(&P, &T) -> bool,
) -> bool {
    // For each count of items, whether the pattern so far can take just so many.
    let mut reached: Vec<_> = (0..=items.len()).map(|count| count == 0).collect();
    for part in pattern {
        if is_any(part) {
            (1..reached.len()).for_each(|count| reached[count] |= reached[count - 1]);
        } else {
            (0..items.len())
                .rev()
                .for_each(|at| reached[at + 1] = reached[at] && is_same(part, &items[at]));
            reached[0] = false;
        }
    }
    reached[items.len()]
}

/// `**` is one level or more, and `*` any characters of a name.
fn matches(pattern: &[String], path: &[String]) -> bool {
    let steps =
        pattern.iter().flat_map(|it| if it == "**" { vec!["*", "**"] } else { vec![&**it] });
    let is_same = |glob: &&str, name: &String| {
        fits(glob.as_bytes(), name.as_bytes(), |it| *it == b'*', u8::eq)
    };
    fits(&steps.collect::<Vec<_>>(), path, |step| *step == "**", is_same)
}

impl Deletions {
    pub fn beside(tsfile: &Path) -> Result<Self, Error> {
        let with = |suffix: &str| tsfile.with_added_extension(suffix);
        if with("mods2").metadata().is_ok_and(|it| it.len() > 0) {
            return Err(Problem::Unsupported("the binary deletions of IoTDB 2".into())
                .in_file(&with("mods2")));
        }
        let (path, mut deletions) = (with("mods"), Self::default());
        let text = match std::fs::read_to_string(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(deletions),
            other => other.map_err(|error| Problem::Io(error).in_file(&path))?,
        };
        let mut known = HashMap::new();
        for (index, line) in text.lines().enumerate().filter(|it| !it.1.trim().is_empty()) {
            let unknown =
                || Problem::Damaged(format!("line {} is no deletion", index + 1)).in_file(&path);
            let (target, deletion) = parse(line).ok_or_else(unknown)?;
            let target = *known.entry(target).or_insert_with(|| deletions.target(target));
            deletions.targets[target].1.push(deletion);
        }
        Ok(deletions)
    }

    fn target(&mut self, text: &str) -> usize {
        let next = self.targets.len();
        self.targets.push((text.into(), Vec::new()));
        // Between quotes, a star is a character like any other.
        if !text.split(['"', '`']).step_by(2).any(|bare| bare.contains('*')) {
            return *self.by_path.entry(split_path(text)).or_insert(next);
        }
        self.by_pattern.push((split_path(text), next));
        next
    }

    fn matching(&self, path: &[String]) -> impl Iterator<Item = usize> {
        let patterns = self.by_pattern.iter().filter(|it| matches(&it.0, path)).map(|it| it.1);
        self.by_path.get(path).copied().into_iter().chain(patterns)
    }

    /// The targets that match a node above a series.
    fn above(&self, path: &[String]) -> impl Iterator<Item = usize> {
        (1..path.len()).flat_map(|depth| self.matching(&path[..depth]))
    }

    /// Tells the reach from the file's series, and fails if it matters and they leave it open.
    pub fn detect_reach(&self, file: &TsFile) -> Result<Reach, Error> {
        // IoTDB 0.12 has neither `**` nor a star within a name.
        let is_new = |name: &String| name.contains('*') && name != "*";
        if self.targets.is_empty()
            || file.version > 3
            || self.by_pattern.iter().flat_map(|it| &it.0).any(is_new)
        {
            return Ok(Reach::Matches);
        }
        let (mut has_match, mut has_below) =
            (vec![false; self.targets.len()], vec![false; self.targets.len()]);
        file.each_series(|series| {
            let path = path_of(series);
            self.matching(&path).for_each(|target| has_match[target] = true);
            self.above(&path).for_each(|target| has_below[target] = true);
            Ok::<_, Error>(())
        })?;
        let mut in_question = (0..self.targets.len()).filter(|&target| has_below[target]);
        // Later versions note a deletion only beside a file that has a device which it matches.
        if in_question.clone().any(|target| !has_match[target]) {
            return Ok(Reach::Subtree);
        }
        in_question.next().map_or(Ok(Reach::Matches), |target| {
            Err(Problem::OpenReach(self.targets[target].0.clone()).in_file(&file.path))
        })
    }

    /// The times that are deleted from the chunk at an offset.
    pub fn of(&self, series: &Series, offset: u64) -> Vec<RangeInclusive<i64>> {
        let path = path_of(series);
        let above = self.reach_subtrees.then(|| self.above(&path)).into_iter().flatten();
        let own = self.matching(&path).chain(above).flat_map(|target| &self.targets[target].1);
        own.filter(|it| offset < it.before).map(|it| it.times.clone()).collect()
    }
}
