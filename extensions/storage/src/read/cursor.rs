//! The one merge: every query, flush and compaction reads a series through a [`Cursor`].
//!
//! It sweeps over the series' pages in time order, wherever they are. A page that overlaps no other,
//! lies within the wanted times and has nothing deleted is handed over unread, so that the caller
//! can use its statistics or skip it. All others are decoded, cut and merged, newest winning.
//!
//! The sweep works on [keys](Order::key), so both directions are the same code.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::Arc;

use arrow_buffer::ScalarBuffer;

use super::meter::Charge;
use super::{Page, Reader};
use crate::tombstone::Tombstone;
use crate::{
    DataType, Order, Points, Result, Seq, SeriesId, SeriesRef, Summary, TimeRange, TimeSet,
    Timestamp,
};

/// A stretch of a series, never empty. Its points ascend, whichever way the segments come.
pub enum Segment {
    Page(Page),
    Points(Points),
}

impl Segment {
    /// Covers the segment's points, and no point of another segment.
    pub fn times(&self) -> TimeRange {
        match self {
            Self::Page(page) => page.times(),
            Self::Points(points) => points.range(),
        }
    }

    pub fn summary(&self) -> Option<&Summary> {
        match self {
            Self::Page(page) => page.summary(),
            Self::Points(_) => None,
        }
    }
}

pub struct Cursor {
    reader: Reader,
    series: SeriesId,
    data_type: DataType,
    order: Order,
    times: TimeSet,
    tombstones: Vec<Arc<Tombstone>>,
    /// Files whose pages have not been listed. They are listed as the sweep reaches their partition.
    files: Range<usize>,
    listed: BinaryHeap<Listed>,
    /// What is left of the pages that have been decoded, by rank.
    open: Vec<((Seq, u32), Points)>,
    /// Pages that end before this key are not wanted any more.
    skip_before: i64,
    charge: Charge,
}

/// Orders pages so that the one which the sweep reaches first is on top of the heap.
struct Listed {
    enters: i64,
    leaves: i64,
    page: Page,
}

impl Cursor {
    pub(super) fn open(reader: Reader, series: &SeriesRef, times: &TimeSet, order: Order) -> Self {
        let snapshot = &reader.0.snapshot;
        let version = &snapshot.version;
        let (id, group) = (series.id(), series.device().group);
        let times = match snapshot.retained(group) {
            TimeRange::ALL => times.clone(),
            retained => times.intersect(&retained.into()),
        };
        let tombstones: Vec<_> =
            version.tombstones.iter().filter(|it| it.names(group, id)).cloned().collect();
        let mut listed = BinaryHeap::new();
        for (memtable, visible) in snapshot.memtables() {
            let cuts = tombstones.iter().map(|tombstone| tombstone.seq.min(visible));
            memtable.pages((id.device, id.slot), &times, visible, cuts, |page| {
                listed.push(Listed::new(Page::in_memory(page), order));
            });
        }
        let files = snapshot.files_of(group, times.hull());
        let data_type = series.data_type();
        Self {
            reader,
            series: id,
            data_type,
            order,
            times,
            tombstones,
            files,
            listed,
            open: Vec::new(),
            skip_before: i64::MIN,
            charge: Charge::default(),
        }
    }

    /// Says that the caller has no use for points before `key`, so that pages which hold nothing
    /// else are not read. Segments may still begin before it, and what lies there is not to be used.
    pub fn skip_to(&mut self, key: i64) {
        self.skip_before = self.skip_before.max(key);
    }

    /// The caller is taken to keep what it was last given, `lent` bytes, until it asks for more.
    fn account(&self, lent: usize) -> Result<()> {
        // A listed page also keeps its part of the index in memory.
        let listed = self.listed.capacity() * 2 * size_of::<Listed>();
        let open: usize = self.open.iter().map(|(_, points)| points.bytes()).sum();
        self.charge.set(&self.reader, listed + open + lent)
    }

    pub async fn next(&mut self) -> Result<Option<Segment>> {
        loop {
            while self.listed.peek().is_some_and(|next| next.leaves < self.skip_before) {
                self.listed.pop();
            }
            // Everything up to the first end of an open page can go out, once all that overlaps it is open too.
            let settled =
                self.open.iter().map(|(_, points)| self.order.keys(points.range()).1).min();
            let horizon =
                settled.or(self.listed.peek().map(|next| next.leaves)).unwrap_or(i64::MAX);
            if !self.files.is_empty() && self.list_next_file(horizon).await? {
                continue;
            }
            if self.listed.peek().is_none_or(|next| next.enters > horizon) {
                let points = settled.map(|key| self.merge_through(key));
                if points.is_none() {
                    self.listed.shrink_to_fit();
                }
                self.account(points.as_ref().map_or(0, Points::bytes))?;
                return Ok(points.map(Segment::Points));
            }

            let Listed { page, leaves, .. } = self.listed.pop().expect("it was just seen");
            let visible = self.visible(&page);
            let visible = visible.as_ref().unwrap_or(&self.times);
            if !visible.overlaps(page.times()) {
                continue;
            }
            let alone =
                settled.is_none() && self.listed.peek().is_none_or(|next| next.enters > leaves);
            if alone && visible.covers(page.times()) {
                self.account(0)?;
                return Ok(Some(Segment::Page(page)));
            }
            let points = self.read_within(&page, visible.hull()).await?.within(visible);
            if !points.is_empty() {
                let at = self.open.partition_point(|(rank, _)| *rank < page.rank);
                self.open.insert(at, (page.rank, points));
            }
        }
    }

    /// The points of a segment that this cursor returned.
    pub async fn load(&self, segment: Segment) -> Result<Points> {
        match segment {
            Segment::Page(page) => self.read(&page).await,
            Segment::Points(points) => Ok(points),
        }
    }

    pub async fn read(&self, page: &Page) -> Result<Points> {
        self.read_within(page, TimeRange::ALL).await
    }

    /// A page's points within some times, which may be none, and perhaps its others too.
    pub async fn read_within(&self, page: &Page, times: TimeRange) -> Result<Points> {
        let points = page.load(&self.reader, self.data_type, times).await?;
        self.account(points.bytes()).map(|()| points)
    }

    /// A page's times, with no work on its values. Series of a device that have the same times
    /// get the same buffer, if they are read side by side through one [`Reader`].
    pub async fn read_times(&self, page: &Page) -> Result<ScalarBuffer<Timestamp>> {
        page.load_times(&self.reader).await
    }

    pub async fn next_points(&mut self) -> Result<Option<Points>> {
        match self.next().await? {
            Some(segment) => self.load(segment).await.map(Some),
            None => Ok(None),
        }
    }

    /// Lists the pages of the next file, unless there is none whose partition begins by `horizon`.
    async fn list_next_file(&mut self, horizon: i64) -> Result<bool> {
        let snapshot = &self.reader.0.snapshot;
        let mut rest = self.files.clone();
        let next = if self.order == Order::Ascending { rest.next() } else { rest.next_back() };
        let Some(number) = next else { return Ok(false) };
        let file = &snapshot.version.files[number];
        if self.order.keys(snapshot.partitioning.times(file.partition)).0 > horizon {
            return Ok(false);
        }
        self.files = rest;
        if self.times.overlaps(file.times)
            && self.order.keys(file.times).1 >= self.skip_before
            && let Some(series) = file.id_of(self.series)
            && let Some(block) = snapshot.chunks.block_of(file, series.device).await?
        {
            let pages = block.pages_of(series, self.times.hull());
            let pages = pages.map(|page| Page::in_file(&self.reader, number, block.clone(), page));
            self.listed.extend(pages.map(|page| Listed::new(page, self.order)));
        }
        Ok(true)
    }

    /// The wanted times, less those that are deleted from this page, if any are.
    fn visible(&self, page: &Page) -> Option<TimeSet> {
        // Compaction may since have found a file clean through numbers that uncommitted deletions use.
        let committed = self.reader.0.snapshot.shared_through.map_or(Seq::MAX, |(_, seq)| seq);
        let clean_through = page.clean_through.min(committed.max(page.rank.0));
        let later = self.tombstones.iter().filter(|tombstone| tombstone.seq > clean_through);
        let mut deleted =
            later.flat_map(|tombstone| tombstone.times.near(page.times())).copied().peekable();
        deleted.peek()?;
        Some(deleted.collect::<TimeSet>().complement().intersect(&self.times))
    }

    fn merge_through(&mut self, key: i64) -> Points {
        if let [_] = self.open[..] {
            return self.open.remove(0).1;
        }
        let parts = self.open.iter_mut().map(|(_, points)| points.split_through(self.order, key));
        let parts: Vec<_> = parts.filter(|part| !part.is_empty()).collect();
        self.open.retain(|(_, points)| !points.is_empty());
        Points::merge(&parts)
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        _ = self.charge.set(&self.reader, 0);
    }
}

impl Listed {
    fn new(page: Page, order: Order) -> Self {
        let (enters, leaves) = order.keys(page.times());
        Self { enters, leaves, page }
    }
}

impl Ord for Listed {
    fn cmp(&self, other: &Self) -> Ordering {
        other.enters.cmp(&self.enters)
    }
}

impl PartialOrd for Listed {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Listed {
    fn eq(&self, other: &Self) -> bool {
        self.enters == other.enters
    }
}

impl Eq for Listed {}
