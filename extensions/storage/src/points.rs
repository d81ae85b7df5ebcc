//! A decoded run of one series, and the merge of such runs.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BooleanArray, PrimitiveArray, UInt32Array};
use arrow_buffer::{BooleanBufferBuilder, ScalarBuffer};
use arrow_select::{concat::concat, filter::filter, interleave::interleave, take::take};

use crate::{DataType, Number, Order, TimeRange, TimeSet, Timestamp, Value, match_type};

const ONE_TYPE: &str = "a series has one type and its text has 64-bit offsets";

/// Points in strictly ascending time, with no nulls. Slicing and cloning share the buffers.
#[derive(Clone, Debug)]
pub struct Points {
    times: ScalarBuffer<Timestamp>,
    values: ArrayRef,
    data_type: DataType,
}

impl Points {
    pub fn new(times: ScalarBuffer<Timestamp>, values: ArrayRef, data_type: DataType) -> Self {
        debug_assert_eq!(times.len(), values.len());
        debug_assert_eq!(*values.data_type(), data_type.arrow());
        Self { times, values, data_type }
    }

    /// Sorts points that are in arrival order. Of several at one time, the last stays.
    pub(crate) fn from_arrivals(
        times: Vec<Timestamp>,
        values: ArrayRef,
        data_type: DataType,
    ) -> Self {
        if times.is_sorted_by(|a, b| a < b) {
            return Self::new(times.into(), values, data_type);
        }
        let mut sorted: Vec<(Timestamp, u32)> = times.into_iter().zip(0..).collect();
        sorted.sort_by_key(|&(time, _)| time);
        sorted.dedup_by(|later, kept| {
            let same = later.0 == kept.0;
            if same {
                *kept = *later;
            }
            same
        });
        let (times, indices): (Vec<_>, Vec<_>) = sorted.into_iter().unzip();
        let values = take(&values, &UInt32Array::from(indices), None).expect(ONE_TYPE);
        Self::new(times.into(), values, data_type)
    }

    pub fn times(&self) -> &ScalarBuffer<Timestamp> {
        &self.times
    }

    pub fn values(&self) -> &ArrayRef {
        &self.values
    }

    pub fn data_type(&self) -> DataType {
        self.data_type
    }

    pub fn len(&self) -> usize {
        self.times.len()
    }

    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    /// The memory that the points keep in use. Times that other series had first do not count.
    pub fn bytes(&self) -> usize {
        // One reference is this, and one the reader's own.
        let times = Some(self.times.inner()).filter(|times| times.strong_count() <= 2);
        self.values.get_buffer_memory_size() + times.map_or(0, |times| times.capacity())
    }

    pub fn range(&self) -> TimeRange {
        match (self.times.first(), self.times.last()) {
            (Some(&first), Some(&last)) => TimeRange::new(first, last),
            _ => TimeRange::EMPTY,
        }
    }

    pub fn get(&self, index: usize) -> (Timestamp, Value) {
        (self.times[index], Value::at(&self.values, self.data_type, index))
    }

    pub fn slice(&self, indices: Range<usize>) -> Self {
        let (start, len) = (indices.start, indices.len());
        Self::new(self.times.slice(start, len), self.values.slice(start, len), self.data_type)
    }

    /// Removes and returns the points that a read in `order` meets up to and including `key`.
    pub fn split_through(&mut self, order: Order, key: i64) -> Self {
        let time = order.key(key);
        let (taken, left) = match order {
            Order::Ascending => {
                let at = self.times.partition_point(|&it| it <= time);
                (0..at, at..self.len())
            }
            Order::Descending => {
                let at = self.times.partition_point(|&it| it < time);
                (at..self.len(), 0..at)
            }
        };
        let taken = self.slice(taken);
        *self = self.slice(left);
        taken
    }

    /// The points whose bit is set.
    pub fn filter(&self, keep: &BooleanArray) -> Self {
        let times = keep.values().set_indices().map(|index| self.times[index]).collect();
        Self::new(times, filter(&self.values, keep).expect(ONE_TYPE), self.data_type)
    }

    /// The points whose time is in the set.
    pub fn within(self, times: &TimeSet) -> Self {
        match times.near(self.range()) {
            [range] if range.covers(self.range()) => self,
            [range] => self.slice(range.locate(&self.times)),
            ranges => {
                let mut keep = BooleanBufferBuilder::new(self.len());
                for indices in ranges.iter().map(|range| range.locate(&self.times)) {
                    keep.append_n(indices.start - keep.len(), false);
                    keep.append_n(indices.len(), true);
                }
                keep.resize(self.len());
                self.filter(&keep.finish().into())
            }
        }
    }

    /// Joins runs that follow one another. There must be at least one.
    pub fn concat(runs: &[Self]) -> Self {
        if let [only] = runs {
            return only.clone();
        }
        let times = runs.iter().map(|run| &run.times[..]).collect::<Vec<_>>().concat();
        let values: Vec<&dyn Array> = runs.iter().map(|run| run.values.as_ref()).collect();
        Self::new(times.into(), concat(&values).expect(ONE_TYPE), runs[0].data_type)
    }

    /// Merges runs, oldest first: where two have the same time, the newer value stays. There must
    /// be at least one.
    pub(crate) fn merge(runs: &[Self]) -> Self {
        let (older, newer) = match runs {
            [only] => return only.clone(),
            _ => runs.split_at(runs.len() / 2),
        };
        let (older, newer) = (Self::merge(older), Self::merge(newer));
        let (sides, data_type) = ([&older, &newer], older.data_type);
        let stretches = stretches(&older.times, &newer.times);
        let interleaved = || {
            let picks =
                stretches.iter().flat_map(|(side, it)| it.clone().map(|index| (*side, index)));
            interleave(&[&older.values, &newer.values], &picks.collect::<Vec<_>>()).expect(ONE_TYPE)
        };
        let values = match_type!(data_type,
            T => {
                let values = join(sides.map(|side| T::slice(&side.values)), &stretches);
                Arc::new(PrimitiveArray::<<T as Number>::Arrow>::new(values.into(), None)) as ArrayRef
            },
            Boolean => interleaved(),
            Text => interleaved(),
        );
        Self::new(join(sides.map(|side| &side.times[..]), &stretches).into(), values, data_type)
    }
}

/// Indices of the older (0) or the newer (1) side of a merge.
type Stretch = (usize, Range<usize>);

/// The merge of two runs as stretches of each. Late points are few or come in batches, so most
/// stretches are long and can be copied whole.
fn stretches(older: &[Timestamp], newer: &[Timestamp]) -> Vec<Stretch> {
    let (mut stretches, mut i, mut j) = (Vec::new(), 0, 0);
    while i < older.len() && j < newer.len() {
        let (start_older, start_newer) = (i, j);
        i += older[i..].iter().take_while(|&&time| time < newer[j]).count();
        stretches.push((0, start_older..i));
        while j < newer.len() && older.get(i).is_none_or(|&time| newer[j] <= time) {
            i += usize::from(older.get(i) == Some(&newer[j]));
            j += 1;
        }
        stretches.push((1, start_newer..j));
    }
    stretches.extend([(0, i..older.len()), (1, j..newer.len())]);
    stretches
}

fn join<T: Copy>(sides: [&[T]; 2], stretches: &[Stretch]) -> Vec<T> {
    let mut joined = Vec::with_capacity(sides[0].len() + sides[1].len());
    for (side, indices) in stretches {
        match &sides[*side][indices.clone()] {
            &[only] => joined.push(only),
            several => joined.extend_from_slice(several),
        }
    }
    joined
}
