//! A replica: an engine with no log, which shows the newest manifest of another's store.
//!
//! Its [pin](crate::pins) names that manifest, and the older files that its snapshots still read.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use object_store::ObjectStore;
use object_store::path::Path as Location;
use tokio::time::Instant;

use super::recovery::check_precision;
use super::{Core, Engine, Role};
use crate::chunk_file::ChunkFile;
use crate::manifest::Manifest;
use crate::pins::Pin;
use crate::{Error, Options, Result, Schema, objects};

/// A pin is stored again after this long, far sooner than the writer gives up on it.
const BEAT: Duration = Duration::from_secs(30);

pub(super) struct Follower {
    pub manifest: Manifest,
    pub schema: Arc<Schema>,
    /// Files of earlier manifests that a snapshot may have.
    dropped: Vec<Arc<ChunkFile>>,
    pin: Location,
    /// What the stored pin says, and since when.
    pinned: (Pin, Instant),
}

impl Follower {
    pub async fn start(store: &dyn ObjectStore, options: &Options) -> Result<Self> {
        let newest = async || {
            let absent =
                || Error::Unfit(format!("{store} has no database; start its writer first"));
            Manifest::newest(store, None).await?.ok_or_else(absent)
        };
        check_precision(&newest().await?, options)?;
        let (pin, everything) = (Pin::new_location(), Pin::default());
        everything.save(store, &pin).await?;
        let manifest = newest().await?;
        let schema = Arc::new(manifest.load_schema(store).await?);
        Ok(Self {
            manifest,
            schema,
            dropped: Vec::new(),
            pin,
            pinned: (everything, Instant::now()),
        })
    }

    async fn advance(&mut self, core: &Core) -> Result<()> {
        let store = &*core.store;
        let Some(mut next) = Manifest::newest(store, Some(self.manifest.number)).await? else {
            return Ok(());
        };
        if next.schema != self.manifest.schema {
            self.schema = Arc::new(next.load_schema(store).await?);
        }
        // A file that stays keeps its directory, and its count of references.
        let key = |file: &ChunkFile| (file.id, file.clean_through());
        let mut known: HashMap<_, _> =
            self.manifest.files.iter().map(|file| (key(file), file.clone())).collect();
        for file in Arc::make_mut(&mut next.files) {
            if let Some(same) = known.remove(&key(file)) {
                *file = same;
            }
        }
        self.dropped.extend(known.into_values());
        core.publish(|version| {
            (version.seq, version.schema) = (next.flushed, self.schema.clone());
            version.files = next.files.clone();
            version.tombstones = Arc::new(next.tombstones.clone());
            core.latest_time.store(next.latest_time, Ordering::Relaxed);
        });
        self.manifest = next;
        Ok(())
    }

    async fn renew_pin(&mut self, store: &dyn ObjectStore) -> Result<()> {
        self.dropped.retain(|file| Arc::strong_count(file) > 1);
        let files = self.dropped.iter().map(|file| file.location.clone()).collect();
        let pin = Pin { manifest: self.manifest.number, files };
        if pin != self.pinned.0 || self.pinned.1.elapsed() >= BEAT {
            pin.save(store, &self.pin).await?;
            self.pinned = (pin, Instant::now());
        }
        Ok(())
    }

    pub async fn unpin(&self, store: &dyn ObjectStore) {
        objects::remove(store, &self.pin).await;
    }
}

impl Engine {
    /// Has a replica show the newest manifest now, as it does by itself twice a second.
    pub async fn catch_up(&self) -> Result<()> {
        let catch_up = |core: Arc<Core>| async move {
            let Role::Replica(follower) = &core.role else { return Ok(()) };
            let mut follower = follower.lock().await;
            let work = async {
                let advanced = follower.advance(&core).await;
                advanced.and(follower.renew_pin(&*core.store).await)
            };
            core.unless_closed(work).await.unwrap_or(Ok(()))
        };
        self.0.apart(catch_up).await
    }
}

impl Core {
    pub(super) async fn keep_following(self: Arc<Self>) {
        while self.tick().await {
            self.note_contact(Engine(self.clone()).catch_up().await.as_ref().err());
        }
    }
}
