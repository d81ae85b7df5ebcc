//! The real binary: its command line and signals.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::harness::{connect, rows, run};

pub fn dendro(directory: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dendro"));
    command
        .args(arguments)
        .env_clear()
        .env("DENDRO_DATA_DIR", directory)
        .env("DENDRO_LISTEN", "127.0.0.1:0");
    command
}

pub struct Process {
    child: Child,
    pub port: u16,
    /// The password, if it was shown.
    password: Option<String>,
    http_address: Option<String>,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self::start_logging(command, Stdio::null())
    }

    pub fn start_logging(command: &mut Command, log: Stdio) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut process = Self { child, port: 0, password: None, http_address: None };
        for line in lines.map(Result::unwrap) {
            process.password = process
                .password
                .take()
                .or(line.strip_prefix("The password of root is ").map(String::from));
            if let Some((_, address)) = line.split_once(" at http://") {
                process.http_address = Some(address.into());
            }
            if let Some(rest) = line.trim().strip_prefix("psql -h 127.0.0.1 -p ") {
                process.port = rest.split(' ').next().unwrap().parse().unwrap();
                return process;
            }
        }
        panic!("the server printed no psql line");
    }

    /// The whole answer to a GET on its HTTP port.
    pub fn http(&self, path: &str) -> String {
        let mut stream = std::net::TcpStream::connect(self.http_address.as_ref().unwrap()).unwrap();
        write!(stream, "GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        std::io::read_to_string(stream).unwrap()
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Returns whether it then exits with success.
    pub fn signal(mut self, signal: i32) -> bool {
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

pub fn refusal(command: &mut Command) -> String {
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
