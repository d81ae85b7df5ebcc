//! Writes batches as CSV that `dendro import` reads back exactly, or that a spreadsheet can safely open.
//!
//! Text is always quoted and NULL never is, so neither an empty text nor `NA` can pass for NULL.

use std::io::Write;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType as ArrowType, Float32Type, Float64Type, Int64Type, Schema};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use dendro::shared::{Short, Zone, per_second};
use dendro_storage::DataType;

use super::Keys;
use crate::client::Result;
use crate::client::moment::Moment;

/// What starts a formula, in its usual and its full-width form.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

#[derive(Clone, Copy)]
pub struct Style {
    pub delimiter: u8,
    pub is_for_spreadsheet: bool,
    pub has_types: bool,
    pub zone: Zone,
}

/// Appends a row's value, which is not NULL.
type Printer<'a> = Box<dyn Fn(usize, &mut Vec<u8>) + 'a>;

fn is_text(arrow: &ArrowType) -> bool {
    !(arrow.is_numeric() || arrow.is_temporal() || *arrow == ArrowType::Boolean)
        || matches!(arrow, ArrowType::Interval(_) | ArrowType::Duration(_))
}

/// Puts an apostrophe wherever a formula could start. Excel may split at a semicolon, whatever the quotes say.
fn defused(text: &str) -> String {
    let mut safe = String::with_capacity(text.len() + 1);
    for part in text.split_inclusive([';', '\t', '\r', '\n']) {
        let start =
            part.trim_start_matches(|it: char| it.is_whitespace() || it.is_control() || it == '"');
        if start.starts_with(FORMULA_STARTS) || (safe.is_empty() && part.starts_with(['\t', '\r']))
        {
            safe.push('\'');
        }
        safe.push_str(part);
    }
    safe
}

impl Style {
    fn text(self, text: &str, is_always_quoted: bool, out: &mut Vec<u8>) {
        let safe = self.is_for_spreadsheet.then(|| defused(text));
        let text = safe.as_deref().unwrap_or(text);
        if !is_always_quoted
            && !text.contains([',', ';', '\t', '"', '\r', '\n'])
            && text.trim() == text
        {
            return out.extend_from_slice(text.as_bytes());
        }
        for part in text.split('"') {
            out.push(b'"');
            out.extend_from_slice(part.as_bytes());
            out.push(b'"');
        }
    }

    /// A NaN or an infinity. `payload` is the mantissa, and `usual` that of a plain NaN.
    fn unusual(self, is_negative: bool, payload: u64, usual: u64, out: &mut Vec<u8>) {
        let sign = if is_negative { "-" } else { "" };
        let text = match payload {
            0 => format!("{sign}Infinity"),
            _ if self.is_for_spreadsheet => "NaN".into(),
            _ if payload == usual => format!("{sign}NaN"),
            _ => format!("{sign}NaN({payload:#x})"),
        };
        self.text(&text, false, out);
    }

    fn printer<'a>(self, array: &'a ArrayRef, is_key: bool) -> Result<Printer<'a>> {
        Ok(match array.data_type() {
            ArrowType::Float64 => {
                let values = array.as_primitive::<Float64Type>();
                Box::new(move |row, out| match (values.value(row), Short::of(values.value(row))) {
                    (_, Some(short)) => short.append_to(out),
                    (it, _) if it.is_finite() => {
                        out.extend_from_slice(ryu::Buffer::new().format_finite(it).as_bytes())
                    }
                    (it, _) => {
                        self.unusual(it.is_sign_negative(), it.to_bits() << 12 >> 12, 1 << 51, out)
                    }
                })
            }
            ArrowType::Float32 => {
                let values = array.as_primitive::<Float32Type>();
                Box::new(move |row, out| match values.value(row) {
                    it if it.is_finite() => {
                        out.extend_from_slice(ryu::Buffer::new().format_finite(it).as_bytes())
                    }
                    it => self.unusual(
                        it.is_sign_negative(),
                        (it.to_bits() << 9 >> 9).into(),
                        1 << 22,
                        out,
                    ),
                })
            }
            ArrowType::Timestamp(unit, zone) => {
                let ticks = cast(array, &ArrowType::Int64)?.as_primitive::<Int64Type>().clone();
                Box::new(move |row, out| {
                    let moment = Moment::of_ticks(ticks.value(row), per_second(*unit));
                    let text = match zone {
                        None => moment.local(Zone::UTC, ' '),
                        Some(_) if self.is_for_spreadsheet => moment.local(self.zone, ' '),
                        Some(_) => moment.iso(self.zone),
                    };
                    out.extend_from_slice(
                        text.unwrap_or_else(|| ticks.value(row).to_string()).as_bytes(),
                    );
                })
            }
            other => {
                const OPTIONS: &FormatOptions = &FormatOptions::new();
                let formatter = ArrayFormatter::try_new(array, OPTIONS)?;
                if is_text(other) {
                    Box::new(move |row, out| {
                        self.text(&formatter.value(row).to_string(), !is_key, out)
                    })
                } else {
                    Box::new(move |row, out| _ = write!(out, "{}", formatter.value(row)))
                }
            }
        })
    }

    fn end_line(self, out: &mut Vec<u8>) {
        out.extend_from_slice(if self.is_for_spreadsheet { b"\r\n" } else { b"\n" });
    }

    fn header(self, schema: &Schema, out: &mut Vec<u8>) {
        let keys = Keys::of(schema);
        for (index, field) in schema.fields().iter().enumerate() {
            out.extend((index > 0).then_some(self.delimiter));
            let is_text = is_text(field.data_type()) && !keys.include(index);
            let data_type = if is_text {
                Some(DataType::Text)
            } else {
                DataType::from_arrow(field.data_type())
            };
            let name = match data_type.filter(|_| self.has_types && !keys.include(index)) {
                Some(data_type) => format!("{}({data_type})", field.name()),
                None => field.name().clone(),
            };
            // IoTDB's export has the same header without quotes, and other escapes.
            self.text(&name, is_text, out);
        }
        self.end_line(out);
    }

    fn rows(self, batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
        let keys = Keys::of(batch.schema_ref());
        let column = |(index, array)| {
            Ok((self.printer(array, keys.include(index))?, Array::logical_nulls(array)))
        };
        let columns = batch.columns().iter().enumerate().map(column).collect::<Result<Vec<_>>>()?;
        for row in 0..batch.num_rows() {
            for (index, (print, nulls)) in columns.iter().enumerate() {
                out.extend((index > 0).then_some(self.delimiter));
                if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                    print(row, out);
                }
            }
            self.end_line(out);
        }
        Ok(())
    }
}

pub struct CsvWriter<'a> {
    style: Style,
    out: &'a mut dyn Write,
    buffer: Vec<u8>,
}

impl<'a> CsvWriter<'a> {
    pub fn new(schema: &Schema, style: Style, out: &'a mut dyn Write) -> Result<Self> {
        // Without a byte-order mark, Excel takes the file to be in the local code page.
        let mut buffer = Vec::from(if style.is_for_spreadsheet { "\u{feff}" } else { "" });
        style.header(schema, &mut buffer);
        out.write_all(&buffer)?;
        Ok(Self { style, out, buffer })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.buffer.clear();
        self.style.rows(batch, &mut self.buffer)?;
        Ok(self.out.write_all(&self.buffer)?)
    }
}

/// The header of a batch of one row, and that row, both without a line end.
pub fn csv_line(row: &RecordBatch, zone: Zone) -> Result<(String, String)> {
    let style = Style { delimiter: b',', is_for_spreadsheet: false, has_types: true, zone };
    let (mut header, mut line) = (Vec::new(), Vec::new());
    style.header(row.schema_ref(), &mut header);
    style.rows(row, &mut line)?;
    _ = (header.pop(), line.pop());
    Ok((String::from_utf8(header)?, String::from_utf8(line)?))
}
