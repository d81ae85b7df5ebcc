//! Batches as the protocol's rows, written straight into one buffer.

use arrow::array::RecordBatch;
use pgwire::messages::copy::MESSAGE_TYPE_BYTE_COPY_DATA;
use pgwire::messages::data::{FieldDescription, MESSAGE_TYPE_BYTE_DATA_ROW, RowDescription};

use super::cells::{Cells, Style};
use super::lines::Lines;
use super::types;
use crate::error::{Result, fail};
use crate::session::{Column, Settings};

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

/// The columns of one batch, each with whether it is binary.
pub struct BatchRows<'a>(Vec<(Cells, bool)>, &'a Framing);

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
        let framing = lines
            .map_or(Framing::Sized(MESSAGE_TYPE_BYTE_COPY_DATA), |it| Framing::Lines(it.into()));
        Self { framing, ..Self::new(Formats(vec![true]), settings) }
    }

    pub fn rows(&self, batch: &RecordBatch) -> Result<BatchRows<'_>> {
        let column =
            |(index, array)| Ok((Cells::new(array, self.style)?, self.formats.is_binary(index)));
        let columns = batch.columns().iter().enumerate().map(column).collect::<Result<_>>()?;
        Ok(BatchRows(columns, &self.framing))
    }
}

impl BatchRows<'_> {
    /// Appends a row's message.
    #[inline]
    pub fn write(&self, row: usize, out: &mut Vec<u8>) -> Result<()> {
        let (start, [high, low]) = (out.len() + 1, (self.0.len() as u16).to_be_bytes());
        match self.1 {
            Framing::Sized(tag) => {
                out.extend_from_slice(&[*tag, 0, 0, 0, 0, high, low]);
                for (cells, binary) in &self.0 {
                    cells.write_sized(row, *binary, out);
                }
            }
            Framing::Lines(lines) => {
                out.extend_from_slice(&[MESSAGE_TYPE_BYTE_COPY_DATA, 0, 0, 0, 0]);
                lines.write(&self.0, row, out);
            }
        }
        let Ok(length) = i32::try_from(out.len() - start) else {
            fail!(LimitExceeded, "a row is larger than the protocol's limit of 2 GiB");
        };
        out[start..start + 4].copy_from_slice(&length.to_be_bytes());
        Ok(())
    }
}
