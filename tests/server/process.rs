//! The real binary: its command line, signals and `kill -9`.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::harness::{connect, rows, run};

fn dendro(directory: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dendro"));
    command
        .args(arguments)
        .env_clear()
        .env("DENDRO_DATA_DIR", directory)
        .env("DENDRO_LISTEN", "127.0.0.1:0");
    command
}

struct Process {
    child: Child,
    port: u16,
    /// The password, if it was shown.
    password: Option<String>,
}

impl Process {
    fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut process = Self { child, port: 0, password: None };
        for line in lines.map(Result::unwrap) {
            process.password = process
                .password
                .take()
                .or(line.strip_prefix("The password of root is ").map(String::from));
            if let Some(rest) = line.trim().strip_prefix("psql -h 127.0.0.1 -p ") {
                process.port = rest.split(' ').next().unwrap().parse().unwrap();
                return process;
            }
        }
        panic!("the server printed no psql line");
    }

    /// Returns whether it then exits with success.
    fn signal(mut self, signal: i32) -> bool {
        // SAFETY: the call takes plain numbers, and the id is that of a child that has not been waited for.
        unsafe { libc::kill(self.child.id() as i32, signal) };
        self.child.wait().unwrap().success()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = (self.child.kill(), self.child.wait());
    }
}

fn refusal(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(!output.status.success());
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn the_first_start_makes_a_password_and_fixes_the_precision() {
    let directory = TempDir::new().unwrap();
    let path = directory.path();
    let first = Process::start(&mut dendro(path, &["serve", "--time-precision", "us"]));
    let password = first.password.clone().unwrap();
    run(async {
        let client = connect(first.port, "root", &password).await.unwrap();
        client.batch_execute("INSERT INTO root.a.b(time, n) VALUES (1500001, 1)").await.unwrap();
    });
    assert!(refusal(&mut dendro(path, &["serve"])).contains("in use by another server"));
    assert!(refusal(&mut dendro(path, &["reset-password"])).contains("in use by another server"));
    assert!(first.signal(libc::SIGTERM));
    assert!(
        refusal(&mut dendro(path, &["serve", "--time-precision", "ms"]))
            .contains("keeps time in us")
    );

    let second = Process::start(dendro(path, &["serve"]).env("DENDRO_PASSWORD", "too late"));
    assert_eq!(second.password, None);
    run(async {
        let client = connect(second.port, "root", &password).await.unwrap();
        assert_eq!(
            rows(&client, "SELECT n FROM root.a.b").await,
            ["1970-01-01 00:00:01.500001+00 1"]
        );
    });
    assert!(second.signal(libc::SIGINT));

    let reset = dendro(path, &["reset-password"]).env("DENDRO_PASSWORD", "new").output().unwrap();
    assert!(reset.status.success());
    let third = Process::start(&mut dendro(path, &["serve"]));
    assert!(run(connect(third.port, "root", &password)).is_err());
    assert!(run(connect(third.port, "root", "new")).is_ok());
}

/// Each statement writes ten points to both of two series, so a count shows any that is there in part.
#[test]
fn acknowledged_writes_survive_kill_9_and_statements_stay_whole() {
    const WRITERS: usize = 3;
    let directory = TempDir::new().unwrap();
    let mut acknowledged = [0; WRITERS];
    for round in 0..4 {
        let process =
            Process::start(dendro(directory.path(), &["serve"]).env("DENDRO_PASSWORD", "pw"));
        let port = process.port;
        run(async {
            let reader = connect(port, "root", "pw").await.unwrap();
            let count = async |writer: usize| {
                let counts =
                    rows(&reader, &format!("SELECT count(a), count(b) FROM root.k.w{writer}"))
                        .await;
                let (a, b) = counts.first().map_or(("0", "0"), |row| row.split_once(' ').unwrap());
                assert!(a == b && a.ends_with('0'), "a statement is there in part: {a} and {b}");
                a.parse::<usize>().unwrap() / 10
            };
            let mut writers = Vec::new();
            for (writer, &known) in acknowledged.iter().enumerate() {
                let mut done = count(writer).await;
                assert!(
                    (known..=known + 1).contains(&done),
                    "{done} statements are there, of {known}"
                );
                let client = connect(port, "root", "pw").await.unwrap();
                writers.push(tokio::spawn(async move {
                    loop {
                        let values: Vec<_> = (done * 10..done * 10 + 10)
                            .map(|time| format!("({time}, 1, 2)"))
                            .collect();
                        let insert = format!(
                            "INSERT INTO root.k.w{writer}(time, a, b) VALUES {}",
                            values.join(", ")
                        );
                        match client.batch_execute(&insert).await {
                            Ok(()) => done += 1,
                            Err(_) => return done,
                        }
                    }
                }));
            }
            for (writer, known) in acknowledged.into_iter().enumerate() {
                while count(writer).await < known + 20 {}
            }
            if round % 2 == 1 {
                reader.batch_execute("FLUSH").await.unwrap();
            }
            assert!(!process.signal(libc::SIGKILL));
            for (writer, known) in writers.into_iter().zip(&mut acknowledged) {
                *known = writer.await.unwrap();
            }
        });
    }
}
