//! The command line.

mod client;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use dendro::{Config, MemoryLimit, Precision, Result, Server};
use tokio::signal::unix::{SignalKind, signal};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Left alone, mimalloc returns freed memory to the system only when it is next asked for much.
async fn return_freed_memory() {
    unsafe extern "C" {
        safe fn mi_collect(force: bool);
    }
    loop {
        tokio::time::sleep(std::time::Duration::from_millis(500)).await;
        mi_collect(false);
    }
}

#[derive(Parser)]
#[command(version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server
    ///
    /// The first start takes root's password from DENDRO_PASSWORD, or makes one and shows it once.
    Serve(Serve),
    /// Run statements on a server, or open a prompt
    ///
    /// A script stops at its first error. COPY reads the standard input, and writes the standard output.
    Sql(client::Arguments),
    /// Give root a new password, with the server stopped
    ///
    /// It is taken from DENDRO_PASSWORD, or made and shown once.
    ResetPassword(Directory),
    /// Verify a data directory, with the server stopped
    ///
    /// It names each damaged file and what is lost with it, and fails if any damage remains.
    Check {
        #[command(flatten)]
        directory: Directory,
        /// Set damaged files aside, and keep what is sound of them
        #[arg(long)]
        repair: bool,
    },
}

#[derive(Args)]
struct Directory {
    /// Where the data is kept
    #[arg(long, env = "DENDRO_DATA_DIR", default_value = "./data", value_name = "DIR")]
    data_dir: PathBuf,
}

#[derive(Args)]
struct Serve {
    #[command(flatten)]
    directory: Directory,
    /// The address on which to take connections
    #[arg(long, env = "DENDRO_LISTEN", default_value = "127.0.0.1:5433", value_name = "HOST:PORT")]
    listen: String,
    /// The unit of time, fixed when the data directory is made [default: ms]
    #[arg(long, env = "DENDRO_TIME_PRECISION", value_name = "UNIT", value_parser = precisions())]
    time_precision: Option<Precision>,
    /// For writes, caches and queries together, as in 4GiB [default: half of the machine's or the cgroup's memory]
    #[arg(long, env = "DENDRO_MEMORY_LIMIT", value_name = "SIZE")]
    memory_limit: Option<MemoryLimit>,
    /// Fill an empty server with a month of readings from a generated plant
    #[arg(long, env = "DENDRO_DEMO", value_parser = BoolishValueParser::new())]
    demo: bool,
    /// A certificate chain in PEM format, to offer clients TLS
    #[arg(long, env = "DENDRO_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM format
    #[arg(long, env = "DENDRO_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

fn precisions() -> impl TypedValueParser<Value = Precision> {
    PossibleValuesParser::new(Precision::ALL.iter().map(|it| it.name()))
        .try_map(|name| Precision::from_name(&name).ok_or("unknown precision"))
}

/// It has no flag, because a command line is there for every user of a machine to read.
fn given_password() -> Option<String> {
    std::env::var("DENDRO_PASSWORD").ok().filter(|password| !password.is_empty())
}

fn show_password(made: Option<&str>) {
    if let Some(password) = made {
        println!("The password of root is {password}\nKeep it: it is not shown again.");
    }
}

async fn serve(arguments: Serve) -> Result<()> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let mut config = Config::new(arguments.directory.data_dir, arguments.listen);
    config.password = given_password();
    config.memory_limit = arguments.memory_limit.unwrap_or(config.memory_limit);
    config.demo = arguments.demo;
    config.tls = arguments.tls_cert.zip(arguments.tls_key);
    config.storage.precision = arguments.time_precision;

    let server = Server::start(config).await?;
    tokio::spawn(return_freed_memory());
    show_password(server.made_password());
    let address = server.address();
    let host =
        if address.ip().is_unspecified() { "localhost".into() } else { address.ip().to_string() };
    println!(
        "Dendro is ready. Connect with:\n  psql -h {host} -p {} -U root dendro",
        address.port()
    );
    tokio::select! {
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    tracing::info!("shutting down");
    server.shut_down().await
}

fn explain(error: dendro::Error) -> String {
    error.hint.iter().fold(error.to_string(), |text, hint| format!("{text}\n{hint}"))
}

/// An error comes as the text to print.
async fn run(command: Command) -> Result<(), String> {
    match command {
        Command::Serve(arguments) => serve(arguments).await.map_err(explain),
        Command::Sql(arguments) => client::run(arguments).await,
        Command::Check { directory: Directory { data_dir }, repair } => {
            let verdict = dendro::check(&data_dir, repair).await.map_err(explain)?;
            writeln!(std::io::stdout(), "{}", verdict.report).map_err(|error| error.to_string())?;
            verdict.is_sound.then_some(()).ok_or(format!("{} is damaged", data_dir.display()))
        }
        Command::ResetPassword(directory) => {
            let made = dendro::reset_root_password(&directory.data_dir, given_password())
                .await
                .map_err(explain)?;
            println!("Root's password is reset.");
            show_password(made.as_deref());
            Ok(())
        }
    }
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false).init();
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    runtime.thread_name("socket").thread_stack_size(dendro::STACK_BYTES).enable_all();
    let outcome = runtime.build().map_err(|error| error.to_string()).and_then(|runtime| {
        let outcome = runtime.block_on(run(command));
        // A read of the standard input cannot be stopped, so it is not waited for.
        runtime.shutdown_background();
        outcome
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("dendro: {error}");
            ExitCode::FAILURE
        }
    }
}
