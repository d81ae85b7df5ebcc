//! Verifies a data directory that no server has open, and repairs it.
//!
//! An inspection reads all that a start or a query could, and changes nothing. What a crash leaves
//! behind, such as a torn tail or a file that no manifest names, is not damage.

mod chunks;
mod log;
mod repair;

use std::fs::File;
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::path::Path as Location;

use crate::chunk_file::{ChunkFile, ChunkStore};
use crate::custody::WriterId;
use crate::engine::{DirectoryLock, lock_directory};
use crate::local_store::LocalStore;
use crate::manifest::{self, Manifest};
use crate::wal::{Break, Disk, End, LocalDisk, NoDisk, replay};
use crate::{Error, Path, Precision, Result, Schema, TimeRange};

pub struct Inspection {
    pub findings: Vec<Finding>,
    pub chunk_files: usize,
    /// Those in the chunk files that could be read. Some may be overwritten or deleted.
    pub stored_points: u64,
    /// Those in the log that a repair would keep.
    pub commits: u64,

    store: Arc<dyn ObjectStore>,
    disk: Arc<dyn Disk>,
    listed: Vec<Location>,
    manifest: Manifest,
    /// As of the manifest, and so of its files.
    schema: Arc<Schema>,
    damaged_twins: Vec<Location>,
    damaged_chunks: Vec<Arc<ChunkFile>>,
    broken_log: Option<Break>,
    /// Set if the files are in a directory: its path, and its lock.
    directory: Option<(std::path::PathBuf, Option<DirectoryLock>)>,
}

/// A damaged file, and what a repair gives up.
#[derive(Debug)]
pub struct Finding {
    /// Always [`Error::Damaged`].
    pub error: Error,
    pub losses: Vec<Loss>,
}

#[derive(Debug, PartialEq)]
pub enum Loss {
    Points {
        /// One series; or, where an index is lost too, the devices or the storage group that had
        /// them. Empty for series that a lost commit has made.
        paths: Vec<Path>,
        times: TimeRange,
        count: u64,
        /// Whether an older file has points at such times. Any that these had overwritten show again.
        uncovers: bool,
    },
    /// Commits in the log that cannot be read: so many schema changes, writes to a device and
    /// deletions, or all that there were at its end.
    Unreadable(Option<u64>),
    /// A schema change, in words.
    Change(String),
    /// The points that it deleted show again.
    Deletion { paths: Vec<Path>, times: TimeRange },
}

impl Inspection {
    /// Keeps servers out of the directory for as long as it lives. It needs no right to write there.
    pub async fn of(dir: &std::path::Path) -> Result<Self> {
        let store = std::path::absolute(dir.join("store")).and_then(LocalStore::as_it_is);
        Self::with_log_in(dir, Arc::new(store.map_err(Error::io("open", dir.display()))?)).await
    }

    /// Of a store that lies elsewhere. `dir` must be its writer's, unless that has stopped cleanly.
    pub async fn of_shared(dir: &std::path::Path, store: Arc<dyn ObjectStore>) -> Result<Self> {
        let Some(manifest) = Manifest::newest(&*store, None).await? else {
            return Err(Error::Unfit(format!("{store} has no database")));
        };
        if manifest.custody.is_held_by(WriterId::of(&LocalDisk(dir.join("wal")))?) {
            return Self::with_log_in(dir, store).await;
        }
        if manifest.wal_is_begun {
            return Err(Error::Unfit(format!(
                "the writer of {store} is running or did not stop cleanly; stop it, and give its data directory"
            )));
        }
        Self::on(store, Arc::new(NoDisk)).await
    }

    async fn with_log_in(dir: &std::path::Path, store: Arc<dyn ObjectStore>) -> Result<Self> {
        let failed = || Error::io("open", dir.display());
        let root = std::path::absolute(dir).map_err(failed())?;
        let lock = match File::open(root.join("LOCK")) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => None,
            lock => Some(lock_directory(dir, lock.map_err(failed())?)?),
        };
        let inspection = Self::on(store, Arc::new(LocalDisk(root.join("wal")))).await?;
        Ok(Self { directory: Some((root, lock)), ..inspection })
    }

    /// Damage is an error only where no repair can help: both copies of the manifest are lost, or
    /// both of the schema snapshot.
    pub async fn on(store: Arc<dyn ObjectStore>, disk: Arc<dyn Disk>) -> Result<Self> {
        let listed = Manifest::list(&*store).await?;
        let manifest = Manifest::load(&*store, &listed).await?;
        let manifest = manifest.ok_or_else(|| manifest::absent(&*store))?;
        let mut this = Self {
            findings: Vec::new(),
            chunk_files: manifest.files.len(),
            stored_points: 0,
            commits: 0,
            schema: Arc::new(manifest.load_schema(&*store).await?),
            store,
            disk,
            listed,
            manifest,
            damaged_twins: Vec::new(),
            damaged_chunks: Vec::new(),
            broken_log: None,
            directory: None,
        };
        this.inspect_twins().await?;
        this.inspect_chunks().await?;
        this.inspect_log()?;
        Ok(this)
    }

    pub fn precision(&self) -> Precision {
        self.manifest.precision
    }

    /// A missing twin is no damage: a crash leaves one, and the next flush makes up for it.
    async fn inspect_twins(&mut self) -> Result<()> {
        for location in self.manifest.own_locations().filter(|it| self.listed.contains(it)) {
            if let Err(error) = or_damage(manifest::verify(&*self.store, &location).await)? {
                self.findings.push(Finding { error, losses: Vec::new() });
                self.damaged_twins.push(location);
            }
        }
        Ok(())
    }

    fn chunk_reader(&self) -> chunks::Verifier<'_> {
        let store = ChunkStore::new(self.store.clone(), 1);
        chunks::Verifier { store, schema: &self.schema, manifest: &self.manifest }
    }

    async fn inspect_chunks(&mut self) -> Result<()> {
        for file in self.manifest.files.clone().iter() {
            let mut sound = 0;
            let reader = self.chunk_reader();
            let finding = reader.read(file, |_, points| sound += points.len() as u64).await?;
            self.stored_points += sound;
            self.damaged_chunks.extend(finding.is_some().then(|| file.clone()));
            self.findings.extend(finding);
        }
        Ok(())
    }

    fn inspect_log(&mut self) -> Result<()> {
        let mut schema = self.schema.clone();
        let end = replay(&*self.disk, &self.manifest, &mut schema, |_| self.commits += 1)?;
        if let End::Broken(at) = end {
            let mut kept = 0;
            let losses = self.sift_log(&at, |_| {
                kept += 1;
                Ok(())
            })?;
            self.commits = kept;
            self.findings.push(Finding { error: at.error.clone(), losses });
            self.broken_log = Some(at);
        }
        Ok(())
    }
}

/// Keeps damage apart from other errors. A file that may not be read, say, must not be given up.
fn or_damage<T>(outcome: Result<T>) -> Result<Result<T>> {
    match outcome {
        Ok(_) | Err(Error::Damaged { .. }) => Ok(outcome),
        Err(other) => Err(other),
    }
}
