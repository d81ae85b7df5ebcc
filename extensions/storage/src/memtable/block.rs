//! Consecutive rows of one device. A block has buffers of its own, so a growing device never
//! copies its older rows. A full block has its numbers packed, and then never changes.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::{OVERHEAD, Rows};
use crate::column::extend;
use crate::{Column, Order, Slot, Summary, TimeRange, Timestamp, Value};

/// One for each column, worked out when a read first asks.
pub type Summaries = Arc<[OnceLock<Box<Summary>>]>;

pub struct Block {
    pub times: Vec<Timestamp>,
    /// Sorted by slot. None is empty.
    pub columns: Vec<(Slot, Column)>,
    pub hull: TimeRange,
    /// Covers this block and all before it.
    pub reach: TimeRange,
    /// Whether its times arrived strictly ascending.
    pub ordered: bool,
    /// The last row that has the latest time.
    latest_row: u32,
    /// Set once the block is full.
    summaries: Option<Summaries>,
    /// What its rows take unpacked.
    written_bytes: usize,
    /// What it takes now. Until it is full, that is at least what the block before it needed, since
    /// it makes room for as much.
    pub bytes: usize,
}

impl Block {
    pub fn after(previous: Option<&Self>) -> Self {
        Self {
            times: Vec::with_capacity(previous.map_or(0, |it| it.times.len())),
            columns: Vec::with_capacity(previous.map_or(0, |it| it.columns.len())),
            hull: TimeRange::EMPTY,
            reach: previous.map_or(TimeRange::EMPTY, |it| it.reach),
            ordered: true,
            latest_row: 0,
            summaries: None,
            written_bytes: 0,
            bytes: previous.map_or(0, |it| it.written_bytes),
        }
    }

    /// Adds some rows of a write.
    pub fn append(&mut self, write: &Rows, rows: Range<usize>, previous: Option<&Self>) {
        let (first_row, times) = (self.times.len() as u32, &write.times[rows.clone()]);
        let ascending = times.is_sorted_by(|a, b| a < b);
        self.ordered &= ascending && (first_row == 0 || self.hull.last < times[0]);
        self.hull = if ascending {
            self.hull.hull(TimeRange::new(times[0], times[times.len() - 1]))
        } else {
            times.iter().fold(self.hull, |hull, &time| hull.hull(TimeRange::at(time)))
        };
        let own = if ascending { times.len() - 1 } else { 0 };
        if let Some(latest) = times[own..].iter().rposition(|&time| time == self.hull.last) {
            self.latest_row = first_row + (own + latest) as u32;
        }
        self.reach = self.reach.hull(self.hull);
        extend(&mut self.times, times);

        let (rows, mut bytes) = (rows.start as u32..rows.end as u32, size_of_val(times));
        if first_row == 0 {
            self.columns.reserve_exact(write.columns.len());
        }
        for (slot, column) in &write.columns {
            let at = match self.position(*slot) {
                Ok(at) => at,
                Err(_) if column.values_before(rows.start) == column.values_before(rows.end) => {
                    continue;
                }
                Err(at) => {
                    // A series tends to fill a block as it filled the one before.
                    let before = previous.and_then(|it| Some(it.column(*slot)?.len()));
                    let new = Column::with_capacity(column.data_type(), before.unwrap_or(0));
                    self.columns.insert(at, (*slot, new));
                    bytes += OVERHEAD;
                    at
                }
            };
            let own = &mut self.columns[at].1;
            let before = own.bytes();
            own.append(first_row, column, rows.clone());
            bytes += own.bytes() - before;
        }
        self.written_bytes += bytes;
        self.bytes = self.bytes.max(self.written_bytes);
    }

    pub fn seal(&mut self) {
        self.summaries = Some(self.columns.iter().map(|_| OnceLock::new()).collect());
        let mut scratch = Vec::new();
        self.bytes = size_of_val(&self.times[..]);
        for (_, column) in &mut self.columns {
            column.pack(&mut scratch);
            self.bytes += OVERHEAD + size_of::<Summary>() + column.bytes();
        }
    }

    /// Where a series' column is, or would go.
    #[inline]
    pub fn position(&self, slot: Slot) -> Result<usize, usize> {
        // Unless series were dropped or left out, a slot is its own position.
        match self.columns.get(slot.0 as usize) {
            Some((found, _)) if *found == slot => Ok(slot.0 as usize),
            _ => self.columns.binary_search_by_key(&slot, |(slot, _)| *slot),
        }
    }

    pub fn column(&self, slot: Slot) -> Option<&Column> {
        self.position(slot).ok().map(|at| &self.columns[at].1)
    }

    /// The indices of a column's values on `rows`.
    pub fn values_on(&self, column: usize, rows: Range<usize>) -> Range<usize> {
        let column = &self.columns[column].1;
        column.values_before(rows.start as u32)..column.values_before(rows.end as u32)
    }

    /// Where the statistics of these values are kept, if they are all of a full block's.
    pub fn summary_cell(&self, column: usize, values: &Range<usize>) -> Option<(Summaries, usize)> {
        let whole = values.len() == self.columns[column].1.len();
        Some((self.summaries.as_ref().filter(|_| whole)?.clone(), column))
    }

    /// Of a column's `values`, the point that a read in `order` meets first.
    pub fn leading(
        &self,
        column: usize,
        mut values: Range<usize>,
        order: Order,
    ) -> Option<(Timestamp, Value)> {
        let column = &self.columns[column].1;
        let (time, index) = if self.ordered {
            let index = if order == Order::Ascending { values.next() } else { values.next_back() }?;
            (self.times[column.row(index)], index)
        } else if order == Order::Descending
            && let index = column.values_before(self.latest_row)
            && values.contains(&index)
            && column.row(index) == self.latest_row as usize
        {
            (self.hull.last, index)
        } else {
            let times = column.rows(values.clone()).flatten().map(|row| self.times[row]);
            times.zip(values).max_by_key(|&(time, _)| !order.key(time))?
        };
        Some((time, column.value(index)))
    }
}
