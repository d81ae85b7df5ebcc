//! One value of any of the six types, and the order that values have.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type, Int32Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, BooleanArray, LargeStringArray, PrimitiveArray,
};
use arrow_buffer::ArrowNativeType;

use crate::DataType;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Boolean(bool),
    Int32(i32),
    Int64(i64),
    Float(f32),
    Double(f64),
    Text(Arc<str>),
}

/// The four numeric types, so that a routine is written once for all of them.
pub trait Number: ArrowNativeType + PartialOrd + Into<Value> {
    type Arrow: ArrowPrimitiveType<Native = Self>;
    const LOWEST: Self;
    const HIGHEST: Self;

    fn to_f64(self) -> f64;
    fn from_value(value: &Value) -> Option<Self>;
    fn from_le(bytes: &[u8]) -> Self;
    fn put_le(self, out: &mut [u8]);

    fn slice(array: &dyn Array) -> &[Self] {
        array.as_primitive::<Self::Arrow>().values()
    }
}

macro_rules! number {
    ($type:ty, $arrow:ty, $variant:ident, $lowest:ident, $highest:ident) => {
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self::$variant(value)
            }
        }

        impl Number for $type {
            type Arrow = $arrow;
            const LOWEST: Self = Self::$lowest;
            const HIGHEST: Self = Self::$highest;

            #[inline]
            fn to_f64(self) -> f64 {
                self as f64
            }

            #[inline]
            fn from_value(value: &Value) -> Option<Self> {
                if let Value::$variant(value) = value { Some(*value) } else { None }
            }

            #[inline]
            fn from_le(bytes: &[u8]) -> Self {
                Self::from_le_bytes(bytes.try_into().expect("the slice is as wide as the type"))
            }

            #[inline]
            fn put_le(self, out: &mut [u8]) {
                out.copy_from_slice(&self.to_le_bytes());
            }
        }
    };
}

number!(i32, Int32Type, Int32, MIN, MAX);
number!(i64, Int64Type, Int64, MIN, MAX);
number!(f32, Float32Type, Float, NEG_INFINITY, INFINITY);
number!(f64, Float64Type, Double, NEG_INFINITY, INFINITY);

/// Matches on a [`DataType`], with one arm for the four [`Number`]s, which it names `$T`.
#[macro_export]
macro_rules! match_type {
    ($data_type:expr, $T:ident => $number:expr, Boolean => $boolean:expr, Text => $text:expr $(,)?) => {
        match $data_type {
            $crate::DataType::Int32 => {
                type $T = i32;
                $number
            }
            $crate::DataType::Int64 => {
                type $T = i64;
                $number
            }
            $crate::DataType::Float => {
                type $T = f32;
                $number
            }
            $crate::DataType::Double => {
                type $T = f64;
                $number
            }
            $crate::DataType::Boolean => $boolean,
            $crate::DataType::Text => $text,
        }
    };
}

impl Value {
    pub fn data_type(&self) -> DataType {
        match self {
            Self::Boolean(_) => DataType::Boolean,
            Self::Int32(_) => DataType::Int32,
            Self::Int64(_) => DataType::Int64,
            Self::Float(_) => DataType::Float,
            Self::Double(_) => DataType::Double,
            Self::Text(_) => DataType::Text,
        }
    }

    /// The value at `index` of an array of `data_type`, whether or not that slot is null.
    pub fn at(array: &dyn Array, data_type: DataType, index: usize) -> Self {
        match_type!(data_type,
            T => T::slice(array)[index].into(),
            Boolean => Self::Boolean(array.as_boolean().value(index)),
            Text => Self::Text(array.as_string::<i64>().value(index).into()),
        )
    }

    /// An array of `data_type`, with a null for each `None` and each value of another type.
    pub fn array<'a>(
        data_type: DataType,
        values: impl Iterator<Item = Option<&'a Self>>,
    ) -> ArrayRef {
        match_type!(data_type,
            T => Arc::new(values.map(|it| T::from_value(it?)).collect::<PrimitiveArray<<T as Number>::Arrow>>()),
            Boolean => Arc::new(BooleanArray::from(values.map(|it| it?.as_bool()).collect::<Vec<_>>())),
            Text => Arc::new(values.map(|it| it?.as_text()).collect::<LargeStringArray>()),
        )
    }

    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Boolean(value) = self { Some(*value) } else { None }
    }

    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    pub fn as_integer(&self) -> Option<i64> {
        match *self {
            Self::Int32(value) => Some(value.into()),
            Self::Int64(value) => Some(value),
            _ => None,
        }
    }

    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Float(value) => Some(value.into()),
            Self::Double(value) => Some(value),
            _ => self.as_integer().map(|value| value as f64),
        }
    }

    /// The value in a type that [`DataType::common`] gave for its own and another.
    pub fn widen(&self, data_type: DataType) -> Self {
        let widened = match data_type {
            DataType::Int64 => self.as_integer().map(Self::Int64),
            DataType::Double => self.as_f64().map(Self::Double),
            _ => None,
        };
        widened.unwrap_or_else(|| self.clone())
    }

    /// A total order, so that a minimum does not depend on which points are compared first: NaN is
    /// above every number, as in PostgreSQL, and -0 is below 0.
    pub fn total_cmp(&self, other: &Self) -> Ordering {
        let floats = |a: f64, b: f64| match (a.is_nan(), b.is_nan()) {
            (false, false) => a.total_cmp(&b),
            (a, b) => a.cmp(&b),
        };
        match (self, other) {
            (Self::Boolean(a), Self::Boolean(b)) => a.cmp(b),
            (Self::Int32(a), Self::Int32(b)) => a.cmp(b),
            (Self::Int64(a), Self::Int64(b)) => a.cmp(b),
            (Self::Float(a), Self::Float(b)) => floats((*a).into(), (*b).into()),
            (Self::Double(a), Self::Double(b)) => floats(*a, *b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            _ => self.data_type().cmp(&other.data_type()),
        }
    }
}
