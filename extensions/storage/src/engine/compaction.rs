//! Compaction: rewrites files of one partition into one, without what is overwritten, deleted or expired.
//!
//! Its inputs are always neighbours in sequence order, so the output can take their place among the
//! files that it did not read. It applies only flushed tombstones, which no crash can take back.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Core, Role};
use crate::chunk_file::{ChunkFile, ChunkWriter};
use crate::{Error, Order, Path, Result, Seq, Snapshot, TimeSet, Timestamp};

/// A file this small is rewritten for any deletion; a larger one for an eighth of its bytes.
const SMALL_FILE_BYTES: u64 = 16 << 20;
/// Every cursor looks at each tombstone, so beyond this many they are all applied.
pub(super) const MAX_TOMBSTONES: usize = 256;
const REMEMBERED_COMPACTIONS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Effort {
    /// Writes are coming in: merge four files of like size or more.
    Busy,
    /// Merge two of like size, and free deleted points where that pays.
    Idle,
    /// Merge whatever fits together, and free all deleted points.
    Asked,
    /// Free expired points too.
    Full,
}

/// For files whose deleted points were too few to be worth a rewrite: as of which tombstone.
pub(super) type Reviews = HashMap<u64, Seq>;

#[derive(Clone, Debug)]
pub struct CompactionStatus {
    pub id: u64,
    pub group: Path,
    pub partition: i64,
    pub files: usize,
    pub started: Timestamp,
    pub percent: u8,
    /// Stopped by a shutdown or an error.
    pub cancelled: bool,
    pub done: bool,
}

#[derive(Default)]
pub(super) struct History(VecDeque<CompactionStatus>);

impl History {
    pub fn statuses(&self) -> Vec<CompactionStatus> {
        self.0.iter().cloned().collect()
    }

    fn begin(&mut self, status: CompactionStatus) {
        if self.0.len() == REMEMBERED_COMPACTIONS {
            self.0.pop_front();
        }
        self.0.push_back(status);
    }

    fn running(&mut self) -> &mut CompactionStatus {
        self.0.back_mut().expect("compactions run one at a time, and begin first")
    }
}

/// Splits a partition's files, oldest first, into the runs that are worth merging. A file joins
/// the newer ones if it is at most twice their size, so a point is rewritten a logarithmic number of times.
fn runs(files: &[Arc<ChunkFile>], effort: Effort, most_bytes: u64) -> Vec<&[Arc<ChunkFile>]> {
    let mut runs = Vec::new();
    let mut rest = files;
    while let Some(newest) = rest.last() {
        let (mut start, mut bytes) = (rest.len() - 1, newest.bytes);
        while let Some(older) = start.checked_sub(1).map(|index| rest[index].bytes)
            && bytes + older <= most_bytes
            && (effort >= Effort::Asked || older <= 2 * bytes.max(64 << 10))
        {
            (start, bytes) = (start - 1, bytes + older);
        }
        runs.push(rest.split_off(start..).expect("within the slice"));
    }
    runs
}

impl Core {
    /// One pass over all partitions. One that fails does not keep the others from their turn.
    pub(super) async fn compact(&self, effort: Effort) -> Result<()> {
        let mut reviews = self.compacting.lock().await;
        self.check_not_halted()?;
        if !self.may_free(self.flushed_snapshot().await.1) {
            self.flush().await?;
        }
        let files = self.version.lock().files.clone();
        let partitions: BTreeSet<_> =
            files.iter().map(|file| (file.group, file.partition)).collect();
        let live: BTreeSet<_> = files.iter().map(|file| file.id).collect();
        reviews.retain(|id, _| live.contains(id));
        drop(files);

        let mut outcome = self.drop_expired().await;
        for partition in partitions {
            let (snapshot, flushed) = self.flushed_snapshot().await;
            if !self.may_free(flushed) {
                break;
            }
            let files = &snapshot.version.files;
            let start = files.partition_point(|file| (file.group, file.partition) < partition);
            let end = files.partition_point(|file| (file.group, file.partition) <= partition);
            for run in runs(&files[start..end], effort, self.options.compaction_bytes as u64) {
                let done =
                    match self.is_worth_it(run, &snapshot, flushed, effort, &mut reviews).await {
                        Ok(true) => self.rewrite(run, &snapshot, flushed).await,
                        other => other.map(drop),
                    };
                outcome = outcome.and(done);
            }
        }
        outcome = outcome.and(self.drop_expired().await);
        self.sweep().await;
        outcome
    }

    /// A shared store can outlive the log, so it must have a change before it loses points to it.
    /// To be asked after the snapshot is taken.
    fn may_free(&self, flushed: Seq) -> bool {
        matches!(self.role, Role::Sole) || self.last_drop.load(Ordering::SeqCst) <= flushed
    }

    /// A snapshot whose expired points can be freed: no commit that is under way or in doubt has
    /// lengthened a TTL as of an earlier time.
    fn snapshot_for_freeing(&self) -> Snapshot {
        let log = self.log.lock();
        let snapshot = self.snapshot();
        Snapshot { now: log.doubtful_since.unwrap_or(snapshot.now), ..snapshot }
    }

    /// The files and tombstones of the manifest, and the sequence number that it reaches.
    async fn flushed_snapshot(&self) -> (Snapshot, Seq) {
        let ledger = self.ledger.lock().await;
        let snapshot = self.snapshot_for_freeing().narrowed(|version| {
            version.memtables.clear();
            version.tombstones = Arc::new(ledger.manifest.tombstones.clone());
        });
        (snapshot, ledger.manifest.flushed)
    }

    /// Drops the files that a TTL has taken whole, and the tombstones that have nothing left to hide.
    pub(super) async fn drop_expired(&self) -> Result<()> {
        let mut ledger = self.ledger.lock().await;
        let snapshot = self.snapshot_for_freeing();
        let mut next = ledger.manifest.clone();
        let live = |file: &Arc<ChunkFile>| snapshot.retained(file.group).overlaps(file.times);
        let needed =
            |tombstone: &Arc<_>| next.files.iter().any(|file| file.may_hold_deleted(tombstone));
        let is_clean = next.files.iter().all(live) && next.tombstones.iter().all(needed);
        if is_clean || !self.may_free(next.flushed) {
            return Ok(());
        }
        Arc::make_mut(&mut next.files).retain(live);
        self.commit_manifest(&mut ledger, next, |_| ()).await
    }

    async fn is_worth_it(
        &self,
        run: &[Arc<ChunkFile>],
        snapshot: &Snapshot,
        flushed: Seq,
        effort: Effort,
        reviews: &mut Reviews,
    ) -> Result<bool> {
        if run.len() >= if effort == Effort::Busy { 4 } else { 2 } {
            return Ok(true);
        }
        let all = &snapshot.version.tombstones;
        let urgent = effort >= Effort::Asked || all.len() > MAX_TOMBSTONES;
        for file in run {
            if effort == Effort::Full && !snapshot.retained(file.group).covers(file.times) {
                return Ok(true);
            }
            let tombstones: Vec<_> =
                all.iter().filter(|tombstone| file.may_hold_deleted(tombstone)).collect();
            let Some(newest) = tombstones.last().map(|tombstone| tombstone.seq) else { continue };
            if !urgent && (effort == Effort::Busy || reviews.get(&file.id) == Some(&newest)) {
                continue;
            }
            let mut affected = 0;
            let weigh = |block: &crate::chunk_file::IndexBlock| {
                for (series, pages) in block.chunks() {
                    let own: Vec<_> =
                        tombstones.iter().filter(|it| it.names(file.group, series)).collect();
                    let hit = pages
                        .iter()
                        .filter(|page| own.iter().any(|it| it.times.overlaps(page.times.range)));
                    affected += hit.map(|page| page.bytes()).sum::<u64>();
                }
            };
            self.chunks.each_block(file, weigh).await?;
            if affected == 0 {
                file.mark_clean_through(flushed);
            } else if urgent || file.bytes <= SMALL_FILE_BYTES || affected >= file.bytes / 8 {
                return Ok(true);
            }
            reviews.insert(file.id, newest);
        }
        Ok(false)
    }

    async fn rewrite(
        &self,
        inputs: &[Arc<ChunkFile>],
        snapshot: &Snapshot,
        flushed: Seq,
    ) -> Result<()> {
        let newest = inputs.last().expect("a run is not empty");
        // The files of a dropped group go with the next flush.
        let Some(group) = snapshot.schema().group(newest.group) else { return Ok(()) };
        let id = self.new_id();
        self.compactions.lock().begin(CompactionStatus {
            id,
            group: group.path.clone(),
            partition: newest.partition,
            files: inputs.len(),
            started: self.now(),
            percent: 0,
            cancelled: false,
            done: false,
        });
        let replace = async {
            let writer = self.merge(inputs, snapshot).await?;
            let (file, bytes) =
                writer.finish(id, (newest.group, newest.partition), newest.seq, flushed).unzip();
            self.put_all(file.iter().map(|file| file.location.clone()).zip(bytes).collect())
                .await?;

            let mut ledger = self.ledger.lock().await;
            let mut next = ledger.manifest.clone();
            let files = Arc::make_mut(&mut next.files);
            let replaced =
                files.extract_if(.., |file| inputs.iter().any(|input| input.id == file.id)).count();
            if replaced < inputs.len() {
                // The group was dropped meanwhile.
                ledger.discard(file.map(|file| file.location));
                return Ok(());
            }
            files.extend(file.map(Arc::new));
            self.commit_manifest(&mut ledger, next, |_| ()).await
        };
        let outcome = replace.await;
        self.totals.compactions.fetch_add(outcome.is_ok().into(), Ordering::Relaxed);
        let mut history = self.compactions.lock();
        let status = history.running();
        (status.done, status.cancelled) = (outcome.is_ok(), outcome.is_err());
        status.percent = if status.done { 100 } else { status.percent };
        outcome
    }

    async fn merge(&self, inputs: &[Arc<ChunkFile>], snapshot: &Snapshot) -> Result<ChunkWriter> {
        let mut devices = BTreeSet::new();
        for file in inputs {
            self.chunks
                .each_block(file, |block| {
                    devices.extend(block.chunks().map(|(series, _)| series.device))
                })
                .await?;
        }
        let reader =
            snapshot.narrowed(|version| version.files = Arc::new(inputs.to_vec())).reader();
        let (mut writer, all) = (ChunkWriter::new(self.options.page_points), TimeSet::all());
        for (done, &id) in devices.iter().enumerate() {
            self.compactions.lock().running().percent = (done * 100 / devices.len()) as u8;
            let Some(device) = snapshot.schema().device_by_id(id) else { continue };
            for series in (0..device.series.len()).map(|index| device.series_at(index)) {
                if self.is_closed() {
                    return Err(Error::Closed);
                }
                self.check_owner()?;
                let mut cursor = reader.cursor(&series, &all, Order::Ascending);
                while let Some(points) = cursor.next_points().await? {
                    writer.push(&series, points);
                }
            }
        }
        Ok(writer)
    }
}
