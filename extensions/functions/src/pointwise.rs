//! The functions of one value. NULL gives NULL.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, LargeStringArray,
};
use datafusion::arrow::compute::kernels::numeric::neg;
use datafusion::arrow::compute::{CastOptions, cast, cast_with_options};
use datafusion::arrow::datatypes::{Float32Type, Float64Type, Int32Type, Int64Type};
use datafusion::arrow::error::ArrowError;
use datafusion::common::Result;
use dendro_storage::{DataType, Value};

#[derive(Clone, Debug)]
pub enum Pointwise {
    /// Takes a DOUBLE.
    Math(fn(f64) -> f64),
    /// Takes a DOUBLE, and keeps so many decimals.
    Round(i32),
    Negate,
    Abs,
    /// A fraction is dropped. Text that spells no number gives NULL, and a number that the type
    /// cannot hold is an error.
    Cast(DataType),
    Contains(Arc<str>),
}

pub(crate) fn type_of(values: &ArrayRef) -> DataType {
    DataType::from_arrow(values.data_type()).expect("an expression has the type of a series")
}

pub(crate) fn out_of_range(what: &str, data_type: DataType) -> ArrowError {
    ArrowError::ArithmeticOverflow(format!("{what} is out of range for {data_type}"))
}

impl Pointwise {
    pub fn apply(&self, values: &ArrayRef) -> Result<ArrayRef> {
        let doubles = || values.as_primitive::<Float64Type>();
        Ok(match self {
            Self::Math(function) => Arc::new(doubles().unary::<_, Float64Type>(function)),
            Self::Round(places) => {
                Arc::new(doubles().unary::<_, Float64Type>(|value| round(value, *places)))
            }
            Self::Negate => neg(values)?,
            Self::Abs => abs(values)?,
            Self::Cast(data_type) => convert(values, *data_type)?,
            Self::Contains(part) => {
                let texts = values.as_string::<i64>();
                Arc::new(BooleanArray::from_unary(texts, |text| text.contains(&**part)))
            }
        })
    }
}

fn round(value: f64, places: i32) -> f64 {
    let scale = 10f64.powi(places.saturating_abs().min(f64::MAX_10_EXP));
    if places < 0 {
        return (value / scale).round_ties_even() * scale;
    }
    // From here on a double has no fraction to drop.
    let is_whole = (value * scale).abs() >= 2f64.powi(52);
    if is_whole { value } else { (value * scale).round_ties_even() / scale }
}

fn abs(values: &ArrayRef) -> Result<ArrayRef> {
    let data_type = type_of(values);
    let too_large = || out_of_range("a magnitude", data_type);
    Ok(match data_type {
        DataType::Int32 => {
            let abs = |value: i32| value.checked_abs().ok_or_else(too_large);
            Arc::new(values.as_primitive::<Int32Type>().try_unary::<_, Int32Type, _>(abs)?)
        }
        DataType::Int64 => {
            let abs = |value: i64| value.checked_abs().ok_or_else(too_large);
            Arc::new(values.as_primitive::<Int64Type>().try_unary::<_, Int64Type, _>(abs)?)
        }
        DataType::Float => {
            Arc::new(values.as_primitive::<Float32Type>().unary::<_, Float32Type>(f32::abs))
        }
        _ => Arc::new(values.as_primitive::<Float64Type>().unary::<_, Float64Type>(f64::abs)),
    })
}

pub(crate) fn convert(values: &ArrayRef, wanted: DataType) -> Result<ArrayRef> {
    let own = type_of(values);
    let texts = || values.as_string::<i64>();
    Ok(match (own, wanted) {
        _ if own == wanted => values.clone(),
        (DataType::Text, DataType::Boolean) => {
            Arc::new(BooleanArray::from_unary(texts(), |text| !matches!(text, "" | "false")))
        }
        (DataType::Text, DataType::Int64) => {
            // A double would round the longest integers.
            let rounded =
                convert(&parse_doubles(texts(), |it| it.parse::<i64>().is_err()), wanted)?;
            let rounded = rounded.as_primitive::<Int64Type>().iter();
            let exact = |(text, rounded): (Option<&str>, _)| text?.trim().parse().ok().or(rounded);
            let exact: Vec<Option<i64>> = texts().iter().zip(rounded).map(exact).collect();
            Arc::new(Int64Array::from(exact))
        }
        (DataType::Text, _) => convert(&parse_doubles(texts(), |_| true), wanted)?,
        (_, DataType::Text) => {
            let text = |row| values.is_valid(row).then(|| spell(&Value::at(values, own, row)));
            Arc::new((0..values.len()).map(text).collect::<LargeStringArray>())
        }
        (_, DataType::Int32 | DataType::Int64) => {
            let strict = CastOptions { safe: false, ..CastOptions::default() };
            cast_with_options(values, &wanted.arrow(), &strict)
                .map_err(|_| out_of_range("a value", wanted))?
        }
        _ => cast(values, &wanted.arrow())?,
    })
}

fn parse_doubles(texts: &LargeStringArray, wanted: impl Fn(&str) -> bool) -> ArrayRef {
    let parse = |text: Option<&str>| text.map(str::trim).filter(|it| wanted(it))?.parse().ok();
    Arc::new(texts.iter().map(parse).collect::<Float64Array>())
}

/// As in IoTDB, a float always has a decimal point or an exponent.
fn spell(value: &Value) -> String {
    match value {
        Value::Boolean(truth) => truth.to_string(),
        Value::Int32(integer) => integer.to_string(),
        Value::Int64(integer) => integer.to_string(),
        Value::Float(float) => format!("{float:?}").replace("inf", "Infinity"),
        Value::Double(double) => format!("{double:?}").replace("inf", "Infinity"),
        Value::Text(text) => text.to_string(),
    }
}
