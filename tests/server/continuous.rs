//! Continuous queries, on a clock that the tests move.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use dendro_storage::Clock;
use tokio_postgres::Client;

use crate::harness::{TestServer, ask, rows, run, state};

/// In milliseconds.
#[derive(Debug)]
struct TestClock(AtomicI64);

impl Clock for TestClock {
    fn now_nanos(&self) -> i64 {
        self.0.load(Ordering::SeqCst) * 1_000_000
    }
}

struct Plant {
    server: TestServer,
    clock: Arc<TestClock>,
    root: Client,
}

async fn connect(server: &TestServer, user: &str) -> Client {
    let client = server.connect(user).await;
    client.batch_execute("SET time_display_type = long").await.unwrap();
    client
}

impl Plant {
    async fn at(now: i64, setup: &str) -> Self {
        let clock = Arc::new(TestClock(now.into()));
        let server = TestServer::start_with(|config| config.storage.clock = clock.clone()).await;
        let plant = Self { root: connect(&server, "root").await, server, clock };
        plant.execute(setup).await;
        plant
    }

    async fn execute(&self, sql: &str) {
        self.root.batch_execute(sql).await.unwrap_or_else(|error| panic!("{sql}: {error:?}"));
    }

    /// A column of the query's line in `SHOW CONTINUOUS QUERIES`.
    async fn shown(&self, name: &str, column: &str) -> Option<String> {
        let answer = ask(&self.root, "SHOW CONTINUOUS QUERIES").await.unwrap();
        let place = answer.columns.unwrap().iter().position(|it| it == column).unwrap();
        answer.rows.into_iter().find(|row| row[0].as_deref() == Some(name)).unwrap().remove(place)
    }

    async fn wait(&self, name: &str, column: &str, until: impl Fn(Option<&str>) -> bool) {
        let start = Instant::now();
        while !until(self.shown(name, column).await.as_deref()) {
            let error = self.shown(name, "last error").await;
            assert!(start.elapsed() < Duration::from_secs(120), "{name} is stuck: {error:?}");
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    /// Moves the clock, and waits until the queries have made every run that is due.
    async fn advance(&self, now: i64, names: &[&str]) {
        self.clock.0.store(now, Ordering::SeqCst);
        for name in names {
            self.wait(name, "next run", |due| due.unwrap().parse::<i64>().unwrap() > now).await;
        }
    }

    async fn restart(&mut self, crash: bool) {
        self.server.restart(crash).await;
        self.root = connect(&self.server, "root").await;
    }
}

const POINTS: &str = "
    INSERT INTO root.p.east.a(time, v) VALUES (101000, 1), (109999, 3), (110000, 5), (135000, 7);
    INSERT INTO root.p.east.b(time, v) VALUES (105000, 11);
    INSERT INTO root.p.west.a(time, v) VALUES (112000, 20);";

#[test]
fn windows_are_written_as_they_end_and_until_the_query_is_dropped() {
    run(async {
        let plant = Plant::at(103_000, POINTS).await;
        plant.execute(
            "CREATE CONTINUOUS QUERY peak BEGIN
               SELECT max_value(v) INTO peak FROM root.p.*.* GROUP BY time(10s) END;
             CREATE CQ mean RESAMPLE EVERY 20s FOR 20s BEGIN
               SELECT avg(v) INTO root.r.${2}.mean FROM root.p.*.* GROUP BY time(10s), LEVEL = 2 END",
        ).await;
        assert_eq!(plant.shown("peak", "last run").await, None);
        plant.advance(119_999, &["peak", "mean"]).await;
        assert_eq!(rows(&plant.root, "SELECT peak FROM root.p.**").await, ["100000 3 11"]);
        assert_eq!(rows(&plant.root, "COUNT TIMESERIES root.r.**").await, ["0"]);

        plant.advance(120_000, &["peak", "mean"]).await;
        let means = ["100000 5 NULL", "110000 5 20"];
        assert_eq!(rows(&plant.root, "SELECT mean FROM root.r.*").await, means);
        assert_eq!(
            rows(&plant.root, "SHOW CQS").await[1],
            "peak 10s 10s 100000 SELECT max_value(v) FROM root.p.*.* GROUP BY (10s) peak root 120000 130000 NULL"
        );

        plant.execute("DROP CQ peak").await;
        plant.advance(140_000, &["mean"]).await;
        assert_eq!(
            rows(&plant.root, "SELECT peak FROM root.p.east.a").await,
            ["100000 3", "110000 5"]
        );
        assert_eq!(
            rows(&plant.root, "SELECT LAST mean FROM root.r.east").await[0],
            "130000 root.r.east.mean 7.0 DOUBLE"
        );
        plant.server.stop().await;
    });
}

#[test]
fn runs_that_were_missed_are_made_up_for_and_none_is_made_twice() {
    run(async {
        let mut plant = Plant::at(103_000, POINTS).await;
        plant.execute(
            "CREATE CQ n BEGIN SELECT count(v) INTO n FROM root.p.east.a GROUP BY(10s) END;
             CREATE CQ late RESAMPLE EVERY 1h RANGE 2h, 1h BEGIN SELECT v * 2 INTO twice FROM root.p.east.a END;
             CREATE CQ step RESAMPLE EVERY 1h BOUNDARY 100000 BEGIN
               SELECT difference(v) INTO step FROM root.p.east.a END;
             CREATE CQ gone BEGIN SELECT sum(v) INTO gone FROM root.p.east.a GROUP BY(10s) END; DROP CQ gone",
        ).await;
        plant.advance(110_000, &["n"]).await;
        plant.execute("DELETE FROM root.p.east.a.n").await;
        for crash in [true, false] {
            plant.restart(crash).await;
        }
        // Nothing runs while the server is read-only, as nothing does while it is down.
        plant.execute("SET SYSTEM TO READONLY").await;
        plant.clock.0.store(86_500_000, Ordering::SeqCst);
        plant.restart(true).await;
        plant.advance(86_500_000, &["n", "late", "step"]).await;
        let counted = "SELECT count(n), sum(n), min_time(n), max_time(n) FROM root.p.east.a";
        assert_eq!(rows(&plant.root, counted).await, ["8639 2 110000 86490000"]);
        assert_eq!(
            rows(&plant.root, "SELECT twice, step, gone FROM root.p.east.a").await,
            ["101000 2 NULL", "109999 6 2", "110000 10 2", "135000 14 2"]
        );
        plant.server.stop().await;
    });
}

#[test]
fn a_query_waits_while_the_server_is_read_only() {
    run(async {
        let plant = Plant::at(103_000, POINTS).await;
        let create = "CREATE CQ n BEGIN SELECT sum(v) INTO n FROM root.p.east.a GROUP BY(10s) END";
        plant.execute(&format!("{create}; SET SYSTEM TO READONLY")).await;
        plant.clock.0.store(120_000, Ordering::SeqCst);
        // Long enough for the runner to look at the clock a few times.
        tokio::time::sleep(Duration::from_millis(350)).await;
        assert_eq!(plant.shown("n", "last run").await, None);
        assert_eq!(plant.shown("n", "last error").await, None);
        plant.execute("SET SYSTEM TO WRITABLE").await;
        plant.advance(120_000, &["n"]).await;
        assert_eq!(
            rows(&plant.root, "SELECT n FROM root.p.east.a").await,
            ["100000 4", "110000 5"]
        );
        plant.server.stop().await;
    });
}

#[test]
fn a_clock_that_was_once_ahead_does_not_silence_a_query() {
    run(async {
        let plant = Plant::at(103_000, POINTS).await;
        let create = "CREATE CQ n BEGIN SELECT sum(v) INTO n FROM root.p.east.a GROUP BY(10s) END;";
        plant.root.execute(create, &[]).await.unwrap();
        plant.advance(9_000_000, &["n"]).await;
        plant.clock.0.store(141_000, Ordering::SeqCst);
        plant.wait("n", "next run", |due| due == Some("150000")).await;
        plant.execute("INSERT INTO root.p.east.a(time, v) VALUES (145000, 9)").await;
        plant.advance(150_000, &["n"]).await;
        let sums = ["100000 4", "110000 5", "130000 7", "140000 9"];
        assert_eq!(rows(&plant.root, "SELECT n FROM root.p.east.a").await, sums);
        plant.server.stop().await;
    });
}

#[test]
fn a_day_is_one_of_the_creators_calendar() {
    run(async {
        // 2024-03-30 12:00 in Berlin. The next day has 23 hours.
        let (noon, hour) = (1_711_796_400_000, 3_600_000);
        let points: Vec<_> = (0..60).map(|it| format!("({}, 1)", noon + it * hour)).collect();
        let setup = format!(
            "INSERT INTO root.h.d(time, v) VALUES {}; SET TIME ZONE 'Europe/Berlin';
             CREATE CQ daily BEGIN SELECT count(v) INTO hours FROM root.h.d GROUP BY time(1d) END",
            points.join(", ")
        );
        let mut plant = Plant::at(noon, &setup).await;
        plant.restart(true).await;
        plant.advance(noon + 59 * hour, &["daily"]).await;
        let days = [(-12, 12), (12, 23), (35, 24)]
            .map(|(start, n)| format!("{} {n}", noon + start * hour));
        assert_eq!(rows(&plant.root, "SELECT hours FROM root.h.d").await, days);
        plant.server.stop().await;
    });
}

#[test]
fn a_query_runs_with_the_privileges_that_its_creator_has_at_the_time() {
    run(async {
        let plant = Plant::at(103_000, POINTS).await;
        plant
            .execute(
                "CREATE USER alice 'alice-secret'; CREATE USER bruno 'bruno-secret';
             GRANT USER alice PRIVILEGES READ_TIMESERIES ON root.p.east;
             GRANT USER alice PRIVILEGES INSERT_TIMESERIES ON root.r.mine;
             GRANT USER alice PRIVILEGES INSERT_TIMESERIES ON root.r.other",
            )
            .await;
        let (alice, bruno) =
            (connect(&plant.server, "alice").await, connect(&plant.server, "bruno").await);
        let create = |target: &str| {
            format!(
                "CREATE CQ q BEGIN SELECT sum(v) INTO {target} FROM root.p.** GROUP BY(10s), LEVEL = 1 END"
            )
        };
        let refusal = async |client: &Client, sql: &str| {
            state(&client.batch_execute(sql).await.unwrap_err()).unwrap().to_owned()
        };
        assert_eq!(refusal(&alice, &create("root.r.theirs.v")).await, "42501");
        alice.batch_execute(&create("root.r.mine.v")).await.unwrap();
        assert_eq!(refusal(&alice, &create("root.r.mine.v")).await, "42710");
        assert_eq!(refusal(&bruno, "DROP CQ q").await, "42501");
        assert_eq!(
            (rows(&alice, "SHOW CQS").await.len(), rows(&bruno, "SHOW CQS").await.len()),
            (1, 0)
        );

        plant.execute("REVOKE USER alice PRIVILEGES INSERT_TIMESERIES ON root.r.mine").await;
        plant.clock.0.store(120_000, Ordering::SeqCst);
        plant
            .wait("q", "last error", |error| {
                error.is_some_and(|it| it.contains("permission denied"))
            })
            .await;
        assert_eq!(rows(&plant.root, "COUNT TIMESERIES root.r.**").await, ["0"]);

        plant.execute("GRANT USER alice PRIVILEGES INSERT_TIMESERIES ON root.r.mine").await;
        plant.advance(130_000, &["q"]).await;
        plant.wait("q", "last error", |error| error.is_none()).await;
        assert_eq!(rows(&plant.root, "SELECT v FROM root.r.mine").await, ["100000 15", "110000 5"]);

        plant.execute("DROP USER alice").await;
        plant.clock.0.store(140_000, Ordering::SeqCst);
        plant.wait("q", "last error", |error| error.is_some_and(|it| it.contains("dropped"))).await;
        plant.execute("DROP CONTINUOUS QUERY q").await;
        plant.server.stop().await;
    });
}

#[test]
fn a_run_that_fails_on_its_own_points_holds_up_no_other() {
    run(async {
        let plant = Plant::at(103_000, POINTS).await;
        plant.execute(
            "INSERT INTO root.p.east.a(time, v) VALUES (125000, 0.5); CREATE TIMESERIES root.p.east.a.n INT32;
             CREATE CQ q BEGIN SELECT sum(v) INTO n FROM root.p.east.a GROUP BY(10s) END",
        ).await;
        plant.advance(200_000, &["q"]).await;
        assert_eq!(
            rows(&plant.root, "SELECT n FROM root.p.east.a").await,
            ["100000 4", "110000 5", "130000 7"]
        );
        let error = plant.shown("q", "last error").await.unwrap();
        assert!(error.contains("130000") && error.contains("cannot write 0.5"), "{error}");
        plant.server.stop().await;
    });
}

#[test]
fn a_query_that_cannot_work_is_refused_at_once() {
    run(async {
        let plant = Plant::at(103_000, POINTS).await;
        for (expected, resample, query) in [
            ("42P17", "", "v INTO w FROM root.p.east.a"),
            ("42P17", "", "sum(v) INTO w FROM root.p.east.a GROUP BY(1ms)"),
            ("42P17", "", "sum(v) INTO w FROM root.p.east.a GROUP BY([0, 9), 1s)"),
            ("42P17", "RESAMPLE EVERY 1s", "sum(v) INTO w FROM root.p.east.a GROUP BY SESSION(1s)"),
            ("42P17", "RESAMPLE EVERY 1s RANGE 1s, 2s", "v INTO w FROM root.p.east.a"),
            ("42883", "", "nosuch(v) INTO w FROM root.p.east.a GROUP BY(1s)"),
            ("42701", "", "sum(v) INTO root.r.d.w FROM root.p.east.* GROUP BY(1s)"),
        ] {
            let sql = format!("CREATE CQ q {resample} BEGIN SELECT {query} END");
            assert_eq!(
                state(&plant.root.batch_execute(&sql).await.unwrap_err()),
                Some(expected),
                "{sql}"
            );
        }
        assert_eq!(state(&plant.root.batch_execute("DROP CQ q").await.unwrap_err()), Some("42704"));
        plant.server.stop().await;
    });
}
