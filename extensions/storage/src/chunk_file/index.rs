//! The index of a chunk file: where each series' pages are, and their statistics.
//!
//! ```text
//! block       device*
//! device      id, [time page], [slot, data type, [value page]]
//! time page   count, first time, span, offset, length
//! value page  number of its time page, offset, length, statistics
//! statistics  one point:  the value
//!             text:       first and last value, if they are short
//!             otherwise:  first, last, least, greatest; for numbers the sum as two doubles
//! ```
//!
//! Series with equal timestamps name the same time page. A chunk's statistics are the merge of its
//! pages', which are all in one block.

use std::ops::Range;

use super::Extent;
use crate::binary::{Decoded, Input, Malformed, Put};
use crate::column::{put_value, take_value};
use crate::{DataType, DeviceId, SeriesId, Slot, Sum, Summary, TimeRange, Value};

/// Longer text stays out of the index; its page is decoded instead.
const SHORT_TEXT: usize = 64;
const MAX_PAGE_POINTS: u32 = 1 << 16;

#[derive(Clone, Copy, Debug)]
pub struct TimePage {
    pub count: u32,
    pub range: TimeRange,
    pub extent: Extent,
}

#[derive(Debug)]
pub struct PageEntry {
    pub times: TimePage,
    pub values: Extent,
    pub summary: Option<Summary>,
}

#[derive(Debug, Default)]
pub struct IndexBlock {
    /// Sorted by series.
    chunks: Vec<(SeriesId, Range<u32>)>,
    /// Each chunk's pages ascend in time.
    pub pages: Vec<PageEntry>,
}

/// One device's part of a block, while its file is written.
#[derive(Default)]
pub struct DeviceIndex {
    pub time_pages: Vec<TimePage>,
    pub chunks: Vec<ChunkIndex>,
}

pub struct ChunkIndex {
    pub slot: Slot,
    pub data_type: DataType,
    pub pages: Vec<(usize, Extent, Summary)>,
}

impl PageEntry {
    /// The bytes that this page alone uses.
    pub fn bytes(&self) -> u64 {
        self.values.len
    }
}

impl DeviceIndex {
    pub fn encode(mut self, device: DeviceId, out: &mut Vec<u8>) {
        out.put_varint(device.0.into());
        out.put_list(&self.time_pages, |out, page| {
            out.put_varint(page.count.into());
            page.range.encode(out);
            page.extent.encode(out);
        });
        self.chunks.sort_unstable_by_key(|chunk| chunk.slot);
        out.put_list(&self.chunks, |out, chunk| {
            out.put_varint(chunk.slot.0.into());
            out.push(chunk.data_type as u8);
            out.put_list(&chunk.pages, |out, (time_page, extent, summary)| {
                out.put_len(*time_page);
                extent.encode(out);
                encode_summary(summary, out);
            });
        });
    }
}

fn encode_summary(summary: &Summary, out: &mut Vec<u8>) {
    let Summary { first, last, .. } = summary;
    if let (Value::Text(first), Value::Text(last)) = (first, last) {
        let short = first.len().max(last.len()) <= SHORT_TEXT;
        out.push(short.into());
        if !short {
            return;
        }
    }
    put_value(first, out);
    if summary.count > 1 {
        let bounds = summary.bounds.iter().flat_map(|(min, max)| [min, max]);
        [last].into_iter().chain(bounds).for_each(|value| put_value(value, out));
        if first.data_type().is_numeric() {
            out.extend([summary.sum.high, summary.sum.low].map(f64::to_le_bytes).as_flattened());
        }
    }
}

fn decode_summary(
    input: &mut Input,
    data_type: DataType,
    page: &TimePage,
) -> Decoded<Option<Summary>> {
    let is_text = data_type == DataType::Text;
    if is_text && !input.flag()? {
        return Ok(None);
    }
    let first = take_value(input, data_type)?;
    let mut value =
        || if page.count > 1 { take_value(input, data_type) } else { Ok(first.clone()) };
    let last = value()?;
    let bounds = if is_text { None } else { Some((value()?, value()?)) };
    let sum = if page.count > 1 && data_type.is_numeric() {
        Sum { high: f64::from_le_bytes(input.array()?), low: f64::from_le_bytes(input.array()?) }
    } else {
        Sum::of(&first)
    };
    Ok(Some(Summary { count: page.count.into(), times: page.range, first, last, bounds, sum }))
}

impl IndexBlock {
    pub fn decode(input: &mut Input) -> Decoded<Self> {
        let mut block = Self::default();
        while !input.is_empty() {
            let device = DeviceId(input.varint32()?);
            let time_pages = input.list(|input| match input.varint32()? {
                count @ 1..=MAX_PAGE_POINTS => Ok(TimePage {
                    count,
                    range: TimeRange::decode(input)?,
                    extent: Extent::decode(input)?,
                }),
                _ => Err(Malformed("a page has no points or too many")),
            })?;
            for _ in 0..input.count()? {
                let series = SeriesId { device, slot: Slot(input.varint32()?) };
                let data_type =
                    DataType::from_byte(input.byte()?).ok_or(Malformed("unknown data type"))?;
                let start = block.pages.len() as u32;
                for _ in 0..input.count()? {
                    let times = *time_pages
                        .get(input.varint32()? as usize)
                        .ok_or(Malformed("a time page is missing"))?;
                    let values = Extent::decode(input)?;
                    block.pages.push(PageEntry {
                        times,
                        values,
                        summary: decode_summary(input, data_type, &times)?,
                    });
                }
                block.chunks.push((series, start..block.pages.len() as u32));
            }
        }
        block.pages.shrink_to_fit();
        Ok(block)
    }

    /// The numbers of a series' pages that overlap `times`.
    pub fn pages_of(&self, series: SeriesId, times: TimeRange) -> Range<usize> {
        let Ok(chunk) = self.chunks.binary_search_by_key(&series, |(series, _)| *series) else {
            return 0..0;
        };
        let all = &self.chunks[chunk].1;
        let pages = &self.pages[all.start as usize..all.end as usize];
        let start = pages.partition_point(|page| page.times.range.last < times.first);
        let end = pages.partition_point(|page| page.times.range.first <= times.last);
        all.start as usize + start..all.start as usize + end.max(start)
    }

    /// A series' pages. `next` is the chunk to try first, and is left at the one after the series'.
    pub fn chunk(&self, series: SeriesId, next: &mut usize) -> &[PageEntry] {
        let found = match self.chunks.get(*next) {
            Some((it, _)) if *it == series => Ok(*next),
            _ => self.chunks.binary_search_by_key(&series, |(series, _)| *series),
        };
        let Ok(chunk) = found else { return &[] };
        *next = chunk + 1;
        let pages = &self.chunks[chunk].1;
        &self.pages[pages.start as usize..pages.end as usize]
    }

    /// Each series, with its pages.
    pub fn chunks(&self) -> impl Iterator<Item = (SeriesId, &[PageEntry])> {
        self.chunks
            .iter()
            .map(|(series, pages)| (*series, &self.pages[pages.start as usize..pages.end as usize]))
    }

    pub fn bytes(&self) -> usize {
        let text = |value: &Value| value.as_text().map_or(0, |text| text.len() + 32);
        let texts = self
            .pages
            .iter()
            .flat_map(|page| &page.summary)
            .map(|it| text(&it.first) + text(&it.last));
        size_of_val(&self.chunks[..]) + size_of_val(&self.pages[..]) + texts.sum::<usize>()
    }
}
