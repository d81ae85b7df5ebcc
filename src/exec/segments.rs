//! The scan of `GROUP BY SESSION`, `VARIATION`, `CONDITION` and `COUNT`, whose groups are runs of rows
//! that the data itself marks out: `(source, first time, last time, statistics..)`.
//!
//! The rows are the times at which a series of an aggregate or of the control expression has a point.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use datafusion::execution::memory_pool::MemoryReservation;
use dendro_dialect::Duration;
use dendro_functions::{Keep, Samples, Tally};
use dendro_storage::{DataType, Reader, TimeRange, Timestamp, Value};
use futures::TryStreamExt;

use super::align::{Aligned, any_present};
use super::calculation::samples;
use super::join::{Rows, join};
use super::measures::Results;
use super::scan::Producer;
use super::{Batches, Calculation, Measures, Scan, Test};
use crate::calendar::Calendar;
use crate::error::Result;

#[derive(Clone, Copy, Debug)]
pub enum Cut {
    /// After a longer gap than this.
    Session(Duration, Calendar),
    /// Where the control is further than this from its value on the segment's first row.
    Variation(f64),
    /// Where the control is not true. Such rows are in no segment.
    Condition(Keep),
    /// After so many rows. A last segment with fewer is left out.
    Count(i64),
}

#[derive(Debug)]
pub struct SegmentScan {
    pub measures: Measures,
    pub cut: Cut,
    /// The control expression, and whether the rows on which it is NULL are passed over.
    pub control: Option<(Arc<Calculation>, bool)>,
    pub schema: SchemaRef,
}

impl Scan for SegmentScan {
    fn name(&self) -> &'static str {
        "SegmentScan"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        self.measures.reading.selection.morsels()
    }

    fn read(self: Arc<Self>, sources: Range<usize>) -> Batches {
        let Measures { reading, statistics, .. } = &self.measures;
        SegmentReader {
            reader: reading.selection.snapshot.reader(),
            memory: reading.reserve("aggregates"),
            tallies: statistics.iter().map(|_| None).collect(),
            scan: self,
            sources,
            rows: None,
            open: None,
        }
        .into_batches()
    }
}

impl fmt::Display for SegmentScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cut = match self.cut {
            Cut::Session(..) => "session",
            Cut::Variation(_) => "variation",
            Cut::Condition(_) => "condition",
            Cut::Count(_) => "count",
        };
        write!(f, "{}, by={cut}", self.measures)
    }
}

struct Segment {
    times: TimeRange,
    rows: i64,
    /// The control's value on the first row.
    base: Option<Value>,
}

impl Cut {
    fn admits(self, control: &Option<Value>) -> bool {
        !matches!(self, Self::Condition(_)) || *control == Some(Value::Boolean(true))
    }

    /// Whether the next row belongs to a segment.
    fn continues(self, segment: &Segment, time: Timestamp, control: &Option<Value>) -> bool {
        match self {
            Self::Session(gap, calendar) => {
                time <= calendar.saturating_add(segment.times.last, gap, 1)
            }
            Self::Variation(delta) => match (&segment.base, control) {
                (Some(base), Some(value)) => {
                    Test::order(base, value).is_eq() || distance(base, value) <= delta
                }
                (base, value) => base.is_none() && value.is_none(),
            },
            Self::Condition(_) => self.admits(control),
            Self::Count(rows) => segment.rows < rows,
        }
    }

    fn keeps(self, segment: &Segment) -> bool {
        match self {
            Self::Condition(keep) => keep.keeps(segment.rows),
            Self::Count(rows) => segment.rows == rows,
            Self::Session(..) | Self::Variation(_) => true,
        }
    }
}

/// NaN unless both are numbers.
fn distance(a: &Value, b: &Value) -> f64 {
    match a.as_integer().zip(b.as_integer()) {
        Some((a, b)) => a.abs_diff(b) as f64,
        None => a.as_f64().zip(b.as_f64()).map_or(f64::NAN, |(a, b)| (a - b).abs()),
    }
}

struct SegmentReader {
    scan: Arc<SegmentScan>,
    reader: Reader,
    /// The first is the one being read.
    sources: Range<usize>,
    /// The outputs of each argument, and then the control.
    rows: Option<Rows>,
    open: Option<Segment>,
    /// Those of the open segment.
    tallies: Vec<Option<Tally>>,
    memory: MemoryReservation,
}

impl SegmentReader {
    fn read(&self) -> Rows {
        let Measures { reading, arguments, .. } = &self.scan.measures;
        let source = &reading.selection.sources[self.sources.start];
        let calculations = arguments.iter().map(|argument| &argument.calculation);
        let calculations = calculations.chain(self.scan.control.iter().map(|control| &control.0));
        let read = |it: &Arc<Calculation>| {
            (reading.calculate(&self.reader, source, &source.lanes, it), it.outputs.len())
        };
        join(calculations.map(read).collect())
    }

    fn add(&mut self, mut rows: Aligned, results: &mut Results<2>) -> Result<()> {
        let scan = self.scan.clone();
        if let Some((_, true)) = scan.control {
            let keep = any_present(&rows.columns[rows.columns.len() - 1..], rows.times.len());
            let Some(kept) = rows.keeping(keep)? else { return Ok(()) };
            rows = kept;
        }
        let (mut arguments, mut column) = (Vec::new(), 0);
        for width in scan.measures.arguments.iter().map(|it| it.calculation.outputs.len()) {
            arguments.push(samples(&rows, column..column + width)?);
            column += width;
        }
        let control = rows.columns.get(column).and_then(Option::as_ref);
        let control = control.and_then(|it| Some((it, DataType::from_arrow(it.data_type())?)));
        let control_at = |row| {
            let present = control.filter(|(values, _): &(&ArrayRef, _)| values.is_valid(row));
            present.map(|(values, data_type)| Value::at(values, data_type, row))
        };
        for (row, &time) in rows.times.iter().enumerate() {
            let control = control_at(row);
            match &mut self.open {
                Some(open) if scan.cut.continues(open, time, &control) => {
                    (open.times.last, open.rows) = (time, open.rows + 1);
                }
                _ => {
                    self.tally(&arguments);
                    self.close(results);
                    let times = TimeRange::at(time);
                    self.open = scan.cut.admits(&control).then_some(Segment {
                        times,
                        rows: 1,
                        base: control,
                    });
                }
            }
        }
        self.tally(&arguments);
        Ok(self.memory.try_resize(self.tallies.iter().flatten().map(Tally::bytes).sum())?)
    }

    /// Adds those of a batch's points that are in the open segment.
    fn tally(&mut self, arguments: &[Option<Samples>]) {
        let (Some(open), measures) = (&self.open, &self.scan.measures) else { return };
        for (argument, samples) in measures.arguments.iter().zip(arguments) {
            let Some(samples) = samples else { continue };
            let run = open.times.locate(samples.points.times());
            for &index in argument.statistics.iter().filter(|_| !run.is_empty()) {
                measures.statistics[index].0.add(&mut self.tallies[index], samples, run.clone());
            }
        }
    }

    fn close(&mut self, results: &mut Results<2>) {
        let Some(segment) = self.open.take() else { return };
        if self.scan.cut.keeps(&segment) {
            let tallies = self.tallies.iter_mut().zip(&self.scan.measures.statistics);
            let row = tallies.map(|(tally, (statistic, _))| statistic.finish(tally.take()?));
            results.push(self.sources.start, [segment.times.first, segment.times.last], row);
        }
        self.tallies.fill_with(|| None);
    }
}

impl Producer for SegmentReader {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let mut results = Results::new(&self.scan.measures);
        while !self.sources.is_empty() && !results.is_full() {
            let mut rows = self.rows.take().unwrap_or_else(|| self.read());
            match rows.try_next().await? {
                Some(next) => {
                    self.add(next, &mut results)?;
                    self.rows = Some(rows);
                }
                None => {
                    self.close(&mut results);
                    self.sources.start += 1;
                }
            }
        }
        results.finish(&self.scan.measures, &self.scan.schema)
    }
}
