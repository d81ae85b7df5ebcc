//! The types of series, and a page of points.

use std::ops::RangeInclusive;

use crate::error::{Parsed, Problem};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Boolean,
    Int32,
    Int64,
    Float,
    Double,
    Text,
    /// The times of an aligned device.
    Times,
    Date,
    Blob,
    /// Text with other statistics.
    String,
}

impl Type {
    pub fn from_byte(byte: u8) -> Parsed<Self> {
        Ok(match byte {
            0 => Self::Boolean,
            1 => Self::Int32,
            // 8 is TIMESTAMP.
            2 | 8 => Self::Int64,
            3 => Self::Float,
            4 => Self::Double,
            5 => Self::Text,
            6 => Self::Times,
            9 => Self::Date,
            10 => Self::Blob,
            11 => Self::String,
            _ => return Err(Problem::Unsupported(format!("a series of type {byte}"))),
        })
    }

    /// Of a number.
    pub fn bits(self) -> u32 {
        if matches!(self, Self::Int64 | Self::Double | Self::Times) { 64 } else { 32 }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float | Self::Double)
    }

    /// A number, given its bits.
    pub fn to_f64(self, bits: u64) -> f64 {
        match self {
            Self::Float => f32::from_bits(bits as u32).into(),
            Self::Double => f64::from_bits(bits),
            Self::Int64 => bits as i64 as f64,
            _ => (bits as i32).into(),
        }
    }
}

#[derive(Debug)]
pub enum Values<'a> {
    Boolean(Vec<bool>),
    Int32(Vec<i32>),
    Int64(Vec<i64>),
    Float(Vec<f32>),
    Double(Vec<f64>),
    /// In the encoding of the machine that wrote them, which is most often UTF-8.
    Text(Vec<&'a [u8]>),
    Blob(Vec<&'a [u8]>),
    /// As in 20240131.
    Date(Vec<i32>),
}

impl Values<'_> {
    pub(crate) fn of_bits(data_type: Type, bits: Vec<u64>) -> Self {
        let bits = bits.into_iter();
        match data_type {
            Type::Boolean => Self::Boolean(bits.map(|it| it != 0).collect()),
            Type::Int32 => Self::Int32(bits.map(|it| it as i32).collect()),
            Type::Date => Self::Date(bits.map(|it| it as i32).collect()),
            Type::Float => Self::Float(bits.map(|it| f32::from_bits(it as u32)).collect()),
            Type::Double => Self::Double(bits.map(f64::from_bits).collect()),
            _ => Self::Int64(bits.map(|it| it as i64).collect()),
        }
    }
}

/// Points in order of time, with a value for each time.
#[derive(Debug)]
pub struct Page<'a> {
    pub times: Vec<i64>,
    pub values: Values<'a>,
}

fn keep<T>(values: &mut Vec<T>, kept: &[bool]) {
    let mut kept = kept.iter();
    values.retain(|_| kept.next() == Some(&true));
}

impl Page<'_> {
    pub(crate) fn delete(&mut self, ranges: &[RangeInclusive<i64>]) {
        if ranges.is_empty() {
            return;
        }
        let mut kept = vec![true; self.times.len()];
        for range in ranges {
            let first = self.times.partition_point(|time| time < range.start());
            kept[first..self.times.partition_point(|time| time <= range.end()).max(first)]
                .fill(false);
        }
        keep(&mut self.times, &kept);
        match &mut self.values {
            Values::Boolean(values) => keep(values, &kept),
            Values::Int32(values) | Values::Date(values) => keep(values, &kept),
            Values::Int64(values) => keep(values, &kept),
            Values::Float(values) => keep(values, &kept),
            Values::Double(values) => keep(values, &kept),
            Values::Text(values) | Values::Blob(values) => keep(values, &kept),
        }
    }
}
