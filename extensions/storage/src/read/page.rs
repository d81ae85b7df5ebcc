//! A page that has been found but not read, in a chunk file or in a memtable.

use std::sync::Arc;

use arrow_buffer::ScalarBuffer;

use super::Reader;
use crate::chunk_file::IndexBlock;
use crate::memtable::MemoryPage;
use crate::{DataType, Order, Points, Result, Seq, Summary, TimeRange, Timestamp, Value};

/// At least one point of one series.
pub struct Page {
    source: Source,
    times: TimeRange,
    /// Where two pages have the same time, the higher rank wins.
    pub(super) rank: (Seq, u32),
    /// Only tombstones with a higher number apply.
    pub(super) clean_through: Seq,
}

enum Source {
    /// The file's place in the snapshot's list, and the page's in the block.
    File {
        file: usize,
        block: Arc<IndexBlock>,
        page: usize,
    },
    Memory(MemoryPage),
}

impl Page {
    pub(super) fn in_file(
        reader: &Reader,
        file: usize,
        block: Arc<IndexBlock>,
        page: usize,
    ) -> Self {
        let known = &reader.0.snapshot.version.files[file];
        let times = block.pages[page].times.range;
        Self {
            source: Source::File { file, block, page },
            times,
            rank: (known.seq, 0),
            clean_through: known.clean_through(),
        }
    }

    pub(super) fn in_memory(page: MemoryPage) -> Self {
        Self {
            times: page.times,
            rank: page.written,
            clean_through: page.written.0,
            source: Source::Memory(page),
        }
    }

    /// Covers the page's points. The first and last of them may lie further in.
    pub fn times(&self) -> TimeRange {
        self.times
    }

    /// The page's statistics, if it keeps any. A full block in memory works its own out once.
    pub fn summary(&self) -> Option<&Summary> {
        match &self.source {
            Source::File { block, page, .. } => block.pages[*page].summary.as_ref(),
            Source::Memory(page) => page.summary(),
        }
    }

    pub(super) fn leading(&self, order: Order) -> Option<(Timestamp, Value)> {
        match (&self.source, order) {
            (Source::Memory(page), _) => page.leading(order),
            (_, Order::Ascending) => self.summary().map(|it| (it.times.first, it.first.clone())),
            (_, Order::Descending) => self.summary().map(|it| (it.times.last, it.last.clone())),
        }
    }

    pub(super) async fn load_times(&self, reader: &Reader) -> Result<ScalarBuffer<Timestamp>> {
        tokio::task::consume_budget().await;
        let (snapshot, recent) = (&reader.0.snapshot, &reader.0.recent);
        match &self.source {
            Source::Memory(page) => Ok(page.load_times(&recent.times)),
            Source::File { file, block, page } => {
                let file = &snapshot.version.files[*file];
                snapshot.chunks.load_times(file, &block.pages[*page], recent).await
            }
        }
    }

    /// The page's points that lie `within` some times, and perhaps others.
    pub(super) async fn load(
        &self,
        reader: &Reader,
        data_type: DataType,
        within: TimeRange,
    ) -> Result<Points> {
        // A long scan never has to wait for anything, so this is where it lets others run.
        tokio::task::consume_budget().await;
        let snapshot = &reader.0.snapshot;
        match &self.source {
            Source::Memory(page) => Ok(page.load(&reader.0.recent.times)),
            Source::File { file, block, page } => {
                snapshot
                    .chunks
                    .load(
                        &snapshot.version.files[*file],
                        &block.pages[*page],
                        data_type,
                        within,
                        &reader.0.recent,
                    )
                    .await
            }
        }
    }
}
