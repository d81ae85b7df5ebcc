//! The write-ahead log. A commit is durable once [`Wal::sync`] has returned after its append.
//!
//! Each memtable has its own segments, so a flush frees them whole and no idle series can pin one.
//!
//! ```text
//! segment  header, frame*, receipt?, zeros
//! frame    length (u32), synced (u64), CRC of the record (u32), CRC of these and the offset (u32),
//!          record
//! receipt  a frame with no record
//! ```
//!
//! `synced` is how much of the segment was on disk when the frame was written. It tells a torn tail
//! from damage: a bad frame is damage if a later one vouches for it. Otherwise it may never have
//! been acknowledged, since a power cut can keep any part of what was not synced. Each
//! sync is followed by a receipt, which vouches for the last frames until the next overwrites it.

mod disk;
mod record;
mod replay;

use std::ops::RangeInclusive;
use std::sync::Arc;

pub use self::disk::{Disk, DiskFile, LocalDisk, NoDisk};
pub use self::record::{Entry, Record};
pub use self::replay::{Break, End, History, each_record, replay, segments_from};
use crate::binary::Input;
use crate::envelope::{HEADER_LEN, Kind};
use crate::{Error, Result};

const FRAME_HEADER_LEN: usize = 20;
/// Small appends overwrite zeros that are already on disk, so that their sync has no metadata to write.
/// A segment doubles, by steps within these bounds.
const PREALLOCATION: RangeInclusive<usize> = 4 << 10..=1 << 20;
const SMALL_APPEND: usize = 64 << 10;
/// The append buffer keeps this much memory between commits.
const KEPT_BUFFER: usize = 16 << 20;

pub struct Wal {
    disk: Arc<dyn Disk>,
    segment: u64,
    /// Made on the segment's first write.
    file: Option<Box<dyn DiskFile>>,
    buffer: Vec<u8>,
    written: u64,
    synced: u64,
    allocated: u64,
}

fn segment_name(number: u64) -> String {
    format!("{number:020}.wal")
}

fn segments(disk: &dyn Disk) -> Result<Vec<u64>> {
    let names = disk.list().map_err(Error::io("list", disk.describe("")))?;
    let mut numbers: Vec<_> =
        names.iter().filter_map(|name| name.strip_suffix(".wal")?.parse().ok()).collect();
    numbers.sort_unstable();
    Ok(numbers)
}

impl Wal {
    /// Goes on from the `end` of a [`replay`] that began with segment `first`. A torn tail is cut.
    pub fn open(disk: Arc<dyn Disk>, first: u64, end: End) -> Result<Self> {
        let mut wal = Self {
            disk,
            segment: first,
            file: None,
            buffer: Vec::new(),
            written: 0,
            synced: 0,
            allocated: 0,
        };
        match end {
            End::Empty => {}
            End::Tail { segment, kept, vouched } => wal.resume(segment, &kept, vouched)?,
            End::Broken(at) => return Err(at.error),
        }
        Ok(wal)
    }

    /// Makes `kept` all that a segment holds, durably. What no frame vouches for is written again:
    /// after a failed sync the page cache may still show bytes that no later sync would store.
    fn resume(&mut self, segment: u64, kept: &[u8], vouched: usize) -> Result<()> {
        let end = kept.len() as u64;
        (self.segment, self.written, self.synced, self.allocated) =
            (segment, end, vouched as u64, end);
        let reopen = || {
            let mut file = self.disk.reopen(&segment_name(segment), end)?;
            file.write_at(vouched as u64, &kept[vouched..]).map(|()| file)
        };
        self.file = Some(reopen().map_err(|error| self.failed("recover", error))?);
        if self.synced < self.written {
            return self.sync();
        }
        self.put_receipt();
        Ok(())
    }

    pub fn is_unused(disk: &dyn Disk) -> Result<bool> {
        Ok(segments(disk)?.is_empty())
    }

    /// Whether a segment from `first` on has more than a header and a receipt.
    pub fn has_records(disk: &dyn Disk, first: u64) -> Result<bool> {
        for (_, name) in segments_from(disk, first)? {
            let bytes = disk.read(&name).map_err(Error::io("read", disk.describe(&name)))?;
            if bytes.iter().skip(HEADER_LEN + FRAME_HEADER_LEN).any(|&byte| byte != 0) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Removes the segments before `first`.
    pub fn remove_before(disk: &dyn Disk, first: u64) -> Result<()> {
        let mut old =
            segments(disk)?.into_iter().filter(|&number| number < first).map(segment_name);
        old.try_for_each(|name| {
            disk.remove(&name).map_err(Error::io("remove", disk.describe(&name)))
        })
    }

    /// The size of the current segment.
    pub fn bytes(&self) -> u64 {
        self.written
    }

    /// Makes sure that the current segment is on disk, if only as a header.
    pub fn begin(&mut self) -> Result<()> {
        if self.synced > 0 {
            return Ok(());
        }
        self.put_header();
        self.write().and_then(|()| self.sync())
    }

    fn put_header(&mut self) {
        if self.written == 0 && self.buffer.is_empty() {
            Kind::WAL.put_header(&mut self.buffer);
        }
    }

    /// Adds a record to those that the next [`write`](Self::write) takes.
    pub fn append(&mut self, record: &Record) -> Result<()> {
        self.put_header();
        let start = self.buffer.len();
        self.buffer.resize(start + FRAME_HEADER_LEN, 0);
        record.encode(&mut self.buffer);
        let (header, body) = self.buffer[start..].split_at_mut(FRAME_HEADER_LEN);
        if u32::try_from(body.len()).is_err() {
            self.buffer.truncate(start);
            return Err(Error::TooLarge("a statement can write at most 4 GiB; split it"));
        }
        header.copy_from_slice(&frame_header(self.written + start as u64, self.synced, body));
        Ok(())
    }

    /// After an error here or in [`sync`](Self::sync), nothing is known of the segment's tail, and it
    /// must not be written again.
    pub fn write(&mut self) -> Result<()> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        let end = self.written + self.buffer.len() as u64;
        let grows = end + FRAME_HEADER_LEN as u64 > self.allocated;
        let is_padded = grows && self.buffer.len() < SMALL_APPEND;
        if is_padded {
            let zeros = (end as usize).clamp(*PREALLOCATION.start(), *PREALLOCATION.end());
            self.buffer.resize(self.buffer.len() + zeros, 0);
        }
        let mut write = || {
            let file = match &mut self.file {
                Some(file) => file,
                none => none.insert(self.disk.create(&segment_name(self.segment))?),
            };
            match is_padded {
                true => file.write_by_pages_at(self.written, &self.buffer),
                false => file.write_at(self.written, &self.buffer),
            }
        };
        let outcome = write();
        self.allocated = self.allocated.max(self.written + self.buffer.len() as u64);
        self.written = end;
        self.buffer.clear();
        self.buffer.shrink_to(KEPT_BUFFER);
        outcome.map_err(|error| self.failed("write", error))
    }

    pub fn sync(&mut self) -> Result<()> {
        if let Some(file) = self.file.as_mut().filter(|_| self.synced < self.written) {
            file.sync().map_err(|error| self.failed("sync", error))?;
            self.synced = self.written;
            self.put_receipt();
        }
        Ok(())
    }

    /// No commit depends on a receipt, so it is not synced, and it may fail or be torn.
    fn put_receipt(&mut self) {
        if let Some(file) = self.file.as_mut().filter(|_| self.written > 0) {
            _ = file.write_at(self.written, &frame_header(self.written, self.synced, &[]));
        }
    }

    fn failed(&self, action: &'static str, error: std::io::Error) -> Error {
        Error::io(action, self.disk.describe(&segment_name(self.segment)))(error)
    }

    /// Leaves the current segment, which the caller has synced or given up, and returns the number
    /// of the one that takes the next record.
    pub fn rotate(&mut self) -> u64 {
        self.segment += u64::from(self.written > 0 || self.file.is_some());
        (self.file, self.buffer) = (None, Vec::new());
        (self.written, self.synced, self.allocated) = (0, 0, 0);
        self.segment
    }
}

fn frame_header(offset: u64, synced: u64, record: &[u8]) -> [u8; FRAME_HEADER_LEN] {
    let mut header = [0; FRAME_HEADER_LEN];
    header[..4].copy_from_slice(&(record.len() as u32).to_le_bytes());
    header[4..12].copy_from_slice(&synced.to_le_bytes());
    header[12..16].copy_from_slice(&crc32fast::hash(record).to_le_bytes());
    let checksum = header_checksum(&header, offset);
    header[16..].copy_from_slice(&checksum);
    header
}

/// Covers the offset too, so that a frame quoted in some user's text cannot pass for one.
fn header_checksum(header: &[u8], offset: u64) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&header[..16]);
    hasher.update(&offset.to_le_bytes());
    hasher.finalize().to_le_bytes()
}

/// The `synced` field and the record of the frame at `offset`, if a whole one is there.
fn frame_at(bytes: &[u8], offset: usize) -> Option<(u64, &[u8])> {
    let (header, rest) = bytes.get(offset..)?.split_at_checked(FRAME_HEADER_LEN)?;
    let mut fields = Input::new(header);
    let len = u32::from_le_bytes(fields.array().ok()?) as usize;
    let synced = u64::from_le_bytes(fields.array().ok()?);
    let record = rest.get(..len).filter(|_| synced <= offset as u64 && (len > 0 || synced > 0))?;
    let sound = header[16..] == header_checksum(header, offset as u64)
        && header[12..16] == crc32fast::hash(record).to_le_bytes();
    sound.then_some((synced, record))
}
