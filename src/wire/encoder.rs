//! Batches as the protocol's rows, written straight into one buffer.

use std::ops::Range;

use arrow::array::RecordBatch;
use pgwire::messages::copy::MESSAGE_TYPE_BYTE_COPY_DATA;
use pgwire::messages::data::{FieldDescription, MESSAGE_TYPE_BYTE_DATA_ROW, RowDescription};

use super::cells::{Cells, Style};
use super::lines::Lines;
use super::sheet::{STRIDE, Sheet};
use super::types;
use crate::error::{Result, fail};
use crate::session::{Column, Settings};

/// The type, length and count of values with which a row's message begins.
const ROW_HEADER_BYTES: usize = 7;
/// Small enough to stay in the nearest cache.
const SHEET_BYTES: usize = 8 << 10;
const FIRST_STEP: usize = 16;

/// Which values are binary. None given means that all are text, and one given is for all.
#[derive(Clone, Default)]
pub struct Formats(Vec<bool>);

impl Formats {
    pub fn new(codes: &[i16]) -> Result<Self> {
        if let Some(code) = codes.iter().find(|code| !matches!(code, 0 | 1)) {
            fail!(InvalidParameterValue, "unsupported format code: {code}");
        }
        Ok(Self(codes.iter().map(|&code| code == 1).collect()))
    }

    pub fn check_count(&self, values: usize) -> Result<()> {
        if self.0.len() > 1 && self.0.len() != values {
            fail!(
                ProtocolViolation,
                "bind message has {} formats for {values} values",
                self.0.len()
            );
        }
        Ok(())
    }

    pub fn is_binary(&self, index: usize) -> bool {
        self.0.get(index).or(self.0.first()).is_some_and(|&binary| binary)
    }
}

pub fn row_description(columns: &[Column], formats: &Formats) -> RowDescription {
    let field = |(index, column): (usize, &Column)| {
        let (name, own) = (column.name.replace('\0', "\u{fffd}"), types::of(&column.data_type));
        FieldDescription::new(
            name,
            0,
            0,
            own.oid(),
            types::size(&own),
            -1,
            formats.is_binary(index).into(),
        )
    };
    RowDescription::new(columns.iter().enumerate().map(field).collect())
}

/// What is made of each row.
pub enum Framing {
    /// A message of this type, with a count of values and then each after its length.
    Sized(u8),
    Lines(Box<Lines>),
}

pub struct Encoder {
    framing: Framing,
    formats: Formats,
    style: Style,
}

/// One batch, while it is written.
pub struct BatchRows<'a> {
    /// Each with whether it is binary.
    columns: Vec<(Cells, bool)>,
    framing: &'a Framing,
    left: Range<usize>,
    /// How many rows are expected to fill the sheet.
    step: usize,
    sheet: Sheet,
}

impl Encoder {
    pub fn new(formats: Formats, settings: &Settings) -> Self {
        Self {
            formats,
            framing: Framing::Sized(MESSAGE_TYPE_BYTE_DATA_ROW),
            style: Style {
                zone: settings.calendar.zone,
                extra_float_digits: settings.extra_float_digits,
            },
        }
    }

    /// Without `lines`, for `COPY`'s binary format.
    pub fn for_copy(lines: Option<Lines>, settings: &Settings) -> Self {
        let formats = Formats(vec![lines.is_none()]);
        let framing = lines
            .map_or(Framing::Sized(MESSAGE_TYPE_BYTE_COPY_DATA), |it| Framing::Lines(it.into()));
        Self { framing, ..Self::new(formats, settings) }
    }

    pub fn rows(&self, batch: &RecordBatch) -> Result<BatchRows<'_>> {
        let column =
            |(index, array)| Ok((Cells::new(array, self.style)?, self.formats.is_binary(index)));
        let columns = batch.columns().iter().enumerate().map(column).collect::<Result<_>>()?;
        let (framing, left) = (&self.framing, 0..batch.num_rows());
        Ok(BatchRows { columns, framing, left, step: FIRST_STEP, sheet: Sheet::default() })
    }
}

impl BatchRows<'_> {
    pub fn is_done(&self) -> bool {
        self.left.is_empty()
    }

    /// Appends the messages of the next few rows, and the end of each.
    pub fn write_some(&mut self, out: &mut Vec<u8>, ends: &mut Vec<usize>) -> Result<()> {
        let Self { columns, framing, left, step, sheet } = self;
        let rows = left.start..left.end.min(left.start + *step);
        left.start = rows.end;
        sheet.fill(rows.len(), columns.len(), |index, column| {
            columns[index].0.render(rows.clone(), columns[index].1, column)
        });
        let bytes = sheet.bytes() + rows.len() * ROW_HEADER_BYTES;
        *step = (rows.len() * SHEET_BYTES / bytes).clamp(1, 4 * *step);

        let (first, mut start) = (ends.len(), out.len());
        match framing {
            Framing::Sized(tag) => {
                let ([high, low], mut at) = ((columns.len() as u16).to_be_bytes(), start);
                out.resize(start + bytes + STRIDE, 0);
                ends.extend((0..rows.len()).map(|row| {
                    out[at..][..ROW_HEADER_BYTES].copy_from_slice(&[*tag, 0, 0, 0, 0, high, low]);
                    at = sheet.copy_row(row, out, at + ROW_HEADER_BYTES);
                    at
                }));
                out.truncate(start + bytes);
            }
            Framing::Lines(lines) => ends.extend((0..rows.len()).map(|row| {
                out.extend_from_slice(&[MESSAGE_TYPE_BYTE_COPY_DATA, 0, 0, 0, 0]);
                lines.write(sheet.values(row), out);
                out.len()
            })),
        }
        for &end in &ends[first..] {
            let Ok(length) = i32::try_from(end - start - 1) else {
                fail!(LimitExceeded, "a row is larger than the protocol's limit of 2 GiB");
            };
            out[start + 1..][..4].copy_from_slice(&length.to_be_bytes());
            start = end;
        }
        Ok(())
    }
}
