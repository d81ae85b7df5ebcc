//! What can be saved of a damaged log. Each commit is kept whole or given up whole.
//!
//! Records name series by ids, which a lost commit may have had a part in counting. So after a loss
//! nothing is kept that counts further ids or uses them: it could put points in the wrong series.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Inspection, Loss};
use crate::wal::{Break, Entry, History, Record, each_record};
use crate::{Change, Path, Result, Schema, Seq, SeriesId, TimeRange};

impl Inspection {
    /// Shows the commits that can be kept, numbered with no gaps, and returns what is lost.
    pub(super) fn sift_log(
        &self,
        at: &Break,
        mut keep: impl FnMut(&Record) -> Result<()>,
    ) -> Result<Vec<Loss>> {
        let (mut schema, mut last_read) = (self.schema.clone(), self.manifest.flushed);
        let mut kept = History::new(&mut schema, last_read);
        let (mut lost, mut ends_unreadably) = (Lost::default(), false);
        each_record(&*self.disk, self.manifest.wal_segment, |record| {
            let Some(mut record) = record else {
                ends_unreadably = true;
                return Ok(());
            };
            // A repair that was interrupted has left these a second time.
            let Some(skipped) = record.first_seq.checked_sub(last_read + 1) else { return Ok(()) };
            lost.steps.extend((skipped > 0).then_some(Loss::Unreadable(Some(skipped))));
            (last_read, ends_unreadably) = (record.last_seq(), false);
            let is_safe =
                record.first_seq == kept.last_seq + 1 || record.entries.iter().all(counts_no_ids);
            renumber(&mut record, kept.last_seq + 1);
            if is_safe && kept.try_take(&record) {
                return keep(&record);
            }
            lost.add(record, kept.schema);
            Ok(())
        })?;
        if ends_unreadably || last_read == at.last_seq {
            lost.steps.push(Loss::Unreadable(None));
        }
        Ok(lost.into_losses())
    }
}

fn counts_no_ids(entry: &Entry) -> bool {
    let Entry::Change(change) = entry else { return true };
    matches!(
        change,
        Change::DropGroup(_)
            | Change::SetTtl { .. }
            | Change::DropSeries { .. }
            | Change::SetLabels { .. }
            | Change::PutRecord { .. }
    )
}

fn renumber(record: &mut Record, first_seq: Seq) {
    let gap = std::mem::replace(&mut record.first_seq, first_seq) - first_seq;
    for entry in &mut record.entries {
        if let Entry::Delete(tombstone) = entry {
            Arc::make_mut(tombstone).seq = tombstone.seq.saturating_sub(gap);
        }
    }
}

#[derive(Default)]
struct Lost {
    steps: Vec<Loss>,
    /// Each series' path if it is known, the times of its points, and their count.
    points: BTreeMap<SeriesId, (Option<Path>, TimeRange, u64)>,
}

impl Lost {
    fn add(&mut self, record: Record, schema: &Schema) {
        for entry in record.entries {
            match entry {
                Entry::Change(change) => self.steps.push(Loss::Change(in_words(&change))),
                Entry::Rows(rows) => {
                    for (slot, column) in &rows.columns {
                        let id = SeriesId { device: rows.device, slot: *slot };
                        let none = || (path_of(schema, id), TimeRange::EMPTY, 0);
                        let (_, times, count) = self.points.entry(id).or_insert_with(none);
                        for row in column.rows(0..column.len()).flatten() {
                            *times = times.hull(TimeRange::at(rows.times[row]));
                        }
                        *count += column.len() as u64;
                    }
                }
                Entry::Delete(tombstone) => {
                    let paths = match &tombstone.series {
                        Some(all) => all.iter().filter_map(|&id| path_of(schema, id)).collect(),
                        None => {
                            Vec::from_iter(schema.group(tombstone.group).map(|it| it.path.clone()))
                        }
                    };
                    self.steps.push(Loss::Deletion { paths, times: tombstone.times.hull() });
                }
                Entry::Files(_) => unreachable!("no record decodes to staged files"),
            }
        }
    }

    fn into_losses(self) -> Vec<Loss> {
        let mut by_path: BTreeMap<Option<Path>, (TimeRange, u64)> = BTreeMap::new();
        for (path, times, count) in self.points.into_values() {
            let total = by_path.entry(path).or_insert((TimeRange::EMPTY, 0));
            *total = (total.0.hull(times), total.1 + count);
        }
        let points = by_path.into_iter().map(|(path, (times, count))| Loss::Points {
            paths: Vec::from_iter(path),
            times,
            count,
            uncovers: false,
        });
        self.steps.into_iter().chain(points).collect()
    }
}

fn path_of(schema: &Schema, id: SeriesId) -> Option<Path> {
    let device = schema.device_by_id(id.device)?;
    Some(device.path.child(device.series.iter().find(|series| series.slot == id.slot)?.name()))
}

fn in_words(change: &Change) -> String {
    let list = |paths: Vec<Path>| Vec::from_iter(paths.iter().map(Path::as_str)).join(", ");
    match change {
        Change::CreateGroup(path) => format!("the creation of storage group {path}"),
        Change::DropGroup(path) => format!("the removal of storage group {path}"),
        Change::SetTtl { group, .. } => format!("a change to the TTL of {group}"),
        Change::CreateSeries { device, series, .. } => {
            let paths = series.iter().map(|(it, _)| device.child(&it.name));
            format!("the creation of {}", list(paths.collect()))
        }
        Change::DropSeries { device, names } => {
            format!("the removal of {}", list(names.iter().map(|it| device.child(it)).collect()))
        }
        Change::SetLabels { series, .. } => {
            format!("a change to the alias or the tags of {series}")
        }
        Change::CreateTemplate(it) => format!("the creation of schema template {}", it.name),
        Change::DropTemplate(name) => format!("the removal of schema template {name}"),
        Change::SetTemplate { name, path } => format!("setting schema template {name} on {path}"),
        Change::UnsetTemplate { name, path } => {
            format!("unsetting schema template {name} on {path}")
        }
        Change::UseTemplate(path) => format!("the creation of a template's series on {path}"),
        Change::PutRecord { key, value: Some(_) } => format!("a change to {key}"),
        Change::PutRecord { key, value: None } => format!("the removal of {key}"),
    }
}
