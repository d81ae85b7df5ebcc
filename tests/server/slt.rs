//! Runs the `.slt` files over the wire, each on an empty server. `sqllogictest/README.md` has the conventions.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use sqllogictest::{
    AsyncDB, Connection, DBOutput, DefaultColumnType, Normalizer, Record, RecordOutput, Runner,
};
use tokio::sync::Mutex;
use tokio_postgres::Client;

use crate::crew::Crew;
use crate::harness::{TestServer, ask, project_path, run, state};
use crate::s3::{new_url, s3};

/// Wrong cases in IoTDB's files, which stay unchanged, and the right record for each.
/// The reference lists `<>` as a spelling of `!=`.
const ERRATA: [(&str, &str); 1] = [(
    "statement error\nSELECT rpm FROM root.mill.east.p1 WHERE time <> 20 AND time <= 40\n",
    "query II\nSELECT rpm FROM root.mill.east.p1 WHERE time <> 20 AND time <= 40\n----\n10 900\n40 1500\n",
)];

/// How many tasks the first and the second worker of each file have taken.
static TASKS: [AtomicU64; 2] = [const { AtomicU64::new(0) }; 2];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Plain,
    WithoutPushdown,
    /// `FLUSH; MERGE` before each query.
    Merged,
    /// A crash and a restart before each record.
    Restarted,
    /// The real binary, with every query reading from S3.
    OnS3,
    /// With two workers, `dendro.distribute = always`, and a flush before every third query.
    Distributed,
}

/// The server of one file. The runner's connections all go through it, so that they outlive a restart.
struct Stage {
    server: TestServer,
    clients: HashMap<String, Client>,
    /// The user of the record that is being run.
    user: String,
    /// The file's `SET`s so far, which each new connection repeats.
    settings: Vec<String>,
    mode: Mode,
    is_read_only: bool,
    queries: u64,
    columns: Option<Vec<String>>,
}

impl Stage {
    async fn client(&mut self, user: &str) -> &Client {
        if !self.clients.contains_key(user) {
            let client = self.server.connect(user).await;
            let own = match self.mode {
                Mode::WithoutPushdown => Some("SET dendro.pushdown = off"),
                Mode::Distributed => Some("SET dendro.distribute = always"),
                _ => None,
            };
            for setting in self.settings.iter().map(String::as_str).chain(own) {
                client.batch_execute(setting).await.unwrap();
            }
            self.clients.insert(user.to_owned(), client);
        }
        &self.clients[user]
    }

    async fn prepare(&mut self, user: &str, is_query: bool) {
        user.clone_into(&mut self.user);
        self.queries += u64::from(is_query);
        match self.mode {
            Mode::Distributed if is_query && self.queries.is_multiple_of(3) => {
                self.client("root").await.batch_execute("FLUSH").await.unwrap()
            }
            Mode::Merged if is_query => {
                self.client("root").await.batch_execute("FLUSH; MERGE").await.unwrap()
            }
            Mode::OnS3 if is_query => {
                self.client("root").await.batch_execute("FLUSH; CLEAR CACHE").await.unwrap()
            }
            // Read-only mode ends with the process.
            Mode::Restarted if !self.is_read_only => {
                self.clients.clear();
                self.server.restart(true).await;
            }
            _ => {}
        }
        self.columns = None;
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{state} {message}")]
struct Refusal {
    state: String,
    message: String,
}

struct Link(Arc<Mutex<Stage>>);

#[async_trait]
impl AsyncDB for Link {
    type Error = Refusal;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Refusal> {
        let stage = &mut *self.0.lock().await;
        let user = stage.user.clone();
        let answer = ask(stage.client(&user).await, sql).await.map_err(|error| {
            let state = state(&error).filter(|state| !state.starts_with("XX"));
            let state =
                state.unwrap_or_else(|| panic!("{sql} failed with no proper SQLSTATE: {error:?}"));
            Refusal { state: state.into(), message: error.as_db_error().unwrap().message().into() }
        })?;
        match sql.split_whitespace().collect::<Vec<_>>()[..] {
            ["SET", "SYSTEM", "TO", mode] => stage.is_read_only = mode == "READONLY",
            ["SET", _, "=", ..] | ["SET", "TIME", "ZONE", ..] | ["RESET", _] => {
                stage.settings.push(sql.into());
            }
            _ => {}
        }
        stage.columns = answer.columns;
        let Some(columns) = &stage.columns else {
            return Ok(DBOutput::StatementComplete(answer.count));
        };
        let shown = |value: Option<String>| match value {
            Some(text) if text.is_empty() => "(empty)".into(),
            value => value.unwrap_or("NULL".into()),
        };
        let rows =
            answer.rows.into_iter().map(|row| row.into_iter().map(shown).collect()).collect();
        Ok(DBOutput::Rows { types: vec![DefaultColumnType::Any; columns.len()], rows })
    }

    async fn shutdown(&mut self) {}

    fn error_sql_state(refusal: &Refusal) -> Option<String> {
        Some(refusal.state.clone())
    }
}

/// Words must be equal, except that floats need agree only to 12 significant digits.
fn same_rows(_: Normalizer, actual: &[Vec<String>], expected: &[String]) -> bool {
    let same_word = |(actual, expected): (&str, &str)| {
        let digits = |text: &str| text.parse::<f64>().ok().map(|number| format!("{number:.11e}"));
        let is_rounded = actual.contains('.') && actual.len() > 12;
        actual == expected
            || (is_rounded && digits(actual).is_some() && digits(actual) == digits(expected))
    };
    let same_row = |(actual, expected): (&Vec<String>, &String)| {
        let actual: Vec<_> = actual.iter().flat_map(|value| value.split_whitespace()).collect();
        let expected: Vec<_> = expected.split_whitespace().collect();
        actual.len() == expected.len() && actual.into_iter().zip(expected).all(same_word)
    };
    actual.len() == expected.len() && actual.iter().zip(expected).all(same_row)
}

/// Returns a report of each record that fails.
async fn run_script(name: &str, script: &str, mode: Mode) -> Vec<String> {
    let mut crew = Crew::default();
    let server = match mode {
        Mode::Distributed => TestServer::start_with(|config| crew = Crew::of(config)).await,
        Mode::OnS3 if let Some(s3) = s3() => {
            TestServer::spawn(|it| s3.dendro(it, &["serve", "--store", &new_url("sound")]))
        }
        _ => TestServer::start().await,
    };
    let (clients, user, settings, is_read_only, queries, columns) = Default::default();
    let stage = Stage { server, clients, user, settings, mode, is_read_only, queries, columns };
    let stage = Arc::new(Mutex::new(stage));
    let mut runner = Runner::new(|| std::future::ready(Ok(Link(stage.clone()))));
    runner.with_validator(same_rows);

    let script = ERRATA
        .iter()
        .fold(script.to_owned(), |script, (wrong, right)| script.replace(wrong, right));
    let (mut failures, mut columns, mut count) = (Vec::new(), None, 0);
    for record in sqllogictest::parse_with_name(&script, name).unwrap() {
        let (place, connection) = match &record {
            Record::Statement { loc, connection, .. } | Record::Query { loc, connection, .. } => {
                (loc.clone(), connection)
            }
            Record::Comment(lines) => {
                columns = lines
                    .iter()
                    .find_map(|line| line.strip_prefix(" columns: "))
                    .map(String::from)
                    .or(columns);
                continue;
            }
            _ => continue,
        };
        let user = if let Connection::Named(user) = connection { user } else { "root" };
        stage.lock().await.prepare(user, matches!(record, Record::Query { .. })).await;
        let outcome: Result<RecordOutput<_>, _> = runner.run_async(record).await;
        let actual = stage.lock().await.columns.as_ref().map(|columns| columns.join(" | "));
        match (outcome, columns.take()) {
            (Err(error), _) => failures.push(format!("{mode:?}: {}", error.display(false))),
            (_, Some(expected)) if actual.as_ref() != Some(&expected) => {
                failures
                    .push(format!("{mode:?}: {place}: the columns are {actual:?}, not {expected}"));
            }
            _ => {}
        }
        count += 1;
    }
    assert!(count > 0, "{name} has no records");
    drop(runner);
    Arc::into_inner(stage).unwrap().into_inner().server.stop().await;
    for (total, tasks) in TASKS.iter().zip(crew.stop()) {
        total.fetch_add(tasks, Ordering::Relaxed);
    }
    failures
}

/// Runs the files of a folder; with `DENDRO_SLT` set, only those whose names contain it.
fn run_folder(folder: &str, mode: Mode) {
    let only = std::env::var("DENDRO_SLT").unwrap_or_default();
    let mut failures = Vec::new();
    for entry in std::fs::read_dir(project_path(folder)).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        if name.ends_with(".slt") && name.contains(&only) {
            failures.extend(run(run_script(name, &std::fs::read_to_string(&path).unwrap(), mode)));
        }
    }
    assert!(failures.is_empty(), "{} records failed:\n\n{}", failures.len(), failures.join("\n"));
}

macro_rules! in_mode {
    ($($test:ident: $mode:ident,)+) => {
        $(#[test]
        fn $test() {
            run_folder("sqllogictest/iotdb", Mode::$mode);
            run_folder("sqllogictest/queries", Mode::$mode);
        })+
    };
}

in_mode! {
    as_written: Plain,
    without_pushdown: WithoutPushdown,
    merged_before_each_query: Merged,
    restarted_before_each_record: Restarted,
}

#[test]
fn on_s3() {
    if s3().is_some() {
        run_folder("sqllogictest/iotdb", Mode::OnS3);
    }
}

#[test]
fn on_two_workers() {
    run_folder("sqllogictest/iotdb", Mode::Distributed);
    run_folder("sqllogictest/queries", Mode::Distributed);
    let tasks = TASKS.each_ref().map(|tasks| tasks.load(Ordering::Relaxed));
    let least = if std::env::var("DENDRO_SLT").is_ok() { 0 } else { 300 };
    assert!(tasks.iter().all(|tasks| *tasks >= least), "the workers took only {tasks:?} tasks");
}

#[test]
fn sessions() {
    run_folder("sqllogictest/sessions", Mode::Plain);
}
