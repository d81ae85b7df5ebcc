//! The command line.

mod cli;
mod client;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::cli::logging::Logging;
use crate::cli::{Place, given_password, show_password};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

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
    Serve(Box<cli::serve::Arguments>),
    /// Run parts of a server's large queries
    ///
    /// It takes them from any server that has the same DENDRO_WORKER_SECRET.
    Worker(cli::worker::Arguments),
    /// Run statements on a server, or open a prompt
    ///
    /// A script stops at its first error. COPY reads the standard input, and writes the standard output.
    Sql(client::Arguments),
    /// Load CSV, TSV, Parquet or IoTDB's files into a server
    ///
    /// Each file is stored whole or not at all. How it is written is detected; where it leaves a doubt, the
    /// import stops and names the flag that settles it.
    Import(Box<client::import::Arguments>),
    /// Write a query's result as CSV, TSV or Parquet
    Export(client::export::Arguments),
    /// Give root a new password, with the server stopped
    ///
    /// It is taken from DENDRO_PASSWORD, or made and shown once.
    ResetPassword(Place),
    /// Verify a data directory, a store or a backup, with the server stopped
    ///
    /// It names each damaged file and what is lost with it, and fails if any damage remains.
    Check {
        #[command(flatten)]
        place: Place,
        /// Set damaged files aside, and keep what is sound of them
        #[arg(long)]
        repair: bool,
    },
    /// Print a shell's completions
    ///
    /// For bash: dendro completions bash > ~/.local/share/bash-completion/completions/dendro
    Completions {
        /// The shell that is to read them
        shell: clap_complete::Shell,
    },
}

fn explain(error: dendro::Error) -> String {
    error.hint.iter().fold(error.to_string(), |text, hint| format!("{text}\n{hint}"))
}

/// An error comes as the text to print.
async fn run(command: Command) -> Result<(), String> {
    match command {
        Command::Serve(arguments) => cli::serve::run(*arguments).await.map_err(explain),
        Command::Worker(arguments) => cli::worker::run(arguments).await.map_err(explain),
        Command::Sql(arguments) => client::run(arguments).await,
        Command::Import(arguments) => client::import::run(*arguments).await,
        Command::Export(arguments) => client::export::run(arguments).await,
        Command::Check { place: Place { data_dir, store, .. }, repair } => {
            let verdict =
                dendro::check(&data_dir, store.as_ref(), repair).await.map_err(explain)?;
            writeln!(std::io::stdout(), "{}", verdict.report).map_err(|error| error.to_string())?;
            let name = store.map_or(data_dir.display().to_string(), |url| url.to_string());
            verdict.is_sound.then_some(()).ok_or(format!("{name} is damaged"))
        }
        Command::ResetPassword(Place { data_dir, store, .. }) => {
            let made = dendro::reset_root_password_in(&data_dir, store.as_ref(), given_password());
            let made = made.await.map_err(explain)?;
            println!("Root's password is reset.");
            show_password(made.as_deref());
            Ok(())
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "dendro", &mut script);
            std::io::stdout().write_all(&script).map_err(|error| error.to_string())
        }
    }
}

fn main() -> ExitCode {
    let Cli { command } = cli::config_file::parse();
    match &command {
        Command::Serve(arguments) => arguments.logging.start(),
        Command::Worker(arguments) => arguments.logging.start(),
        _ => Logging::default().start(),
    }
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
