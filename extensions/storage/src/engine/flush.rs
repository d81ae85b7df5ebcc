//! Flushing: the memtable becomes one chunk file for each storage group and partition that it
//! touches, the schema a snapshot, and the WAL that held them is freed.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures::{StreamExt, stream};
use object_store::path::Path as Location;

use super::Core;
use crate::chunk_file::{ChunkFile, ChunkWriter};
use crate::envelope::Kind;
use crate::manifest::{self, Manifest};
use crate::memtable::Memtable;
use crate::objects::{self, PARALLEL_REQUESTS};
use crate::wal::Wal;
use crate::{
    DeviceId, GroupId, Order, Points, Reader, Result, Schema, Seq, SeriesRef, Snapshot,
    SwingingDoor, TimeSet,
};

/// A file in the making for each storage group and partition.
pub(super) type Writers = BTreeMap<(GroupId, i64), ChunkWriter>;
type Object = (Location, Vec<u8>);

/// A memtable that takes no more writes.
pub(super) struct Frozen {
    /// As of its last commit, with no other memtable and no files.
    snapshot: Snapshot,
    /// The first WAL segment that is not its own.
    wal_segment: u64,
    /// Whether the log had failed, which this flush then mends.
    mends_log: bool,
}

impl Core {
    pub(super) async fn flush(&self) -> Result<()> {
        self.flush_with(&mut *self.flushing.lock().await).await
    }

    /// `frozen` is what `flushing` guards.
    pub(super) async fn flush_with(&self, frozen: &mut Option<Frozen>) -> Result<()> {
        self.check_not_halted()?;
        let mut flushed = self.flush_frozen(frozen).await;
        if flushed.is_ok() {
            *frozen = self.freeze(&self.ledger.lock().await.manifest);
            self.flush_news.send_replace(None);
            flushed = self.flush_frozen(frozen).await;
        }
        if flushed.is_ok() {
            flushed = self.anchor_log().await;
        }
        self.flush_news.send_replace(flushed.clone().err());
        self.sweep().await;
        flushed
    }

    /// Has the manifest say that its segment is begun, so that a start notices if that is removed.
    /// No flush may run beside it.
    pub(super) async fn anchor_log(&self) -> Result<()> {
        let mut ledger = self.ledger.lock().await;
        if ledger.manifest.wal_is_begun || !self.begin_segment()? {
            return Ok(());
        }
        let next = Manifest { wal_is_begun: true, ..ledger.manifest.clone() };
        self.commit_manifest(&mut ledger, next, |_| ()).await
    }

    /// Says whether it did. A clean stop leaves no log.
    fn begin_segment(&self) -> Result<bool> {
        if self.is_closed() {
            return Ok(false);
        }
        let mut log = self.log.lock();
        let begun = log.attempt(Wal::begin);
        self.stall_if_needed(&log);
        begun.map(|()| true)
    }

    /// Starts a new memtable and WAL segment, unless `manifest` has all that there is to say.
    fn freeze(&self, manifest: &Manifest) -> Option<Frozen> {
        let mut log = self.log.lock();
        let mends_log = log.attempt(Wal::sync).is_err();
        let snapshot = self.snapshot().narrowed(|version| version.files = Arc::default());
        let ends_log = self.is_closed() && manifest.wal_is_begun;
        if snapshot.version.seq == manifest.flushed && !mends_log && !ends_log {
            return None;
        }
        let wal_segment = log.wal.rotate();
        self.publish(|version| {
            version.memtables.push(Arc::new(Memtable::new(self.options.page_points)))
        });
        self.stall_if_needed(&log);
        Some(Frozen { snapshot, wal_segment, mends_log })
    }

    async fn flush_frozen(&self, slot: &mut Option<Frozen>) -> Result<()> {
        let Some(Frozen { snapshot, wal_segment, mends_log }) = slot else { return Ok(()) };
        let (seq, schema) = (snapshot.version.seq, snapshot.schema());

        let files = self.version.lock().files.clone();
        let stored =
            snapshot.narrowed(|version| (version.memtables, version.files) = (Vec::new(), files));
        let devices = snapshot.version.memtables[0].devices();
        let writers = self.encode(snapshot, devices, Some(&stored)).await?;
        drop(stored);
        let (files, mut objects) = self.finish_files(writers, seq);
        let (schema_id, twins) = self.schema_objects(schema).await;
        objects.extend(twins);
        self.put_all(objects).await?;

        let mut ledger = self.ledger.lock().await;
        let mut next = ledger.manifest.clone();
        next.tombstones
            .extend(snapshot.version.tombstones.iter().filter(|it| it.seq > next.flushed).cloned());
        let kept = next.files.iter().filter(|file| schema.group(file.group).is_some());
        next.files = Arc::new(kept.cloned().chain(files).collect());
        (next.flushed, next.wal_segment, next.schema) =
            (seq, *wal_segment, schema_id.or(next.schema));
        next.wal_is_begun = self.begin_segment().unwrap_or(false);
        self.commit_manifest(&mut ledger, next, |version| drop(version.memtables.remove(0)))
            .await?;
        ledger.schema = schema.clone();
        drop(ledger);

        self.totals.flushes.fetch_add(1, Ordering::Relaxed);
        // A successor may have gone on from an earlier manifest.
        if self.check_owner().is_ok()
            && let Err(error) = Wal::remove_before(&*self.disk, *wal_segment)
        {
            tracing::warn!("{error}");
        }
        if *mends_log {
            let mut log = self.log.lock();
            (log.failure, log.doubtful_since) = (None, None);
            self.stall_if_needed(&log);
        }
        *slot = None;
        Ok(())
    }

    pub(super) fn finish_files(
        &self,
        writers: Writers,
        seq: Seq,
    ) -> (Vec<Arc<ChunkFile>>, Vec<Object>) {
        let finished =
            writers.into_iter().filter_map(|(place, it)| it.finish(self.new_id(), place, seq, seq));
        let split = |(file, bytes): (ChunkFile, _)| {
            let object = (file.location.clone(), bytes);
            (Arc::new(file), object)
        };
        finished.map(split).unzip()
    }

    /// The id and the twins of a snapshot of the schema, unless the manifest has one.
    pub(super) async fn schema_objects(&self, schema: &Arc<Schema>) -> (Option<u64>, Vec<Object>) {
        if Arc::ptr_eq(schema, &self.ledger.lock().await.schema) {
            return (None, Vec::new());
        }
        let (id, bytes) = (self.new_id(), Kind::SCHEMA.wrap(|out| schema.encode(out)));
        let [original, copy] = manifest::twins(Manifest::schema_location(id));
        (Some(id), vec![(original, bytes.clone()), (copy, bytes)])
    }

    /// Stores all the objects or, on failure, leaves them to be swept.
    pub(super) async fn put_all(&self, objects: Vec<Object>) -> Result<()> {
        let locations: Vec<_> = objects.iter().map(|(location, _)| location.clone()).collect();
        let puts = stream::iter(objects).map(|(location, bytes)| async move {
            objects::put(&*self.store, &location, bytes).await
        });
        let outcomes: Vec<_> = puts.buffer_unordered(PARALLEL_REQUESTS).collect().await;
        let stored: Result<()> = outcomes.into_iter().collect();
        if stored.is_err() {
            self.ledger.lock().await.discard(locations);
        }
        stored
    }

    /// All that `source` has of these devices. Lossy series are thinned if the points that were
    /// `stored` before are given.
    pub(super) async fn encode(
        &self,
        source: &Snapshot,
        mut devices: Vec<DeviceId>,
        stored: Option<&Snapshot>,
    ) -> Result<Writers> {
        let mut writers = BTreeMap::new();
        let mut write = |series: &SeriesRef, mut points: Points| {
            while !points.is_empty() {
                let partition = self.partitioning.of(points.range().first);
                let part =
                    points.split_through(Order::Ascending, self.partitioning.times(partition).last);
                let writer = writers.entry((series.device().group, partition));
                writer
                    .or_insert_with(|| ChunkWriter::new(self.options.page_points))
                    .push(series, part);
            }
        };
        let (reader, stored, all) = (source.reader(), stored.map(Snapshot::reader), TimeSet::all());
        devices.sort_unstable();
        for device in devices.into_iter().filter_map(|id| source.schema().device_by_id(id)) {
            for series in (0..device.series.len()).map(|index| device.series_at(index)) {
                let mut cursor = reader.cursor(&series, &all, Order::Ascending);
                let (door, mut lossy) =
                    (series.measurement.thinning.zip(stored.as_ref()), Vec::new());
                while let Some(points) = cursor.next_points().await? {
                    if door.is_some() { lossy.push(points) } else { write(&series, points) }
                }
                if let Some((door, stored)) = door.filter(|_| !lossy.is_empty()) {
                    write(&series, thin(&door, &series, Points::concat(&lossy), stored).await);
                }
            }
        }
        Ok(writers)
    }
}

/// Thins the points that come after all stored ones. A late point is kept: it may overwrite a stored
/// value, which dropping it would bring back.
async fn thin(
    door: &SwingingDoor,
    series: &SeriesRef,
    mut points: Points,
    stored: &Reader,
) -> Points {
    // Keeping every point is always right, and a damaged file must not hold up the flush.
    let Ok(latest) = stored.leading(series, &TimeSet::all(), Order::Descending).await else {
        return points;
    };
    let mut parts =
        Vec::from_iter(latest.map(|(time, _)| points.split_through(Order::Ascending, time)));
    parts.extend((!points.is_empty()).then(|| door.thin(&points)));
    Points::concat(&parts)
}
