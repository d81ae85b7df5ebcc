//! The server's part of the command line: its flags, its config file and its log.

pub mod config_file;
pub mod logging;
pub mod serve;
pub mod worker;

use std::path::PathBuf;

use clap::Args;
use dendro::store::StoreUrl;
use tokio::signal::unix::{SignalKind, signal};

/// Where a database is.
#[derive(Args)]
pub struct Place {
    /// A TOML file whose keys are the flags of `dendro serve`; flags and variables win over it
    #[arg(long, env = "DENDRO_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Where the data is kept; with --store, only the log and a cache
    #[arg(long, env = "DENDRO_DATA_DIR", default_value = "./data", value_name = "DIR")]
    pub data_dir: PathBuf,
    /// Keep the data at s3://bucket/prefix or file:///directory; S3 is set up by the AWS_ variables
    #[arg(long, env = "DENDRO_STORE", value_name = "URL")]
    pub store: Option<StoreUrl>,
}

/// It has no flag, because a command line is there for every user of a machine to read.
pub fn given_password() -> Option<String> {
    std::env::var("DENDRO_PASSWORD").ok().filter(|password| !password.is_empty())
}

pub fn show_password(made: Option<&str>) {
    if let Some(password) = made {
        println!("The password of root is {password}\nKeep it: it is not shown again.");
    }
}

/// Ends at the first request to stop that comes after this call.
fn stop_requested() -> std::io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}
