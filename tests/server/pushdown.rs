//! Standard SQL gives the same answers whether or not its work reaches the scan.
//!
//! Each random query runs as it is, with `dendro.pushdown = off`, and over a subquery with a limit,
//! which keeps filters out of the scan too and sends the plan through all of DataFusion's rules.

use rand::prelude::*;
use tokio_postgres::Client;

use crate::crew::Crew;
use crate::harness::{TestServer, rows, run};

/// 2024-10-26 20:00 UTC. Berlin's clocks go back five hours later.
const START: i64 = 1_729_972_800_000;
const STEP: i64 = 600_000;
const STEPS: i64 = 200;

/// `mixed` is a number on some devices and text on one.
const DEVICES: [(&str, &[(&str, &str)]); 4] = [
    ("a", &[("i", "INT32"), ("f", "DOUBLE"), ("mixed", "INT64"), ("wide", "INT32")]),
    ("b", &[("i", "INT32"), ("f", "DOUBLE"), ("s", "TEXT"), ("wide", "INT64")]),
    ("c.d", &[("f", "DOUBLE"), ("mixed", "TEXT")]),
    ("e", &[("i", "INT32")]),
];

/// `{t}` is the table, `{w}` and `{v}` are conditions, `{b}` a bucket, `{m}` a measurement, `{n}` a
/// number, `{d}` a direction, `{e}` is `min` or `max`, and `{k}` a small count.
const SHAPES: &[&str] = &[
    "SELECT time, device, {m} FROM {t} WHERE {w}",
    "SELECT {m}, time, device FROM {t} WHERE {w} ORDER BY time {d}, device LIMIT {k}",
    "SELECT * FROM {t} WHERE {w} ORDER BY device {d}, time {d} LIMIT {k} OFFSET {k}",
    "SELECT count(*), count({m}), sum({n}), {e}(time) FROM {t} WHERE {w}",
    "SELECT {e}(time) FROM {t} WHERE {w}",
    "SELECT DISTINCT device FROM {t} WHERE {w}",
    "SELECT {b}, count(*), avg({n}) FROM {t} WHERE {w} GROUP BY 1",
    "SELECT {b}, device, {e}({n}), sum({n}) FROM {t} WHERE {w} GROUP BY 1, 2",
    "SELECT {b}, device, first({m}, time), last({m}, time) FROM {t} WHERE {w} GROUP BY 1, 2",
    "SELECT length(device), {e}({n}) + 1 FROM {t} WHERE {w} GROUP BY 1 HAVING count({m}) > {k}",
    "SELECT device, last({m}, time), last({m}, time) AS other, max(time) FROM {t} WHERE {w} GROUP BY 1",
    "SELECT device, first({m}, time), {e}(time) FROM {t} WHERE {w} GROUP BY 1",
    "SELECT device, last_value({m} ORDER BY time {d}), {e}(time) FROM {t} WHERE {w} GROUP BY 1",
    "SELECT DISTINCT ON (device) * FROM {t} WHERE {w} ORDER BY device, time {d}",
    "SELECT count({m}), max(time) FROM (SELECT DISTINCT ON (device) * FROM {t} WHERE {w} ORDER BY device, time {d}) r",
    "SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY device ORDER BY time {d}) AS place FROM {t} WHERE {w}) r \
     WHERE place <= {k} AND {v}",
    "SELECT * FROM (SELECT time, rank() OVER (ORDER BY time {d}) AS place FROM {t} WHERE {w}) r WHERE place = {k}",
    "SELECT device, time, lag({m}) OVER (PARTITION BY device ORDER BY time {d}) FROM {t} WHERE {w}",
    "SELECT * FROM {t} JOIN (SELECT device, {e}(time) AS time FROM {t} WHERE {w} GROUP BY 1) r USING (device, time)",
    "SELECT x.* FROM (SELECT * FROM {t} WHERE {v}) x JOIN (SELECT device, {e}(time) AS at FROM {t} WHERE {w} GROUP BY 1) r \
     ON x.device = r.device AND time = at",
    "SELECT r.*, {m} FROM (SELECT device, {e}(time) AS at FROM {t} WHERE {w} GROUP BY 1) r \
     LEFT JOIN (SELECT * FROM {t} WHERE {v}) x ON x.device = r.device AND x.time = r.at",
    "SELECT * FROM (SELECT * FROM {t}) x WHERE time = (SELECT {e}(time) FROM {t} WHERE device = x.device AND {w})",
];

fn time(rng: &mut StdRng) -> i64 {
    START + rng.random_range(0..STEPS) * STEP
}

fn instant(rng: &mut StdRng) -> String {
    format!("'{}'", chrono::DateTime::from_timestamp_millis(time(rng)).unwrap().to_rfc3339())
}

fn pick(rng: &mut StdRng, choices: &[&str]) -> String {
    choices.choose(rng).unwrap().to_string()
}

fn condition(rng: &mut StdRng) -> String {
    let how = pick(rng, &["<", "<=", ">", ">=", "<>"]);
    match rng.random_range(0..12) {
        0 | 1 => format!("time {how} {}", instant(rng)),
        2 => format!("time BETWEEN {} AND {}", instant(rng), instant(rng)),
        3 => pick(rng, &["device = 'root.g.a'", "device LIKE '%.c.%'", "device <> 'root.g.b'"]),
        4 => {
            format!("{} {how} {}", pick(rng, &["i", "f", "wide", "i + 1"]), rng.random_range(0..20))
        }
        5 => pick(rng, &["s IS NOT NULL", "i IS NULL", "mixed = '3'", "s > '4'", "f < 2.5"]),
        6 | 7 => format!("({} AND {})", condition(rng), condition(rng)),
        8 => format!("({} OR {})", condition(rng), condition(rng)),
        _ => "true".into(),
    }
}

fn query(rng: &mut StdRng, shape: &str) -> String {
    let mut parts = shape.split('{');
    let mut text = parts.next().unwrap().to_owned();
    for part in parts {
        text += &match &part[..1] {
            "t" => "{t}".into(),
            "w" | "v" => condition(rng),
            "m" => pick(rng, &["i", "f", "s", "mixed", "wide"]),
            "n" => pick(rng, &["i", "f", "wide"]),
            "d" => pick(rng, &["ASC", "DESC"]),
            "e" => pick(rng, &["min", "max"]),
            "k" => pick(rng, &["1", "1", "2", "5"]),
            _ => pick(
                rng,
                &[
                    "date_trunc('hour', time)",
                    "date_trunc('day', time)",
                    "date_trunc('month', time)",
                    "time_bucket('90 minutes', time)",
                    "time_bucket('1 day', time, 'Europe/Berlin')",
                    "date_bin('7 hours', time, timestamptz '2024-01-01 00:05:00+00')",
                    "floor(extract(epoch from time) / 7200) * 7200",
                    "time::date",
                ],
            ),
        };
        text += &part[2..];
    }
    text
}

/// Writes rows with gaps, in no order, and deletes a few.
async fn change(client: &Client, rng: &mut StdRng) {
    for (device, series) in DEVICES {
        let names: Vec<_> = series.iter().map(|it| it.0).collect();
        let (count, gaps) = (rng.random_range(1..40), rng.random_range(0.0..0.6));
        let mut row = |_| {
            let mut value = |&(_, data_type): &(&str, &str)| match data_type {
                _ if rng.random_bool(gaps) => "NULL".into(),
                "TEXT" => format!("'{}'", rng.random_range(0..9)),
                "DOUBLE" => format!("{}", f64::from(rng.random_range(0..80)) / 4.0),
                "INT64" => format!("{}", (1_i64 << 53) + rng.random_range(0..20)),
                _ => format!("{}", rng.random_range(-5..20)),
            };
            let values: Vec<String> = series.iter().map(&mut value).collect();
            format!("({}, {})", time(rng), values.join(", "))
        };
        let listed = (0..count).map(&mut row).collect::<Vec<_>>().join(", ");
        let (names, doomed, from) = (names.join(", "), pick(rng, &names), time(rng));
        let writes = format!(
            "INSERT INTO root.g.{device}(time, {names}) VALUES {listed};
             DELETE FROM root.g.{device}.{doomed} WHERE time >= {from} AND time < {}",
            from + 30 * STEP
        );
        rows(client, &writes).await;
    }
}

#[test]
fn answers_do_not_depend_on_what_reaches_the_scan() {
    let seeds = std::env::var("DENDRO_SEEDS").map_or(1, |it| it.parse().unwrap());
    (0..seeds).for_each(|seed| run(compare(seed)));
}

async fn compare(seed: u64) {
    let (mut crew, mut rng) = (Crew::default(), StdRng::seed_from_u64(seed));
    let server = TestServer::start_with(|config| crew = Crew::of(config)).await;
    let (on, off) = (server.connect("root").await, server.connect("root").await);
    rows(&off, "SET dendro.pushdown = off").await;
    rows(&on, "SET STORAGE GROUP TO root.g").await;
    for (device, series) in DEVICES {
        for (name, data_type) in series {
            let create =
                format!("CREATE TIMESERIES root.g.{device}.{name} WITH DATATYPE={data_type}");
            rows(&on, &create).await;
        }
    }
    let mut answered = 0;
    let rounds = [
        ("UTC", "SELECT 1"),
        ("Europe/Berlin", "FLUSH"),
        ("+05:30", "SELECT 1"),
        ("Europe/Berlin", "FLUSH; MERGE"),
    ];
    for (zone, upkeep) in rounds {
        change(&on, &mut rng).await;
        rows(&on, &format!("SET TIME ZONE '{zone}'; {upkeep}")).await;
        rows(&off, &format!("SET TIME ZONE '{zone}'")).await;
        for shape in SHAPES {
            let query = query(&mut rng, shape);
            let direct = query.replace("{t}", "g");
            let fenced = query.replace("{t}", "(SELECT * FROM g LIMIT 1000000) g");
            let spread = format!("SET LOCAL dendro.distribute = always; {direct}");
            let mut answers = [
                rows(&on, &direct).await,
                rows(&off, &direct).await,
                rows(&off, &fenced).await,
                rows(&on, &spread).await,
                rows(&off, &spread).await,
            ];
            if !shape.contains("LIMIT") {
                answers.iter_mut().for_each(|answer| answer.sort());
            }
            // Averages of the large integers may differ in their last digit.
            if query.contains("avg(wide)") {
                answers
                    .iter_mut()
                    .flatten()
                    .for_each(|row| row.truncate(row.len().min(row.rfind(' ').unwrap() + 5)));
            }
            assert_eq!(answers[0], answers[2], "seed {seed} in {zone}: {direct}");
            assert_eq!(answers[1], answers[2], "seed {seed} in {zone}, off: {direct}");
            assert_eq!(answers[3], answers[2], "seed {seed} in {zone}: {spread}");
            assert_eq!(answers[4], answers[2], "seed {seed} in {zone}, off: {spread}");
            answered += usize::from(!answers[0].is_empty());
        }
    }
    assert!(answered > rounds.len() * SHAPES.len() / 2, "only {answered} queries had rows");
    assert!(crew.stop().iter().all(|tasks| *tasks > answered as u64 / 2));
    server.stop().await;
}

#[test]
fn ranks_and_counts_leave_rows_unread() {
    run(async {
        let server = TestServer::start().await;
        let client = server.connect("root").await;
        rows(&client, "INSERT INTO root.g.a(time, x, y) VALUES (1, 1, 1), (2, 2, NULL)").await;
        rows(&client, "INSERT INTO root.g.b(time, x) VALUES (1, 1), (2, 2), (3, 3)").await;
        let ranked = "SELECT device, x FROM (SELECT *, row_number() OVER \
                      (PARTITION BY device ORDER BY time DESC) AS n FROM g) r WHERE n";
        for (query, scan) in [
            (&*format!("{ranked} = 1"), "EdgeScan: sources=2"),
            (&*format!("{ranked} < 3"), "descending, limit=2 each"),
            ("SELECT DISTINCT ON (device) * FROM g ORDER BY device, time DESC", "EdgeScan"),
            ("SELECT count(*) FROM g", "rows from times"),
        ] {
            let plan = rows(&client, &format!("EXPLAIN {query}")).await;
            assert!(plan.last().unwrap().contains(scan), "{query}: {plan:#?}");
        }
        server.stop().await;
    });
}
