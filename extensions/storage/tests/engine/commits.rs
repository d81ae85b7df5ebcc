//! What a commit promises to readers, to other writers, and when the disk fails.

use std::sync::Arc;

use dendro_storage::*;

use crate::fixture::*;
use crate::machine::Machine;

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn readers_see_whole_commits_while_writers_flush_and_merge() {
    const WRITERS: i64 = 4;
    const COMMITS: i64 = 60;
    let dir = tempfile::tempdir().unwrap();
    let options = Options { upkeep: true, memtable_bytes: 8 << 10, page_points: 16, ..tiny() };
    let engine = Engine::open(dir.path(), options.clone()).await.unwrap();

    // Each commit adds a point to a series in one group, and replaces the only point of another's.
    let writers = (0..WRITERS).map(|writer| {
        let engine = engine.clone();
        tokio::spawn(async move {
            for number in 0..COMMITS {
                let work = move |transaction: &mut Transaction| {
                    let latest = format!("latest.d.w{writer}");
                    transaction.write(rows(&format!("log.d.w{writer}"), [(number, writer)]))?;
                    let old = Vec::from_iter(transaction.schema().series(&path(&latest)));
                    transaction.delete(&old, &TimeSet::all());
                    transaction.write(rows(&latest, [(number, writer)]))
                };
                engine.commit(Durability::Synced, work).await.unwrap();
                assert_eq!(commits_of(writer, &engine.snapshot()).await, number + 1);
            }
        })
    });
    let writers: Vec<_> = writers.collect();
    let others = [true, false, false].map(|merges| {
        let engine = engine.clone();
        tokio::spawn(async move {
            let mut seen = [0; WRITERS as usize];
            while seen != [COMMITS; WRITERS as usize] {
                let snapshot = engine.snapshot();
                if merges {
                    engine.merge().await.unwrap();
                }
                for (seen, writer) in seen.iter_mut().zip(0..) {
                    let now = commits_of(writer, &snapshot).await;
                    assert!(std::mem::replace(seen, now) <= now);
                }
                tokio::time::sleep(std::time::Duration::from_millis(1)).await;
            }
        })
    });
    futures::future::try_join_all(writers.into_iter().chain(others)).await.unwrap();

    engine.halt().await;
    let engine = Engine::open(dir.path(), options).await.unwrap();
    for writer in 0..WRITERS {
        assert_eq!(commits_of(writer, &engine.snapshot()).await, COMMITS);
    }
    engine.halt().await;
}

/// How many of a writer's commits a snapshot shows, all of them whole.
async fn commits_of(writer: i64, snapshot: &Snapshot) -> i64 {
    let points = async |series: String| match read(snapshot, &series).await {
        Err(Error::Missing(_)) => Vec::new(),
        points => points.unwrap(),
    };
    let log = points(format!("log.d.w{writer}")).await;
    assert_eq!(log, Vec::from_iter((0..log.len() as i64).map(|number| (number, writer))));
    assert_eq!(points(format!("latest.d.w{writer}")).await, Vec::from_iter(log.last().copied()));
    log.len() as i64
}

#[tokio::test]
async fn waiting_commits_share_a_sync_and_fail_alone() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    let (release, held) = std::sync::mpsc::channel();
    let first = engine.commit(Durability::Synced, move |transaction| {
        held.recv().unwrap();
        transaction.write(rows("g.d.s", [(0, 0i64)]))
    });
    let rest = (1..=5).map(|time| {
        engine.commit(Durability::Synced, move |transaction| {
            transaction.write(rows("g.d.s", [(time, time)]))?;
            match time {
                2 => transaction.write(rows("g.d.s", [(time, 0.5)])),
                4 => panic!("a fault of the caller's"),
                _ => Ok(()),
            }
        })
    });
    let (first, rest, ()) =
        futures::join!(first, futures::future::join_all(rest), async { release.send(()).unwrap() });
    first.unwrap();
    let mismatch = |it: &Error| matches!(it, Error::TypeMismatch { .. });
    assert!(
        matches!(&rest[..], [Ok(()), Err(it), Ok(()), Err(Error::Aborted), Ok(())] if mismatch(it))
    );
    assert!(machine.state().trace.iter().filter(|it| it.starts_with("sync")).count() <= 2);

    machine.cut_power();
    let snapshot = machine.open(&tiny()).await.unwrap().snapshot();
    assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(0, 0), (1, 1), (3, 3), (5, 5)]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_lone_commit_stays_on_its_thread_and_holds_up_no_other_task() {
    let engine = Machine::new(0).open(&tiny()).await.unwrap();
    let task = tokio::spawn(async move {
        let (release, held) = std::sync::mpsc::channel();
        tokio::spawn(async move { release.send(()) });
        let caller = std::thread::current().id();
        let work = move |_: &mut Transaction| {
            held.recv().unwrap();
            Ok::<_, Error>(std::thread::current().id())
        };
        assert_eq!(engine.commit(Durability::Synced, work).await.unwrap(), caller);
    });
    task.await.unwrap();
}

#[tokio::test]
async fn a_write_longer_than_any_page_is_replayed() {
    let (machine, options) = (Machine::new(0), Options { page_points: 4096, ..tiny() });
    let points = Vec::from_iter((0..140_000).map(|time| (time, time * time % 1_001)));
    write(&machine.open(&options).await.unwrap(), "g.d.s", points.clone()).await.unwrap();
    machine.cut_power();
    let snapshot = machine.open(&options).await.unwrap().snapshot();
    assert!(read(&snapshot, "g.d.s").await.unwrap() == points);
}

#[tokio::test]
async fn layered_rehearsals_do_not_show_later_commits() {
    let engine = Machine::new(0).open(&tiny()).await.unwrap();
    write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
    let mut private = engine.snapshot();
    for time in [2, 3] {
        let mut rehearsal = private.rehearse(private.schema().clone());
        rehearsal.write(rows("g.d.s", [(time, time)])).unwrap();
        private = private.with(rehearsal);
    }
    write(&engine, "g.d.s", [(9, 9)]).await.unwrap();
    assert_eq!(read(&private, "g.d.s").await.unwrap(), [(1, 1), (2, 2), (3, 3)]);
    assert_eq!(read(&engine.snapshot(), "g.d.s").await.unwrap(), [(1, 1), (9, 9)]);
}

#[tokio::test]
async fn a_read_only_engine_refuses_commits() {
    let engine = Machine::new(0).open(&tiny()).await.unwrap();
    engine.set_read_only(true);
    assert!(engine.is_read_only());
    assert!(matches!(write(&engine, "g.d.s", [(1, 1)]).await, Err(Error::ReadOnly)));
    engine.set_read_only(false);
    assert!(!engine.is_read_only());
    write(&engine, "g.d.s", [(2, 2)]).await.unwrap();
    assert_eq!(read(&engine.snapshot(), "g.d.s").await.unwrap(), [(2, 2)]);
}

#[tokio::test]
async fn a_restart_does_not_trust_what_a_failed_sync_left_in_the_cache() {
    for seed in 0..20 {
        let machine = Machine::new(seed);
        let engine = machine.open(&tiny()).await.unwrap();
        write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
        machine.state().fail_next_sync = true;
        write(&engine, "g.d.s", [(2, 2)]).await.unwrap_err();
        engine.halt().await;

        let engine = machine.open(&tiny()).await.unwrap();
        // What the restart shows is durable, with no further write.
        let copy = machine.copy();
        copy.cut_power();
        for snapshot in [engine.snapshot(), copy.open(&tiny()).await.unwrap().snapshot()] {
            assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(1, 1), (2, 2)]);
        }

        write(&engine, "g.d.s", [(3, 3)]).await.unwrap();
        machine.cut_power();
        let snapshot = machine.open(&tiny()).await.unwrap().snapshot();
        assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(1, 1), (2, 2), (3, 3)]);
    }
}

#[tokio::test]
async fn a_synced_commit_keeps_the_lazy_ones_before_a_flush_that_failed() {
    for (seed, changes) in (0..40).zip((0..5).cycle()) {
        let machine = Machine::new(seed);
        let engine = machine.open(&tiny()).await.unwrap();
        write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
        let lazy = rows("g.d.s", [(2, 2i64)]);
        engine.commit(Durability::Written, |it| it.write(lazy)).await.unwrap();
        machine.state().fuse = Some(changes);
        engine.flush().await.unwrap_err();
        machine.state().stopped = false;
        write(&engine, "g.d.s", [(3, 3)]).await.unwrap();

        machine.cut_power();
        let snapshot = machine.open(&tiny()).await.unwrap().snapshot();
        assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(1, 1), (2, 2), (3, 3)]);
    }
}

#[tokio::test]
async fn a_longer_ttl_brings_back_neither_expired_nor_overwritten_points() {
    let clock = Arc::<ManualClock>::default();
    let engine = Machine::new(0).open(&Options { clock: clock.clone(), ..tiny() }).await.unwrap();
    write(&engine, "g.d.s", [(5, 1), (90, 1)]).await.unwrap();
    engine.flush().await.unwrap();
    write(&engine, "g.d.s", [(5, 2)]).await.unwrap();
    clock.set(100);
    change(&engine, set_ttl("g", Some(10))).await.unwrap();
    assert!(matches!(write(&engine, "g.d.s", [(89, 3)]).await, Err(Error::Expired { .. })));
    // This frees the newer value at time 5, and leaves the older in its file.
    engine.flush().await.unwrap();

    change(&engine, set_ttl("g", None)).await.unwrap();
    write(&engine, "g.d.s", [(6, 4)]).await.unwrap();
    assert_eq!(read(&engine.snapshot(), "g.d.s").await.unwrap(), [(6, 4), (90, 1)]);
}

#[tokio::test]
async fn nothing_more_is_freed_while_a_longer_ttl_is_in_doubt() {
    let (machine, clock) = (Machine::new(0), Arc::<ManualClock>::default());
    let options = Options { clock: clock.clone(), ..tiny() };
    let engine = machine.open(&options).await.unwrap();
    write(&engine, "g.d.s", [(5, 1)]).await.unwrap();
    change(&engine, set_ttl("g", Some(10))).await.unwrap();
    engine.flush().await.unwrap();
    machine.state().fail_next_sync = true;
    change(&engine, set_ttl("g", None)).await.unwrap_err();
    clock.set(100);
    engine.merge().await.unwrap();
    engine.halt().await;

    let snapshot = machine.open(&options).await.unwrap().snapshot();
    assert_eq!(snapshot.schema().group_at(&path("g")).unwrap().ttl, None);
    assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(5, 1)]);
}

#[tokio::test]
async fn a_schema_change_is_synced_even_if_its_commit_does_not_ask() {
    for seed in 0..10 {
        let machine = Machine::new(seed);
        let engine = machine.open(&tiny()).await.unwrap();
        write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
        engine.flush().await.unwrap();
        // Compaction acts on it at once, so a power cut must not take it back.
        engine.commit(Durability::Written, |it| it.change(set_ttl("g", Some(10)))).await.unwrap();
        machine.cut_power();
        let snapshot = machine.open(&tiny()).await.unwrap().snapshot();
        assert_eq!(snapshot.schema().group_at(&path("g")).unwrap().ttl, Some(10));
    }
}
