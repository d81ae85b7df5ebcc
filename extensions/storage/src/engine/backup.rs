//! Backups: the files of one manifest, copied to another store, and then that manifest.
//!
//! So the target always holds one whole backup, the last or the new one. A file is known by its name,
//! which no other file of the database or of a restored copy has.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectStore;
use object_store::path::Path as Location;
use tokio::sync::Semaphore;

use super::{Core, Engine};
use crate::chunk_file::ChunkFile;
use crate::custody::{CLAIMS, Custody, Stage};
use crate::envelope::Kind;
use crate::manifest::{self, Manifest};
use crate::objects::{self, PARALLEL_REQUESTS, unique};
use crate::pins::Pins;
use crate::{Error, Result};

/// Holds one empty object, named for the database whose backup the store is.
const MARKS: &str = "backup";

/// The chunk files of a backup, and those of them that had to be copied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Backup {
    pub files: u64,
    pub bytes: u64,
    pub copied_files: u64,
    pub copied_bytes: u64,
}

impl Engine {
    /// Copies all that has been acknowledged, while commits go on. The target must be empty, or hold
    /// an earlier backup of this database, which the new one replaces. It can be dropped at any point.
    pub async fn back_up(&self, target: &dyn ObjectStore) -> Result<Backup> {
        let core = &self.0;
        core.check_owner()?;
        let _alone = core.backing_up.lock().await;
        let origin = core.apart(|core| async move { core.origin().await }).await?;
        let (present, number) = prepare(target, origin).await?;
        self.flush().await?;

        // The clone keeps its files in the store. Its bytes are fixed now, while they fit `flushed`.
        let ledger = core.ledger.lock().await;
        let custody = Custody { stage: Stage::Backup, origin: Some(origin), ..Custody::default() };
        let copy = Manifest { number, wal_is_begun: false, custody, ..ledger.manifest.clone() };
        let (bytes, schema) = (copy.to_bytes(), copy.load_schema(&*core.store).await?);
        drop(ledger);

        let lacking: Vec<_> =
            copy.files.iter().filter(|file| !present.contains(&file.location)).cloned().collect();
        core.copy_files(&lacking, target).await?;
        let twins =
            copy.schema.map(Manifest::schema_location).into_iter().flat_map(manifest::twins);
        for location in twins.filter(|it| !present.contains(it)) {
            objects::put(target, &location, Kind::SCHEMA.wrap(|out| schema.encode(out))).await?;
        }
        manifest::put_twins(target, Manifest::location(number), bytes).await?;

        // What a replica of the backup still reads is left for the next one.
        let (named, pins) = (copy.locations(), Pins::default().read(target, Duration::MAX).await?);
        for old in present.difference(&named) {
            if !pins.iter().any(|pin| pin.holds(old, number)) {
                objects::remove(target, old).await;
            }
        }
        let size = |files: &[Arc<ChunkFile>]| files.iter().map(|file| file.bytes).sum();
        Ok(Backup {
            files: copy.files.len() as u64,
            bytes: size(&copy.files),
            copied_files: lacking.len() as u64,
            copied_bytes: size(&lacking),
        })
    }
}

/// Marks a fit target as this database's. Returns its files, and the number for its next manifest.
async fn prepare(target: &dyn ObjectStore, origin: u64) -> Result<(BTreeSet<Location>, u64)> {
    let refuse = |reason| Error::Unfit(format!("{target} {reason}; back up to another place"));
    let mark = Location::from(format!("{MARKS}/{origin:016x}.mark"));
    let (marks, present) = (objects::list(target, MARKS).await?, Manifest::list(target).await?);
    let last = Manifest::load(target, &present).await?;
    let was_served = last.as_ref().is_some_and(|it| it.custody.stage != Stage::Backup)
        || !objects::list(target, CLAIMS).await?.is_empty();
    if was_served {
        return Err(refuse("is the store of a server"));
    }
    if !marks.contains(&mark) {
        if !present.is_empty() || marks.iter().any(|it| it.extension() == Some("mark")) {
            return Err(refuse("holds the files of another database"));
        }
        objects::put(target, &mark, Vec::new()).await?;
    }
    Ok((present.into_iter().collect(), last.map_or(0, |last| last.number + 1)))
}

impl Core {
    async fn origin(&self) -> Result<u64> {
        let _running = self.flushing.lock().await;
        self.check_not_halted()?;
        let mut ledger = self.ledger.lock().await;
        if let Some(origin) = ledger.manifest.custody.origin {
            return Ok(origin);
        }
        let mut next = ledger.manifest.clone();
        let origin = *next.custody.origin.insert(unique());
        self.commit_manifest(&mut ledger, next, |_| ()).await.map(|()| origin)
    }

    /// Holds no more of them in memory than a compaction would. A damaged one is not copied.
    async fn copy_files(&self, files: &[Arc<ChunkFile>], target: &dyn ObjectStore) -> Result<()> {
        let most = u32::try_from(self.options.compaction_bytes).unwrap_or(u32::MAX);
        let room = &Semaphore::new(most as usize);
        let copies = stream::iter(files.to_vec()).map(|file| async move {
            let _room = room.acquire_many(file.bytes.min(most.into()) as u32).await;
            let bytes = objects::get(&*self.store, &file.location).await?;
            file.verify(&bytes)?;
            objects::put(target, &file.location, bytes).await
        });
        copies.buffer_unordered(PARALLEL_REQUESTS).try_collect().await
    }
}
