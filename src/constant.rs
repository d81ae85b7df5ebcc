//! Values as clients give them, in a statement, a parameter or a `COPY`, and how they become the
//! values of a series.

use std::fmt;

use dendro_storage::{DataType, Value};

use crate::decimal;
use crate::error::{Error, SqlState, excerpt};

/// From here on a double cannot hold every integer.
const EXACT_IN_DOUBLE: u64 = 1 << 53;

#[derive(Clone, Copy, Debug)]
pub enum Constant<'a> {
    Null,
    Boolean(bool),
    Integer(i64),
    Float(f32),
    Double(f64),
    /// Digits, which are read once the type is known, so that they are rounded only once.
    Number(&'a str),
    Text(&'a str),
    /// Text that may spell anything: a field of a `COPY`, or a parameter without a type.
    Untyped(&'a str),
}

impl<'a> Constant<'a> {
    /// The type of a series that is made for this value. A plain number gives `number_type`.
    pub fn natural_type(self, number_type: DataType) -> Option<DataType> {
        let of_digits = |digits: &str| match digits.parse::<i64>() {
            Ok(integer) if integer.unsigned_abs() > EXACT_IN_DOUBLE => DataType::Int64,
            Err(_) if matches!(number_type, DataType::Int32 | DataType::Int64) => DataType::Double,
            _ => number_type,
        };
        Some(match self {
            Self::Null => return None,
            Self::Boolean(_) => DataType::Boolean,
            Self::Integer(_) => DataType::Int64,
            Self::Float(_) | Self::Double(_) if number_type == DataType::Float => DataType::Float,
            Self::Float(_) | Self::Double(_) => DataType::Double,
            Self::Number(digits) => of_digits(digits),
            Self::Untyped(text) if parse_double(text).is_some() => of_digits(text.trim_ascii()),
            Self::Untyped(text) if parse_truth(text).is_some() => DataType::Boolean,
            Self::Text(_) | Self::Untyped(_) => DataType::Text,
        })
    }

    /// The value in a series of `data_type`, unless that would change it by more than rounding a float.
    #[inline]
    pub fn to_value(self, data_type: DataType) -> Option<Value> {
        match data_type {
            DataType::Double => self.to_double().map(Value::Double),
            DataType::Float => self.to_float().map(Value::Float),
            DataType::Int64 => self.to_integer().map(Value::Int64),
            DataType::Int32 => self.to_integer()?.try_into().ok().map(Value::Int32),
            DataType::Boolean => self.to_boolean().map(Value::Boolean),
            DataType::Text => match self {
                Self::Null => None,
                _ => match self.digits() {
                    Some(text) => is_storable(text).then(|| Value::Text(text.into())),
                    None => Some(Value::Text(self.to_string().into())),
                },
            },
        }
    }

    /// The text, if it came as text.
    #[inline]
    pub fn digits(self) -> Option<&'a str> {
        match self {
            Self::Number(text) | Self::Text(text) | Self::Untyped(text) => Some(text),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn to_double(self) -> Option<f64> {
        match self {
            Self::Integer(integer) => Some(integer as f64),
            Self::Float(float) => Some(float.into()),
            Self::Double(double) => Some(double),
            Self::Number(text) | Self::Text(text) | Self::Untyped(text) => {
                decimal::parse(text.as_bytes()).or_else(|| parse_double(text))
            }
            Self::Null | Self::Boolean(_) => None,
        }
    }

    fn to_float(self) -> Option<f32> {
        let float = match self.digits() {
            Some(digits) => fast_float2::parse(digits.trim_ascii()).ok()?,
            None => self.to_double()? as f32,
        };
        (!float.is_infinite() || self.to_double()?.is_infinite()).then_some(float)
    }

    #[inline]
    pub fn to_integer(self) -> Option<i64> {
        if let Self::Integer(integer) = self {
            return Some(integer);
        }
        self.digits().and_then(|digits| digits.trim_ascii().parse().ok()).or_else(|| {
            let double = self.to_double()?;
            (double.fract() == 0.0 && double.abs() < EXACT_IN_DOUBLE as f64)
                .then_some(double as i64)
        })
    }

    fn to_boolean(self) -> Option<bool> {
        match (self, self.digits().and_then(parse_truth)) {
            (Self::Boolean(truth), _) | (_, Some(truth)) => Some(truth),
            _ => self.to_integer().filter(|it| matches!(it, 0 | 1)).map(|it| it == 1),
        }
    }

    /// Why [`to_value`](Self::to_value) gave nothing for a series.
    #[cold]
    pub fn misfit(self, series: impl fmt::Display, data_type: DataType) -> Error {
        if data_type == DataType::Text {
            let message = format!("cannot write text with a zero byte to {series}");
            return SqlState::CharacterNotInRepertoire.error(message);
        }
        let is_whole = |number: f64| number.fract() == 0.0;
        let too_large = match self.digits() {
            Some(digits) => fast_float2::parse(digits.trim_ascii()).ok(),
            None => self.to_double(),
        }
        .is_some_and(|number: f64| number.is_infinite() || is_whole(number));
        let state = if too_large && data_type.is_numeric() {
            SqlState::NumericValueOutOfRange
        } else {
            SqlState::InvalidTextRepresentation
        };
        state
            .error(format!("cannot write {} to {series}: the series is {data_type}", self.quoted()))
    }

    /// The value as a message shows it.
    pub fn quoted(self) -> String {
        match self {
            Self::Text(text) | Self::Untyped(text) => format!("'{}'", excerpt(text)),
            _ => excerpt(&self.to_string()),
        }
    }
}

impl fmt::Display for Constant<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Boolean(truth) => truth.fmt(f),
            Self::Integer(integer) => integer.fmt(f),
            Self::Float(float) => float.fmt(f),
            Self::Double(double) => double.fmt(f),
            Self::Number(text) | Self::Text(text) | Self::Untyped(text) => f.write_str(text),
        }
    }
}

/// PostgreSQL's clients end a text at a zero byte, so they could not read one back.
#[inline]
pub fn is_storable(text: &str) -> bool {
    memchr::memchr(0, text.as_bytes()).is_none()
}

/// A number too large for a double is refused, though `Infinity` is not.
#[inline(never)]
fn parse_double(text: &str) -> Option<f64> {
    let text = text.trim_ascii();
    let double: f64 = fast_float2::parse(text).ok()?;
    (!double.is_infinite() || !text.ends_with(|c: char| c.is_ascii_digit())).then_some(double)
}

fn parse_truth(text: &str) -> Option<bool> {
    let is = |words: [&str; 2]| words.iter().any(|it| it.eq_ignore_ascii_case(text.trim_ascii()));
    if is(["true", "t"]) { Some(true) } else { is(["false", "f"]).then_some(false) }
}
