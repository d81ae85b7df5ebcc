//! A server on a temporary directory and a free loopback port, and clients for it.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use dendro::{Config, Server};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};
use tokio_postgres::{Client, NoTls, SimpleQueryMessage};

use crate::process::Process;

/// Runs a test on threads like the real server's.
pub fn run<T>(test: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
        Builder::new_multi_thread()
            .thread_stack_size(dendro::STACK_BYTES)
            .enable_all()
            .build()
            .unwrap()
    });
    RUNTIME.block_on(test)
}

pub fn project_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A file of `../shared`, which is no part of the project. Without it a test is skipped, except in CI.
pub fn shared_file(path: &str) -> Option<String> {
    let text = std::fs::read_to_string(project_path("../shared").join(path)).ok();
    if text.is_none() {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "../shared/{path} is missing");
        // Past the test runner's capture, so that it is seen.
        _ = writeln!(std::io::stderr(), "skipping a test: ../shared/{path} is missing");
    }
    text
}

/// The password of each user in these tests.
pub fn password(user: &str) -> String {
    format!("{user}-secret")
}

pub struct TestServer {
    server: Option<Server>,
    /// In place of that, the real binary.
    process: Option<Process>,
    config: Config,
    _directory: TempDir,
}

impl TestServer {
    pub async fn start() -> Self {
        Self::start_with(|_| {}).await
    }

    pub async fn start_with(configure: impl FnOnce(&mut Config)) -> Self {
        let directory = TempDir::new().unwrap();
        let mut config = Config::new(directory.path(), "127.0.0.1:0");
        config.password = Some(password("root"));
        configure(&mut config);
        Self {
            server: Some(Server::start(config.clone()).await.unwrap()),
            process: None,
            config,
            _directory: directory,
        }
    }

    /// `command` is given the data directory. Such a server cannot be restarted.
    pub fn spawn(command: impl FnOnce(&Path) -> Command) -> Self {
        let directory = TempDir::new().unwrap();
        let process = Some(Process::start(&mut command(directory.path())));
        let config = Config::new(directory.path(), "");
        Self { server: None, process, config, _directory: directory }
    }

    /// Stops as a crash would, or cleanly, and starts again. Clients must connect again.
    pub async fn restart(&mut self, crash: bool) {
        let server = self.server.take().unwrap();
        if crash {
            server.halt().await
        } else {
            server.shut_down().await.unwrap()
        }
        self.server = Some(Server::start(self.config.clone()).await.unwrap());
    }

    pub async fn stop(mut self) {
        if let Some(server) = self.server.take() {
            server.halt().await;
        }
    }

    pub fn directory(&self) -> &Path {
        &self.config.data_dir
    }

    pub fn port(&self) -> u16 {
        let own = || self.server.as_ref().unwrap().address().port();
        self.process.as_ref().map_or_else(own, |process| process.port)
    }

    pub async fn connect(&self, user: &str) -> Client {
        connect(self.port(), user, &password(user)).await.unwrap()
    }
}

pub async fn connect(
    port: u16,
    user: &str,
    password: &str,
) -> Result<Client, tokio_postgres::Error> {
    let mut config = tokio_postgres::Config::new();
    let (client, connection) =
        config.host("127.0.0.1").port(port).user(user).password(password).connect(NoTls).await?;
    tokio::spawn(connection);
    Ok(client)
}

/// The last result of a simple query, in text.
#[derive(Default)]
pub struct Answer {
    pub columns: Option<Vec<String>>,
    pub rows: Vec<Vec<Option<String>>>,
    pub count: u64,
}

pub async fn ask(client: &Client, sql: &str) -> Result<Answer, tokio_postgres::Error> {
    let mut answer = Answer::default();
    for message in client.simple_query(sql).await? {
        match message {
            SimpleQueryMessage::RowDescription(columns) => {
                answer.rows.clear();
                answer.columns =
                    Some(columns.iter().map(|column| column.name().to_owned()).collect());
            }
            SimpleQueryMessage::Row(row) => {
                answer
                    .rows
                    .push((0..row.len()).map(|index| row.get(index).map(String::from)).collect());
            }
            SimpleQueryMessage::CommandComplete(count) => answer.count = count,
            _ => {}
        }
    }
    Ok(answer)
}

/// An error's SQLSTATE, unless it is not the server's answer.
pub fn state(error: &tokio_postgres::Error) -> Option<&str> {
    error.code().map(|state| state.code())
}

/// A query's rows, each as its values with spaces between them.
pub async fn rows(client: &Client, sql: &str) -> Vec<String> {
    let answer = ask(client, sql).await.unwrap_or_else(|error| panic!("{sql}: {error:?}"));
    let line = |row: &Vec<Option<String>>| {
        row.iter().map(|it| it.as_deref().unwrap_or("NULL")).collect::<Vec<_>>().join(" ")
    };
    answer.rows.iter().map(line).collect()
}
