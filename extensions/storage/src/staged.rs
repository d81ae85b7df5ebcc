//! Rows of an open transaction that lie in chunk files which no manifest names.
//!
//! The files use the ids that the series had, or were going to get, when they were written. Where
//! those are the ids at the commit, the manifest takes the files as they are. Otherwise they are
//! read through a [`Renumbering`], and have to be written again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::chunk_file::ChunkFile;
use crate::wal::Entry;
use crate::{
    Column, DataType, Device, DeviceId, DeviceRows, Result, Schema, Seq, SeriesId, Timestamp,
    Transaction, Value,
};

/// From a series' id to the one that a file has for it.
pub type Renumbering = foldhash::HashMap<SeriesId, SeriesId>;

/// Some series of a device, as indices in its list.
#[derive(Clone)]
pub struct Written {
    pub device: Arc<Device>,
    series: Arc<[usize]>,
}

pub struct Staged {
    /// In the order of their ids, so that making them again gives the same ones.
    written: Vec<Written>,
    files: Vec<Arc<ChunkFile>>,
    /// Whether the files also have series that were given up.
    has_strays: bool,
}

impl Written {
    /// The series that a transaction has rows for.
    pub fn by(transaction: &Transaction) -> Vec<Self> {
        let mut slots: BTreeMap<DeviceId, BTreeSet<_>> = BTreeMap::new();
        for entry in &transaction.entries {
            if let Entry::Rows(rows) = entry {
                slots.entry(rows.device).or_default().extend(rows.columns.iter().map(|it| it.0));
            }
        }
        let mut all: Vec<Self> = Vec::with_capacity(slots.len());
        for (id, slots) in slots {
            let device = transaction.schema.device_by_id(id).expect("it was written").clone();
            let mut own = Vec::from_iter(0..device.series.len());
            own.retain(|&index| slots.contains(&device.series[index].slot));
            own.sort_unstable_by_key(|&index| device.series[index].slot);
            // Most devices are like the one before.
            let same = all.last().map(|it| it.series.clone()).filter(|it| **it == *own);
            all.push(Self { device, series: same.unwrap_or_else(|| own.into()) });
        }
        all
    }

    pub fn is_thinned(&self) -> bool {
        self.series.iter().any(|&index| self.device.series[index].measurement.thinning.is_some())
    }

    fn ids(&self) -> impl Iterator<Item = SeriesId> {
        let id =
            |&it: &usize| SeriesId { device: self.device.id, slot: self.device.series[it].slot };
        self.series.iter().map(id)
    }

    /// The same series in the transaction's schema, made if need be as a write to them would.
    fn find(&self, transaction: &mut Transaction) -> Result<Self> {
        let known = transaction.schema.device(&self.device.path);
        if known.is_some_and(|it| Arc::ptr_eq(it, &self.device) || *it == self.device) {
            return Ok(self.clone());
        }
        let sample = |&index: &usize| {
            let series = &self.device.series[index];
            (series.measurement.name.clone(), one_value(series.data_type()))
        };
        let rows = DeviceRows {
            device: self.device.path.clone(),
            aligned: self.device.aligned,
            times: vec![Timestamp::MAX],
            columns: self.series.iter().map(sample).collect(),
        };
        let (device, series) = transaction.resolve(&rows)?.expect("a device has some series");
        Ok(Self { device, series: series.into() })
    }
}

fn one_value(data_type: DataType) -> Column {
    let value = match data_type {
        DataType::Boolean => Value::Boolean(false),
        DataType::Int32 => Value::Int32(0),
        DataType::Int64 => Value::Int64(0),
        DataType::Float => Value::Float(0.0),
        DataType::Double => Value::Double(0.0),
        DataType::Text => Value::Text("".into()),
    };
    let mut column = Column::new(data_type);
    column.push(0, value);
    column
}

impl Staged {
    pub fn new(mut written: Vec<Written>, files: Vec<Arc<ChunkFile>>) -> Self {
        written.sort_by_key(|it| it.device.id);
        Self { written, files, has_strays: false }
    }

    pub fn bytes(&self) -> usize {
        let lists = self.written.chunk_by(|a, b| Arc::ptr_eq(&a.series, &b.series));
        size_of_val(&self.written[..])
            + lists.map(|alike| size_of_val(&*alike[0].series)).sum::<usize>()
            + self.files.len() * 2 * size_of::<ChunkFile>()
    }

    /// Makes the series that are missing, and returns all as the transaction knows them.
    pub fn prepare(&self, transaction: &mut Transaction) -> Result<Vec<Written>> {
        self.written.iter().map(|it| it.find(transaction)).collect()
    }

    pub fn apply(&self, transaction: &mut Transaction) -> Result<()> {
        let found = self.prepare(transaction)?;
        let seq = transaction.first_seq + transaction.entries.len() as Seq;
        transaction.entries.push(Entry::Files(self.files_for(&found, seq)));
        Ok(())
    }

    /// The files, as of `seq`, for readers who know the series as `found`.
    pub fn files_for(&self, found: &[Written], seq: Seq) -> Vec<Arc<ChunkFile>> {
        let pairs = || self.written.iter().zip(found);
        let groups: BTreeSet<_> = pairs().map(|(a, b)| (a.device.group, b.device.group)).collect();
        let fits = !self.has_strays
            && groups.iter().all(|(then, now)| then == now)
            && pairs().all(|(then, now)| then.ids().eq(now.ids()));
        let renumbering = (!fits)
            .then(|| Arc::new(pairs().flat_map(|(then, now)| now.ids().zip(then.ids())).collect()));
        let mut files = Vec::with_capacity(self.files.len());
        for (then, now) in groups {
            let own = self.files.iter().filter(|file| file.group == then);
            files.extend(own.map(|file| Arc::new(file.adopted(now, seq, renumbering.clone()))));
        }
        files.sort_by_key(|file| file.sort_key());
        files
    }

    /// Without the series that `schema` lacks.
    pub fn within(&self, schema: &Schema) -> Self {
        let (mut written, mut has_strays) = (Vec::new(), self.has_strays);
        for Written { device, series } in &self.written {
            let now = schema.device(&device.path);
            let exists = |index: &usize| {
                now.is_some_and(|it| it.index_of(device.series[*index].name()).is_some())
            };
            let mut series = series.clone();
            if !series.iter().all(exists) {
                (series, has_strays) = (series.iter().copied().filter(exists).collect(), true);
            }
            written
                .extend((!series.is_empty()).then(|| Written { device: device.clone(), series }));
        }
        Self { written, files: self.files.clone(), has_strays }
    }
}
