//! Ways to stop a query: `KILL QUERY`, a cancel request, a timeout and hanging up.

use std::time::Duration;

use tokio::net::TcpStream;
use tokio_postgres::{Client, NoTls};

use crate::harness::{TestServer, ask, rows, state};
use crate::protocol::with_raw;
use crate::raw::Raw;

/// Sends rows without end.
const STREAMING: &str = "SELECT count(v) FROM root.lab.d GROUP BY ([0, 4000000000000), 1ms)";
/// Works without end, and sends no row.
const SILENT: &str =
    "EXPLAIN ANALYZE SELECT count(v) FROM root.lab.d GROUP BY ([0, 4000000000000), 1ms)";

/// The ids of the queries that a user sees, once there are `count` of them.
async fn running(client: &Client, count: usize) -> Vec<String> {
    loop {
        let listed = ask(client, "SHOW QUERY PROCESSLIST").await.unwrap().rows;
        if listed.len() == count {
            assert!(listed.iter().all(|row| row[2].as_ref().unwrap().ends_with(STREAMING)));
            return listed.into_iter().flat_map(|row| row[1].clone()).collect();
        }
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

async fn start(raw: &mut Raw, sql: &str) {
    // Flush sends the answer to Bind, which is when the query is listed.
    raw.parse("", sql, &[]).bind("", "", &[]).message(b'H', &[]).execute("", 0).message(b'S', &[]);
    raw.until(if sql == STREAMING { "row" } else { "bound" }).await;
}

async fn cancel(raw: &Raw, server: &TestServer) {
    let stream = TcpStream::connect(("127.0.0.1", server.port())).await.unwrap();
    raw.canceller.as_ref().unwrap().cancel_query_raw(stream, NoTls).await.unwrap();
}

async fn assert_canceled(raw: &mut Raw) {
    let replies = raw.until("ready").await;
    assert_eq!(&replies[replies.len() - 20..], "error 57014; ready I");
    assert!(raw.ask("SELECT v FROM root.lab.d").await.ends_with("SELECT 3; ready I"));
}

#[test]
fn kill_query_stops_a_scan_and_a_stream() {
    with_raw(async |raw, server| {
        let other = server.connect("root").await;
        for sql in [SILENT, STREAMING] {
            start(raw, sql).await;
            let id = &running(&other, 1).await[0];
            other.batch_execute(&format!("KILL QUERY {id}")).await.unwrap();
            assert_canceled(raw).await;
            running(&other, 0).await;
        }
    });
}

#[test]
fn a_cancel_request_stops_a_scan_a_stream_and_a_copy() {
    with_raw(async |raw, server| {
        let other = server.connect("root").await;
        start(raw, STREAMING).await;
        cancel(raw, server).await;
        assert_canceled(raw).await;

        raw.query("COPY root.lab.d FROM STDIN").until("copy in").await;
        cancel(raw, server).await;
        assert_canceled(raw).await;

        running(&other, 0).await;
        let client = server.connect("root").await;
        let (answer, ()) = tokio::join!(ask(&client, SILENT), async {
            running(&other, 1).await;
            client.cancel_token().cancel_query(NoTls).await.unwrap();
        });
        assert_eq!(state(&answer.err().unwrap()), Some("57014"));
        running(&other, 0).await;
    });
}

#[test]
fn users_see_and_kill_only_their_own_queries() {
    with_raw(async |raw, server| {
        raw.ask("CREATE USER alice 'alice-secret'; GRANT USER alice PRIVILEGES READ_TIMESERIES ON root.lab").await;
        let (root, alice) = (server.connect("root").await, server.connect("alice").await);
        let hers = &mut Raw::connect(server, "alice").await;
        start(raw, STREAMING).await;
        start(hers, STREAMING).await;
        let ids = running(&root, 2).await;
        assert_eq!(running(&alice, 1).await, ids[1..]);

        let refused = alice.batch_execute(&format!("KILL QUERY {}", ids[0])).await.unwrap_err();
        assert_eq!(state(&refused), Some("42704"));
        alice.batch_execute("KILL QUERY").await.unwrap();
        assert_canceled(hers).await;
        assert_eq!(running(&root, 1).await, ids[..1]);

        start(hers, STREAMING).await;
        root.batch_execute("KILL QUERY").await.unwrap();
        assert_canceled(hers).await;
        assert_canceled(raw).await;
    });
}

#[test]
fn statement_timeout_stops_a_scan_and_a_stream() {
    with_raw(async |raw, _| {
        for sql in [SILENT, STREAMING] {
            raw.query(&format!("SET statement_timeout = '50ms'; {sql}"));
            assert_canceled(raw).await;
        }
    });
}

#[test]
fn statement_timeout_stops_a_move_and_a_copy_out() {
    with_raw(async |raw, _| {
        raw.ask(&format!("DECLARE c CURSOR WITH HOLD FOR {STREAMING}")).await;
        for sql in ["MOVE ALL IN c", &format!("COPY ({STREAMING}) TO STDOUT")] {
            raw.query(&format!("SET statement_timeout = '50ms'; {sql}"));
            assert_canceled(raw).await;
        }
        // Rows were lost with the MOVE, so the cursor must not go on as if none were.
        assert!(raw.ask("FETCH c").await.ends_with("error 55000; ready I"));
    });
}

#[test]
fn an_idle_transaction_is_ended_after_its_timeout() {
    with_raw(async |raw, _| {
        raw.ask("SET idle_in_transaction_session_timeout = 20; BEGIN").await;
        assert_eq!(raw.until("ready").await, "fatal 25P03; hung up");
    });
}

#[test]
fn hanging_up_stops_the_query() {
    with_raw(async |_, server| {
        let other = server.connect("root").await;
        for sql in [SILENT, STREAMING] {
            let mut raw = Raw::connect(server, "root").await;
            start(&mut raw, sql).await;
            running(&other, 1).await;
            drop(raw);
            running(&other, 0).await;
            assert_eq!(rows(&other, "SELECT count(v) FROM root.lab.d").await, ["3"]);
        }
    });
}
