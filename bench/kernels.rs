//! The server's inner loops on the benchmark's kind of data: the CSV and `INSERT` parsers, and row encoding.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, RecordBatch, TimestampMillisecondArray};
use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use rand::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const COLUMNS: &str = "m0, m1, m2, m3, m4, m5, m6, m7, m8, m9";
const START: i64 = 1_704_067_200_000;

fn reading(rng: &mut StdRng) -> f64 {
    f64::from(rng.random_range(0..=10_000)) / 100.0
}

/// Ten readings, each after a comma.
fn readings(rng: &mut StdRng) -> String {
    (0..10).map(|_| format!(",{}", reading(rng))).collect()
}

fn kernels(criterion: &mut Criterion) {
    let rng = &mut StdRng::seed_from_u64(1);
    let mut group = criterion.benchmark_group("points");

    let line = |row| {
        format!(
            "2024-01-01T00:{:02}:00Z,root.fleet.d{:04}{}\n",
            row / 1_000,
            row % 1_000,
            readings(rng)
        )
    };
    let csv: String = (0..60_000).map(line).collect();
    let copy = format!("COPY fleet (time, device, {COLUMNS}) FROM STDIN (FORMAT csv)");
    group.throughput(Throughput::Elements(600_000)).bench_function("read CSV", |bencher| {
        bencher.iter(|| dendro::kernels::read_copy(&copy, csv.as_bytes()).unwrap());
    });

    let rows: Vec<_> =
        (0..100).map(|row| format!("({}{})", START + row * 10_000, readings(rng))).collect();
    let insert = format!("INSERT INTO root.fleet.d1(time, {COLUMNS}) VALUES {}", rows.join(","));
    group.throughput(Throughput::Elements(1_000)).bench_function("parse INSERT", |bencher| {
        bencher.iter(|| dendro_dialect::parse(&insert).unwrap());
    });

    let times =
        TimestampMillisecondArray::from_iter_values((0..4_096).map(|row| START + row * 10_000));
    let mut columns: Vec<ArrayRef> = vec![Arc::new(times.with_timezone_utc())];
    columns.resize_with(11, || {
        Arc::new(Float64Array::from_iter_values((0..4_096).map(|_| reading(rng))))
    });
    let batch = RecordBatch::try_from_iter(columns.into_iter().map(|column| ("", column))).unwrap();
    for (name, binary) in [("encode text rows", false), ("encode binary rows", true)] {
        let mut out = Vec::new();
        group.throughput(Throughput::Elements(40_960)).bench_function(name, |bencher| {
            bencher.iter(|| {
                out.clear();
                dendro::kernels::encode_rows(&batch, binary, &mut out).unwrap();
            });
        });
    }
}

criterion_group!(benches, kernels);
criterion_main!(benches);
