//! A worker: it runs tasks on the chunk files of a store, and keeps nothing but caches.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use datafusion::execution::memory_pool::MemoryConsumer;
use dendro_cluster::{Failure, Rows, Runner, Secret};
use dendro_storage::binary::Input;
use dendro_storage::{Depot, Excerpt, ReadCache};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;

use super::stage::Stage;
use crate::error::{Error, Result};
use crate::exec::{Decoder, Setting};
use crate::memory::{MemoryLimit, WorkerMemory};
use crate::relational::Environments;
use crate::server::bind;
use crate::store::StoreUrl;

/// How many servers, a writer and its replicas, each have a cache.
const DEPOTS: usize = 4;
/// A server's cache goes after this long without a task, and with it any files that it holds open.
const DEPOT_IDLE: Duration = Duration::from_secs(300);

#[derive(Clone)]
#[non_exhaustive]
pub struct WorkerConfig {
    /// The store of the servers that send it tasks.
    pub store: StoreUrl,
    /// `HOST:PORT`.
    pub listen: String,
    pub secret: Secret,
    pub memory_limit: MemoryLimit,
}

impl WorkerConfig {
    pub fn new(store: StoreUrl, listen: impl Into<String>, secret: Secret) -> Self {
        Self { store, listen: listen.into(), secret, memory_limit: MemoryLimit::default() }
    }
}

/// It takes tasks until it is dropped.
pub struct Worker {
    address: SocketAddr,
    tasks: Arc<Tasks>,
    _serving: SpawnedTask<()>,
}

struct Tasks {
    store: StoreUrl,
    memory: WorkerMemory,
    environments: Environments,
    /// Each with its server's id and its last use, the latest last.
    depots: Mutex<Vec<(u64, Instant, Arc<Depot>)>>,
    taken: AtomicU64,
}

impl Worker {
    /// The runtime's threads need stacks of [`STACK_BYTES`](crate::STACK_BYTES).
    pub async fn start(config: WorkerConfig) -> Result<Self> {
        let WorkerConfig { store, listen, secret, memory_limit } = config;
        let listener = bind(&listen).await?;
        let (address, memory) = (listener.local_addr()?, WorkerMemory::new(memory_limit)?);
        let queries = memory.queries.clone();
        let tasks = Arc::new(Tasks {
            store,
            memory,
            environments: Environments::new(queries.clone()),
            depots: Mutex::default(),
            taken: AtomicU64::new(0),
        });
        // What is wrong with the store shows now, and not in a query.
        tasks.open_depot()?;
        let serving = dendro_cluster::serve(listener, secret, tasks.clone(), queries);
        let sweeping = tasks.clone().sweep();
        let _serving = SpawnedTask::spawn(async {
            tokio::select! {
                Err(error) = serving => tracing::error!("cannot take tasks any more: {error}"),
                () = sweeping => {}
            }
        });
        Ok(Self { address, tasks, _serving })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// How many it has begun.
    pub fn tasks(&self) -> u64 {
        self.tasks.taken.load(Ordering::Relaxed)
    }
}

impl Tasks {
    async fn sweep(self: Arc<Self>) {
        loop {
            tokio::time::sleep(DEPOT_IDLE / 4).await;
            self.depots.lock().retain(|(_, used, _)| used.elapsed() < DEPOT_IDLE);
        }
    }

    /// Half of its cache is for indexes, and half for the blocks of a store across a network.
    fn open_depot(&self) -> Result<Depot> {
        let half = self.memory.cache_bytes / DEPOTS / 2;
        let store = self.store.open_with(|| Ok(ReadCache::in_memory(half as u64)))?;
        Ok(Depot::new(store.objects, half))
    }

    fn depot(&self, server: u64) -> Result<Arc<Depot>> {
        let mut depots = self.depots.lock();
        let depot = match depots.iter().position(|(id, ..)| *id == server) {
            Some(place) => depots.remove(place).2,
            None => Arc::new(self.open_depot()?),
        };
        if depots.len() == DEPOTS {
            depots.remove(0);
        }
        depots.push((server, Instant::now(), depot.clone()));
        Ok(depot)
    }

    fn start(&self, task: &[u8]) -> Result<(SchemaRef, Rows)> {
        let pool = self.memory.queries.memory_pool.clone();
        let (held, mut input) = (MemoryConsumer::new("a task").register(&pool), Input::new(task));
        held.try_grow(task.len())?;
        let Excerpt { snapshot, series, bytes } = self.depot(input.varint()?)?.open(&mut input)?;
        held.try_grow(bytes)?;
        let setting =
            Setting { snapshot: snapshot.within(self.memory.pages.clone()), series, pool };
        let (stage, pieces): (Stage, _) = Decoder::new(input.rest(), Some(setting)).take()?;
        let rows = stage.run(pieces, self.environments.get(stage.zone).context())?;
        self.taken.fetch_add(1, Ordering::Relaxed);
        let schema = rows.schema();
        let rows = rows.map_err(|error| failure(error.into())).inspect(move |_| _ = &held);
        Ok((schema, rows.boxed()))
    }
}

fn failure(error: Error) -> Failure {
    let (message, hint) = (error.message.clone(), error.hint.clone());
    Failure { code: error.state.code().into(), message, hint }
}

impl Runner for Tasks {
    fn run(&self, task: &[u8]) -> Result<(SchemaRef, Rows), Failure> {
        self.start(task).map_err(failure)
    }
}

impl fmt::Debug for Tasks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tasks")
    }
}
