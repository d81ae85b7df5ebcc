//! The commands that are clients of a running server. This file is `dendro sql`, for machines without psql.

mod connect;
pub mod export;
pub mod import;
mod moment;
mod output;
mod prompt;
mod tally;
mod tls;

use std::io::{BufWriter, IsTerminal, Write};
use std::path::PathBuf;
use std::pin::pin;

use bytes::BytesMut;
use dendro_dialect::Statement;
use futures::{SinkExt, TryStreamExt};
use tokio::io::AsyncReadExt;
use tokio_postgres::error::{DbError, ErrorPosition};
use tokio_postgres::{Client, SimpleQueryMessage};

use self::output::{Format, Printer};
use self::tls::Tls;

type Result<T, E = Box<dyn std::error::Error + Send + Sync>> = std::result::Result<T, E>;

#[derive(clap::Args)]
pub struct Arguments {
    /// Run these statements and exit
    #[arg(
        short,
        long,
        value_name = "STATEMENT",
        conflicts_with = "file",
        allow_hyphen_values = true
    )]
    command: Option<String>,
    /// Run the statements in this file and exit
    #[arg(short, long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// The server, as postgres://USER:PASSWORD@HOST:PORT [default: from PGHOST, PGPORT, PGUSER and PGPASSWORD]
    #[arg(long, env = "DENDRO_URL", hide_env_values = true)]
    url: Option<String>,
    /// How rows are printed
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

struct Shell {
    client: Client,
    tls: Tls,
    format: Format,
    /// Whether standard input is free to be the data of a `COPY`.
    may_read_input: bool,
}

/// An error comes as the text to print.
pub async fn run(arguments: Arguments) -> Result<(), String> {
    let Arguments { command, file, url, format } = arguments;
    let may_read_input = command.is_some() || file.is_some();
    let script = match file {
        Some(file) => Some(
            std::fs::read_to_string(&file)
                .map_err(|error| format!("cannot read {}: {error}", file.display()))?,
        ),
        None if command.is_some() || std::io::stdin().is_terminal() => command,
        None => Some(
            std::io::read_to_string(std::io::stdin())
                .map_err(|error| format!("cannot read the standard input: {error}"))?,
        ),
    };
    let server = connect::Server::find(url.as_deref()).map_err(|it| explain(&*it, "", 0))?;
    let client = server.connect().await.map_err(|it| explain(&*it, "", 0))?;
    let shell = Shell { client, tls: server.tls, format, may_read_input };
    match script {
        Some(script) => shell.script(&script).await,
        None => prompt::converse(&shell).await,
    }
}

impl Shell {
    /// Runs statements one by one, up to the first that fails. Ctrl-C cancels the one that is running.
    async fn script(&self, text: &str) -> Result<(), String> {
        for span in dendro_dialect::split(text).0 {
            let mut work = pin!(self.statement(&text[span.clone()]));
            let outcome = tokio::select! {
                outcome = &mut work => outcome,
                _ = tokio::signal::ctrl_c() => {
                    _ = self.client.cancel_token().cancel_query(self.tls.clone()).await;
                    // The server says whether it came in time. A second Ctrl-C does not wait for that.
                    tokio::select! {
                        outcome = work => outcome.and(Err("interrupted, after the statement had run".into())),
                        _ = tokio::signal::ctrl_c() => Err("interrupted".into()),
                    }
                }
            };
            if let Err(error) = outcome {
                // Whoever reads the output, such as `head`, has had enough.
                let kind = error.downcast_ref::<std::io::Error>().map(std::io::Error::kind);
                if kind == Some(std::io::ErrorKind::BrokenPipe) {
                    return Ok(());
                }
                return Err(explain(&*error, text, span.start));
            }
        }
        Ok(())
    }

    async fn statement(&self, sql: &str) -> Result<()> {
        let mut out = BufWriter::new(std::io::stdout());
        let is_copy = sql.get(..4).is_some_and(|verb| verb.eq_ignore_ascii_case("COPY"));
        let parsed = is_copy.then(|| dendro_dialect::parse(sql).ok()?.pop()).flatten();
        match parsed.map(|it| it.statement) {
            Some(Statement::Copy(_)) => self.format.done(self.copy_in(sql).await?, &mut out)?,
            Some(Statement::CopyTo(_)) => {
                let mut data = pin!(self.client.copy_out(sql).await?);
                while let Some(bytes) = data.try_next().await? {
                    out.write_all(&bytes)?;
                }
            }
            _ => self.query(sql, &mut out).await?,
        }
        Ok(out.flush()?)
    }

    async fn copy_in(&self, sql: &str) -> Result<u64> {
        if !self.may_read_input {
            return Err(
                "COPY FROM STDIN needs -c or -f, with the data on the standard input".into()
            );
        }
        let (mut sink, mut input) = (pin!(self.client.copy_in(sql).await?), tokio::io::stdin());
        loop {
            let mut piece = BytesMut::with_capacity(256 << 10);
            if input.read_buf(&mut piece).await? == 0 {
                return Ok(sink.finish().await?);
            }
            sink.send(piece.freeze()).await?;
        }
    }

    async fn query(&self, sql: &str, out: &mut impl Write) -> Result<()> {
        // Only JSON shows types, and this driver gives them only for a prepared statement.
        let mut types = Vec::new();
        if self.format == Format::Json {
            let prepared = self.client.prepare(sql).await?;
            types.extend(prepared.columns().iter().map(|column| column.type_().clone()));
        }
        let (mut messages, mut printer) = (pin!(self.client.simple_query_raw(sql).await?), None);
        while let Some(message) = messages.try_next().await? {
            match (message, &mut printer) {
                (SimpleQueryMessage::RowDescription(columns), _) => {
                    let names = columns.iter().map(|column| column.name().to_owned()).collect();
                    printer = Some(Printer::start(self.format, names, types.clone(), out)?);
                }
                (SimpleQueryMessage::Row(row), Some(printer)) => {
                    printer.row((0..row.len()).map(|index| row.get(index)), out)?
                }
                (SimpleQueryMessage::CommandComplete(_), Some(printer)) => printer.finish(out)?,
                (SimpleQueryMessage::CommandComplete(count), None) => {
                    self.format.done(count, out)?
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// The failed statement starts at byte `start` of `script`.
fn explain(error: &(dyn std::error::Error + 'static), script: &str, start: usize) -> String {
    let causes = || std::iter::successors(Some(error), |error| error.source());
    let Some(report) = causes().find_map(|cause| cause.downcast_ref::<DbError>()) else {
        return causes().map(ToString::to_string).collect::<Vec<_>>().join(": ");
    };
    let mut text = format!("{} [{}]", report.message(), report.code().code());
    if let Some(&ErrorPosition::Original(position)) = report.position() {
        let before = script[start..].chars().take((position as usize).saturating_sub(1));
        let (before, after) = script.split_at(start + before.map(char::len_utf8).sum::<usize>());
        let (left, right) = (before.rsplit('\n').next(), after.lines().next());
        let left = format!("line {}: {}", before.split('\n').count(), left.unwrap_or_default());
        let left = left.replace('\t', " ");
        let indent = " ".repeat(unicode_width::UnicodeWidthStr::width(&*left));
        text += &format!("\n{left}{}\n{indent}^", right.unwrap_or_default());
    } else if script[..start].contains('\n') {
        text += &format!("\nThe statement starts on line {}.", script[..start].split('\n').count());
    }
    report.hint().iter().for_each(|hint| text += &format!("\n{hint}"));
    text
}
