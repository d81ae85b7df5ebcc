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
