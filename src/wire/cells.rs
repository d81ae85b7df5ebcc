//! One column of a batch, ready to be rendered. Its type is looked at once.

use std::io::Write;
use std::ops::Range;

use arrow::array::{
    Array, ArrayRef, AsArray, LargeBinaryArray, LargeStringArray, StringArray, StringViewArray,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType as ArrowType, IntervalMonthDayNano};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use bytes::BufMut;

use super::sheet::{SheetColumn, write_sized};
use super::text;
use super::types::{self, EPOCH_DAYS, EPOCH_MICROS};
use crate::calendar::{NANOS_PER_SECOND, Zone, per_second};
use crate::decimal::Short;
use crate::error::Result;
use crate::exec::numbers;

/// The settings that decide how values look.
#[derive(Clone, Copy)]
pub struct Style {
    pub zone: Zone,
    pub extra_float_digits: i8,
}

pub struct Cells {
    values: Values,
    nulls: Option<NullBuffer>,
}

enum Values {
    Boolean(BooleanBuffer),
    Int16(ScalarBuffer<i16>),
    Int32(ScalarBuffer<i32>),
    Int64(ScalarBuffer<i64>),
    Oid(ScalarBuffer<u32>),
    /// With a count of digits, unless they are to be the shortest that read back.
    Float(ScalarBuffer<f32>, Option<u32>),
    Double(ScalarBuffer<f64>, Option<u32>),
    Text(StringArray),
    LargeText(LargeStringArray),
    TextView(StringViewArray),
    Bytes(LargeBinaryArray),
    /// The digits of each.
    Numeric(LargeStringArray),
    Timestamp {
        ticks: ScalarBuffer<i64>,
        per_second: i64,
        zone: Option<Zone>,
    },
    Date(ScalarBuffer<i32>),
    Time(ScalarBuffer<i64>),
    Interval(ScalarBuffer<IntervalMonthDayNano>),
    List {
        offsets: OffsetBuffer<i32>,
        items: Box<Cells>,
        item_type: u32,
    },
}

/// Each value as Arrow prints it.
fn printed(array: &dyn Array) -> Result<LargeStringArray> {
    let formatter = ArrayFormatter::try_new(array, &FormatOptions::default())?;
    let texts = (0..array.len()).map(|row| formatter.value(row).try_to_string().map(Some));
    Ok(texts.collect::<Result<_, _>>()?)
}

/// Whole seconds, and the nanoseconds after them. The usual unit gets a constant divisor.
#[inline]
fn split(ticks: i64, per_second: i64) -> (i64, u32) {
    let by = |per_second: i64| {
        (
            ticks.div_euclid(per_second),
            (ticks.rem_euclid(per_second) * (NANOS_PER_SECOND / per_second)) as u32,
        )
    };
    if per_second == 1_000 { by(1_000) } else { by(per_second) }
}

/// A time as PostgreSQL counts it. One beyond its range becomes its infinity.
#[inline]
fn micros(ticks: i64, per_second: i64) -> i64 {
    let (seconds, nanos) = split(ticks, per_second);
    let micros =
        i128::from(seconds) * 1_000_000 + i128::from(i64::from(nanos / 1_000) - EPOCH_MICROS);
    micros.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

impl Cells {
    pub fn new(array: &ArrayRef, style: Style) -> Result<Self> {
        let nulls = array.logical_nulls().filter(|nulls| nulls.null_count() > 0);
        let Some(data_type) = types::encodable(array.data_type()) else {
            return Ok(Self { values: Values::LargeText(printed(array)?), nulls });
        };
        let array = &match array.data_type() {
            same if *same == data_type => array.clone(),
            _ => cast_with_options(
                array,
                &data_type,
                &CastOptions { safe: false, ..CastOptions::default() },
            )?,
        };
        let extra = style.extra_float_digits;
        let digits =
            |usual: u32| (extra <= 0).then(|| usual.saturating_add_signed(extra.into()).max(1));
        let values = match data_type {
            ArrowType::Boolean => Values::Boolean(array.as_boolean().values().clone()),
            ArrowType::Int16 => Values::Int16(numbers(array)),
            ArrowType::Int32 => Values::Int32(numbers(array)),
            ArrowType::Int64 => Values::Int64(numbers(array)),
            ArrowType::UInt32 => Values::Oid(numbers(array)),
            ArrowType::Float32 => Values::Float(numbers(array), digits(f32::DIGITS)),
            ArrowType::Float64 => Values::Double(numbers(array), digits(f64::DIGITS)),
            ArrowType::Utf8 => Values::Text(array.as_string().clone()),
            ArrowType::LargeUtf8 => Values::LargeText(array.as_string().clone()),
            ArrowType::Utf8View => Values::TextView(array.as_string_view().clone()),
            ArrowType::LargeBinary => Values::Bytes(array.as_binary().clone()),
            ArrowType::Timestamp(unit, zone) => Values::Timestamp {
                ticks: numbers(array),
                per_second: per_second(unit),
                zone: zone.map(|_| style.zone),
            },
            ArrowType::Date32 => Values::Date(numbers(array)),
            ArrowType::Time64(_) => Values::Time(numbers(array)),
            ArrowType::Interval(_) => Values::Interval(numbers(array)),
            ArrowType::List(item) => {
                let list = array.as_list::<i32>();
                let (offsets, items) =
                    (list.offsets().clone(), Box::new(Self::new(list.values(), style)?));
                Values::List { offsets, items, item_type: types::of(item.data_type()).oid() }
            }
            _ => Values::Numeric(printed(array)?),
        };
        Ok(Self { values, nulls })
    }

    #[inline]
    fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    /// Whether a value is known to be that of the row before.
    #[inline]
    fn repeats(&self, row: usize) -> bool {
        !self.is_null(row - 1)
            && match &self.values {
                Values::Timestamp { ticks, .. } => ticks[row] == ticks[row - 1],
                Values::TextView(texts) => texts.views()[row] == texts.views()[row - 1],
                _ => false,
            }
    }

    pub fn render(&self, rows: Range<usize>, binary: bool, mut column: SheetColumn) {
        fn whole<const N: usize>(bytes: [u8; N]) -> Option<([u8; N], usize)> {
            Some((bytes, N))
        }
        let at = rows.clone();
        let is_done = match (&self.values, binary) {
            (Values::Double(values, None), false) => {
                column.set_short(&values[at], |it| Short::of(it).map(Short::padded))
            }
            (Values::Double(values, _), true) => {
                column.set_short(&values[at], |it| whole(it.to_be_bytes()))
            }
            (Values::Float(values, _), true) => {
                column.set_short(&values[at], |it| whole(it.to_be_bytes()))
            }
            (Values::Int64(values), true) => {
                column.set_short(&values[at], |it| whole(it.to_be_bytes()))
            }
            (Values::Int32(values), true) => {
                column.set_short(&values[at], |it| whole(it.to_be_bytes()))
            }
            (Values::Timestamp { ticks, per_second, .. }, true) => {
                column.set_short(&ticks[at], |it| whole(micros(it, *per_second).to_be_bytes()))
            }
            (Values::Text(texts), _) => {
                column.set_joined(&texts.offsets()[at.start..=at.end], texts.values());
                true
            }
            (Values::LargeText(texts), _) => {
                column.set_joined(&texts.offsets()[at.start..=at.end], texts.values());
                true
            }
            _ => false,
        };
        if is_done && self.nulls.is_none() {
            return;
        }
        for (place, row) in rows.enumerate() {
            if self.is_null(row) {
                column.set_null(place);
            } else if !column.is_blank(place) {
                continue;
            } else if place > 0 && self.repeats(row) {
                column.repeat(place);
            } else if binary {
                column.set(place, |out| self.write_binary(row, out));
            } else {
                column.set(place, |out| self.write_text(row, out));
            }
        }
    }

    #[inline]
    fn write_text(&self, row: usize, out: &mut Vec<u8>) {
        match &self.values {
            Values::Boolean(values) => out.push(if values.value(row) { b't' } else { b'f' }),
            Values::Int16(values) => text::integer(out, values[row]),
            Values::Int32(values) => text::integer(out, values[row]),
            Values::Int64(values) => text::integer(out, values[row]),
            Values::Oid(values) => text::integer(out, values[row]),
            Values::Float(values, None) => text::float(out, values[row], f32::DIGITS),
            Values::Double(values, None) => text::double(out, values[row]),
            Values::Float(values, Some(digits)) => text::rounded(out, values[row].into(), *digits),
            Values::Double(values, Some(digits)) => text::rounded(out, values[row], *digits),
            Values::Text(texts) => out.extend_from_slice(texts.value(row).as_bytes()),
            Values::LargeText(texts) | Values::Numeric(texts) => {
                out.extend_from_slice(texts.value(row).as_bytes())
            }
            Values::TextView(texts) => out.extend_from_slice(texts.value(row).as_bytes()),
            Values::Bytes(values) => {
                out.extend_from_slice(b"\\x");
                values.value(row).iter().for_each(|byte| _ = write!(out, "{byte:02x}"));
            }
            Values::Timestamp { ticks, per_second, zone } => {
                let (seconds, nanos) = split(ticks[row], *per_second);
                text::timestamp(out, seconds, nanos, *zone);
            }
            Values::Date(days) => text::date(out, days[row]),
            Values::Time(micros) => {
                let (seconds, nanos) = split(micros[row], 1_000_000);
                text::clock(out, seconds as u64, nanos);
            }
            Values::Interval(values) => text::interval(out, values[row]),
            Values::List { offsets, items, .. } => {
                items.write_list(offsets[row] as usize..offsets[row + 1] as usize, out)
            }
        }
    }

    fn write_list(&self, rows: Range<usize>, out: &mut Vec<u8>) {
        out.push(b'{');
        for row in rows.clone() {
            out.extend((row > rows.start).then_some(b','));
            if self.is_null(row) {
                out.extend_from_slice(b"NULL");
                continue;
            }
            let mut item = Vec::new();
            self.write_text(row, &mut item);
            let is_special = |byte: &u8| b"{},\"\\".contains(byte) || byte.is_ascii_whitespace();
            let quote = (item.is_empty()
                || item.eq_ignore_ascii_case(b"NULL")
                || item.iter().any(is_special))
            .then_some(b'"');
            let escaped = item.iter().flat_map(|&byte| {
                b"\"\\".contains(&byte).then_some(b'\\').into_iter().chain([byte])
            });
            out.extend(quote.into_iter().chain(escaped).chain(quote));
        }
        out.push(b'}');
    }

    #[inline]
    fn write_binary(&self, row: usize, out: &mut Vec<u8>) {
        match &self.values {
            Values::Boolean(values) => out.push(values.value(row).into()),
            Values::Int16(values) => out.put_i16(values[row]),
            Values::Int32(values) => out.put_i32(values[row]),
            Values::Int64(values) | Values::Time(values) => out.put_i64(values[row]),
            Values::Oid(values) => out.put_u32(values[row]),
            Values::Float(values, _) => out.put_f32(values[row]),
            Values::Double(values, _) => out.put_f64(values[row]),
            Values::Text(_) | Values::LargeText(_) | Values::TextView(_) => {
                self.write_text(row, out)
            }
            Values::Bytes(values) => out.extend_from_slice(values.value(row)),
            Values::Numeric(digits) => write_numeric(digits.value(row), out),
            Values::Timestamp { ticks, per_second, .. } => {
                out.put_i64(micros(ticks[row], *per_second))
            }
            Values::Date(days) => out.put_i32(days[row].saturating_sub(EPOCH_DAYS)),
            Values::Interval(values) => {
                out.put_i64(values[row].nanoseconds / 1_000);
                out.put_i32(values[row].days);
                out.put_i32(values[row].months);
            }
            Values::List { offsets, items, item_type } => {
                let mut rows = offsets[row] as usize..offsets[row + 1] as usize;
                let has_nulls = rows.clone().any(|row| items.is_null(row));
                let header =
                    [(!rows.is_empty()).into(), has_nulls.into(), *item_type, rows.len() as u32, 1];
                header[..if rows.is_empty() { 3 } else { 5 }]
                    .iter()
                    .for_each(|&word| out.put_u32(word));
                rows.by_ref().for_each(|row| items.write_item(row, out));
            }
        }
    }

    /// Breaks the cycle of inlining.
    #[inline(never)]
    fn write_item(&self, row: usize, out: &mut Vec<u8>) {
        match self.is_null(row) {
            true => out.put_i32(-1),
            false => _ = write_sized(out, |out| self.write_binary(row, out)),
        }
    }
}

/// A `numeric` is its digits in base 10,000, with the weight of the first, a sign and a scale.
fn write_numeric(text: &str, out: &mut Vec<u8>) {
    let unsigned = text.trim_start_matches('-');
    let (whole, part) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let [before, after] = [whole, part].map(|digits| digits.len().next_multiple_of(4));
    let padded = format!("{whole:0>before$}{part:0<after$}");
    let group =
        |digits: &[u8]| digits.iter().fold(0, |value, digit| value * 10 + i16::from(digit - b'0'));
    let groups: Vec<i16> = padded.as_bytes().chunks(4).map(group).collect();
    let first = groups.iter().position(|&it| it != 0).unwrap_or(0);
    let groups = &groups[first..groups.iter().rposition(|&it| it != 0).map_or(0, |last| last + 1)];
    let weight = if groups.is_empty() { 0 } else { (before / 4) as i16 - 1 - first as i16 };
    let header = [
        groups.len() as i16,
        weight,
        if text.starts_with('-') { 0x4000 } else { 0 },
        part.len() as i16,
    ];
    header.iter().chain(groups).for_each(|&word| out.put_i16(word));
}
