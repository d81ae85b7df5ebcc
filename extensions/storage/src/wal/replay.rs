//! Reads the log back, as far as it makes sense. A start goes on from its end, or refuses if that is
//! a [`Break`]; a repair reads on, for what can be saved.

use std::sync::Arc;

use super::{Disk, Entry, FRAME_HEADER_LEN, Record, frame_at, segment_name, segments};
use crate::binary::{Decoded, Input, Malformed};
use crate::envelope::{HEADER_LEN, Kind};
use crate::manifest::Manifest;
use crate::{DataType, Error, Result, Schema, Seq, SeriesId};

pub enum End {
    /// No segment has been begun.
    Empty,
    /// The last segment without its torn tail, and how much of that is known to have been synced.
    Tail {
        segment: u64,
        kept: Vec<u8>,
        vouched: usize,
    },
    Broken(Break),
}

/// The first record that is damaged or missing.
pub struct Break {
    /// That of the last entry before it.
    pub last_seq: Seq,
    pub error: Error,
}

/// Shows the records that follow a manifest, each after its changes have been made to `schema`.
pub fn replay(
    disk: &dyn Disk,
    manifest: &Manifest,
    schema: &mut Arc<Schema>,
    mut visit: impl FnMut(Record),
) -> Result<End> {
    let first = manifest.wal_segment;
    let known = segments(disk)?.pop().filter(|&last| last >= first);
    let Some(last) = known.or(manifest.wal_is_begun.then_some(first)) else {
        return Ok(End::Empty);
    };
    let mut history = History::new(schema, manifest.flushed);
    let mut end = End::Empty;
    for segment in first..=last {
        let name = segment_name(segment);
        let file = disk.describe(&name);
        let broken = |last_seq, reason| {
            let error = Error::damaged(&file)(reason);
            Ok(End::Broken(Break { last_seq, error }))
        };
        let mut bytes = match disk.read(&name) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                return broken(history.last_seq, Malformed("it is missing"));
            }
            read => read.map_err(Error::io("read", &file))?,
        };
        let (mut offset, mut vouched) = (0, 0);
        match Kind::WAL.check_header(&file, &bytes) {
            Ok(_) => offset = HEADER_LEN,
            Err(Error::Damaged { reason, .. }) if segment == first && manifest.wal_is_begun => {
                return broken(history.last_seq, Malformed(reason));
            }
            Err(Error::Damaged { .. }) => {}
            Err(other) => return Err(other),
        }
        while let Some((synced, record)) = frame_at(&bytes, offset).filter(|_| offset > 0) {
            vouched = synced as usize;
            if record.is_empty() {
                break;
            }
            match Record::decode(&mut Input::new(record))
                .and_then(|it| history.take(&it).map(|()| it))
            {
                Ok(record) => visit(record),
                Err(reason) => return broken(history.last_seq, reason),
            }
            offset += FRAME_HEADER_LEN + record.len();
        }
        // Only the last segment can have a torn tail: the others were synced before it was begun.
        let vouches = |at| frame_at(&bytes, at).is_some_and(|(synced, _)| synced > offset as u64);
        let has_tail = bytes[offset..].iter().skip(FRAME_HEADER_LEN).any(|&byte| byte != 0);
        if has_tail && (segment < last || (offset + 1..bytes.len()).any(vouches)) {
            let reason = Malformed("a record before its end does not match its checksum");
            return broken(history.last_seq, reason);
        }
        if segment == last {
            bytes.truncate(offset);
            end = End::Tail { segment, kept: bytes, vouched };
        }
    }
    Ok(end)
}

/// What the next record must agree with. A checksum only shows that it is as it was written.
pub struct History<'a> {
    pub schema: &'a mut Arc<Schema>,
    pub last_seq: Seq,
    /// The type of each series of the devices that were written, and its last write.
    series: foldhash::HashMap<SeriesId, (DataType, Seq)>,
}

impl<'a> History<'a> {
    pub fn new(schema: &'a mut Arc<Schema>, last_seq: Seq) -> Self {
        Self { schema, last_seq, series: Default::default() }
    }

    /// Says whether the record agrees. One that does not leaves no trace.
    pub fn try_take(&mut self, record: &Record) -> bool {
        let before = self.schema.clone();
        let agrees = self.take(record).is_ok();
        if !agrees {
            (*self.schema, self.series) = (before, Default::default());
        }
        agrees
    }

    fn take(&mut self, record: &Record) -> Decoded<()> {
        const MISFIT: Malformed = Malformed("a record does not fit the schema");
        if record.first_seq != self.last_seq + 1 {
            return Err(Malformed("the records before it are missing"));
        }
        for (entry, seq) in record.entries.iter().zip(record.first_seq..) {
            match entry {
                Entry::Change(change) => {
                    Arc::make_mut(self.schema).apply(change).map_err(|_| MISFIT)?;
                }
                Entry::Rows(rows) => {
                    let device = self.schema.device_by_id(rows.device).ok_or(MISFIT)?;
                    let id = |slot| SeriesId { device: device.id, slot };
                    for (slot, column) in &rows.columns {
                        if !self.series.contains_key(&id(*slot)) {
                            for series in device.series.iter() {
                                self.series
                                    .entry(id(series.slot))
                                    .or_insert((series.data_type(), 0));
                            }
                        }
                        let (data_type, written) = self.series.get_mut(&id(*slot)).ok_or(MISFIT)?;
                        if *data_type != column.data_type()
                            || std::mem::replace(written, seq) == seq
                        {
                            return Err(MISFIT);
                        }
                    }
                }
                Entry::Delete(tombstone) if tombstone.seq == seq => {}
                _ => return Err(Malformed("an entry is out of place")),
            }
        }
        self.last_seq = record.last_seq();
        Ok(())
    }
}

/// The number and the name of each segment from `first` on.
pub fn segments_from(disk: &dyn Disk, first: u64) -> Result<Vec<(u64, String)>> {
    let numbers = segments(disk)?.into_iter().filter(|&number| number >= first);
    Ok(numbers.map(|number| (number, segment_name(number))).collect())
}

/// Shows every record that can be read from segment `first` on, and `None` for bytes that cannot.
pub fn each_record(
    disk: &dyn Disk,
    first: u64,
    mut visit: impl FnMut(Option<Record>) -> Result<()>,
) -> Result<()> {
    for (_, name) in segments_from(disk, first)? {
        let bytes = disk.read(&name).map_err(Error::io("read", disk.describe(&name)))?;
        let mut offset = HEADER_LEN;
        while offset < bytes.len() {
            let record = frame_at(&bytes, offset).map(|(_, record)| record);
            match record {
                Some([]) => {}
                Some(record) => visit(Record::decode(&mut Input::new(record)).ok())?,
                None if bytes[offset] != 0 => visit(None)?,
                None => {}
            }
            offset += record.map_or(1, |record| FRAME_HEADER_LEN + record.len());
        }
    }
    Ok(())
}
