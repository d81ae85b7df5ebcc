//! Copies of a memtable's rows, for an excerpt.

use super::{Memtable, Rows};
use crate::{Column, DeviceId, Seq, Slot, TimeRange};

impl Memtable {
    /// Writes that give another memtable the points that some series have within `times`, as of
    /// `visible`, and perhaps others. Each is on one side of all `cuts`, as [pages](Self::pages) are.
    pub fn copy(
        &self,
        (device, slots): (DeviceId, &[Slot]),
        times: TimeRange,
        visible: Seq,
        cuts: impl Iterator<Item = Seq>,
    ) -> Vec<(Seq, Rows)> {
        let Some(shared) = self.devices.read().get(&device).cloned() else { return Vec::new() };
        let (table, mut start, mut writes) = (shared.read(), 0, Vec::new());
        for end in cuts.chain([visible]).map(|seq| table.rows_through(seq)) {
            while start < end {
                let (number, offset) =
                    (start as usize / self.block_rows, start as usize % self.block_rows);
                let block = &table.blocks[number];
                let rows = offset..self.block_rows.min(offset + (end - start) as usize);
                let seq = table.write_of(start);
                start += rows.len() as u32;
                let part = |&slot: &Slot| {
                    let whole = block.column(slot).filter(|_| times.overlaps(block.hull))?;
                    let mut column = Column::new(whole.data_type());
                    column.append(0, whole, rows.start as u32..rows.end as u32);
                    (!column.is_empty()).then_some((slot, column))
                };
                let columns: Vec<_> = slots.iter().filter_map(part).collect();
                if !columns.is_empty() {
                    writes.push((seq, Rows { device, times: block.times[rows].to_vec(), columns }));
                }
            }
        }
        writes
    }
}
