//! What a scan reads: which series, at which times, and in which direction.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use dendro_storage::{Order, Path, Reader, SeriesRef, Snapshot, TimeSet, Timestamp};

use super::ValueFilter;
use super::align::Aligner;

#[derive(Clone, Debug)]
pub struct Selection {
    pub snapshot: Snapshot,
    pub sources: Arc<[Source]>,
    pub times: TimeSet,
    pub order: Order,
}

/// Series whose points share rows: one device's under `ALIGN BY DEVICE`, and otherwise all of a query's.
#[derive(Clone, Debug)]
pub struct Source {
    pub device: Path,
    /// Sorted by target.
    pub lanes: Vec<Lane>,
    pub filter: Option<Arc<ValueFilter>>,
}

/// A series, and the result column or group of columns that its points go to.
#[derive(Clone, Debug)]
pub struct Lane {
    pub series: SeriesRef,
    pub target: usize,
}

impl Lane {
    /// The target of a series that makes rows but whose values nothing reads, a filter included.
    pub const TIMES_ONLY: usize = usize::MAX;
}

impl Source {
    pub fn lanes_to(&self, target: usize) -> &[Lane] {
        let from = &self.lanes[self.lanes.partition_point(|lane| lane.target < target)..];
        &from[..from.partition_point(|lane| lane.target == target)]
    }

    /// The index of a lane that goes to `target`.
    pub fn lane_to(&self, target: usize) -> Option<usize> {
        self.lanes.binary_search_by_key(&target, |lane| lane.target).ok()
    }
}

impl Selection {
    /// Joins some of a source's lanes on time, `rows` at a time.
    pub(super) fn align(
        &self,
        reader: &Reader,
        source: &Source,
        lanes: &[Lane],
        rows: usize,
    ) -> Aligner {
        let series = lanes.iter().map(|lane| &lane.series);
        let mut aligner =
            Aligner::new(reader, series, source.filter.clone(), &self.times, self.order, rows);
        aligner.skip_values_from(lanes.partition_point(|lane| lane.target != Lane::TIMES_ONLY));
        aligner
    }

    /// The one time that it reads, if it is just that which chooses its points.
    pub fn instant(&self) -> Option<Timestamp> {
        let [range] = self.times.ranges() else { return None };
        let is_unfiltered = || self.sources.iter().all(|source| source.filter.is_none());
        (range.first == range.last && is_unfiltered()).then_some(range.first)
    }

    /// Cuts the sources into pieces that can be read side by side.
    pub(super) fn morsels(&self) -> Vec<Range<usize>> {
        morsels(self.sources.len(), 1, 32)
    }
}

/// Cuts `items` into a few pieces for each thread, within the given sizes.
pub fn morsels(items: usize, least: usize, most: usize) -> Vec<Range<usize>> {
    let size = items.div_ceil(super::scan::threads() * 2).clamp(least, most);
    (0..items).step_by(size).map(|start| start..items.min(start + size)).collect()
}

impl fmt::Display for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let series: usize = self.sources.iter().map(|source| source.lanes.len()).sum();
        write!(f, "sources={}, series={series}, time={}", self.sources.len(), self.times)?;
        if let Some(filter) = self.sources.iter().find_map(|source| source.filter.as_ref()) {
            write!(f, ", filter={filter}")?;
        }
        if self.order == Order::Descending {
            f.write_str(", descending")?;
        }
        Ok(())
    }
}
