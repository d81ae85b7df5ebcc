//! A chunk: some points of one series, in pages.
//!
//! ```text
//! chunk    marker: u8, name: text, bytes: varint, type: u8, compressor: u8, encoding: u8, page..
//! page     bytes: varint, bytes when compressed: varint, statistics unless it is the only page, data
//! data     bytes of the times: varint, times, values
//! ```
//!
//! An aligned device has its times in a chunk of their own. Each of their pages is matched by a page of each
//! series, with `rows: i32, a bit for each row that has a value, values`; or by a zero if no row has.

use std::ops::Range;

use crate::Bytes;
use crate::compression::decompress;
use crate::directory::unquoted;
use crate::encoding::{self, Encoding};
use crate::error::{Parsed, damaged};
use crate::index::{ChunkEntry, IS_ALIGNED_VALUES, IS_TIMES, Series};
use crate::input::Input;
use crate::statistics::Statistics;
use crate::values::{Page, Type, Values};

const SEVERAL_PAGES: u8 = 1;
const ONE_PAGE: u8 = 5;
/// More than a header takes beside its name.
const HEADER_BYTES: u64 = 32;
/// A run of equal values takes no room, so nothing else limits what a damaged count asks for. IoTDB ends a
/// page at an eighth of this.
const MAX_PAGE_POINTS: usize = 1 << 23;

struct Chunk {
    bytes: Vec<u8>,
    /// Where the next page starts.
    offset: usize,
    data_type: Type,
    compressor: u8,
    encoding: Encoding,
    /// The chunk's, if it has only one page.
    statistics: Option<Statistics>,
}

/// A page as it lies in its chunk.
struct Stored {
    data: Range<usize>,
    size: usize,
    statistics: Statistics,
}

impl Chunk {
    fn read(
        file: &Bytes,
        offset: u64,
        statistics: Statistics,
        name: &str,
        data_type: Type,
    ) -> Parsed<Self> {
        let header = file.read(
            offset..offset.saturating_add(HEADER_BYTES + 2 * name.len() as u64).min(file.length),
        )?;
        let input = &mut Input(&header);
        let (marker, own_name, length) = (input.byte()?, input.name()?, input.count()?);
        let (own_type, compressor, encoding) = (input.byte()?, input.byte()?, input.byte()?);
        let pages = marker & !(IS_TIMES | IS_ALIGNED_VALUES);
        let is_expected = match data_type {
            Type::Times => marker & IS_TIMES != 0,
            _ => unquoted(own_name) == name && Type::from_byte(own_type)? == data_type,
        };
        if !is_expected || ![SEVERAL_PAGES, ONE_PAGE].contains(&pages) {
            return damaged("a chunk is not where the index says");
        }
        let start = offset + (header.len() - input.0.len()) as u64;
        let (bytes, encoding) =
            (file.read(start..start + length as u64)?, Encoding::from_byte(encoding)?);
        let statistics = (pages == ONE_PAGE).then_some(statistics);
        Ok(Self { bytes, offset: 0, data_type, compressor, encoding, statistics })
    }

    fn has_more(&self) -> bool {
        self.offset < self.bytes.len()
    }

    /// Nothing for a page without values.
    fn next_page(&mut self) -> Parsed<Option<Stored>> {
        let input = &mut Input(&self.bytes[self.offset..]);
        let (size, mut found) = (input.count()?, None);
        if size > 0 {
            let length = input.count()?;
            let statistics =
                self.statistics.map_or_else(|| Statistics::read(input, self.data_type), Ok)?;
            if statistics.count > MAX_PAGE_POINTS {
                return damaged("a page has too many points");
            }
            let start = self.bytes.len() - input.0.len();
            found =
                Some(Stored { data: start..start + input.take(length)?.len(), size, statistics });
        }
        self.offset = self.bytes.len() - input.0.len();
        Ok(found)
    }

    fn data(&self, page: &Stored) -> Parsed<Vec<u8>> {
        decompress(self.compressor, &self.bytes[page.data.clone()], page.size)
    }
}

pub struct Pages {
    values: Chunk,
    times: Option<Chunk>,
    /// How many points the index says are yet to come.
    left: usize,
    data: Vec<u8>,
}

fn decode_times(encodings: &[Encoding], bytes: &[u8], statistics: &Statistics) -> Parsed<Vec<i64>> {
    let decode = |&encoding| encoding::numbers(encoding, Type::Times, bytes, statistics.count).ok();
    let mut tries = encodings
        .iter()
        .filter_map(decode)
        .map(|bits| Vec::from_iter(bits.into_iter().map(|it| it as i64)));
    tries
        .find(|times| statistics.fit_times(times))
        .map_or_else(|| damaged("a page's times are not as recorded"), Ok)
}

impl Pages {
    pub fn new(file: &Bytes, series: &Series, entry: &ChunkEntry) -> Parsed<Self> {
        let times = entry
            .times
            .map(|(offset, statistics)| Chunk::read(file, offset, statistics, "", Type::Times));
        let values =
            Chunk::read(file, entry.offset, entry.statistics, &series.name, series.data_type)?;
        Ok(Self {
            values,
            times: times.transpose()?,
            left: entry.statistics.count,
            data: Vec::new(),
        })
    }

    pub fn next(&mut self) -> Parsed<Option<Page<'_>>> {
        let (page, time_page) = loop {
            if !self.values.has_more() {
                return if self.left == 0 { Ok(None) } else { damaged("a chunk lacks points") };
            }
            let time_page = self.times.as_mut().map(Chunk::next_page).transpose()?;
            if let Some(page) = self.values.next_page()? {
                break (page, time_page.flatten());
            }
        };
        let statistics = page.statistics;
        self.left = self
            .left
            .checked_sub(statistics.count)
            .map_or_else(|| damaged("a chunk has too many points"), Ok)?;
        self.data = self.values.data(&page)?;
        let mut input = Input(&self.data);
        let times = match (&self.times, time_page) {
            (Some(chunk), Some(page)) => {
                let all = decode_times(&[chunk.encoding], &chunk.data(&page)?, &page.statistics)?;
                let (rows, present) = (input.number(4)?, input.take(all.len().div_ceil(8))?);
                let has_value =
                    |(row, _): &(usize, &i64)| present[row / 8] & 0x80 >> (row % 8) != 0;
                let times: Vec<_> =
                    all.iter().enumerate().filter(has_value).map(|it| *it.1).collect();
                if rows != all.len() as u64 || !statistics.fit_times(&times) {
                    return damaged("an aligned page does not match its times");
                }
                times
            }
            (Some(_), None) => return damaged("an aligned page has no times"),
            // The encoding of these is a setting of the server, which the file does not record.
            (None, _) => decode_times(&Encoding::OF_TIMES, input.sized()?, &statistics)?,
        };
        let Chunk { data_type, encoding, .. } = self.values;
        let values = match data_type {
            Type::Text | Type::String => {
                Values::Text(encoding::texts(encoding, input.0, times.len())?)
            }
            Type::Blob => Values::Blob(encoding::texts(encoding, input.0, times.len())?),
            _ => {
                let decode = |encoding: Encoding| {
                    let bits = encoding::numbers(encoding, data_type, input.0, times.len())?;
                    if !encoding.rounds(data_type) && !statistics.fit_numbers(data_type, &bits) {
                        return damaged("a page's values are not as recorded");
                    }
                    Ok(Values::of_bits(data_type, bits))
                };
                match decode(encoding) {
                    Err(_) if encoding == Encoding::Sprintz => decode(Encoding::WideSprintz)?,
                    outcome => outcome?,
                }
            }
        };
        Ok(Some(Page { times, values }))
    }
}
