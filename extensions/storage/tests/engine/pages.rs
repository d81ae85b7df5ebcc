//! What a page gives without being read whole, in memory and in a file.

use dendro_storage::*;

use crate::fixture::*;
use crate::machine::Machine;

#[tokio::test]
async fn full_pages_have_statistics_and_share_their_times() {
    let engine = Machine::new(0).open(&tiny()).await.unwrap();
    let mut both = rows("g.d.a", (0..8).map(|time| (time, time)));
    both.columns.push(("b".into(), both.columns[0].1.clone()));
    engine.commit(Durability::Synced, |it| it.write(both)).await.unwrap();
    let in_memory = engine.snapshot();
    engine.flush().await.unwrap();

    for snapshot in [in_memory, engine.snapshot()] {
        let (reader, mut buffers) = (snapshot.reader(), Vec::new());
        for name in ["g.d.a", "g.d.b"] {
            let series = snapshot.schema().series(&path(name)).unwrap();
            let mut cursor = reader.cursor(&series, &TimeSet::all(), Order::Descending);
            let Some(Segment::Page(page)) = cursor.next().await.unwrap() else { panic!("no page") };
            assert_eq!(page.summary().unwrap().sum.value(), 22.0);
            buffers.push(cursor.read_times(&page).await.unwrap());
        }
        assert_eq!(buffers[0][..], [4, 5, 6, 7]);
        assert!(buffers[0].ptr_eq(&buffers[1]));
    }
}

#[tokio::test]
async fn long_texts_get_short_pages() {
    let options = Options { page_points: 4096, ..tiny() };
    let engine = Machine::new(0).open(&options).await.unwrap();
    let texts = (0..7).map(|time| (time, Value::Text("x".repeat(900 << 10).into())));
    let texts = crate::fixture::rows("a.d.s", texts);
    engine.commit(Durability::Synced, |it| it.write(texts)).await.unwrap();
    engine.flush().await.unwrap();
    let snapshot = engine.snapshot();
    let series = snapshot.schema().series(&path("a.d.s")).unwrap();
    let mut cursor = snapshot.reader().cursor(&series, &TimeSet::all(), Order::Ascending);
    let mut lengths = Vec::new();
    while let Some(points) = cursor.next_points().await.unwrap() {
        lengths.push(points.len());
    }
    assert_eq!(lengths, [3, 3, 1]);
}

fn wavering(count: i64, seed: i64) -> Vec<(Timestamp, i64)> {
    (0..count).map(|time| (time, (time + seed).pow(3) % 97)).collect()
}

fn one_partition() -> Options {
    Options { page_points: 4096, partition: std::time::Duration::MAX, ..tiny() }
}

/// Eight series on each of some devices.
async fn fill(engine: &Engine, devices: i64, points: i64) {
    for device in 0..devices {
        let series = |it| rows(&format!("g.d{device}.s{it}"), wavering(points, device + it));
        let columns = (0..8).flat_map(|it| series(it).columns).collect();
        let all = DeviceRows { columns, ..series(0) };
        engine.commit(Durability::Synced, |it| it.write(all)).await.unwrap();
    }
}

#[tokio::test]
async fn full_blocks_take_little_memory_and_read_as_they_were_written() {
    const POINTS: i64 = 16 * 512;
    let engine = Machine::new(0).open(&one_partition()).await.unwrap();
    fill(&engine, 1, POINTS).await;
    let bytes = engine.status().memtable_bytes as i64;
    assert!((8 * POINTS..3 * 8 * POINTS).contains(&bytes), "{bytes}");

    write(&engine, "g.d0.s0", [(POINTS, 0)]).await.unwrap();
    let room = engine.status().memtable_bytes as i64 - bytes;
    assert!(room >= 9 * 8 * 512, "the next block's room is not counted: {room}");

    let (snapshot, written) = (engine.snapshot(), wavering(POINTS, 3));
    assert!(read(&snapshot, "g.d0.s3").await.unwrap() == written);
    let series = snapshot.schema().series(&path("g.d0.s3")).unwrap();
    for last in [0, 129, 700, POINTS - 1] {
        let times = TimeRange::new(0, last).into();
        let found = snapshot.reader().leading(&series, &times, Order::Descending).await.unwrap();
        assert_eq!(found, Some((last, written[last as usize].1.into())));
    }
}

#[tokio::test]
async fn a_scan_reads_ahead_only_while_it_follows_the_file() {
    let machine = Machine::new(0);
    let engine = machine.open(&one_partition()).await.unwrap();
    fill(&engine, 20, 1_000).await;
    engine.flush().await.unwrap();
    let (snapshot, size) = (engine.snapshot(), machine.size(".chunk") as u64);
    let reads_of = async |names: std::ops::Range<i64>| {
        let reader = snapshot.reader();
        for (device, name) in (0..20).flat_map(|it| names.clone().map(move |name| (it, name))) {
            let series = snapshot.schema().series(&path(&format!("g.d{device}.s{name}"))).unwrap();
            let mut cursor = reader.cursor(&series, &TimeSet::all(), Order::Ascending);
            let points = cursor.next_points().await.unwrap().unwrap();
            let written = wavering(1_000, device + name).into_iter().map(|(t, v)| (t, v.into()));
            assert!(unpack(&points).eq(written));
        }
        std::mem::take(&mut machine.state().reads)
    };
    reads_of(0..8).await;
    let (all, one) = (reads_of(0..8).await, reads_of(3..4).await);
    assert!(all.len() <= 10, "{all:?}");
    assert!(one.iter().sum::<u64>() <= size / 6, "{one:?}");
}

#[tokio::test]
async fn cursors_share_an_index_that_the_cache_has_no_room_for() {
    let machine = Machine::new(0);
    let engine = machine.open(&Options { index_cache_bytes: 1, ..one_partition() }).await.unwrap();
    fill(&engine, 1, 10).await;
    engine.flush().await.unwrap();
    let snapshot = engine.snapshot();
    let first_page = async |name| {
        let series = snapshot.schema().series(&path(name)).unwrap();
        let mut cursor = snapshot.reader().cursor(&series, &TimeSet::all(), Order::Ascending);
        let page = cursor.next().await.unwrap();
        (page, std::mem::take(&mut machine.state().reads).len())
    };
    let (held, _) = first_page("g.d0.s0").await;
    assert_eq!(first_page("g.d0.s1").await.1, 0);
    drop(held);
    assert_eq!(first_page("g.d0.s2").await.1, 1);
}
