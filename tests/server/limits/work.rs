//! Short statements that ask for much memory or time.

use std::time::Duration;

use super::{chained, with_capped};
use crate::harness::{ask, rows};

/// Each works without end, and sends no row.
const ENDLESS: [&str; 8] = [
    "SELECT count(*) FROM generate_series(1, 1000000000000000) a WHERE a % 7 = 9",
    "SELECT sum(a * b) FROM generate_series(1, 1000000) a, generate_series(1, 1000000) b",
    "SELECT count(*) FROM generate_series(1, 1000000) a, generate_series(1, 1000000) b WHERE a + b < 0",
    "SELECT count(*) FROM generate_series(1, 200000) a JOIN generate_series(1, 1000000) b ON a % 2 = b % 2 AND a + b < 0",
    "WITH RECURSIVE t AS (SELECT 1::bigint AS n UNION ALL SELECT n + 1 FROM t) SELECT max(n) FROM t",
    "SELECT set_config('a.b', max(a)::text, false) FROM generate_series(1, 1000000000000000) a",
    "SELECT count(*) FROM generate_series(1, 1000000000) a WHERE 'x' ~ ('(a{9}){9}' || a)",
    "EXPLAIN ANALYZE SELECT count(v) FROM root.lab.d GROUP BY ([-1000000000000, 9), 1000000000000ms, 1ms)",
];

#[test]
fn statement_timeout_ends_any_work() {
    with_capped("", async |server| {
        let mut raw = server.raw().await;
        raw.ask("SET statement_timeout = '100ms'").await;
        for sql in ENDLESS {
            assert!(raw.ask(sql).await.ends_with("error 57014; ready I"), "{sql}");
            assert!(raw.run(sql, &[]).sync().await.ends_with("error 57014; ready I"), "{sql}");
            // It is listed for as long as any thread holds it.
            while !rows(&server.client, "SHOW QUERY PROCESSLIST").await.is_empty() {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        }
    });
}

#[test]
fn endless_queries_on_every_thread_hold_up_no_login_write_or_query() {
    with_capped("", async |server| {
        let mut heavy = Vec::new();
        for sql in [ENDLESS[1], ENDLESS[2]].repeat(3) {
            let mut raw = server.raw().await;
            raw.parse("", sql, &[])
                .bind("", "", &[])
                .message(b'H', &[])
                .execute("", 0)
                .until("bound")
                .await;
            heavy.push(raw);
        }
        let mut raw = server.raw().await;
        assert_eq!(
            raw.ask("INSERT INTO root.lab.e(time, v) VALUES (1, 1)").await,
            "INSERT 0 1; ready I"
        );
        let long = "SELECT count(v) FROM root.lab.d GROUP BY ([0, 20000), 1ms)";
        assert_eq!(ask(&server.client, long).await.unwrap().count, 20_000);
        assert_eq!(rows(&server.client, "SHOW QUERY PROCESSLIST").await.len(), heavy.len());
    });
}

#[test]
fn an_expression_makes_only_what_there_is_room_for() {
    with_capped("", async |server| {
        let doubled = chained("SELECT t FROM lab", "SELECT t || t AS t FROM @", 40);
        let many = "FROM generate_series(1, 10000) n";
        for (sql, expected) in [
            ("SELECT length(repeat('ab', 500000))", "1000000"),
            ("SELECT repeat('x', 2000000000)", "54000"),
            ("SELECT repeat('x', 100000000)", "53200"),
            ("SELECT repeat(t, 1000000000000) FROM lab", "54000"),
            ("SELECT lpad(t, 2000000000), rpad(t, 2000000000) FROM lab", "54000"),
            ("SELECT replace(repeat('x', 100000), 'x', repeat('y', 100000))", "54000"),
            ("SELECT regexp_replace(repeat('x', 100000), '', repeat('y', 100000), 'g')", "54000"),
            ("SELECT array_repeat(1, 2000000000)", "54000"),
            ("SELECT array_resize(ARRAY[1], 2000000000, 0)", "54000"),
            ("SELECT range(10000000000)", "54000"),
            ("SELECT approx_percentile_cont(v, 0.5, 10000000000) FROM lab", "54000"),
            ("SELECT approx_percentile_cont(v, 0.5, 200) FROM lab", "20"),
            ("SELECT NULL::bigint[2000000000] IS NULL", "t"),
            ("SELECT NULL::ARRAY<bigint[2000000000]>", "54000"),
            ("SELECT arrow_cast(NULL, 'FixedSizeList(2000000000, Int64)')", "54000"),
            (
                &format!("SELECT max(t) {many}, (SELECT repeat(t, 1000000) AS t FROM lab) a"),
                "53200",
            ),
            ("SELECT count(a.t) FROM lab, (SELECT repeat(t, 1000000) AS t FROM lab) a", "9"),
            (
                "SELECT generate_series(now(), now() + interval '1 year', interval '1 millisecond')",
                "54000",
            ),
            ("SELECT array_to_string(range(100000), repeat('x', 100000))", "54000"),
            (&format!("SELECT sum(length(repeat('x', 1000000 + n))) {many}"), "53200"),
            (&format!("SELECT sum(octet_length(repeat('x', 1000 + n % 2000))) {many}"), "19995000"),
            (&format!("SELECT max(octet_length(repeat('x', 100000) || n)) {many}"), "100005"),
            (&format!("{doubled} SELECT t FROM t40"), "53200"),
            (
                "WITH RECURSIVE r AS (SELECT 'x' AS t UNION ALL SELECT t || t FROM r) SELECT max(octet_length(t)) FROM r",
                "53200",
            ),
            ("SELECT sum(n) OVER () FROM generate_series(1, 10000000000) n", "53200"),
        ] {
            server.gives(sql, expected).await;
        }
        // A constant is copied into each row, so a whole batch of these would take 8 GB.
        let mut raw = server.raw().await;
        raw.parse("", &format!("SELECT repeat('x', 1000000) {many}"), &[]).bind("", "", &[]);
        assert!(raw.execute("", 2).sync().await.ends_with("xxx; suspended; ready I"));
    });
}

#[test]
fn a_pattern_gets_a_bounded_amount_of_work() {
    with_capped("", async |server| {
        let text = |text: &str| format!("INSERT INTO root.lab.e(time, t) VALUES (1, '{text}')");
        let (large, backtracks) = ("(a{1,50}){1,50}b", r"^(a|aa)+\1b");
        let like = format!("%{}b%", "a_".repeat(1200));
        let matches = async |expected: &str| {
            for sql in [
                format!("SELECT count(t) FROM root.lab.e WHERE t REGEXP '{large}'"),
                format!("SELECT count(t) FROM lab WHERE t ~ '{large}'"),
                format!("SELECT count(t) FROM lab WHERE NOT t !~* '{}'", large.to_uppercase()),
                format!("SELECT count(t) FROM root.lab.e WHERE t NOT LIKE '{like}'"),
                format!("SELECT count(t) FROM lab WHERE v IS NULL AND t NOT LIKE '{like}'"),
                format!("SELECT sum(regexp_count(t, '{large}')) FROM lab"),
            ] {
                server.gives(&sql, expected).await;
            }
        };
        server.run(&text(&format!("{}cab", "a".repeat(100)))).await;
        matches("1").await;
        server
            .gives(&format!("SELECT t FROM root.lab.e WHERE t REGEXP '{backtracks}'"), "54001")
            .await;
        server.gives("SELECT t FROM root.lab.e WHERE t REGEXP '(a{9999}){9999}'", "54001").await;

        server.run(&text(&"a".repeat(500_000))).await;
        matches("54001").await;
        server.gives("SELECT levenshtein(t, t) FROM lab", "54001").await;
        server.gives("SELECT count(t) FROM root.lab.e WHERE t REGEXP '^(a+)+$'", "1").await;
        server.gives("SELECT count(t) FROM lab WHERE t ~ '^(a+)+$'", "2").await;
    });
}
