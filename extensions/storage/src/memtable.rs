//! Points that are in the WAL and not yet in a chunk file.
//!
//! Rows are only ever appended, in arrival order, so a snapshot is a row count per device. They are
//! sorted when they are read, a block at a time: to a cursor a block is one more page that may
//! overlap others.

mod block;
mod copy;
mod page;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::RwLock;

use self::block::Block;
pub use self::page::MemoryPage;
use crate::{Column, DeviceId, Order, Seq, Slot, TimeRange, TimeSet, Timestamp, Value};

/// Small enough that each device's last block, which is not packed, is little beside the budget.
const MAX_BLOCK_ROWS: usize = 512;

/// What an empty device, block or column costs, with the allocator's share.
const OVERHEAD: usize = 128;

/// A write to one device, as it is logged.
#[derive(Clone, Debug, PartialEq)]
pub struct Rows {
    pub device: DeviceId,
    pub times: Vec<Timestamp>,
    pub columns: Vec<(Slot, Column)>,
}

pub struct Memtable {
    devices: RwLock<HashMap<DeviceId, Arc<RwLock<DeviceTable>>, foldhash::fast::RandomState>>,
    block_rows: usize,
    bytes: AtomicUsize,
}

#[derive(Default)]
struct DeviceTable {
    /// All but the last are full.
    blocks: Vec<Block>,
    /// Each write, and the number of rows after it.
    writes: Vec<(Seq, u32)>,
}

/// One device's rows as of a snapshot.
pub struct DeviceView<'a> {
    blocks: &'a [Block],
    /// How many rows of the last block count.
    last_rows: usize,
}

impl Memtable {
    pub fn new(page_points: usize) -> Self {
        let block_rows = page_points.min(MAX_BLOCK_ROWS);
        Self { devices: RwLock::default(), block_rows, bytes: AtomicUsize::new(0) }
    }

    /// About how much memory the table takes.
    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    pub fn append(&self, seq: Seq, rows: &Rows) {
        let (mut bytes, mut freed) = (size_of::<(Seq, u32)>(), 0);
        let known = self.devices.read().get(&rows.device).cloned();
        let table = known.unwrap_or_else(|| {
            bytes += OVERHEAD;
            self.devices.write().entry(rows.device).or_default().clone()
        });
        let DeviceTable { blocks, writes } = &mut *table.write();

        let mut start = 0;
        while start < rows.times.len() {
            if let Some(open) = blocks.last().filter(|last| last.times.len() < self.block_rows) {
                freed += open.bytes;
            } else {
                bytes += OVERHEAD;
                // Most devices of a wide schema never get a second block.
                blocks.reserve_exact(usize::from(blocks.is_empty()));
                blocks.push(Block::after(blocks.last()));
            }
            let (block, earlier) = blocks.split_last_mut().expect("one has room");
            let end = rows.times.len().min(start + self.block_rows - block.times.len());
            block.append(rows, start..end, earlier.last());
            if block.times.len() == self.block_rows {
                block.seal();
            }
            bytes += block.bytes;
            start = end;
        }
        writes.push((seq, writes.last().map_or(0, |&(_, end)| end) + rows.times.len() as u32));
        // The sum wraps, so this can also subtract.
        self.bytes.fetch_add(bytes.wrapping_sub(freed), Ordering::Relaxed);
    }

    pub fn devices(&self) -> Vec<DeviceId> {
        self.devices.read().keys().copied().collect()
    }

    /// Shows a device's rows as of `visible`, if it has any. Writes to it wait meanwhile.
    pub fn view(&self, device: DeviceId, visible: Seq, look: impl FnOnce(DeviceView)) {
        let Some(shared) = self.devices.read().get(&device).cloned() else { return };
        let table = shared.read();
        if let Some(last) = (table.rows_through(visible) as usize).checked_sub(1) {
            let blocks = &table.blocks[..=last / self.block_rows];
            look(DeviceView { blocks, last_rows: last % self.block_rows + 1 });
        }
    }

    /// Lists a series' pages that may hold some of `times`, as of `visible`. No page has rows from
    /// both sides of one of the `cuts`, which ascend, so a tombstone hides a page's points or spares them all.
    pub fn pages(
        &self,
        (device, slot): (DeviceId, Slot),
        times: &TimeSet,
        visible: Seq,
        cuts: impl Iterator<Item = Seq>,
        mut found: impl FnMut(MemoryPage),
    ) {
        let Some(shared) = self.devices.read().get(&device).cloned() else { return };
        let (table, wanted) = (shared.read(), times.hull());
        let too_early = table.blocks.partition_point(|block| block.reach.last < wanted.first);
        let mut start = too_early * self.block_rows;
        for end in cuts.chain([visible]).map(|seq| table.rows_through(seq) as usize) {
            while start < end {
                let number = start / self.block_rows;
                let (block, base) = (&table.blocks[number], number * self.block_rows);
                let mut rows = start - base..self.block_rows.min(end - base);
                start = base + rows.end;
                if !times.overlaps(block.hull) {
                    continue;
                }
                let Ok(column) = block.position(slot) else { continue };
                if block.ordered && !wanted.covers(block.hull) {
                    let within = wanted.locate(&block.times[rows.clone()]);
                    rows = rows.start + within.start..rows.start + within.end;
                }
                let values = block.values_on(column, rows.clone());
                if values.is_empty() {
                    continue;
                }
                let hull = if block.ordered && rows.len() < block.times.len() {
                    TimeRange::new(block.times[rows.start], block.times[rows.end - 1])
                } else {
                    block.hull
                };
                let first_row = (base + rows.start) as u32;
                found(MemoryPage {
                    table: shared.clone(),
                    block: number,
                    slot,
                    summary: block.summary_cell(column, &values),
                    values,
                    times: hull,
                    written: (table.write_of(first_row), first_row),
                });
            }
        }
    }
}

impl DeviceTable {
    fn write_of(&self, row: u32) -> Seq {
        self.writes[self.writes.partition_point(|&(_, end)| end <= row)].0
    }

    fn rows_through(&self, seq: Seq) -> u32 {
        let writes = match self.writes.last() {
            Some(&(last, _)) if last <= seq => self.writes.len(),
            _ => self.writes.partition_point(|&(written, _)| written <= seq),
        };
        writes.checked_sub(1).map_or(0, |last| self.writes[last].1)
    }
}

impl DeviceView<'_> {
    /// The point of a series that a read in `order` meets first, deleted or not.
    pub fn leading(&self, slot: Slot, order: Order) -> Option<(Timestamp, Value)> {
        let mut best: Option<(Timestamp, Value)> = None;
        for (block, age) in self.blocks.iter().rev().zip(0..) {
            let beats = |key| best.as_ref().is_none_or(|(time, _)| key < order.key(*time));
            if !beats(order.keys(block.reach).0) {
                break;
            }
            let rows = if age == 0 { self.last_rows } else { block.times.len() };
            if beats(order.keys(block.hull).0)
                && let Ok(column) = block.position(slot)
                && let Some(point) = block.leading(column, block.values_on(column, 0..rows), order)
                && beats(order.key(point.0))
            {
                best = Some(point);
            }
        }
        best
    }
}
