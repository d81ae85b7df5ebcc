//! Random writes, deletions, flushes, merges and restarts against a plain model, with tiny pages and
//! partitions. Every shape of query must agree with it, wherever the points lie. Every fourth history
//! has its queries run by workers.
//!
//! `DENDRO_MODEL_SEEDS` sets how many histories are tried.

mod answers;
mod groupings;
mod queries;

use std::collections::BTreeMap;
use std::time::Duration;

use rand::prelude::*;

use self::groupings::Grouped;
use self::queries::Query;
use crate::crew::Crew;
use crate::harness::{TestServer, ask, run};

const DEVICES: [&str; 3] = ["root.g.east.p1", "root.g.east.p2", "root.g.west.p1"];
/// In path order. Every device has them all.
const MEASUREMENTS: [(&str, Kind); 5] = [
    ("b", Kind::Boolean),
    ("d", Kind::Double),
    ("i", Kind::Int32),
    ("l", Kind::Int64),
    ("t", Kind::Text),
];
const TIMES: std::ops::Range<i64> = -60..240;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Boolean,
    Double,
    Int32,
    Int64,
    Text,
}

/// Doubles are quarters, so that their sums are exact.
#[derive(Clone, Debug, PartialEq, PartialOrd)]
enum Value {
    Boolean(bool),
    Number(f64),
    Text(String),
}

/// A device and a measurement, by index.
type Series = (usize, usize);
type Model = BTreeMap<Series, BTreeMap<i64, Value>>;

impl Kind {
    fn is_numeric(self) -> bool {
        !matches!(self, Self::Boolean | Self::Text)
    }

    fn random(self, rng: &mut StdRng) -> Value {
        let number = f64::from(rng.random_range(-20..=20));
        match self {
            Self::Boolean => Value::Boolean(rng.random()),
            Self::Double => Value::Number(number / 4.0),
            Self::Int32 | Self::Int64 => Value::Number(number),
            Self::Text => Value::Text(format!("w{}", number.abs())),
        }
    }
}

impl Value {
    fn sql(&self) -> String {
        match self {
            Self::Boolean(truth) => truth.to_string(),
            Self::Number(number) => number.to_string(),
            Self::Text(text) => format!("'{text}'"),
        }
    }

    fn is_shown_as(&self, shown: &str) -> bool {
        match self {
            Self::Boolean(truth) => shown.starts_with(if *truth { 't' } else { 'f' }),
            Self::Number(number) => shown.parse::<f64>().is_ok_and(|it| (it - number).abs() < 1e-9),
            Self::Text(text) => text == shown,
        }
    }
}

fn path((device, measurement): Series) -> String {
    format!("{}.{}", DEVICES[device], MEASUREMENTS[measurement].0)
}

fn create(series: Series, rng: &mut StdRng) -> String {
    let kind = MEASUREMENTS[series.1].1;
    let encodings: &[&str] = match kind {
        Kind::Boolean => &["AUTO", "PLAIN", "RLE"],
        Kind::Text => &["AUTO", "PLAIN", "DICTIONARY"],
        Kind::Double => &["AUTO", "PLAIN", "RLE", "TS_2DIFF", "GORILLA"],
        Kind::Int32 | Kind::Int64 => &["AUTO", "RLE", "TS_2DIFF", "GORILLA", "REGULAR"],
    };
    format!(
        "CREATE TIMESERIES {} {kind:?} ENCODING={} TAGS(side={})",
        path(series),
        encodings.choose(rng).unwrap(),
        DEVICES[series.0].split('.').nth(2).unwrap()
    )
}

/// Changes the model, and returns the statement that does the same.
fn change(model: &mut Model, rng: &mut StdRng) -> String {
    let series = (rng.random_range(0..DEVICES.len()), rng.random_range(0..MEASUREMENTS.len()));
    let start = rng.random_range(TIMES);
    match rng.random_range(0..20) {
        0..12 => {
            let (scattered, density) =
                (rng.random_bool(0.3), *[1.0, 0.8, 0.3].choose(rng).unwrap());
            let row = |step: i64| {
                let time = if scattered { rng.random_range(TIMES) } else { start + 2 * step };
                let value = |(measurement, (_, kind)): (usize, &(&str, Kind))| {
                    let Some(value) = rng.random_bool(density).then(|| kind.random(rng)) else {
                        return "NULL".into();
                    };
                    model.get_mut(&(series.0, measurement)).unwrap().insert(time, value.clone());
                    value.sql()
                };
                format!(
                    "({time}, {})",
                    MEASUREMENTS.iter().enumerate().map(value).collect::<Vec<_>>().join(", ")
                )
            };
            let rows: Vec<_> = (0..1 + start.rem_euclid(30)).map(row).collect();
            format!(
                "INSERT INTO {}(time, b, d, i, l, t) VALUES {}",
                DEVICES[series.0],
                rows.join(", ")
            )
        }
        12..15 => {
            let (end, whole_device) = (start + rng.random_range(0..40), rng.random());
            let doomed = model
                .iter_mut()
                .filter(|(it, _)| it.0 == series.0 && (whole_device || it.1 == series.1));
            doomed.for_each(|(_, points)| points.retain(|time, _| !(start..=end).contains(time)));
            let from = if whole_device { format!("{}.*", DEVICES[series.0]) } else { path(series) };
            format!("DELETE FROM {from} WHERE time >= {start} AND time <= {end}")
        }
        15 => {
            model.insert(series, BTreeMap::new());
            format!("DELETE TIMESERIES {}; {}", path(series), create(series, rng))
        }
        16..19 => "FLUSH".into(),
        _ => (*["MERGE", "FULL MERGE"].choose(rng).unwrap()).into(),
    }
}

/// Returns how many of the answers had rows.
async fn history(seed: u64) -> usize {
    let mut rng = StdRng::seed_from_u64(seed);
    let (mut crew, has_workers) = (Crew::default(), seed % 4 == 3);
    let distribute = if has_workers { "always" } else { "auto" };
    let mut server = TestServer::start_with(|config| {
        if has_workers {
            crew = Crew::of(config);
        }
        config.storage.page_points = rng.random_range(1..8);
        config.storage.partition = Duration::from_millis(*[50, 1_000].choose(&mut rng).unwrap());
    })
    .await;
    let (mut model, mut answered) = (Model::new(), 0);
    let mut client = server.connect("root").await;
    for series in
        (0..DEVICES.len()).flat_map(|device| (0..MEASUREMENTS.len()).map(move |it| (device, it)))
    {
        model.insert(series, BTreeMap::new());
        client.batch_execute(&create(series, &mut rng)).await.unwrap();
    }
    for _ in 0..12 {
        for _ in 0..6 {
            client.batch_execute(&change(&mut model, &mut rng)).await.unwrap();
        }
        if rng.random_bool(0.25) {
            server.restart(rng.random()).await;
            client = server.connect("root").await;
        }
        for turn in 0..42 {
            let (query, expected) = if turn < 30 {
                let query = Query::random(&mut rng);
                (query.to_string(), query.answer(&model))
            } else {
                let query = Grouped::random(&mut rng);
                (query.to_string(), query.answer(&model))
            };
            let pushdown = rng.random_bool(0.6);
            let sql = format!(
                "SET time_display_type = long; SET dendro.pushdown = {pushdown}; SET dendro.distribute = {distribute}; {query}"
            );
            let actual = ask(&client, &sql)
                .await
                .unwrap_or_else(|error| panic!("seed {seed}: {sql}: {error:?}"))
                .rows;
            let same_cell = |(a, b): (&Option<String>, &Option<Value>)| match (a, b) {
                (Some(shown), Some(value)) => value.is_shown_as(shown),
                _ => a.is_none() && b.is_none(),
            };
            for row in 0..actual.len().max(expected.len()) {
                let (actual, expected) = (actual.get(row), expected.get(row));
                let same = actual
                    .zip(expected)
                    .is_some_and(|(a, b)| a.len() == b.len() && a.iter().zip(b).all(same_cell));
                assert!(same, "seed {seed}: {sql}\nrow {row} is {actual:?}\nand not {expected:?}");
            }
            answered += usize::from(!actual.is_empty());
        }
    }
    server.stop().await;
    assert!(crew.stop().iter().all(|tasks| *tasks > 100));
    answered
}

#[test]
fn every_query_shape_agrees_with_the_model() {
    let seeds = std::env::var("DENDRO_MODEL_SEEDS").map_or(8, |seeds| seeds.parse().unwrap());
    for seed in 0..seeds {
        assert!(run(history(seed)) > 300, "seed {seed} asked about too little data");
    }
}
