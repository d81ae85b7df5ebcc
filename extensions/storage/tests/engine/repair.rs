//! An inspection finds all damage and says what it costs, and a repair loses that and no more.

use std::sync::Arc;

use dendro_storage::*;

use crate::damage::{contents, flips, populated};
use crate::fixture::*;
use crate::machine::Machine;
use crate::model::Model;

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
async fn all_that_follows_damage_in_the_log_is_listed() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    let marked = 0x1122_3344_5566_7788;
    for (series, time, value) in
        [("g.d.s", 1, 1), ("g.d.s", 2, marked), ("g.d.s", 7, 1), ("g.d.s", 4, 1), ("g.d.new", 5, 1)]
    {
        write(&engine, series, [(time, value)]).await.unwrap();
    }
    let delete = |transaction: &mut Transaction| {
        transaction
            .delete(&[transaction.schema().series(&path("g.d.s"))?], &TimeRange::at(1).into());
        Ok::<_, Error>(())
    };
    engine.commit(Durability::Synced, delete).await.unwrap();
    machine.edit(&machine.names(".wal")[0], |bytes| {
        let at = bytes.windows(8).position(|it| it == marked.to_le_bytes()).unwrap();
        bytes[at] ^= 1;
    });
    let expected = [
        Loss::Unreadable(Some(1)),
        Loss::Change("the creation of root.g.d.new".into()),
        Loss::Deletion { paths: vec![path("g.d.s")], times: TimeRange::at(1) },
        points(&[], 5, 5, 1),
        points(&["g.d.s"], 4, 7, 2),
    ];
    assert_eq!(repair(&machine).await, expected);
    write(&machine.open(&tiny()).await.unwrap(), "g.d.s", [(9, 9)]).await.unwrap();
    let snapshot = machine.open(&tiny()).await.unwrap().snapshot();
    assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(1, 1), (9, 9)]);
}

#[tokio::test]
async fn a_repair_that_loses_power_can_be_run_again() {
    let (machine, _) = populated().await;
    for (suffix, offset) in [(".chunk", 17), (".wal", 40), (".schema", 20), (".manifest", 20)] {
        machine.edit(&machine.names(suffix)[0], |bytes| bytes[offset] ^= 1);
    }
    let undisturbed = machine.copy();
    assert_eq!(inspect(&undisturbed).await.unwrap().findings.len(), 4);
    repair(&undisturbed).await;
    let expected: Model = contents(&undisturbed).await.unwrap();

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
