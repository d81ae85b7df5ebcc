//! Growable columns: what a write is made of, in a batch, in the WAL and in a memtable.
//!
//! A device's series share one list of row times. A column stores only the values that it has, and
//! notes where it skips rows, so a series that is written rarely costs nothing on the other rows.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, LargeStringArray, PrimitiveArray};

use crate::binary::{Decoded, Input, Malformed, Put};
use crate::{DataType, Number, Value, codec, match_type};

#[derive(Clone, Debug, PartialEq)]
enum Values {
    Boolean(Vec<bool>),
    Int32(Vec<i32>),
    Int64(Vec<i64>),
    Float(Vec<f32>),
    Double(Vec<f64>),
    Text(Box<Texts>),
    /// Numbers as one page, in a memtable's full block. Such a column is only read.
    Packed(DataType, Box<[u8]>),
}

/// Matches on [`Values`], with one arm for the four numeric types.
macro_rules! match_values {
    ($values:expr, $it:ident => $number:expr, $($rest:tt)+) => {
        match $values {
            Values::Int32($it) => $number,
            Values::Int64($it) => $number,
            Values::Float($it) => $number,
            Values::Double($it) => $number,
            $($rest)+
        }
    };
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Texts {
    joined: String,
    ends: Vec<usize>,
}

impl Texts {
    fn push(&mut self, text: &str) {
        self.joined.push_str(text);
        self.ends.push(self.joined.len());
    }

    fn get(&self, index: usize) -> &str {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.joined[start..self.ends[index]]
    }

    fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len()).map(|index| self.get(index))
    }
}

/// From `value` on, values sit on consecutive rows starting at `row`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Skip {
    row: u32,
    value: u32,
}

/// The values of one series on some of its device's rows.
#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    values: Values,
    skips: Vec<Skip>,
    len: u32,
    /// The row after that of the last value.
    end_row: u32,
}

impl Column {
    pub fn new(data_type: DataType) -> Self {
        Self::with_capacity(data_type, 0)
    }

    pub fn with_capacity(data_type: DataType, capacity: usize) -> Self {
        let values = match data_type {
            DataType::Boolean => Values::Boolean(Vec::with_capacity(capacity)),
            DataType::Int32 => Values::Int32(Vec::with_capacity(capacity)),
            DataType::Int64 => Values::Int64(Vec::with_capacity(capacity)),
            DataType::Float => Values::Float(Vec::with_capacity(capacity)),
            DataType::Double => Values::Double(Vec::with_capacity(capacity)),
            DataType::Text => Values::Text(Box::default()),
        };
        Self { values, skips: Vec::new(), len: 0, end_row: 0 }
    }

    #[inline]
    pub fn data_type(&self) -> DataType {
        match self.values {
            Values::Boolean(_) => DataType::Boolean,
            Values::Int32(_) => DataType::Int32,
            Values::Int64(_) => DataType::Int64,
            Values::Float(_) => DataType::Float,
            Values::Double(_) => DataType::Double,
            Values::Text(_) => DataType::Text,
            Values::Packed(data_type, _) => data_type,
        }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds a value of the column's type on a row after that of its last value.
    #[inline(always)]
    pub fn push(&mut self, row: u32, value: Value) {
        match (&mut self.values, value) {
            (Values::Boolean(values), Value::Boolean(value)) => values.push(value),
            (Values::Int32(values), Value::Int32(value)) => values.push(value),
            (Values::Int64(values), Value::Int64(value)) => values.push(value),
            (Values::Float(values), Value::Float(value)) => values.push(value),
            (Values::Double(values), Value::Double(value)) => values.push(value),
            (Values::Text(texts), Value::Text(text)) => texts.push(&text),
            _ => unreachable!("a value is made for its column's type"),
        }
        self.occupy(row, 1);
    }

    /// [`push`](Self::push) for a text column, with no allocation for the value.
    pub fn push_text(&mut self, row: u32, text: &str) {
        let Values::Text(texts) = &mut self.values else {
            unreachable!("a value is made for its column's type");
        };
        texts.push(text);
        self.occupy(row, 1);
    }

    /// [`push`](Self::push) for doubles on consecutive rows, of which there is at least one.
    #[inline]
    pub fn push_doubles(&mut self, first_row: u32, more: impl ExactSizeIterator<Item = f64>) {
        self.occupy(first_row, more.len() as u32);
        let Values::Double(values) = &mut self.values else {
            unreachable!("a value is made for its column's type");
        };
        values.extend(more);
    }

    #[inline(always)]
    fn occupy(&mut self, row: u32, count: u32) {
        debug_assert!(row >= self.end_row);
        if row != self.end_row {
            self.skips.push(Skip { row, value: self.len });
        }
        self.len += count;
        self.end_row = row + count;
    }

    /// Adds what a column of the same type has on `rows`, the first of which becomes `first_row`.
    pub(crate) fn append(&mut self, first_row: u32, other: &Self, rows: Range<u32>) {
        let indices = other.values_before(rows.start)..other.values_before(rows.end);
        if indices.is_empty() {
            return;
        }
        let at = indices.clone();
        match (&mut self.values, &other.values) {
            (Values::Boolean(values), Values::Boolean(more)) => extend(values, &more[at]),
            (Values::Int32(values), Values::Int32(more)) => extend(values, &more[at]),
            (Values::Int64(values), Values::Int64(more)) => extend(values, &more[at]),
            (Values::Float(values), Values::Float(more)) => extend(values, &more[at]),
            (Values::Double(values), Values::Double(more)) => extend(values, &more[at]),
            (Values::Text(texts), Values::Text(more)) => {
                at.for_each(|index| texts.push(more.get(index)))
            }
            (values, Values::Packed(..)) => match_values!(values,
                values => extend(values, Number::slice(&other.array(at))),
                _ => unreachable!("only numbers are packed"),
            ),
            _ => unreachable!("a series keeps its type"),
        }
        for filled in other.rows(indices) {
            self.occupy(first_row + (filled.start as u32 - rows.start), filled.len() as u32);
        }
    }

    /// The stretch of consecutive rows with this number: where it starts, and its last value's end.
    fn stretch(&self, number: usize) -> (Skip, u32) {
        let start = number.checked_sub(1).map_or(Skip::default(), |skip| self.skips[skip]);
        (start, self.skips.get(number).map_or(self.len, |next| next.value))
    }

    /// How many values sit on rows before `row`.
    pub(crate) fn values_before(&self, row: u32) -> usize {
        let (start, end) = self.stretch(self.skips.partition_point(|skip| skip.row <= row));
        (start.value + (row - start.row)).min(end) as usize
    }

    /// The row of the value at `index`.
    pub(crate) fn row(&self, index: usize) -> usize {
        let (start, _) = self.stretch(self.skips.partition_point(|it| it.value as usize <= index));
        index - start.value as usize + start.row as usize
    }

    /// The rows of the values at `indices`, as stretches.
    pub(crate) fn rows(&self, indices: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let first = self.skips.partition_point(|skip| skip.value as usize <= indices.start);
        (first..=self.skips.len())
            .map(|number| self.stretch(number))
            .take_while(move |(start, _)| (start.value as usize) < indices.end)
            .map(move |(start, end)| {
                let row = |value: usize| value - start.value as usize + start.row as usize;
                row(indices.start.max(start.value as usize))..row(indices.end.min(end as usize))
            })
    }

    pub(crate) fn end_row(&self) -> u32 {
        self.end_row
    }

    pub(crate) fn value(&self, index: usize) -> Value {
        match_values!(&self.values,
            values => values[index].into(),
            Values::Boolean(values) => Value::Boolean(values[index]),
            Values::Text(texts) => Value::Text(texts.get(index).into()),
            Values::Packed(data_type, _) => Value::at(&self.array(index..index + 1), *data_type, 0),
        )
    }

    /// A copy of the values at `indices`.
    pub(crate) fn array(&self, indices: Range<usize>) -> ArrayRef {
        fn numbers<T: Number>(values: &[T]) -> ArrayRef {
            Arc::new(PrimitiveArray::<T::Arrow>::new(values.to_vec().into(), None))
        }
        match_values!(&self.values,
            values => numbers(&values[indices]),
            Values::Boolean(values) => Arc::new(BooleanArray::new(values[indices].into(), None)),
            Values::Text(texts) => Arc::new(LargeStringArray::from_iter_values(indices.map(|index| texts.get(index)))),
            Values::Packed(data_type, page) => codec::decode_part(page, *data_type, self.len(), indices).expect("it never left memory"),
        )
    }

    /// Packs numbers if that halves them. The column takes no more values afterwards.
    pub(crate) fn pack(&mut self, scratch: &mut Vec<u8>) {
        scratch.clear();
        match_values!(&self.values,
            values => codec::pack_page(values, scratch),
            _ => return,
        );
        if 2 * scratch.len() <= self.bytes() - size_of_val(&self.skips[..]) {
            self.values = Values::Packed(self.data_type(), scratch[..].into());
        }
    }

    /// Rounds floats to a number of decimals, as `MAX_POINT_NUMBER` asks.
    pub(crate) fn round(&mut self, decimals: u8) {
        let scale = 10f64.powi(decimals.into());
        let round = |value: f64| {
            // From 2^52 on every double is a whole number, so there is nothing left to round.
            let scaled = value * scale;
            if scaled.abs() < (1u64 << 52) as f64 { scaled.round() / scale } else { value }
        };
        match &mut self.values {
            Values::Float(values) => {
                values.iter_mut().for_each(|it| *it = round((*it).into()) as f32)
            }
            Values::Double(values) => values.iter_mut().for_each(|it| *it = round(*it)),
            _ => {}
        }
    }

    pub(crate) fn has_text_over(&self, bytes: usize) -> bool {
        matches!(&self.values, Values::Text(texts)
            if texts.joined.len() > bytes && texts.iter().any(|text| text.len() > bytes))
    }

    /// The bytes that the values and skips take.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.skips[..])
            + match_values!(&self.values,
                values => size_of_val(&values[..]),
                Values::Boolean(values) => values.len(),
                Values::Text(texts) => texts.joined.len() + size_of_val(&texts.ends[..]),
                Values::Packed(_, page) => page.len(),
            )
    }

    /// `type, (rows skipped, values)*, values`: numbers packed, booleans a byte each, text
    /// with a length.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.data_type() as u8);
        out.put_len(self.rows(0..self.len()).count());
        let mut end = 0;
        for rows in self.rows(0..self.len()) {
            out.put_len(rows.start - end);
            out.put_len(rows.len());
            end = rows.end;
        }
        match_values!(&self.values,
            values => codec::pack(values, out),
            Values::Boolean(values) => out.extend(values.iter().map(|&it| u8::from(it))),
            Values::Text(texts) => texts.iter().for_each(|text| out.put_str(text)),
            Values::Packed(..) => unreachable!("no write has a packed column"),
        )
    }

    pub(crate) fn decode(input: &mut Input) -> Decoded<Self> {
        let data_type = DataType::from_byte(input.byte()?).ok_or(Malformed("unknown data type"))?;
        let mut column = Self::new(data_type);
        for _ in 0..input.count()? {
            let (skipped, count) = (input.varint32()?, input.varint32()?);
            let row =
                column.end_row.checked_add(skipped).filter(|row| row.checked_add(count).is_some());
            column.occupy(row.ok_or(Malformed("too many rows"))?, count);
        }
        let len = column.len();
        match_values!(&mut column.values,
            values => *values = codec::unpack(input, len)?,
            Values::Boolean(values) => values.extend(input.take(len)?.iter().map(|&it| it != 0)),
            Values::Text(texts) => (0..len).try_for_each(|_| input.str().map(|text| texts.push(text)))?,
            Values::Packed(..) => unreachable!("a new column is not packed"),
        );
        Ok(column)
    }
}

/// Grows by powers of two, so that a memtable's full block has no room to spare.
pub(crate) fn extend<T: Copy>(values: &mut Vec<T>, more: &[T]) {
    let len = values.len() + more.len();
    if len > values.capacity() {
        values.reserve_exact(len.next_power_of_two() - values.len());
    }
    values.extend_from_slice(more);
}

fn put_number<T: Number>(value: T, out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + size_of::<T>(), 0);
    value.put_le(&mut out[start..]);
}

/// One value as an index stores it.
pub(crate) fn put_value(value: &Value, out: &mut Vec<u8>) {
    match *value {
        Value::Boolean(value) => out.push(value.into()),
        Value::Int32(value) => put_number(value, out),
        Value::Int64(value) => put_number(value, out),
        Value::Float(value) => put_number(value, out),
        Value::Double(value) => put_number(value, out),
        Value::Text(ref text) => out.put_str(text),
    }
}

pub(crate) fn take_value(input: &mut Input, data_type: DataType) -> Decoded<Value> {
    Ok(match_type!(data_type,
        T => <T as Number>::from_le(input.take(size_of::<T>())?).into(),
        Boolean => Value::Boolean(input.byte()? != 0),
        Text => Value::Text(input.str()?.into()),
    ))
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn a_column_knows_the_row_of_each_value() {
        let mut rng = StdRng::seed_from_u64(4);
        for _ in 0..200 {
            let (mut column, mut rows) = (Column::new(DataType::Int32), Vec::new());
            for first_row in [0, 10, 20] {
                let mut part = Column::new(DataType::Int32);
                for row in (0..10).filter(|_| rng.random_bool(0.6)) {
                    part.push(row, Value::Int32(7));
                    rows.push((first_row + row) as usize);
                }
                let cut = rng.random_range(0..=10);
                column.append(first_row, &part, 0..cut);
                column.append(first_row + cut, &part, cut..10);
            }
            for row in 0..32 {
                assert_eq!(
                    column.values_before(row),
                    rows.partition_point(|&it| it < row as usize)
                );
            }
            let start = rng.random_range(0..=rows.len());
            let end = rng.random_range(start..=rows.len());
            assert_eq!(column.rows(start..end).flatten().collect::<Vec<_>>(), rows[start..end]);

            let mut bytes = Vec::new();
            column.encode(&mut bytes);
            assert_eq!(Column::decode(&mut Input::new(&bytes)), Ok(column));
        }
    }

    #[test]
    fn a_packed_column_reads_as_it_did_before() {
        let (mut rng, mut packed_types) = (StdRng::seed_from_u64(7), Vec::new());
        let kinds: [fn(i32) -> Value; 6] = [
            Value::Int32,
            |it| Value::Int64(i64::MAX - 1_000 + i64::from(it)),
            |it| Value::Float(it as f32 / 4.0),
            |it| Value::Double(f64::from(it) / 100.0),
            |it| Value::Double(f64::from(it).abs().sqrt()),
            |it| Value::Boolean(it > 0),
        ];
        for kind in kinds.iter().cycle().take(120) {
            let (mut plain, rows) = (Column::new(kind(0).data_type()), rng.random_range(1..513));
            for row in 0..rows {
                if row == 0 || rng.random_bool(0.95) {
                    plain.push(row, kind(rng.random_range(-50..50)));
                }
            }
            let mut packed = plain.clone();
            packed.pack(&mut Vec::new());
            packed_types.extend((packed.bytes() < plain.bytes()).then_some(plain.data_type()));

            let start = rng.random_range(0..plain.len());
            let some = start..rng.random_range(start..=plain.len());
            assert_eq!(packed.value(start), plain.value(start));
            assert_eq!(&packed.array(some.clone()), &plain.array(some.clone()));
            let [from_packed, from_plain] = [&packed, &plain].map(|source| {
                let mut copy = Column::new(source.data_type());
                copy.append(3, source, some.start as u32..some.end as u32);
                copy
            });
            assert_eq!(from_packed, from_plain);
        }
        packed_types.sort();
        packed_types.dedup();
        assert_eq!(packed_types.len(), 4);
    }
}
