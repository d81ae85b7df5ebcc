//! What goes with a damaged log: every commit from the damage on.
//!
//! Those that can still be read are given up too. They name series by ids which the lost commit may
//! have had a part in counting, so replaying them could put points in the wrong series.

use std::collections::BTreeMap;

use super::Loss;
use crate::wal::{Break, Disk, Entry};
use crate::{Change, Path, Result, Schema, SeriesId, TimeRange};

/// `schema` is as of the break.
pub fn losses(disk: &dyn Disk, at: &Break, schema: &Schema) -> Result<Vec<Loss>> {
    let (mut losses, mut last_seq) = (Vec::new(), at.last_seq);
    let mut written: BTreeMap<SeriesId, (TimeRange, u64)> = BTreeMap::new();
    at.each_record(disk, |record| {
        let skipped = record.first_seq.saturating_sub(last_seq).saturating_sub(1);
        losses.extend((skipped > 0).then_some(Loss::Unreadable(Some(skipped))));
        last_seq = record.last_seq();
        for entry in record.entries {
            match entry {
                Entry::Change(change) => losses.push(Loss::Change(in_words(&change))),
                Entry::Rows(rows) => {
                    for (slot, column) in &rows.columns {
                        let id = SeriesId { device: rows.device, slot: *slot };
                        let (times, count) = written.entry(id).or_insert((TimeRange::EMPTY, 0));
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
                    losses.push(Loss::Deletion { paths, times: tombstone.times.hull() });
                }
                Entry::Files(_) => unreachable!("no record decodes to staged files"),
            }
        }
    })?;
    if last_seq == at.last_seq {
        losses.push(Loss::Unreadable(None));
    }

    let mut by_path: BTreeMap<Option<Path>, (TimeRange, u64)> = BTreeMap::new();
    for (id, (times, count)) in written {
        let total = by_path.entry(path_of(schema, id)).or_insert((TimeRange::EMPTY, 0));
        *total = (total.0.hull(times), total.1 + count);
    }
    losses.extend(by_path.into_iter().map(|(path, (times, count))| Loss::Points {
        paths: Vec::from_iter(path),
        times,
        count,
        uncovers: false,
    }));
    Ok(losses)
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
