//! The ways to open an engine: on a data directory alone, as the writer of a shared store, or as a replica.

use std::fs::{File, TryLockError};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use object_store::ObjectStore;

use super::replica::Follower;
use super::tenure::{LEASE, Tenure};
use super::{Core, Engine, Role};
use crate::custody::WriterId;
use crate::local_store::{LocalStore, settle_dir};
use crate::manifest::Manifest;
use crate::wal::{Disk, LocalDisk};
use crate::{Error, Options, Result};

pub(crate) struct DirectoryLock(File);

/// Closing the file is not enough while a child process, between its fork and its exec, has it too.
impl Drop for DirectoryLock {
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

/// Locks the `LOCK` file of a data directory.
pub(crate) fn lock_directory(dir: &Path, lock: File) -> Result<DirectoryLock> {
    match lock.try_lock() {
        Ok(()) => Ok(DirectoryLock(lock)),
        Err(TryLockError::WouldBlock) => Err(Error::Locked(dir.display().to_string())),
        Err(TryLockError::Error(error)) => Err(Error::io("open", dir.display())(error)),
    }
}

/// A data directory that is held against other processes.
pub struct DataDirectory {
    root: std::path::PathBuf,
    lock: DirectoryLock,
}

impl DataDirectory {
    /// Makes it if need be.
    pub fn lock(dir: &Path) -> Result<Self> {
        let failed = || Error::io("open", dir.display());
        let root = std::path::absolute(dir).map_err(failed())?;
        settle_dir(&root).map_err(failed())?;
        let lock = lock_directory(dir, File::create(root.join("LOCK")).map_err(failed())?)?;
        Ok(Self { root, lock })
    }

    fn disk(&self) -> Result<Arc<dyn Disk>> {
        let wal = self.root.join("wal");
        settle_dir(&wal).map_err(Error::io("open", wal.display()))?;
        Ok(Arc::new(LocalDisk(wal)))
    }

    fn give_to(self, engine: Engine) -> Engine {
        *engine.0.directory_lock.lock() = Some(self.lock);
        engine
    }
}

impl Engine {
    /// Opens a data directory, making it if need be, and holds it against other processes.
    pub async fn open(dir: &Path, options: Options) -> Result<Self> {
        let directory = DataDirectory::lock(dir)?;
        let (disk, folders) = (directory.disk()?, Manifest::FOLDERS.map(|(folder, _)| folder));
        let store = LocalStore::open(directory.root.join("store"), &folders);
        let store = Arc::new(store.map_err(Error::io("open", dir.display()))?);
        let engine = match Manifest::newest(&*store, None).await? {
            // It has been shared, so it may have a writer now.
            Some(manifest) if manifest.custody.writer.is_some() => {
                Self::open_shared_on(store, disk, options, LEASE).await?
            }
            None if WriterId::of(&*disk)?.is_some() => {
                let dir = dir.display();
                return Err(Error::Unfit(format!("the store of {dir} is elsewhere; give --store")));
            }
            _ => Self::open_on(store, disk, options).await?,
        };
        Ok(directory.give_to(engine))
    }

    /// Whether a store has a database.
    pub async fn is_in(store: &dyn ObjectStore) -> Result<bool> {
        Ok(Manifest::newest(store, None).await?.is_some())
    }

    /// Becomes the one writer of a store, in place of any other, with its log in the directory.
    pub async fn open_shared(
        directory: DataDirectory,
        store: Arc<dyn ObjectStore>,
        options: Options,
    ) -> Result<Self> {
        if let Ok(own) = LocalStore::as_it_is(directory.root.join("store"))
            && !Manifest::list(&own).await?.is_empty()
        {
            return Err(Error::Unfit(format!(
                "{} has a store of its own; to move that, BACKUP TO the new one and serve it with an \
                 empty data directory",
                directory.root.display()
            )));
        }
        let engine = Self::open_shared_on(store, directory.disk()?, options, LEASE).await?;
        Ok(directory.give_to(engine))
    }

    /// Follows the writer of a store. It writes nothing there but its pin.
    pub async fn open_replica(
        directory: DataDirectory,
        store: Arc<dyn ObjectStore>,
        options: Options,
    ) -> Result<Self> {
        Ok(directory.give_to(Self::open_replica_on(store, options).await?))
    }

    /// Opens an engine on any object store, with its log on any disk. Whatever the store lists at
    /// this moment, or acknowledges later, must be durable. Nobody else may write either.
    pub async fn open_on(
        store: Arc<dyn ObjectStore>,
        disk: Arc<dyn Disk>,
        options: Options,
    ) -> Result<Self> {
        Ok(Self::start(Core::recover(store, disk, options, Role::Sole, LEASE).await?).await)
    }

    /// All writers of a store must be given the same lease.
    pub async fn open_shared_on(
        store: Arc<dyn ObjectStore>,
        disk: Arc<dyn Disk>,
        options: Options,
        lease: Duration,
    ) -> Result<Self> {
        let role = Role::Tenant(Tenure::take(&*store, &*disk, &options, lease).await?);
        Ok(Self::start(Core::recover(store, disk, options, role, lease).await?).await)
    }

    pub async fn open_replica_on(store: Arc<dyn ObjectStore>, options: Options) -> Result<Self> {
        let follower = Follower::start(&*store, &options).await?;
        let core = Arc::new(Core::following(store, options, follower)?);
        if core.options.upkeep {
            core.tasks.lock().spawn(core.clone().keep_following());
        }
        Ok(Self(core))
    }

    async fn start(core: Core) -> Self {
        let core = Arc::new(core);
        let anchored = core.anchor_log().await;
        if core.options.upkeep {
            core.start_upkeep();
        }
        // Neither is needed for reading, which must work on a full disk.
        if let Err(error) = anchored.and(core.follow_clock().await) {
            tracing::warn!("{error}");
        }
        core.sweep().await;
        Self(core)
    }
}
