//! Short ways to open an engine, write to it and read it back.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use dendro_storage::*;

/// A clock that stands still until it is set. It starts in 1970.
#[derive(Debug, Default)]
pub struct ManualClock(AtomicI64);

impl ManualClock {
    pub fn set(&self, millis: i64) {
        self.0.store(millis * 1_000_000, Ordering::Relaxed);
    }
}

impl Clock for ManualClock {
    fn now_nanos(&self) -> i64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// Tiny pages, partitions of 100 ms, and nothing in the background.
pub fn tiny() -> Options {
    Options {
        partition: Duration::from_millis(100),
        page_points: 4,
        upkeep: false,
        clock: Arc::new(ManualClock::default()),
        ..Options::default()
    }
}

/// The path with these dotted names below `root`.
pub fn path(names: &str) -> Path {
    Path::new(names.split('.'))
}

pub fn column(data_type: DataType, values: impl IntoIterator<Item = Option<Value>>) -> Column {
    let mut column = Column::new(data_type);
    for (value, row) in values.into_iter().zip(0..) {
        value.into_iter().for_each(|value| column.push(row, value));
    }
    column
}

/// Points of one series.
pub fn rows<T: Into<Value>>(
    series: &str,
    points: impl IntoIterator<Item = (Timestamp, T)>,
) -> DeviceRows {
    let (device, name) = series.rsplit_once('.').unwrap();
    let (times, values): (_, Vec<Value>) = points.into_iter().map(|(t, v)| (t, v.into())).unzip();
    let column = column(values[0].data_type(), values.into_iter().map(Some));
    DeviceRows { device: path(device), aligned: false, times, columns: vec![(name.into(), column)] }
}

pub async fn write(
    engine: &Engine,
    series: &str,
    points: impl IntoIterator<Item = (Timestamp, i64)>,
) -> Result<()> {
    let rows = rows(series, points);
    engine.commit(Durability::Synced, |transaction| transaction.write(rows)).await
}

pub async fn change(engine: &Engine, change: Change) -> Result<()> {
    engine.commit(Durability::Synced, |transaction| transaction.change(change)).await
}

pub fn create(device: &str, measurement: Measurement) -> Change {
    let series = vec![(measurement, Labels::default())];
    Change::CreateSeries { device: path(device), aligned: false, series }
}

pub fn set_ttl(group: &str, millis: Option<i64>) -> Change {
    Change::SetTtl { group: path(group), millis }
}

pub fn unpack(points: &Points) -> impl Iterator<Item = (Timestamp, Value)> {
    (0..points.len()).map(|index| points.get(index))
}

pub async fn scan(snapshot: &Snapshot, series: &SeriesRef) -> Result<Vec<(Timestamp, Value)>> {
    let mut cursor = snapshot.reader().cursor(series, &TimeSet::all(), Order::Ascending);
    let mut all = Vec::new();
    while let Some(points) = cursor.next_points().await? {
        all.extend(unpack(&points));
    }
    Ok(all)
}

/// All points of a series of integers.
pub async fn read(snapshot: &Snapshot, series: &str) -> Result<Vec<(Timestamp, i64)>> {
    let points = scan(snapshot, &snapshot.schema().series(&path(series))?).await?;
    Ok(points.into_iter().map(|(time, value)| (time, value.as_integer().unwrap())).collect())
}

/// Waits for something that the engine does in the background. The limit only ends a hang.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    for _ in 0..6_000 {
        if holds().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    panic!("it never happened that {what}");
}

#[track_caller]
pub fn assert_damaged<T>(outcome: Result<T>, name: &str) {
    match outcome.map(drop) {
        Err(Error::Damaged { file, .. }) if file.ends_with(name) => {}
        other => panic!("{name} should be reported as damaged, but the outcome is {other:?}"),
    }
}

/// Names the seed if its test fails.
pub struct Seed(pub u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {} failed", self.0);
        }
    }
}
