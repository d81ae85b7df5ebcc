//! `dendro worker`, and the flag by which a server is given workers.

use clap::Args;
use dendro::store::StoreUrl;
use dendro::{MemoryLimit, Result, Secret, SqlState, Worker, WorkerConfig};

use super::logging::Logging;
use super::serve::return_freed_memory;
use super::stop_requested;

const SECRET_VARIABLE: &str = "DENDRO_WORKER_SECRET";

#[derive(Args)]
pub struct Arguments {
    /// The server's --store, or else the folder `store` of its data directory
    #[arg(long, env = "DENDRO_STORE", value_name = "URL")]
    store: StoreUrl,
    /// The address on which to take tasks
    #[arg(
        long,
        env = "DENDRO_WORKER_LISTEN",
        default_value = "127.0.0.1:5434",
        value_name = "HOST:PORT"
    )]
    listen: String,
    /// For caches and tasks together, as in 4GiB [default: half of the machine's or the cgroup's memory]
    #[arg(long, env = "DENDRO_MEMORY_LIMIT", value_name = "SIZE")]
    memory_limit: Option<MemoryLimit>,
    #[command(flatten)]
    pub logging: Logging,
}

/// It has no flag, because a command line is there for every user of a machine to read.
fn secret() -> Result<Secret> {
    let given = std::env::var_os(SECRET_VARIABLE).filter(|secret| !secret.is_empty());
    given.map(|secret| Secret::new(secret.as_encoded_bytes())).ok_or_else(|| {
        SqlState::InvalidParameterValue
            .error(format!("{SECRET_VARIABLE} is not set"))
            .with_hint("Give a server and its workers the same long, random text in it.")
    })
}

/// A server's workers, if it has any.
pub fn workers(addresses: Vec<String>) -> Result<Option<(Vec<String>, Secret)>> {
    let addresses = addresses.iter().map(|it| it.trim().to_owned()).filter(|it| !it.is_empty());
    let addresses: Vec<_> = addresses.collect();
    (!addresses.is_empty()).then(|| Ok((addresses, secret()?))).transpose()
}

pub async fn run(arguments: Arguments) -> Result<()> {
    let stop = stop_requested()?;
    let mut config = WorkerConfig::new(arguments.store, arguments.listen, secret()?);
    config.memory_limit = arguments.memory_limit.unwrap_or(config.memory_limit);
    let worker = Worker::start(config).await?;
    tokio::spawn(return_freed_memory());
    println!("The worker is ready on {}", worker.address());
    stop.await;
    println!("Tasks taken: {}", worker.tasks());
    Ok(())
}
