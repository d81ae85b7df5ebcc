//! The server's figures in Prometheus's text format.

use std::fmt::{Display, Write};
use std::sync::atomic::Ordering::Relaxed;

use crate::session::{Database, Usage};

#[derive(Default)]
struct Page(String);

impl Page {
    /// Each sample is what follows the name, such as `{method="get"}`, and a value.
    fn family<S: Display, V: Display>(
        &mut self,
        (name, kind, help): (&str, &str, &str),
        samples: impl IntoIterator<Item = (S, V)>,
    ) {
        _ = writeln!(self.0, "# HELP dendro_{name} {help}\n# TYPE dendro_{name} {kind}");
        for (suffix, value) in samples {
            _ = writeln!(self.0, "dendro_{name}{suffix} {value}");
        }
    }

    /// As Prometheus would have it, the name of a counter ends in `_total`.
    fn single(&mut self, name: &str, help: &str, value: u64) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.family((name, kind, help), [("", value)]);
    }

    fn labelled<'a>(
        &mut self,
        (name, label, help): (&str, &str, &str),
        counts: impl IntoIterator<Item = (&'a str, u64)>,
    ) {
        let samples =
            counts.into_iter().map(|(it, count)| (format!("{{{label}=\"{it}\"}}"), count));
        self.family((name, "counter", help), samples);
    }
}

fn durations(usage: &Usage) -> Vec<(String, f64)> {
    let bounds = Usage::BOUNDS.iter().map(f64::to_string).chain(["+Inf".into()]);
    let (mut samples, mut count) = (Vec::new(), 0.0);
    for (bound, within) in bounds.zip(&usage.durations) {
        count += within.load(Relaxed) as f64;
        samples.push((format!("_bucket{{le=\"{bound}\"}}"), count));
    }
    let seconds = usage.total_micros.load(Relaxed) as f64 / 1e6;
    samples.extend([("_sum".into(), seconds), ("_count".into(), count)]);
    samples
}

pub fn render(database: &Database) -> String {
    let (mut page, usage, status) = (Page::default(), &database.usage, database.engine.status());
    let version = concat!("{version=\"", env!("CARGO_PKG_VERSION"), "\"}");
    page.family(("build_info", "gauge", "The server's version."), [(version, 1)]);
    let help = "Statements by their time, from planning to the last row.";
    page.family(("statement_duration_seconds", "histogram", help), durations(usage));
    page.labelled(
        ("errors_total", "sqlstate", "Errors sent to clients."),
        usage.errors.lock().clone(),
    );
    let reserved = database.memory.queries.memory_pool.reserved() as u64;
    for (name, help, value) in [
        ("healthy", "1 while /health says ok.", status.trouble.is_none().into()),
        ("connections", "Clients that are logged in.", usage.connections.load(Relaxed)),
        ("commits_total", "Transactions that changed something.", status.commits),
        ("written_points_total", "Points in those.", status.written_points),
        ("flushes_total", "Memtables written to the store.", status.flushes),
        ("compactions_total", "Merges of chunk files.", status.compactions),
        ("memtable_bytes", "Memory of the points that are not flushed.", status.memtable_bytes),
        ("query_memory_bytes", "Memory that queries have reserved.", reserved),
        ("wal_bytes", "The size of the log's current segment.", status.wal_bytes),
        ("chunk_files", "Chunk files in the manifest.", status.chunk_files),
        ("chunk_bytes", "Their size.", status.chunk_bytes),
        ("chunk_points", "Their points, with any overwritten or deleted.", status.chunk_points),
    ] {
        page.single(name, help, value);
    }
    if let Some(store) = &database.remote {
        page.labelled(("store_requests_total", "method", "Requests to S3."), store.requests());
        page.single("store_read_bytes_total", "Bytes read from S3.", store.read_bytes());
        page.single("store_cache_bytes", "The size of the read cache.", store.cache().bytes());
    }
    page.0
}
