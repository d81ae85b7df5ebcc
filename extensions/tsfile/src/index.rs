//! The index: a tree of devices, below each a tree of its measurements, and in the leaves each series' chunks.
//!
//! ```text
//! root     version 3: node, ..
//!          version 4: count: varint, (table: text, node).., count of table schemas: varint, ..
//! node     count: varint, (key, offset: i64).., end: i64, kind: u8
//! key      text; but a device in version 4 is count: varint, text..
//! series   flags: u8, name: text, type: u8, bytes of its chunks' entries: varint, statistics, entry..
//! entry    offset: i64, and statistics if the series has more than one chunk
//! ```

use std::ops::Range;
use std::rc::Rc;

use crate::error::{Parsed, Problem, damaged};
use crate::input::Input;
use crate::statistics::Statistics;
use crate::values::Type;
use crate::{Bytes, split_path};

/// In the flags of a series, and in the first byte of a chunk.
pub const IS_TIMES: u8 = 0x80;
pub const IS_ALIGNED_VALUES: u8 = 0x40;

#[derive(Clone, Debug)]
pub struct ChunkEntry {
    pub offset: u64,
    pub statistics: Statistics,
    /// In an aligned device, the chunk that has its times.
    pub times: Option<(u64, Statistics)>,
}

#[derive(Debug)]
pub struct Series {
    /// The names in the device's path, of which the first is most often `root`.
    pub device: Rc<[String]>,
    pub name: String,
    pub is_aligned: bool,
    pub(crate) data_type: Type,
    pub(crate) chunks: Vec<ChunkEntry>,
}

impl Series {
    pub fn first_time(&self) -> i64 {
        self.chunks.iter().map(|it| it.statistics.first_time).min().unwrap_or_default()
    }

    /// How many points it has, the deleted ones too.
    pub fn count(&self) -> u64 {
        self.chunks.iter().map(|it| it.statistics.count as u64).sum()
    }
}

/// What a node's children are.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    DeviceNodes,
    Devices,
    MeasurementNodes,
    Series,
}

struct Child {
    kind: Kind,
    key: Vec<String>,
    bytes: Range<u64>,
}

pub struct Walk<'a> {
    bytes: &'a Bytes,
    version: u8,
    /// The nodes of the device level that are yet to be read, the next one last.
    pending: Vec<Child>,
    /// How many more bytes may be read. Damage could make the tree a graph without end.
    allowance: u64,
}

impl<'a> Walk<'a> {
    pub fn new(bytes: &'a Bytes, version: u8, root: Range<u64>) -> Parsed<Self> {
        let mut walk = Self {
            bytes,
            version,
            pending: Vec::new(),
            allowance: bytes.length.saturating_mul(16),
        };
        let root = bytes.read(root)?;
        let input = &mut Input(&root);
        let mut has_tables = false;
        for _ in 0..if version == 3 { 1 } else { input.count()? } {
            has_tables |= version > 3 && input.name()?.split('.').next() != Some("root");
            let children = walk.node(input, true)?;
            walk.pending.extend(children);
        }
        walk.pending.reverse();
        if version > 3 && input.count()? > 0 && has_tables {
            return Err(Problem::Unsupported("the table model".into()));
        }
        Ok(walk)
    }

    fn read(&mut self, range: Range<u64>) -> Parsed<Vec<u8>> {
        let bytes = self.bytes.read(range)?;
        let Some(left) = self.allowance.checked_sub(bytes.len() as u64 + 1) else {
            return damaged("its index goes in circles");
        };
        self.allowance = left;
        Ok(bytes)
    }

    fn node(&self, input: &mut Input, has_devices: bool) -> Parsed<Vec<Child>> {
        let mut entries = Vec::new();
        for _ in 0..input.count()? {
            let mut key = Vec::new();
            for segment in 0..if has_devices && self.version > 3 { input.count()? } else { 1 } {
                // Only the first segment of a device holds several names.
                let text = input.name()?;
                let names = split_path(text);
                key.extend(if segment == 0 || names.len() == 1 {
                    names
                } else {
                    vec![text.into()]
                });
            }
            entries.push((key, input.number(8)?));
        }
        let mut end = input.number(8)?;
        let kind = match (input.byte()?, has_devices) {
            (0, true) => Kind::DeviceNodes,
            (1 | 2, true) => Kind::Devices,
            (2, false) => Kind::MeasurementNodes,
            (3, false) => Kind::Series,
            _ => return damaged("a node of its index is of the wrong kind"),
        };
        let child =
            |(key, start)| Child { kind, key, bytes: start..std::mem::replace(&mut end, start) };
        let mut children: Vec<_> = entries.into_iter().rev().map(child).collect();
        children.reverse();
        Ok(children)
    }

    fn children(&mut self, parent: &Child) -> Parsed<impl Iterator<Item = Child> + use<>> {
        let bytes = self.read(parent.bytes.clone())?;
        Ok(self.node(&mut Input(&bytes), parent.kind == Kind::DeviceNodes)?.into_iter().rev())
    }

    /// The series of the next device that have points.
    pub fn next_device(&mut self) -> Parsed<Option<Vec<Series>>> {
        while let Some(child) = self.pending.pop() {
            if child.kind == Kind::Devices {
                return self.device(child).map(Some);
            }
            let children = self.children(&child)?;
            self.pending.extend(children);
        }
        Ok(None)
    }

    fn device(&mut self, root: Child) -> Parsed<Vec<Series>> {
        let device: Rc<[String]> = root.key.clone().into();
        let (mut pending, mut all) = (vec![root], Vec::new());
        while let Some(child) = pending.pop() {
            if child.kind != Kind::Series {
                pending.extend(self.children(&child)?);
                continue;
            }
            let bytes = self.read(child.bytes)?;
            let input = &mut Input(&bytes);
            while !input.0.is_empty() {
                all.push(read_series(input, &device)?);
            }
        }
        let times =
            all.extract_if(.., |series| series.data_type == Type::Times).flat_map(|it| it.chunks);
        let mut times: Vec<_> = times.collect();
        times.sort_by_key(|chunk| chunk.offset);
        for chunk in all.iter_mut().filter(|it| it.is_aligned).flat_map(|it| &mut it.chunks) {
            // A chunk group starts with its times.
            let Some(own) = times[..times.partition_point(|it| it.offset < chunk.offset)].last()
            else {
                return damaged("an aligned series has no times");
            };
            chunk.times = Some((own.offset, own.statistics));
        }
        all.retain(|series| !series.chunks.is_empty());
        Ok(all)
    }
}

fn read_series(input: &mut Input, device: &Rc<[String]>) -> Parsed<Series> {
    let (flags, name, data_type) = (input.byte()?, input.name()?, Type::from_byte(input.byte()?)?);
    let data_type = if flags & IS_TIMES != 0 { Type::Times } else { data_type };
    let (length, whole) = (input.count()?, Statistics::read(input, data_type)?);
    let (entries, mut chunks) = (&mut Input(input.take(length)?), Vec::new());
    while !entries.0.is_empty() {
        let offset = entries.number(8)?;
        let has_several = flags & !(IS_TIMES | IS_ALIGNED_VALUES) != 0;
        let statistics = if has_several { Statistics::read(entries, data_type)? } else { whole };
        chunks.extend((statistics.count > 0).then_some(ChunkEntry {
            offset,
            statistics,
            times: None,
        }));
    }
    chunks.sort_by_key(|chunk| chunk.offset);
    let (device, is_aligned) = (device.clone(), flags & IS_ALIGNED_VALUES != 0);
    let series =
        Series { device, name: crate::directory::unquoted(name), is_aligned, data_type, chunks };
    if series.count() != whole.count as u64 {
        return damaged("the counts in its index disagree");
    }
    Ok(series)
}
