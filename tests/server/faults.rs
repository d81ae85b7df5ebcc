//! What clients and operators see of damaged files and of a full disk.

// The engine's tests make full use of it.
#[allow(dead_code)]
#[path = "../../extensions/storage/tests/engine/machine.rs"]
mod machine;

use std::path::{Path, PathBuf};
use std::time::Duration;

use dendro::{Config, Server};
use tempfile::TempDir;
use tokio_postgres::Client;

use self::machine::Machine;
use crate::formats::{copy_files, files};
use crate::harness::{ask, connect, password, rows, run, state};
use crate::process::{Process, dendro, refusal};

const READ_BAD: &str = "SET time_display_type = long; SELECT * FROM root.bad.d";
const BAD: [&str; 2] = ["1 1.5 on", "2 2.5 off"];
const READ_GOOD: &str = "SELECT sum(n) FROM root.good.d";

fn config(directory: &Path) -> Config {
    let mut config = Config::new(directory, "127.0.0.1:0");
    config.password = Some(password("root"));
    config
}

async fn root(port: u16) -> Client {
    connect(port, "root", &password("root")).await.unwrap()
}

/// The files of a crashed server: a chunk file for each of two groups, and four commits in the log.
async fn crashed() -> TempDir {
    let directory = TempDir::new().unwrap();
    let server = Server::start(config(directory.path())).await.unwrap();
    let client = root(server.address().port()).await;
    for sql in [
        "INSERT INTO root.bad.d(time, a, b) VALUES (1, 1.5, 'on'), (2, 2.5, 'off')",
        "INSERT INTO root.good.d(time, n) VALUES (1, 1)",
        "FLUSH",
        "INSERT INTO root.good.d(time, n) VALUES (2, 10)",
        "INSERT INTO root.good.d(time, note) VALUES (2, 'the second commit')",
        "INSERT INTO root.good.d(time, n, note) VALUES (3, 100, 'x'), (60000, 1000, NULL)",
        "INSERT INTO root.good.d(time, n) VALUES (4, 10000)",
    ] {
        client.batch_execute(sql).await.unwrap();
    }
    server.halt().await;
    directory
}

/// The first file whose path has `part` in it.
fn file(directory: &Path, part: &str) -> PathBuf {
    let named = files(directory).into_iter().find(|it| it.to_str().unwrap().contains(part));
    directory.join(named.unwrap())
}

fn flip(file: &Path, place: impl FnOnce(&[u8]) -> usize) {
    let mut bytes = std::fs::read(file).unwrap();
    let at = place(&bytes);
    bytes[at] ^= 0x10;
    std::fs::write(file, bytes).unwrap();
}

fn place_of(text: &'static str) -> impl FnOnce(&[u8]) -> usize {
    move |bytes| bytes.windows(text.len()).position(|it| it == text.as_bytes()).unwrap()
}

fn name_of(file: &Path) -> &str {
    file.file_name().unwrap().to_str().unwrap()
}

#[test]
fn a_flipped_byte_in_a_chunk_file_fails_its_own_reads_only() {
    run(async {
        let directory = crashed().await;
        let chunk = file(directory.path(), "g0-");
        let mut failures = 0;
        let len = chunk.metadata().unwrap().len() as usize;
        let server = Server::start(config(directory.path())).await.unwrap();
        let client = root(server.address().port()).await;
        // Backwards, because the directory at the end is not read again once it has been sound.
        for offset in (0..len).rev() {
            flip(&chunk, |_| offset);
            client.batch_execute("CLEAR CACHE").await.unwrap();
            for (query, right) in [
                (READ_BAD, &BAD[..]),
                ("SELECT max_value(a), last_value(b) FROM root.bad.d", &["2.5 off"]),
                ("SELECT sum(a * a), min(b) FROM bad", &["8.5 off"]),
            ] {
                let Err(error) = ask(&client, query).await else {
                    assert_eq!(rows(&client, query).await, right, "at {offset}");
                    continue;
                };
                let error = error.as_db_error().unwrap();
                assert_eq!(error.code().code(), "XX001", "at {offset}: {error}");
                assert!(error.message().contains(name_of(&chunk)), "{error}");
                assert!(error.hint().unwrap().contains("dendro check"));
                failures += usize::from(query == READ_BAD);
            }
            assert_eq!(rows(&client, READ_GOOD).await, ["11111"]);
            flip(&chunk, |_| offset);
        }
        assert_eq!(failures, len - 16, "only the header at the start is never read");
        assert_eq!(rows(&client, READ_BAD).await, BAD);
        server.halt().await;
    });
}

#[test]
fn a_flipped_byte_in_a_manifest_or_a_schema_snapshot_loses_nothing() {
    run(async {
        let original = crashed().await;
        let named = files(original.path()).into_iter();
        let twins: Vec<_> = named
            .filter(|it| it.starts_with("store/manifest") || it.starts_with("store/schema"))
            .collect();
        assert_eq!(twins.len(), 4);
        for name in twins {
            let directory = TempDir::new().unwrap();
            copy_files(original.path(), directory.path());
            flip(&directory.path().join(&name), |bytes| bytes.len() / 2);
            let verdict = dendro::check(directory.path(), None, false).await.unwrap();
            let said = format!(
                "{} is damaged: a checksum does not match\n  nothing is lost\n",
                name_of(&name)
            );
            assert!(!verdict.is_sound && verdict.report.contains(&said), "{}", verdict.report);

            let server = Server::start(config(directory.path())).await.unwrap();
            let client = root(server.address().port()).await;
            assert_eq!(rows(&client, READ_BAD).await, BAD);
            assert_eq!(rows(&client, READ_GOOD).await, ["11111"]);
            server.halt().await;
        }
    });
}

/// Whether `dendro check` succeeds, and what it prints, with `DIR` for the directory.
fn check(directory: &Path, flags: &[&str]) -> (bool, String) {
    let output = dendro(directory, &["check"]).args(flags).output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    (output.status.success(), said.replace(directory.to_str().unwrap(), "DIR"))
}

#[test]
fn check_says_what_is_lost_and_a_repair_keeps_the_rest() {
    let directory = run(crashed());
    let path = directory.path();
    let sound = "Read 5 points in 2 chunk files, and 4 commits in the log.\nNothing is damaged.\n";
    assert_eq!(check(path, &[]), (true, sound.into()));

    let (chunk, segment) = (file(path, "g0-"), file(path, ".wal"));
    flip(&chunk, place_of("off"));
    flip(&segment, place_of("second"));
    let (chunk_name, segment_name) = (name_of(&chunk), name_of(&segment));
    let refused = run(Server::start(config(path))).err().unwrap();
    assert!(refused.state.code() == "XX001" && refused.message.contains(segment_name));
    assert!(refusal(&mut dendro(path, &["serve"])).contains("dendro check"));

    let findings = format!(
        "chunks/{chunk_name} is damaged: a checksum does not match
  lost: 2 points of root.bad.d.b from 1970-01-01T00:00:00.001Z to 1970-01-01T00:00:00.002Z
DIR/wal/{segment_name} is damaged: a record before its end does not match its checksum
  lost: 2 steps (writes, deletions or schema changes) that cannot be read
  lost: 1 point of series that a lost commit made from 1970-01-01T00:00:00.003Z to 1970-01-01T00:00:00.003Z
  lost: 2 points of root.good.d.n from 1970-01-01T00:00:00.003Z to 1970-01-01T00:01:00Z
Read 3 points in 2 chunk files, and 2 commits in the log.
"
    );
    let contents =
        || Vec::from_iter(files(path).iter().map(|it| std::fs::read(path.join(it)).unwrap()));
    let before = contents();
    let (succeeded, said) = check(path, &[]);
    assert!(!succeeded && said.starts_with(&findings), "{said}");
    assert!(contents() == before);

    let damaged = [&chunk, &segment].map(|it| std::fs::read(it).unwrap());
    let done = "Repaired. The damaged files and this report are in DIR/store/damaged.\n";
    assert_eq!(check(path, &["--repair"]), (true, format!("{findings}{done}")));
    let aside = |name| std::fs::read(file(&path.join("store/damaged"), name)).unwrap();
    assert!([chunk_name, segment_name].map(aside) == damaged && !chunk.exists());
    assert!(aside("report.txt").starts_with(b"chunks/"));
    assert!(check(path, &[]).0);

    let server = Process::start(&mut dendro(path, &["serve"]));
    assert!(refusal(&mut dendro(path, &["check"])).contains("in use by another server"));
    run(async {
        let client = root(server.port).await;
        assert_eq!(rows(&client, READ_BAD).await, ["1 1.5 NULL", "2 2.5 NULL"]);
        client.batch_execute("INSERT INTO root.good.d(time, n) VALUES (3, 100)").await.unwrap();
        assert_eq!(rows(&client, READ_GOOD).await, ["10111"]);
    });
}

#[test]
fn check_refuses_what_it_cannot_help() {
    let directory = TempDir::new().unwrap();
    let said = refusal(&mut dendro(&directory.path().join("typo"), &["check", "--repair"]));
    assert!(said.contains("is not a data directory") && files(directory.path()).is_empty());

    let directory = run(crashed());
    for name in files(&directory.path().join("store/schema")) {
        flip(&directory.path().join("store/schema").join(name), |_| 20);
    }
    let said = refusal(&mut dendro(directory.path(), &["check", "--repair"]));
    assert!(said.contains(".schema is damaged") && said.contains("Restore a backup"), "{said}");
}

#[test]
fn a_log_that_was_removed_after_a_crash_is_missed() {
    let directory = run(crashed());
    let path = directory.path();
    std::fs::remove_dir_all(path.join("wal")).unwrap();
    assert!(check(path, &[]).1.contains(".wal is damaged: it is missing\n  lost: any commits"));
    assert!(refusal(&mut dendro(path, &["serve"])).contains(".wal is damaged: it is missing"));
    std::fs::remove_dir_all(path.join("wal")).unwrap();
    assert!(check(path, &["--repair"]).0);
    let server = Process::start(&mut dendro(path, &["serve"]));
    assert_eq!(run(async { rows(&root(server.port).await, READ_GOOD).await }), ["1"]);
}

#[test]
fn a_full_disk_refuses_writes_serves_reads_and_recovers_by_itself() {
    run(async {
        let (machine, directory) = (Machine::new(0), TempDir::new().unwrap());
        let start = async || {
            let config = config(directory.path());
            Server::start_on(machine.open(&config.storage).await.unwrap(), config).await.unwrap()
        };
        let mut server = start().await;
        let mut client = root(server.address().port()).await;
        client.batch_execute("INSERT INTO root.good.d(time, n) VALUES (1, 1)").await.unwrap();

        machine.state().full = true;
        // It outgrows the room that the log has set aside.
        let large =
            format!("INSERT INTO root.good.d(time, n, t) VALUES (9, 9, '{}')", "x".repeat(1 << 20));
        let small = "INSERT INTO root.good.d(time, n) VALUES (2, 10)";
        for _ in ["while it runs", "after a start with no room"] {
            for sql in [&large, small, "CREATE USER u 'u-secret'", "FLUSH"] {
                let error = client.batch_execute(sql).await.unwrap_err();
                assert_eq!(state(&error), Some("53100"), "{error:?}");
                assert_eq!(rows(&client, READ_GOOD).await, ["1"]);
            }
            server.halt().await;
            server = start().await;
            client = root(server.address().port()).await;
        }
        client.batch_execute(&large).await.unwrap_err();

        machine.state().full = false;
        let failed = machine.names(".wal").remove(0);
        let replaced = async {
            while machine.names(".wal").contains(&failed) {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(120), replaced).await.unwrap();
        client.batch_execute(small).await.unwrap();
        server.halt().await;
        machine.cut_power();
        let server = start().await;
        assert_eq!(rows(&root(server.address().port()).await, READ_GOOD).await, ["11"]);
        server.halt().await;
    });
}
