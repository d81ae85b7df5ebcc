//! Counts connections, statements and errors for monitoring, and logs slow statements.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dendro_dialect::{Access, Admin, Statement};
use parking_lot::Mutex;

use super::Session;
use crate::error::SqlState;

/// As much of a statement as the log and the list of queries show.
pub(super) fn beginning(text: &str) -> &str {
    &text[..text.floor_char_boundary(1024)]
}

#[derive(Default)]
pub struct Usage {
    /// A statement that takes this long is logged.
    pub slow: Option<Duration>,
    pub connections: AtomicU64,
    /// Statements by the first of [`BOUNDS`](Self::BOUNDS) that they were within, and then the rest.
    pub durations: [AtomicU64; Usage::BOUNDS.len() + 1],
    pub total_micros: AtomicU64,
    pub errors: Mutex<BTreeMap<&'static str, u64>>,
}

/// Counts a connection for as long as it lives.
pub struct Connected<'a>(&'a Usage);

impl Drop for Connected<'_> {
    fn drop(&mut self) {
        self.0.connections.fetch_sub(1, Relaxed);
    }
}

impl Usage {
    /// In seconds.
    pub const BOUNDS: [f64; 10] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 600.0];

    pub fn connect(&self) -> Connected<'_> {
        self.connections.fetch_add(1, Relaxed);
        Connected(self)
    }
}

/// The text, unless it may hold a secret.
fn shown<'a>(statement: &Statement, text: &'a str) -> &'a str {
    match statement {
        Statement::Access(Access::CreateUser { .. }) => "CREATE USER ..",
        Statement::Access(Access::SetPassword { .. }) => "ALTER USER ..",
        Statement::Admin(Admin::Backup { .. }) => "BACKUP ..",
        _ => beginning(text),
    }
}

impl Session {
    pub fn count_statement(&self, statement: &Statement, text: &str, took: Duration, failed: bool) {
        let usage = &self.database.usage;
        let bucket = Usage::BOUNDS.partition_point(|&bound| bound < took.as_secs_f64());
        usage.durations[bucket].fetch_add(1, Relaxed);
        usage.total_micros.fetch_add(took.as_micros() as u64, Relaxed);
        self.log_if_slow(shown(statement, text), took, failed);
    }

    pub fn log_if_slow(&self, statement: &str, took: Duration, failed: bool) {
        if self.database.usage.slow.is_some_and(|slow| took >= slow) {
            let (user, millis) = (&*self.user.name, took.as_millis() as u64);
            tracing::warn!(user, millis, failed, statement, "slow query");
        }
    }

    pub fn count_error(&self, state: SqlState) {
        *self.database.usage.errors.lock().entry(state.code()).or_default() += 1;
    }
}
