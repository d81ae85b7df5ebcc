//! Gives a result its gaps, and fills them.
//!
//! The input is `(source, key, values..)`, sorted by the first two. With a grid the key is a window's
//! position, and the output has a row for every window of every source, whether the input has it or
//! not. Without one the key is a time, and the rows stay as they are. Fills look ahead in the input,
//! so a million empty windows cost them nothing.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, RecordBatch, StringViewArray, UInt32Array, new_null_array,
};
use arrow::buffer::ScalarBuffer;
use arrow::compute::kernels::zip::zip;
use arrow::compute::{cast, is_null, take};
use arrow::datatypes::{DataType as ArrowType, Int64Type, SchemaRef, UInt32Type};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::logical_expr::LogicalPlan;
use dendro_storage::{DataType, Timestamp, Value};
use futures::TryStreamExt;

use super::arrays::batch;
use super::fill::{Place, Track};
use super::operator::{self, Operator};
use super::scan::Producer;
use super::{Batches, Fill, Grid, Selection, batch_rows, ticks, time_array};
use crate::calendar::Calendar;
use crate::error::Result;

/// The input columns before the values.
const KEYS: usize = 2;

#[derive(Clone, Debug)]
pub enum GapsColumn {
    Time,
    /// The last time of a window.
    End,
    Device,
    /// The index of the source.
    Source,
    /// The next input column. A source with no lane to the target has nulls, whatever else is said here.
    Values {
        target: usize,
        counts: bool,
        fill: Option<Fill>,
    },
}

#[derive(Debug)]
pub struct Gaps {
    pub selection: Selection,
    pub grid: Option<Arc<Grid>>,
    pub calendar: Calendar,
    pub columns: Vec<GapsColumn>,
    pub schema: SchemaRef,
    /// No more rows than this are wanted.
    pub limit: Option<usize>,
}

impl Gaps {
    pub fn over(self, input: LogicalPlan) -> Result<LogicalPlan> {
        operator::plan(self, input)
    }

    fn fills(&self) -> impl Iterator<Item = Option<&Fill>> {
        self.columns.iter().filter_map(|column| match column {
            GapsColumn::Values { fill, .. } => Some(fill.as_ref()),
            _ => None,
        })
    }

    fn time(&self, key: i64) -> Timestamp {
        self.grid.as_ref().map_or(self.selection.order.key(key), |grid| grid.label(key))
    }
}

impl Operator for Gaps {
    fn name(&self) -> &'static str {
        "Gaps"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn run(self: Arc<Self>, input: Batches, context: &TaskContext) -> Batches {
        let track = |(index, fill): (usize, Option<&Fill>)| {
            Some((index, Track::new(fill?.clone(), self.selection.order)))
        };
        GapFiller {
            tracks: self.fills().enumerate().filter_map(track).collect(),
            next: (0, self.grid.as_ref().map_or(0, |grid| grid.shown().start)),
            input: Some(input),
            pending: VecDeque::new(),
            last_seen: None,
            memory: MemoryConsumer::new("FILL").register(context.memory_pool()),
            gaps: self,
        }
        .into_batches()
    }
}

impl fmt::Display for Gaps {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(grid) = &self.grid {
            write!(f, "{grid}, ")?;
        }
        write!(f, "filled={}", self.fills().flatten().count())
    }
}

/// A batch of input, of which the rows before `used` have gone out.
struct Pending {
    places: Vec<Place>,
    values: Vec<ArrayRef>,
    used: usize,
    bytes: usize,
}

struct GapFiller {
    gaps: Arc<Gaps>,
    /// Gone once it has ended.
    input: Option<Batches>,
    pending: VecDeque<Pending>,
    last_seen: Option<Place>,
    /// Each with the index of its value column.
    tracks: Vec<(usize, Track)>,
    /// The window of the next row.
    next: Place,
    memory: MemoryReservation,
}

/// The type in which a column's values are filled: times count as integers.
fn stored(shown: &ArrowType) -> DataType {
    DataType::from_arrow(shown).unwrap_or(DataType::Int64)
}

impl GapFiller {
    /// Takes in a batch, unless the input has ended.
    async fn pull(&mut self) -> Result<bool> {
        let Some(input) = &mut self.input else { return Ok(false) };
        let Some(batch) = input.try_next().await? else {
            self.input = None;
            return Ok(false);
        };
        let gaps = &self.gaps;
        let key = |key: i64| if gaps.grid.is_some() { key } else { gaps.selection.order.key(key) };
        let sources = batch.column(0).as_primitive::<UInt32Type>().values().iter().copied();
        let places: Vec<_> =
            sources.zip(ticks(batch.column(1)).iter().map(|&it| key(it))).collect();
        let values = batch.columns()[KEYS..].to_vec();
        for (index, track) in &mut self.tracks {
            let data_type = stored(values[*index].data_type());
            let column = cast(&values[*index], &data_type.arrow())?;
            let (before, after) = track.fill.limits();
            for row in (0..column.len()).filter(|&row| column.is_valid(row)) {
                // Windows outside the range count only for a fill that says how far it looks.
                let place = places[row];
                let counts = match gaps.grid.as_ref().map_or(Ordering::Equal, |it| it.side(place.1))
                {
                    Ordering::Less => before.is_some(),
                    Ordering::Equal => true,
                    Ordering::Greater => after.is_some(),
                };
                if counts {
                    track.push(place, (gaps.time(place.1), Value::at(&column, data_type, row)));
                }
            }
        }
        self.last_seen = places.last().copied().or(self.last_seen);
        let bytes = size_of_val(&places[..]) * (1 + values.len() / 2);
        self.pending.push_back(Pending { places, values, used: 0, bytes });
        let held = self.pending.iter().map(|pending| pending.bytes);
        self.memory.try_resize(held.chain(self.tracks.iter().map(|(_, it)| it.bytes())).sum())?;
        Ok(true)
    }

    /// Makes the first pending batch one with unused rows, unless there are none left.
    async fn advance(&mut self) -> Result<()> {
        loop {
            self.pending.pop_front_if(|pending| pending.used == pending.places.len());
            if self.pending.front().is_some_and(|it| it.used < it.places.len())
                || (self.pending.is_empty() && !self.pull().await?)
            {
                return Ok(());
            }
        }
    }

    /// The places of the next rows, and for each its row in the first pending batch.
    fn next_rows(&mut self) -> (Vec<Place>, Vec<Option<u32>>) {
        let gaps = &self.gaps;
        let most = batch_rows(gaps.columns.len()).min(gaps.limit.unwrap_or(usize::MAX).max(1));
        let mut input = self.pending.front_mut();
        let Some(grid) = &gaps.grid else {
            let Some(input) = input else { return Default::default() };
            let rows = std::mem::replace(&mut input.used, input.places.len())..input.places.len();
            return (
                input.places[rows.clone()].to_vec(),
                rows.map(|row| Some(row as u32)).collect(),
            );
        };
        let (shown, mut places, mut rows) = (grid.shown(), Vec::new(), Vec::new());
        while places.len() < most && (self.next.0 as usize) < gaps.selection.sources.len() {
            let mut row = None;
            if let Some(input) = &mut input {
                let Some(&place) = input.places.get(input.used) else { break };
                input.used += usize::from(place <= self.next);
                if place < self.next {
                    continue;
                }
                row = (place == self.next).then(|| input.used as u32 - 1);
            }
            places.push(self.next);
            rows.push(row);
            let (source, position) = (self.next.0, self.next.1 + 1);
            self.next =
                if position < shown.end { (source, position) } else { (source + 1, shown.start) };
        }
        (places, rows)
    }

    /// Reads on until every gap up to `place` has the neighbours that it needs.
    async fn look_ahead(&mut self, place: Place) -> Result<()> {
        let (time, calendar) = (self.gaps.time(place.1), self.gaps.calendar);
        while let Some((_, key)) = self.last_seen.filter(|seen| seen.0 <= place.0)
            && self.tracks.iter().any(|it| it.1.waits(place, time, self.gaps.time(key), calendar))
            && self.pull().await?
        {}
        Ok(())
    }

    fn output(&mut self, places: &[Place], rows: Vec<Option<u32>>) -> Result<RecordBatch> {
        let (gaps, count) = (&self.gaps, places.len());
        let sources = &gaps.selection.sources;
        let consecutive =
            rows[0].filter(|&first| rows.iter().zip(first..).all(|(a, b)| *a == Some(b)));
        let rows = UInt32Array::from(rows);
        let times: ScalarBuffer<_> = places.iter().map(|place| gaps.time(place.1)).collect();
        let mut tracks = self.tracks.iter_mut().map(|(_, track)| track);
        let mut inputs = self.pending.front().into_iter().flat_map(|input| &input.values);

        let mut columns = Vec::with_capacity(gaps.columns.len());
        for (column, field) in gaps.columns.iter().zip(gaps.schema.fields()) {
            let shown = field.data_type();
            let GapsColumn::Values { target, counts, fill } = column else {
                columns.push(match column {
                    GapsColumn::Time => time_array(times.clone(), None, shown),
                    GapsColumn::End => {
                        let end = |key| {
                            gaps.grid.as_ref().map_or(gaps.time(key), |it| it.times(key).last)
                        };
                        time_array(places.iter().map(|place| end(place.1)).collect(), None, shown)
                    }
                    GapsColumn::Source => {
                        Arc::new(UInt32Array::from_iter_values(places.iter().map(|place| place.0)))
                    }
                    _ => Arc::new(StringViewArray::from_iter_values(
                        places.iter().map(|place| sources[place.0 as usize].device.as_str()),
                    )),
                });
                continue;
            };
            let mut values = match (inputs.next(), consecutive) {
                (Some(input), Some(first)) => input.slice(first as usize, count),
                (Some(input), None) => take(input, &rows, None)?,
                (None, _) => new_null_array(shown, count),
            };
            let has_lane = |place: &Place| sources[place.0 as usize].lane_to(*target).is_some();
            if *counts {
                let counts = values.as_primitive::<Int64Type>().iter().zip(places);
                let counts = counts.map(|(count, it)| has_lane(it).then_some(count.unwrap_or(0)));
                values = Arc::new(counts.collect::<Int64Array>());
            }
            if let Some(track) = fill.as_ref().and_then(|_| tracks.next()) {
                if values.null_count() > 0 {
                    let value = |(row, place): (usize, &Place)| {
                        (values.is_null(row) && has_lane(place))
                            .then(|| track.value(*place, times[row], gaps.calendar))?
                    };
                    let filled: Vec<_> = places.iter().enumerate().map(value).collect();
                    let filled = Value::array(stored(shown), filled.iter().map(Option::as_ref));
                    values = zip(&is_null(&values)?, &cast(&filled, shown)?, &values)?;
                }
                track.pass(places[count - 1]);
            }
            columns.push(values);
        }
        batch(&gaps.schema, columns, count)
    }
}

impl Producer for GapFiller {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            self.advance().await?;
            let (places, rows) = self.next_rows();
            if let Some(&last) = places.last() {
                self.look_ahead(last).await?;
                return self.output(&places, rows).map(Some);
            }
            if self.pending.is_empty() || self.next.0 as usize >= self.gaps.selection.sources.len()
            {
                return Ok(None);
            }
        }
    }
}
