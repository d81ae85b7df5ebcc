//! `dendro import`: reads files here, and sends the server typed columns. A file is one transaction.
//!
//! ```text
//! source -> csv | parquet -> table -> sink -> uplink -> COPY root FROM STDIN (FORMAT blocks)
//!        -> iotdb ------------------>  ^ catalog: the types of the series that exist
//! ```

mod catalog;
mod columns;
mod csv;
mod dates;
mod fault;
mod iotdb;
mod options;
mod parquet;
mod rejects;
mod sink;
mod source;
mod table;
mod times;
mod uplink;
mod values;

use std::path::PathBuf;
use std::time::Instant;

use dendro::shared::Zone;
use indicatif::{ProgressBar, ProgressStyle};

use self::catalog::Catalog;
use self::options::Options;
use self::rejects::Rejects;
use self::sink::Sink;
use self::source::{Inputs, Source};
use self::uplink::{Uncertain, Uplink};
use super::connect::Server;
use super::output::printable;
use super::tally::some;
use super::{Result, explain};

#[derive(clap::Args)]
pub struct Arguments {
    /// CSV, TSV, Parquet or TsFile files, directories of them, or - for the standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The server, as postgres://USER:PASSWORD@HOST:PORT [default: from PGHOST, PGPORT, PGUSER and PGPASSWORD]
    #[arg(long, env = "DENDRO_URL", hide_env_values = true)]
    url: Option<String>,
    /// Show what was detected and the first rows, check the rest, and store nothing
    #[arg(long)]
    dry_run: bool,
    /// Go on past bad rows, and write them to this file
    #[arg(long, value_name = "FILE")]
    skip_bad_rows: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

/// What the readers of all formats work with.
struct Import {
    sink: Sink,
    rejects: Option<Rejects>,
    /// That of times without an offset.
    zone: Zone,
    progress: ProgressBar,
    /// How many files are done.
    stored: usize,
}

/// An error comes as the text to print.
pub async fn run(arguments: Arguments) -> Result<(), String> {
    let work =
        tokio::task::spawn_blocking(move || import(&arguments).map_err(|it| explain(&*it, "", 0)));
    work.await
        .unwrap_or_else(|_| Err("the import broke off, and its last file was not stored".into()))
}

fn connect(arguments: &Arguments) -> Result<(Catalog, Option<Uplink>)> {
    let runtime = tokio::runtime::Handle::current();
    let server = Server::find(arguments.url.as_deref());
    if !arguments.dry_run {
        let server = server?;
        let uplink = Uplink::new(runtime.block_on(server.connect())?);
        return Ok((Catalog::new(runtime.block_on(server.connect())?)?, Some(uplink)));
    }
    match server.and_then(|server| runtime.block_on(server.connect())) {
        Ok(client) => Ok((Catalog::new(client)?, None)),
        Err(error) => {
            eprintln!(
                "warning: with no server, every series counts as new: {}",
                explain(&*error, "", 0)
            );
            Ok((Catalog::default(), None))
        }
    }
}

fn import(arguments: &Arguments) -> Result<()> {
    let (inputs, options) = (Inputs::find(&arguments.paths)?, &arguments.options);
    let (catalog, uplink) = connect(arguments)?;
    let started = Instant::now();
    let rejects =
        arguments.skip_bad_rows.as_deref().map(|it| Rejects::new(it, &inputs, arguments.dry_run));
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes} {eta} {msg:30!}")?;
    let mut import = Import {
        zone: options.time_zone.unwrap_or(catalog.zone),
        sink: Sink::new(catalog, uplink),
        rejects: rejects.transpose()?,
        progress: ProgressBar::new(inputs.bytes).with_style(style),
        stored: 0,
    };
    let outcome = import.all(&inputs, options);
    import.progress.finish_and_clear();
    outcome?;
    let verb = if arguments.dry_run { "Would import" } else { "Imported" };
    let skipped = import.rejects.as_ref().and_then(Rejects::summary).unwrap_or_default();
    println!("{}{skipped}", import.sink.total.line(verb, import.zone, started));
    Ok(())
}

impl Import {
    fn all(&mut self, inputs: &Inputs, options: &Options) -> Result<()> {
        self.sink.expects_repeats = true;
        iotdb::load_all(self, &inputs.tsfiles, options)?;
        self.sink.expects_repeats = false;
        for path in &inputs.tables {
            let source = Source::new(path, &self.progress)?;
            self.file(&source.name, source.length, |import| match source.is_parquet()? {
                true => parquet::load(import, &source, options),
                false => csv::load(import, &source, options),
            })?;
        }
        Ok(())
    }

    /// Stores all that `load` gives the sink, or none of it.
    fn file(
        &mut self,
        name: &str,
        length: u64,
        load: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let end = self.progress.position() + length;
        self.progress.set_message(printable(name.rsplit('/').next().unwrap_or(name)));
        let outcome = load(self).and_then(|()| {
            self.rejects.as_mut().map_or(Ok(()), Rejects::flush)?;
            self.sink.commit()
        });
        let notes = std::mem::take(&mut self.sink.notes);
        self.progress.set_position(end);
        self.progress.suspend(|| {
            if self.sink.is_dry_run() {
                println!("{}", printable(name));
                notes.found.iter().for_each(|line| println!("  {}", printable(line)));
            }
            notes
                .warnings
                .iter()
                .for_each(|it| eprintln!("warning: {}", printable(&format!("{name}: {it}"))));
        });
        let Err(error) = outcome else {
            self.stored += 1;
            return Ok(());
        };
        let mut text = match error.downcast_ref::<dendro_tsfile::Error>() {
            Some(named) => named.to_string(),
            None => format!("{name}: {}", explain(&*error, "", 0)),
        };
        if !self.sink.is_dry_run() && !error.is::<Uncertain>() {
            text += "\nNothing of this file was stored.";
            if self.stored > 0 {
                text += &format!(" The {} before it went in whole.", some(self.stored, "file"));
            }
        }
        Err(text.into())
    }
}
