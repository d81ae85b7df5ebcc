//! Starts and stops a server: its engine, root's account and the listeners.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use dendro_cluster::Secret;
use dendro_storage::{DataDirectory, Durability, Engine, Options, ReadCache, RemoteStore};
use pgwire::tokio::TlsAcceptor;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::access::{ROOT, User, Verifier, random_password};
use crate::cluster::Cluster;
use crate::error::{Result, SqlState, fail};
use crate::limits::Limits;
use crate::memory::{Memory, MemoryLimit};
use crate::session::{Database, run_continuous_queries};
use crate::store::{Store, StoreUrl};
use crate::{demo, http, wire};

#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    pub data_dir: PathBuf,
    /// `HOST:PORT`.
    pub listen: String,
    /// Root's password, if this is the directory's first start. Without it one is made.
    pub password: Option<String>,
    /// Fills a server that has no series with a generated plant.
    pub demo: bool,
    /// Its budgets are lowered to their shares of the memory limit.
    pub storage: Options,
    pub memory_limit: MemoryLimit,
    pub limits: Limits,
    /// The PEM files of a certificate chain and of its key. With them clients may ask for TLS.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// Where all but the log is kept, if not in the data directory.
    pub store: Option<StoreUrl>,
    /// Whether it follows the writer of `store`, and takes no writes.
    pub replica: bool,
    /// The disk space for blocks of a store that is across a network.
    pub cache_bytes: u64,
    /// `HOST:PORT`, for `/health` and `/metrics`.
    pub http_listen: Option<String>,
    /// A statement that takes this long is logged.
    pub slow_query: Option<Duration>,
    /// The `HOST:PORT` of each worker, and the secret that they have.
    pub workers: Option<(Vec<String>, Secret)>,
}

impl Config {
    pub fn new(data_dir: impl Into<PathBuf>, listen: impl Into<String>) -> Self {
        let (data_dir, listen) = (data_dir.into(), listen.into());
        Self {
            data_dir,
            listen,
            password: None,
            demo: false,
            storage: Options::default(),
            memory_limit: MemoryLimit::default(),
            limits: Limits::default(),
            tls: None,
            store: None,
            replica: false,
            cache_bytes: 4 << 30,
            http_listen: None,
            slow_query: None,
            workers: None,
        }
    }

    async fn open_engine(&self) -> Result<(Engine, Option<RemoteStore>)> {
        let (dir, options) = (&self.data_dir, self.storage.clone());
        let store = self.store.as_ref().filter(|url| !url.is_inside(dir));
        if self.replica && (store.is_none() || self.demo) {
            fail!(
                WrongState,
                "a replica needs --store and a data directory of its own, and no --demo"
            );
        }
        let Some(url) = store else { return Ok((Engine::open(dir, options).await?, None)) };
        let directory = DataDirectory::lock(dir)?;
        let Store { objects, remote } =
            url.open_with(|| ReadCache::in_folder(dir.join("cache"), self.cache_bytes))?;
        let engine = match self.replica {
            true => Engine::open_replica(directory, objects, options).await?,
            false => Engine::open_shared(directory, objects, options).await?,
        };
        Ok((engine, remote))
    }
}

/// All that can fail with no engine, so that a start which fails has fenced no other writer.
struct Doors {
    tls: Option<TlsAcceptor>,
    postgres: TcpListener,
    http: Option<TcpListener>,
    cluster: Option<Cluster>,
}

pub(crate) async fn bind(address: &str) -> Result<TcpListener> {
    let failed = |error| SqlState::IoError.error(format!("cannot listen on {address}: {error}"));
    TcpListener::bind(address).await.map_err(failed)
}

impl Doors {
    async fn open(config: &Config) -> Result<Self> {
        Ok(Self {
            tls: config.tls.as_ref().map(|(chain, key)| wire::acceptor(chain, key)).transpose()?,
            cluster: config.workers.as_ref().map(Cluster::new).transpose()?,
            postgres: bind(&config.listen).await?,
            http: match &config.http_listen {
                Some(address) => Some(bind(address).await?),
                None => None,
            },
        })
    }
}

pub struct Server {
    address: SocketAddr,
    http_address: Option<SocketAddr>,
    made_password: Option<String>,
    engine: Engine,
    stop: CancellationToken,
    serving: JoinHandle<()>,
}

impl Server {
    /// The runtime's threads need stacks of [`STACK_BYTES`](crate::STACK_BYTES).
    pub async fn start(mut config: Config) -> Result<Self> {
        config.limits.claim_files();
        config.storage = config.memory_limit.confine(config.storage);
        let doors = Doors::open(&config).await?;
        let (engine, remote) = config.open_engine().await?;
        let started = Self::serve(engine.clone(), remote, doors, config).await;
        if started.is_err() {
            engine.halt().await;
        }
        started
    }

    /// Serves an engine that is open already. If it fails, that is the caller's to stop.
    pub async fn start_on(engine: Engine, config: Config) -> Result<Self> {
        Self::serve(engine, None, Doors::open(&config).await?, config).await
    }

    async fn serve(
        engine: Engine,
        remote: Option<RemoteStore>,
        Doors { tls, postgres: listener, http, cluster }: Doors,
        config: Config,
    ) -> Result<Self> {
        let address = listener.local_addr()?;
        let http_address = http.as_ref().map(TcpListener::local_addr).transpose()?;
        if config.demo {
            demo::fill(&engine).await?;
        }
        let memory = Memory::new(config.memory_limit, &config.storage, &config.data_dir)?;
        let mut database = Database::new(engine.clone(), memory, config.limits, cluster)?;
        (database.remote, database.usage.slow) = (remote, config.slow_query);
        let database = Arc::new(database);
        // Last, so that a start which fails does not leave a password that nobody has seen.
        let made_password = match User::find(engine.snapshot().schema(), ROOT)? {
            None if !config.replica => set_root_password(&engine, config.password).await?,
            _ => None,
        };
        // Nobody can log in to a replica or a successor before root is in the store.
        if config.store.is_some()
            && !config.replica
            && let Err(error) = engine.flush().await
        {
            tracing::error!("flush failed: {error}");
        }
        let stop = CancellationToken::new();
        let monitoring = http::serve(http, database.clone(), stop.clone());
        let continuous = run_continuous_queries(database.clone(), stop.clone());
        let connections = wire::serve(listener, tls, database, stop.clone());
        let serving = tokio::spawn(async { _ = tokio::join!(connections, monitoring, continuous) });
        Ok(Self { address, http_address, made_password, engine, stop, serving })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http_address
    }

    /// Root's password, if this start made it up. It cannot be found out later.
    pub fn made_password(&self) -> Option<&str> {
        self.made_password.as_deref()
    }

    /// Ends all connections and flushes, so that the next start has no log to replay.
    pub async fn shut_down(self) -> Result<()> {
        Ok(self.disconnect().await.close().await?)
    }

    /// Ends all connections, and leaves the files as a crash would.
    pub async fn halt(self) {
        self.disconnect().await.halt().await;
    }

    async fn disconnect(self) -> Engine {
        self.stop.cancel();
        _ = self.serving.await;
        self.engine
    }
}

pub(crate) fn require_data_dir(path: &Path) -> Result<()> {
    if !path.join("store/manifest").is_dir() {
        fail!(WrongState, "{} is not a data directory", path.display());
    }
    Ok(())
}

/// Gives root a new password while no server runs. Without one given, it makes one and returns it.
pub async fn reset_root_password(
    data_dir: &Path,
    password: Option<String>,
) -> Result<Option<String>> {
    reset_root_password_in(data_dir, None, password).await
}

/// The same for a store outside the data directory, which this takes over as a server would.
pub async fn reset_root_password_in(
    data_dir: &Path,
    store: Option<&StoreUrl>,
    password: Option<String>,
) -> Result<Option<String>> {
    match store {
        Some(url) if !Engine::is_in(&*url.open()?).await? => {
            fail!(WrongState, "{url} has no database")
        }
        Some(_) => {}
        None => require_data_dir(data_dir)?,
    }
    let config = Config { store: store.cloned(), ..Config::new(data_dir, "") };
    let (engine, _) = config.open_engine().await?;
    let made = set_root_password(&engine, password).await;
    if store.is_some() {
        engine.close().await?;
    }
    engine.halt().await;
    made
}

async fn set_root_password(engine: &Engine, given: Option<String>) -> Result<Option<String>> {
    let password = given.clone().unwrap_or_else(random_password);
    let root = User::new(Verifier::new(&password)?);
    engine
        .commit(Durability::Synced, move |transaction| transaction.change(root.store(ROOT)))
        .await?;
    Ok(given.is_none().then_some(password))
}
