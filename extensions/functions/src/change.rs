//! The functions of a point and the one before it. They pass over rows that have no point.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, PrimitiveArray};
use datafusion::common::Result;
use dendro_storage::{DataType, Number, Timestamp, Value};

use crate::pointwise::{convert, out_of_range, type_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Difference,
    AbsoluteDifference,
    /// By the tick.
    Derivative,
    AbsoluteDerivative,
    TimeDifference,
}

/// The last point of the rows that have gone by.
#[derive(Clone, Debug, Default)]
pub struct Previous(Option<(Timestamp, Value)>);

impl Change {
    /// The type of the result over a series of `data_type`, if it takes that.
    pub fn result(self, data_type: DataType) -> Option<DataType> {
        match self {
            Self::TimeDifference => Some(DataType::Int64),
            _ if !data_type.is_numeric() => None,
            Self::Difference | Self::AbsoluteDifference => Some(data_type),
            Self::Derivative | Self::AbsoluteDerivative => Some(DataType::Double),
        }
    }

    /// The results on the next rows, whose `times` ascend.
    pub fn apply(
        self,
        times: &[Timestamp],
        values: &ArrayRef,
        previous: &mut Previous,
    ) -> Result<ArrayRef> {
        let data_type = type_of(values);
        let is_absolute = matches!(self, Self::AbsoluteDifference | Self::AbsoluteDerivative);
        let is_slope = matches!(self, Self::Derivative | Self::AbsoluteDerivative);
        let signed = |change: f64| if is_absolute { change.abs() } else { change };
        let changes = if self == Self::TimeDifference {
            pairs(times, times, values, previous, |earlier: i64, later, _| {
                later.checked_sub(earlier)
            })
        } else if matches!(data_type, DataType::Int32 | DataType::Int64) {
            let integers = convert(values, DataType::Int64)?;
            let integers = i64::slice(&integers);
            let exact = |earlier: i64, later: i64| i128::from(later) - i128::from(earlier);
            if is_slope {
                pairs(times, integers, values, previous, |a, b, ticks| {
                    Some(signed(exact(a, b) as f64) / ticks)
                })
            } else {
                pairs(times, integers, values, previous, |a, b, _| {
                    i64::try_from(if is_absolute { exact(a, b).abs() } else { exact(a, b) }).ok()
                })
            }
        } else {
            let doubles = convert(values, DataType::Double)?;
            pairs(times, f64::slice(&doubles), values, previous, |a, b, ticks| {
                Some(signed(b - a) / if is_slope { ticks } else { 1.0 })
            })
        };
        let result = self.result(data_type).expect("the planner checked the type");
        let changes = changes.and_then(|changes| convert(&changes, result).ok());
        Ok(changes.ok_or_else(|| out_of_range("a difference", result))?)
    }
}

/// Gives `change` the earlier and the later of `numbers` and the ticks between them, on the rows on
/// which `present` has a value. Returns nothing if `change` does.
fn pairs<T: Number, R: Number>(
    times: &[Timestamp],
    numbers: &[T],
    present: &ArrayRef,
    previous: &mut Previous,
    change: impl Fn(T, T, f64) -> Option<R>,
) -> Option<ArrayRef> {
    let mut last = previous.0.as_ref().and_then(|(time, it)| Some((*time, T::from_value(it)?)));
    let (mut changes, mut known) = (vec![R::default(); times.len()], vec![false; times.len()]);
    let nulls = present.nulls();
    for row in (0..times.len()).filter(|&row| nulls.is_none_or(|nulls| nulls.is_valid(row))) {
        if let Some((time, earlier)) = last.replace((times[row], numbers[row])) {
            changes[row] = change(earlier, numbers[row], times[row].abs_diff(time) as f64)?;
            known[row] = true;
        }
    }
    previous.0 = last.map(|(time, number)| (time, number.into()));
    Some(Arc::new(PrimitiveArray::<R::Arrow>::new(changes.into(), Some(known.into()))))
}
