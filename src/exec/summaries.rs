//! The scan that aggregates by itself: each series is summarised by window, and the aggregates take
//! their states from those summaries. It gives the same rows as the plan of an [`Aggregation`].

mod parts;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array};
use arrow::datatypes::SchemaRef;
use datafusion::common::runtime::SpawnedTask;
use dendro_storage::{Reader, Summary, Wanted};

pub use self::parts::PartScan;
use super::arrays::batch;
use super::fold::{Feed, Folder};
use super::scan::{Producer, threads};
use super::{Aggregation, BATCH_ROWS, Batches, Grid, Lane, Scan, batch_rows, portable};
use crate::error::{Error, Result};

#[derive(Debug)]
pub struct SummaryScan {
    pub aggregation: Arc<Aggregation>,
    /// By target.
    wanted: Vec<Wanted>,
    schema: SchemaRef,
}

portable!(struct SummaryScan { aggregation, wanted, schema });

impl SummaryScan {
    pub fn new(aggregation: Arc<Aggregation>, schema: SchemaRef) -> Self {
        let mut wanted = vec![Wanted::default(); aggregation.targets.len()];
        for output in &aggregation.outputs {
            let (all, more) = (&mut wanted[output.target], output.function.wanted());
            *all = Wanted { sum: all.sum || more.sum, bounds: all.bounds || more.bounds };
        }
        Self { aggregation, wanted, schema }
    }

    fn reader(self: Arc<Self>, sources: Range<usize>) -> SummaryReader {
        let reader = self.aggregation.selection.snapshot.reader();
        SummaryReader { scan: self, reader, sources, folders: None }
    }
}

impl Scan for SummaryScan {
    fn name(&self) -> &'static str {
        "SummaryScan"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        self.aggregation.selection.morsels()
    }

    fn read(self: Arc<Self>, sources: Range<usize>) -> Batches {
        self.reader(sources).into_batches()
    }
}

impl fmt::Display for SummaryScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Aggregation { selection, grid, outputs, .. } = &*self.aggregation;
        let mut functions: Vec<_> = outputs.iter().map(|output| output.function.name()).collect();
        functions.sort_unstable();
        functions.dedup();
        write!(f, "aggregates=[{}], {selection}, {grid}", functions.join(", "))
    }
}

struct SummaryReader {
    scan: Arc<SummaryScan>,
    reader: Reader,
    /// The first is the one being read.
    sources: Range<usize>,
    folders: Option<Vec<Folder>>,
}

/// The rows of a batch in the making.
struct Cells {
    sources: Vec<u32>,
    positions: Vec<i64>,
    /// For each target, summaries and the row of each. A row has one from each of the target's lanes.
    targets: Vec<(Vec<Summary>, Vec<usize>)>,
    count: usize,
}

type Folded = Vec<Vec<(i64, Summary)>>;

/// The summaries of each series in the windows before `end`.
async fn fold(folders: &mut [Folder], grid: &Grid, end: i64) -> Result<Folded> {
    let mut folded = Vec::with_capacity(folders.len());
    for folder in folders {
        folded.push(folder.fold(grid, end).await?);
        tokio::task::consume_budget().await;
    }
    Ok(folded)
}

/// [`fold`], on every core.
async fn fold_apart(folders: &mut Vec<Folder>, grid: &Arc<Grid>, end: i64) -> Result<Folded> {
    let (share, mut tasks) = (folders.len().div_ceil(threads()), Vec::new());
    while !folders.is_empty() {
        let (mut part, grid): (Vec<_>, _) =
            (folders.drain(..share.min(folders.len())).collect(), grid.clone());
        tasks.push(SpawnedTask::spawn(async move { (fold(&mut part, &grid, end).await, part) }));
    }
    let mut folded = Vec::new();
    for task in tasks {
        let (summaries, part) = task.join().await.map_err(|_| Error::panicked())?;
        folded.extend(summaries?);
        folders.extend(part);
    }
    Ok(folded)
}

impl SummaryReader {
    fn open(&self) -> Vec<Folder> {
        let Aggregation { selection, grid, .. } = &*self.scan.aggregation;
        let source = &selection.sources[self.sources.start];
        let open = |lane: &Lane| {
            let feed = match source.filter {
                Some(_) => Feed::Filtered(
                    selection.align(&self.reader, source, std::slice::from_ref(lane), BATCH_ROWS),
                    lane.series.data_type(),
                ),
                None => {
                    Feed::Series(self.reader.cursor(&lane.series, &selection.times, grid.order()))
                }
            };
            Folder::new(feed, self.scan.wanted[lane.target], grid)
        };
        source.lanes.iter().map(open).collect()
    }

    /// Adds the next stretch of windows of the source at hand, or moves on to the next source.
    async fn step(&mut self, cells: &mut Cells) -> Result<()> {
        /// From this many series on, a lone source is worth sharing among threads.
        const MANY_LANES: usize = 64;
        let mut folders = self.folders.take().unwrap_or_else(|| self.open());
        let Aggregation { selection, grid, .. } = &*self.scan.aggregation;
        let (lanes, all) = (&selection.sources[self.sources.start].lanes, grid.read());
        let windows = batch_rows(lanes.len() * 4) as i64;

        let mut start = Some(all.start);
        if all.end - all.start > windows {
            start = None;
            for folder in &mut folders {
                start = folder.peek(grid).await?.into_iter().chain(start).min();
            }
        }
        let stretch = start.map_or(all.end..all.end, |start| start..all.end.min(start + windows));
        let folded = if selection.sources.len() == 1 && folders.len() >= MANY_LANES {
            fold_apart(&mut folders, grid, stretch.end).await?
        } else {
            fold(&mut folders, grid, stretch.end).await?
        };
        if cells.count == 0 {
            cells.expect(self.sources.len(), lanes, &folded);
        }
        cells.add(self.sources.start as u32, stretch.clone(), lanes, folded);
        if stretch.end < all.end {
            self.folders = Some(folders);
        } else {
            self.sources.start += 1;
        }
        Ok(())
    }

    /// Those of the next batch.
    async fn cells(&mut self) -> Result<Cells> {
        let mut cells = Cells::new(&self.scan);
        while !self.sources.is_empty() && !cells.is_full(&self.scan) {
            self.step(&mut cells).await?;
        }
        Ok(cells)
    }
}

impl Cells {
    const MOST_SUMMARIES: usize = 4 * BATCH_ROWS;

    fn new(scan: &SummaryScan) -> Self {
        let targets = vec![Default::default(); scan.wanted.len()];
        Self { sources: Vec::new(), positions: Vec::new(), targets, count: 0 }
    }

    fn is_full(&self, scan: &SummaryScan) -> bool {
        self.positions.len() >= batch_rows(scan.aggregation.outputs.len()) / 2
            || self.count >= Self::MOST_SUMMARIES
    }

    /// Makes room for so many sources like the first, since summaries are large to move.
    fn expect(&mut self, sources: usize, lanes: &[Lane], first: &Folded) {
        let each: usize = first.iter().map(Vec::len).sum();
        let sources = sources.min(Self::MOST_SUMMARIES.div_ceil(each.max(1)));
        for (lane, summaries) in lanes.iter().zip(first) {
            let target = &mut self.targets[lane.target];
            target.0.reserve(sources * summaries.len());
            target.1.reserve(sources * summaries.len());
        }
    }

    fn add(&mut self, source: u32, stretch: Range<i64>, lanes: &[Lane], folded: Folded) {
        let offset = |position: i64| (position - stretch.start) as usize;
        let mut rows = vec![None; offset(stretch.end)];
        folded.iter().flatten().for_each(|(position, _)| rows[offset(*position)] = Some(0));
        for (row, position) in rows.iter_mut().zip(stretch.clone()).filter(|(row, _)| row.is_some())
        {
            *row = Some(self.positions.len());
            self.positions.push(position);
        }
        self.sources.resize(self.positions.len(), source);
        for (lane, summaries) in lanes.iter().zip(folded) {
            let target = &mut self.targets[lane.target];
            self.count += summaries.len();
            target.1.extend(summaries.iter().filter_map(|(position, _)| rows[offset(*position)]));
            target.0.extend(summaries.into_iter().map(|(_, summary)| summary));
        }
    }

    fn finish(self, scan: &SummaryScan) -> Result<Option<RecordBatch>> {
        let rows = self.positions.len();
        if rows == 0 {
            return Ok(None);
        }
        let mut columns: Vec<ArrayRef> = vec![
            Arc::new(UInt32Array::from(self.sources)),
            Arc::new(Int64Array::from(self.positions)),
        ];
        for (output, field) in scan.aggregation.outputs.iter().zip(&scan.schema.fields()[2..]) {
            let (summaries, groups) = &self.targets[output.target];
            columns.push(output.function.of_summaries(
                field.data_type(),
                summaries,
                groups,
                rows,
            )?);
        }
        batch(&scan.schema, columns, rows).map(Some)
    }
}

impl Producer for SummaryReader {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        self.cells().await?.finish(&self.scan)
    }
}
