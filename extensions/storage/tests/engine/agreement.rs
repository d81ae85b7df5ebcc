//! Random histories, in which every way of reading must agree with the model.

use std::collections::BTreeMap;
use std::sync::Arc;

use dendro_storage::*;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use rand::prelude::*;

use crate::batches::Open;
use crate::fixture::{Seed, path, unpack};
use crate::machine::Machine;
use crate::model::{Exact, Model, among, group_of, perform};
use crate::workload::Workload;

type Point = (Timestamp, Exact);

#[tokio::test]
async fn reads_agree_with_the_model() {
    let mut summaries = 0;
    for seed in 0..40 {
        let machine = Machine::new(seed);
        let store = || Arc::new(machine.clone()) as _;
        summaries += history(seed, async |options| machine.open(options).await, store).await;
    }
    assert!(summaries > 1_000, "only {summaries} pages were answered from statistics");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn reads_agree_with_the_model_in_a_directory_with_upkeep() {
    for seed in 100..103 {
        let dir = tempfile::tempdir().unwrap();
        let open = async |options: &Options| {
            Engine::open(dir.path(), Options { upkeep: true, ..options.clone() }).await
        };
        let store =
            || Arc::new(LocalFileSystem::new_with_prefix(dir.path().join("store")).unwrap()) as _;
        history(seed, open, store).await;
    }
}

/// Returns how many page summaries it checked.
async fn history(
    seed: u64,
    open: impl AsyncFn(&Options) -> Result<Engine>,
    store: impl Fn() -> Arc<dyn ObjectStore>,
) -> usize {
    let _seed = Seed(seed);
    let mut workload = Workload::new(seed);
    let mut engine = open(&workload.options).await.unwrap();
    let mut depot = Depot::new(store(), 1 << 20);
    let (mut model, mut summaries) = (Model::default(), 0);
    let mut held: Vec<(Snapshot, Model)> = Vec::new();
    for _ in 0..120 {
        match workload.rng.random_range(0..100) {
            0..5 => {
                let open = Open::among_others(&engine, &mut model, &mut workload).await;
                let own = open.over(&model, workload.now);
                held.push((open.batch.over(engine.snapshot()).unwrap(), own.clone()));
                if workload.rng.random_ratio(3, 4) {
                    open.batch.commit(&engine, Durability::Synced).await.unwrap();
                    model = own;
                }
            }
            5..55 => {
                let (steps, after) = workload.commit(&model);
                let durability = [Durability::Synced, Durability::Written][steps.len() % 2];
                engine.commit(durability, |it| perform(steps, it)).await.unwrap();
                model = after;
            }
            55..58 => {
                let (steps, _) = workload.commit(&model);
                let fail = |it: &mut _| perform(steps, it).and(Err::<(), _>(Error::ReadOnly));
                let outcome = engine.commit(Durability::Synced, fail).await;
                assert!(matches!(outcome, Err(Error::ReadOnly)), "{outcome:?}");
            }
            58..64 => {
                workload.let_time_pass();
                model.expire(workload.now);
            }
            64..78 => engine.flush().await.unwrap(),
            78..82 => engine.merge().await.unwrap(),
            82..85 => engine.merge_fully().await.unwrap(),
            85..88 => {
                for (snapshot, then) in held.drain(..) {
                    summaries += check_all(&snapshot, &then, &depot, &mut workload).await;
                }
                if workload.rng.random() {
                    engine.close().await.unwrap()
                } else {
                    engine.halt().await
                }
                workload.options.page_points = workload.rng.random_range(1..10);
                engine = open(&workload.options).await.unwrap();
                depot = Depot::new(store(), 1 << 20);
            }
            88..91 => engine.clear_cache(),
            _ => {
                let (mut snapshot, mut then) = (engine.snapshot(), model.clone());
                for _ in 0..workload.rng.random_range(0..3) {
                    let (steps, after) = workload.commit(&then);
                    let mut rehearsal = snapshot.rehearse(snapshot.schema().clone());
                    perform(steps, &mut rehearsal).unwrap();
                    (snapshot, then) = (snapshot.with(rehearsal), after);
                }
                held.push((snapshot, then));
            }
        }
        if let Some(series) = model.series.keys().choose(&mut workload.rng) {
            summaries += check_series(&engine.snapshot(), &model, series, &mut workload).await;
        }
    }
    for (snapshot, then) in held.into_iter().chain([(engine.snapshot(), model)]) {
        summaries += check_all(&snapshot, &then, &depot, &mut workload).await;
    }
    engine.halt().await;
    summaries
}

async fn check_all(
    snapshot: &Snapshot,
    model: &Model,
    depot: &Depot,
    workload: &mut Workload,
) -> usize {
    assert_eq!(Model::of(snapshot).await.unwrap(), *model);
    check_leading(snapshot, model, workload).await;
    check_excerpt(snapshot, model, depot, workload).await;
    let Some(name) = model.series.keys().choose(&mut workload.rng) else { return 0 };

    let mut expected = BTreeMap::new();
    for &time in model.series[name].points.keys() {
        *expected.entry(snapshot.partitioning().of(time)).or_insert(0) += 1;
    }
    let group = snapshot.schema().group_at(&path(group_of(name))).unwrap().id;
    let series = snapshot.schema().series(&path(name)).unwrap();
    let usage = snapshot.partitions(group, &[series]).await.unwrap();
    let counts = usage.into_iter().map(|(partition, usage)| (partition, usage.points));
    assert_eq!(BTreeMap::from_iter(counts.filter(|&(_, points)| points > 0)), expected);

    check_series(snapshot, model, name, workload).await
}

/// Reads some series from an excerpt, with nothing else but the store.
async fn check_excerpt(snapshot: &Snapshot, model: &Model, depot: &Depot, random: &mut Workload) {
    for ranges in [vec![TimeRange::ALL], random.ranges()] {
        let names = Vec::from_iter(model.series.keys().filter(|_| random.rng.random_bool(0.7)));
        let find = |name: &&String| snapshot.schema().series(&path(name)).unwrap();
        let (times, mut bytes) = (TimeSet::from_iter(ranges.iter().copied()), Vec::new());
        snapshot.excerpt(&Vec::from_iter(names.iter().map(find)), times.hull(), &mut bytes);
        let excerpt = depot.open(&mut binary::Input::new(&bytes)).unwrap();
        assert_eq!(excerpt.series.len(), names.len());
        for (name, series) in names.into_iter().zip(&excerpt.series) {
            let mut cursor = excerpt.snapshot.reader().cursor(series, &times, Order::Ascending);
            let mut found = Vec::new();
            while let Some(points) = cursor.next_points().await.unwrap() {
                found.extend(unpack(&points).map(|(time, value)| (time, Exact(value))));
            }
            let all = model.series[name].points.clone().into_iter();
            assert_eq!(found, Vec::from_iter(all.filter(|it| among(&ranges, it.0))), "{name}");
        }
    }
}

/// Asks for the outermost point of all series at once.
async fn check_leading(snapshot: &Snapshot, model: &Model, random: &mut Workload) {
    let find = |name: &String| snapshot.schema().series(&path(name)).unwrap();
    let series: Vec<_> = model.series.keys().map(find).collect();
    let (reader, series) = (snapshot.reader(), Vec::from_iter(&series));
    for order in [Order::Ascending, Order::Descending] {
        for ranges in [vec![TimeRange::ALL], random.ranges()] {
            let times = TimeSet::from_iter(ranges.iter().copied());
            let found = reader.leading_each(&series, &times, order).await.unwrap();
            let found = found.into_iter().map(|it| it.map(|(time, value)| (time, Exact(value))));
            let expected = model.series.values().map(|series| {
                let points = series.points.clone().into_iter();
                points.filter(|it| among(&ranges, it.0)).min_by_key(|it| order.key(it.0))
            });
            assert_eq!(Vec::from_iter(found), Vec::from_iter(expected), "{order:?}, {ranges:?}");
        }
    }
}

/// Reads random times of a series in both directions, now and then skipping ahead.
async fn check_series(
    snapshot: &Snapshot,
    model: &Model,
    name: &str,
    random: &mut Workload,
) -> usize {
    let (reader, series) = (snapshot.reader(), snapshot.schema().series(&path(name)).unwrap());
    let mut summaries = 0;
    for order in [Order::Ascending, Order::Descending] {
        let ranges = match random.rng.random_range(0..20) {
            0 => Vec::new(),
            1..8 => vec![TimeRange::ALL],
            _ => random.ranges(),
        };
        let times = TimeSet::from_iter(ranges.iter().copied());
        let context = format!("{name}, {order:?}, {ranges:?}");
        let all = model.series[name].points.iter().map(|(&time, value)| (time, value.clone()));
        let mut expected: Vec<Point> = all.filter(|(time, _)| among(&ranges, *time)).collect();
        expected.sort_by_key(|(time, _)| order.key(*time));

        let leading = reader.leading(&series, &times, order).await.unwrap();
        let leading = leading.map(|(time, value)| (time, Exact(value)));
        assert_eq!(leading.as_ref(), expected.first(), "{context}");

        let mut cursor = reader.cursor(&series, &times, order);
        let (skips, mut wanted_from, mut passed) = (random.rng.random_bool(0.3), i64::MIN, None);
        loop {
            if skips && random.rng.random_bool(0.2) {
                let key = order.key(random.time());
                cursor.skip_to(key);
                wanted_from = wanted_from.max(key);
                expected.retain(|(time, _)| order.key(*time) >= wanted_from);
            }
            let Some(segment) = cursor.next().await.unwrap() else { break };
            let (range, summary) = (segment.times(), segment.summary().cloned());
            let (enters, leaves) = order.keys(range);
            assert!(passed.replace(leaves) < Some(enters), "segments overlap: {context}");

            if let Segment::Page(page) = &segment {
                let times = cursor.read_times(page).await.unwrap();
                assert_eq!(&times, cursor.read(page).await.unwrap().times(), "{context}");
            }
            let points = cursor.load(segment).await.unwrap();
            assert!(!points.is_empty() && range.covers(points.range()), "{context}");
            let mut points: Vec<_> = unpack(&points).map(|(t, value)| (t, Exact(value))).collect();
            if let Some(summary) = summary {
                check_summary(&summary, &points);
                summaries += 1;
            }
            if order == Order::Descending {
                points.reverse();
            }
            points.retain(|(time, _)| order.key(*time) >= wanted_from);
            let due = expected.partition_point(|(time, _)| order.key(*time) <= leaves);
            assert_eq!(points, Vec::from_iter(expected.drain(..due)), "{context}");
        }
        assert_eq!(expected, [], "points are missing: {context}");
    }
    summaries
}

fn check_summary(summary: &Summary, points: &[Point]) {
    let ends = [(summary.times.first, &summary.first), (summary.times.last, &summary.last)];
    let ends = ends.map(|(time, value)| (time, Exact(value.clone())));
    assert_eq!([&ends[0], &ends[1]], [&points[0], &points[points.len() - 1]]);
    assert_eq!(summary.count, points.len() as u64);

    let mut values: Vec<_> = points.iter().map(|(_, value)| value.0.clone()).collect();
    values.sort_by(Value::total_cmp);
    let bounds = (Exact(values[0].clone()), Exact(values[values.len() - 1].clone()));
    assert_eq!(
        summary.bounds.clone().map(|(min, max)| (Exact(min), Exact(max))),
        Some(bounds).filter(|_| values[0].data_type() != DataType::Text),
    );

    // The workload's floats are quarters, which add up exactly in any order.
    let sum = match values[0].as_integer() {
        Some(_) => values.iter().flat_map(Value::as_integer).map(i128::from).sum::<i128>() as f64,
        None => values.iter().flat_map(Value::as_f64).sum(),
    };
    let stored = summary.sum.value();
    assert!(stored == sum || stored.is_nan() && sum.is_nan(), "{stored} for {values:?}");
}
