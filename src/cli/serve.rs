//! `dendro serve`: its flags, and its life from start to signal.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser};
use dendro::{Config, MemoryLimit, Precision, Result, Server, parse_size};

use super::logging::Logging;
use super::{Place, given_password, show_password, stop_requested};

/// What is not flushed is not in the store, and so not on replicas.
const SHARED_FLUSH_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    place: Place,
    /// The address on which to take connections
    #[arg(long, env = "DENDRO_LISTEN", default_value = "127.0.0.1:5433", value_name = "HOST:PORT")]
    listen: String,
    /// The unit of time, fixed when the data directory is made [default: ms]
    #[arg(long, env = "DENDRO_TIME_PRECISION", value_name = "UNIT", value_parser = precisions())]
    time_precision: Option<Precision>,
    /// For writes, caches and queries together, as in 4GiB [default: half of the machine's or the cgroup's memory]
    #[arg(long, env = "DENDRO_MEMORY_LIMIT", value_name = "SIZE")]
    memory_limit: Option<MemoryLimit>,
    /// The most clients that may be logged in at once [default: 1000]
    #[arg(long, env = "DENDRO_MAX_CONNECTIONS", value_name = "COUNT")]
    max_connections: Option<NonZeroU32>,
    /// How long a client may take to log in; 0 is no limit [default: 30s]
    #[arg(long, env = "DENDRO_LOGIN_TIMEOUT", value_name = "TIME", value_parser = duration)]
    login_timeout: Option<Duration>,
    /// The statement_timeout with which sessions start, as in 5m [default: none]
    #[arg(long, env = "DENDRO_STATEMENT_TIMEOUT", value_name = "TIME", value_parser = duration)]
    statement_timeout: Option<Duration>,
    /// The idle_in_transaction_session_timeout with which sessions start [default: none]
    #[arg(long, env = "DENDRO_IDLE_TRANSACTION_TIMEOUT", value_name = "TIME", value_parser = duration)]
    idle_transaction_timeout: Option<Duration>,
    /// Fill an empty server with a month of readings from a generated plant
    #[arg(long, env = "DENDRO_DEMO", value_parser = BoolishValueParser::new())]
    demo: bool,
    /// A certificate chain in PEM format, to offer clients TLS
    #[arg(long, env = "DENDRO_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM format
    #[arg(long, env = "DENDRO_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Serve reads from what the writer of --store has flushed
    #[arg(long, env = "DENDRO_REPLICA", value_parser = BoolishValueParser::new())]
    replica: bool,
    /// The longest that a commit is only in the log, as in 30s [default: 1m with --store, else 15m]
    #[arg(long, env = "DENDRO_FLUSH_INTERVAL", value_name = "TIME", value_parser = duration)]
    flush_interval: Option<Duration>,
    /// The disk space for blocks read from S3 [default: 4GiB]
    #[arg(long, env = "DENDRO_CACHE_SIZE", value_name = "SIZE", value_parser = parse_size)]
    cache_size: Option<usize>,
    /// Spread large queries over these workers, which have the same DENDRO_WORKER_SECRET
    #[arg(long, env = "DENDRO_WORKERS", value_name = "HOST:PORT,..", value_delimiter = ',')]
    workers: Vec<String>,
    /// An address for /health and /metrics, which need no login [default: none]
    #[arg(long, env = "DENDRO_HTTP_LISTEN", value_name = "HOST:PORT")]
    http_listen: Option<String>,
    /// Log each statement that takes this long; 0 logs all, and off none
    #[arg(long, env = "DENDRO_SLOW_QUERY", value_name = "TIME", default_value = "5s", value_parser = threshold)]
    slow_query: Duration,
    #[command(flatten)]
    pub logging: Logging,
}

fn precisions() -> impl TypedValueParser<Value = Precision> {
    PossibleValuesParser::new(Precision::ALL.iter().map(|it| it.name()))
        .try_map(|name| Precision::from_name(&name).ok_or("unknown precision"))
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let seconds = match unit {
        "ms" => 0.001,
        "" | "s" => 1.0,
        "m" | "min" => 60.0,
        "h" => 3600.0,
        "d" => 86400.0,
        _ => f64::NAN,
    };
    let seconds = seconds * number.trim().parse().unwrap_or(f64::NAN);
    Duration::try_from_secs_f64(seconds).map_err(|_| "a time is written as 500ms, 30s, 15m or 2h")
}

fn threshold(text: &str) -> Result<Duration, &'static str> {
    if text == "off" { Ok(Duration::MAX) } else { duration(text) }
}

impl Arguments {
    fn into_config(self) -> Result<Config> {
        let mut config = Config::new(self.place.data_dir, self.listen);
        config.password = given_password();
        config.memory_limit = self.memory_limit.unwrap_or(config.memory_limit);
        let (limits, is_limit) = (&mut config.limits, |time: &Duration| !time.is_zero());
        limits.max_connections =
            self.max_connections.map_or(limits.max_connections, |it| it.get() as usize);
        limits.login_timeout = self.login_timeout.or(limits.login_timeout).filter(is_limit);
        limits.statement_timeout = self.statement_timeout.filter(is_limit);
        limits.idle_transaction_timeout = self.idle_transaction_timeout.filter(is_limit);
        config.demo = self.demo;
        config.tls = self.tls_cert.zip(self.tls_key);
        config.storage.precision = self.time_precision;
        let interval =
            self.flush_interval.or(self.place.store.as_ref().map(|_| SHARED_FLUSH_INTERVAL));
        config.storage.flush_interval = interval.unwrap_or(config.storage.flush_interval);
        config.store = self.place.store;
        config.replica = self.replica;
        config.cache_bytes = self.cache_size.map_or(config.cache_bytes, |bytes| bytes as u64);
        config.http_listen = self.http_listen;
        config.slow_query = Some(self.slow_query);
        config.workers = super::worker::workers(self.workers)?;
        Ok(config)
    }
}

/// Left alone, mimalloc returns freed memory to the system only when it is next asked for much.
pub(super) async fn return_freed_memory() {
    unsafe extern "C" {
        safe fn mi_collect(force: bool);
    }
    loop {
        tokio::time::sleep(Duration::from_millis(500)).await;
        mi_collect(false);
    }
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let stop = stop_requested()?;
    let server = Server::start(arguments.into_config()?).await?;
    tokio::spawn(return_freed_memory());
    show_password(server.made_password());
    if let Some(address) = server.http_address() {
        println!("Health and metrics are at http://{address}");
    }
    let address = server.address();
    let host =
        if address.ip().is_unspecified() { "localhost".into() } else { address.ip().to_string() };
    tracing::info!(version = env!("CARGO_PKG_VERSION"), %address, "ready");
    println!(
        "Dendro is ready. Connect with:\n  psql -h {host} -p {} -U root dendro",
        address.port()
    );
    stop.await;
    tracing::info!("shutting down");
    server.shut_down().await
}
