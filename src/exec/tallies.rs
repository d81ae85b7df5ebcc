//! The scan that works [`Measures`] out by window: `(source, position, statistics..)`.
//!
//! Each argument is read on its own, and under `LEVEL` or `TAGS` each series of it is, so series whose
//! times differ are never joined. Their tallies merge in the order of the lanes.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::execution::memory_pool::MemoryReservation;
use dendro_functions::{Samples, Statistic, Tally};
use dendro_storage::{Reader, Value};
use futures::TryStreamExt;

use super::calculation::samples;
use super::join::Rows;
use super::measures::Results;
use super::scan::Producer;
use super::{Argument, Batches, Grid, Lane, Measures, Scan, Source, batch_rows};
use crate::error::Result;

#[derive(Debug)]
pub struct TallyScan {
    pub measures: Measures,
    /// It ascends.
    pub grid: Arc<Grid>,
    /// Whether a target gathers the series of many devices.
    pub merges: bool,
    pub schema: SchemaRef,
}

impl Scan for TallyScan {
    fn name(&self) -> &'static str {
        "TallyScan"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        self.measures.reading.selection.morsels()
    }

    fn read(self: Arc<Self>, sources: Range<usize>) -> Batches {
        let reading = &self.measures.reading;
        let (reader, memory) = (reading.selection.snapshot.reader(), reading.reserve("aggregates"));
        TallyReader { scan: self, reader, sources, sweeps: None, memory }.into_batches()
    }
}

impl fmt::Display for TallyScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}", self.measures, self.grid)
    }
}

/// The lanes of each series that an argument stands for. One that reads several targets pairs them by device.
fn bundles(source: &Source, targets: &[usize], merges: bool) -> Vec<Vec<Lane>> {
    let mut lanes: Vec<_> = targets.iter().flat_map(|&it| source.lanes_to(it)).cloned().collect();
    if !merges {
        return vec![lanes];
    }
    if targets.len() == 1 {
        return lanes.into_iter().map(|lane| vec![lane]).collect();
    }
    lanes.sort_by(|a, b| a.series.device().path.cmp(&b.series.device().path));
    lanes.chunk_by(|a, b| a.series.device().id == b.series.device().id).map(Vec::from).collect()
}

/// Takes one series of an argument through the windows.
struct Sweep {
    /// Gone once no window wants more.
    rows: Option<Rows>,
    /// What has been read, and a window may still want.
    held: VecDeque<Samples>,
    /// That of the first window which has not been tallied.
    position: i64,
    memory: MemoryReservation,
}

impl Sweep {
    async fn pull(&mut self) -> Result<bool> {
        while let Some(rows) = &mut self.rows {
            let Some(next) = rows.try_next().await? else { break };
            if let Some(samples) = samples(&next, 0..next.columns.len())? {
                self.held.push_back(samples);
                return Ok(true);
            }
        }
        self.rows = None;
        Ok(false)
    }

    /// The position of the next window that may have points.
    async fn peek(&mut self, grid: &Grid) -> Result<Option<i64>> {
        while self.position < grid.read().end && (!self.held.is_empty() || self.pull().await?) {
            let (from, times) = (grid.times(self.position).first, self.held[0].points.times());
            match times.get(times.partition_point(|&time| time < from)) {
                Some(&time) => {
                    self.position = grid.seek(self.position, time).unwrap_or(i64::MAX);
                    if self.position < i64::MAX {
                        return Ok(Some(self.position));
                    }
                }
                None => drop(self.held.pop_front()),
            }
        }
        (self.rows, self.held) = Default::default();
        self.memory.free();
        Ok(None)
    }

    /// Tallies the window that [`peek`](Self::peek) found.
    async fn tally(&mut self, grid: &Grid, statistics: &[Statistic]) -> Result<Vec<Option<Tally>>> {
        let window = grid.times(self.position);
        self.position += 1;
        let later = (self.position < grid.read().end).then(|| grid.times(self.position).first);
        let (mut tallies, mut at) = (statistics.iter().map(|_| None).collect::<Vec<_>>(), 0);
        while at < self.held.len() || self.pull().await? {
            let samples = &self.held[at];
            let (times, run) = (samples.points.range(), window.locate(samples.points.times()));
            for (statistic, tally) in
                statistics.iter().zip(&mut tallies).filter(|_| !run.is_empty())
            {
                statistic.add(tally, samples, run.clone());
            }
            if later.is_none_or(|later| times.last < later) {
                self.held.remove(at);
            } else {
                at += 1;
            }
            let held: usize = self.held.iter().map(|it| it.points.bytes()).sum();
            self.memory
                .try_resize(held + tallies.iter().flatten().map(Tally::bytes).sum::<usize>())?;
            if times.last >= window.last {
                break;
            }
        }
        Ok(tallies)
    }
}

struct TallyReader {
    scan: Arc<TallyScan>,
    reader: Reader,
    /// The first is the one being read.
    sources: Range<usize>,
    /// For each argument.
    sweeps: Option<Vec<Vec<Sweep>>>,
    /// For the tallies that wait for those of other series.
    memory: MemoryReservation,
}

/// For one statistic, the windows of a stretch that have points, and its value in each.
type Column = Vec<(i64, Option<Value>)>;

impl TallyReader {
    fn open(&self) -> Vec<Vec<Sweep>> {
        let Measures { reading, arguments, .. } = &self.scan.measures;
        let source = &reading.selection.sources[self.sources.start];
        let open = |argument: &Argument| {
            let sweep = |lanes: Vec<Lane>| Sweep {
                rows: Some(reading.calculate(&self.reader, source, &lanes, &argument.calculation)),
                held: VecDeque::new(),
                position: self.scan.grid.read().start,
                memory: self.memory.new_empty(),
            };
            let targets = argument.calculation.all_targets();
            bundles(source, &targets, self.scan.merges).into_iter().map(sweep).collect()
        };
        arguments.iter().map(open).collect()
    }

    /// The statistics of one argument, in the windows of a stretch.
    async fn columns(
        &mut self,
        sweeps: &mut [Sweep],
        statistics: &[Statistic],
        stretch: Range<i64>,
    ) -> Result<Vec<Column>> {
        let (grid, mut columns) = (&self.scan.grid, vec![Column::new(); statistics.len()]);
        let mut finish = |position: i64, tallies: Vec<Option<Tally>>| {
            for ((column, statistic), tally) in columns.iter_mut().zip(statistics).zip(tallies) {
                column.extend(tally.map(|tally| (position, statistic.finish(tally))));
            }
        };
        let (is_alone, mut merged) = (sweeps.len() == 1, BTreeMap::new());
        for sweep in sweeps {
            while let Some(position) = sweep.peek(grid).await?.filter(|it| *it < stretch.end) {
                let tallies = sweep.tally(grid, statistics).await?;
                tokio::task::consume_budget().await;
                if is_alone {
                    finish(position, tallies);
                    continue;
                }
                let none = || statistics.iter().map(|_| None).collect::<Vec<Option<Tally>>>();
                let totals = merged.entry(position).or_insert_with(none);
                for ((statistic, total), tally) in statistics.iter().zip(totals).zip(tallies) {
                    let before = total.as_ref().map_or(0, Tally::bytes);
                    tally.into_iter().for_each(|tally| statistic.merge(total, tally));
                    self.memory
                        .try_grow(total.as_ref().map_or(0, Tally::bytes).saturating_sub(before))?;
                }
            }
        }
        merged.into_iter().for_each(|(position, tallies)| finish(position, tallies));
        self.memory.free();
        Ok(columns)
    }

    /// Adds the next stretch of windows of the source at hand, or moves on to the next source.
    async fn step(&mut self, results: &mut Results<1>) -> Result<()> {
        let mut sweeps = self.sweeps.take().unwrap_or_else(|| self.open());
        let scan = self.scan.clone();
        let Measures { arguments, statistics, .. } = &scan.measures;
        let (all, windows) = (scan.grid.read(), batch_rows(statistics.len() * 4) as i64);
        let mut start = Some(all.start);
        if all.end - all.start > windows {
            start = None;
            for sweep in sweeps.iter_mut().flatten() {
                start = sweep.peek(&scan.grid).await?.into_iter().chain(start).min();
            }
        }
        let stretch = start.map_or(all.end..all.end, |start| start..all.end.min(start + windows));

        let mut columns = vec![Column::new(); statistics.len()];
        for (argument, sweeps) in arguments.iter().zip(&mut sweeps) {
            let own: Vec<_> = argument.statistics.iter().map(|&it| statistics[it].0).collect();
            let made = self.columns(sweeps, &own, stretch.clone()).await?;
            argument.statistics.iter().zip(made).for_each(|(&it, column)| columns[it] = column);
        }
        let mut columns: Vec<_> = columns.into_iter().map(|it| it.into_iter().peekable()).collect();
        while let Some(position) = columns.iter_mut().filter_map(|it| Some(it.peek()?.0)).min() {
            let row = columns.iter_mut().map(|it| it.next_if(|cell| cell.0 == position)?.1);
            results.push(self.sources.start, [position], row);
        }
        if stretch.end < all.end {
            self.sweeps = Some(sweeps);
        } else {
            self.sources.start += 1;
        }
        Ok(())
    }
}

impl Producer for TallyReader {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let mut results = Results::new(&self.scan.measures);
        while !self.sources.is_empty() && !results.is_full() {
            self.step(&mut results).await?;
            tokio::task::consume_budget().await;
        }
        results.finish(&self.scan.measures, &self.scan.schema)
    }
}
