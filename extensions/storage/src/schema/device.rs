//! Devices, and the series on them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{GroupId, Measurement};
use crate::binary::{Decoded, Input, Put};
use crate::{DataType, Path};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(pub(crate) u32);

/// A series' number on its device. A series made again under an old name gets a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub(crate) u32);

/// Numbering series within their device lets devices share one list of them, as a template's do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SeriesId {
    pub device: DeviceId,
    pub slot: Slot,
}

/// A node that has series directly below it.
#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    pub id: DeviceId,
    pub group: GroupId,
    pub path: Path,
    /// As declared. Every device stores equal timestamps once, aligned or not.
    pub aligned: bool,
    /// Sorted by name.
    pub series: Arc<[Series]>,
    pub(super) next_slot: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    pub slot: Slot,
    pub from_template: bool,
    pub measurement: Arc<Measurement>,
    pub labels: Option<Arc<Labels>>,
}

/// What users attach to a series. Tags are indexed and attributes are not; no key is in both.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Labels {
    pub alias: Option<Arc<str>>,
    pub tags: BTreeMap<Arc<str>, Arc<str>>,
    pub attributes: BTreeMap<Arc<str>, Arc<str>>,
}

impl SeriesId {
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.put_varint(self.device.0.into());
        out.put_varint(self.slot.0.into());
    }

    pub(crate) fn decode(input: &mut Input) -> Decoded<Self> {
        Ok(Self { device: DeviceId(input.varint32()?), slot: Slot(input.varint32()?) })
    }
}

impl Device {
    pub(super) fn position(&self, name: &str) -> Option<usize> {
        self.series.binary_search_by(|series| series.name().cmp(name)).ok()
    }

    /// The index in `series` of the one with this name or alias.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.position(name)
            .or_else(|| self.series.iter().position(|series| series.alias() == Some(name)))
    }

    /// The series with this name or alias.
    pub fn find(self: &Arc<Self>, name: &str) -> Option<SeriesRef> {
        self.index_of(name).map(|index| self.series_at(index))
    }

    pub fn series_at(self: &Arc<Self>, index: usize) -> SeriesRef {
        SeriesRef { device: self.clone(), index }
    }
}

impl Series {
    pub fn name(&self) -> &str {
        &self.measurement.name
    }

    pub fn data_type(&self) -> DataType {
        self.measurement.data_type
    }

    pub fn alias(&self) -> Option<&str> {
        self.labels.as_ref()?.alias.as_deref()
    }
}

/// A series together with its device: all that a read needs to know.
#[derive(Clone, Debug)]
pub struct SeriesRef {
    device: Arc<Device>,
    index: usize,
}

impl SeriesRef {
    pub fn device(&self) -> &Arc<Device> {
        &self.device
    }

    pub fn id(&self) -> SeriesId {
        SeriesId { device: self.device.id, slot: self.slot }
    }

    pub fn path(&self) -> Path {
        self.device.path.child(self.name())
    }
}

impl std::ops::Deref for SeriesRef {
    type Target = Series;

    fn deref(&self) -> &Series {
        &self.device.series[self.index]
    }
}

impl Labels {
    pub(super) fn shared(&self) -> Option<Arc<Self>> {
        (*self != Self::default()).then(|| Arc::new(self.clone()))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_option(self.alias.as_deref(), Vec::put_str);
        for pairs in [&self.tags, &self.attributes] {
            out.put_list(pairs, |out, (key, value)| {
                out.put_str(key);
                out.put_str(value);
            });
        }
    }

    pub(super) fn decode(input: &mut Input) -> Decoded<Self> {
        let alias = input.option(Input::str)?.map(Arc::from);
        let mut pairs = || {
            input
                .list(|input| Ok((input.str()?.into(), input.str()?.into())))
                .map(BTreeMap::from_iter)
        };
        Ok(Self { alias, tags: pairs()?, attributes: pairs()? })
    }
}
