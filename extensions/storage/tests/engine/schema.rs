//! The tree: its rules, its templates, and that it comes back the same from log and snapshot.

use std::sync::Arc;

use dendro_storage::*;
use rand::prelude::*;

use crate::fixture::*;
use crate::machine::Machine;

fn integers(name: &str) -> Measurement {
    Measurement::auto(name, DataType::Int64)
}

/// `rpm` and `amps` on the node that uses it, and an aligned `gps.x` below.
fn pump(name: &str) -> Change {
    let parts = vec![
        TemplatePart::new(Vec::new(), false, vec![integers("rpm"), integers("amps")]),
        TemplatePart::new(vec!["gps".into()], true, vec![integers("x")]),
    ];
    Change::CreateTemplate(Arc::new(Template { name: name.into(), parts }))
}

fn all_series(engine: &Engine) -> Vec<String> {
    let found = engine.snapshot().schema().find_series(&Pattern::all());
    found.iter().map(|it| it.series.path().to_string()).collect()
}

/// Restarts from the log and then from a snapshot, and expects the same schema each time.
async fn restart_both_ways(machine: &Machine, engine: Engine) -> Engine {
    let schema = engine.snapshot().schema().clone();
    engine.halt().await;
    let engine = machine.open(&tiny()).await.unwrap();
    assert_eq!(*engine.snapshot().schema(), schema, "from the log");
    engine.close().await.unwrap();
    assert_eq!(machine.size(".wal"), 0);
    let engine = machine.open(&tiny()).await.unwrap();
    assert_eq!(*engine.snapshot().schema(), schema, "from the snapshot");
    engine
}

fn any_change(rng: &mut StdRng) -> Change {
    let name = |rng: &mut StdRng| *["a", "gps", "rpm", "odd.`name`"].choose(rng).unwrap();
    let node = |rng: &mut StdRng, depths| {
        Path::new(Vec::from_iter((0..rng.random_range(depths)).map(|_| name(rng))))
    };
    let pairs = |rng: &mut StdRng| {
        (0..rng.random_range(0..2)).map(|_| (name(rng).into(), name(rng).into())).collect()
    };
    let alias = rng.random_ratio(1, 3).then(|| name(rng).into());
    let labels = Labels { alias, tags: pairs(rng), attributes: pairs(rng) };
    let (path, template) = (node(rng, 1..3), ["t", "u"].choose(rng).unwrap().to_string());
    match rng.random_range(0..24) {
        0 => Change::CreateGroup(path),
        1 => Change::DropGroup(path),
        2 => Change::SetTtl { group: path, millis: rng.random_bool(0.7).then_some(5) },
        3..6 => Change::DropSeries { device: path, names: vec![name(rng).into()] },
        6..9 => Change::SetLabels { series: path.child(name(rng)), labels },
        9 => pump(&template),
        10 => Change::DropTemplate(template),
        11..13 => Change::SetTemplate { name: template, path },
        13 => Change::UnsetTemplate { name: template, path },
        14..17 => Change::UseTemplate(node(rng, 1..4)),
        17 => Change::PutRecord { key: template, value: rng.random_bool(0.7).then(|| [1].into()) },
        _ => {
            let door = SwingingDoor { deviation: 0.5, min_time: 1, max_time: 9 };
            let measurement = Measurement {
                encoding: *Encoding::ALL.choose(rng).unwrap(),
                compressor: *Compressor::ALL.choose(rng).unwrap(),
                decimals: rng.random_bool(0.3).then_some(2),
                thinning: rng.random_bool(0.3).then_some(door),
                ..integers(name(rng))
            };
            let series = vec![(measurement, labels)];
            Change::CreateSeries { device: path, aligned: rng.random_bool(0.3), series }
        }
    }
}

#[tokio::test]
async fn any_schema_comes_back_the_same_and_refused_changes_leave_no_trace() {
    let mut accepted = std::collections::HashSet::new();
    for seed in 0..30 {
        let _seed = Seed(seed);
        let (machine, mut rng) = (Machine::new(seed), StdRng::seed_from_u64(seed));
        let mut engine = machine.open(&tiny()).await.unwrap();
        for _ in 0..4 {
            let changes: Vec<_> = (0..60).map(|_| any_change(&mut rng)).collect();
            let work = |transaction: &mut Transaction| {
                let accepts = |change: &Change| {
                    let before = transaction.schema().clone();
                    let accepted = transaction.change(change.clone()).is_ok();
                    assert!(accepted || *transaction.schema() == before, "{change:?}");
                    accepted
                };
                Ok::<Vec<_>, Error>(changes.into_iter().filter(accepts).collect())
            };
            let done = engine.commit(Durability::Synced, work).await.unwrap();
            accepted.extend(done.iter().map(std::mem::discriminant));
            engine = restart_both_ways(&machine, engine).await;
        }
    }
    assert_eq!(accepted.len(), 12, "every kind of change is covered");
}

#[tokio::test]
async fn a_write_activates_a_template_whose_list_devices_share() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    let (name, at) = (|| "pump".to_owned(), || path("g"));
    change(&engine, pump("pump")).await.unwrap();
    change(&engine, Change::SetTemplate { name: name(), path: at() }).await.unwrap();
    write(&engine, "g.p1.rpm", [(1, 1)]).await.unwrap();
    write(&engine, "g.p2.gps.x", [(2, 2)]).await.unwrap();
    let engine = restart_both_ways(&machine, engine).await;

    let expected =
        ["p1", "p2"].map(|it| ["amps", "gps.x", "rpm"].map(|s| format!("root.g.{it}.{s}")));
    assert_eq!(all_series(&engine), expected.concat());
    let snapshot = engine.snapshot();
    let list = |device| &snapshot.schema().device(&path(device)).unwrap().series;
    assert!(Arc::ptr_eq(list("g.p1"), list("g.p2")));
    assert_eq!(read(&snapshot, "g.p1.rpm").await.unwrap(), [(1, 1)]);
    assert_eq!(read(&snapshot, "g.p2.rpm").await.unwrap(), []);

    for in_use in [
        Change::DropTemplate(name()),
        Change::UnsetTemplate { name: name(), path: at() },
        Change::DropSeries { device: path("g.p1"), names: vec!["rpm".into()] },
    ] {
        assert!(matches!(change(&engine, in_use).await, Err(Error::InUse(_))));
    }
    assert!(matches!(
        change(&engine, create("g.p3", integers("rpm"))).await,
        Err(Error::Exists(_))
    ));
    change(&engine, Change::DropGroup(at())).await.unwrap();
    change(&engine, Change::DropTemplate(name())).await.unwrap();
}

#[tokio::test]
async fn template_parts_may_be_given_one_list() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    let left = TemplatePart::new(vec!["left".into()], false, vec![integers("s")]);
    let right =
        TemplatePart { below: vec!["right".into()], aligned: false, series: left.series.clone() };
    let template = Template { name: "pair".into(), parts: vec![left, right] };
    change(&engine, Change::CreateTemplate(Arc::new(template))).await.unwrap();
    write(&engine, "g.d.own", [(1, 1)]).await.unwrap();
    assert_eq!(all_series(&restart_both_ways(&machine, engine).await), ["root.g.d.own"]);
}

#[tokio::test]
async fn aliases_and_tags_find_their_series_until_it_is_dropped() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    let tags = [("unit".into(), "kPa".into())].into();
    let labels = Labels { alias: Some("pressure".into()), tags, ..Labels::default() };
    change(&engine, create("g.d", integers("s"))).await.unwrap();
    change(&engine, Change::SetLabels { series: path("g.d.s"), labels }).await.unwrap();
    write(&engine, "g.d.pressure", [(1, 1)]).await.unwrap();
    let engine = restart_both_ways(&machine, engine).await;

    assert_eq!(read(&engine.snapshot(), "g.d.s").await.unwrap(), [(1, 1)]);
    let tagged =
        |value, exactly| engine.snapshot().schema().find_tagged("unit", value, exactly).len();
    assert_eq!([tagged("kPa", true), tagged("Pa", true), tagged("Pa", false)], [1, 0, 1]);
    change(&engine, Change::DropGroup(path("g"))).await.unwrap();
    assert_eq!(tagged("kPa", true), 0);
}

#[tokio::test]
async fn the_tree_refuses_what_it_cannot_hold() {
    let engine = Machine::new(0).open(&tiny()).await.unwrap();
    change(&engine, Change::CreateGroup(path("a.g"))).await.unwrap();
    change(&engine, create("a.g.d", integers("s"))).await.unwrap();
    let dictionary = Measurement { encoding: Encoding::Dictionary, ..integers("t") };
    for (refused, message) in [
        (Change::CreateGroup(path("a")), "cannot nest"),
        (Change::CreateGroup(path("a.g.h")), "cannot nest"),
        (create("a", integers("s")), "above the storage groups"),
        (create("a.g.d", integers("s")), "already exists"),
        (create("a.g.d.s", integers("t")), "nothing can go below it"),
        (create("a.g", integers("d")), "has series below it"),
        (create("a.g.d", integers("Time")), "cannot be a name"),
        (create("a.g.d", dictionary), "does not take INT64"),
        (create(&["x"; Pattern::MAX_DEPTH].join("."), integers("s")), "too many levels"),
    ] {
        let error = change(&engine, refused).await.unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
    assert_eq!(all_series(&engine), ["root.a.g.d.s"]);
}
