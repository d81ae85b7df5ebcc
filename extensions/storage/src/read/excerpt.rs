//! A part of a snapshot as bytes, for a process that has only the store to read it with.
//!
//! An excerpt names chunk files and carries all else: series, TTLs, tombstones and unflushed rows,
//! with their sequence numbers. So the same cursor gives the same points at both ends. The snapshot
//! must outlive the reading of its excerpts, or their files may go. This is no stored format: both
//! ends run one version.
//!
//! ```text
//! precision, partition width, now, sequence number, shared through?, has staged, series,
//! [file], [tombstone], for each memtable [sequence number, rows]
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::path::Path as Location;
use quick_cache::sync::Cache;

use super::{Snapshot, Version};
use crate::binary::{Decoded, Input, Malformed, Put};
use crate::chunk_file::{ChunkFile, ChunkStore};
use crate::memtable::{Memtable, Rows};
use crate::tombstone::Tombstone;
use crate::{
    DeviceId, GroupId, Options, Partitioning, Precision, Schema, Seq, SeriesId, SeriesRef, Slot,
    TimeRange,
};

/// How many files' directories a depot keeps.
const KEPT_FILES: usize = 4096;

/// Opens the excerpts of one run of one engine. Another may have other files by the same names.
pub struct Depot {
    chunks: Arc<ChunkStore>,
    files: Cache<(u64, GroupId, Seq), Arc<ChunkFile>>,
}

pub struct Excerpt {
    /// Its schema has the storage groups alone.
    pub snapshot: Snapshot,
    /// In the order in which they were given.
    pub series: Vec<SeriesRef>,
    /// What its unflushed rows take in memory.
    pub bytes: usize,
}

impl Snapshot {
    /// Writes all that it takes to read `series`, which are distinct, within `times`.
    pub fn excerpt(&self, series: &[SeriesRef], times: TimeRange, out: &mut Vec<u8>) {
        out.push(self.precision as u8);
        out.put_signed(self.partitioning.width);
        out.put_signed(self.now);
        out.put_varint(self.version.seq);
        out.put_option(self.shared_through, |out, (memtables, seq)| {
            out.put_len(memtables);
            out.put_varint(seq);
        });
        out.push(self.has_staged.into());

        let groups: BTreeSet<_> = series.iter().map(|it| it.device().group).collect();
        let ids: BTreeSet<_> = series.iter().map(SeriesRef::id).collect();
        self.schema().encode_excerpt(&groups, series, out);

        let files = groups.iter().flat_map(|&it| &self.version.files[self.files_of(it, times)]);
        let files: Vec<_> = files.filter(|file| file.times.overlaps(times)).collect();
        out.put_list(files, |out, file| encode_file(file, &ids, out));

        let narrowed = |tombstone: &Arc<Tombstone>| {
            let Tombstone { seq, group, series, times: deleted } = &**tombstone;
            let own = |all: &Vec<_>| all.iter().filter(|it| ids.contains(it)).copied().collect();
            let series: Option<Vec<_>> = series.as_ref().map(own);
            let names_any =
                groups.contains(group) && series.as_ref().is_none_or(|it| !it.is_empty());
            (names_any && deleted.overlaps(times)).then(|| Tombstone {
                seq: *seq,
                group: *group,
                series,
                times: deleted.clone(),
            })
        };
        let tombstones: Vec<_> = self.version.tombstones.iter().filter_map(narrowed).collect();
        out.put_list(&tombstones, |out, tombstone| tombstone.encode(out));

        let mut devices: BTreeMap<DeviceId, Vec<Slot>> = BTreeMap::new();
        ids.iter().for_each(|id| devices.entry(id.device).or_default().push(id.slot));
        out.put_len(self.version.memtables.len());
        for (memtable, visible) in self.memtables() {
            for (&device, slots) in &devices {
                let cuts = tombstones.iter().map(|tombstone| tombstone.seq.min(visible));
                for (seq, rows) in memtable.copy((device, slots), times, visible, cuts) {
                    out.push(true.into());
                    out.put_varint(seq);
                    rows.encode(out);
                }
            }
            out.push(false.into());
        }
    }
}

fn encode_file(file: &ChunkFile, series: &BTreeSet<SeriesId>, out: &mut Vec<u8>) {
    file.encode(out);
    out.put_str(file.location.as_ref());
    out.put_option(file.is_renumbered().then_some(series), |out, series| {
        let pairs: Vec<_> = series.iter().filter_map(|&it| Some([it, file.id_of(it)?])).collect();
        out.put_list(pairs, |out, pair| pair.iter().for_each(|id| id.encode(out)));
    });
}

impl Depot {
    pub fn new(store: Arc<dyn ObjectStore>, index_cache_bytes: usize) -> Self {
        let chunks = Arc::new(ChunkStore::new(store, index_cache_bytes));
        Self { chunks, files: Cache::new(KEPT_FILES) }
    }

    pub fn open(&self, input: &mut Input) -> Decoded<Excerpt> {
        let precision =
            Precision::from_byte(input.byte()?).ok_or(Malformed("unknown precision"))?;
        let width = Some(input.signed()?).filter(|width| *width > 0);
        let partitioning = Partitioning { width: width.ok_or(Malformed("partitions are empty"))? };
        let (now, seq) = (input.signed()?, input.varint()?);
        let shared_through = input.option(|it| Ok((it.varint32()? as usize, it.varint()?)))?;
        let has_staged = input.flag()?;
        let (schema, series) = Schema::decode_excerpt(input)?;
        let version = Version {
            seq,
            schema: Arc::new(schema),
            files: Arc::new(input.list(|input| self.file(input))?),
            tombstones: Arc::new(input.list(|input| Tombstone::decode(input).map(Arc::new))?),
            memtables: input.list(decode_memtable)?,
        };
        let bytes = version.memtables.iter().map(|memtable| memtable.bytes()).sum();
        let snapshot = Snapshot {
            version: Arc::new(version),
            chunks: self.chunks.clone(),
            now,
            precision,
            partitioning,
            shared_through,
            has_staged,
            budget: None,
        };
        Ok(Excerpt { snapshot, series, bytes })
    }

    fn file(&self, input: &mut Input) -> Decoded<Arc<ChunkFile>> {
        let mut file = ChunkFile::decode(input)?;
        file.location = Location::parse(input.str()?).map_err(|_| Malformed("a bad file name"))?;
        let pair = |input: &mut Input| Ok((SeriesId::decode(input)?, SeriesId::decode(input)?));
        let (file, pairs) = (Arc::new(file), input.option(|input| input.list(pair))?);
        let known = match pairs {
            Some(pairs) => {
                let renumbering = Arc::new(pairs.into_iter().collect());
                Arc::new(file.adopted(file.group, file.seq, Some(renumbering)))
            }
            None => {
                let key = (file.id, file.group, file.seq);
                self.files.get_or_insert_with(&key, || Decoded::Ok(file.clone()))?
            }
        };
        known.mark_clean_through(file.clean_through());
        Ok(known)
    }
}

fn decode_memtable(input: &mut Input) -> Decoded<Arc<Memtable>> {
    let memtable = Memtable::new(Options::default().page_points);
    while input.flag()? {
        memtable.append(input.varint()?, &Rows::decode(input)?);
    }
    Ok(Arc::new(memtable))
}
