//! What the engine does in the background.

use std::sync::Arc;
use std::time::Duration;

use dendro_storage::*;

use crate::fixture::*;
use crate::machine::Machine;

fn with_upkeep() -> Options {
    Options { upkeep: true, ..tiny() }
}

#[tokio::test]
async fn compaction_bounds_the_number_of_files() {
    let machine = Machine::new(0);
    let engine = machine.open(&with_upkeep()).await.unwrap();
    for time in 0..40 {
        write(&engine, "g.d.s", [(time, time)]).await.unwrap();
        engine.flush().await.unwrap();
    }
    eventually("the files are merged", async || machine.names(".chunk").len() < 4).await;
    assert_eq!(read(&engine.snapshot(), "g.d.s").await.unwrap(), Vec::from_iter((0..40).zip(0..)));
    assert!(engine.compactions().iter().any(|it| it.done && it.group == path("g")));
}

#[tokio::test]
async fn expired_files_and_dropped_groups_leave_the_disk_unasked() {
    let (machine, clock) = (Machine::new(0), Arc::<ManualClock>::default());
    let engine = machine.open(&Options { clock: clock.clone(), ..with_upkeep() }).await.unwrap();
    write(&engine, "g.d.s", [(50, 1), (150, 2), (250, 3)]).await.unwrap();
    change(&engine, set_ttl("g", Some(100))).await.unwrap();
    engine.flush().await.unwrap();
    assert_eq!(machine.names(".chunk").len(), 3);

    clock.set(300);
    assert_eq!(read(&engine.snapshot(), "g.d.s").await.unwrap(), [(250, 3)]);
    eventually("two files expire", async || machine.names(".chunk").len() == 1).await;
    change(&engine, Change::DropGroup(path("g"))).await.unwrap();
    eventually("the last file goes", async || machine.names(".chunk").is_empty()).await;
}

#[tokio::test]
async fn the_log_stays_bounded_beside_an_idle_series_and_across_restarts() {
    const BUDGET: usize = 16 << 10;
    let machine = Machine::new(0);
    let options = Options { memtable_bytes: BUDGET, page_points: 256, ..with_upkeep() };
    let mut engine = machine.open(&options).await.unwrap();
    write(&engine, "idle.d.s", [(1, 1)]).await.unwrap();
    for round in 0..1_000 {
        // Records take no room in a memtable, so only the log's own size can prompt their flush.
        if round < 500 {
            write(&engine, "busy.d.s", (0..10).map(|time| (time, round))).await.unwrap();
        } else {
            let value = Some([0; 200].into());
            change(&engine, Change::PutRecord { key: "key".into(), value }).await.unwrap();
        }
        if round % 20 == 0 {
            engine.halt().await;
            engine = machine.open(&options).await.unwrap();
        }
        // Two segments of half the budget and one commit, each padded to at most twice that.
        assert!(machine.size(".wal") < 2 * BUDGET + 2_000, "{} bytes", machine.size(".wal"));
    }
    assert_eq!(read(&engine.snapshot(), "idle.d.s").await.unwrap(), [(1, 1)]);
}

#[tokio::test]
async fn an_idle_engine_flushes_when_it_is_due() {
    let machine = Machine::new(0);
    let options = Options { flush_interval: Duration::ZERO, ..with_upkeep() };
    let engine = machine.open(&options).await.unwrap();
    let first = machine.names(".wal").remove(0);
    write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
    eventually("the log is freed", async || !machine.names(".wal").contains(&first)).await;
    assert_eq!(machine.names(".chunk").len(), 1);
}

#[tokio::test]
async fn a_commit_that_did_not_wait_is_synced_soon() {
    let machine = Machine::new(0);
    let engine = machine.open(&with_upkeep()).await.unwrap();
    write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
    machine.state().trace.clear();
    let rows = rows("g.d.s", [(2, 2i64)]);
    engine.commit(Durability::Written, |it| it.write(rows)).await.unwrap();
    let synced = async || machine.state().trace.iter().any(|it| it.starts_with("sync"));
    eventually("the log is synced", synced).await;
    let copy = machine.copy();
    copy.cut_power();
    let snapshot = copy.open(&tiny()).await.unwrap().snapshot();
    assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(1, 1), (2, 2)]);
}

#[tokio::test]
async fn a_full_disk_refuses_writes_serves_reads_and_recovers_by_itself() {
    let machine = Machine::new(0);
    let engine = machine.open(&with_upkeep()).await.unwrap();
    write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
    machine.state().full = true;
    for count in [1_000, 1] {
        // Values that do not pack, so that they outgrow what the log has set aside.
        let points = (0..count).map(|time| (time, time % 2 * (i64::MAX / 2)));
        let error = write(&engine, "g.d.s", points).await.unwrap_err();
        assert!(error.is_disk_full(), "{error}");
        assert_eq!(read(&engine.snapshot(), "g.d.s").await.unwrap(), [(1, 1)]);
    }

    let failed = machine.names(".wal").remove(0);
    machine.state().full = false;
    eventually("the failed log is replaced", async || !machine.names(".wal").contains(&failed))
        .await;
    write(&engine, "g.d.s", [(2, 2)]).await.unwrap();
    engine.halt().await;
    machine.cut_power();
    let snapshot = machine.open(&tiny()).await.unwrap().snapshot();
    assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(1, 1), (2, 2)]);
}

#[tokio::test]
async fn a_failed_sync_costs_its_own_commit_and_its_segment() {
    let machine = Machine::new(0);
    let engine = machine.open(&with_upkeep()).await.unwrap();
    write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
    machine.state().fail_next_sync = true;
    assert!(matches!(
        write(&engine, "g.d.s", [(2, 2)]).await,
        Err(Error::Io { action: "sync", .. })
    ));
    write(&engine, "g.d.s", [(3, 3)]).await.unwrap();
    engine.halt().await;
    assert!(!machine.state().retried);
    machine.cut_power();
    let snapshot = machine.open(&tiny()).await.unwrap().snapshot();
    assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(1, 1), (3, 3)]);
}
