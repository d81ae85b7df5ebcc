//! Finding what a pattern, a tag or a template names. Results come in path order.

use std::sync::Arc;

use super::{Device, DeviceId, Group, Node, Schema, SeriesId, SeriesRef, Slot};
use crate::path::Progress;
use crate::{Path, Pattern, Result, Step};

/// Something that a pattern matches.
enum Match<'a> {
    Node(&'a Node),
    Series(Found),
}

/// A series that a pattern matches.
#[derive(Clone, Debug)]
pub struct Found {
    pub series: SeriesRef,
    /// The pattern ended in the series' alias, which then names its column.
    pub by_alias: bool,
}

impl Found {
    /// The series' last name as the pattern has it.
    pub fn name(&self) -> &str {
        self.series.alias().filter(|_| self.by_alias).unwrap_or(self.series.name())
    }

    pub fn path(&self) -> Path {
        self.series.device().path.child(self.name())
    }
}

/// Where a template is set, and which nodes use it.
#[derive(Default)]
pub struct TemplatePaths {
    pub set: Vec<Path>,
    pub using: Vec<Path>,
}

impl Device {
    /// The indices of the series that one step of a pattern matches. An alias matches only in full.
    pub fn matching<'a>(&'a self, step: &'a Step) -> impl Iterator<Item = usize> + 'a {
        let (named, candidates) = match step {
            Step::Name(name) => (self.index_of(name), 0),
            _ => (None, self.series.len()),
        };
        let is_any = matches!(step, Step::Glob(glob) if glob == "*");
        named.into_iter().chain(
            (0..candidates).filter(move |&index| is_any || step.matches(self.series[index].name())),
        )
    }
}

impl Schema {
    pub fn find_series(&self, pattern: &Pattern) -> Vec<Found> {
        let mut found = Vec::new();
        self.search(pattern, true, |_, matched| {
            if let Match::Series(series) = matched {
                found.push(series);
            }
        });
        found
    }

    pub fn find_devices(&self, pattern: &Pattern) -> Vec<Arc<Device>> {
        let mut found = Vec::new();
        self.search(pattern, false, |_, matched| {
            if let Match::Node(node) = matched {
                found.extend(node.device.clone());
            }
        });
        found
    }

    pub fn find_groups(&self, pattern: &Pattern) -> Vec<&Group> {
        let mut found: Vec<_> =
            self.groups.values().filter(|group| pattern.matches(&group.path)).collect();
        found.sort_by_key(|group| &group.path);
        found
    }

    /// The paths of all that the pattern matches: series and inner nodes alike.
    pub fn find_paths(&self, pattern: &Pattern) -> Vec<Path> {
        let mut found = Vec::new();
        self.search(pattern, true, |names, matched| {
            found.push(match matched {
                Match::Node(_) => Path::new(names),
                Match::Series(series) => series.series.path(),
            });
        });
        found
    }

    /// The series whose tag `key` is `value` or, if not `exactly`, has it as a part.
    pub fn find_tagged(&self, key: &str, value: &str, exactly: bool) -> Vec<SeriesRef> {
        let lowest = SeriesId { device: DeviceId(0), slot: Slot(0) };
        let from = (Arc::from(key), Arc::from(if exactly { value } else { "" }), lowest);
        let entries =
            self.tags.range(from..).take_while(|it| *it.0 == *key && (!exactly || *it.1 == *value));
        let mut ids: Vec<_> = entries.filter(|it| it.1.contains(value)).map(|it| it.2).collect();
        ids.sort_unstable();
        let mut found = Vec::with_capacity(ids.len());
        for ids in ids.chunk_by(|a, b| a.device == b.device) {
            let device = &self.devices[&ids[0].device];
            let tagged = |&index: &usize| {
                ids.binary_search_by_key(&device.series[index].slot, |id| id.slot).is_ok()
            };
            found.extend(
                (0..device.series.len()).filter(tagged).map(|index| device.series_at(index)),
            );
        }
        found.sort_by_cached_key(SeriesRef::path);
        found
    }

    pub fn template_paths(&self, name: &str) -> Result<TemplatePaths> {
        self.template(name)?;
        let mut paths = TemplatePaths::default();
        self.each_node(|names, node| {
            if node.template.as_ref().is_some_and(|template| template.name == name) {
                paths.set.push(Path::new(names));
            }
            if node.uses_template {
                let path = Path::new(names);
                paths.using.extend(
                    paths.set.last().is_some_and(|set| set.contains(&path)).then_some(path),
                );
            }
        });
        Ok(paths)
    }

    /// Visits every node below the root, with the names that lead to it.
    pub(super) fn each_node<'s>(&'s self, mut visit: impl FnMut(&[&str], &'s Node)) {
        self.search(&Pattern::all(), false, |names, matched| {
            if let Match::Node(node) = matched {
                visit(names, node);
            }
        });
    }

    fn search<'s>(
        &'s self,
        pattern: &Pattern,
        series: bool,
        mut visit: impl FnMut(&[&str], Match<'s>),
    ) {
        Search { pattern, series, names: Vec::new(), visit: &mut visit }
            .node(&self.root, Progress::START);
    }
}

struct Search<'a, 's> {
    pattern: &'a Pattern,
    /// Whether series are visited as well as nodes.
    series: bool,
    names: Vec<&'s str>,
    visit: &'a mut dyn FnMut(&[&str], Match<'s>),
}

impl<'s> Search<'_, 's> {
    fn node(&mut self, node: &'s Node, progress: Progress) {
        let pattern = self.pattern;
        if pattern.is_done(progress) {
            (self.visit)(&self.names, Match::Node(node));
        }
        let own = node.device.as_ref().zip(pattern.last_step(progress)).filter(|_| self.series);
        let found = own.into_iter().flat_map(|(device, step)| {
            let by_alias = |index: usize| matches!(step, Step::Name(name) if name != device.series[index].name());
            device.matching(step).map(move |index| Found {
                series: device.series_at(index),
                by_alias: by_alias(index),
            })
        });
        let mut found = found.peekable();

        let mut steps = pattern.next_steps(progress);
        let (named, all) = match (steps.next(), steps.next()) {
            (None, _) => (None, None),
            (Some((_, Step::Name(name))), None) => {
                (node.children.get_key_value(name.as_str()), None)
            }
            _ => (None, Some(node.children.iter())),
        };
        for (name, child) in named.into_iter().chain(all.into_iter().flatten()) {
            let progress = pattern.advance(progress, name);
            if progress.is_lost() {
                continue;
            }
            while let Some(series) = found.next_if(|it| it.series.name() < &**name) {
                (self.visit)(&self.names, Match::Series(series));
            }
            self.names.push(name);
            self.node(child, progress);
            self.names.pop();
        }
        found.for_each(|series| (self.visit)(&self.names, Match::Series(series)));
    }
}
