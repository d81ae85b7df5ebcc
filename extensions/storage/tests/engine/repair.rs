//! An inspection finds all damage and says what it costs, and a repair loses that and no more.

use std::sync::Arc;

use dendro_storage::*;
use rand::prelude::*;

use crate::damage::{contents, flips, populated, used};
use crate::fixture::*;
use crate::machine::Machine;
use crate::model::{Model, perform};
use crate::workload::Workload;

pub async fn inspect(machine: &Machine) -> Result<Inspection> {
    Inspection::on(Arc::new(machine.clone()), Arc::new(machine.clone())).await
}

/// Repairs, and returns the losses.
async fn repair(machine: &Machine) -> Vec<Loss> {
    let findings = inspect(machine).await.unwrap().findings;
    inspect(machine).await.unwrap().repair("").await.unwrap();
    assert!(inspect(machine).await.unwrap().findings.is_empty());
    findings.into_iter().flat_map(|finding| finding.losses).collect()
}

fn points(names: &[&str], first: Timestamp, last: Timestamp, count: u64) -> Loss {
    let paths = names.iter().map(|names| path(names)).collect();
    Loss::Points { paths, times: TimeRange::new(first, last), count, uncovers: false }
}

/// Whether one of the losses tells of this point.
fn is_among(losses: &[Loss], series: &str, time: Timestamp) -> bool {
    losses.iter().any(|loss| {
        matches!(loss, Loss::Points { paths, times, .. }
            if times.contains(time) && paths.iter().any(|it| it.contains(&path(series))))
    })
}

#[tokio::test]
async fn any_flipped_byte_is_found_and_a_repair_loses_only_what_it_reports() {
    let (machine, history) = populated().await;
    let whole = history.last().unwrap();
    let inspection = inspect(&machine).await.unwrap();
    assert!(inspection.findings.is_empty());
    assert_eq!((inspection.chunk_files, inspection.stored_points, inspection.commits), (2, 12, 3));

    for (name, offset, copy) in flips(&machine, 1) {
        let findings = inspect(&copy).await.unwrap().findings;
        match &findings[..] {
            [Finding { error, .. }] => assert_damaged(Err::<(), _>(error.clone()), &name),
            [] if name.ends_with(".wal") => assert_eq!(contents(&copy).await.unwrap(), *whole),
            _ => panic!("{name} at {offset}: {findings:?}"),
        }
        let damaged = copy.bytes(&name);
        let losses = repair(&copy).await;
        let aside = copy.names("").into_iter().filter(|it| it.starts_with("damaged/"));
        assert_eq!(aside.map(|it| copy.bytes(&it)).any(|it| it == damaged), !findings.is_empty());

        let found = contents(&copy).await.unwrap();
        if name.ends_with(".wal") {
            assert!(history.contains(&found), "{name} at {offset}");
            assert!(found == *whole || !losses.is_empty(), "{name} at {offset}");
            continue;
        }
        let mut expected = whole.clone();
        for (series, own) in &mut expected.series {
            // That at 96 is in the log.
            own.points.retain(|&time, _| {
                time == 96 || series == "g.d.u" || !is_among(&losses, series, time)
            });
        }
        assert_eq!(found, expected, "{name} at {offset}: {losses:?}");
    }
}

#[tokio::test]
async fn a_lost_page_index_or_file_is_counted_exactly() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    // Enough devices for an index of two blocks.
    let work = |transaction: &mut Transaction| {
        (0..400)
            .try_for_each(|it| transaction.write(rows(&format!("g.d{it}.s"), [(1, 1i64), (2, it)])))
    };
    engine.commit(Durability::Synced, work).await.unwrap();
    engine.close().await.unwrap();
    let name = &machine.names(".chunk")[0];
    let remaining = async |machine: &Machine| {
        contents(machine)
            .await
            .unwrap()
            .series
            .values()
            .map(|it| it.points.len() as u64)
            .sum::<u64>()
    };

    let copy = machine.copy();
    copy.edit(name, |bytes| bytes[17] ^= 1);
    assert_eq!(repair(&copy).await, [points(&["g.d0.s"], 1, 2, 2)]);
    assert_eq!(remaining(&copy).await, 798);

    let copy = machine.copy();
    copy.edit(name, |bytes| *bytes.iter_mut().nth_back(100).unwrap() ^= 1);
    let [Loss::Points { paths, count, .. }] = &repair(&copy).await[..] else { panic!("one loss") };
    assert!((1..200).contains(&paths.len()) && paths.last() == Some(&path("g.d399")));
    assert_eq!((*count, remaining(&copy).await), (2 * paths.len() as u64, 800 - count));

    machine.remove(name).unwrap();
    assert_eq!(repair(&machine).await, [points(&["g"], 1, 2, 800)]);
    assert_eq!(remaining(&machine).await, 0);
}

#[tokio::test]
async fn a_salvaged_file_keeps_its_rank_and_tells_of_what_it_uncovers() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    for (value, times) in [(1, 0..1), (2, 0..8), (3, 7..8)] {
        write(&engine, "g.d.s", times.map(|time| (time, value))).await.unwrap();
        engine.flush().await.unwrap();
    }
    engine.close().await.unwrap();
    machine.edit(&machine.names(".chunk")[1], |bytes| bytes[17] ^= 1);
    let (paths, times) = (vec![path("g.d.s")], TimeRange::new(0, 3));
    assert_eq!(repair(&machine).await, [Loss::Points { paths, times, count: 4, uncovers: true }]);
    let snapshot = machine.open(&tiny()).await.unwrap().snapshot();
    assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(0, 1), (4, 2), (5, 2), (6, 2), (7, 3)]);
}

#[tokio::test]
async fn after_damage_in_the_log_only_what_may_rest_on_it_is_given_up() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    let marked = 0x1122_3344_5566_7788;
    for (series, time, value) in [
        ("g.d.s", 1, 1),
        ("g.d.lost", 2, marked),
        ("g.d.s", 7, 1),
        ("g.d.new", 5, 1),
        ("g.d.lost", 3, 1),
    ] {
        write(&engine, series, [(time, value)]).await.unwrap();
    }
    let both = |transaction: &mut Transaction| {
        transaction.write(rows("g.d.s", [(4, 1i64), (6, 1)]))?;
        transaction
            .delete(&[transaction.schema().series(&path("g.d.s"))?], &TimeRange::at(7).into());
        transaction.write(rows("g.d.new", [(6, 1i64)]))
    };
    engine.commit(Durability::Synced, both).await.unwrap();
    change(&engine, set_ttl("g", Some(1_000))).await.unwrap();
    let delete = |transaction: &mut Transaction| {
        transaction
            .delete(&[transaction.schema().series(&path("g.d.s"))?], &TimeRange::at(1).into());
        Ok::<_, Error>(())
    };
    engine.commit(Durability::Synced, delete).await.unwrap();
    write(&engine, "g.d.s", [(8, marked)]).await.unwrap();
    machine.edit(&machine.names(".wal")[0], |bytes| {
        while let Some(at) = bytes.windows(8).position(|it| it == marked.to_le_bytes()) {
            bytes[at] ^= 1;
        }
    });
    let expected = [
        Loss::Unreadable(Some(2)),
        Loss::Change("the creation of root.g.d.new".into()),
        Loss::Deletion { paths: vec![path("g.d.s")], times: TimeRange::at(7) },
        Loss::Unreadable(None),
        points(&[], 3, 6, 3),
        points(&["g.d.s"], 4, 6, 2),
    ];
    assert_eq!(repair(&machine).await, expected);
    write(&machine.open(&tiny()).await.unwrap(), "g.d.s", [(1, 9)]).await.unwrap();
    let snapshot = machine.open(&tiny()).await.unwrap().snapshot();
    assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(1, 9), (7, 1)]);
    let found = Model::of(&snapshot).await.unwrap();
    assert_eq!((found.series.len(), found.groups["g"]), (1, Some(1_000)));
}

#[tokio::test]
async fn a_flipped_byte_in_a_log_of_writes_costs_one_commit_at_most() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    write(&engine, "g.d.s", [(0, 0)]).await.unwrap();
    engine.flush().await.unwrap();
    for time in 1..4 {
        write(&engine, "g.d.s", [(time, time)]).await.unwrap();
    }
    for (_, offset, copy) in flips(&machine, 1).filter(|(name, ..)| name.ends_with(".wal")) {
        let losses = repair(&copy).await;
        let left = contents(&copy).await.unwrap().series["g.d.s"].points.len();
        assert!(matches!((left, &losses[..]), (4, []) | (3, [Loss::Unreadable(_)])), "at {offset}");
    }
}

#[tokio::test]
async fn a_repaired_log_has_no_point_that_was_not_written_to_its_series() {
    for seed in 0..60 {
        let (_seed, machine, mut workload) = (Seed(seed), Machine::new(seed), Workload::new(seed));
        let engine = machine.open(&tiny()).await.unwrap();
        let mut history = vec![Model::default()];
        for _ in 0..20 {
            let (steps, after) = workload.commit(history.last().unwrap());
            engine.commit(Durability::Synced, |it| perform(steps, it)).await.unwrap();
            history.push(after);
        }
        machine.edit(&machine.names(".wal")[0], |bytes| {
            let at = workload.rng.random_range(0..used(bytes));
            bytes[at] ^= 1;
        });
        let (losses, found) = (repair(&machine).await, contents(&machine).await.unwrap());
        assert!(!losses.is_empty() || Some(&found) == history.last());
        for (path, series) in &found.series {
            let earlier = history.iter().filter_map(|model| model.series.get(path));
            for (time, value) in &series.points {
                assert!(earlier.clone().any(|it| it.points.get(time) == Some(value)), "{path}");
            }
        }
    }
}

#[tokio::test]
async fn a_repair_that_loses_power_can_be_run_again() {
    let (machine, _) = populated().await;
    // A commit that is kept, although it follows the damage.
    write(&machine.open(&tiny()).await.unwrap(), "g.d.s", [(3, 3)]).await.unwrap();
    for (suffix, offset) in [(".chunk", 17), (".wal", 40), (".schema", 20), (".manifest", 20)] {
        machine.edit(&machine.names(suffix)[0], |bytes| bytes[offset] ^= 1);
    }
    let undisturbed = machine.copy();
    assert_eq!(inspect(&undisturbed).await.unwrap().findings.len(), 4);
    repair(&undisturbed).await;
    let expected = contents(&undisturbed).await.unwrap();
    assert!(expected.series["g.d.s"].points.contains_key(&3));

    for fuse in 0.. {
        let copy = machine.copy();
        copy.state().fuse = Some(fuse);
        if inspect(&copy).await.unwrap().repair("").await.is_ok() {
            assert!(fuse > 10);
            break;
        }
        copy.cut_power();
        copy.state().stopped = false;
        repair(&copy).await;
        assert_eq!(contents(&copy).await.unwrap(), expected, "after {fuse} changes");
    }
}
