//! The scans that a worker can run, and whether one is worth sending.
//!
//! The others answer from the index, or are the slow way that `dendro.pushdown = off` asks for.

use std::any::Any;
use std::sync::Arc;

use dendro_storage::Options;

use super::Distribution;
use crate::error::Result;
use crate::exec::{
    Aggregation, CalculatedScan, PartScan, RowScan, Scan, SegmentScan, Selection, SummaryScan,
    TallyScan, portable,
};
use crate::relational::{TableRows, TableSummaries};

/// How many series are looked up to tell a scan's size.
const SAMPLE: usize = 16;
/// A page's statistics cost about as much as decoding so many points.
const STATISTICS_POINTS: f64 = 64.0;
/// The most summaries that the server puts together from parts. They all wait in a sort.
const MOST_SUMMARIES: f64 = 1e6;

#[derive(Clone, Debug)]
pub(super) enum SharedScan {
    Rows(Arc<RowScan>),
    Summaries(Arc<SummaryScan>),
    /// It stands in for a [`SummaryScan`] of one source.
    Parts(Arc<PartScan>),
    Table(Arc<TableSummaries>),
    Calculated(Arc<CalculatedScan>),
    Tallies(Arc<TallyScan>),
    Segments(Arc<SegmentScan>),
}

portable!(
    enum SharedScan {
        Rows(it),
        Summaries(it),
        Parts(it),
        Table(it),
        Calculated(it),
        Tallies(it),
        Segments(it),
    }
);

fn as_a<T: Scan>(scan: &Arc<dyn Scan>) -> Option<Arc<T>> {
    (scan.clone() as Arc<dyn Any + Send + Sync>).downcast().ok()
}

impl SharedScan {
    /// The scan as it is sent, if it is to be. One source is cut into about so many `parts`.
    pub async fn choose(
        scan: &Arc<dyn Scan>,
        distribution: Distribution,
        parts: usize,
    ) -> Result<Option<Self>> {
        let summaries = |whole: Arc<SummaryScan>| match whole.in_parts(parts) {
            Some(parts) => Self::Parts(Arc::new(parts)),
            None => Self::Summaries(whole),
        };
        let shared = (as_a(scan).or_else(|| as_a::<TableRows>(scan)?.all()).map(Self::Rows))
            .or_else(|| as_a(scan).map(summaries))
            .or_else(|| as_a(scan).map(Self::Table))
            .or_else(|| as_a(scan).map(Self::Calculated))
            .or_else(|| as_a(scan).map(Self::Tallies))
            .or_else(|| as_a(scan).map(Self::Segments));
        let Some(shared) = shared.filter(|it| !it.selection().sources.is_empty()) else {
            return Ok(None);
        };
        let is_chosen = match distribution {
            Distribution::Off => false,
            Distribution::From(least) => {
                shared.scan().morsels().len() > 1 && shared.is_worth_it(least as f64).await?
            }
            Distribution::Always => true,
        };
        Ok(is_chosen.then_some(shared))
    }

    pub fn scan(&self) -> Arc<dyn Scan> {
        match self.clone() {
            Self::Rows(scan) => scan,
            Self::Summaries(scan) => scan,
            Self::Parts(scan) => scan,
            Self::Table(scan) => scan,
            Self::Calculated(scan) => scan,
            Self::Tallies(scan) => scan,
            Self::Segments(scan) => scan,
        }
    }

    pub fn selection(&self) -> &Selection {
        match self {
            Self::Rows(scan) => &scan.selection,
            Self::Summaries(scan) => &scan.aggregation.selection,
            Self::Parts(scan) => &scan.0.aggregation.selection,
            Self::Table(scan) => &scan.aggregation.selection,
            Self::Calculated(scan) => &scan.reading.selection,
            Self::Tallies(scan) => &scan.measures.reading.selection,
            Self::Segments(scan) => &scan.measures.reading.selection,
        }
    }

    /// What it aggregates, if statistics can answer that.
    fn aggregation(&self) -> Option<&Aggregation> {
        match self {
            Self::Summaries(scan) => Some(&scan.aggregation),
            Self::Parts(scan) => Some(&scan.0.aggregation),
            Self::Table(scan) => Some(&scan.aggregation),
            _ => None,
        }
    }

    /// Whether it decodes about so many points. Unflushed ones cost more to send than to read, and do not count.
    async fn is_worth_it(&self, least: f64) -> Result<bool> {
        let Selection { snapshot, sources, times, .. } = self.selection();
        let series: usize = sources.iter().map(|source| source.lanes.len()).sum();
        let lanes = sources.iter().flat_map(|source| &source.lanes);
        let sample = lanes.step_by(series.div_ceil(SAMPLE).max(1)).map(|lane| &lane.series);
        let mut each = snapshot.usual_points(&sample.collect::<Vec<_>>(), times.hull()).await?;
        if let Some(Aggregation { grid, targets, .. }) = self.aggregation() {
            let windows = (grid.read().end - grid.read().start) as f64;
            let summaries = windows * (targets.len() + sources.len()) as f64;
            if matches!(self, Self::Parts(_)) && summaries > MOST_SUMMARIES {
                return Ok(false);
            }
            if sources.iter().all(|source| source.filter.is_none()) {
                // Only a page in which a window ends is decoded.
                let page = Options::default().page_points as f64;
                each = each.min((windows - 1.0) * page + each / page * STATISTICS_POINTS);
            }
        }
        Ok(each * series as f64 >= least)
    }
}
