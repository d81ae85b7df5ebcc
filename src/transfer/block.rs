//! `COPY`'s format `blocks`, in which `dendro import` sends typed columns. Unlike the others it names
//! devices, series and types as it goes, so one transaction can make any series and still roll back.
//!
//! ```text
//! block    length: u32, device: text, aligned: u8, rows: u32, a time: i64 for each row, column..
//! column   name: text, type: text, runs: u32, (first row: u32, rows: u32) for each run, value..
//! text     length: u32, UTF-8
//! ```
//!
//! Numbers are little-endian, and a boolean is a byte. A column has values on the rows of its runs.

use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf, BufMut};
use dendro_dialect::MAX_NAME_BYTES;
use dendro_storage::{Column, DataType, DeviceRows, Number, Path, Timestamp, Value, match_type};

use crate::constant::is_storable;

/// One device's rows, on their way into a block.
#[derive(Default)]
pub struct Block {
    times: Vec<Timestamp>,
    columns: Vec<Values>,
}

/// What a column's memory doubles from. No power of two, or the ends of all columns would compete for a few
/// sets of the processor's cache.
const FIRST_BYTES: usize = 40;

#[derive(Default)]
struct Values {
    bytes: Vec<u8>,
    /// The runs before the last.
    earlier: Vec<Range<u32>>,
    run: Range<u32>,
    last_value: usize,
}

impl Values {
    fn start_run(&mut self, row: u32) {
        let ended = std::mem::replace(&mut self.run, row..row);
        self.earlier.extend(Some(ended).filter(|run| !run.is_empty()));
        self.bytes.reserve(FIRST_BYTES);
    }
}

fn put_text(text: &str, out: &mut Vec<u8>) {
    out.put_u32_le(text.len() as u32);
    out.extend_from_slice(text.as_bytes());
}

impl Block {
    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    /// Makes room for the columns before `width`.
    pub fn widen(&mut self, width: usize) {
        self.columns.resize_with(width.max(self.columns.len()), Values::default);
    }

    #[inline]
    pub fn start_row(&mut self, time: Timestamp) {
        self.times.push(time);
    }

    /// Where the column's value on the last row is to be appended.
    #[inline(always)]
    fn slot(&mut self, column: usize) -> &mut Vec<u8> {
        let (row, values) = (self.times.len() as u32 - 1, &mut self.columns[column]);
        if values.run.end != row || row == 0 {
            values.start_run(row);
        }
        (values.run.end, values.last_value) = (row + 1, values.bytes.len());
        &mut values.bytes
    }

    /// Sets a value, of the type that the column will be written with, in the last row.
    #[inline(always)]
    pub fn push(&mut self, column: usize, value: &Value) {
        let out = self.slot(column);
        match value {
            Value::Boolean(truth) => out.push(u8::from(*truth)),
            Value::Int32(number) => out.extend_from_slice(&number.to_le_bytes()),
            Value::Int64(number) => out.extend_from_slice(&number.to_le_bytes()),
            Value::Float(number) => out.extend_from_slice(&number.to_le_bytes()),
            Value::Double(number) => out.extend_from_slice(&number.to_le_bytes()),
            Value::Text(text) => put_text(text, out),
        }
    }

    pub fn push_text(&mut self, column: usize, text: &str) {
        put_text(text, self.slot(column));
    }

    /// How many columns have a value on each of the last two rows.
    pub fn shared_columns(&self) -> usize {
        let end = self.times.len() as u32;
        self.columns.iter().filter(|it| it.run.end == end && it.run.len() > 1).count()
    }

    /// Takes back the row that was just started.
    pub fn undo_row(&mut self) {
        let end = self.times.len() as u32;
        for values in self.columns.iter_mut().filter(|it| it.run.end == end && !it.run.is_empty()) {
            values.run.end -= 1;
            values.bytes.truncate(values.last_value);
        }
        self.times.pop();
    }

    /// The time of each row.
    pub fn times(&self) -> &[Timestamp] {
        &self.times
    }

    /// The times of a column's values, a run of rows at a time.
    pub fn times_of(&self, column: usize) -> impl Iterator<Item = &[Timestamp]> {
        let values = &self.columns[column];
        let runs = values.earlier.iter().chain([&values.run]).filter(|run| !run.is_empty());
        runs.map(|run| &self.times[run.start as usize..run.end as usize])
    }

    /// How many values each column has.
    pub fn counts(&self) -> impl Iterator<Item = usize> {
        self.columns.iter().map(|it| it.earlier.iter().chain([&it.run]).map(|run| run.len()).sum())
    }

    /// Appends the block, given each column's name and type, and leaves it empty. Only the columns that
    /// had values keep their memory.
    pub fn write<'a>(
        &mut self,
        device: &Path,
        aligned: bool,
        series: impl Iterator<Item = (&'a str, DataType)>,
        out: &mut Vec<u8>,
    ) {
        let start = out.len();
        out.put_u32_le(0);
        put_text(device.as_str(), out);
        out.push(aligned.into());
        out.put_u32_le(self.times.len() as u32);
        self.times.drain(..).for_each(|time| out.extend_from_slice(&time.to_le_bytes()));
        for (values, (name, data_type)) in self.columns.iter_mut().zip(series) {
            if values.bytes.is_empty() {
                *values = Values::default();
                continue;
            }
            put_text(name, out);
            put_text(data_type.name(), out);
            out.put_u32_le(values.earlier.len() as u32 + 1);
            for run in values.earlier.drain(..).chain([std::mem::take(&mut values.run)]) {
                out.put_u32_le(run.start);
                out.put_u32_le(run.len() as u32);
            }
            out.append(&mut values.bytes);
        }
        let length = (out.len() - start - 4) as u32;
        out[start..start + 4].copy_from_slice(&length.to_le_bytes());
    }
}

/// Takes the bytes that follow a count of items, each of `width` bytes, if all of them are there.
pub(super) fn counted<'a>(input: &mut &'a [u8], width: usize) -> Option<&'a [u8]> {
    let mut rest = *input;
    let length = rest.try_get_u32_le().ok()? as usize * width;
    let bytes = rest.split_off(..length)?;
    *input = rest;
    Some(bytes)
}

fn text<'a>(input: &mut &'a [u8]) -> Option<&'a str> {
    str::from_utf8(counted(input, 1)?).ok().filter(|text| is_storable(text))
}

/// Reads what follows a block's length. Nothing if it is malformed.
pub(super) fn read(mut block: &[u8]) -> Option<DeviceRows> {
    let input = &mut block;
    let device = Path::new(text(input)?.parse::<dendro_dialect::Path>().ok()?.nodes);
    let aligned = input.try_get_u8().ok()? != 0;
    let times = counted(input, 8)?.as_chunks().0.iter().map(|it| Timestamp::from_le_bytes(*it));
    let mut rows = DeviceRows { device, aligned, times: times.collect(), columns: Vec::new() };
    while !input.is_empty() {
        let name = text(input).filter(|name| name.len() <= MAX_NAME_BYTES)?;
        rows.columns.push((Arc::from(name), read_column(input, rows.times.len())?));
    }
    Some(rows)
}

fn read_column(input: &mut &[u8], height: usize) -> Option<Column> {
    let data_type = DataType::from_name(text(input)?)?;
    let (mut runs, mut end) = (Vec::new(), 0);
    for mut run in counted(input, 8)?.chunks(8) {
        let first = Some(run.get_u32_le()).filter(|&first| first >= end)?;
        end = first.checked_add(run.get_u32_le()).filter(|&end| end as usize <= height)?;
        runs.push(first..end);
    }
    let count: usize = runs.iter().map(|run| run.len()).sum();
    let mut column = Column::with_capacity(data_type, count.min(input.len()));
    for run in runs {
        match_type!(data_type,
            T => {
                let values = input.split_off(..run.len() * size_of::<T>())?;
                for (row, bytes) in run.zip(values.chunks_exact(size_of::<T>())) {
                    column.push(row, <T as Number>::from_le(bytes).into());
                }
            },
            Boolean => {
                for row in run {
                    column.push(row, Value::Boolean(input.try_get_u8().ok()? != 0));
                }
            },
            Text => {
                for row in run {
                    column.push_text(row, text(input)?);
                }
            },
        );
    }
    Some(column)
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn a_block_reads_back_and_no_damage_to_it_panics() {
        let mut rng = StdRng::seed_from_u64(1);
        let values = [
            Value::Boolean(true),
            Value::Int32(-7),
            Value::Int64(i64::MAX),
            Value::Float(0.5),
            Value::Double(-0.25),
            Value::Text("größe".into()),
        ];
        let (device, mut block) = (Path::new(["a", "b c"]), Block::default());
        block.widen(values.len());
        for _ in 0..50 {
            let mut expected = values.each_ref().map(|it| Column::new(it.data_type()));
            for time in 0..rng.random_range(0..12) {
                let (row, is_kept) = (block.times().len() as u32, rng.random_bool(0.8));
                block.start_row(time);
                for (column, value) in values.iter().enumerate().filter(|_| rng.random_bool(0.6)) {
                    block.push(column, value);
                    if is_kept {
                        expected[column].push(row, value.clone());
                    }
                }
                if !is_kept {
                    block.undo_row();
                }
            }
            assert!(block.counts().eq(expected.iter().map(Column::len)));
            let (times, mut bytes) = (block.times().to_vec(), Vec::new());
            block.write(&device, true, values.iter().map(|it| ("s", it.data_type())), &mut bytes);
            let rows = read(counted(&mut &bytes[..], 1).unwrap()).unwrap();
            assert_eq!((&rows.device, rows.aligned, rows.times), (&device, true, times));
            let columns = rows.columns.iter().map(|(_, column)| column);
            assert!(columns.eq(expected.iter().filter(|it| !it.is_empty())));
            for _ in 0..100 {
                let mut damaged = bytes[4..].to_vec();
                *damaged.choose_mut(&mut rng).unwrap() = rng.random();
                let fits =
                    |rows: DeviceRows| rows.columns.iter().all(|it| it.1.len() <= rows.times.len());
                assert!(read(&damaged).is_none_or(fits));
            }
        }
    }
}
