//! The engine's settings.

use std::sync::Arc;
use std::time::Duration;

use crate::{Clock, Precision, SystemClock};

#[derive(Clone, Debug)]
pub struct Options {
    /// `None` takes the directory's own, or milliseconds for a new one.
    pub precision: Option<Precision>,
    /// The length of a time partition. An existing directory keeps its own.
    pub partition: Duration,
    /// The most points in a page, up to 65,536.
    pub page_points: usize,
    /// For the memtable that takes writes and the one being flushed together.
    pub memtable_bytes: usize,
    pub index_cache_bytes: usize,
    /// The most that one compaction reads. It builds its output in memory.
    pub compaction_bytes: usize,
    /// The longest that a commit stays in the WAL alone.
    pub flush_interval: Duration,
    /// Whether files are compacted without being asked.
    pub auto_compact: bool,
    /// Whether anything happens in the background. Without it a writer that finds no room flushes
    /// for itself, and the same calls always touch the disk and the store in the same order.
    pub upkeep: bool,
    pub clock: Arc<dyn Clock>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            precision: None,
            partition: Duration::from_secs(7 * 24 * 60 * 60),
            page_points: 4096,
            memtable_bytes: 384 << 20,
            index_cache_bytes: 128 << 20,
            compaction_bytes: 256 << 20,
            flush_interval: Duration::from_secs(15 * 60),
            auto_compact: true,
            upkeep: true,
            clock: Arc::new(SystemClock),
        }
    }
}
