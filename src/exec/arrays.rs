//! Small conversions between storage's plain numbers and the Arrow arrays of a result.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, Int64Array, RecordBatch, RecordBatchOptions, StringViewArray, make_array,
};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::datatypes::{ArrowNativeType, DataType as ArrowType, SchemaRef};
use dendro_storage::Timestamp;

use crate::error::Result;

/// The numbers in an array of any type that is stored as `T`, without a copy.
pub fn numbers<T: ArrowNativeType>(array: &dyn Array) -> ScalarBuffer<T> {
    let data = array.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// The numbers in an array of timestamps or of `Int64`.
pub fn ticks(times: &dyn Array) -> ScalarBuffer<Timestamp> {
    numbers(times)
}

/// Gives times the type in which they are shown, a timestamp or `Int64`, without a copy.
pub fn time_array(
    ticks: ScalarBuffer<Timestamp>,
    nulls: Option<NullBuffer>,
    shown: &ArrowType,
) -> ArrayRef {
    let data = Int64Array::new(ticks, nulls).into_data().into_builder().data_type(shown.clone());
    make_array(data.build().expect("a time is shown as a 64-bit type"))
}

/// A text on every row. Its bytes are stored once.
pub fn repeated(text: &str, rows: usize) -> ArrayRef {
    let (views, buffers, _) = StringViewArray::from_iter_values([text]).into_parts();
    // SAFETY: every view is a copy of one that is valid for these buffers. Checking each again
    // would cost as much as decoding a column.
    Arc::new(unsafe { StringViewArray::new_unchecked(vec![views[0]; rows].into(), buffers, None) })
}

pub fn batch(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}
