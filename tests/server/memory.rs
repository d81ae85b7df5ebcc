//! Work that is larger than `--memory-limit`: the checks of `bench/memory`, at a small size.

use std::fmt::Write;
use std::ops::Range;

use tokio_postgres::Client;

use crate::copy::{connect, copy_in};
use crate::harness::{TestServer, ask, rows, run, state};
use crate::raw::Raw;

/// More rows than a transaction keeps in memory under the least limit.
const MANY: i64 = 40_000;
const COPY: &str = "COPY plant (time, device, a, b) FROM STDIN CSV";
const TOTAL: &str = "SELECT count(a), sum(a) FROM root.plant.d0";

async fn start() -> TestServer {
    TestServer::start_with(|config| config.memory_limit = "32MiB".parse().unwrap()).await
}

/// Rows for two devices by turns, in which `a` is `value` and `b` is text after the first two.
fn data(times: Range<i64>, value: i64) -> String {
    times.fold(String::new(), |mut data, time| {
        let b = if time < 2 { "first" } else { "7" };
        _ = writeln!(data, "{time},root.plant.d{},{value},{b}", time % 2);
        data
    })
}

async fn load(client: &Client, times: Range<i64>, value: i64) {
    let count = times.end - times.start;
    assert_eq!(copy_in(client, COPY, [data(times, value)]).await.unwrap(), count as u64);
}

fn files(server: &TestServer, folder: &str) -> usize {
    std::fs::read_dir(server.directory().join(folder)).map_or(0, Iterator::count)
}

#[test]
fn a_staged_transaction_reads_its_own_writes_in_order_and_commits_whole() {
    run(async {
        let mut server = start().await;
        let (own, other) = (connect(&server).await, connect(&server).await);
        own.batch_execute("BEGIN").await.unwrap();
        load(&own, 0..MANY, 1).await;
        assert!(files(&server, "store/chunks") > 0);
        assert_eq!(rows(&own, TOTAL).await, ["20000 20000"]);
        assert!(rows(&other, "SHOW TIMESERIES").await.is_empty());

        // It takes the ids that the staged series were going to get.
        other.batch_execute("INSERT INTO root.mill.d(time, a) VALUES (0, 5)").await.unwrap();
        let edits = "DELETE FROM root.plant.d0.a WHERE time < 100;
            INSERT INTO root.plant.d0(time, a) VALUES (2, 1000), (39998, 3); SAVEPOINT kept";
        own.batch_execute(edits).await.unwrap();
        load(&own, 0..MANY, 2).await;
        assert_eq!(rows(&own, TOTAL).await, ["20000 40000"]);
        assert_eq!(rows(&own, "SELECT last_value(a) FROM root.plant.d0").await, ["2"]);
        own.batch_execute("ROLLBACK TO kept").await.unwrap();
        assert_eq!(rows(&own, TOTAL).await, ["19951 20952"]);
        own.batch_execute("COMMIT").await.unwrap();
        assert_eq!(rows(&other, TOTAL).await, ["19951 20952"]);

        server.restart(true).await;
        let client = connect(&server).await;
        assert_eq!(rows(&client, TOTAL).await, ["19951 20952"]);
        assert_eq!(
            rows(&client, "SELECT b FROM root.plant.d1 WHERE time < 4").await,
            ["1 first", "3 7"]
        );
        assert_eq!(
            rows(&client, "SELECT count(b) FROM root.plant.d1 WHERE b LIKE '7'").await,
            ["19999"]
        );
        assert_eq!(rows(&client, "SELECT a FROM root.mill.d").await, ["0 5"]);
        server.stop().await;
    });
}

#[test]
fn a_staged_copy_that_fails_or_crashes_leaves_nothing() {
    run(async {
        let mut server = start().await;
        let client = connect(&server).await;
        let spoiled = [data(0..MANY, 1), "0,root.plant.d0,oops,x\n".into()];
        let error = copy_in(&client, COPY, spoiled).await.unwrap_err();
        assert!(error.as_db_error().unwrap().message().contains("line 40001"), "{error:?}");
        client.batch_execute("FLUSH").await.unwrap();
        assert_eq!(files(&server, "store/chunks"), 0);

        client.batch_execute("BEGIN").await.unwrap();
        load(&client, 0..MANY, 1).await;
        assert!(files(&server, "store/chunks") > 0);
        server.restart(true).await;
        assert_eq!(files(&server, "store/chunks"), 0);
        assert!(rows(&connect(&server).await, "SHOW STORAGE GROUP").await.is_empty());
        server.stop().await;
    });
}

#[test]
fn a_sort_spills_and_what_cannot_spill_is_refused() {
    run(async {
        let server = start().await;
        let (client, mut slow) = (connect(&server).await, Raw::connect(&server, "root").await);
        let wide = "SELECT value, repeat('x', 50) || value AS text FROM generate_series(1, 300000) t(value)";
        slow.query("BEGIN").until("ready").await;
        slow.parse("", &format!("{wide} ORDER BY value % 1000 DESC, value"), &[]).bind(
            "p",
            "",
            &[],
        );
        assert!(slow.execute("p", 1).sync().await.contains("; row 999,xxx"));
        let folder = std::fs::read_dir(server.directory().join("spill")).unwrap().next().unwrap();
        assert!(std::fs::read_dir(folder.unwrap().path()).unwrap().count() > 0);
        assert_eq!(slow.ask("ROLLBACK").await, "ROLLBACK; ready I");

        let join = format!("SELECT max(b.text) FROM ({wide}) a JOIN ({wide}) b ON a.text = b.text");
        assert_eq!(state(&ask(&client, &join).await.err().unwrap()), Some("53200"));
        assert_eq!(rows(&client, "SELECT 1").await, ["1"]);
        server.stop().await;
    });
}

#[test]
fn insert_from_a_query_is_staged_too() {
    run(async {
        let server = start().await;
        let client = connect(&server).await;
        let insert = "SET STORAGE GROUP TO root.plant; BEGIN; INSERT INTO plant (time, device, a)
            SELECT to_timestamp(n), 'root.plant.d0', 2 FROM generate_series(1, 60000) t(n)";
        assert_eq!(ask(&client, insert).await.unwrap().count, 60_000);
        assert!(files(&server, "store/chunks") > 0);
        client.batch_execute("COMMIT").await.unwrap();
        assert_eq!(rows(&client, TOTAL).await, ["60000 120000"]);
        server.stop().await;
    });
}

#[test]
fn scans_and_long_statements_draw_on_the_limit() {
    run(async {
        let server = start().await;
        let client = connect(&server).await;
        let long = "x".repeat(1 << 20);
        for device in 0..20 {
            let insert = format!(
                "INSERT INTO root.logs.d{device}(time, line) VALUES (1, '{long}'), (2, 'y')"
            );
            client.batch_execute(&insert).await.unwrap();
        }
        let refusal = async |sql: &str| ask(&client, sql).await.err().unwrap();
        assert_eq!(state(&refusal("SELECT line FROM root.logs.*").await), Some("53200"));
        // All of that has been given back.
        assert_eq!(rows(&client, "SELECT line FROM root.logs.* SLIMIT 8").await.len(), 2);
        assert_eq!(rows(&client, "SELECT line FROM root.logs.* ALIGN BY DEVICE").await.len(), 40);

        let ones = ", (1, 1)".repeat(40_000);
        assert_eq!(state(&refusal(&format!("VALUES (1, 1){ones}")).await), Some("53200"));
        client
            .batch_execute(&format!("INSERT INTO root.logs.n(time, v) VALUES (1, 1){ones}"))
            .await
            .unwrap();
        server.stop().await;
    });
}

#[test]
fn an_export_waits_for_its_reader_and_holds_up_nobody() {
    run(async {
        let server = start().await;
        let (client, mut slow) = (connect(&server).await, Raw::connect(&server, "root").await);
        load(&client, 0..10, 1).await;
        let endless = "SELECT count(a) FROM root.plant.* GROUP BY ([0, 4000000000000), 1ms)";
        slow.query(&format!("COPY ({endless}) TO STDOUT")).until("data").await;
        load(&client, 0..MANY, 2).await;
        assert_eq!(rows(&client, TOTAL).await, ["20000 40000"]);
        // It goes on where it stopped, in its own snapshot.
        for time in 1..20 {
            let counts = [time < 10 && time % 2 == 0, time < 10 && time % 2 == 1].map(u8::from);
            assert!(slow.next().await.ends_with(&format!("\t{}\t{}\n", counts[0], counts[1])));
        }
        drop(slow);
        server.stop().await;
    });
}
