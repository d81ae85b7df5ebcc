//! A clock that steps back brings nothing back, and holds no write up.

use std::sync::Arc;

use dendro_storage::*;

use crate::fixture::*;
use crate::machine::Machine;

/// At time 100, with a TTL of 10. The newer value at time 5 is freed, and the older is in a file.
async fn expired(upkeep: bool) -> (Machine, Options, Arc<ManualClock>, Engine) {
    let (machine, clock) = (Machine::new(0), Arc::<ManualClock>::default());
    let options = Options { clock: clock.clone(), upkeep, auto_compact: false, ..tiny() };
    let engine = machine.open(&options).await.unwrap();
    write(&engine, "g.d.s", [(5, 1), (90, 1), (95, 1)]).await.unwrap();
    engine.flush().await.unwrap();
    write(&engine, "g.d.s", [(5, 2)]).await.unwrap();
    change(&engine, set_ttl("g", Some(10))).await.unwrap();
    clock.set(100);
    engine.flush().await.unwrap();
    (machine, options, clock, engine)
}

async fn times(engine: &Engine) -> Vec<Timestamp> {
    read(&engine.snapshot(), "g.d.s").await.unwrap().iter().map(|&(time, _)| time).collect()
}

#[tokio::test]
async fn while_the_engine_runs() {
    let (machine, options, clock, engine) = expired(true).await;
    clock.set(101);
    assert_eq!(times(&engine).await, [95]);
    clock.set(7);
    assert_eq!(times(&engine).await, [95]);
    let is_taken = async || write(&engine, "g.d.s", [(7, 1)]).await.is_ok();
    eventually("the present can be written", is_taken).await;
    assert_eq!(times(&engine).await, [7, 95]);

    engine.halt().await;
    machine.cut_power();
    assert_eq!(times(&machine.open(&options).await.unwrap()).await, [7, 95]);
}

#[tokio::test]
async fn after_a_crash() {
    let (machine, options, clock, engine) = expired(false).await;
    engine.halt().await;
    clock.set(7);
    let engine = machine.open(&options).await.unwrap();
    write(&engine, "g.d.s", [(7, 1)]).await.unwrap();
    assert_eq!(times(&engine).await, [7, 90, 95]);
}

#[tokio::test]
async fn after_a_clean_stop() {
    let (machine, options, clock, engine) = expired(false).await;
    clock.set(101);
    engine.close().await.unwrap();
    clock.set(7);
    assert_eq!(times(&machine.open(&options).await.unwrap()).await, [95]);
}
