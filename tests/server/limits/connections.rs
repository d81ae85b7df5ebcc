//! Logging in, messages, and what a connection may keep.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use dendro_storage::{Clock, SystemClock};

use super::{Capped, listed, with_capped};
use crate::copy::copy_in;
use crate::harness::{TestServer, connect, password, rows, run, state};
use crate::raw::Raw;

async fn login_error(server: &Capped, user: &str, password: &str) -> tokio_postgres::Error {
    connect(server.process.port, user, password).await.unwrap_err()
}

#[test]
fn before_login_a_socket_gets_little_room_and_time() {
    with_capped("--login-timeout 2s", async |server| {
        let open = async || Raw::open(server.process.port).await;
        let mut silent = open().await;
        for length in [0_u32, 7, 10_001, u32::MAX] {
            let start = [length.to_be_bytes(), [0, 3, 0, 0]].concat();
            assert_eq!(
                open().await.bytes(&start).until("ready").await,
                "fatal 08P01; hung up",
                "{length}"
            );
        }
        let mut guest = open().await;
        assert_eq!(guest.start_up("root").next().await, "authentication SCRAM-SHA-256");
        assert_eq!(guest.ask("DELETE FROM root.lab.d.v").await, "fatal 08P01; hung up");
        assert_eq!(silent.until("ready").await, "fatal 57014; hung up");
    });
}

#[test]
fn connections_are_limited_and_silent_sockets_keep_nobody_out() {
    with_capped("--max-connections 3", async |server| {
        let mut silent = Vec::new();
        for _ in 0..150 {
            silent.push(Raw::open(server.process.port).await);
        }
        let (mut second, _third) = (server.raw().await, server.raw().await);
        assert_eq!(silent[0].until("ready").await, "fatal 53300; hung up");
        assert_eq!(state(&login_error(server, "root", &password("root")).await), Some("53300"));
        assert_eq!(second.message(b'X', &[]).next().await, "hung up");
        assert!(server.raw().await.ask("SHOW max_connections").await.contains("; row 3; "));
    });
}

#[test]
fn an_unknown_user_and_a_wrong_password_look_the_same_and_are_slowed() {
    with_capped("", async |server| {
        let challenge = async |user: &str| {
            let mut raw = Raw::open(server.process.port).await;
            raw.start_up(user).next().await;
            let first = raw.message(b'p', b"SCRAM-SHA-256\0\0\0\0\x0cn,,n=,r=abcd").next().await;
            first.split_once(",s=").unwrap().1.to_owned()
        };
        let (known, unknown) = (challenge("root").await, challenge("toor").await);
        assert_eq!([&known, &unknown], [&challenge("root").await, &challenge("toor").await]);
        assert!(known != unknown && unknown != challenge("nobody").await);
        assert_eq!(
            (known.len(), known.split(',').nth(1)),
            (unknown.len(), unknown.split(',').nth(1))
        );

        let attempts = async |user: &str| {
            for _ in 0..4 {
                login_error(server, user, "wrong").await;
            }
            let began = Instant::now();
            let error = login_error(server, user, "wrong").await;
            assert!(began.elapsed() >= Duration::from_millis(500));
            assert_eq!(state(&error), Some("28P01"));
            format!("{error:?}").replace(user, "")
        };
        let (known, unknown) = tokio::join!(attempts("root"), attempts("toor"));
        assert_eq!(known, unknown);
    });
}

#[test]
fn long_messages_are_refused_or_streamed() {
    with_capped("--memory-limit 32MiB", async |server| {
        // The client is still sending when the server has answered.
        let start = [&b"Q"[..], &(257_u32 << 20).to_be_bytes(), &vec![b' '; 16 << 20]].concat();
        assert_eq!(server.raw().await.bytes(&start).until("ready").await, "fatal 08P01; hung up");

        let (mut raw, long) = (server.raw().await, "x".repeat(20 << 20));
        assert_eq!(raw.ask(&format!("SELECT '{long}'")).await, "error 53200; ready I");
        assert_eq!(
            raw.run("SELECT length($1)", &[&long]).sync().await,
            "parsed; error 53200; ready I"
        );
        let replies = raw.run("SELECT length($1)", &[&long[..2 << 20]]).sync().await;
        assert_eq!(replies, "parsed; bound; row 2097152; SELECT 1; ready I");

        let data = listed(200, "", |time| format!("{time},{}\n", &long[..100_000]));
        let copied = copy_in(&server.client, "COPY root.lab.logs (time, t) FROM STDIN CSV", [data]);
        assert_eq!(copied.await.unwrap(), 200);
    });
}

#[test]
fn statements_portals_and_cursors_are_counted() {
    with_capped("--memory-limit 16GiB", async |server| {
        let mut raw = server.raw().await;
        raw.ask("BEGIN").await;
        for thousand in 0..10 {
            for name in (0..1000).map(|n| format!("{thousand}.{n}")) {
                raw.parse(&name, "FLUSH", &[]).bind(&name, &name, &[]);
            }
            assert!(raw.sync().await.ends_with("bound; ready T"));
        }
        assert_eq!(
            raw.parse("", "FLUSH", &[]).bind("", "", &[]).sync().await,
            "parsed; bound; ready T"
        );
        assert_eq!(raw.bind("more", "", &[]).sync().await, "error 54000; ready E");
        assert_eq!(raw.parse("more", "FLUSH", &[]).sync().await, "error 54000; ready E");
        assert_eq!(
            raw.close("S0.0").parse("more", "FLUSH", &[]).sync().await,
            "closed; parsed; ready E"
        );

        let declare = |name| format!("DECLARE c{name} CURSOR WITH HOLD FOR SHOW TimeZone");
        server.run(&listed(1000, ";", declare)).await;
        server.gives(&declare(1000), "54000").await;
    });
}

#[test]
fn what_a_connection_keeps_draws_on_the_memory_limit() {
    with_capped("--memory-limit 32MiB", async |server| {
        type Keep = fn(&mut Raw, &str);
        let kinds: [Keep; 5] = [
            |raw, name| _ = raw.parse(name, &format!("SELECT '{}'", "x".repeat(200_000)), &[]),
            |raw, name| _ = raw.bind(name, "insert", &[&"x".repeat(400_000)]),
            |raw, name| _ = raw.bind(name, "select", &[]).execute(name, 1),
            |raw, name| {
                _ = raw.run(&format!("DECLARE {name} CURSOR FOR SELECT v FROM root.lab.d"), &[])
            },
            |raw, name| {
                _ = raw
                    .run(&format!("SET a.b = '{}'", "x".repeat(200_000)), &[])
                    .run(&format!("SAVEPOINT {name}"), &[])
            },
        ];
        let mut raw = server.raw().await;
        for keep in kinds {
            raw.parse("insert", "INSERT INTO root.lab.d(time, t) VALUES (9, $1)", &[]);
            raw.parse("select", "SELECT v FROM root.lab.d", &[]).ask("BEGIN").await;
            let mut kept = 0;
            let refusal = loop {
                keep(&mut raw, &format!("n{kept}"));
                match raw.sync().await {
                    replies if replies.ends_with("ready T") && kept < 100 => kept += 1,
                    replies => break replies,
                }
            };
            assert!(kept >= 8 && refusal.ends_with("error 53200; ready E"), "{kept}: {refusal}");
            server.gives("SELECT count(v) FROM lab", "3").await;
            raw.query("ROLLBACK").until("ready").await;
            raw.ask("DISCARD ALL").await;
        }
        let set = |n| format!("SET a.b{n} = '{}'", "x".repeat(100_000));
        server.run(&listed(10, ";", set)).await;
        server.gives(&set(10), "54000").await;
    });
}

#[test]
fn the_server_s_timeouts_are_each_session_s_defaults() {
    with_capped("--statement-timeout 1h --idle-transaction-timeout 50ms", async |server| {
        server.gives("SET statement_timeout = 0; RESET ALL; SHOW statement_timeout", "1h").await;
        let mut raw = server.raw().await;
        raw.ask("BEGIN; INSERT INTO root.lab.d(time, v) VALUES (9, 9)").await;
        assert_eq!(raw.until("ready").await, "fatal 25P03; hung up");
    });
}

/// Panics when it is next read, once it is told to.
#[derive(Debug, Default)]
struct Treacherous(AtomicBool);

impl Clock for Treacherous {
    fn now_nanos(&self) -> i64 {
        assert!(!self.0.swap(false, Ordering::Relaxed), "a planted bug");
        SystemClock.now_nanos()
    }
}

#[test]
fn a_panic_fails_its_own_statement_only() {
    run(async {
        let clock = Arc::new(Treacherous::default());
        let server = TestServer::start_with(|config| {
            (config.storage.clock, config.storage.upkeep) = (clock.clone(), false);
        });
        let server = server.await;
        let (mut raw, other) = (Raw::connect(&server, "root").await, server.connect("root").await);
        other.batch_execute("BEGIN; INSERT INTO root.lab.d(time, v) VALUES (1, 1)").await.unwrap();
        clock.0.store(true, Ordering::Relaxed);
        assert_eq!(raw.ask("SELECT 1").await, "error XX000; ready I");
        assert_eq!(
            raw.ask("INSERT INTO root.lab.d(time, v) VALUES (2, 2)").await,
            "INSERT 0 1; ready I"
        );
        assert_eq!(rows(&other, "COMMIT; SELECT sum(v) FROM root.lab.d").await, ["3"]);
        server.stop().await;
    });
}
