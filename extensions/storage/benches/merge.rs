//! A cursor over one series whose points lie in several files, overlapping more or less.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use dendro_storage::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const POINTS: i64 = 1 << 18;
const FILES: i64 = 4;

/// The file that gets the point at a time.
type Layout = fn(Timestamp) -> i64;

const LAYOUTS: [(&str, Layout); 3] = [
    ("in order", |time| time * FILES / POINTS),
    ("a tenth late", |time| if time % 10 == 0 { FILES - 1 } else { time * FILES / POINTS }),
    ("interleaved", |time| time % FILES),
];

async fn fill(dir: &std::path::Path, layout: Layout) -> Result<Engine> {
    let engine = Engine::open(dir, Options { upkeep: false, ..Options::default() }).await?;
    for file in 0..FILES {
        let times = Vec::from_iter((0..POINTS).filter(|&time| layout(time) == file));
        let mut column = Column::new(DataType::Double);
        for (time, row) in times.iter().zip(0..) {
            column.push(row, Value::Double((time * 37 % 101) as f64 / 100.0));
        }
        let (device, columns) = (Path::new(["g", "d"]), vec![("s".into(), column)]);
        let rows = DeviceRows { device, aligned: false, times, columns };
        engine.commit(Durability::Synced, |transaction| transaction.write(rows)).await?;
        engine.flush().await?;
    }
    Ok(engine)
}

async fn count(snapshot: &Snapshot, order: Order) -> Result<i64> {
    let series = snapshot.schema().series(&Path::new(["g", "d", "s"]))?;
    let (mut cursor, mut count) = (snapshot.reader().cursor(&series, &TimeSet::all(), order), 0);
    while let Some(points) = cursor.next_points().await? {
        count += points.len() as i64;
    }
    Ok(count)
}

fn merge(criterion: &mut Criterion) {
    let runtime = tokio::runtime::Runtime::new().expect("threads can be started");
    let mut group = criterion.benchmark_group("merge");
    group.throughput(Throughput::Elements(POINTS as u64));
    for (name, layout) in LAYOUTS {
        let dir = tempfile::tempdir().expect("a temporary directory");
        let snapshot = runtime.block_on(fill(dir.path(), layout)).expect("it is filled").snapshot();
        for order in [Order::Ascending, Order::Descending] {
            group.bench_function(format!("{name}, {order:?}"), |it| {
                it.iter(|| assert_eq!(runtime.block_on(count(&snapshot, order)).ok(), Some(POINTS)))
            });
        }
    }
}

criterion_group!(benches, merge);
criterion_main!(benches);
