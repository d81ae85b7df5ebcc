//! Data directories that earlier versions wrote, kept in `tests/formats`, open with all that they held.

use std::path::{Path, PathBuf};

use tempfile::TempDir;
use tokio_postgres::Client;

use crate::harness::{TestServer, ask, project_path, rows, run, state};
use crate::process::{dendro, refusal};

/// Between them they show all that a directory holds.
const QUERIES: [&str; 15] = [
    "SHOW TIMESERIES",
    "SHOW TIMESERIES WHERE unit = 'rpm'",
    "SHOW DEVICES WITH STORAGE GROUP",
    "SHOW ALL TTL",
    "SHOW SCHEMA TEMPLATES",
    "SHOW NODES IN SCHEMA TEMPLATE truck",
    "SHOW PATHS SET SCHEMA TEMPLATE meter",
    "SHOW PATHS USING SCHEMA TEMPLATE truck",
    "LIST USER",
    "LIST USER PRIVILEGES alice",
    "LIST USER PRIVILEGES bob",
    "SELECT * FROM root.auto.*",
    "SELECT * FROM root.codecs.*, root.mill.*, root.brief.*, root.fleet.**, root.yard.**",
    "SELECT count(*), first_value(*), last_value(*), max_time(*) FROM root.**",
    "SELECT LAST * FROM root.**",
];

/// Every file below a folder, by its path from there.
pub fn files(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in folder.read_dir().unwrap().map(Result::unwrap) {
        let name = PathBuf::from(entry.file_name());
        match entry.path().is_dir() {
            true => found.extend(files(&entry.path()).iter().map(|file| name.join(file))),
            false => found.push(name),
        }
    }
    found.sort();
    found
}

pub fn copy_files(from: &Path, to: &Path) {
    for file in files(from) {
        std::fs::create_dir_all(to.join(&file).parent().unwrap()).unwrap();
        std::fs::copy(from.join(&file), to.join(&file)).unwrap();
    }
}

async fn answers(client: &Client) -> Vec<Vec<String>> {
    let mut all = Vec::new();
    for query in QUERIES {
        all.push(rows(client, query).await);
        assert!(!all[all.len() - 1].is_empty(), "{query}");
    }
    all
}

async fn assert_holds(kept: &Path, expected: &[Vec<String>]) {
    assert!(dendro::check(kept, None, false).await.unwrap().is_sound);
    let mut server = TestServer::start_with(|config| copy_files(kept, &config.data_dir)).await;
    for _ in ["as it was written", "written again"] {
        let root = server.connect("root").await;
        for ((found, expected), query) in answers(&root).await.iter().zip(expected).zip(QUERIES) {
            assert!(found == expected, "{query}");
        }
        let alice = server.connect("alice").await;
        let pump = "SET time_display_type = long; SELECT speed, current FROM root.mill.p1";
        assert_eq!(rows(&alice, pump).await, ["1 900 1.5", "2 1200 2.5", "4 1500 4.5"]);
        let forbidden = ask(&server.connect("bob").await, pump).await.err().unwrap();
        assert_eq!(state(&forbidden), Some("42501"));
        root.batch_execute("FULL MERGE").await.unwrap();
        server.restart(false).await;
    }
    server.stop().await;
}

#[test]
fn a_directory_of_format_1_holds_what_its_statements_give_today() {
    run(async {
        let fresh = TestServer::start().await;
        let client = fresh.connect("root").await;
        let script = std::fs::read_to_string(project_path("tests/formats/1/writes.sql")).unwrap();
        for span in dendro_dialect::split(&script).0 {
            let sql = &script[span];
            client.batch_execute(sql).await.unwrap_or_else(|error| panic!("{sql}: {error:?}"));
        }
        let expected = answers(&client).await;
        fresh.stop().await;

        for kept in ["data", "data-with-copies", "data-with-custody"] {
            assert_holds(&project_path("tests/formats/1").join(kept), &expected).await;
        }
    });
}

#[test]
fn a_newer_format_is_refused_by_name_and_left_alone() {
    let directory = TempDir::new().unwrap();
    let path = directory.path();
    copy_files(&project_path("tests/formats/1/data"), path);
    let name = "manifest/00000000000000000002.manifest";
    let mut bytes = std::fs::read(path.join("store").join(name)).unwrap();
    bytes[8] = 99;
    let mut checksum = flate2::Crc::new();
    checksum.update(&bytes[..12]);
    bytes[12..16].copy_from_slice(&checksum.sum().to_le_bytes());
    std::fs::write(path.join("store").join(name), bytes).unwrap();

    let before = files(&path.join("store"));
    for command in [&["serve"][..], &["check"], &["check", "--repair"], &["reset-password"]] {
        let said = refusal(&mut dendro(path, command));
        assert!(said.contains(&format!("{name} has format version 99, which is newer")), "{said}");
    }
    assert_eq!(files(&path.join("store")), before);
}
