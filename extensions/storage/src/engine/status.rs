//! What the engine has done and how it is, for monitoring.

use std::sync::atomic::{AtomicU64, Ordering};

use super::{Core, Engine};
use crate::Error;
use crate::wal::Entry;

/// The counts are since the engine was opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    pub commits: u64,
    pub written_points: u64,
    pub flushes: u64,
    pub compactions: u64,
    pub memtable_bytes: u64,
    /// Those of the segment that takes writes.
    pub wal_bytes: u64,
    pub chunk_files: u64,
    pub chunk_bytes: u64,
    /// Some may be overwritten or deleted.
    pub chunk_points: u64,
    /// Why a writer cannot commit or flush, or a replica cannot follow.
    pub trouble: Option<Error>,
}

#[derive(Default)]
pub(super) struct Totals {
    commits: AtomicU64,
    points: AtomicU64,
    pub flushes: AtomicU64,
    pub compactions: AtomicU64,
}

impl Totals {
    pub fn count_commit(&self, entries: &[Entry]) {
        let points = entries.iter().map(|entry| match entry {
            Entry::Rows(rows) => rows.columns.iter().map(|(_, it)| it.len() as u64).sum::<u64>(),
            Entry::Files(files) => files.iter().map(|file| file.points).sum(),
            Entry::Change(_) | Entry::Delete(_) => 0,
        });
        self.points.fetch_add(points.sum(), Ordering::Relaxed);
        self.commits.fetch_add(1, Ordering::Relaxed);
    }
}

impl Engine {
    /// It waits for a sync of the log that is under way.
    pub fn status(&self) -> Status {
        let core = &self.0;
        let (wal_bytes, failure) = {
            let log = core.log.lock();
            (log.wal.bytes(), log.failure.clone())
        };
        let fenced = core.check_owner().err().filter(|error| matches!(error, Error::Fenced));
        let trouble = fenced.or(failure).or_else(|| core.lost_contact.lock().clone());
        let version = core.version.lock().clone();
        let Totals { commits, points, flushes, compactions } = &core.totals;
        Status {
            commits: commits.load(Ordering::Relaxed),
            written_points: points.load(Ordering::Relaxed),
            flushes: flushes.load(Ordering::Relaxed),
            compactions: compactions.load(Ordering::Relaxed),
            memtable_bytes: version.memtables.iter().map(|it| it.bytes() as u64).sum(),
            wal_bytes,
            chunk_files: version.files.len() as u64,
            chunk_bytes: version.files.iter().map(|file| file.bytes).sum(),
            chunk_points: version.files.iter().map(|file| file.points).sum(),
            trouble: trouble.or_else(|| core.flush_news.borrow().clone()),
        }
    }
}

impl Core {
    /// Takes the outcome of a regular look at the store, and logs it if that is news.
    pub(super) fn note_contact(&self, failure: Option<&Error>) {
        match (std::mem::replace(&mut *self.lost_contact.lock(), failure.cloned()), failure) {
            (None, Some(error)) => tracing::error!("{error}"),
            (Some(_), None) => tracing::info!("{} answers again", self.store),
            _ => {}
        }
    }
}
