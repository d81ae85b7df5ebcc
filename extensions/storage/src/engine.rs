//! The engine: one writer's handle on a store, and the state that its parts share.
//!
//! Readers take the current [`Version`] and never wait. Commits, flushes and compactions each
//! publish a new one. Locks are taken in this order: `compacting`, `flushing`, `turns`, `staging`,
//! `ledger`, `log`, `version`.

mod clock;
mod commit;
mod compaction;
mod flush;
mod ledger;
mod recovery;
mod staging;
mod upkeep;

use std::fs::{File, TryLockError};
use std::future::Future;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};

use object_store::ObjectStore;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{Mutex as AsyncMutex, Notify, RwLock, watch};
use tokio::task::JoinSet;

pub use self::commit::Durability;
pub use self::compaction::CompactionStatus;
use self::compaction::Effort;
use crate::chunk_file::ChunkStore;
use crate::local_store::{LocalStore, settle_dir};
use crate::manifest::Manifest;
use crate::read::Version;
use crate::wal::{Disk, LocalDisk};
use crate::{Error, Options, Partitioning, Precision, Result, Snapshot, Timestamp};

#[derive(Clone)]
pub struct Engine(Arc<Core>);

struct Core {
    options: Options,
    precision: Precision,
    partitioning: Partitioning,
    store: Arc<dyn ObjectStore>,
    disk: Arc<dyn Disk>,
    chunks: Arc<ChunkStore>,
    runtime: Handle,

    version: Mutex<Arc<Version>>,
    queue: Mutex<commit::Queue>,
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
    next_id: AtomicU64,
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
    directory_lock: Mutex<Option<File>>,
}

/// Locks the `LOCK` file of a data directory.
pub(crate) fn lock_directory(dir: &std::path::Path, lock: File) -> Result<File> {
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(Error::Locked(dir.display().to_string())),
        Err(TryLockError::Error(error)) => Err(Error::io("open", dir.display())(error)),
    }
}

impl Engine {
    /// Opens a data directory, making it if need be, and holds it against other processes.
    pub async fn open(dir: &std::path::Path, options: Options) -> Result<Self> {
        let failed = || Error::io("open", dir.display());
        let root = std::path::absolute(dir).map_err(failed())?;
        settle_dir(&root).map_err(failed())?;
        let lock = lock_directory(dir, File::create(root.join("LOCK")).map_err(failed())?)?;
        settle_dir(&root.join("wal")).map_err(failed())?;
        let folders = Manifest::FOLDERS.map(|(folder, _)| folder);
        let store = LocalStore::open(root.join("store"), &folders).map_err(failed())?;
        let engine =
            Self::open_on(Arc::new(store), Arc::new(LocalDisk(root.join("wal"))), options).await?;
        *engine.0.directory_lock.lock() = Some(lock);
        Ok(engine)
    }

    /// Opens an engine on any object store, with its log on any disk. Whatever the store lists at
    /// this moment, or acknowledges later, must be durable.
    pub async fn open_on(
        store: Arc<dyn ObjectStore>,
        disk: Arc<dyn Disk>,
        options: Options,
    ) -> Result<Self> {
        let core = Arc::new(Core::recover(store, disk, options).await?);
        let anchored = core.anchor_log().await;
        if core.options.upkeep {
            core.start_upkeep();
        }
        // Neither is needed for reading, which must work on a full disk.
        if let Err(error) = anchored.and(core.follow_clock().await) {
            tracing::warn!("{error}");
        }
        core.sweep().await;
        Ok(Self(core))
    }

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
        self.0.follow_clock().await?;
        self.0.apart(|core| async move { core.flush().await }).await
    }

    /// Merges each partition's files, and rewrites those that hold deleted points.
    pub async fn merge(&self) -> Result<()> {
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
        self.0.read_only.load(Ordering::Relaxed)
    }

    /// Stops and flushes, so that the next start has no log to replay.
    pub async fn close(&self) -> Result<()> {
        self.0.closed.send_replace(true);
        let flushed = self.flush().await;
        self.halt().await;
        flushed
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
