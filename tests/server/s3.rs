//! One S3 server on loopback for all tests, and real servers that keep their data on it.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use crate::harness::{password, project_path};
use crate::process::dendro;

pub struct S3 {
    endpoint: String,
    /// It stops when its standard input ends, with this process.
    _server: Child,
}

/// Without Python a test is skipped, except in CI.
pub fn s3() -> Option<&'static S3> {
    static SERVER: LazyLock<Option<S3>> = LazyLock::new(|| {
        if Command::new("python3").arg("--version").output().is_err() {
            assert!(std::env::var("CI").as_deref() != Ok("true"), "python3 is missing");
            _ = writeln!(std::io::stderr(), "skipping the tests on S3: python3 is missing");
            return None;
        }
        let mut command = Command::new(project_path("tests/s3/serve"));
        let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let endpoint = BufReader::new(server.stdout.take().unwrap()).lines().next();
        Some(S3 { endpoint: endpoint.expect("moto did not start").unwrap(), _server: server })
    });
    SERVER.as_ref()
}

/// A place in one of the buckets `sound` and `flaky` that nothing has used.
pub fn new_url(bucket: &str) -> String {
    format!("s3://{bucket}/{:x}", rand::random::<u64>())
}

impl S3 {
    pub fn dendro(&self, directory: &Path, arguments: &[&str]) -> Command {
        let mut command = dendro(directory, arguments);
        command
            .env("DENDRO_PASSWORD", password("root"))
            .env("AWS_ENDPOINT_URL", &self.endpoint)
            .env("AWS_ACCESS_KEY_ID", "test")
            .env("AWS_SECRET_ACCESS_KEY", "test");
        command
    }
}
