//! A data directory: who may open it, what it remembers, and what its files cost.

use std::time::Duration;

use dendro_storage::*;
use rand::prelude::*;

use crate::fixture::*;
use crate::machine::Machine;

#[tokio::test]
async fn one_engine_holds_a_directory_and_leaves_it_alone_afterwards() {
    let dir = tempfile::tempdir().unwrap();
    let first = Engine::open(dir.path(), tiny()).await.unwrap();
    write(&first, "g.d.s", [(1, 1)]).await.unwrap();
    assert!(matches!(Engine::open(dir.path(), tiny()).await, Err(Error::Locked(_))));
    first.halt().await;

    let second = Engine::open(dir.path(), tiny()).await.unwrap();
    let write = write(&first, "g.d.s", [(2, 2)]).await;
    for outcome in [write, first.flush().await, first.merge().await, first.close().await] {
        assert!(matches!(outcome, Err(Error::Closed)), "{outcome:?}");
    }
    assert_eq!(read(&second.snapshot(), "g.d.s").await.unwrap(), [(1, 1)]);
}

#[tokio::test]
async fn opening_makes_every_folder_and_clears_unfinished_files() {
    let dir = tempfile::tempdir().unwrap();
    let root = dir.path().join("not/yet/there");
    Engine::open(&root, tiny()).await.unwrap().close().await.unwrap();
    for folder in ["wal", "store/chunks", "store/manifest", "store/schema", "store/staging"] {
        assert!(root.join(folder).is_dir(), "{folder}");
    }
    let (unfinished, foreign) = (root.join("store/staging/x"), root.join("store/chunks/notes.txt"));
    for file in [&unfinished, &foreign] {
        std::fs::write(file, "x").unwrap();
    }
    Engine::open(&root, tiny()).await.unwrap();
    assert!(!unfinished.exists() && foreign.exists());
}

#[tokio::test]
async fn precision_and_partitions_are_fixed_when_the_directory_is_made() {
    let dir = tempfile::tempdir().unwrap();
    let open = |precision, seconds| {
        let partition = Duration::from_secs(seconds);
        Engine::open(dir.path(), Options { precision, partition, ..tiny() })
    };
    open(Some(Precision::Micros), 1).await.unwrap().close().await.unwrap();
    assert!(matches!(
        open(Some(Precision::Nanos), 1).await,
        Err(Error::Precision { stored: Precision::Micros, requested: Precision::Nanos })
    ));
    let engine = open(None, 60).await.unwrap();
    assert_eq!(engine.precision(), Precision::Micros);
    assert_eq!(engine.snapshot().partitioning().times(0), TimeRange::new(0, 999_999));
}

#[tokio::test]
async fn a_device_stores_equal_timestamps_once() {
    // Times of 30 random bits, which no codec can shrink, and values that take next to nothing.
    const POINTS: usize = 2_000;
    const LIST_BYTES: usize = POINTS * 30 / 8;
    let size = async |seeds: &[u64]| {
        let machine = Machine::new(0);
        let options = Options { page_points: 1_000, partition: Duration::MAX, ..tiny() };
        let engine = machine.open(&options).await.unwrap();
        let mut written = Vec::new();
        for (number, &seed) in seeds.iter().enumerate() {
            let mut rng = StdRng::seed_from_u64(seed);
            // Every list has the same first and last time in each page.
            let jitter =
                |row| if matches!(row % 1_000, 0 | 999) { 0 } else { rng.random::<u32>() >> 2 };
            let times = (0..POINTS as i64)
                .map(jitter)
                .zip(0..)
                .map(|(it, row): (_, i64)| (row << 30) + i64::from(it));
            let points: Vec<_> = times.map(|time| (time, 7)).collect();
            write(&engine, &format!("g.d.s{number}"), points.clone()).await.unwrap();
            written.push(points);
        }
        engine.flush().await.unwrap();
        for (number, points) in written.iter().enumerate() {
            assert_eq!(read(&engine.snapshot(), &format!("g.d.s{number}")).await.unwrap(), *points);
        }
        machine.size(".chunk")
    };
    assert_eq!(size(&[1, 1, 1, 1]).await / LIST_BYTES, 1);
    assert_eq!(size(&[1, 2, 1, 2]).await / LIST_BYTES, 2);
}

#[tokio::test]
async fn every_device_is_found_in_an_index_of_many_blocks() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    // Every third device has no points in the first partition's file.
    let points = |device: i64| [1, 2].map(|time| (time + device % 3 / 2 * 100, device));
    let work = move |transaction: &mut Transaction| {
        (0..1_200).try_for_each(|it| transaction.write(rows(&format!("g.d{it}.s"), points(it))))
    };
    engine.commit(Durability::Synced, work).await.unwrap();
    engine.close().await.unwrap();
    let snapshot = machine.open(&tiny()).await.unwrap().snapshot();
    for device in 0..1_200 {
        assert_eq!(read(&snapshot, &format!("g.d{device}.s")).await.unwrap(), points(device));
    }
}

#[tokio::test]
async fn files_stay_exactly_as_long_as_a_snapshot_can_read_them() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
    engine.flush().await.unwrap();
    let old = engine.snapshot();
    let drop_series = |transaction: &mut Transaction| {
        transaction.drop_series(&[transaction.schema().series(&path("g.d.s"))?])
    };
    engine.commit(Durability::Synced, drop_series).await.unwrap();
    engine.merge_fully().await.unwrap();
    assert_eq!(read(&old, "g.d.s").await.unwrap(), [(1, 1)]);
    drop(old);
    engine.merge().await.unwrap();
    assert_eq!(machine.size(".chunk"), 0);
}
