//! What the values of a column come to, in bytes or as numbers. These are for estimates, so they are
//! floats, and NaN where there is no value.

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::compute::kernels::length::length;
use arrow::datatypes::{
    DataType as ArrowType, Float64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, TimeUnit,
};

use crate::calendar::SECONDS_PER_DAY;
use crate::error::Result;

const DAY: f64 = SECONDS_PER_DAY as f64;

/// The bytes that an array's own rows take, though it be a slice.
pub fn total_bytes(array: &ArrayRef) -> Result<usize> {
    Ok(bytes(array)?.into_iter().map(|it| it as usize).sum())
}

/// The bytes of a batch's longest value that takes a copy to repeat, if that may be `least` or more.
pub fn longest(batch: &RecordBatch, least: usize) -> Result<usize> {
    let mut longest = 0;
    for column in batch.columns() {
        let kind = column.data_type();
        if !kind.is_primitive()
            && *kind != ArrowType::Utf8View
            && column.get_buffer_memory_size() >= least
        {
            longest = bytes(column)?.into_iter().fold(longest, |most, it| most.max(it as usize));
        }
    }
    Ok(longest)
}

pub fn bytes(array: &ArrayRef) -> Result<Vec<f64>> {
    let each = |all: &dyn Array| all.get_buffer_memory_size() as f64 / all.len().max(1) as f64;
    let unit = match array.data_type() {
        ArrowType::List(_) => each(array.as_list::<i32>().values()),
        ArrowType::LargeList(_) => each(array.as_list::<i64>().values()),
        other if other.is_string() || other.is_binary() => 1.0,
        other => {
            let width = other.primitive_width().map_or_else(|| each(array), |it| it as f64);
            return Ok(vec![width; array.len()]);
        }
    };
    floats(&length(array)?, unit)
}

/// Times and intervals are in seconds.
pub fn numbers(array: &ArrayRef) -> Result<Vec<f64>> {
    let unit = match array.data_type() {
        ArrowType::Interval(_) => {
            let spans = array.as_primitive_opt::<IntervalMonthDayNanoType>().into_iter().flatten();
            return Ok(spans.map(|it| it.map_or(f64::NAN, seconds)).collect());
        }
        ArrowType::Date32 => DAY,
        ArrowType::Date64 | ArrowType::Timestamp(TimeUnit::Millisecond, _) => 1e-3,
        ArrowType::Timestamp(TimeUnit::Microsecond, _) => 1e-6,
        ArrowType::Timestamp(TimeUnit::Nanosecond, _) => 1e-9,
        _ => 1.0,
    };
    floats(&cast(array, &ArrowType::Int64)?, unit)
}

/// A span whose parts point both ways may get nowhere.
fn seconds(span: IntervalMonthDayNano) -> f64 {
    let parts = [
        f64::from(span.months) * 30.0 * DAY,
        f64::from(span.days) * DAY,
        span.nanoseconds as f64 * 1e-9,
    ];
    let is_mixed = parts.iter().any(|&it| it < 0.0) && parts.iter().any(|&it| it > 0.0);
    if is_mixed { 0.0 } else { parts.iter().sum() }
}

fn floats(integers: &ArrayRef, unit: f64) -> Result<Vec<f64>> {
    let floats = cast(integers, &ArrowType::Float64)?;
    Ok(floats
        .as_primitive::<Float64Type>()
        .iter()
        .map(|it| it.unwrap_or(f64::NAN) * unit)
        .collect())
}
