//! The engine: one writer's handle on a store, and the state that its parts share.
//!
//! Readers take the current [`Version`] and never wait. Commits, flushes and compactions each
//! publish a new one. Locks are taken in this order: `backing_up`, `compacting`, `flushing`, `turns`,
//! `staging`, `ledger`, `log`, `version`.

mod backup;
mod clock;
mod commit;
mod compaction;
mod flush;
mod ledger;
mod opening;
mod recovery;
mod replica;
mod sentry;
mod staging;
mod status;
mod tenure;
mod upkeep;

use std::future::Future;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use object_store::ObjectStore;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{Mutex as AsyncMutex, Notify, RwLock, watch};
use tokio::task::JoinSet;

pub use self::backup::Backup;
pub use self::commit::Durability;
pub use self::compaction::CompactionStatus;
use self::compaction::Effort;
pub use self::opening::DataDirectory;
pub(crate) use self::opening::{DirectoryLock, lock_directory};
pub use self::status::Status;
use crate::chunk_file::ChunkStore;
use crate::custody::Stage;
use crate::read::Version;
use crate::wal::Disk;
use crate::{Error, Options, Partitioning, Precision, Result, Snapshot, Timestamp};

#[derive(Clone)]
pub struct Engine(Arc<Core>);

enum Role {
    /// The store is part of the data directory, whose lock keeps other writers out.
    Sole,
    Tenant(tenure::Tenure),
    Replica(Box<AsyncMutex<replica::Follower>>),
}

struct Core {
    role: Role,
    /// The measure of all waiting for other machines.
    lease: Duration,
    options: Options,
    precision: Precision,
    partitioning: Partitioning,
    store: Arc<dyn ObjectStore>,
    disk: Arc<dyn Disk>,
    chunks: Arc<ChunkStore>,
    runtime: Handle,

    version: Mutex<Arc<Version>>,
    queue: Mutex<commit::Queue>,
    /// Posted once a commit has been quick.
    sentry: OnceLock<Option<sentry::Sentry>>,
    /// Shared by the commits that go through the log. One that goes through the manifest holds it alone.
    turns: Arc<RwLock<()>>,
    /// Shared while staged files are being stored.
    staging: RwLock<()>,
    log: Mutex<commit::Log>,
    ledger: AsyncMutex<ledger::Ledger>,
    /// Held for a whole flush. Between flushes it keeps a memtable whose flush failed.
    flushing: AsyncMutex<Option<flush::Frozen>>,
    compacting: AsyncMutex<compaction::Reviews>,
    compactions: Mutex<compaction::History>,
    backing_up: AsyncMutex<()>,
    totals: status::Totals,
    /// Why the last regular look at a shared store failed.
    lost_contact: Mutex<Option<Error>>,
    next_id: AtomicU64,
    /// No later commit has dropped series or set a TTL.
    last_drop: AtomicU64,
    /// The latest that the clock has shown. It changes only while `version` is locked.
    latest_time: AtomicI64,

    /// Set while writers must wait for a flush: the memtable is full, or the log has failed.
    stalled: AtomicBool,
    flush_wanted: Notify,
    /// Tells waiting writers that a flush has made room, or why it could not.
    flush_news: watch::Sender<Option<Error>>,
    read_only: AtomicBool,
    closed: watch::Sender<bool>,
    /// Set once the files may belong to another engine. A closed engine may still flush.
    halted: AtomicBool,
    tasks: Mutex<JoinSet<()>>,
    directory_lock: Mutex<Option<DirectoryLock>>,
}

impl Engine {
    pub fn precision(&self) -> Precision {
        self.0.precision
    }

    pub fn now(&self) -> Timestamp {
        self.0.now()
    }

    pub fn snapshot(&self) -> Snapshot {
        self.0.snapshot()
    }

    /// Moves all that was committed into chunk files and a schema snapshot, and frees the WAL.
    pub async fn flush(&self) -> Result<()> {
        self.0.check_owner()?;
        self.0.follow_clock().await?;
        self.0.apart(|core| async move { core.flush().await }).await?;
        self.0.hold_lease().await
    }

    /// Merges each partition's files, and rewrites those that hold deleted points.
    pub async fn merge(&self) -> Result<()> {
        self.0.check_owner()?;
        self.0.apart(|core| async move { core.compact(Effort::Asked).await }).await
    }

    /// Flushes, merges, and also rewrites the files that hold expired points.
    pub async fn merge_fully(&self) -> Result<()> {
        self.flush().await?;
        self.0.apart(|core| async move { core.compact(Effort::Full).await }).await
    }

    /// Running and recent compactions, oldest first.
    pub fn compactions(&self) -> Vec<CompactionStatus> {
        self.0.compactions.lock().statuses()
    }

    pub fn clear_cache(&self) {
        self.0.chunks.clear_cache();
    }

    /// While set, every commit is refused. It ends with the process.
    pub fn set_read_only(&self, read_only: bool) {
        self.0.read_only.store(read_only, Ordering::Relaxed);
    }

    pub fn is_read_only(&self) -> bool {
        self.check_writable().is_err()
    }

    /// Fails as a commit would in a read-only engine, and says why it is one.
    pub fn check_writable(&self) -> Result<()> {
        self.0.check_writable()
    }

    /// Fails on a replica, and once another writer has taken over.
    pub fn check_owner(&self) -> Result<()> {
        self.0.check_owner()
    }

    /// Stops and flushes, so that the next start has no log to replay, nor a writer to wait for.
    pub async fn close(&self) -> Result<()> {
        self.0.closed.send_replace(true);
        let leave = |core: Arc<Core>| async move {
            match &core.role {
                Role::Replica(follower) => follower.lock().await.unpin(&*core.store).await,
                _ => {
                    core.flush().await?;
                    core.enter(Stage::Left).await?;
                    core.sweep().await;
                }
            }
            Ok(())
        };
        let left = self.0.apart(leave).await;
        self.halt().await;
        left
    }

    /// Stops without a flush, leaving the files as a crash of the process would.
    pub async fn halt(&self) {
        let core = &self.0;
        core.closed.send_replace(true);
        let mut tasks = std::mem::take(&mut *core.tasks.lock());
        while tasks.join_next().await.is_some() {}
        let _idle = (core.compacting.lock().await, core.flushing.lock().await);
        let _no_staging = core.staging.write().await;
        let _no_commit = core.log.lock();
        core.halted.store(true, Ordering::Relaxed);
        core.directory_lock.lock().take();
    }
}

impl Core {
    fn now(&self) -> Timestamp {
        self.options.clock.now_nanos().div_euclid(self.precision.nanos_per_tick())
    }

    fn snapshot(&self) -> Snapshot {
        let (now, version) = {
            let version = self.version.lock();
            (self.latest_time(&version), version.clone())
        };
        Snapshot {
            version,
            chunks: self.chunks.clone(),
            now,
            precision: self.precision,
            partitioning: self.partitioning,
            shared_through: None,
            has_staged: false,
            budget: None,
        }
    }

    fn publish(&self, change: impl FnOnce(&mut Version)) {
        change(Arc::make_mut(&mut self.version.lock()));
    }

    fn is_closed(&self) -> bool {
        *self.closed.borrow()
    }

    /// Runs work that can be dropped at any point, for as long as the engine is open.
    async fn unless_closed<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let mut closed = self.closed.subscribe();
        tokio::select! {
            biased;
            _ = closed.wait_for(|&closed| closed) => None,
            outcome = work => Some(outcome),
        }
    }

    fn check_writable(&self) -> Result<()> {
        self.check_owner()?;
        if self.read_only.load(Ordering::Relaxed) { Err(Error::ReadOnly) } else { Ok(()) }
    }

    /// To be asked with `compacting` or `flushing` held, which keeps the answer true.
    fn check_not_halted(&self) -> Result<()> {
        if self.halted.load(Ordering::Relaxed) { Err(Error::Closed) } else { Ok(()) }
    }

    fn new_id(&self) -> u64 {
        self.next_id.fetch_add(1, Ordering::Relaxed)
    }

    /// Runs long work on a thread of its own. It then takes no worker from queries, and it finishes
    /// even if the caller gives up waiting.
    async fn apart<T: Send + 'static, F>(
        self: &Arc<Self>,
        work: impl FnOnce(Arc<Self>) -> F + Send + 'static,
    ) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let core = self.clone();
        let task = self.runtime.spawn_blocking(move || core.runtime.clone().block_on(work(core)));
        task.await.unwrap_or(Err(Error::Aborted))
    }
}
