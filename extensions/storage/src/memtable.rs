//! Points that are in the WAL and not yet in a chunk file.
//!
//! Rows are only ever appended, in arrival order, so a snapshot is a row count per device. They are
//! sorted when they are read, a block at a time: to a cursor a block is one more page that may
//! overlap others.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::RwLock;

use crate::{Column, DeviceId, Order, Points, Seq, Slot, TimeRange, TimeSet, Timestamp, Value};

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
    times: Vec<Timestamp>,
    /// Sorted by slot.
    columns: Vec<(Slot, Column)>,
    /// Each write, and the number of rows after it.
    writes: Vec<(Seq, u32)>,
    blocks: Vec<Block>,
}

struct Block {
    times: TimeRange,
    /// Whether its times arrived strictly ascending.
    ordered: bool,
}

/// Some of one series' values in one block.
pub struct MemoryPage {
    table: Arc<RwLock<DeviceTable>>,
    slot: Slot,
    values: Range<usize>,
    ordered: bool,
    /// Covers the page's times, though perhaps not tightly.
    pub times: TimeRange,
    /// The write and the number of its first row.
    pub written: (Seq, u32),
}

impl Memtable {
    pub fn new(block_rows: usize) -> Self {
        Self { devices: RwLock::default(), block_rows, bytes: AtomicUsize::new(0) }
    }

    /// About how much memory the table takes.
    pub fn bytes(&self) -> usize {
        self.bytes.load(Ordering::Relaxed)
    }

    pub fn append(&self, seq: Seq, rows: &Rows) {
        // What an empty device or column costs, with the allocator's share.
        const OVERHEAD: usize = 160;
        let mut bytes = size_of_val(&rows.times[..]) + size_of::<(Seq, u32)>();
        let known = self.devices.read().get(&rows.device).cloned();
        let table = known.unwrap_or_else(|| {
            bytes += 2 * OVERHEAD;
            self.devices.write().entry(rows.device).or_default().clone()
        });
        let table = &mut *table.write();

        let first_row = table.times.len() as u32;
        for (slot, column) in &rows.columns {
            let at =
                table.columns.binary_search_by_key(slot, |(slot, _)| *slot).unwrap_or_else(|at| {
                    bytes += OVERHEAD;
                    table.columns.insert(at, (*slot, Column::new(column.data_type())));
                    at
                });
            let own = &mut table.columns[at].1;
            let before = own.bytes();
            own.append(first_row, column);
            bytes += own.bytes() - before;
        }

        let mut rest = &rows.times[..];
        while !rest.is_empty() {
            let used = table.times.len() % self.block_rows;
            if used == 0 {
                table.blocks.push(Block { times: TimeRange::EMPTY, ordered: true });
            }
            let block = table.blocks.last_mut().expect("a block is opened with its first row");
            let times =
                rest.split_off(..rest.len().min(self.block_rows - used)).expect("within the slice");
            block.ordered &=
                (used == 0 || block.times.last < times[0]) && times.is_sorted_by(|a, b| a < b);
            block.times =
                times.iter().fold(block.times, |hull, &time| hull.hull(TimeRange::at(time)));
            table.times.extend(times);
        }
        table.writes.push((seq, table.times.len() as u32));
        self.bytes.fetch_add(bytes, Ordering::Relaxed);
    }

    pub fn devices(&self) -> Vec<DeviceId> {
        self.devices.read().keys().copied().collect()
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
        let table = shared.read();
        let Some(column) = table.column(slot) else { return };
        let mut start = 0;
        for end in cuts.chain([visible]).map(|seq| table.rows_through(seq)) {
            while start < end {
                let number = start as usize / self.block_rows;
                let rows = start..end.min(((number + 1) * self.block_rows) as u32);
                start = rows.end;
                let block = &table.blocks[number];
                if !times.overlaps(block.times) {
                    continue;
                }
                let (mut rows, mut hull) = (rows.start as usize..rows.end as usize, block.times);
                if block.ordered {
                    let wanted = times.hull().locate(&table.times[rows.clone()]);
                    rows = rows.start + wanted.start..rows.start + wanted.end;
                }
                let values =
                    column.values_before(rows.start as u32)..column.values_before(rows.end as u32);
                if values.is_empty() {
                    continue;
                }
                if block.ordered {
                    hull = TimeRange::new(table.times[rows.start], table.times[rows.end - 1]);
                }
                let write = table.writes.partition_point(|&(_, end)| end as usize <= rows.start);
                let written = (table.writes[write].0, rows.start as u32);
                found(MemoryPage {
                    table: shared.clone(),
                    slot,
                    values,
                    ordered: block.ordered,
                    times: hull,
                    written,
                });
            }
        }
    }
}

impl DeviceTable {
    fn column(&self, slot: Slot) -> Option<&Column> {
        let at = self.columns.binary_search_by_key(&slot, |(slot, _)| *slot).ok()?;
        Some(&self.columns[at].1)
    }

    fn rows_through(&self, seq: Seq) -> u32 {
        let writes = self.writes.partition_point(|&(written, _)| written <= seq);
        writes.checked_sub(1).map_or(0, |last| self.writes[last].1)
    }
}

impl MemoryPage {
    pub fn load(&self) -> Points {
        let table = self.table.read();
        let column = table.column(self.slot).expect("columns are never removed");
        let mut times = Vec::with_capacity(self.values.len());
        column.rows(self.values.clone()).for_each(|rows| times.extend(&table.times[rows]));
        let (values, data_type) = (column.array(self.values.clone()), column.data_type());
        drop(table);
        if self.ordered {
            Points::new(times.into(), values, data_type)
        } else {
            Points::from_arrivals(times, values, data_type)
        }
    }

    /// The point that a read in `order` meets first, without copying the others.
    pub fn leading(&self, order: Order) -> (Timestamp, Value) {
        let table = self.table.read();
        let column = table.column(self.slot).expect("columns are never removed");
        let candidates = match order {
            _ if !self.ordered => self.values.clone(),
            Order::Ascending => self.values.start..self.values.start + 1,
            Order::Descending => self.values.end - 1..self.values.end,
        };
        let points =
            column.rows(candidates.clone()).flatten().map(|row| table.times[row]).zip(candidates);
        let (time, index) =
            points.max_by_key(|&(time, _)| !order.key(time)).expect("a page is not empty");
        (time, column.value(index))
    }
}
