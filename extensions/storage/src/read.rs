//! Reading: a snapshot of the engine, and cursors over its series.

mod cursor;
mod estimate;
mod excerpt;
mod leading;
mod meter;
mod page;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

pub use self::cursor::{Cursor, Segment};
pub use self::excerpt::{Depot, Excerpt};
pub use self::meter::Budget;
use self::meter::Meter;
pub use self::page::Page;
use crate::chunk_file::{ChunkFile, ChunkStore};
use crate::memtable::Memtable;
use crate::recent::Recent;
use crate::tombstone::Tombstone;
use crate::wal::{Entry, Record};
use crate::{
    GroupId, Options, Order, Partitioning, Precision, Result, Schema, Seq, SeriesRef, TimeRange,
    TimeSet, Timestamp, Transaction,
};

/// All that the engine holds at one moment. A memtable goes on growing, but `seq` says how much of it counts.
#[derive(Clone)]
pub(crate) struct Version {
    pub seq: Seq,
    pub schema: Arc<Schema>,
    /// Oldest first. The last one takes writes.
    pub memtables: Vec<Arc<Memtable>>,
    /// Sorted by [`ChunkFile::sort_key`].
    pub files: Arc<Vec<Arc<ChunkFile>>>,
    /// Ascending.
    pub tombstones: Arc<Vec<Arc<Tombstone>>>,
}

impl Version {
    pub fn active(&self) -> &Memtable {
        self.memtables.last().expect("one memtable always takes writes")
    }

    /// Puts a record's rows in the memtable, where no reader sees them until it is admitted.
    pub fn append_rows(&self, record: &Record) {
        for (entry, seq) in record.entries.iter().zip(record.first_seq..) {
            if let Entry::Rows(rows) = entry {
                self.active().append(seq, rows);
            }
        }
    }

    /// Makes a record's rows and deletions visible.
    pub fn admit(&mut self, record: &Record) {
        for entry in &record.entries {
            if let Entry::Delete(tombstone) = entry {
                Arc::make_mut(&mut self.tombstones).push(tombstone.clone());
            }
        }
        self.seq = record.last_seq();
    }
}

/// An unchanging view of whole commits. Files that it can see stay on disk while it lives.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) version: Arc<Version>,
    pub(crate) chunks: Arc<ChunkStore>,
    pub(crate) now: Timestamp,
    pub(crate) precision: Precision,
    pub(crate) partitioning: Partitioning,
    /// Set if later memtables hold uncommitted writes: how many come before them, and the last write
    /// that counts in those. They go on to use the same sequence numbers for other writes.
    pub(crate) shared_through: Option<(usize, Seq)>,
    /// Whether it shows an open transaction's staged files, which are newer than some memtables.
    pub(crate) has_staged: bool,
    pub(crate) budget: Option<Arc<dyn Budget>>,
}

/// What one partition of a storage group holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PartitionUsage {
    /// Those that a query would find.
    pub points: u64,
    /// Those of its chunk files.
    pub bytes: u64,
}

/// The oldest time that a TTL, in milliseconds, still keeps.
pub(crate) fn expired_before(ttl: i64, now: Timestamp, precision: Precision) -> Timestamp {
    now.saturating_sub(precision.ticks_of_millis(ttl))
}

impl Snapshot {
    pub fn schema(&self) -> &Arc<Schema> {
        &self.version.schema
    }

    /// When the snapshot was taken; or later, just after the clock has stepped back.
    pub fn now(&self) -> Timestamp {
        self.now
    }

    pub fn precision(&self) -> Precision {
        self.precision
    }

    pub fn partitioning(&self) -> Partitioning {
        self.partitioning
    }

    /// The same, with readers that draw on `budget` for the pages which they hold, and fail if it runs out.
    pub fn within(self, budget: Arc<dyn Budget>) -> Self {
        Self { budget: Some(budget), ..self }
    }

    /// A transaction on `schema` that is never committed: to find out whether it would be, or for
    /// [`with`](Self::with).
    pub fn rehearse(&self, schema: Arc<Schema>) -> Transaction {
        Transaction {
            settled: (schema.clone(), 0),
            schema,
            entries: Vec::new(),
            first_seq: self.version.seq + 1,
            now: self.now,
            precision: self.precision,
        }
    }

    /// What this snapshot would show had a transaction that was rehearsed on it been committed.
    pub fn with(&self, rehearsed: Transaction) -> Self {
        let record = Record { first_seq: rehearsed.first_seq, entries: rehearsed.entries };
        let memtable = || Arc::new(Memtable::new(Options::default().page_points));
        let mut private = self.clone();
        let version = Arc::make_mut(&mut private.version);
        version.memtables.push(memtable());
        for (entry, seq) in record.entries.iter().zip(record.first_seq..) {
            match entry {
                Entry::Rows(rows) => version.active().append(seq, rows),
                Entry::Files(files) => {
                    private.has_staged = true;
                    Arc::make_mut(&mut version.files).extend_from_slice(files);
                    // A page must not have rows from before the files and from after them.
                    if version.active().bytes() > 0 {
                        version.memtables.push(memtable());
                    }
                }
                Entry::Change(_) | Entry::Delete(_) => {}
            }
        }
        if private.has_staged {
            Arc::make_mut(&mut version.files).sort_by_key(|file| file.sort_key());
        }
        version.admit(&record);
        version.schema = rehearsed.schema;
        private.shared_through.get_or_insert((self.version.memtables.len(), self.version.seq));
        private
    }

    /// Each memtable, and the last write to it that counts.
    fn memtables(&self) -> impl Iterator<Item = (&Arc<Memtable>, Seq)> {
        let Version { memtables, seq, .. } = &*self.version;
        let (shared, through) = self.shared_through.unwrap_or((0, *seq));
        memtables.iter().zip(std::iter::repeat_n(through, shared).chain(std::iter::repeat(*seq)))
    }

    /// A reader for one scan. Its cursors share the time pages that they decode.
    pub fn reader(&self) -> Reader {
        Reader(Arc::new(ReaderState {
            snapshot: self.clone(),
            recent: Recent::default(),
            meter: Meter::default(),
        }))
    }

    /// The times that the group's TTL has not taken.
    pub(crate) fn retained(&self, group: GroupId) -> TimeRange {
        let ttl = self.schema().group(group).and_then(|group| group.ttl);
        ttl.map_or(TimeRange::ALL, |ttl| {
            TimeRange::new(expired_before(ttl, self.now, self.precision), Timestamp::MAX)
        })
    }

    /// The same moment, with some of its parts left out.
    pub(crate) fn narrowed(&self, narrow: impl FnOnce(&mut Version)) -> Self {
        let mut narrowed = self.clone();
        narrow(Arc::make_mut(&mut narrowed.version));
        narrowed
    }

    /// The indices of a group's files whose partitions overlap `times`.
    fn files_of(&self, group: GroupId, times: TimeRange) -> Range<usize> {
        let files = &self.version.files;
        let [first, last] =
            [times.first, times.last].map(|time| (group, self.partitioning.of(time)));
        let start = files.partition_point(|file| (file.group, file.partition) < first);
        start..start + files[start..].partition_point(|file| (file.group, file.partition) <= last)
    }

    /// The partitions of a group that have files, or points of these series.
    pub async fn partitions(
        &self,
        group: GroupId,
        series: &[SeriesRef],
    ) -> Result<BTreeMap<i64, PartitionUsage>> {
        let mut usage: BTreeMap<i64, PartitionUsage> = BTreeMap::new();
        for file in &self.version.files[self.files_of(group, TimeRange::ALL)] {
            usage.entry(file.partition).or_default().bytes += file.bytes;
        }
        let mut count =
            |time, points| usage.entry(self.partitioning.of(time)).or_default().points += points;
        let (reader, all) = (self.reader(), TimeSet::all());
        for series in series {
            let mut cursor = reader.cursor(series, &all, Order::Ascending);
            while let Some(segment) = cursor.next().await? {
                // Unlike a file's, a page in memory can span partitions.
                let TimeRange { first, last } = segment.times();
                if self.partitioning.of(first) == self.partitioning.of(last)
                    && let Some(summary) = segment.summary()
                {
                    count(summary.times.first, summary.count);
                } else {
                    let points = cursor.load(segment).await?;
                    let parts = points
                        .times()
                        .chunk_by(|&a, &b| self.partitioning.of(a) == self.partitioning.of(b));
                    parts.for_each(|times| count(times[0], times.len() as u64));
                }
            }
            tokio::task::consume_budget().await;
        }
        Ok(usage)
    }
}

impl std::fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Snapshot({})", self.version.seq)
    }
}

#[derive(Clone)]
pub struct Reader(Arc<ReaderState>);

struct ReaderState {
    snapshot: Snapshot,
    recent: Recent,
    meter: Meter,
}

impl Reader {
    pub fn cursor(&self, series: &SeriesRef, times: &TimeSet, order: Order) -> Cursor {
        Cursor::open(self.clone(), series, times, order)
    }
}
