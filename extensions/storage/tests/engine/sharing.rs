//! Writers that take a store from each other, and replicas that follow them.

use std::sync::Arc;
use std::time::Duration;

use dendro_storage::*;
use rand::prelude::*;

use crate::fixture::{Seed, change, eventually, path, read, set_ttl, tiny, write};
use crate::link::Link;
use crate::machine::Machine;
use crate::model::{Model, perform};
use crate::workload::Workload;

/// With no lease, a writer asks the store about each commit, and nobody waits.
pub async fn writer(link: &Link, disk: &Machine) -> Result<Engine> {
    writer_with(link, disk, tiny(), Duration::ZERO).await
}

async fn writer_with(
    link: &Link,
    disk: &Machine,
    options: Options,
    lease: Duration,
) -> Result<Engine> {
    Engine::open_shared_on(Arc::new(link.clone()), Arc::new(disk.clone()), options, lease).await
}

async fn replica(link: &Link) -> Engine {
    Engine::open_replica_on(Arc::new(link.beside()), tiny()).await.unwrap()
}

pub async fn times(engine: &Engine) -> Vec<Timestamp> {
    read(&engine.snapshot(), "a.d.n").await.unwrap().into_iter().map(|it| it.0).collect()
}

pub async fn store_point(engine: &Engine, time: Timestamp) {
    write(engine, "a.d.n", [(time, time)]).await.unwrap();
    engine.flush().await.unwrap();
}

#[track_caller]
pub fn assert_unfit<T>(outcome: Result<T>, words: &str) {
    match outcome.map(drop) {
        Err(Error::Unfit(message)) if message.contains(words) => {}
        other => panic!("expected a refusal that says {words:?}, not {other:?}"),
    }
}

/// Every writer there has been goes on trying, and none but the last has any effect.
#[tokio::test]
async fn a_fenced_writer_changes_nothing() {
    for seed in 0..25 {
        let (_seed, link, mut workload) = (Seed(seed), Link::default(), Workload::new(seed));
        // Each state since the last flush, any of which the store may hold.
        let (mut writers, mut states) = (Vec::new(), vec![Model::default()]);
        for step in 0..40 {
            if step == 0 || workload.rng.random_ratio(1, 8) {
                let (options, disk) = (workload.options.clone(), Machine::new(seed));
                let engine = writer_with(&link, &disk, options, Duration::ZERO).await.unwrap();
                let found = Model::of(&engine.snapshot()).await.unwrap();
                assert!(states.contains(&found), "the store holds a state that never was");
                states = vec![found];
                writers.push(engine);
            }
            let last = writers.len() - 1;
            let chosen =
                if workload.rng.random() { last } else { workload.rng.random_range(0..=last) };
            let (engine, (steps, after)) =
                (&writers[chosen], workload.commit(states.last().unwrap()));
            match workload.rng.random_range(0..4) {
                0 => _ = engine.merge().await,
                1 => {
                    assert_eq!(engine.flush().await.is_ok(), chosen == last);
                    if chosen == last {
                        states.drain(..states.len() - 1);
                    }
                }
                _ => match engine.commit(Durability::Synced, |it| perform(steps, it)).await {
                    Ok(()) if chosen == last => states.push(after),
                    Err(Error::Fenced) if chosen < last => {}
                    other => panic!("writer {chosen} of {last}: {other:?}"),
                },
            }
            assert_eq!(Model::of(&writers[last].snapshot()).await.ok().as_ref(), states.last());
        }
    }
}

#[tokio::test]
async fn no_points_are_freed_for_a_change_that_the_store_lacks() {
    let drop_series = Change::DropSeries { device: path("a.d"), names: vec!["n".into()] };
    for doom in [set_ttl("a", Some(1)), drop_series] {
        let link = Link::default();
        let first = writer(&link, &Machine::new(0)).await.unwrap();
        store_point(&first, -20).await;
        store_point(&first, -10).await;
        let before = Model::of(&first.snapshot()).await.unwrap();
        change(&first, doom).await.unwrap();
        first.merge().await.unwrap();
        let second = writer(&link, &Machine::new(1)).await.unwrap();
        let found = Model::of(&second.snapshot()).await.unwrap();
        assert!(found == before || found == Model::of(&first.snapshot()).await.unwrap());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_that_is_alive_hands_over_all_that_it_acknowledged() {
    // So long that only the handover can end the wait.
    let (link, disk, lease) = (Link::default(), Machine::new(0), Duration::from_secs(6));
    let options = Options { upkeep: true, ..tiny() };
    let first = writer_with(&link, &disk, options.clone(), lease).await.unwrap();
    let writing = first.clone();
    let acknowledged = tokio::spawn(async move {
        for time in 0.. {
            match write(&writing, "a.d.n", [(time, time)]).await {
                Ok(()) => tokio::time::sleep(Duration::from_millis(5)).await,
                Err(Error::Fenced) => return time,
                Err(other) => panic!("{other}"),
            }
        }
        unreachable!()
    });
    eventually("a point is written", async || first.status().commits > 0).await;
    let second = writer_with(&link, &Machine::new(1), options, lease).await.unwrap();
    assert_eq!(times(&second).await, Vec::from_iter(0..acknowledged.await.unwrap()));
    assert!(matches!(first.status().trouble, Some(Error::Fenced)));

    // Its log has nothing that the store lacks, so it can come back.
    first.close().await.unwrap();
    store_point(&second, -1).await;
    second.close().await.unwrap();
    assert_eq!(times(&writer(&link, &disk).await.unwrap()).await[..2], [-1, 0]);
}

#[tokio::test]
async fn a_writer_that_is_cut_off_acknowledges_nothing_once_its_successor_serves() {
    let (link, lease) = (Link::default(), Duration::from_millis(100));
    let first = writer_with(&link, &Machine::new(0), tiny(), lease).await.unwrap();
    store_point(&first, 1).await;
    store_point(&first, 2).await;
    link.weather().is_cut = true;
    let second = writer_with(&link.beside(), &Machine::new(1), tiny(), lease).await.unwrap();
    assert!(matches!(write(&first, "a.d.n", [(3, 3)]).await, Err(Error::Store { .. })));

    link.weather().is_cut = false;
    _ = first.merge().await;
    assert!(matches!(write(&first, "a.d.n", [(3, 3)]).await, Err(Error::Fenced)));
    assert_eq!(times(&second).await, [1, 2]);
}

#[tokio::test]
async fn commits_that_never_reached_the_store_are_kept_or_refused_but_not_dropped() {
    let (link, disk) = (Link::default(), Machine::new(0));
    let first = writer(&link, &disk).await.unwrap();
    store_point(&first, 1).await;
    write(&first, "a.d.n", [(2, 2)]).await.unwrap();
    first.halt().await;
    assert_unfit(writer(&link_with_another_database().await, &disk).await, "never reached");

    let second = writer(&link, &Machine::new(1)).await.unwrap();
    assert_eq!(times(&second).await, [1]);
    assert_unfit(writer(&link, &disk).await, "stop that writer cleanly");
    second.close().await.unwrap();
    assert_eq!(times(&writer(&link.to_copy(), &disk.copy()).await.unwrap()).await, [1, 2]);

    let third = writer(&link, &Machine::new(2)).await.unwrap();
    store_point(&third, 3).await;
    assert_unfit(writer(&link, &disk).await, "give them up");
    store_point(&third, 4).await;
}

async fn link_with_another_database() -> Link {
    let link = Link::default();
    let engine = writer(&link, &Machine::new(9)).await.unwrap();
    store_point(&engine, 9).await;
    engine.close().await.unwrap();
    link
}

#[tokio::test]
async fn a_writer_finds_its_own_log_after_a_power_cut() {
    let (link, disk) = (Link::default(), Machine::new(0));
    for time in 0..4 {
        let engine = writer(&link, &disk).await.unwrap();
        write(&engine, "a.d.n", [(time, time)]).await.unwrap();
        assert_eq!(times(&engine).await, Vec::from_iter(0..=time));
        if time == 1 {
            engine.flush().await.unwrap();
        }
        engine.halt().await;
        disk.cut_power();
    }
}

#[tokio::test]
async fn stores_that_cannot_be_shared_are_refused() {
    let careless = Link::default();
    careless.weather().ignores_conditions = true;
    assert_unfit(writer(&careless, &Machine::new(0)).await, "If-None-Match");

    let link = Link::default();
    assert_unfit(Engine::open_replica_on(Arc::new(link.clone()), tiny()).await, "no database");
    let disk = Arc::new(Machine::new(0));
    let sole = Engine::open_on(Arc::new(link.clone()), disk, tiny()).await.unwrap();
    store_point(&sole, 1).await;
    assert_unfit(writer(&link, &Machine::new(1)).await, "is running");
    sole.close().await.unwrap();
    assert_eq!(times(&writer(&link, &Machine::new(1)).await.unwrap()).await, [1]);
}

#[tokio::test]
async fn a_replica_shows_each_flush_and_its_snapshots_outlive_compactions() {
    for seed in 0..15 {
        let (_seed, link, mut workload) = (Seed(seed), Link::default(), Workload::new(seed));
        let (options, disk) = (workload.options.clone(), Machine::new(seed));
        let engine = writer_with(&link, &disk, options.clone(), Duration::from_secs(60));
        let engine = engine.await.unwrap();
        let follower = Engine::open_replica_on(Arc::new(link.beside()), options).await.unwrap();
        let (mut current, mut held) = (Model::default(), Vec::new());
        for _ in 0..15 {
            let (steps, after) = workload.commit(&current);
            engine.commit(Durability::Synced, |it| perform(steps, it)).await.unwrap();
            current = after;
            engine.flush().await.unwrap();
            if workload.rng.random() {
                follower.catch_up().await.unwrap();
                held.push((follower.snapshot(), current.clone()));
            }
            if workload.rng.random() {
                engine.merge().await.unwrap();
            }
            held.retain(|_| workload.rng.random_ratio(3, 4));
            for (snapshot, expected) in &held {
                assert_eq!(&Model::of(snapshot).await.unwrap(), expected);
            }
        }
        held.clear();
        engine.merge().await.unwrap();
        follower.catch_up().await.unwrap();
        engine.merge().await.unwrap();
        assert_eq!(link.names(".chunk").await.len() as u64, engine.status().chunk_files);
        assert_eq!(link.names(".manifest").await.len(), 1);
    }
}

#[tokio::test]
async fn a_replica_refuses_changes_and_holds_no_files_once_it_is_gone() {
    let link = Link::default();
    let engine = writer(&link, &Machine::new(0)).await.unwrap();
    store_point(&engine, 1).await;
    let (closed, crashed) = (replica(&link).await, replica(&link).await);
    closed.set_read_only(false);
    assert!(matches!(write(&closed, "a.d.n", [(2, 2)]).await, Err(Error::Replica)));
    assert!(matches!(closed.flush().await, Err(Error::Replica)));
    assert!(matches!(closed.merge().await, Err(Error::Replica)));
    closed.close().await.unwrap();
    crashed.halt().await;
    assert_eq!(link.names(".pin").await.len(), 1);

    store_point(&engine, 2).await;
    engine.merge().await.unwrap();
    assert_eq!((link.names(".pin").await.len(), link.names(".chunk").await.len()), (0, 1));
}
