//! Copies of a store, and engines that start from them.

use std::sync::Arc;

use dendro_storage::*;
use object_store::ObjectStoreExt;

use crate::fixture::{Seed, assert_damaged, tiny, write};
use crate::link::{Link, Mishap};
use crate::machine::Machine;
use crate::model::{Model, perform};
use crate::sharing::{assert_unfit, store_point, times, writer};
use crate::workload::Workload;

async fn restored(backup: &Link) -> Engine {
    writer(&backup.to_copy(), &Machine::new(1)).await.unwrap()
}

#[tokio::test]
async fn a_backup_is_the_last_that_succeeded_or_one_that_was_tried_since() {
    for seed in 0..15 {
        let (_seed, target, mut workload) = (Seed(seed), Link::default(), Workload::new(seed));
        let engine = Machine::new(seed).open(&workload.options).await.unwrap();
        let mut current = Model::default();
        for round in 0..6 {
            let before = current.clone();
            for _ in 0..3 {
                let (steps, after) = workload.commit(&current);
                engine.commit(Durability::Written, |it| perform(steps, it)).await.unwrap();
                current = after;
            }
            if round % 2 == 1 {
                engine.merge_fully().await.unwrap();
            }
            let found = async || {
                let copy = Arc::new(target.to_copy());
                let engine = Engine::open_replica_on(copy, workload.options.clone()).await.unwrap();
                Model::of(&engine.snapshot()).await.unwrap()
            };
            // Each request fails in its turn, so the backup breaks off at many points.
            if round == 3 {
                target.weather().mishaps = vec![Mishap::AnswerLost, Mishap::Refused];
                for _ in 0..40 {
                    _ = engine.back_up(&target).await;
                    assert!([&before, &current].contains(&&found().await));
                }
                target.weather().mishaps.clear();
            }
            let backup = engine.back_up(&target).await.unwrap();
            assert_eq!(found().await, current);
            assert_eq!(target.names(".chunk").await.len() as u64, backup.files);
        }
    }
}

#[tokio::test]
async fn a_repeat_copies_only_what_is_new() {
    let (engine, target) = (Machine::new(0).open(&tiny()).await.unwrap(), Link::default());
    write(&engine, "a.d.n", [(1, 1), (101, 101)]).await.unwrap();
    let copied = async || {
        let Backup { files, copied_files, .. } = engine.back_up(&target).await.unwrap();
        (files, copied_files)
    };
    assert_eq!((copied().await, copied().await), ((2, 2), (2, 0)));
    write(&engine, "a.d.n", [(201, 201)]).await.unwrap();
    assert_eq!(copied().await, (3, 1));
    assert_eq!(times(&restored(&target).await).await, [1, 101, 201]);
}

#[tokio::test]
async fn a_copy_that_has_gone_its_own_way_does_not_take_the_backups_files_for_its_own() {
    let (machine, target) = (Machine::new(0), Link::default());
    let real_time = || Options { clock: Arc::new(SystemClock), ..tiny() };
    let engine = machine.open(&real_time()).await.unwrap();
    engine.back_up(&target).await.unwrap();
    engine.close().await.unwrap();
    for time in [1, 2] {
        let fork = machine.copy().open(&real_time()).await.unwrap();
        store_point(&fork, time).await;
        fork.back_up(&target).await.unwrap();
        assert_eq!(times(&restored(&target).await).await, [time]);
    }
}

#[tokio::test]
async fn nothing_but_its_own_backup_is_overwritten() {
    let (own, target) = (Link::default(), Link::default());
    let engine = writer(&own, &Machine::new(0)).await.unwrap();
    store_point(&engine, 1).await;
    assert_unfit(engine.back_up(&own).await, "store of a server");
    engine.back_up(&target).await.unwrap();

    let other = Machine::new(1).open(&tiny()).await.unwrap();
    assert_unfit(other.back_up(&target).await, "another database");
    let served = writer(&target, &Machine::new(2)).await.unwrap();
    assert_unfit(engine.back_up(&target).await, "store of a server");
    assert_eq!(times(&served).await, [1]);
}

#[tokio::test]
async fn damage_is_not_copied() {
    let (own, target) = (Link::default(), Link::default());
    let engine = writer(&own, &Machine::new(0)).await.unwrap();
    store_point(&engine, 1).await;
    let name = own.names(".chunk").await.remove(0);
    let location = name.as_str().into();
    let sound = own.get(&location).await.unwrap().bytes().await.unwrap();
    for at in 0..sound.len() {
        let mut bytes = sound.to_vec();
        bytes[at] ^= 1;
        own.put(&location, bytes.into()).await.unwrap();
        assert_damaged(engine.back_up(&target).await, &name);
    }
    assert!(target.names(".manifest").await.is_empty());
}
