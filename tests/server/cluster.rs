//! Distributed queries, with workers that are real processes. `slt.rs`, `model.rs` and `pushdown.rs`
//! also put their queries to workers.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use tokio_postgres::Client;

use crate::copy::copy_in;
use crate::crew::{Crew, SECRET, Worker};
use crate::harness::{TestServer, ask, rows, run, state};
use crate::s3::{new_url, s3};

const COPY: &str = "COPY plant (time, device, a, b) FROM STDIN CSV";
const TOTALS: &str = "SELECT count(a), sum(a) FROM root.plant.* ALIGN BY DEVICE";

/// Queries, and a node that is in the workers' stage of each.
const QUERIES: [(&str, &str); 14] = [
    ("SELECT a, b FROM root.plant.* WHERE b LIKE 'w1%' ALIGN BY DEVICE", "RowScan"),
    (TOTALS, "SummaryScan"),
    ("SELECT avg(a), last_value(b) FROM root.plant.* GROUP BY ([0, 100), 7ms)", "PartSummaryScan"),
    (
        "SELECT sum(a), first_value(a) FROM root.plant.* GROUP BY ([0, 90), 20ms), LEVEL = 1",
        "PartSummaryScan",
    ),
    ("SELECT sin(a) + 1 FROM root.plant.* WHERE a * 2 > 50 ALIGN BY DEVICE", "CalculatedScan"),
    ("SELECT stddev(a) FROM root.plant.* ALIGN BY DEVICE", "TallyScan"),
    ("SELECT count(a) FROM root.plant.* GROUP BY SESSION(5ms) ALIGN BY DEVICE", "SegmentScan"),
    ("SELECT device, count(*), max(a) FROM plant GROUP BY 1 ORDER BY 1", "SummaryScan"),
    ("SELECT * FROM plant WHERE a + length(b) > 90", "FilterExec"),
    ("SELECT time FROM plant WHERE a + length(b) > 90 LIMIT 5", "FilterExec"),
    (
        "SELECT b, sum(a * a), count(DISTINCT device) FROM plant GROUP BY 1 ORDER BY 1",
        "mode=Partial",
    ),
    ("SELECT date_trunc('day', time), max(abs(a)) FROM plant GROUP BY 1", "mode=Partial"),
    ("SELECT * FROM plant ORDER BY a DESC, device, time LIMIT 7", "SortExec"),
    ("SELECT count(*) FROM plant p JOIN plant q ON p.a = q.a + 60 AND p.b = q.b", "RowScan"),
];

struct Plant {
    server: TestServer,
    crew: Crew,
    /// With `dendro.distribute = always`.
    client: Client,
}

async fn load(client: &Client, devices: usize, times: std::ops::Range<usize>) {
    let mut data = String::new();
    for (device, time) in (0..devices).flat_map(|it| times.clone().map(move |time| (it, time))) {
        _ = writeln!(data, "{time},root.plant.d{device},{},w{}", (time + device) % 97, time % 13);
    }
    copy_in(client, COPY, [data]).await.unwrap();
}

impl Plant {
    async fn start() -> Self {
        Self::start_with(|_| {}).await
    }

    /// Five devices, with half of their points flushed. `change` is to the second worker.
    async fn start_with(change: impl FnOnce(&mut Command)) -> Self {
        let mut crew = Crew::default();
        let server = TestServer::start_with(|config| {
            config.memory_limit = "128MiB".parse().unwrap();
            crew = Crew::with(config, change);
        });
        let server = server.await;
        let client = crate::copy::connect(&server).await;
        load(&client, 5, 0..60).await;
        rows(&client, "FLUSH; SET dendro.distribute = always").await;
        load(&client, 5, 50..100).await;
        Self { server, crew, client }
    }

    /// The rows of a query, which are the same without workers.
    async fn agreed(&self, sql: &str) -> Vec<String> {
        let alone = rows(&self.client, &format!("SET dendro.distribute = off; {sql}")).await;
        let spread = rows(&self.client, &format!("SET dendro.distribute = always; {sql}")).await;
        assert_eq!(spread, alone, "{sql}");
        spread
    }

    async fn plan(&self, sql: &str) -> String {
        rows(&self.client, &format!("EXPLAIN {sql}")).await.join("\n")
    }

    /// The SQLSTATE and the message.
    async fn failure(&self, sql: &str) -> String {
        let error = ask(&self.client, sql).await.err().unwrap();
        format!("{} {}", state(&error).unwrap(), error.as_db_error().unwrap().message())
    }

    /// Each query is run by both workers, to its end, and has the right answer.
    async fn check_queries(&self) {
        for (sql, node) in QUERIES {
            assert!(!self.agreed(sql).await.is_empty(), "{sql}");
            let plan = self.plan(&format!("ANALYZE {sql}")).await;
            let (server, stage) = plan.split_once("[Stage 1]").unwrap_or_else(|| panic!("{plan}"));
            assert!(server.contains("GatherExec: workers=2") && stage.contains(node), "{plan}");
            assert!(server.contains("pieces_on_server=0"), "{plan}");
            assert!(sql.ends_with("LIMIT 5") || !server.contains("bytes_received=0"), "{plan}");
        }
    }
}

#[test]
fn workers_see_what_the_session_sees() {
    run(async {
        let plant = Plant::start().await;
        let client = &plant.client;
        rows(client, "DELETE FROM root.plant.d1.a WHERE time > 40 AND time < 70").await;
        plant.check_queries().await;
        assert_eq!(
            plant.agreed(TOTALS).await[..2],
            ["root.plant.d0 100 4659", "root.plant.d1 71 3038"]
        );

        rows(client, "BEGIN; DELETE FROM root.plant.d0.a WHERE time >= 2").await;
        rows(client, "INSERT INTO root.plant.d0(time, a) VALUES (55, 1000)").await;
        assert_eq!(plant.agreed(TOTALS).await[0], "root.plant.d0 3 1001");
        // Enough to be staged in chunk files that no manifest names.
        let files =
            || std::fs::read_dir(plant.server.directory().join("store/chunks")).unwrap().count();
        let before = files();
        load(client, 2, 1000..100_000).await;
        assert!(files() > before);
        assert!(plant.agreed(TOTALS).await[0].starts_with("root.plant.d0 99003 "));
        rows(client, "ROLLBACK").await;

        rows(client, "INSERT INTO root.plant.d2(time, a) VALUES (now(), 5)").await;
        rows(client, "SET TTL TO root.plant 86400000").await;
        assert_eq!(plant.agreed("SELECT device, a FROM plant").await, ["root.plant.d2 5"]);
        assert!(plant.crew.stop().iter().all(|tasks| *tasks > 2 * QUERIES.len() as u64));
    });
}

#[test]
fn small_queries_stay_on_the_server() {
    run(async {
        let plant = Plant::start().await;
        // The chunk files have 300 points of `a`.
        let scan = "SELECT a FROM root.plant.*";
        for (setting, sql, is_spread) in [
            ("auto", format!("{scan} ALIGN BY DEVICE"), false),
            ("off", format!("{scan} ALIGN BY DEVICE"), false),
            ("250", format!("{scan} ALIGN BY DEVICE"), true),
            ("350", format!("{scan} ALIGN BY DEVICE"), false),
            ("250", format!("{scan} WHERE time < 30 ALIGN BY DEVICE"), false),
            ("250", format!("{scan} LIMIT 5 ALIGN BY DEVICE"), false),
            ("250", TOTALS.into(), false),
            ("250", "SELECT avg(a) FROM root.plant.* GROUP BY ([0, 100), 10ms)".into(), true),
            ("250", "SELECT stddev(a) FROM plant".into(), true),
            ("1", "SELECT * FROM root.plant.d0".into(), false),
            ("always", "SELECT LAST * FROM root.plant.*".into(), false),
        ] {
            rows(&plant.client, &format!("SET dendro.distribute = {setting}")).await;
            assert_eq!(plant.plan(&sql).await.contains("[Stage 1]"), is_spread, "{setting}: {sql}");
        }
        assert!(plant.failure("SET dendro.distribute = sometimes").await.starts_with("22023"));
        assert_eq!(plant.crew.stop(), [0, 0]);

        let alone = TestServer::start().await;
        let forced = "SET dendro.distribute = always; SELECT 1";
        let error = ask(&alone.connect("root").await, forced).await.err().unwrap();
        assert_eq!(state(&error), Some("55000"));
    });
}

#[test]
fn the_server_takes_over_from_a_killed_worker() {
    run(async {
        let mut plant = Plant::start().await;
        let expected = plant.agreed(TOTALS).await;

        // It is killed while it has the task, or is about to be sent it.
        let doomed = plant.crew.0.pop().unwrap();
        let address = doomed.address.clone();
        doomed.signal(libc::SIGSTOP);
        let kill = async {
            tokio::time::sleep(Duration::from_millis(200)).await;
            drop(doomed);
        };
        assert_eq!(tokio::join!(rows(&plant.client, TOTALS), kill).0, expected);
        assert!(plant.plan(TOTALS).await.contains("workers=1"));

        plant.crew.0.clear();
        assert!(plant.plan(&format!("ANALYZE {TOTALS}")).await.contains("pieces_on_server=5"));
        assert_eq!(rows(&plant.client, TOTALS).await, expected);

        let back =
            Worker::start(&mut Worker::command(&plant.server.directory().join("store"), &address));
        while !plant.plan(TOTALS).await.contains("GatherExec") {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        assert_eq!(rows(&plant.client, TOTALS).await, expected);
        assert_eq!(back.stop(), 1);
    });
}

/// Each device's rows are far more than all buffers on the way hold.
const ENDLESS: &str = "SELECT count(a) FROM root.plant.* GROUP BY ([-4000000000, 100), 4000000000ms, 1ms) ALIGN BY DEVICE";

#[test]
fn a_worker_that_is_lost_within_a_piece_fails_the_query() {
    run(async {
        let mut plant = Plant::start().await;
        rows(&plant.client, &format!("BEGIN; DECLARE c CURSOR FOR {ENDLESS}")).await;
        assert_eq!(rows(&plant.client, "FETCH 10 FROM c").await.len(), 10);
        plant.crew.0.clear();
        let failure = plant.failure("MOVE ALL FROM c").await;
        assert!(failure.starts_with("58030 lost worker 127.0.0.1:"), "{failure}");
    });
}

#[test]
fn files_stay_for_as_long_as_a_worker_may_read_them() {
    run(async {
        let plant = Plant::start().await;
        let other = plant.server.connect("root").await;
        let expected = rows(&other, TOTALS).await;
        plant.crew.0[1].signal(libc::SIGSTOP);
        let meanwhile = async {
            while rows(&other, "SHOW QUERY PROCESSLIST").await.is_empty() {}
            rows(&other, "DELETE FROM root.plant.*.a WHERE time < 90").await;
            rows(&other, "FULL MERGE").await;
            plant.crew.0[1].signal(libc::SIGCONT);
        };
        assert_eq!(tokio::join!(rows(&plant.client, TOTALS), meanwhile).0, expected);
    });
}

#[test]
fn a_canceled_query_stops_on_the_workers() {
    run(async {
        let plant = Plant::start().await;
        let text = "a".repeat(22);
        let line = |time| format!("{time},root.plant.d{},1,{text}\n", time % 2);
        copy_in(&plant.client, COPY, [(0..40_000).map(line).collect::<String>()]).await.unwrap();
        // It backtracks for many minutes, and has no row to send.
        let sql =
            "SELECT b FROM root.plant.* WHERE b REGEXP '^(?:(?=a)a|aa)+(?!a|$)' ALIGN BY DEVICE";
        let ticks = || plant.crew.0.iter().map(Worker::ticks).collect::<Vec<_>>();
        let (before, other) = (ticks(), plant.server.connect("root").await);
        let kill = async {
            while ticks().iter().zip(&before).any(|(now, before)| *now < before + 20) {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
            rows(&other, "KILL QUERY").await;
        };
        assert!(tokio::join!(plant.failure(sql), kill).0.starts_with("57014"));
        for round in 0.. {
            let before = ticks();
            tokio::time::sleep(Duration::from_millis(500)).await;
            if ticks() == before {
                break;
            }
            assert!(round < 60, "the workers have not stopped");
        }
    });
}

#[test]
fn a_workers_errors_reach_the_client() {
    run(async {
        let plant = Plant::start_with(|it| _ = it.args(["--memory-limit", "32MiB"])).await;
        let failure = plant.failure("SELECT time FROM plant WHERE 1 / (length(b) - 2) > 0").await;
        assert!(failure.starts_with("22012") && failure.contains("on worker"), "{failure}");

        let large = "SELECT time FROM plant
            ORDER BY repeat(b, CASE device WHEN 'root.plant.d1' THEN 200000 ELSE 1 END) LIMIT 100";
        let failure = plant.failure(large).await;
        assert!(failure.starts_with("53200") && failure.contains("32 MiB"), "{failure}");
        plant.agreed(TOTALS).await;
    });
}

#[test]
fn a_worker_takes_no_task_without_the_secret() {
    run(async {
        let plant = Plant::start_with(|it| _ = it.env("DENDRO_WORKER_SECRET", &SECRET[1..])).await;
        let expected = format!("55000 worker {} has another secret", plant.crew.0[1].address);
        for sql in [TOTALS, "SELECT * FROM plant"] {
            assert!(plant.failure(sql).await.starts_with(&expected));
        }
        assert_eq!(plant.crew.stop()[1], 0);
    });
}

#[test]
fn a_writer_and_a_replica_on_s3_share_workers() {
    let (Some(s3), url) = (s3(), new_url("sound")) else { return };
    let nowhere = tempfile::tempdir().unwrap();
    let command = |directory: &Path, arguments: &[&str]| {
        let mut command = s3.dendro(directory, arguments);
        command.args(["--store", &url, "--listen", "127.0.0.1:0"]);
        command.env("DENDRO_WORKER_SECRET", SECRET);
        command
    };
    let start = |_| Worker::start(&mut command(nowhere.path(), &["worker"]));
    let crew = Crew((0..2).map(start).collect());
    let workers = format!("--workers={},{}", crew.0[0].address, crew.0[1].address);
    run(async {
        let writer = TestServer::spawn(|it| command(it, &["serve", &workers]));
        let client = crate::copy::connect(&writer).await;
        load(&client, 5, 0..60).await;
        rows(&client, "FLUSH").await;
        load(&client, 5, 50..100).await;
        let replica = TestServer::spawn(|it| command(it, &["serve", "--replica", &workers]));
        for (server, first) in [(writer, "100 4659"), (replica, "60 1770")] {
            let plant =
                Plant { client: server.connect("root").await, server, crew: Crew::default() };
            assert_eq!(plant.agreed(TOTALS).await[0], format!("root.plant.d0 {first}"));
            assert!(plant.plan(&format!("ANALYZE {TOTALS}")).await.contains("on_server=0"));
        }
    });
    assert_eq!(crew.stop(), [4, 4]);
}

#[test]
fn a_wrong_command_line_is_explained() {
    let directory = tempfile::tempdir().unwrap();
    let refusal = |arguments: &[&str], secret: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dendro"));
        command.args(arguments).args(["--listen", "127.0.0.1:0"]).current_dir(&directory);
        let output = command.env_clear().env("DENDRO_WORKER_SECRET", secret).output().unwrap();
        assert!(!output.status.success());
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(refusal(&["worker", "--store", "."], "").contains("DENDRO_WORKER_SECRET is not set"));
    assert!(refusal(&["serve", "--workers", "127.0.0.1:1"], "").contains("SECRET is not set"));
    assert!(refusal(&["serve", "--workers", "127.0.0.1"], SECRET).contains("is HOST:PORT"));
}
