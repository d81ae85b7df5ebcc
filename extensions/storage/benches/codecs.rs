//! Encoding, decoding and summarising one page.

use std::hint::black_box;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, LargeStringArray};
use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use dendro_storage::{Compressor, DataType, Encoding, Points, Summary, Wanted, codec};
use rand::prelude::*;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const PAGE: usize = 4096;

fn walk(steps: std::ops::RangeInclusive<i64>) -> impl Iterator<Item = i64> {
    let mut rng = SmallRng::seed_from_u64(1);
    let next = move |level: &i64| Some(level + rng.random_range(steps.clone()));
    std::iter::successors(Some(5_000), next).take(PAGE)
}

fn shapes() -> [(&'static str, ArrayRef); 5] {
    let levels = || walk(-50..=50);
    let doubles = |value: fn(f64) -> f64| {
        Arc::new(Float64Array::from_iter_values(levels().map(|level| value(level as f64))))
    };
    let states = levels().map(|level| format!("state {}", level / 200));
    [
        ("hundredths", doubles(|level| level / 100.0)),
        ("full mantissas", doubles(|level| level.abs().sqrt())),
        ("integers", Arc::new(Int64Array::from_iter_values(levels()))),
        ("booleans", Arc::new(BooleanArray::from_iter(levels().map(|it| Some(it % 400 < 200))))),
        ("text", Arc::new(LargeStringArray::from_iter_values(states))),
    ]
}

fn values(criterion: &mut Criterion) {
    for (shape, values) in shapes() {
        let data_type = DataType::from_arrow(values.data_type()).expect("a stored type");
        let mut group = criterion.benchmark_group(shape);
        group.throughput(Throughput::Elements(PAGE as u64));
        for &encoding in Encoding::ALL.iter().filter(|it| it.supports(data_type)) {
            let encode = || {
                let mut page = Vec::new();
                codec::encode_values(black_box(&values), encoding, Compressor::Auto, &mut page);
                page
            };
            let page = encode();
            group.bench_function(format!("encode {encoding}"), |it| it.iter(encode));
            group.bench_function(format!("decode {encoding}"), |it| {
                it.iter(|| codec::decode_values(black_box(&page), data_type, PAGE))
            });
        }
        let points = Points::new(walk(1..=1).collect(), values, data_type);
        group.bench_function("summarise", |it| {
            it.iter(|| Summary::of(black_box(&points), 0..PAGE, Wanted::ALL))
        });
    }
}

fn times(criterion: &mut Criterion) {
    for (shape, steps) in [("regular times", 10_000..=10_000), ("jittered times", 9_950..=10_050)] {
        let times = Vec::from_iter(walk(steps));
        let encode = || {
            let mut page = Vec::new();
            codec::encode_times(black_box(&times), &mut page);
            page
        };
        let page = encode();
        let mut group = criterion.benchmark_group(shape);
        group.throughput(Throughput::Elements(PAGE as u64));
        group.bench_function("encode", |it| it.iter(encode));
        group
            .bench_function("decode", |it| it.iter(|| codec::decode_times(black_box(&page), PAGE)));
    }
}

criterion_group!(benches, values, times);
criterion_main!(benches);
