//! One commit, as the log holds it.
//!
//! ```text
//! record  first sequence number, [entry]
//! entry   0, schema change  |  1, device id, row count, times, [slot, column]  |  2, tombstone
//! ```

use std::sync::Arc;

use crate::binary::{Decoded, Input, Malformed, Put};
use crate::chunk_file::ChunkFile;
use crate::memtable::Rows;
use crate::tombstone::Tombstone;
use crate::{Change, Column, DeviceId, Seq, Slot, codec};

/// Each entry has a sequence number of its own, so a deletion and a write in one commit keep their order.
#[derive(Debug, PartialEq)]
pub struct Record {
    pub first_seq: Seq,
    pub entries: Vec<Entry>,
}

#[derive(Debug, PartialEq)]
pub enum Entry {
    Change(Change),
    Rows(Rows),
    Delete(Arc<Tombstone>),
    /// Staged rows. A commit that has any goes through the manifest, and is not logged.
    Files(Vec<Arc<ChunkFile>>),
}

impl Entry {
    /// Whether it does away with points by the schema alone, with no tombstone.
    pub fn drops_points(&self) -> bool {
        matches!(self, Self::Change(Change::DropSeries { .. } | Change::SetTtl { .. }))
    }
}

impl Record {
    pub fn last_seq(&self) -> Seq {
        self.first_seq + self.entries.len() as Seq - 1
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.first_seq);
        out.put_list(&self.entries, |out, entry| match entry {
            Entry::Change(change) => {
                out.push(0);
                change.encode(out);
            }
            Entry::Rows(rows) => {
                out.push(1);
                rows.encode(out);
            }
            Entry::Delete(tombstone) => {
                out.push(2);
                tombstone.encode(out);
            }
            Entry::Files(_) => {
                unreachable!("only a batch has staged rows, and it does not log them")
            }
        });
    }

    pub(super) fn decode(input: &mut Input) -> Decoded<Self> {
        let entry = |input: &mut Input| match input.byte()? {
            0 => Change::decode(input).map(Entry::Change),
            1 => Rows::decode(input).map(Entry::Rows),
            2 => Ok(Entry::Delete(Arc::new(Tombstone::decode(input)?))),
            _ => Err(Malformed("unknown kind of entry")),
        };
        let (first_seq, entries) = (input.varint()?, input.list(entry)?);
        if entries.is_empty() || first_seq.checked_add(entries.len() as Seq + 1).is_none() {
            return Err(Malformed("a record has no sequence numbers"));
        }
        Ok(Self { first_seq, entries })
    }
}

impl Rows {
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.device.0.into());
        out.put_len(self.times.len());
        codec::pack(&self.times, out);
        out.put_list(&self.columns, |out, (slot, column)| {
            out.put_varint(slot.0.into());
            column.encode(out);
        });
    }

    pub(crate) fn decode(input: &mut Input) -> Decoded<Self> {
        let (device, count) = (DeviceId(input.varint32()?), input.varint32()? as usize);
        let times = codec::unpack(input, count)?;
        let columns = input.list(|input| Ok((Slot(input.varint32()?), Column::decode(input)?)))?;
        if columns.is_empty() || columns.iter().any(|(_, column)| column.is_empty()) {
            return Err(Malformed("a write has no values"));
        }
        if columns.iter().any(|(_, column)| column.end_row() as usize > count) {
            return Err(Malformed("a value has no time"));
        }
        Ok(Self { device, times, columns })
    }
}
