//! Builds a chunk file in memory from points that come by device, series and time.

use std::collections::HashMap;

use arrow_array::cast::AsArray;
use arrow_buffer::ScalarBuffer;
use tokio::sync::OnceCell;

use super::index::{ChunkIndex, DeviceIndex, TimePage};
use super::{ChunkFile, Extent};
use crate::binary::Put;
use crate::envelope::{Kind, seal, unseal};
use crate::{
    DeviceId, GroupId, Points, Seq, SeriesRef, Summary, TimeRange, Timestamp, Wanted, codec,
};

/// A block is closed by the device that takes it past this size.
const INDEX_BLOCK_BYTES: usize = 16 << 10;
/// A page ends with the text that takes it to this size, since it is read and merged whole.
const PAGE_TEXT_BYTES: usize = 2 << 20;
/// How many of a device's time pages stay decoded, for its other series to be compared with.
const KEPT_TIME_PAGES: usize = 64;

pub struct ChunkWriter {
    page_points: usize,
    out: Vec<u8>,
    points: u64,
    times: TimeRange,
    /// Each block's first device, and its bytes.
    blocks: Vec<(DeviceId, Vec<u8>)>,

    series: Option<SeriesRef>,
    /// Points of `series` that are not in a page yet.
    waiting: Vec<Points>,
    device: DeviceIndex,
    /// The device's time pages, by first time, count and checksum.
    time_pages: HashMap<(Timestamp, usize, u32), usize, foldhash::fast::RandomState>,
    kept_times: Vec<ScalarBuffer<Timestamp>>,
}

impl ChunkWriter {
    pub fn new(page_points: usize) -> Self {
        let mut out = Vec::new();
        Kind::CHUNKS.put_header(&mut out);
        Self {
            page_points,
            out,
            points: 0,
            times: TimeRange::EMPTY,
            blocks: Vec::new(),
            series: None,
            waiting: Vec::new(),
            device: DeviceIndex::default(),
            time_pages: HashMap::default(),
            kept_times: Vec::new(),
        }
    }

    /// Devices must come in the order of their ids, and a series' points together and ascending.
    pub fn push(&mut self, series: &SeriesRef, points: Points) {
        if self.series.as_ref().is_none_or(|current| current.id() != series.id()) {
            self.end_series(Some(series.device().id));
            self.device.chunks.push(ChunkIndex {
                slot: series.slot,
                data_type: series.data_type(),
                pages: Vec::new(),
            });
            self.series = Some(series.clone());
        }
        self.points += points.len() as u64;
        self.times = self.times.hull(points.range());
        self.waiting.push(points);
        // Holding a second page back lets the last two share evenly. Cuts then depend on the count
        // alone, so series with equal times get equal pages.
        let mut waiting: usize = self.waiting.iter().map(Points::len).sum();
        while let Some(count) =
            self.fill_of_text().or((waiting >= 2 * self.page_points).then_some(waiting))
        {
            let count = count.min(self.page_points);
            self.write_page(count);
            waiting -= count;
        }
    }

    /// How many of the waiting points fill a page with their text, if they do.
    fn fill_of_text(&self) -> Option<usize> {
        let (mut count, mut room) = (0, PAGE_TEXT_BYTES as i64);
        for points in &self.waiting {
            let offsets = points.values().as_string_opt::<i64>()?.value_offsets();
            let fitting = offsets.partition_point(|offset| offset - offsets[0] < room);
            if fitting < offsets.len() {
                return Some(count + fitting);
            }
            (count, room) = (count + points.len(), room - (offsets[points.len()] - offsets[0]));
        }
        None
    }

    fn end_series(&mut self, next_device: Option<DeviceId>) {
        let Some(device) = self.series.as_ref().map(|series| series.device().id) else { return };
        let waiting: usize = self.waiting.iter().map(Points::len).sum();
        let first = if waiting > self.page_points { waiting / 2 } else { 0 };
        for count in [first, waiting - first].into_iter().filter(|&count| count > 0) {
            self.write_page(count);
        }
        if next_device != Some(device) {
            if self.blocks.last().is_none_or(|(_, block)| block.len() >= INDEX_BLOCK_BYTES) {
                self.blocks.push((device, Vec::new()));
            }
            let (_, block) = self.blocks.last_mut().expect("one was just opened");
            std::mem::take(&mut self.device).encode(device, block);
            self.time_pages.clear();
            self.kept_times.clear();
        }
    }

    /// Makes a page of the first `count` waiting points.
    fn write_page(&mut self, count: usize) {
        let (mut runs, mut taken) = (0, 0);
        while taken < count {
            taken += self.waiting[runs].len();
            runs += 1;
        }
        let mut parts: Vec<_> = self.waiting.drain(..runs).collect();
        if taken > count {
            let last = &mut parts[runs - 1];
            let cut = last.len() - (taken - count);
            self.waiting.insert(0, last.slice(cut..last.len()));
            *last = last.slice(0..cut);
        }
        let page = Points::concat(&parts);

        let time_page = self.time_page(&page);
        let measurement = &self.series.as_ref().expect("points wait for a series").measurement;
        let extent = sealed(&mut self.out, |out| {
            codec::encode_values(page.values(), measurement.encoding, measurement.compressor, out);
        });
        let chunk = self.device.chunks.last_mut().expect("the series has a chunk");
        chunk.pages.push((time_page, extent, Summary::of(&page, 0..count, Wanted::ALL)));
    }

    /// The number of the device's time page with these times, written now if there is none.
    fn time_page(&mut self, page: &Points) -> usize {
        let (times, range) = (page.times(), page.range());
        let key = (range.first, times.len(), crc32fast::hash(times.inner()));
        if let Some(&number) = self.time_pages.get(&key) {
            let equal =
                self.kept_times.get(number).map(|kept| kept == times).unwrap_or_else(|| {
                    let bytes = self.device.time_pages[number].extent.range();
                    let stored = unseal(&self.out[bytes.start as usize..bytes.end as usize]);
                    stored
                        .and_then(|bytes| codec::decode_times(bytes, times.len()))
                        .is_ok_and(|stored| stored[..] == times[..])
                });
            if equal {
                return number;
            }
        }
        let number = self.device.time_pages.len();
        let extent = sealed(&mut self.out, |out| codec::encode_times(times, out));
        self.device.time_pages.push(TimePage { count: times.len() as u32, range, extent });
        self.time_pages.insert(key, number);
        if number < KEPT_TIME_PAGES {
            self.kept_times.push(times.clone());
        }
        number
    }

    /// The file and its bytes, unless it would have no points.
    pub fn finish(
        mut self,
        id: u64,
        (group, partition): (GroupId, i64),
        seq: Seq,
        clean_through: Seq,
    ) -> Option<(ChunkFile, Vec<u8>)> {
        self.series.as_ref()?;
        self.end_series(None);
        let mut out = self.out;
        let directory: Vec<_> = self
            .blocks
            .iter()
            .map(|(first, block)| (*first, sealed(&mut out, |out| out.extend(block))))
            .collect();
        let directory_offset = out.len() as u64;
        out.extend(Kind::CHUNKS.wrap(|out| {
            out.put_list(&directory, |out, (first, extent)| {
                out.put_varint(first.0.into());
                extent.encode(out);
            });
        }));
        let file = ChunkFile {
            id,
            group,
            partition,
            seq,
            clean_through: clean_through.into(),
            times: self.times,
            points: self.points,
            bytes: out.len() as u64,
            directory_offset,
            location: ChunkFile::locate(group, partition, id),
            directory: OnceCell::new(),
            adoption: None,
        };
        Some((file, out))
    }
}

fn sealed(out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) -> Extent {
    let offset = out.len() as u64;
    seal(out, body);
    Extent { offset, len: out.len() as u64 - offset }
}
