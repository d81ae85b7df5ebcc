//! A series' part of a block, as a cursor sees it.

use std::ops::Range;
use std::sync::Arc;

use arrow_buffer::ScalarBuffer;
use parking_lot::RwLock;

use super::DeviceTable;
use super::block::{Block, Summaries};
use crate::recent::{RecentTimes, TimesAt};
use crate::{Column, Order, Points, Seq, Slot, Summary, TimeRange, Timestamp, Value, Wanted};

/// Some of one series' values in one block.
pub struct MemoryPage {
    pub(super) table: Arc<RwLock<DeviceTable>>,
    pub(super) block: usize,
    pub(super) slot: Slot,
    pub(super) values: Range<usize>,
    pub(super) summary: Option<(Summaries, usize)>,
    /// Covers the page's times, though perhaps not tightly.
    pub times: TimeRange,
    /// The write and the number of its first row.
    pub written: (Seq, u32),
}

const KEPT: &str = "columns are never removed";

impl MemoryPage {
    pub fn load(&self, recent: &RecentTimes) -> Points {
        let table = self.table.read();
        let block = &table.blocks[self.block];
        let column = block.column(self.slot).expect(KEPT);
        let (values, data_type) = (column.array(self.values.clone()), column.data_type());
        if block.ordered {
            return Points::new(self.shared_times(block, column, recent), values, data_type);
        }
        let times = self.arrivals(block, column);
        drop(table);
        Points::from_arrivals(times, values, data_type)
    }

    pub fn load_times(&self, recent: &RecentTimes) -> ScalarBuffer<Timestamp> {
        let table = self.table.read();
        let block = &table.blocks[self.block];
        let column = block.column(self.slot).expect(KEPT);
        if block.ordered {
            return self.shared_times(block, column, recent);
        }
        let mut times = self.arrivals(block, column);
        drop(table);
        times.sort_unstable();
        times.dedup();
        times.into()
    }

    fn arrivals(&self, block: &Block, column: &Column) -> Vec<Timestamp> {
        let mut times = Vec::with_capacity(self.values.len());
        column.rows(self.values.clone()).for_each(|rows| times.extend(&block.times[rows]));
        times
    }

    /// Series that fill the same consecutive rows get the same buffer.
    fn shared_times(
        &self,
        block: &Block,
        column: &Column,
        recent: &RecentTimes,
    ) -> ScalarBuffer<Timestamp> {
        let rows = column.row(self.values.start)..column.row(self.values.end - 1) + 1;
        if rows.len() != self.values.len() {
            return self.arrivals(block, column).into();
        }
        let table = Arc::as_ptr(&self.table).addr();
        let place = TimesAt::Memory { table, block: self.block, rows: (rows.start, rows.end) };
        recent.get(place).unwrap_or_else(|| recent.put(place, block.times[rows].to_vec()))
    }

    /// The statistics of a whole column of a full block.
    pub fn summary(&self) -> Option<&Summary> {
        let (summaries, column) = self.summary.as_ref()?;
        Some(summaries[*column].get_or_init(|| {
            let points = self.load(&RecentTimes::default());
            Box::new(Summary::of(&points, 0..points.len(), Wanted::ALL))
        }))
    }

    /// The point that a read in `order` meets first, without copying the others.
    pub fn leading(&self, order: Order) -> Option<(Timestamp, Value)> {
        let table = self.table.read();
        let block = &table.blocks[self.block];
        block.leading(block.position(self.slot).expect(KEPT), self.values.clone(), order)
    }
}
