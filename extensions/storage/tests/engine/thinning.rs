//! `LOSS=SDT`: points are thinned once, when they are flushed.

use dendro_storage::*;
use rand::prelude::*;

use crate::fixture::*;
use crate::machine::Machine;

/// The readings at times 1 to 60 of the `lossy` conformance script.
fn readings() -> Vec<(Timestamp, f64)> {
    let moving = [
        11.5, 13.0, 14.5, 16.0, 17.5, 19.0, 20.5, 22.0, 23.5, 25.0, 27.0, 28.75, 30.0, 30.75, 31.0,
        30.5, 29.25, 27.75, 25.75, 23.75, 22.0, 20.5, 19.5, 19.0, 19.25, 20.0, 21.5, 23.25, 25.25,
        27.25, 29.0, 30.25, 31.0, 31.0, 30.25, 29.25, 27.5, 25.5, 23.5, 21.75, 20.25, 19.25, 19.0,
        19.25, 20.25,
    ];
    (1..).zip([10.0; 15].into_iter().chain(moving)).collect()
}

fn door(deviation: f64, min_time: i64, max_time: i64) -> SwingingDoor {
    SwingingDoor { deviation, min_time, max_time }
}

async fn open(machine: &Machine, door: SwingingDoor) -> Engine {
    let engine = machine.open(&tiny()).await.unwrap();
    let lossy = Measurement { thinning: Some(door), ..Measurement::auto("s", DataType::Double) };
    change(&engine, create("g.d", lossy)).await.unwrap();
    engine
}

async fn put(engine: &Engine, points: &[(Timestamp, f64)]) {
    let rows = rows("g.d.s", points.iter().copied());
    engine.commit(Durability::Synced, |it| it.write(rows)).await.unwrap();
}

async fn stored(engine: &Engine) -> Vec<(Timestamp, f64)> {
    let snapshot = engine.snapshot();
    let points = scan(&snapshot, &snapshot.schema().series(&path("g.d.s")).unwrap()).await;
    points.unwrap().into_iter().map(|(time, value)| (time, value.as_f64().unwrap())).collect()
}

async fn thinned(door: SwingingDoor, points: &[(Timestamp, f64)]) -> Vec<Timestamp> {
    let engine = open(&Machine::new(0), door).await;
    put(&engine, points).await;
    assert_eq!(stored(&engine).await.len(), points.len(), "nothing is dropped before the flush");
    engine.flush().await.unwrap();
    let kept = stored(&engine).await;
    assert!(kept.iter().all(|point| point.1.is_nan() || points.contains(point)));
    kept.into_iter().map(|(time, _)| time).collect()
}

#[tokio::test]
async fn the_kept_points_are_those_of_the_conformance_script() {
    for (door, expected) in [
        (door(0.5, 0, i64::MAX), &[1, 15, 28, 31, 38, 40, 43, 47, 49, 52, 56, 58, 60][..]),
        (door(2.0, 0, i64::MAX), &[1, 17, 31, 40, 50, 59, 60]),
        (door(2.0, 0, 6), &[1, 7, 13, 19, 25, 31, 37, 43, 49, 55, 60]),
    ] {
        assert_eq!(thinned(door, &readings()).await, expected, "{door:?}");
    }
}

#[tokio::test]
async fn kept_points_heed_the_least_and_the_greatest_distance() {
    let mut rng = StdRng::seed_from_u64(0);
    for _ in 0..40 {
        let min_time = rng.random_range(0..5);
        let door = door(rng.random_range(0.0..3.0), min_time, min_time + rng.random_range(1..15));
        let kept = thinned(door, &readings()).await;
        assert_eq!((kept[0], kept[kept.len() - 1]), (1, 60));
        let gaps: Vec<_> = kept.windows(2).map(|pair| pair[1] - pair[0]).collect();
        assert!(gaps[..gaps.len() - 1].iter().all(|&gap| gap > door.min_time), "{door:?} {kept:?}");
        assert!(gaps.iter().all(|&gap| gap <= door.max_time), "{door:?} {kept:?}");
    }
}

#[tokio::test]
async fn no_line_is_drawn_through_a_nan_or_an_infinity() {
    for odd in [f64::NAN, f64::INFINITY, f64::NEG_INFINITY] {
        let points: Vec<_> =
            (1..=9).map(|time| (time, if time == 5 { odd } else { 1.0 })).collect();
        assert_eq!(thinned(door(1.0, 0, i64::MAX), &points).await, [1, 4, 5, 6, 9], "{odd}");
    }
}

#[tokio::test]
async fn compaction_never_thins_again_and_late_points_stay() {
    let machine = Machine::new(0);
    let engine = open(&machine, door(1.0, 0, i64::MAX)).await;
    let flat = |times: &[Timestamp], value| Vec::from_iter(times.iter().map(|&it| (it, value)));
    for points in [flat(&[1, 2, 3], 0.0), flat(&[4, 5, 6], 0.0), flat(&[2, 3, 4, 7, 8, 9], 0.5)] {
        put(&engine, &points).await;
        engine.flush().await.unwrap();
    }
    let expected = [(1, 0.0), (2, 0.5), (3, 0.5), (4, 0.5), (6, 0.0), (7, 0.5), (9, 0.5)];
    assert_eq!(stored(&engine).await, expected);
    engine.merge_fully().await.unwrap();
    assert_eq!(machine.names(".chunk").len(), 1);
    assert_eq!(stored(&engine).await, expected);
}

#[tokio::test]
async fn a_damaged_file_does_not_hold_up_the_flush_of_a_lossy_series() {
    let machine = Machine::new(0);
    let engine = open(&machine, door(1.0, 0, i64::MAX)).await;
    put(&engine, &[(1, 0.0)]).await;
    engine.flush().await.unwrap();
    machine.edit(&machine.names(".chunk")[0], Vec::clear);
    put(&engine, &[(2, 0.0)]).await;
    engine.close().await.unwrap();
    assert_eq!((machine.names(".chunk").len(), machine.size(".wal")), (2, 0));
}
