//! What one commit does: schema changes, writes and deletions, which take effect whole or not at all.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::memtable::Rows;
use crate::read::expired_before;
use crate::tombstone::Tombstone;
use crate::wal::Entry;
use crate::{
    Change, Column, Device, Error, Group, GroupId, Labels, Measurement, Path, Precision, Result,
    Schema, Seq, SeriesId, SeriesRef, TimeRange, TimeSet, Timestamp,
};

const MAX_TEXT_BYTES: usize = 16 << 20;
/// The limits of the SQL dialect, which could not name what is beyond them.
const MAX_NAME_BYTES: usize = 1024;
const MAX_PATH_DEPTH: usize = 64;

/// Rows for one device, in any order of time. Of two at one time the later wins, for each series
/// that it has a value of.
#[derive(Clone, Debug)]
pub struct DeviceRows {
    pub device: Path,
    /// Whether the device is declared aligned, if these rows make it.
    pub aligned: bool,
    pub times: Vec<Timestamp>,
    /// Each series' name or alias, and its values by row.
    pub columns: Vec<(Arc<str>, Column)>,
}

impl DeviceRows {
    fn filled(&self) -> impl Iterator<Item = &(Arc<str>, Column)> {
        self.columns.iter().filter(|(_, column)| !column.is_empty())
    }

    /// About how much memory the rows take.
    pub fn bytes(&self) -> usize {
        let columns = self.columns.iter().map(|column| size_of_val(column) + column.1.bytes());
        size_of::<Self>() + size_of_val(&self.times[..]) + columns.sum::<usize>()
    }
}

/// A commit in the making. It runs alone, so what it reads from its schema cannot change under it.
pub struct Transaction {
    pub(crate) schema: Arc<Schema>,
    pub(crate) entries: Vec<Entry>,
    /// An earlier schema, and how many of the entries it includes.
    pub(crate) settled: (Arc<Schema>, usize),
    /// That of the first entry.
    pub(crate) first_seq: Seq,
    pub(crate) now: Timestamp,
    pub(crate) precision: Precision,
}

impl Transaction {
    /// The schema, with this transaction's changes so far.
    pub fn schema(&self) -> &Arc<Schema> {
        &self.schema
    }

    /// A refused change has no effect.
    ///
    /// Lengthening or removing a TTL deletes what had expired. Some of that is already freed, so
    /// what came back would depend on where it lay, and could be a value that was overwritten.
    pub fn change(&mut self, change: Change) -> Result<()> {
        if let Change::SetTtl { group, millis } = &change
            && let &Group { id, ttl: Some(old), .. } = self.schema.group_at(group)?
            && millis.is_none_or(|new| new > old)
        {
            let kept =
                TimeRange::new(expired_before(old, self.now, self.precision), Timestamp::MAX);
            self.bury(id, None, &TimeSet::from(kept).complement());
        }
        Arc::make_mut(&mut self.schema).apply(&change).inspect_err(|_| self.rebuild_schema())?;
        self.entries.push(Entry::Change(change));
        Ok(())
    }

    /// Undoes what a refused change did, which no replay of the log would repeat. Building the
    /// schema anew here spares every other change a copy.
    fn rebuild_schema(&mut self) {
        let (schema, included) = &mut self.settled;
        for entry in &self.entries[std::mem::replace(included, self.entries.len())..] {
            if let Entry::Change(change) = entry {
                Arc::make_mut(schema).apply(change).expect("the same schema took it before");
            }
        }
        self.schema = schema.clone();
    }

    /// Writes rows, making each series that gets a value and does not exist.
    pub fn write(&mut self, rows: DeviceRows) -> Result<()> {
        let Some((device, indices)) = self.resolve(&rows)? else { return Ok(()) };
        let filled =
            rows.columns.into_iter().map(|(_, column)| column).filter(|column| !column.is_empty());
        let columns = filled.zip(indices).map(|(mut column, index)| {
            let series = &device.series[index];
            if let Some(decimals) = series.measurement.rounding() {
                column.round(decimals);
            }
            (series.slot, column)
        });
        self.entries.push(Entry::Rows(Rows {
            device: device.id,
            columns: columns.collect(),
            times: rows.times,
        }));
        Ok(())
    }

    /// Does all that [`write`](Self::write) does but store the rows.
    pub fn prepare(&mut self, rows: &DeviceRows) -> Result<()> {
        self.resolve(rows).map(drop)
    }

    /// The device, and the series of each column that has values; nothing if none has.
    pub(crate) fn resolve(
        &mut self,
        rows: &DeviceRows,
    ) -> Result<Option<(Arc<Device>, Vec<usize>)>> {
        if rows.filled().next().is_none() {
            return Ok(None);
        }
        let fits = |(_, column): &(_, Column)| column.end_row() as usize <= rows.times.len();
        assert!(rows.filled().all(fits), "every value is on a row that has a time");
        let (device, indices) = match self.locate(rows) {
            Some(found) => found,
            None => {
                self.create_missing(rows)?;
                self.locate(rows).expect("missing series were just made")
            }
        };

        if let Some(ttl) = self.schema.group(device.group).and_then(|group| group.ttl) {
            let oldest = expired_before(ttl, self.now, self.precision);
            if let Some(&time) = rows.times.iter().find(|&&time| time < oldest) {
                return Err(Error::Expired { device: device.path.clone(), time, ttl });
            }
        }

        for ((name, column), &index) in rows.filled().zip(&indices) {
            let (declared, given) = (device.series[index].data_type(), column.data_type());
            if declared != given {
                return Err(Error::TypeMismatch {
                    series: device.path.child(name),
                    declared,
                    given,
                });
            }
            if column.has_text_over(MAX_TEXT_BYTES) {
                return Err(Error::TooLarge("a TEXT value can have at most 16 MiB"));
            }
        }
        if !indices.is_sorted_by(|a, b| a < b)
            && BTreeSet::from_iter(&indices).len() < indices.len()
        {
            return Err(Error::Invalid(format!(
                "the write names a series of {} twice",
                device.path
            )));
        }
        Ok(Some((device, indices)))
    }

    /// The device and the series of each column that has values, if they all exist.
    fn locate(&self, rows: &DeviceRows) -> Option<(Arc<Device>, Vec<usize>)> {
        let device = self.schema.device(&rows.device)?;
        let mut indices = Vec::with_capacity(rows.columns.len());
        for (name, _) in rows.filled() {
            // Columns often come in the order of their names, which spares the search.
            let next = indices.last().map_or(0, |last| last + 1);
            let is_next = device.series.get(next).is_some_and(|it| it.name() == &**name);
            indices.push(if is_next { next } else { device.index_of(name)? });
        }
        Some((device.clone(), indices))
    }

    fn create_missing(&mut self, rows: &DeviceRows) -> Result<()> {
        let path = &rows.device;
        let missing = |schema: &Schema| -> Vec<_> {
            let device = schema.device(path);
            rows.filled()
                .filter(|(name, _)| device.is_none_or(|it| it.index_of(name).is_none()))
                .collect()
        };
        let mut absent = missing(&self.schema);
        let names = path.names().chain(absent.iter().map(|(name, _)| (&**name).into()));
        if names.map(|name| name.len()).max() > Some(MAX_NAME_BYTES) {
            return Err(Error::TooLarge("a name in a path can have at most 1,024 bytes"));
        } else if path.depth() >= MAX_PATH_DEPTH {
            return Err(Error::TooLarge("a series can lie at most 64 levels below root"));
        }
        while let Some((user, _)) =
            absent.iter().find_map(|(name, _)| self.schema.template_measurement(path, name))
        {
            self.change(Change::UseTemplate(user))?;
            absent = missing(&self.schema);
        }
        if !absent.is_empty() {
            let define = |(name, column): &(Arc<str>, Column)| {
                (Measurement::auto(name.clone(), column.data_type()), Labels::default())
            };
            let aligned = rows.aligned && self.schema.device(path).is_none();
            self.change(Change::CreateSeries {
                device: path.clone(),
                aligned,
                series: absent.into_iter().map(define).collect(),
            })?;
        }
        Ok(())
    }

    /// Deletes the points of these series at these times.
    pub fn delete(&mut self, series: &[SeriesRef], times: &TimeSet) {
        let mut by_group: BTreeMap<GroupId, Vec<SeriesId>> = BTreeMap::new();
        for series in series {
            by_group.entry(series.device().group).or_default().push(series.id());
        }
        for (group, mut ids) in by_group {
            ids.sort_unstable();
            ids.dedup();
            self.bury(group, Some(ids), times);
        }
    }

    /// Deletes the points of a whole storage group at these times.
    pub fn delete_in_group(&mut self, group: GroupId, times: &TimeSet) {
        self.bury(group, None, times);
    }

    /// Removes series, with their points.
    pub fn drop_series(&mut self, series: &[SeriesRef]) -> Result<()> {
        let mut sorted = series.to_vec();
        sorted.sort_by_key(SeriesRef::id);
        sorted.dedup_by_key(|series| series.id());
        for series in sorted.chunk_by(|a, b| a.device().id == b.device().id) {
            let names = series.iter().map(|it| it.measurement.name.clone()).collect();
            self.change(Change::DropSeries { device: series[0].device().path.clone(), names })?;
        }
        // No query can name them any more. The tombstone is what tells compaction to free their space.
        self.delete(&sorted, &TimeSet::all());
        Ok(())
    }

    fn bury(&mut self, group: GroupId, series: Option<Vec<SeriesId>>, times: &TimeSet) {
        if !times.ranges().is_empty() {
            let seq = self.first_seq + self.entries.len() as Seq;
            self.entries.push(Entry::Delete(Arc::new(Tombstone {
                seq,
                group,
                series,
                times: times.clone(),
            })));
        }
    }
}
