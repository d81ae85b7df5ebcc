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
