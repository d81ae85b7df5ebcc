//! `kill -9` on the real binary, at random moments, under writers, readers, flushes and merges.
//!
//! `DENDRO_KILL_ROUNDS` sets the number of kills.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures::SinkExt;
use rand::prelude::*;
use tempfile::TempDir;
use tokio_postgres::{Client, Error};

use crate::harness::{ask, connect, run};
use crate::process::{Process, dendro};

/// Each has a table of its own, and writes in its own way.
const WRITERS: usize = 4;
const ROWS: usize = 10;

/// For each writer, how many of its transactions are known to be committed.
type Progress = Arc<[AtomicUsize; WRITERS]>;

/// Transaction `number` writes that number to ten new times of both `a` and `b`.
async fn write(client: &Client, writer: usize, number: usize) -> Result<(), Error> {
    let (device, times) = (format!("root.w{writer}.d"), number * ROWS..(number + 1) * ROWS);
    let insert = |columns: &str, values: &str| {
        let rows = Vec::from_iter(times.clone().map(|time| format!("({time}, {values})")));
        format!("INSERT INTO {device}(time, {columns}) VALUES {}", rows.join(", "))
    };
    let (one, both) = (number.to_string(), format!("{number}, {number}"));
    match writer {
        0 => client.batch_execute(&insert("a, b", &both)).await,
        // With a new series, so that the schema changes too.
        1 => {
            client
                .batch_execute(&insert(&format!("a, b, n{}", number / 8), &format!("{both}, 0")))
                .await
        }
        2 => {
            let delete = format!("DELETE FROM {device}.b WHERE time >= {}", times.start);
            let wrong = format!("INSERT INTO {device}(time, b) VALUES ({}, -1)", times.end);
            for sql in ["BEGIN", &insert("a", &one), &wrong, &delete, &insert("b", &one)] {
                client.batch_execute(sql).await?;
            }
            client.batch_execute("COMMIT").await
        }
        _ => {
            let copy = format!("COPY {device} (time, a, b) FROM STDIN CSV");
            let mut sink = std::pin::pin!(client.copy_in(&copy).await?);
            for time in times {
                sink.send(Bytes::from(format!("{time},{number},{number}\n"))).await?;
            }
            sink.finish().await.map(drop)
        }
    }
}

/// How many of a writer's transactions a query sees. They are the first ones, and whole.
async fn count(client: &Client, writer: usize) -> Result<usize, Error> {
    let query = format!("SELECT count(a), count(b), sum(a), sum(b) FROM root.w{writer}.d");
    let row = ask(client, &query).await?.rows.pop().unwrap_or_default();
    let found = Vec::from_iter(row.iter().flatten().map(|it| it.parse::<f64>().unwrap() as usize));
    let Some(whole) = found.first().map(|points| points / ROWS) else { return Ok(0) };
    let sum = (0..whole).sum::<usize>() * ROWS;
    assert_eq!(found, [whole * ROWS, whole * ROWS, sum, sum], "writer {writer}");
    Ok(whole)
}

async fn keep_writing(client: Client, writer: usize, progress: Progress) -> Result<(), Error> {
    for number in progress[writer].load(Ordering::SeqCst).. {
        write(&client, writer, number).await?;
        progress[writer].fetch_max(number + 1, Ordering::SeqCst);
    }
    Ok(())
}

/// What a reader has seen counts as committed: it must not go away again.
async fn keep_reading(client: Client, progress: Progress) -> Result<(), Error> {
    for (writer, known) in progress.iter().enumerate().cycle() {
        let before = known.load(Ordering::SeqCst);
        let seen = count(&client, writer).await?;
        assert!(seen >= before, "writer {writer}: {seen} transactions are seen, of {before}");
        known.fetch_max(seen, Ordering::SeqCst);
    }
    Ok(())
}

async fn keep_flushing(client: Client) -> Result<(), Error> {
    for sql in ["FLUSH", "FLUSH", "MERGE"].into_iter().cycle() {
        client.batch_execute(sql).await?;
    }
    Ok(())
}

#[test]
fn acknowledged_writes_survive_kill_9_and_readers_see_whole_transactions() {
    let rounds = std::env::var("DENDRO_KILL_ROUNDS").map_or(6, |it| it.parse().unwrap());
    let (directory, progress) = (TempDir::new().unwrap(), Progress::default());
    let serve = || {
        let mut command = dendro(directory.path(), &["serve"]);
        command.env("DENDRO_PASSWORD", "pw");
        command
    };
    let mut rng = StdRng::seed_from_u64(0);
    for round in 0..=rounds {
        let process = Process::start(&mut serve());
        run(async {
            let client = async || connect(process.port, "root", "pw").await.unwrap();
            let checker = client().await;
            for (writer, known) in progress.iter().enumerate() {
                let found = count(&checker, writer).await.unwrap();
                let known = known.swap(found, Ordering::SeqCst);
                assert!(
                    (known..=known + 1).contains(&found),
                    "writer {writer}: {found} of {known}"
                );
            }
            if round == rounds {
                return;
            }

            let counts = || progress.each_ref().map(|it| it.load(Ordering::SeqCst));
            let (before, mut tasks) = (counts(), Vec::new());
            for writer in 0..WRITERS {
                tasks.push(tokio::spawn(keep_writing(client().await, writer, progress.clone())));
            }
            for reader in [checker, client().await] {
                tasks.push(tokio::spawn(keep_reading(reader, progress.clone())));
            }
            if round % 3 > 0 {
                tasks.push(tokio::spawn(keep_flushing(client().await)));
            }
            let lags = || counts().iter().zip(before).any(|(&now, before)| now < before + 3);
            while lags() && !tasks.iter().any(|task| task.is_finished()) {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
            tokio::time::sleep(Duration::from_millis(rng.random_range(0..150))).await;
            assert!(!process.signal(libc::SIGKILL));
            for task in tasks {
                let error = task.await.unwrap().unwrap_err();
                assert!(error.as_db_error().is_none(), "{error:?}");
            }

            let verdict = dendro::check(directory.path(), None, false).await.unwrap();
            assert!(verdict.is_sound, "{}", verdict.report);
            // Once more, while it starts.
            let mut starting = serve().stdout(std::process::Stdio::null()).spawn().unwrap();
            tokio::time::sleep(Duration::from_millis(rng.random_range(0..40))).await;
            starting.kill().and_then(|()| starting.wait()).unwrap();
        });
    }
}
