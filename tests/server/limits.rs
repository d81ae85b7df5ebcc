//! Each limit of `docs/limits.md`: what is within it works, and what is beyond it is refused.
//!
//! The server is the real binary, in a process that the system ends if it takes much memory or time.

mod connections;
mod statements;
mod work;

use std::os::unix::process::CommandExt;

use tempfile::TempDir;
use tokio_postgres::Client;

use crate::harness::{ask, connect, password, rows, run, state};
use crate::process::{Process, dendro};
use crate::raw::Raw;

/// Mostly for what is mapped and never touched: the threads' stacks, and the allocator's arenas.
const MAPPED_BYTES: u64 = 4 << 30;
const RESIDENT_MIB: u64 = 768;
const CPU_SECONDS: u64 = 120;

struct Capped {
    process: Process,
    client: Client,
}

/// Runs a test on a server with these flags and a little data, which must still be there afterwards.
fn with_capped(flags: &str, test: impl AsyncFnOnce(&Capped)) {
    let directory = TempDir::new().unwrap();
    let mut command = dendro(directory.path(), &["serve"]);
    command.args(flags.split_whitespace()).env("DENDRO_PASSWORD", password("root"));
    command.env("DENDRO_MEMORY_LIMIT", "256MiB").env("TOKIO_WORKER_THREADS", "2");
    let cap = || {
        for (resource, most) in [(libc::RLIMIT_DATA, MAPPED_BYTES), (libc::RLIMIT_CPU, CPU_SECONDS)]
        {
            // SAFETY: the call takes a pointer to a struct that outlives it.
            unsafe { libc::setrlimit(resource, &libc::rlimit { rlim_cur: most, rlim_max: most }) };
        }
        Ok(())
    };
    // SAFETY: the closure only makes system calls.
    let process = Process::start(unsafe { command.pre_exec(cap) });
    run(async {
        let client = connect(process.port, "root", &password("root")).await.unwrap();
        let set_up =
            "INSERT INTO root.lab.d(time, v, t) VALUES (1, 10, 'a'), (2, 20, 'b'), (3, 30, 'c');
            SET time_display_type = long";
        client.batch_execute(set_up).await.unwrap();
        let server = Capped { process, client };
        test(&server).await;
        server.gives("SELECT sum(v) FROM root.lab.d", "60").await;
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", server.process.id())).unwrap();
        let peak = status.split("VmHWM:").nth(1).and_then(|it| it.split_whitespace().next());
        let peak = peak.unwrap().parse::<u64>().unwrap() >> 10;
        assert!(peak < RESIDENT_MIB, "the server took {peak} MiB");
    });
}

impl Capped {
    async fn raw(&self) -> Raw {
        Raw::connect_to(self.process.port, "root").await
    }

    async fn run(&self, sql: &str) {
        rows(&self.client, sql).await;
    }

    /// The rows, with `; ` between them, or else the SQLSTATE.
    async fn outcome(&self, sql: &str) -> String {
        match ask(&self.client, sql).await {
            Ok(answer) => {
                let line =
                    |row: Vec<_>| row.into_iter().flatten().collect::<Vec<String>>().join(" ");
                answer.rows.into_iter().map(line).collect::<Vec<_>>().join("; ")
            }
            Err(error) => state(&error).map_or_else(|| error.to_string(), String::from),
        }
    }

    async fn gives(&self, sql: &str, expected: &str) {
        assert_eq!(self.outcome(sql).await, expected, "{}", &sql[..sql.len().min(200)]);
    }
}

fn listed(count: usize, between: &str, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect::<Vec<_>>().join(between)
}

/// `WITH` queries from `t0` to `t{count}`, each made by `step` of the one before, which it calls `@`.
fn chained(first: &str, step: &str, count: usize) -> String {
    let steps =
        listed(count, "", |n| format!(", t{} AS ({})", n + 1, step.replace('@', &format!("t{n}"))));
    format!("WITH t0 AS ({first}){steps}")
}
