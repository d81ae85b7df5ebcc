//! `dendro export`: takes a query's result as Arrow batches, and writes them as they come.
//!
//! A file gets its name only when it is whole.

mod csv;
mod parquet;

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::{Duration, Instant};

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::buffer::Buffer;
use arrow::compute::{cast, max, min};
use arrow::datatypes::{DataType as ArrowType, Int64Type, Schema};
use arrow::ipc::reader::StreamDecoder;
use dendro::shared::{Zone, per_second};
use flate2::write::GzEncoder;
use futures::TryStreamExt;
use indicatif::{ProgressBar, ProgressStyle};
use tempfile::TempPath;
use tokio_postgres::{Client, SimpleQueryMessage};

pub use self::csv::csv_line;
use self::csv::{CsvWriter, Style};
use self::parquet::ParquetWriter;
use super::connect::Server;
use super::moment::{self, Moment};
use super::tally::Tally;
use super::{Result, explain};

const STANDARD_OUTPUT: &str = "-";

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Csv,
    Tsv,
    Parquet,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A query, in IoTDB's SQL or standard SQL
    query: String,
    /// The file to write, or - for the standard output. With .gz after its name, CSV is compressed
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// The file's format [default: by its name, or csv]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Write CSV for Excel: local times, no types in the header, and no text that could be a formula
    #[arg(long)]
    spreadsheet: bool,
    /// Leave the types out of a CSV file's header
    #[arg(long)]
    no_types: bool,
    /// The zone of the query's times and the file's [default: PGTZ, or UTC]
    #[arg(long, value_name = "ZONE", value_parser = moment::zone, allow_hyphen_values = true)]
    time_zone: Option<Zone>,
    /// The server, as postgres://USER:PASSWORD@HOST:PORT [default: from PGHOST, PGPORT, PGUSER and PGPASSWORD]
    #[arg(long, env = "DENDRO_URL", hide_env_values = true)]
    url: Option<String>,
}

/// The columns that say where a row's values belong.
#[derive(Clone, Copy)]
struct Keys {
    time: Option<usize>,
    device: Option<usize>,
}

impl Keys {
    fn of(schema: &Schema) -> Self {
        let named =
            |name: &str| schema.fields().iter().position(|it| it.name().eq_ignore_ascii_case(name));
        let typed = || {
            schema.fields().iter().position(|it| matches!(it.data_type(), ArrowType::Timestamp(..)))
        };
        Self {
            time: named("time").or_else(typed),
            device: named("device").or_else(|| named("timeseries")),
        }
    }

    fn include(self, column: usize) -> bool {
        [self.time, self.device].contains(&Some(column))
    }
}

#[derive(Default)]
struct Counter {
    tally: Tally,
    /// By device, the columns that have had a value.
    seen: foldhash::HashMap<String, BTreeSet<usize>>,
}

impl Counter {
    fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        let keys = Keys::of(batch.schema_ref());
        if let Some(times) = keys.time.map(|it| batch.column(it))
            && let &ArrowType::Timestamp(unit, _) = times.data_type()
        {
            let (ticks, moment) =
                (cast(times, &ArrowType::Int64)?, |it| Moment::of_ticks(it, per_second(unit)));
            let ticks = ticks.as_primitive::<Int64Type>();
            min(ticks)
                .map(moment)
                .zip(max(ticks).map(moment))
                .into_iter()
                .for_each(|it| self.tally.cover(it));
        }
        let devices =
            keys.device.map(|it| cast(batch.column(it), &ArrowType::LargeUtf8)).transpose()?;
        let device = |row| devices.as_ref().map_or("", |it| it.as_string::<i64>().value(row));
        let mut start = 0;
        while start < batch.num_rows() {
            let rows =
                (start..batch.num_rows()).take_while(|&row| device(row) == device(start)).count();
            let seen = self.seen.entry(device(start).into()).or_default();
            for (index, column) in
                batch.columns().iter().enumerate().filter(|it| !keys.include(it.0))
            {
                let points = rows - column.slice(start, rows).logical_null_count();
                self.tally.points += points;
                self.tally.series += usize::from(points > 0 && seen.insert(index));
            }
            start += rows;
        }
        Ok(())
    }
}

/// Where the bytes go.
enum Output {
    Plain(BufWriter<File>),
    Zipped(Box<GzEncoder<BufWriter<File>>>),
}

impl Output {
    /// Also returns the temporary name of a regular file, and the name that it is to get.
    fn create(
        path: &Path,
        is_zipped: bool,
    ) -> std::io::Result<(Self, Option<(TempPath, PathBuf)>)> {
        use std::os::fd::AsFd;
        use std::os::unix::fs::PermissionsExt;
        let (old, mut renaming) = (path.metadata().ok(), None);
        let file = if path == STANDARD_OUTPUT || path == "/dev/stdout" {
            std::io::stdout().as_fd().try_clone_to_owned()?.into()
        } else if old.as_ref().is_some_and(|it| !it.is_file()) {
            File::create(path)?
        } else {
            let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            let permissions = old.map_or(PermissionsExt::from_mode(0o666), |it| it.permissions());
            let mut builder = tempfile::Builder::new();
            let made = builder
                .prefix(".dendro")
                .permissions(permissions)
                .tempfile_in(path.parent().unwrap_or(&path));
            let (file, temporary) = made?.into_parts();
            renaming = Some((temporary, path));
            file
        };
        let file = BufWriter::with_capacity(256 << 10, file);
        let zip =
            |file| Self::Zipped(Box::new(GzEncoder::new(file, flate2::Compression::default())));
        Ok((if is_zipped { zip(file) } else { Self::Plain(file) }, renaming))
    }

    fn finish(self) -> std::io::Result<File> {
        let file = match self {
            Self::Plain(file) => file,
            Self::Zipped(zipped) => zipped.finish()?,
        };
        Ok(file.into_inner()?)
    }

    fn writer(&mut self) -> &mut (dyn Write + Send) {
        match self {
            Self::Plain(file) => file,
            Self::Zipped(zipped) => zipped,
        }
    }
}

enum Writer<'a> {
    Csv(CsvWriter<'a>),
    Parquet(Box<ParquetWriter<'a>>),
}

/// An error comes as the text to print.
pub async fn run(arguments: Arguments) -> Result<(), String> {
    let outcome = tokio::select! {
        outcome = export(&arguments) => outcome,
        _ = tokio::signal::ctrl_c() => Err("interrupted".into()),
    };
    let Err(error) = outcome else { return Ok(()) };
    match error.downcast_ref::<std::io::Error>() {
        // Whoever reads the output, such as `head`, has had enough.
        Some(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        Some(error) => Err(format!("cannot write {}: {error}", arguments.output.display())),
        None => Err(explain(&*error, "", 0)),
    }
}

/// The one statement of a text, once the server has found no fault in it. An error points into that text.
async fn checked_query<'a>(text: &'a str, client: &Client) -> Result<&'a str> {
    let [span] = &dendro_dialect::split(text).0[..] else {
        return Err("export takes one query".into());
    };
    client.prepare(&text[span.clone()]).await.map_err(|error| explain(&error, text, span.start))?;
    Ok(&text[span.clone()])
}

async fn export(arguments: &Arguments) -> Result<()> {
    let name = arguments.output.to_string_lossy().to_lowercase();
    let format = arguments.format.unwrap_or(match name.trim_end_matches(".gz").rsplit_once('.') {
        Some((_, "parquet" | "pq")) => Format::Parquet,
        Some((_, "tsv" | "tab")) => Format::Tsv,
        Some((_, "xlsx" | "xls" | "json" | "tsfile")) => {
            return Err("export writes csv, tsv or parquet".into());
        }
        _ => Format::Csv,
    });
    if format == Format::Parquet && (arguments.spreadsheet || name.ends_with(".gz")) {
        return Err("--spreadsheet and .gz are for CSV and TSV".into());
    }
    let client = Server::find(arguments.url.as_deref())?.connect().await?;
    let started = Instant::now();
    let setting =
        arguments.time_zone.map(|zone| format!("SET TimeZone = '{zone}';")).unwrap_or_default();
    let zone =
        client.simple_query(&format!("{setting} SHOW TimeZone")).await?.iter().find_map(|it| {
            match it {
                SimpleQueryMessage::Row(row) => Zone::parse(row.get(0)?),
                _ => None,
            }
        });
    let zone = zone.ok_or("the server's time zone is unknown")?;
    let query = checked_query(&arguments.query, &client).await?;
    let copy = format!("COPY ({query}) TO STDOUT (FORMAT arrow)");
    let mut stream = pin!(client.copy_out(&copy).await.map_err(|it| explain(&it, &copy, 0))?);

    let (mut output, renaming) = Output::create(&arguments.output, name.ends_with(".gz"))?;
    // How many rows there will be is not known, so the bar has no end.
    let style = ProgressStyle::with_template("{spinner} {human_pos} rows, {elapsed}")?;
    let progress = ProgressBar::new_spinner()
        .with_style(style)
        .with_finish(indicatif::ProgressFinish::AndClear);
    if renaming.is_some() {
        progress.enable_steady_tick(Duration::from_millis(100));
    } else {
        progress.set_draw_target(indicatif::ProgressDrawTarget::hidden());
    }
    let (mut decoder, mut counter) = (StreamDecoder::new(), Counter::default());
    let (mut out, mut writer) = (Some(output.writer()), None);
    while let Some(bytes) = stream.try_next().await? {
        let mut bytes = Buffer::from(bytes);
        while !bytes.is_empty() {
            let batch = decoder.decode(&mut bytes)?;
            if let Some(schema) = decoder.schema()
                && let Some(out) = out.take()
            {
                let style = Style {
                    delimiter: if format == Format::Tsv { b'\t' } else { b',' },
                    is_for_spreadsheet: arguments.spreadsheet,
                    has_types: !arguments.spreadsheet && !arguments.no_types,
                    zone,
                };
                writer = Some(match format {
                    Format::Parquet => Writer::Parquet(Box::new(ParquetWriter::new(&schema, out)?)),
                    _ => Writer::Csv(CsvWriter::new(&schema, style, out)?),
                });
            }
            let Some((batch, writer)) = batch.zip(writer.as_mut()) else { continue };
            match writer {
                Writer::Csv(writer) => writer.write(&batch)?,
                Writer::Parquet(writer) => writer.write(&batch)?,
            }
            counter.add(&batch)?;
            progress.inc(batch.num_rows() as u64);
        }
    }
    decoder.finish()?;
    if let Some(Writer::Parquet(writer)) = writer.take() {
        writer.finish()?;
    }
    drop((writer, progress));
    let file = output.finish()?;
    let line = counter.tally.line("Exported", zone, started);
    match renaming {
        Some((temporary, path)) => {
            file.sync_all()?;
            temporary.persist(path).map_err(|it| it.error)?;
            println!("{line}");
        }
        None => eprintln!("{line}"),
    }
    Ok(())
}
