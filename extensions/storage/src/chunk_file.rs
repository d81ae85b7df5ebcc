//! Chunk files: the immutable points of one storage group in one time partition.
//!
//! ```text
//! header
//! pages      time pages and value pages, by device and then by series; each sealed
//! index      blocks of whole devices, in the order of their ids; each sealed
//! directory  header again, then sealed: [first device id, offset, length] of each block
//! ```
//!
//! A series' pages in a file are its chunk. The manifest says where the directory starts, so a
//! point is three reads away from a cold start, and one once its index block is cached.

mod ahead;
mod index;
mod store;
mod writer;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::OnceCell;

pub use self::ahead::ReadAhead;
pub use self::index::{IndexBlock, PageEntry};
pub use self::store::ChunkStore;
pub use self::writer::ChunkWriter;
use crate::binary::{Decoded, Input, Put};
use crate::envelope::{Kind, unseal};
use crate::staged::Renumbering;
use crate::tombstone::Tombstone;
use crate::{DeviceId, Error, GroupId, Result, Seq, SeriesId, TimeRange};

/// What the manifest knows of a chunk file.
#[derive(Debug)]
pub struct ChunkFile {
    pub id: u64,
    pub group: GroupId,
    pub partition: i64,
    /// Where files of a partition have the same point, that with the higher number wins.
    pub seq: Seq,
    /// Tombstones up to this number hide nothing that is in the file.
    clean_through: AtomicU64,
    pub times: TimeRange,
    pub points: u64,
    pub bytes: u64,
    directory_offset: u64,
    pub location: object_store::path::Path,
    directory: OnceCell<Vec<(DeviceId, Extent)>>,
    adoption: Option<Adoption>,
}

/// Of a file that stands in for a staged one, in a transaction's own reads or once it has committed.
#[derive(Debug)]
struct Adoption {
    /// Stays on disk for as long as this refers to it.
    _staged: Arc<ChunkFile>,
    renumbering: Option<Arc<Renumbering>>,
}

impl PartialEq for ChunkFile {
    fn eq(&self, other: &Self) -> bool {
        (self.id, self.sort_key()) == (other.id, other.sort_key())
    }
}

/// Where a sealed part of a file lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    offset: u64,
    len: u64,
}

impl ChunkFile {
    pub const FOLDER: &str = "chunks";

    fn locate(group: GroupId, partition: i64, id: u64) -> object_store::path::Path {
        format!("{}/g{}-p{partition}-{id}.chunk", Self::FOLDER, group.0).into()
    }

    /// The order of the manifest's list.
    pub fn sort_key(&self) -> (GroupId, i64, Seq) {
        (self.group, self.partition, self.seq)
    }

    /// A staged file as a part of `group`, written at `seq`.
    pub fn adopted(
        self: &Arc<Self>,
        group: GroupId,
        seq: Seq,
        renumbering: Option<Arc<Renumbering>>,
    ) -> Self {
        Self {
            group,
            seq,
            clean_through: seq.into(),
            location: self.location.clone(),
            directory: OnceCell::new(),
            adoption: Some(Adoption { _staged: self.clone(), renumbering }),
            ..**self
        }
    }

    pub fn is_adopted(&self) -> bool {
        self.adoption.is_some()
    }

    fn renumbering(&self) -> Option<&Renumbering> {
        self.adoption.as_ref()?.renumbering.as_deref()
    }

    /// No manifest can name such a file.
    pub fn is_renumbered(&self) -> bool {
        self.renumbering().is_some()
    }

    /// The id by which the file knows a series, if it may have it at all.
    pub fn id_of(&self, series: SeriesId) -> Option<SeriesId> {
        self.renumbering().map_or(Some(series), |ids| ids.get(&series).copied())
    }

    pub fn clean_through(&self) -> Seq {
        self.clean_through.load(Ordering::Relaxed)
    }

    pub fn mark_clean_through(&self, seq: Seq) {
        self.clean_through.fetch_max(seq, Ordering::Relaxed);
    }

    pub fn may_hold_deleted(&self, tombstone: &Tombstone) -> bool {
        tombstone.group == self.group
            && tombstone.seq > self.clean_through()
            && tombstone.times.overlaps(self.times)
    }

    /// `bytes` are those from the directory's offset on.
    fn decode_directory(&self, bytes: &[u8]) -> Result<Vec<(DeviceId, Extent)>> {
        Kind::CHUNKS.unwrap(&self.location, bytes, |input| {
            input.list(|input| Ok((DeviceId(input.varint32()?), Extent::decode(input)?)))
        })
    }

    /// Checks every checksum in the file's bytes, and decodes no page.
    pub fn verify(&self, bytes: &[u8]) -> Result<()> {
        Kind::CHUNKS.check_header(&self.location, bytes)?;
        let rest = bytes.get(self.directory_offset as usize..).unwrap_or_default();
        let sealed = |extent: Extent| {
            let range = extent.range();
            unseal(bytes.get(range.start as usize..range.end as usize).unwrap_or_default())
        };
        let verify = |(_, extent)| {
            let block = IndexBlock::decode(&mut Input::new(sealed(extent)?))?;
            let mut pages = block.pages.iter().flat_map(|page| [page.times.extent, page.values]);
            pages.try_for_each(|page| sealed(page).map(drop))
        };
        let mut blocks = self.decode_directory(rest)?.into_iter();
        blocks.try_for_each(verify).map_err(Error::damaged(&self.location))
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.id);
        out.put_varint(self.group.0.into());
        out.put_signed(self.partition);
        self.times.encode(out);
        for number in
            [self.seq, self.clean_through(), self.points, self.bytes, self.directory_offset]
        {
            out.put_varint(number);
        }
    }

    pub fn decode(input: &mut Input) -> Decoded<Self> {
        let (id, group, partition) = (input.varint()?, GroupId(input.varint32()?), input.signed()?);
        Ok(Self {
            id,
            group,
            partition,
            times: TimeRange::decode(input)?,
            seq: input.varint()?,
            clean_through: input.varint()?.into(),
            points: input.varint()?,
            bytes: input.varint()?,
            directory_offset: input.varint()?,
            location: Self::locate(group, partition, id),
            directory: OnceCell::new(),
            adoption: None,
        })
    }
}

impl Extent {
    fn range(self) -> std::ops::Range<u64> {
        self.offset..self.offset.saturating_add(self.len)
    }

    fn encode(self, out: &mut Vec<u8>) {
        out.put_varint(self.offset);
        out.put_varint(self.len);
    }

    fn decode(input: &mut Input) -> Decoded<Self> {
        Ok(Self { offset: input.varint()?, len: input.varint()? })
    }
}
