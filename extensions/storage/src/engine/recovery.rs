//! Opening: the newest manifest, its schema snapshot, and then the WAL on top of them.

use std::sync::Arc;

use object_store::ObjectStore;
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::Core;
use super::commit::Log;
use super::ledger::Ledger;
use crate::chunk_file::ChunkStore;
use crate::manifest::{self, Manifest};
use crate::memtable::Memtable;
use crate::read::Version;
use crate::wal::{Disk, Wal, replay};
use crate::{Error, Options, Partitioning, Precision, Result};

impl Core {
    pub(super) async fn recover(
        store: Arc<dyn ObjectStore>,
        disk: Arc<dyn Disk>,
        mut options: Options,
    ) -> Result<Self> {
        options.page_points = options.page_points.clamp(1, 1 << 16);
        // With less, even an empty memtable would count as full.
        options.memtable_bytes = options.memtable_bytes.max(1 << 10);
        let listed = Manifest::list(&*store).await?;
        let manifest = match Manifest::load(&*store, &listed).await? {
            Some(manifest) => manifest,
            None if listed.is_empty() && Wal::is_unused(&*disk)? => {
                initialize(&*store, &options).await?
            }
            None => return Err(manifest::absent(&*store)),
        };
        if let Some(requested) =
            options.precision.filter(|&requested| requested != manifest.precision)
        {
            return Err(Error::Precision { stored: manifest.precision, requested });
        }

        let schema = Arc::new(manifest.load_schema(&*store).await?);
        let mut version = Version {
            seq: manifest.flushed,
            schema: schema.clone(),
            memtables: vec![Arc::new(Memtable::new(options.page_points))],
            files: manifest.files.clone(),
            tombstones: Arc::new(manifest.tombstones.clone()),
        };
        let mut newest = schema.clone();
        let end = replay(&*disk, &manifest, &mut newest, |record| {
            version.append_rows(&record);
            version.admit(&record);
        })?;
        version.schema = newest;
        let wal = Wal::open(disk.clone(), manifest.wal_segment, end)?;
        Wal::remove_before(&*disk, manifest.wal_segment)?;

        let core = Self {
            precision: manifest.precision,
            partitioning: manifest.partitioning,
            chunks: Arc::new(ChunkStore::new(store.clone(), options.index_cache_bytes)),
            runtime: Handle::current(),
            version: Arc::new(version).into(),
            queue: Default::default(),
            turns: Default::default(),
            staging: Default::default(),
            log: Log { wal, failure: None, doubtful_since: None }.into(),
            next_id: manifest.unused_id(&listed).into(),
            latest_time: manifest.latest_time.into(),
            ledger: Ledger::new(manifest, schema, listed).into(),
            flushing: Default::default(),
            compacting: Default::default(),
            compactions: Default::default(),
            stalled: Default::default(),
            flush_wanted: Default::default(),
            flush_news: watch::Sender::new(None),
            read_only: Default::default(),
            closed: watch::Sender::new(false),
            halted: Default::default(),
            tasks: Default::default(),
            directory_lock: Default::default(),
            options,
            store,
            disk,
        };
        core.stall_if_needed(&core.log.lock());
        Ok(core)
    }
}

async fn initialize(store: &dyn ObjectStore, options: &Options) -> Result<Manifest> {
    let precision = options.precision.unwrap_or(Precision::Millis);
    let millis = i64::try_from(options.partition.as_millis()).unwrap_or(i64::MAX);
    let manifest =
        Manifest::new(precision, Partitioning { width: precision.ticks_of_millis(millis.max(1)) });
    manifest.save(store).await?;
    Ok(manifest)
}
