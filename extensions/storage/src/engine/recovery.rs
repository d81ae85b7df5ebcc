//! Recovery: the newest manifest, its schema snapshot, and then the WAL on top of them.

use std::sync::Arc;
use std::time::Duration;

use object_store::ObjectStore;
use object_store::path::Path as Location;
use tokio::runtime::Handle;
use tokio::sync::watch;

use super::commit::Log;
use super::ledger::Ledger;
use super::replica::Follower;
use super::tenure::LEASE;
use super::{Core, Role};
use crate::chunk_file::ChunkStore;
use crate::custody::Stage;
use crate::manifest::{self, Manifest};
use crate::memtable::Memtable;
use crate::read::Version;
use crate::wal::{Disk, End, NoDisk, Wal, replay};
use crate::{Error, Options, Partitioning, Precision, Result, Schema};

/// What an engine starts from.
struct Found {
    version: Version,
    wal: Wal,
    ledger: Ledger,
    next_id: u64,
}

impl Core {
    pub(super) async fn recover(
        store: Arc<dyn ObjectStore>,
        disk: Arc<dyn Disk>,
        mut options: Options,
        role: Role,
        lease: Duration,
    ) -> Result<Self> {
        options.page_points = options.page_points.clamp(1, 1 << 16);
        // With less, even an empty memtable would count as full.
        options.memtable_bytes = options.memtable_bytes.max(1 << 10);
        let listed = Manifest::list(&*store).await?;
        let (mut manifest, gap) = match Manifest::load(&*store, &listed).await? {
            // Two copies of a store go on with different ids, so a backup can know a file by its name.
            Some(manifest) => (manifest, (options.clock.now_nanos() / 1000) as u32),
            None => {
                let manifest = blank_manifest(&*store, &listed, &*disk, &options)?;
                manifest.save(&*store).await?;
                (manifest, 0)
            }
        };
        check_precision(&manifest, &options)?;
        manifest.custody.stage = Stage::Serving;
        // Otherwise the manifest and the files that were listed may be a later writer's.
        if let Role::Tenant(tenure) = &role
            && !tenure.confirm(&*store).await?
        {
            return Err(Error::Fenced);
        }

        let schema = Arc::new(manifest.load_schema(&*store).await?);
        let mut version = flushed_version(&manifest, &schema, &options);
        let mut newest = schema.clone();
        let end = replay(&*disk, &manifest, &mut newest, |record| {
            version.append_rows(&record);
            version.admit(&record);
        })?;
        version.schema = newest;
        let wal = Wal::open(disk.clone(), manifest.wal_segment, end)?;
        Wal::remove_before(&*disk, manifest.wal_segment)?;

        let next_id = manifest.unused_id(&listed).saturating_add(gap.into());
        let found = Found { version, wal, ledger: Ledger::new(manifest, schema, listed), next_id };
        let core = Self::new(store, disk, options, role, lease, found);
        core.stall_if_needed(&core.log.lock());
        Ok(core)
    }

    pub(super) fn following(
        store: Arc<dyn ObjectStore>,
        options: Options,
        follower: Follower,
    ) -> Result<Self> {
        let disk: Arc<dyn Disk> = Arc::new(NoDisk);
        // The ledger is never used, and must not keep files pinned.
        let idle = Manifest { files: Arc::default(), ..follower.manifest.clone() };
        let found = Found {
            version: flushed_version(&follower.manifest, &follower.schema, &options),
            wal: Wal::open(disk.clone(), 1, End::Empty)?,
            ledger: Ledger::new(idle, Arc::default(), Vec::new()),
            next_id: 0,
        };
        Ok(Self::new(store, disk, options, Role::Replica(Box::new(follower.into())), LEASE, found))
    }

    fn new(
        store: Arc<dyn ObjectStore>,
        disk: Arc<dyn Disk>,
        options: Options,
        role: Role,
        lease: Duration,
        Found { version, wal, ledger, next_id }: Found,
    ) -> Self {
        Self {
            precision: ledger.manifest.precision,
            partitioning: ledger.manifest.partitioning,
            chunks: Arc::new(ChunkStore::new(store.clone(), options.index_cache_bytes)),
            runtime: Handle::current(),
            last_drop: version.seq.into(),
            version: Arc::new(version).into(),
            queue: Default::default(),
            sentry: Default::default(),
            turns: Default::default(),
            staging: Default::default(),
            log: Log { wal, failure: None, doubtful_since: None }.into(),
            next_id: next_id.into(),
            latest_time: ledger.manifest.latest_time.into(),
            ledger: ledger.into(),
            flushing: Default::default(),
            compacting: Default::default(),
            compactions: Default::default(),
            backing_up: Default::default(),
            totals: Default::default(),
            lost_contact: Default::default(),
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
            role,
            lease,
        }
    }
}

fn flushed_version(manifest: &Manifest, schema: &Arc<Schema>, options: &Options) -> Version {
    Version {
        seq: manifest.flushed,
        schema: schema.clone(),
        memtables: vec![Arc::new(Memtable::new(options.page_points))],
        files: manifest.files.clone(),
        tombstones: Arc::new(manifest.tombstones.clone()),
    }
}

pub(super) fn check_precision(manifest: &Manifest, options: &Options) -> Result<()> {
    match options.precision.filter(|&requested| requested != manifest.precision) {
        Some(requested) => Err(Error::Precision { stored: manifest.precision, requested }),
        None => Ok(()),
    }
}

/// The first manifest of a store that has none, unless there are signs that it once had.
pub(super) fn blank_manifest(
    store: &dyn ObjectStore,
    listed: &[Location],
    disk: &dyn Disk,
    options: &Options,
) -> Result<Manifest> {
    if !listed.is_empty() || !Wal::is_unused(disk)? {
        return Err(manifest::absent(store));
    }
    let precision = options.precision.unwrap_or(Precision::Millis);
    let millis = i64::try_from(options.partition.as_millis()).unwrap_or(i64::MAX);
    Ok(Manifest::new(precision, Partitioning { width: precision.ticks_of_millis(millis.max(1)) }))
}
