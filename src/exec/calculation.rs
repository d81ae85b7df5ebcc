//! Reads the series of some expressions, and works those out row by row.
//!
//! A selector such as `top_k` cannot tell whether it wants a point until it has seen later ones. So its
//! argument is a calculation of its own, which reads ahead, and whose chosen points are joined to the
//! rows like another series. No rows wait in memory for it.

use std::fmt;
use std::sync::Arc;

use arrow::array::Array;
use arrow::compute::{filter, is_not_null};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use dendro_functions::{Previous, Samples, Selector, Sieve};
use dendro_storage::{DataType, Points, Reader, Timestamp, Value};
use futures::{StreamExt, TryStreamExt};

use super::align::{Aligned, Aligner, any_present};
use super::join::{Rows, join};
use super::program::{Frame, passing};
use super::{Lane, Program, Selection, Slot, Source};
use crate::error::Result;

#[derive(Debug, Default)]
pub struct Calculation {
    /// The target that each of the program's inputs reads.
    pub targets: Vec<usize>,
    /// Each selector, and the calculation of its argument.
    pub selectors: Vec<(Selector, Arc<Calculation>)>,
    pub program: Program,
    pub outputs: Vec<Slot>,
}

/// What all the calculations of a scan have in common.
#[derive(Clone, Debug)]
pub struct Reading {
    /// It descends only if no calculation needs rows in the order of time.
    pub selection: Selection,
    /// The part of the filter that looks along series, and so cannot be applied as they are read.
    pub gate: Option<Arc<Calculation>>,
    pub pool: Arc<dyn MemoryPool>,
}

impl Calculation {
    /// Every target that it reads, once each.
    pub fn all_targets(&self) -> Vec<usize> {
        let inner = self.selectors.iter().flat_map(|(_, argument)| argument.all_targets());
        let mut targets: Vec<_> = self.targets.iter().copied().chain(inner).collect();
        targets.sort_unstable();
        targets.dedup();
        targets
    }

    pub fn needs_time_order(&self) -> bool {
        self.program.looks_back() || !self.selectors.is_empty()
    }
}

impl Reading {
    pub(super) fn reserve(&self, purpose: &str) -> MemoryReservation {
        MemoryConsumer::new(purpose).register(&self.pool)
    }

    /// The outputs on each row on which one of the calculation's series has a point. `lanes` are some of
    /// the source's, in their order, with no more than one to each target that it reads.
    pub(super) fn calculate(
        &self,
        reader: &Reader,
        source: &Source,
        lanes: &[Lane],
        calculation: &Arc<Calculation>,
    ) -> Rows {
        Opener { reading: self, reader, source, lanes, gate: self.gate.as_ref() }.open(calculation)
    }
}

impl fmt::Display for Reading {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.selection, if self.gate.is_some() { ", gated" } else { "" })
    }
}

#[derive(Clone, Copy)]
struct Opener<'a> {
    reading: &'a Reading,
    reader: &'a Reader,
    source: &'a Source,
    lanes: &'a [Lane],
    gate: Option<&'a Arc<Calculation>>,
}

impl Opener<'_> {
    fn open(self, calculation: &Arc<Calculation>) -> Rows {
        let (mut streams, most) = (Vec::new(), calculation.program.rows());
        if !calculation.targets.is_empty() {
            streams.push((self.stored(calculation), calculation.targets.len()));
        }
        for (selector, argument) in &calculation.selectors {
            let memory = self.reading.reserve("a selector");
            streams.push((choose(self.open(argument), *selector, memory, most), 1));
        }
        let start = (join(streams), calculation.clone(), calculation.program.start());
        futures::stream::try_unfold(start, |(mut rows, calculation, mut memory)| async move {
            let Some(next) = rows.try_next().await? else { return Ok(None) };
            Ok(Some((run(&calculation, next, &mut memory)?, (rows, calculation, memory))))
        })
        .boxed()
    }

    /// The rows of the calculation's own series that pass the filter, with a column for each input.
    fn stored(self, calculation: &Calculation) -> Rows {
        let mut lanes = Vec::new();
        let mut place = |target: &usize| {
            let lane = self.lanes.binary_search_by_key(target, |lane| lane.target).ok()?;
            lanes.push(self.lanes[lane].clone());
            Some(lanes.len() - 1)
        };
        let places: Vec<_> = calculation.targets.iter().map(&mut place).collect();
        let (width, most) = (places.len(), calculation.program.rows());
        let aligner = self.reading.selection.align(self.reader, self.source, &lanes, most);
        let rows = aligned(aligner, places);
        let Some(gate) = self.gate else { return rows };
        let gate = Self { lanes: &self.source.lanes, gate: None, ..self }.open(gate);
        join(vec![(rows, width), (gate, 1)]).try_filter_map(|it| async { gated(it) }).boxed()
    }
}

fn aligned(aligner: Aligner, places: Vec<Option<usize>>) -> Rows {
    futures::stream::try_unfold((aligner, places), |(mut aligner, places)| async move {
        tokio::task::consume_budget().await;
        let Some(rows) = aligner.next().await? else { return Ok(None) };
        let Aligned { times, mut columns } = rows;
        let columns = places.iter().map(|place| columns[(*place)?].take()).collect();
        Ok(Some((Aligned { times, columns }, (aligner, places))))
    })
    .boxed()
}

/// The rows on which the last column is true and another has a value, without that column.
fn gated(mut rows: Aligned) -> Result<Option<Aligned>> {
    let Some(gate) = rows.columns.pop().flatten() else { return Ok(None) };
    let mut keep = passing(&gate);
    if let Some(present) = any_present(&rows.columns, rows.times.len()) {
        keep &= &present;
    }
    rows.keeping(Some(keep))
}

fn run(calculation: &Calculation, rows: Aligned, memory: &mut [Previous]) -> Result<Aligned> {
    let (columns, chosen) = rows.columns.split_at(calculation.targets.len());
    let frame = Frame { times: &rows.times, sources: None, columns, chosen };
    let slots = calculation.program.run(&frame, memory)?;
    let columns = calculation.outputs.iter().map(|&slot| Some(slots[slot].clone())).collect();
    Ok(Aligned { times: rows.times, columns })
}

/// The points of the first of some columns, each with what the second has beside it.
pub(super) fn samples(rows: &Aligned, columns: std::ops::Range<usize>) -> Result<Option<Samples>> {
    let (values, beside) = (&rows.columns[columns.start], rows.columns[columns].get(1));
    let Some(values) = values.as_ref().filter(|it| it.null_count() < it.len()) else {
        return Ok(None);
    };
    let data_type = DataType::from_arrow(values.data_type()).expect("it has the type of a series");
    let mut points = Points::new(rows.times.clone(), values.clone(), data_type);
    let mut beside = beside.cloned().flatten();
    if values.null_count() > 0 {
        let present = is_not_null(values)?;
        points = points.filter(&present);
        beside = beside.map(|values| filter(&values, &present)).transpose()?;
    }
    Ok(Some(Samples { points, beside }))
}

fn choose(rows: Rows, selector: Selector, memory: MemoryReservation, most: usize) -> Rows {
    let start = Some((rows, Sieve::new(selector), memory));
    let chosen = futures::stream::try_unfold(start, |state| async move {
        let Some((mut rows, mut sieve, memory)) = state else { return Result::<_>::Ok(None) };
        let Some(next) = rows.try_next().await? else { return Ok(Some((sieve.finish(), None))) };
        let chosen = samples(&next, 0..1)?.map(|samples| sieve.add(&samples.points));
        memory.try_resize(sieve.bytes())?;
        Ok(Some((chosen.unwrap_or_default(), Some((rows, sieve, memory)))))
    });
    // A program may be too long for all of `top_k`'s points at once.
    let batches = move |points: Vec<_>| {
        futures::stream::iter(points.chunks(most).map(|it| Ok(rows_of(it))).collect::<Vec<_>>())
    };
    chosen.map_ok(batches).try_flatten().boxed()
}

fn rows_of(points: &[(Timestamp, Value)]) -> Aligned {
    let values = Value::array(points[0].1.data_type(), points.iter().map(|it| Some(&it.1)));
    Aligned { times: points.iter().map(|it| it.0).collect(), columns: vec![Some(values)] }
}
