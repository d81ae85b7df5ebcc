//! Commits manifests, and removes the files that they leave behind.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures::{StreamExt, stream};
use object_store::path::Path as Location;

use super::{Core, Role};
use crate::chunk_file::ChunkFile;
use crate::manifest::{Manifest, twins};
use crate::objects::{self, PARALLEL_REQUESTS};
use crate::pins::Pins;
use crate::read::Version;
use crate::{Result, Schema, Timestamp};

/// How long a replica that gives no sign of life keeps its files: ten minutes.
const PIN_LEASES: u32 = 200;

pub(super) struct Ledger {
    /// The newest that is known to be stored.
    pub manifest: Manifest,
    /// The schema that its snapshot holds.
    pub schema: Arc<Schema>,
    /// The highest number that was tried. A put that reports failure may have happened all the same.
    attempted: u64,
    /// What failed manifests named. It is garbage once a later one is stored.
    doubtful: Vec<Location>,
    /// Chunk files that go once nothing refers to them: those that the manifest has dropped, and
    /// staged ones, for which a manifest can only have a stand-in.
    retired: Vec<Arc<ChunkFile>>,
    /// Each with the number of a manifest from which on none names it.
    garbage: Vec<(Location, u64)>,
    pins: Pins,
}

impl Ledger {
    pub fn new(manifest: Manifest, schema: Arc<Schema>, listed: Vec<Location>) -> Self {
        let named = manifest.locations();
        // A snapshot that lacks its twin is written again by the next flush.
        let mut twins = manifest.schema.map(Manifest::schema_location).into_iter().flat_map(twins);
        let schema = if twins.all(|it| listed.contains(&it)) { schema } else { Arc::default() };
        let mut ledger = Self {
            attempted: manifest.number,
            manifest,
            schema,
            doubtful: Vec::new(),
            retired: Vec::new(),
            garbage: Vec::new(),
            pins: Pins::default(),
        };
        ledger.discard(listed.into_iter().filter(|location| !named.contains(location)));
        ledger
    }

    /// Hands over files that the manifest does not name, and that no later one will.
    pub fn discard(&mut self, locations: impl IntoIterator<Item = Location>) {
        self.garbage.extend(locations.into_iter().map(|it| (it, self.manifest.number)));
    }

    /// Takes staged files, to remove them when nothing refers to them any more.
    pub fn lend(&mut self, files: &[Arc<ChunkFile>]) {
        self.retired.extend_from_slice(files);
    }

    /// Leaves staged files to the fate of the failed manifest that names them.
    pub fn recall(&mut self, files: &[Arc<ChunkFile>]) {
        let ids: BTreeSet<_> = files.iter().map(|file| file.id).collect();
        self.retired.retain(|file| !ids.contains(&file.id));
    }
}

impl Core {
    /// Stores `next` and shows its files to readers, at the same instant as `also`.
    pub(super) async fn commit_manifest(
        &self,
        ledger: &mut Ledger,
        next: Manifest,
        also: impl FnOnce(&mut Version),
    ) -> Result<()> {
        let latest_time = self.latest_time(&self.version.lock());
        self.commit_manifest_at(ledger, next, latest_time, also).await
    }

    pub(super) async fn commit_manifest_at(
        &self,
        ledger: &mut Ledger,
        mut next: Manifest,
        latest_time: Timestamp,
        also: impl FnOnce(&mut Version),
    ) -> Result<()> {
        next.latest_time = latest_time;
        ledger.attempted += 1;
        next.number = ledger.attempted;
        next.next_id = self.next_id.load(Ordering::Relaxed);
        Arc::make_mut(&mut next.files).sort_by_key(|file| file.sort_key());
        next.tombstones
            .retain(|tombstone| next.files.iter().any(|file| file.may_hold_deleted(tombstone)));

        let named = next.locations();
        if let Err(error) = self.save(&next).await {
            ledger.doubtful.extend(named.difference(&ledger.manifest.locations()).cloned());
            return Err(error);
        }
        self.publish(|version| {
            let unflushed =
                version.tombstones.iter().filter(|tombstone| tombstone.seq > next.flushed);
            version.tombstones =
                Arc::new(next.tombstones.iter().chain(unflushed).cloned().collect());
            version.files = next.files.clone();
            also(version);
        });

        let old = std::mem::replace(&mut ledger.manifest, next);
        let replaced = old.own_locations().chain(std::mem::take(&mut ledger.doubtful));
        ledger.discard(replaced.filter(|location| !named.contains(location)));
        let dropped = old.files.iter().filter(|file| !named.contains(&file.location));
        ledger.retired.extend(dropped.filter(|file| !file.is_adopted()).cloned());
        Ok(())
    }

    /// Afterwards it is known whether a successor can have missed the manifest.
    async fn save(&self, manifest: &Manifest) -> Result<()> {
        manifest.save(&*self.store).await?;
        if let Role::Tenant(tenure) = &self.role {
            tenure.confirm(&*self.store).await?;
        }
        Ok(())
    }

    /// Removes what nobody can read any more. A failure leaves a file for the next time.
    pub(super) async fn sweep(&self) {
        let (store, ledger) = (&*self.store, &mut *self.ledger.lock().await);
        let unread = ledger.retired.extract_if(.., |file| Arc::strong_count(file) == 1);
        let unread: Vec<_> = unread.map(|file| file.location.clone()).collect();
        ledger.discard(unread);
        if ledger.garbage.is_empty() || self.check_owner().is_err() {
            return;
        }
        let pins = match ledger.pins.read(store, self.lease * PIN_LEASES).await {
            Ok(pins) => pins,
            Err(error) => return tracing::warn!("{error}"),
        };
        let (held, free): (Vec<_>, Vec<_>) = std::mem::take(&mut ledger.garbage)
            .into_iter()
            .partition(|(location, since)| pins.iter().any(|pin| pin.holds(location, *since)));
        let removals = stream::iter(free)
            .map(|it| async move { (!objects::remove(store, &it.0).await).then_some(it) });
        let left: Vec<_> = removals.buffered(PARALLEL_REQUESTS).collect().await;
        ledger.garbage = held.into_iter().chain(left.into_iter().flatten()).collect();
    }
}
