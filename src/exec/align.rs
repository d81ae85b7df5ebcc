//! Joins series on time, and applies a value filter to the rows.
//!
//! Each step chooses the times of some rows, and then asks every series for its values at those
//! times. Usually the times are all that the series have. If the filter needs a point of one series,
//! they are that series' passing points, so a page of another is read only if a row wants it.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow::compute::{FilterBuilder, concat, take};
use dendro_storage::{
    Cursor, DataType, Order, Points, Reader, Segment, SeriesRef, TimeRange, TimeSet, Timestamp,
};
use foldhash::{HashMap, HashMapExt};

use super::predicate::{Known, ValueFilter};
use crate::error::Result;

/// Rows in ascending time, whichever way the batches come. Some selected series has a point in each.
pub struct Aligned {
    pub times: ScalarBuffer<Timestamp>,
    /// For each selected series, its values, unless it has none on these rows.
    pub columns: Vec<Option<ArrayRef>>,
}

pub struct Aligner {
    /// The selected series, and then those that only the filter reads.
    inputs: Vec<Input>,
    selected: usize,
    /// The filter, and the input of each of its series.
    filter: Option<(Arc<ValueFilter>, Vec<usize>)>,
    order: Order,
    rows: usize,
    /// The key at which the segment ends that the filter's guard has in hand.
    guard_leaves: i64,
}

/// What opening a cursor takes.
struct Reading {
    reader: Reader,
    times: TimeSet,
    order: Order,
}

/// Which of some points are at a step's times, and on which rows. A device's series usually agree.
struct Picks {
    times: ScalarBuffer<Timestamp>,
    indices: UInt32Array,
    rows: Vec<usize>,
}

struct Input {
    reading: Arc<Reading>,
    series: SeriesRef,
    /// Opened at its first use, since a filter may pass no row at all.
    cursor: Option<Cursor>,
    head: Option<Segment>,
    /// If not, pages give their times alone, with stand-ins for values.
    has_values: bool,
}

impl Aligner {
    pub fn new<'a>(
        reader: &Reader,
        series: impl Iterator<Item = &'a SeriesRef> + Clone,
        filter: Option<Arc<ValueFilter>>,
        times: &TimeSet,
        order: Order,
        rows: usize,
    ) -> Self {
        let reading = Arc::new(Reading { reader: reader.clone(), times: times.clone(), order });
        let open = |series: &SeriesRef| Input::new(reading.clone(), series.clone());
        let mut inputs: Vec<_> = series.clone().map(open).collect();
        let selected = inputs.len();
        let filter = filter.map(|filter| {
            let mut known = HashMap::with_capacity(selected);
            known.extend(series.map(SeriesRef::id).zip(0..));
            let input_of = |series: &SeriesRef| {
                known.get(&series.id()).copied().unwrap_or_else(|| {
                    inputs.push(open(series));
                    inputs.len() - 1
                })
            };
            let places = filter.series.iter().map(input_of).collect();
            (filter, places)
        });
        Self { inputs, selected, filter, order, rows, guard_leaves: i64::MIN }
    }

    /// Says that the columns of the selected series from `first` on will not be looked at.
    pub fn skip_values_from(&mut self, first: usize) {
        self.inputs[first..self.selected].iter_mut().for_each(|input| input.has_values = false);
    }

    pub async fn next(&mut self) -> Result<Option<Aligned>> {
        let guard = self.filter.as_ref().and_then(|(filter, _)| filter.predicate.guard());
        loop {
            let times = match guard {
                Some(guard) => self.passing_times(guard).await?,
                None => self.all_times().await?,
            };
            let Some(times) = times else { return Ok(None) };
            // No later row is wanted up to here.
            let settled = match guard {
                Some(_) if times.len() < self.rows => self.guard_leaves,
                _ => i64::MIN,
            };
            let (mut columns, mut picks) = (Vec::with_capacity(self.inputs.len()), None);
            for input in &mut self.inputs {
                columns.push(input.values_at(&times, settled, &mut picks).await?);
            }
            let keep = self.rows_to_keep(guard, &times, &columns)?;
            columns.truncate(self.selected);
            match (Aligned { times, columns }).keeping(keep)? {
                None => tokio::task::consume_budget().await,
                rows => return Ok(rows),
            }
        }
    }

    fn rows_to_keep(
        &self,
        guard: Option<usize>,
        times: &ScalarBuffer<Timestamp>,
        columns: &[Option<ArrayRef>],
    ) -> Result<Option<BooleanBuffer>> {
        let Some((filter, places)) = &self.filter else { return Ok(None) };
        let known =
            |series: usize| columns[places[series]].as_ref().map_or(Known::Absent, Known::Values);
        let mut keep = match guard {
            Some(_) if places.len() == 1 => BooleanBuffer::new_set(times.len()),
            _ => filter.predicate.evaluate(times, &known)?,
        };
        if let Some(present) = any_present(&columns[..self.selected], times.len()) {
            keep &= &present;
        }
        Ok(Some(keep))
    }

    /// The next times at which the filter's series `guard` lets the filter hold.
    async fn passing_times(&mut self, guard: usize) -> Result<Option<ScalarBuffer<Timestamp>>> {
        let (filter, places) = self.filter.as_ref().expect("a guard is a series of the filter");
        let input = &mut self.inputs[places[guard]];
        while input.head.is_none() {
            let Some(segment) = input.cursor().next().await? else { return Ok(None) };
            if segment.summary().is_some_and(|it| !filter.predicate.may_hold(guard, it)) {
                continue;
            }
            self.guard_leaves = self.order.keys(segment.times()).1;
            let points = input.cursor().load(segment).await?;
            let known =
                |it| if it == guard { Known::Values(points.values()) } else { Known::Unread };
            let passing = filter.predicate.evaluate(points.times(), &known)?;
            input.head = match passing.count_set_bits() {
                0 => None,
                all if all == points.len() => Some(Segment::Points(points)),
                _ => Some(Segment::Points(points.filter(&passing.into()))),
            };
        }
        let points = input.points(0, self.order).await?.expect("the head was just set");
        Ok(Some(leading(points.times(), self.rows, self.order)))
    }

    /// The next times at which any selected series has a point.
    async fn all_times(&mut self) -> Result<Option<ScalarBuffer<Timestamp>>> {
        // Series whose pages end at different times would otherwise advance by a few rows a step.
        const LEAST_ROWS: usize = 256;
        let (order, rows) = (self.order, self.rows);
        let mut union: Option<ScalarBuffer<Timestamp>> = None;
        // Beyond this key some series has points that have not been looked at.
        let mut horizon = i64::MAX;
        for input in &mut self.inputs[..self.selected] {
            let Some(points) = input.points(rows.min(LEAST_ROWS), order).await? else { continue };
            let mut own = leading(points.times(), rows, order);
            horizon = horizon.min(order.keys(range_of(&own)).1);
            if let Some(others) = union.filter(|others| !same(others, &own)) {
                let [others, own_part] = [&others, &own].map(|it| through(it, horizon, order));
                own = leading(&merge(others, own_part).into(), rows, order);
                horizon = horizon.min(order.keys(range_of(&own)).1);
            }
            union = Some(own);
        }
        Ok(union)
    }
}

impl Input {
    fn new(reading: Arc<Reading>, series: SeriesRef) -> Self {
        Self { reading, series, cursor: None, head: None, has_values: true }
    }

    fn cursor(&mut self) -> &mut Cursor {
        let Reading { reader, times, order } = &*self.reading;
        self.cursor.get_or_insert_with(|| reader.cursor(&self.series, times, *order))
    }

    /// Points that are not `wanted` may be left out.
    async fn load(&mut self, segment: Segment, wanted: TimeRange) -> Result<Points> {
        let times = match segment {
            Segment::Points(points) if self.has_values => return Ok(points),
            Segment::Page(page) if self.has_values => {
                return Ok(self.cursor().read_within(&page, wanted).await?);
            }
            Segment::Page(page) => self.cursor().read_times(&page).await?,
            Segment::Points(points) => points.times().clone(),
        };
        let values = BooleanArray::from(BooleanBuffer::new_unset(times.len()));
        Ok(Points::new(times, Arc::new(values), DataType::Boolean))
    }

    async fn segment(&mut self) -> Result<Option<Segment>> {
        match self.head.take() {
            Some(segment) => Ok(Some(segment)),
            None => Ok(self.cursor().next().await?),
        }
    }

    /// The next points: at least `least` of them, if there are that many and they are not long texts.
    async fn points(&mut self, least: usize, order: Order) -> Result<Option<&Points>> {
        const JOINED_BYTES: usize = 1 << 20;
        let Some(segment) = self.segment().await? else { return Ok(None) };
        let mut points = self.load(segment, TimeRange::ALL).await?;
        while points.len() < least
            && points.bytes() < JOINED_BYTES
            && let Some(more) = self.cursor().next().await?
        {
            let more = self.load(more, TimeRange::ALL).await?;
            let ascending = if order == Order::Ascending { [points, more] } else { [more, points] };
            points = Points::concat(&ascending);
        }
        match self.head.insert(Segment::Points(points)) {
            Segment::Points(points) => Ok(Some(points)),
            Segment::Page(_) => unreachable!("points were just put there"),
        }
    }

    /// The series' values at ascending times. All of its points up to the last of them are used up.
    async fn values_at(
        &mut self,
        times: &[Timestamp],
        settled: i64,
        picks: &mut Option<Picks>,
    ) -> Result<Option<ArrayRef>> {
        let (order, range) = (self.reading.order, range_of(times));
        let (enters, leaves) = order.keys(range);
        self.cursor().skip_to(enters);
        let (mut parts, mut rows) = (Vec::new(), Vec::new());
        while let Some(segment) = self.segment().await? {
            let ends = order.keys(segment.times()).1;
            if segment.times().locate(times).is_empty() {
                self.head = (ends > leaves).then_some(segment);
            } else {
                let onwards = range.hull(TimeRange::at(order.key(i64::MAX)));
                let mut part =
                    self.load(segment, if ends <= settled { range } else { onwards }).await?;
                if ends > leaves {
                    let mut rest = part;
                    part = rest.split_through(order, leaves);
                    self.head = (!rest.is_empty()).then_some(Segment::Points(rest));
                }
                if same(part.times(), times) {
                    return Ok(Some(part.values().clone()));
                }
                picks.take_if(|known| !same(&known.times, part.times()));
                let picks = picks.get_or_insert_with(|| Picks::new(part.times(), times));
                rows.extend_from_slice(&picks.rows);
                parts.push(match picks.rows.len() == part.len() {
                    true => part.values().clone(),
                    false => take(part.values(), &picks.indices, None)?,
                });
            }
            if ends >= leaves {
                break;
            }
        }
        if rows.is_empty() {
            return Ok(None);
        }
        let values = concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?;
        if rows.len() == times.len() && rows.is_sorted() {
            return Ok(Some(values));
        }
        let (mut indices, mut present) = (vec![0; times.len()], vec![false; times.len()]);
        for (row, index) in rows.into_iter().zip(0..) {
            (indices[row], present[row]) = (index, true);
        }
        let indices = UInt32Array::new(indices.into(), Some(NullBuffer::from(present)));
        Ok(Some(take(&values, &indices, None)?))
    }
}

impl Picks {
    fn new(own: &ScalarBuffer<Timestamp>, times: &[Timestamp]) -> Self {
        let most = own.len().min(times.len());
        let (mut indices, mut rows) = (Vec::with_capacity(most), Vec::with_capacity(most));
        let (mut index, mut row) = (0, 0);
        while index < own.len() && row < times.len() {
            if own[index] == times[row] {
                indices.push(index as u32);
                rows.push(row);
                (index, row) = (index + 1, row + 1);
            } else if own[index] < times[row] {
                index += gallop(&own[index..], times[row]);
            } else {
                row += gallop(&times[row..], own[index]);
            }
        }
        Self { times: own.clone(), indices: indices.into(), rows }
    }
}

/// How many of the ascending `times` are before `time`. Quick if there are few.
pub(super) fn gallop(times: &[Timestamp], time: Timestamp) -> usize {
    let mut end = 1;
    while end < times.len() && times[end] < time {
        end *= 2;
    }
    end / 2 + times[end / 2..end.min(times.len())].partition_point(|&it| it < time)
}

/// The rows on which some column has a value, unless one is known to have it on all.
pub(super) fn any_present(columns: &[Option<ArrayRef>], rows: usize) -> Option<BooleanBuffer> {
    let masks = || columns.iter().flatten().map(|values| values.nulls());
    let none = || BooleanBuffer::new_unset(rows);
    masks()
        .all(|it| it.is_some())
        .then(|| masks().flatten().fold(none(), |any, it| &any | it.inner()))
}

fn same(a: &[Timestamp], b: &[Timestamp]) -> bool {
    std::ptr::eq(a, b) || a == b
}

fn range_of(times: &[Timestamp]) -> TimeRange {
    TimeRange::new(times[0], times[times.len() - 1])
}

/// The `count` times that a read in `order` meets first.
fn leading(times: &ScalarBuffer<Timestamp>, count: usize, order: Order) -> ScalarBuffer<Timestamp> {
    let count = count.min(times.len());
    times.slice(if order == Order::Ascending { 0 } else { times.len() - count }, count)
}

/// The times that a read in `order` meets up to `key`.
fn through(times: &[Timestamp], key: i64, order: Order) -> &[Timestamp] {
    match order {
        Order::Ascending => &times[..times.partition_point(|&time| time <= key)],
        Order::Descending => &times[times.partition_point(|&time| !time > key)..],
    }
}

fn merge(mut a: &[Timestamp], mut b: &[Timestamp]) -> Vec<Timestamp> {
    let mut union = Vec::with_capacity(a.len() + b.len());
    while let (Some(&first), Some(&second)) = (a.first(), b.first()) {
        union.push(first.min(second));
        (a, b) = (&a[usize::from(first <= second)..], &b[usize::from(second <= first)..]);
    }
    union.extend(a.iter().chain(b));
    union
}

impl Aligned {
    pub fn range(&self) -> TimeRange {
        range_of(&self.times)
    }

    pub(super) fn slice(&self, rows: Range<usize>) -> Self {
        let part = |values: &Option<ArrayRef>| Some(values.as_ref()?.slice(rows.start, rows.len()));
        let times = self.times.slice(rows.start, rows.len());
        Self { times, columns: self.columns.iter().map(part).collect() }
    }

    /// The rows whose bit is set, if there are any. With no bits that is all of them.
    pub(super) fn keeping(self, keep: Option<BooleanBuffer>) -> Result<Option<Self>> {
        match keep.map(|keep| (keep.count_set_bits(), keep)) {
            Some((0, _)) => Ok(None),
            Some((kept, keep)) if kept < keep.len() => self.filter(keep).map(Some),
            _ => Ok(Some(self)),
        }
    }

    fn filter(self, keep: BooleanBuffer) -> Result<Self> {
        let times = keep.set_indices().map(|row| self.times[row]).collect();
        let keep = FilterBuilder::new(&BooleanArray::from(keep)).optimize().build();
        let columns = self.columns.into_iter().map(|it| it.map(|it| keep.filter(&it)).transpose());
        Ok(Self { times, columns: columns.collect::<Result<_, _>>()? })
    }

    /// The same rows as a read in `order` meets them.
    pub fn in_order(self, order: Order) -> Result<Self> {
        if order == Order::Ascending {
            return Ok(self);
        }
        let backwards = UInt32Array::from_iter_values((0..self.times.len() as u32).rev());
        let reverse = |values: ArrayRef| take(&values, &backwards, None);
        let columns = self.columns.into_iter().map(|values| values.map(reverse).transpose());
        let times = self.times.iter().rev().copied().collect();
        Ok(Self { times, columns: columns.collect::<Result<_, _>>()? })
    }
}
