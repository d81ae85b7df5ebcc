//! One writer at a time on a store that several machines can reach.
//!
//! A new writer makes a [claim](crate::custody), and only then reads the manifest. The old one looks
//! for a claim after each manifest that it stores, before it removes anything. So it never removes
//! what the new one has read of.
//!
//! It also looks a few times in each lease, and acknowledges a commit only within a lease of having
//! found none. The new one waits that long before it serves. An old writer that sees the claim
//! flushes for the new one, and that ends the wait.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use object_store::ObjectStore;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::recovery::{blank_manifest, check_precision};
use super::{Core, Role};
use crate::custody::{self, EPOCH_SHIFT, Stage, WriterId};
use crate::manifest::Manifest;
use crate::wal::{Disk, Wal};
use crate::{Error, Options, Result};

pub const LEASE: Duration = Duration::from_secs(3);
/// How long a writer that is flushing for its successor is waited for.
const HANDOVER_LEASES: u32 = 20;

pub(super) struct Tenure {
    epoch: u64,
    /// When the last look began that found no later claim.
    confirmed: Mutex<Instant>,
    superseded: AtomicBool,
}

/// What a log is to a store.
enum Standing {
    /// It goes on from the manifest.
    Owner,
    /// Another writer has had the store and changed nothing, so it goes on from this segment.
    Resumes(WriterId, u64),
    /// It has nothing that the store lacks.
    Stranger,
}

fn standing(store: &dyn ObjectStore, manifest: &Manifest, disk: &dyn Disk) -> Result<Standing> {
    let (custody, own) = (&manifest.custody, WriterId::of(disk)?);
    if custody.is_held_by(own) {
        return Ok(Standing::Owner);
    }
    if custody.writer.is_none() && manifest.wal_is_begun {
        return Err(Error::Unfit(format!(
            "{store} is part of a data directory whose server is running or did not stop cleanly; \
             stop that server cleanly, or serve from a backup"
        )));
    }
    let term = custody.former.iter().find(|term| Some(term.writer) == own);
    if !Wal::has_records(disk, term.map_or(0, |term| term.wal_segment))? {
        return Ok(Standing::Stranger);
    }
    match term.filter(|term| term.flushed == manifest.flushed) {
        Some(term) if custody.stage == Stage::Left => {
            Ok(Standing::Resumes(term.writer, term.wal_segment))
        }
        unchanged => Err(Error::Unfit(format!(
            "{} has commits that never reached {store}, and another writer has that store now; {}",
            disk.describe(""),
            match unchanged {
                Some(_) =>
                    "to keep them, stop that writer cleanly before anything is written to it",
                None => "to give them up, use an empty data directory",
            }
        ))),
    }
}

/// The newest manifest, or what the first would be.
async fn current(store: &dyn ObjectStore, disk: &dyn Disk, options: &Options) -> Result<Manifest> {
    match Manifest::newest(store, None).await? {
        Some(manifest) => check_precision(&manifest, options).map(|()| manifest),
        None => blank_manifest(store, &Manifest::list(store).await?, disk, options),
    }
}

impl Tenure {
    /// Fences any other writer, and stores a manifest from which the log on `disk` goes on.
    pub async fn take(
        store: &dyn ObjectStore,
        disk: &dyn Disk,
        options: &Options,
        lease: Duration,
    ) -> Result<Self> {
        // A start that is bound to fail must not disturb the writer.
        let mut manifest = current(store, disk, options).await?;
        let is_owner = matches!(standing(store, &manifest, disk)?, Standing::Owner);
        let confirmed = Instant::now().into();
        let epoch = custody::claim(store, manifest.number >> EPOCH_SHIFT).await?;
        let claimed = Instant::now();
        if !is_owner && manifest.custody.writer.is_some() {
            tracing::info!("taking {store} over from another writer");
        }
        loop {
            let waited = claimed.elapsed();
            manifest = current(store, disk, options).await?;
            let patience = match manifest.custody.stage {
                _ if manifest.custody.writer.is_none() => break,
                _ if manifest.custody.is_held_by(WriterId::of(disk)?) => break,
                Stage::Left | Stage::Backup => break,
                Stage::Serving => lease,
                Stage::Leaving => lease * HANDOVER_LEASES,
            };
            if waited >= patience {
                tracing::warn!(
                    "the last writer did not hand over; what it had not flushed is not here"
                );
                break;
            }
            sleep(lease / 20).await;
        }
        if manifest.number >> EPOCH_SHIFT >= epoch {
            return Err(Error::Fenced);
        }

        let new_log = match standing(store, &manifest, disk)? {
            Standing::Owner => None,
            Standing::Resumes(writer, segment) => Some((writer, segment)),
            Standing::Stranger => {
                Wal::remove_before(disk, u64::MAX)?;
                Some((WriterId::renew(disk)?, 1))
            }
        };
        if let Some((writer, segment)) = new_log {
            manifest.custody.pass_to(writer, manifest.flushed, manifest.wal_segment);
            (manifest.wal_segment, manifest.wal_is_begun) = (segment, false);
        }
        manifest.custody.stage = Stage::Serving;
        manifest.number = epoch << EPOCH_SHIFT;
        // Past all files that the last writer may still be storing.
        manifest.next_id = manifest.next_id.saturating_add(1 << EPOCH_SHIFT);
        manifest.save(store).await?;
        Ok(Self { epoch, confirmed, superseded: false.into() })
    }

    pub fn is_superseded(&self) -> bool {
        self.superseded.load(Ordering::SeqCst)
    }

    /// Looks for a later claim, and says whether the store is still this writer's.
    pub async fn confirm(&self, store: &dyn ObjectStore) -> Result<bool> {
        let began = Instant::now();
        if self.is_superseded() || custody::is_superseded(store, self.epoch).await? {
            self.superseded.store(true, Ordering::SeqCst);
            return Ok(false);
        }
        let mut confirmed = self.confirmed.lock();
        *confirmed = began.max(*confirmed);
        Ok(true)
    }
}

impl Core {
    /// Fails unless this is the store's writer, as far as it knows.
    pub(super) fn check_owner(&self) -> Result<()> {
        match &self.role {
            Role::Tenant(tenure) if tenure.is_superseded() => Err(Error::Fenced),
            Role::Replica(_) => Err(Error::Replica),
            Role::Sole | Role::Tenant(_) => Ok(()),
        }
    }

    /// Fails unless it is sure that no later writer serves yet.
    pub(super) async fn hold_lease(&self) -> Result<()> {
        let Role::Tenant(tenure) = &self.role else { return Ok(()) };
        let is_fresh = tenure.confirmed.lock().elapsed() < self.lease;
        // Boxed, so that a commit does not pay for the size of a request's future.
        if is_fresh || Box::pin(tenure.confirm(&*self.store)).await? {
            return Ok(());
        }
        Err(Error::Fenced)
    }

    pub(super) async fn keep_tenure(self: Arc<Self>) {
        let Role::Tenant(tenure) = &self.role else { return };
        let until_superseded = async {
            loop {
                sleep(self.lease / 6).await;
                let outcome = tenure.confirm(&*self.store).await;
                self.note_contact(outcome.as_ref().err());
                if matches!(outcome, Ok(false)) {
                    break;
                }
            }
        };
        if self.unless_closed(until_superseded).await.is_none() {
            return;
        }
        tracing::error!("{}", Error::Fenced);
        let hand_over = |core: Arc<Self>| async move {
            core.enter(Stage::Leaving).await?;
            core.flush().await?;
            core.enter(Stage::Left).await
        };
        if let Err(error) = self.apart(hand_over).await {
            tracing::error!("cannot flush for the new writer: {error}");
        }
        self.flush_news.send_replace(Some(Error::Fenced));
    }

    /// Tells a successor whether to wait.
    pub(super) async fn enter(&self, stage: Stage) -> Result<()> {
        if !matches!(self.role, Role::Tenant(_)) {
            return Ok(());
        }
        let mut ledger = self.ledger.lock().await;
        let mut next = ledger.manifest.clone();
        next.custody.stage = stage;
        next.wal_is_begun &= stage != Stage::Left;
        self.commit_manifest(&mut ledger, next, |_| ()).await
    }
}
