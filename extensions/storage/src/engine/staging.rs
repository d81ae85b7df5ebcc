//! Transactions too large for memory: their rows go straight to chunk files, and a manifest is their commit.
//!
//! Until then the files are garbage that is still in use. They are swept once their batch and its
//! snapshots are gone, or by the next start.

use std::sync::Arc;

use super::flush::Writers;
use super::{Core, Engine};
use crate::chunk_file::ChunkFile;
use crate::read::Version;
use crate::staged::{Staged, Written};
use crate::wal::Entry;
use crate::{Error, Result, Seq, Snapshot, Transaction};

fn empty(version: &mut Version) {
    (version.memtables, version.files, version.tombstones) = Default::default();
}

impl Engine {
    /// Writes the rows of a transaction that was rehearsed on `snapshot`. `earlier` gives what it
    /// would read without them, which only lossy series need to know.
    pub(crate) async fn stage(
        &self,
        snapshot: &Snapshot,
        rehearsed: Transaction,
        earlier: impl FnOnce() -> Result<Snapshot>,
    ) -> Result<Staged> {
        let (written, blank) = (Written::by(&rehearsed), snapshot.narrowed(empty));
        let earlier = written.iter().any(Written::is_thinned).then(earlier).transpose()?;
        let stage = |core: Arc<Core>| async move {
            let devices = written.iter().map(|it| it.device.id).collect();
            let writers = core.encode(&blank.with(rehearsed), devices, earlier.as_ref()).await?;
            Ok(Staged::new(written, core.put_staged(writers).await?))
        };
        self.0.apart(stage).await
    }

    /// Writes staged rows again with the ids that their series have now, unless those are the same.
    pub(crate) async fn restage(&self, staged: &Staged) -> Result<Option<Staged>> {
        let snapshot = self.snapshot();
        let mut rehearsal = snapshot.rehearse(snapshot.schema().clone());
        let written = staged.prepare(&mut rehearsal)?;
        let files = staged.files_for(&written, 0);
        if files.iter().all(|file| !file.is_renumbered()) {
            return Ok(None);
        }
        let source = snapshot.narrowed(|version| {
            empty(version);
            (version.files, version.schema) = (Arc::new(files), rehearsal.schema);
        });
        let restage = |core: Arc<Core>| async move {
            let devices = written.iter().map(|it| it.device.id).collect();
            let writers = core.encode(&source, devices, None).await?;
            Ok(Some(Staged::new(written, core.put_staged(writers).await?)))
        };
        self.0.apart(restage).await
    }

    /// Commits work whose rows are all staged. Does nothing, and says so, if a file has to be renumbered.
    pub(crate) async fn publish_staged(
        &self,
        work: impl FnOnce(Transaction) -> Result<Transaction> + Send + 'static,
    ) -> Result<bool> {
        self.0.check_owner()?;
        let published = self.0.apart(|core| async move { core.publish_staged(work).await }).await?;
        self.0.hold_lease().await.map(|()| published)
    }
}

impl Core {
    async fn put_staged(&self, writers: Writers) -> Result<Vec<Arc<ChunkFile>>> {
        let _staging = self.staging.read().await;
        if self.is_closed() {
            return Err(Error::Closed);
        }
        self.check_owner()?;
        let (files, objects) = self.finish_files(writers, 0);
        self.put_all(objects).await?;
        self.ledger.lock().await.lend(&files);
        Ok(files)
    }

    /// Every file is older than every memtable, so all earlier commits are flushed first. Later ones
    /// wait, but only for the last of that and for the manifest.
    async fn publish_staged(
        &self,
        work: impl FnOnce(Transaction) -> Result<Transaction>,
    ) -> Result<bool> {
        let mut frozen = self.flushing.lock().await;
        self.flush_with(&mut frozen).await?;
        let _no_commit = self.turns.write().await;
        self.flush_with(&mut frozen).await?;
        self.refusal(&self.log.lock()).map_or(Ok(()), Err)?;

        let snapshot = self.snapshot();
        let Transaction { schema, entries, .. } =
            work(snapshot.rehearse(snapshot.schema().clone()))?;
        let seq = snapshot.version.seq + entries.len() as Seq;
        let (mut files, mut tombstones) = (Vec::new(), Vec::new());
        for entry in &entries {
            match entry {
                Entry::Files(more) => files.extend_from_slice(more),
                Entry::Delete(tombstone) => tombstones.push(tombstone.clone()),
                Entry::Change(_) => {}
                Entry::Rows(_) => unreachable!("a batch stages all its rows or none"),
            }
        }
        if files.iter().any(|file| file.is_renumbered()) {
            return Ok(false);
        }
        let (schema_id, twins) = self.schema_objects(&schema).await;
        self.put_all(twins).await?;

        let mut ledger = self.ledger.lock().await;
        let mut next = ledger.manifest.clone();
        Arc::make_mut(&mut next.files).extend(files.iter().cloned());
        next.tombstones.extend(tombstones);
        (next.flushed, next.schema) = (seq, schema_id.or(next.schema));
        let show = |version: &mut Version| (version.seq, version.schema) = (seq, schema.clone());
        if let Err(error) = self.commit_manifest(&mut ledger, next, show).await {
            // The manifest may be stored all the same. Until another is, its files must stay, and
            // the log must not give its sequence numbers to other commits.
            ledger.recall(&files);
            let mut log = self.log.lock();
            log.failure = Some(error.clone());
            self.stall_if_needed(&log);
            return Err(error);
        }
        ledger.schema = schema;
        self.totals.count_commit(&entries);
        Ok(true)
    }
}
