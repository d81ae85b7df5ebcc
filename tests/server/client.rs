//! `dendro sql`, and TLS through it.

use std::path::Path;
use std::process::Stdio;

use tempfile::TempDir;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use crate::harness::{TestServer, run};

/// What it printed: its output if it succeeded, or else its errors.
async fn sql(server: &TestServer, arguments: &[&str], input: &str) -> Result<String, String> {
    dendro(server, Path::new("."), &[&["sql"], arguments].concat(), input.as_bytes())
        .await
        .map(|it| it.0)
}

/// Runs the binary in a directory, as a client of the server. Gives its output and its warnings, or else its errors.
pub async fn dendro(
    server: &TestServer,
    directory: &Path,
    arguments: &[&str],
    input: &[u8],
) -> Result<(String, String), String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_dendro"));
    command.args(arguments).current_dir(directory).env_clear();
    command.env("PGPORT", server.port().to_string()).env("PGPASSWORD", "root-secret");
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    _ = child.stdin.take().unwrap().write_all(input).await;
    let output = child.wait_with_output().await.unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() {
        Ok((text(output.stdout), text(output.stderr)))
    } else {
        Err(text(output.stderr))
    }
}

#[test]
fn rows_are_copied_in_and_printed_in_each_format() {
    run(async {
        let server = TestServer::start().await;
        let data = "time,n,s,b\n1,10.5,温度,t\n2,NaN,\"a,\n\",\n";
        let copied = sql(&server, &["-c", "COPY root.a.b FROM STDIN CSV HEADER"], data).await;
        assert_eq!(copied.unwrap(), "OK, 2 rows\n");
        let long = "SET time_display_type = long;";
        let query = format!("{long} SELECT n AS n, s AS s, b AS b FROM root.a.b");
        for (format, expected) in [
            (
                "table",
                "OK\nTime |    n | s    | b\n-----+------+------+--\n   1 | 10.5 | 温度 | t\n   2 |  NaN | a,\\n |\n(2 rows)\n",
            ),
            ("csv", &data.replace("time", "Time")),
            (
                "json",
                "{\"Time\":1,\"n\":10.5,\"s\":\"温度\",\"b\":true}\n{\"Time\":2,\"n\":\"NaN\",\"s\":\"a,\\n\",\"b\":null}\n",
            ),
        ] {
            assert_eq!(sql(&server, &["--format", format], &query).await.unwrap(), expected);
        }
        let copy = format!("{long} COPY root.a.b (time, n) TO STDOUT");
        assert_eq!(
            sql(&server, &["--format=csv", "-c", &copy], "").await.unwrap(),
            "1\t10.5\n2\tNaN\n"
        );
        server.stop().await;
    });
}

#[test]
fn a_script_stops_at_its_first_error_and_points_at_it() {
    run(async {
        let (server, directory) = (TestServer::start().await, TempDir::new().unwrap());
        let file = directory.path().join("script.sql");
        let script = "INSERT INTO root.a.b(time, s) VALUES (1, ';');\n-- a; comment\nFLUSH; SELECT s FROM root.a.b LIMIT x;\nDELETE FROM root.a.b.s";
        std::fs::write(&file, script).unwrap();
        let error = sql(&server, &["-f", file.to_str().unwrap()], "").await.unwrap_err();
        let pointer =
            format!("[42601]\nline 3: FLUSH; SELECT s FROM root.a.b LIMIT x;\n{:44}^\n", "");
        assert!(error.ends_with(&pointer), "{error}");
        let count = sql(&server, &["--format=csv"], "SELECT count(s) AS n FROM root.a.b").await;
        assert_eq!(count.unwrap(), "n\n1\n");

        for (url, complaint) in [
            ("postgres://root:wrong@127.0.0.1", "[28P01]"),
            ("postgres://127.0.0.1?sslmode=require", "server does not support TLS"),
            ("127.0.0.1", "the URL must be like"),
        ] {
            let error = sql(&server, &["--url", url], "FLUSH").await.unwrap_err();
            assert!(error.contains(complaint), "{error}");
        }
        server.stop().await;
    });
}

/// Makes `NAME.crt` and `NAME.key`, for 127.0.0.1.
async fn make_certificate(directory: &Path, name: &str) {
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key -out {name}.crt \
         -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    );
    let made =
        Command::new("openssl").args(arguments.split(' ')).current_dir(directory).output().await;
    assert!(made.expect("this test needs the openssl command").status.success());
}

#[test]
fn tls_is_offered_and_the_client_can_verify_it() {
    run(async {
        let directory = TempDir::new().unwrap();
        make_certificate(directory.path(), "own").await;
        make_certificate(directory.path(), "other").await;
        let file = |name: &str| directory.path().join(name);
        let server =
            TestServer::start_with(|it| it.tls = Some((file("own.crt"), file("own.key")))).await;
        for (mode, root, is_accepted) in [
            ("disable", "other.crt", true),
            ("prefer", "other.crt", true),
            ("verify-full", "own.crt", true),
            ("verify-full", "other.crt", false),
        ] {
            let url =
                format!("postgres://127.0.0.1?sslmode={mode}&sslrootcert={}", file(root).display());
            match sql(&server, &["--url", &url], "FLUSH").await {
                Ok(output) => assert!(is_accepted && output == "OK\n", "{url}"),
                Err(error) => assert!(!is_accepted && error.contains("certificate"), "{error}"),
            }
        }
        server.stop().await;

        for (chain, key) in [("own.crt", "other.key"), ("own.key", "own.key"), ("own.crt", "none")]
        {
            let mut config = dendro::Config::new(file("data"), "127.0.0.1:0");
            config.tls = Some((file(chain), file(key)));
            let error = dendro::Server::start(config).await.err().unwrap();
            assert!(error.message.contains(key), "{error}");
        }
    });
}
