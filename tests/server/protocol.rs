//! The simple and extended protocols, message by message.

use std::time::{Duration, SystemTime};

use crate::harness::{TestServer, rows, run};
use crate::raw::Raw;

const SET_UP: &str = "
    CREATE ALIGNED TIMESERIES root.lab.all(b BOOLEAN, i INT32, l INT64, f FLOAT, d DOUBLE, t TEXT);
    INSERT INTO root.lab.d(time, v) VALUES (1, 10), (2, 20), (3, 30)";
const INSERT_ALL: &str =
    "INSERT INTO root.lab.all(time, b, i, l, f, d, t) VALUES ($1, $2, $3, $4, $5, $6, $7)";
const SELECT_ALL: &str = "SELECT b, i, l, f, d, t FROM root.lab.all";
const SELECT: &str = "SELECT v AS v FROM root.lab.d";
const INSERT: &str = "INSERT INTO root.lab.d(time, v) VALUES ($1, $2)";

/// Runs a test on a server with a little data, and a connection that shows times as integers.
pub fn with_raw(test: impl AsyncFnOnce(&mut Raw, &TestServer)) {
    run(async {
        let server = TestServer::start().await;
        let mut raw = Raw::connect(&server, "root").await;
        let replies = raw.ask(&format!("{SET_UP}; SET time_display_type = long")).await;
        assert!(replies.ends_with("SET; ready I"), "{replies}");
        test(&mut raw, &server).await;
        server.stop().await;
    });
}

async fn count(server: &TestServer) -> String {
    rows(&server.connect("root").await, "SELECT count(v) FROM root.lab.d").await.concat()
}

#[test]
fn every_type_travels_in_binary() {
    with_raw(async |_, server| {
        let client = server.connect("root").await;
        let time = SystemTime::UNIX_EPOCH + Duration::from_millis(1_700_000_000_123);
        let (b, i, l, f, d, t) = (true, i32::MIN, i64::MAX, 0.1_f32, -2.5e-300, "größe\n'");
        let count = client.execute(INSERT_ALL, &[&time, &b, &i, &l, &f, &d, &t]).await.unwrap();
        assert_eq!(count, 1);
        let sql = format!("{SELECT_ALL} WHERE time = $1 AND d < $2 AND t LIKE $3 LIMIT $4");
        let row = client.query_one(&sql, &[&time, &0.0, &"gr%", &5_i64]).await.unwrap();
        assert_eq!(
            (row.get(0), row.get(1), row.get(2), row.get(3), row.get(4), row.get(5), row.get(6)),
            (time, b, i, l, f, d, t)
        );

        client.execute(INSERT, &[&time, &None::<f64>]).await.unwrap();
        assert_eq!(self::count(server).await, "3");
    });
}

#[test]
fn every_type_travels_in_text() {
    with_raw(async |raw, _| {
        let values = ["1970-01-01 05:30:01+05:30", "t", "-7", "8", "NaN", "-Infinity", "12"];
        assert_eq!(
            raw.run(INSERT_ALL, &values).run(SELECT_ALL, &[]).sync().await,
            "parsed; bound; INSERT 0 1; parsed; bound; row 1000,t,-7,8,NaN,-Infinity,12; SELECT 1; ready I"
        );
    });
}

#[test]
fn standard_sql_is_described_with_the_declared_types() {
    with_raw(async |raw, _| {
        raw.ask("SET TIME ZONE 'Asia/Kolkata'").await;
        let sql = "SELECT $1 AS a, $2 * 2 AS b, date_trunc('day', $3) AS c, $4 AS d, $5 AS e";
        assert_eq!(
            raw.parse("", sql, &[21, 701, 1184, 1007, 0]).describe("S").sync().await,
            "parsed; takes 21,701,1184,1007,25; columns a:21,b:701,c:1184,d:1007,e:25; ready I"
        );
        let values = ["7", "1.25", "2024-01-31 20:00Z", "{1,NULL}", "x"];
        assert_eq!(
            raw.bind("", "", &values).execute("", 0).sync().await,
            "bound; row 7,2.5,2024-02-01 00:00:00+05:30,{1,NULL},x; SELECT 1; ready I"
        );
        let too_large = ["32768", "0", "epoch", "{}", ""];
        assert_eq!(raw.bind("", "", &too_large).sync().await, "error 22P02; ready I");

        let sql = "SELECT coalesce(v, $1) AS v, lag(v, $2) OVER (ORDER BY time) AS w FROM lab \
                   WHERE time + $3 > $4 AND v = ANY($5) AND $6";
        assert_eq!(
            raw.parse("", sql, &[]).describe("S").sync().await,
            "parsed; takes 701,20,1186,1184,1022,16; columns v:701,w:701; ready I"
        );
    });
}

#[test]
fn arrays_and_typed_nulls_are_parameters_of_standard_sql() {
    with_raw(async |raw, server| {
        let client = server.connect("root").await;
        let sql = "SELECT sum(v) FROM lab WHERE device = ANY($1) AND v = ANY($2)";
        let (devices, values) = (vec![Some("root.lab.d"), None], vec![10.0, 30.0]);
        assert_eq!(
            client.query_one(sql, &[&devices, &values]).await.unwrap().get::<_, f64>(0),
            40.0
        );

        let typed = client.prepare_typed("SELECT $1", &[tokio_postgres::types::Type::INT4]).await;
        let row = client.query_one(&typed.unwrap(), &[&None::<i32>]).await.unwrap();
        assert_eq!(row.get::<_, Option<i32>>(0), None);

        // It promises two items and has one.
        let short = [1, 0, 23, 2, 1, 4, 7].map(i32::to_be_bytes).concat();
        raw.parse("", "SELECT $1", &[1007]).bind_formats("", "", &[(1, &short)], &[]);
        assert_eq!(raw.sync().await, "parsed; error 22P03; ready I");
    });
}

#[test]
fn parameter_types_are_inferred_or_echoed() {
    with_raw(async |raw, server| {
        let raw_times = &mut Raw::connect(server, "root").await;
        assert_eq!(
            raw_times.parse("", INSERT_ALL, &[]).describe("S").sync().await,
            "parsed; takes 1184,16,23,20,700,701,25; no data; ready I"
        );
        assert_eq!(
            raw.parse("", INSERT_ALL, &[0, 1043, 21, 705, 1700]).describe("S").sync().await,
            "parsed; takes 20,1043,21,20,1700,701,25; no data; ready I"
        );
        let windows =
            "SELECT sum(v) AS s FROM root.lab.d WHERE v > $3 GROUP BY ([$1, $2), 2ms) LIMIT $4";
        assert_eq!(
            raw.parse("", windows, &[]).describe("S").sync().await,
            "parsed; takes 20,20,701,20; columns Time:20,s:701; ready I"
        );
        assert_eq!(
            raw.bind("", "", &["0", "6", "10", "2"]).execute("", 0).sync().await,
            "bound; row 0,NULL; row 2,50; SELECT 2; ready I"
        );
        assert_eq!(count(server).await, "3");
    });
}

#[test]
fn each_value_has_its_own_format() {
    with_raw(async |raw, _| {
        // 12.5 as a numeric: two groups, the first of weight 0, positive, with one decimal.
        let numeric = [0, 2, 0, 0, 0, 0, 0, 1, 0, 12, 0x13, 0x88];
        raw.parse("", INSERT, &[21, 1700]).bind_formats(
            "",
            "",
            &[(1, &[0, 9]), (1, &numeric)],
            &[],
        );
        raw.execute("", 0).parse("", &format!("{SELECT} WHERE time > $1 AND v > $2"), &[]);
        raw.bind_formats("", "", &[(0, b"3"), (1, &12_f64.to_be_bytes())], &[0, 1]);
        assert_eq!(
            raw.describe("P").execute("", 0).sync().await,
            "parsed; bound; INSERT 0 1; parsed; bound; columns Time:20,v:701b; row 9,4029000000000000; SELECT 1; ready I"
        );
    });
}

#[test]
fn bad_messages_are_errors_that_the_connection_survives() {
    with_raw(async |raw, _| {
        raw.parse("insert", INSERT, &[20]).parse("select", SELECT, &[]).sync().await;
        type Send = fn(&mut Raw) -> &mut Raw;
        let cases: [(Send, &str); 13] = [
            (|raw| raw.parse("insert", SELECT, &[]), "42P05"),
            (|raw| raw.parse("", "FLUSH; FLUSH", &[]), "42601"),
            (|raw| raw.bind("", "other", &[]), "26000"),
            (|raw| raw.describe("Sother"), "26000"),
            (|raw| raw.execute("other", 0), "34000"),
            (|raw| raw.bind("p", "select", &[]).bind("p", "select", &[]), "42P03"),
            (|raw| raw.bind("", "insert", &["1"]), "08P01"),
            (|raw| raw.bind("", "insert", &["one", "1"]), "22P02"),
            (|raw| raw.bind("", "insert", &["1", "high"]).execute("", 0), "22P02"),
            (|raw| raw.bind_formats("", "insert", &[(1, b"123"), (0, b"1")], &[]), "22P03"),
            (|raw| raw.bind_formats("", "insert", &[(0, b"1"), (0, b"\xff")], &[]), "22021"),
            (|raw| raw.bind_formats("", "select", &[], &[0, 0, 0]), "08P01"),
            (|raw| raw.bind_formats("", "select", &[], &[2]), "22023"),
        ];
        for (send, state) in cases {
            let replies = send(raw).sync().await;
            assert!(replies.ends_with(&format!("error {state}; ready I")), "{state}: {replies}");
        }
        assert_eq!(raw.ask(INSERT).await, "error 42P02; ready I");
        assert_eq!(
            raw.message(b'Q', b"SELECT '\xff'\0").until("ready").await,
            "error 22021; ready I"
        );
    });
}

#[test]
fn a_message_that_is_cut_short_ends_only_its_own_connection() {
    with_raw(async |raw, server| {
        let bodies: [(u8, &[u8]); 6] = [
            (b'B', b"\0\0\0\0\0\x01\0\0\0\x09"),
            (b'B', b"\0\0\0\x07"),
            (b'P', b"\0FLUSH\0\0\x02"),
            (b'E', b"\0"),
            (b'D', b""),
            (b'?', b""),
        ];
        for (tag, body) in bodies {
            let replies = Raw::connect(server, "root").await.message(tag, body).sync().await;
            assert_eq!(replies, "fatal 08P01; hung up", "{}", char::from(tag));
        }
        assert_eq!(raw.ask("FLUSH").await, "FLUSH; ready I");
    });
}

#[test]
fn portals_are_read_in_steps_and_end_with_their_transaction() {
    with_raw(async |raw, server| {
        raw.ask("BEGIN").await;
        raw.parse("s", SELECT, &[]).bind("a", "s", &[]).bind("b", "s", &[]);
        assert_eq!(
            raw.execute("a", 2).execute("b", 1).sync().await,
            "parsed; bound; bound; row 1,10; row 2,20; suspended; row 1,10; suspended; ready T"
        );
        server.connect("root").await.batch_execute("DELETE FROM root.lab.d.v").await.unwrap();
        assert_eq!(
            raw.execute("a", 2).execute("a", 2).close("Pa").execute("b", 1).sync().await,
            "row 3,30; SELECT 1; SELECT 0; closed; row 2,20; suspended; ready T"
        );
        raw.ask("COMMIT").await;
        assert_eq!(raw.execute("b", 1).sync().await, "error 34000; ready I");
    });
}

#[test]
fn an_endless_result_streams_and_flush_brings_no_ready() {
    with_raw(async |raw, _| {
        raw.parse("", "SELECT count(v) FROM root.lab.d GROUP BY ([0, 4000000000000), 1ms)", &[]);
        raw.bind("", "", &[]).execute("", 1).message(b'H', &[]);
        assert_eq!(raw.until("suspended").await, "parsed; bound; row 0,0; suspended");
        raw.execute("", 1).message(b'H', &[]);
        assert_eq!(raw.until("suspended").await, "row 1,1; suspended");
        assert_eq!(raw.close("P").sync().await, "closed; ready I");
    });
}

#[test]
fn a_pipeline_is_one_transaction_and_skips_to_sync_after_an_error() {
    with_raw(async |raw, server| {
        raw.run(INSERT, &["4", "40"]).run(INSERT, &["5", "high"]).run(INSERT, &["6", "60"]);
        assert_eq!(
            raw.sync().await,
            "parsed; bound; INSERT 0 1; parsed; bound; error 22P02; ready I"
        );
        assert_eq!(count(server).await, "3");

        raw.parse("s", INSERT, &[]);
        for time in 10..1010 {
            raw.bind("", "s", &[&time.to_string(), "1"]).execute("", 0);
        }
        raw.run("SHOW TimeZone", &[]).message(b'H', &[]).until("row UTC").await;
        assert_eq!(count(server).await, "3");
        assert!(raw.sync().await.ends_with("ready I"));
        assert_eq!(count(server).await, "1003");
    });
}

#[test]
fn a_simple_query_is_one_transaction() {
    with_raw(async |raw, server| {
        let insert = |value| format!("INSERT INTO root.lab.d(time, v) VALUES (7, {value});");
        let replies = raw.ask(&[insert("1"), insert("'high'"), insert("2")].concat()).await;
        assert_eq!(replies, "INSERT 0 1; error 22P02; ready I");
        assert_eq!(count(server).await, "3");
        assert_eq!(raw.ask("BEGIN; SHOW nothing").await, "BEGIN; error 42704; ready E");
        assert_eq!(raw.run(SELECT, &[]).sync().await, "parsed; error 25P02; ready E");
        assert_eq!(raw.run("COMMIT", &[]).sync().await, "parsed; bound; ROLLBACK; ready I");
    });
}

#[test]
fn a_comment_is_an_empty_query() {
    with_raw(async |raw, _| {
        for sql in ["", ";", "-- ping", "/* a */ ;"] {
            assert_eq!(raw.ask(sql).await, "empty; ready I");
            raw.parse("", sql, &[]).describe("S").bind("", "", &[]).describe("P").execute("", 0);
            assert_eq!(raw.sync().await, "parsed; takes ; no data; bound; no data; empty; ready I");
        }
    });
}

#[test]
fn every_statement_with_rows_is_described_as_it_answers() {
    with_raw(async |raw, _| {
        for sql in [
            "SHOW TimeZone",
            "SHOW ALL",
            "SHOW TIMESERIES",
            "SHOW DEVICES",
            "SHOW ALL TTL",
            "SHOW PARTITIONS",
            "SHOW SCHEMA TEMPLATES",
            "SHOW QUERY PROCESSLIST",
            "COUNT TIMESERIES root.**",
            "LIST USER",
            "EXPLAIN SELECT v FROM root.lab.d",
            "SELECT LAST * FROM root.lab.*",
            "SELECT * FROM root.lab.* ALIGN BY DEVICE",
            "SELECT v FROM root.lab.d WHERE time = 9 FILL(PREVIOUS)",
        ] {
            let answer = raw.ask(sql).await;
            let columns = answer.split("; ").next().unwrap();
            assert!(columns.starts_with("columns "), "{sql}: {answer}");
            raw.parse("", sql, &[]).describe("S").bind("", "", &[]).describe("P");
            assert_eq!(
                raw.sync().await,
                format!("parsed; takes ; {columns}; bound; {columns}; ready I")
            );
        }
    });
}

#[test]
fn a_driver_is_told_when_a_pattern_matches_a_new_series() {
    with_raw(async |raw, _| {
        raw.parse("s", "SELECT * FROM root.lab.d", &[]).describe("Ss").sync().await;
        raw.ask("INSERT INTO root.lab.d(time, w) VALUES (1, 1)").await;
        assert_eq!(
            raw.bind("", "s", &[]).sync().await,
            "error 0A000 RevalidateCachedQuery; ready I"
        );
    });
}

#[test]
fn an_error_s_position_counts_characters_of_the_whole_text() {
    with_raw(async |raw, _| {
        let sql = "/* größe */ SELECT v FROM root.lab.d LIMIT x";
        assert_eq!(raw.ask(sql).await, "error 42601 at 44; ready I");
        assert_eq!(raw.parse("", sql, &[]).sync().await, "error 42601 at 44; ready I");
        assert_eq!(raw.ask(&format!("FLUSH; {sql}")).await, "error 42601 at 51; ready I");
    });
}

#[test]
fn changes_of_reported_settings_and_warnings_reach_the_client() {
    with_raw(async |raw, _| {
        let replies =
            raw.ask("BEGIN; SET TIME ZONE 'Asia/Kolkata'; SET STORAGE GROUP TO root.x").await;
        assert!(replies.ends_with("; TimeZone=Asia/Kolkata; ready T"), "{replies}");
        assert_eq!(raw.ask("ROLLBACK").await, "warning 01000; ROLLBACK; TimeZone=UTC; ready I");
        assert_eq!(raw.ask("COMMIT").await, "warning 25P01; COMMIT; ready I");
    });
}

#[test]
fn the_start_up_message_sets_what_reset_goes_back_to() {
    with_raw(async |_, server| {
        let mut config = tokio_postgres::Config::new();
        config.host("127.0.0.1").port(server.port()).user("root").password("root-secret");
        config.options("-c TimeZone=Asia/Kolkata");
        let (client, connection) = config.connect(tokio_postgres::NoTls).await.unwrap();
        tokio::spawn(connection);
        let sql = format!("SET TIME ZONE 'UTC'; RESET ALL; {SELECT} LIMIT 1");
        assert_eq!(rows(&client, &sql).await, ["1970-01-01 05:30:00.001+05:30 10"]);
    });
}

#[test]
fn terminate_closes_the_socket_and_rolls_back() {
    with_raw(async |raw, server| {
        raw.ask("BEGIN; INSERT INTO root.lab.d(time, v) VALUES (7, 1)").await;
        assert_eq!(raw.message(b'X', &[]).next().await, "hung up");
        assert_eq!(count(server).await, "3");
    });
}
