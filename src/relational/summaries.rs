//! A table's aggregates by device and window: `(time, device, a0, a1, ..)`.
//!
//! A group exists wherever the device has a row, even if the aggregated series have no point there.
//! So the device's other series are read too, but only at the times for which no row has been made.
//!
//! Statistics cannot tell how many rows several series make together. Those are counted from the
//! series' times alone, and come as further rows, with only a last column, `rows`.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, StringViewArray, new_null_array};
use arrow::datatypes::{DataType as ArrowType, Field, Schema, SchemaRef, UInt32Type};
use dendro_functions::Aggregate;
use dendro_storage::{TimeRange, TimeSet};
use futures::StreamExt;
use parking_lot::Mutex;

use super::provider::makes_rows;
use super::table::{DEVICE, KEYS, TIME};
use crate::error::Result;
use crate::exec::{
    Aggregation, Batches, Lane, Output, RowColumn, RowScan, Scan, Selection, Source, SummaryScan,
    portable, ticks, time_array,
};

pub(super) const ROWS: &str = "rows";
/// Holds the sum of any integers.
pub(super) const INTEGER_SUM: ArrowType = ArrowType::Decimal128(38, 0);

/// What SQL asks for beyond IoTDB's aggregates.
#[derive(Default)]
pub(super) struct Extras {
    /// The outputs that are sums of integers, which a double would round.
    pub exact_sums: Vec<usize>,
    pub counts_rows: bool,
}

#[derive(Debug)]
pub struct TableSummaries {
    pub aggregation: Arc<Aggregation>,
    summaries: Arc<SummaryScan>,
    /// Each source with all of its series, if its rows are counted or groups without values are wanted.
    whole: Option<Arc<[Source]>>,
    counts_rows: bool,
    schema: SchemaRef,
}

portable!(struct TableSummaries { aggregation, summaries, whole, counts_rows, schema });

/// For each source of a morsel, the runs of windows that have their row.
type Made = Vec<Vec<Range<i64>>>;

impl TableSummaries {
    pub(super) fn new(
        aggregation: Aggregation,
        whole: Option<Arc<[Source]>>,
        extras: &Extras,
    ) -> Self {
        let aggregation = Arc::new(aggregation);
        let mut fields = aggregation.schema().fields().to_vec();
        for &output in &extras.exact_sums {
            let field = &mut fields[KEYS + output];
            *field = Arc::new(Field::new(field.name(), INTEGER_SUM, true));
        }
        let summaries = aggregation.clone().in_scan_as(Arc::new(Schema::new(fields.clone())));
        fields[0] = Arc::new(Field::new(TIME, aggregation.time_type.clone(), false));
        fields[1] = Arc::new(Field::new(DEVICE, ArrowType::Utf8View, false));
        let counts_rows = extras.counts_rows;
        fields.extend(counts_rows.then(|| Arc::new(Field::new(ROWS, ArrowType::Int64, true))));
        Self { aggregation, summaries, whole, counts_rows, schema: Arc::new(Schema::new(fields)) }
    }

    fn batch(
        &self,
        sources: impl Iterator<Item = usize>,
        positions: &[i64],
        values: impl Iterator<Item = ArrayRef>,
    ) -> Result<RecordBatch> {
        let Aggregation { selection, grid, time_type, .. } = &*self.aggregation;
        // A window that begins before every calendar is named by its end.
        let time = |&position| match grid.label(position) {
            i64::MIN => grid.times(position).last,
            first => first,
        };
        let devices = sources.map(|source| selection.sources[source].device.as_str());
        let keys = [
            time_array(positions.iter().map(time).collect(), None, time_type),
            Arc::new(StringViewArray::from_iter_values(devices)),
        ];
        let mut columns: Vec<_> = keys.into_iter().chain(values).collect();
        if columns.len() < self.schema.fields().len() {
            columns.push(new_null_array(&ArrowType::Int64, positions.len()));
        }
        Ok(RecordBatch::try_new(self.schema.clone(), columns)?)
    }

    /// The outputs of windows that have no values.
    fn blanks(&self, rows: usize) -> impl Iterator<Item = ArrayRef> {
        let outputs = self.aggregation.outputs.iter().zip(&self.schema.fields()[KEYS..]);
        outputs.map(move |(output, field)| match output.function {
            Aggregate::Count => Arc::new(Int64Array::from_value(0, rows)) as ArrayRef,
            _ => new_null_array(field.data_type(), rows),
        })
    }

    /// How many rows a source has in each window. A window may come more than once.
    fn row_counts(self: Arc<Self>, index: usize) -> Option<Batches> {
        let whole = &self.whole.as_ref()?[index];
        let target = if whole.filter.is_some() { 0 } else { Lane::TIMES_ONLY };
        let lanes = whole.lanes.iter().filter(|lane| makes_rows(whole, lane));
        let lanes = lanes.map(|lane| Lane { target, ..lane.clone() }).collect();
        let source = Source { device: whole.device.clone(), lanes, filter: whole.filter.clone() };
        let times = RowScan {
            selection: Selection { sources: [source].into(), ..self.aggregation.selection.clone() },
            columns: vec![RowColumn::Time],
            schema: Arc::new(Schema::new([self.schema.fields()[0].clone()])),
            limit: None,
        };
        let mut position = self.aggregation.grid.read().start;
        let counts = Arc::new(times).read(0..1).map(move |batch| {
            let (grid, times) = (&self.aggregation.grid, ticks(batch?.column(0)));
            let (mut rest, mut positions, mut counts) = (&times[..], Vec::new(), Vec::new());
            while let Some(found) = rest.first().and_then(|&time| grid.seek(position, time)) {
                position = found;
                let last = grid.times(position).last;
                let count = rest.partition_point(|&time| time <= last);
                positions.push(position);
                counts.push(count as i64);
                rest = &rest[count..];
            }
            let values = self.blanks(counts.len()).chain([Arc::new(Int64Array::from(counts)) as _]);
            self.batch(std::iter::repeat_n(index, positions.len()), &positions, values)
        });
        Some(counts.boxed())
    }

    /// The rows of a source's windows in which only its other series have points.
    fn without_values(self: Arc<Self>, index: usize, made: &[Range<i64>]) -> Option<Batches> {
        let Aggregation { selection, grid, time_type, .. } = &*self.aggregation;
        let (whole, read) = (&self.whole.as_ref()?[index], &selection.sources[index].lanes);
        let span = |run: &Range<i64>| grid.times(run.start).hull(grid.times(run.end - 1));
        let made: TimeSet = made.iter().map::<TimeRange, _>(span).collect();
        let times = selection.times.intersect(&made.complement());
        if times.ranges().is_empty() {
            return None;
        }
        let is_other = |lane: &&Lane| {
            makes_rows(whole, lane) && read.iter().all(|it| it.series.id() != lane.series.id())
        };
        let lanes = whole.lanes.iter().filter(is_other).map(|it| Lane { target: 0, ..it.clone() });
        let lanes = Some(lanes.collect::<Vec<_>>()).filter(|lanes| !lanes.is_empty())?;
        let source = Source { device: whole.device.clone(), lanes, filter: whole.filter.clone() };
        let others = Aggregation {
            selection: Selection { sources: [source].into(), times, ..selection.clone() },
            grid: grid.clone(),
            targets: vec![None],
            outputs: vec![Output { function: Aggregate::Count, target: 0 }],
            time_type: time_type.clone(),
        };
        let schema = others.schema();
        let rows = Arc::new(others).in_scan_as(schema).read(0..1).map(move |batch| {
            let positions = ticks(batch?.column(1));
            let rows = positions.len();
            self.batch(std::iter::repeat_n(index, rows), &positions, self.blanks(rows))
        });
        Some(rows.boxed())
    }
}

impl Scan for TableSummaries {
    fn name(&self) -> &'static str {
        self.summaries.name()
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        self.summaries.morsels()
    }

    fn read(self: Arc<Self>, morsel: Range<usize>) -> Batches {
        let made: Arc<Mutex<Made>> = Arc::new(Mutex::new(vec![Vec::new(); morsel.len()]));
        let (scan, noted, first) = (self.clone(), made.clone(), morsel.start);
        let with_values = self.summaries.clone().read(morsel.clone()).map(move |batch| {
            let batch = batch?;
            let sources = batch.column(0).as_primitive::<UInt32Type>().values();
            let (sources, positions) =
                (sources.iter().map(|&it| it as usize), ticks(batch.column(1)));
            let mut made = noted.lock();
            for (source, &position) in sources.clone().zip(&positions) {
                match made[source - first].last_mut() {
                    Some(run) if run.end == position => run.end += 1,
                    _ => made[source - first].push(position..position + 1),
                }
            }
            scan.batch(sources, &positions, batch.columns()[KEYS..].iter().cloned())
        });
        let rest = morsel.filter_map(move |it| match self.counts_rows {
            true => self.clone().row_counts(it),
            false => self.clone().without_values(it, &made.lock()[it - first]),
        });
        with_values.chain(futures::stream::iter(rest).flatten()).boxed()
    }
}

impl fmt::Display for TableSummaries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.summaries, if self.counts_rows { ", rows from times" } else { "" })
    }
}
