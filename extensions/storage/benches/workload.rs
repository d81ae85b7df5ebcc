//! The benchmark's workload, run against the engine alone: wall time, CPU time and memory.
//!
//! `cargo bench -p dendro-storage --bench workload -- [single] [load] [series]`

use std::hint::black_box;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dendro_storage::*;
use rand::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const START: Timestamp = 1_704_067_200_000;
const STEP: Timestamp = 10_000;
const HOUR: Timestamp = 3_600_000;
const MEASUREMENTS: usize = 10;

#[tokio::main]
async fn main() -> Result<()> {
    let asked: Vec<_> = std::env::args().skip(1).filter(|it| !it.starts_with('-')).collect();
    let wanted = |phase: &str| asked.is_empty() || asked.iter().any(|it| it == phase);
    if wanted("single") {
        single().await?;
    }
    if wanted("load") {
        load().await?;
    }
    if wanted("series") {
        series().await?;
    }
    Ok(())
}

/// Devices whose values walk at random within 0..100, in hundredths.
struct Fleet {
    devices: Vec<(Path, [i32; MEASUREMENTS])>,
    names: Vec<Arc<str>>,
    rng: SmallRng,
    row: i64,
}

impl Fleet {
    fn new(devices: usize) -> Self {
        let mut rng = SmallRng::seed_from_u64(1);
        let device = |number| {
            let levels = std::array::from_fn(|_| rng.random_range(0..=10_000));
            (Path::new(["bench", &format!("d{number}")]), levels)
        };
        let devices = (0..devices).map(device).collect();
        let names = (0..MEASUREMENTS).map(|number| format!("m{number}").into()).collect();
        Self { devices, names, rng, row: 0 }
    }

    fn next(&mut self, rows: u32) -> Vec<DeviceRows> {
        let first = self.row;
        self.row += i64::from(rows);
        let times: Vec<_> = (first..self.row).map(|row| START + row * STEP).collect();
        let mut column = |level: &mut i32| {
            let mut column = Column::with_capacity(DataType::Double, rows as usize);
            for row in 0..rows {
                *level = (*level + self.rng.random_range(-50..=50)).clamp(0, 10_000);
                column.push(row, Value::Double(f64::from(*level) / 100.0));
            }
            column
        };
        let device = |(path, levels): &mut (Path, [i32; MEASUREMENTS])| DeviceRows {
            device: path.clone(),
            aligned: false,
            times: times.clone(),
            columns: self.names.iter().cloned().zip(levels.iter_mut().map(&mut column)).collect(),
        };
        self.devices.iter_mut().map(device).collect()
    }
}

async fn commit(engine: &Engine, batch: Vec<DeviceRows>) -> Result<()> {
    let work = |it: &mut Transaction| batch.into_iter().try_for_each(|rows| it.write(rows));
    engine.commit(Durability::Synced, work).await
}

async fn single() -> Result<()> {
    const COMMITS: u32 = 5_000;
    let dir = tempfile::tempdir().expect("a temporary directory");
    let mut file = std::fs::File::create(dir.path().join("floor")).expect("a file");
    (0..256).try_for_each(|_| file.write_all(&[0; 4096])).expect("room on the disk");
    let watch = Watch::start();
    for offset in 0..u64::from(COMMITS) {
        file.write_all_at(&[1; 160], offset * 160).and_then(|()| file.sync_data()).expect("a sync");
    }
    watch.report("write and fdatasync alone", COMMITS);

    let engine = Engine::open(dir.path(), Options::default()).await?;
    let mut fleet = Fleet::new(1);
    let watch = Watch::start();
    let connection = tokio::spawn(async move {
        for _ in 0..COMMITS {
            commit(&engine, fleet.next(1)).await?;
        }
        Ok::<_, Error>(engine)
    });
    let engine = connection.await.expect("it does not panic")?;
    watch.report("one-row commit", COMMITS);
    engine.close().await
}

async fn load() -> Result<()> {
    let dir = tempfile::tempdir().expect("a temporary directory");
    let engine = Engine::open(dir.path(), Options::default()).await?;
    let mut fleet = Fleet::new(1_000);
    let mut watch = Watch::start();
    for _ in 0..72 {
        let batch = watch.excluding(|| fleet.next(60));
        commit(&engine, batch).await?;
    }
    watch.report("load", 1);
    engine.flush().await?;
    watch.report("load and flush", 1);
    let files = std::fs::read_dir(dir.path().join("store/chunks")).expect("the chunks' folder");
    let sizes: Vec<_> = files.flatten().flat_map(|it| it.metadata()).map(|it| it.len()).collect();
    let per_point = sizes.iter().sum::<u64>() as f64 / 43.2e6;
    println!("{} files, {per_point:.3} bytes a point", sizes.len());
    report_memory();

    let engine = restart(engine, dir.path()).await?;
    read("flushed", &engine.snapshot(), START + HOUR).await?;
    for _ in 0..20 {
        commit(&engine, fleet.next(60)).await?;
    }
    read("in memory", &engine.snapshot(), START + 13 * HOUR).await?;
    engine.halt().await;
    Ok(())
}

/// Reads from `from` on, over every series.
async fn read(place: &str, snapshot: &Snapshot, from: Timestamp) -> Result<()> {
    const ROUNDS: u32 = 10;
    let devices = (0..1_000).map(|number| Path::new(["bench", &format!("d{number}")]));
    let series: Vec<_> = devices
        .flat_map(|path| snapshot.schema().device(&path))
        .flat_map(|device| (0..MEASUREMENTS).map(|index| device.series_at(index)))
        .collect();
    let (all, hour) = (TimeSet::all(), TimeRange::new(from, from + HOUR - 1).into());
    let rest = TimeRange::new(from - HOUR, Timestamp::MAX).into();
    let measure = async |what: &str, work: &dyn Fn(&Reader, &SeriesRef) -> Cursor, decode: bool| {
        let watch = Watch::start();
        for _ in 0..ROUNDS {
            let reader = snapshot.reader();
            for series in &series {
                let mut cursor = work(&reader, series);
                while let Some(segment) = cursor.next().await? {
                    if decode || segment.summary().is_none() {
                        let points = cursor.load(segment).await?;
                        black_box(Summary::of(&points, 0..points.len(), Wanted::ALL));
                    }
                }
            }
        }
        watch.report(&format!("{place}: {what}, a series"), ROUNDS * series.len() as u32);
        Ok::<_, Error>(())
    };
    let whole = |reader: &Reader, it: &SeriesRef| reader.cursor(it, &rest, Order::Ascending);
    measure("decode and summarise", &whole, true).await?;
    measure("total", &whole, false).await?;
    measure("one hour", &|reader, it| reader.cursor(it, &hour, Order::Ascending), true).await?;

    let watch = Watch::start();
    for _ in 0..10 * ROUNDS {
        let reader = snapshot.reader();
        for series in &series {
            black_box(reader.leading(series, &all, Order::Descending).await?);
        }
    }
    watch.report(&format!("{place}: leading, a series"), 10 * ROUNDS * series.len() as u32);

    let (series, watch) = (Vec::from_iter(&series), Watch::start());
    for _ in 0..10 * ROUNDS {
        black_box(snapshot.reader().leading_each(&series, &all, Order::Descending).await?);
    }
    watch.report(&format!("{place}: leading_each, a series"), 10 * ROUNDS * series.len() as u32);
    Ok(())
}

async fn series() -> Result<()> {
    let dir = tempfile::tempdir().expect("a temporary directory");
    let engine = Engine::open(dir.path(), Options::default()).await?;
    let mut rows = Fleet::new(100_000).next(1);
    let watch = Watch::start();
    while !rows.is_empty() {
        commit(&engine, rows.drain(..rows.len().min(20_000)).collect()).await?;
    }
    drop(rows);
    watch.report("a million series: create and write", 1);
    let watch = Watch::start();
    engine.flush().await?;
    watch.report("a million series: flush", 1);
    report_memory();
    restart(engine, dir.path()).await?.close().await
}

async fn restart(engine: Engine, dir: &std::path::Path) -> Result<Engine> {
    engine.close().await?;
    drop(engine);
    let watch = Watch::start();
    let engine = Engine::open(dir, Options::default()).await?;
    watch.report("start", 1);
    Ok(engine)
}

fn report_memory() {
    unsafe extern "C" {
        safe fn mi_collect(force: bool);
    }
    // Left alone, mimalloc keeps freed memory until the process next allocates much.
    mi_collect(true);
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let wanted = |line: &&str| line.starts_with("VmHWM") || line.starts_with("VmRSS");
    status.lines().filter(wanted).for_each(|line| println!("{line}"));
}

struct Watch {
    wall: Instant,
    cpu: Duration,
}

impl Watch {
    fn start() -> Self {
        Self { wall: Instant::now(), cpu: cpu_time(libc::CLOCK_PROCESS_CPUTIME_ID) }
    }

    /// Leaves the CPU time of `work` out. Wall time keeps it, since a flush goes on meanwhile.
    fn excluding<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let before = cpu_time(libc::CLOCK_THREAD_CPUTIME_ID);
        let outcome = work();
        self.cpu += cpu_time(libc::CLOCK_THREAD_CPUTIME_ID) - before;
        outcome
    }

    fn report(&self, what: &str, count: u32) {
        let cpu = cpu_time(libc::CLOCK_PROCESS_CPUTIME_ID) - self.cpu;
        println!(
            "{what:<48} {:>10.1?} wall {:>10.1?} CPU",
            self.wall.elapsed() / count,
            cpu / count
        );
    }
}

fn cpu_time(clock: libc::clockid_t) -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live `timespec`.
    unsafe { libc::clock_gettime(clock, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}
