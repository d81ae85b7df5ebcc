//! Starts and stops a server: the data directory, root's account and the listener.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use dendro_storage::{Durability, Engine, Options};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::access::{ROOT, User, Verifier, random_password};
use crate::error::{Result, SqlState, fail};
use crate::memory::{Memory, MemoryLimit};
use crate::session::Database;
use crate::{demo, wire};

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
    /// The PEM files of a certificate chain and of its key. With them clients may ask for TLS.
    pub tls: Option<(PathBuf, PathBuf)>,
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
            tls: None,
        }
    }
}

pub struct Server {
    address: SocketAddr,
    made_password: Option<String>,
    engine: Engine,
    stop: CancellationToken,
    serving: JoinHandle<()>,
}

impl Server {
    /// The runtime's threads need stacks of [`STACK_BYTES`](crate::STACK_BYTES).
    pub async fn start(mut config: Config) -> Result<Self> {
        config.storage = config.memory_limit.confine(config.storage);
        let engine = Engine::open(&config.data_dir, config.storage.clone()).await?;
        let started = Self::start_on(engine.clone(), config).await;
        if started.is_err() {
            engine.halt().await;
        }
        started
    }

    /// Serves an engine that is open already. If it fails, that is the caller's to stop.
    pub async fn start_on(engine: Engine, config: Config) -> Result<Self> {
        let tls = config.tls.map(|(chain, key)| wire::acceptor(&chain, &key)).transpose()?;
        let listener = TcpListener::bind(&config.listen).await.map_err(|error| {
            SqlState::IoError.error(format!("cannot listen on {}: {error}", config.listen))
        })?;
        let address = listener.local_addr()?;
        if config.demo {
            demo::fill(&engine).await?;
        }
        let memory = Memory::new(config.memory_limit, &config.storage, &config.data_dir)?;
        let database = Arc::new(Database::new(engine.clone(), memory)?);
        // Last, so that a start which fails does not leave a password that nobody has seen.
        let made_password = match User::find(engine.snapshot().schema(), ROOT)? {
            Some(_) => None,
            None => set_root_password(&engine, config.password).await?,
        };
        let stop = CancellationToken::new();
        let serving = tokio::spawn(wire::serve(listener, tls, database, stop.clone()));
        Ok(Self { address, made_password, engine, stop, serving })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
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
    require_data_dir(data_dir)?;
    let engine = Engine::open(data_dir, Options::default()).await?;
    let made = set_root_password(&engine, password).await;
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
