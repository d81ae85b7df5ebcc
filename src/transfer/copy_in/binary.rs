//! `COPY`'s binary format: a header, and then each row as a count of fields, each after its length.
//!
//! The data names no types. So each column must exist, and comes in the type that a query gives it.

use bytes::Buf;
use dendro_storage::{DataType, Timestamp};

use super::RowReader;
use crate::calendar::Calendar;
use crate::constant::Constant;
use crate::error::{Error, Result, SqlState, fail};

/// The signature, no flags and no extension.
pub const BINARY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const SIGNATURE_BYTES: usize = 11;
/// PostgreSQL counts binary times from 2000-01-01.
const EPOCH_SECONDS: i64 = 946_684_800;

pub(super) struct Binary {
    /// The type of each measurement.
    types: Vec<DataType>,
    /// Whether a time is a `bigint` and not a `timestamptz`.
    has_integer_times: bool,
    has_header: bool,
}

impl Binary {
    pub fn new(rows: &RowReader, has_integer_times: bool) -> Result<Self> {
        let columns = rows.columns.as_ref().expect("binary data has no header that names them");
        let existing = rows.existing_types();
        let type_of = |(column, &field): (usize, &usize)| {
            let name = &columns.names[field];
            let known = match rows.is_table {
                true => existing.get(name).copied(),
                false => columns.destination.declared_type(&rows.target, column)?,
            };
            known.ok_or_else(|| {
                SqlState::UndefinedColumn
                    .error(format!("{} has no measurement {name}", rows.target))
                    .with_hint("Binary data names no types. Create the series first, or use CSV.")
            })
        };
        let types = columns.values.iter().enumerate().map(type_of).collect::<Result<_>>()?;
        Ok(Self { types, has_integer_times, has_header: false })
    }

    /// Takes the whole rows at the start of the input. Returns how many bytes those are.
    pub fn read(&mut self, input: &[u8], is_last: bool, rows: &mut RowReader) -> Result<usize> {
        let (mut rest, mut fields) = (input, Vec::new());
        if !self.has_header
            && let Some(after) = after_header(rest)?
        {
            (rest, self.has_header) = (after, true);
        }
        while self.has_header && !rows.has_ended {
            let Some(mut after) = rest.get(2..) else { break };
            let (count, width) = (i16::from_be_bytes([rest[0], rest[1]]), rows.width());
            rows.has_ended = count == -1;
            if !rows.has_ended {
                if usize::try_from(count) != Ok(width) {
                    let message =
                        format!("the row has {count} fields, but there are {width} columns");
                    return Err(rows.locate(SqlState::BadCopyFileFormat.error(message), None));
                }
                fields.clear();
                fields.extend(std::iter::from_fn(|| field(&mut after)).take(width));
                if fields.len() < width {
                    break;
                }
                self.take_row(&fields, rows).map_err(|(error, at)| rows.locate(error, Some(at)))?;
                rows.line += 1;
            }
            rest = after;
        }
        let problem = match rest {
            [_, ..] if rows.has_ended => "there is data after the end marker",
            _ if is_last && !(rest.is_empty() && self.has_header) => "the data is cut short",
            _ => return Ok(input.len() - rest.len()),
        };
        Err(rows.locate(SqlState::BadCopyFileFormat.error(problem), None))
    }

    /// An error comes with the field that is at fault.
    fn take_row(
        &self,
        fields: &[Option<&[u8]>],
        rows: &mut RowReader,
    ) -> Result<(), (Error, usize)> {
        let columns = rows.columns.as_ref().expect("they were known from the start");
        let required = |at: usize| fields[at].ok_or_else(|| columns.missing(at));
        let time = required(columns.time).and_then(|bytes| self.time(bytes, rows.calendar));
        let time = time.map_err(|error| (error, columns.time))?;
        let device = match columns.device {
            Some(at) => required(at)
                .and_then(text)
                .and_then(|text| rows.devices.find(text, &rows.target, &columns.destination))
                .map_err(|error| (error, at))?,
            None => 0,
        };
        let builder = &mut rows.devices.rows[device];
        builder.start_row(time);
        for (column, (&at, &data_type)) in columns.values.iter().zip(&self.types).enumerate() {
            let Some(bytes) = fields[at] else { continue };
            builder
                .declare_once(column, data_type, &columns.destination)
                .and_then(|()| builder.push(column, value(bytes, data_type)?, &columns.destination))
                .map_err(|error| (error, at))?;
        }
        rows.count += 1;
        Ok(())
    }

    fn time(&self, bytes: &[u8], calendar: Calendar) -> Result<Timestamp> {
        let count = i64::from_be_bytes(sized(bytes, "a time")?);
        if self.has_integer_times {
            return Ok(count);
        }
        let nanos = count.rem_euclid(1_000_000) as u32 * 1_000;
        calendar.time(count.div_euclid(1_000_000) + EPOCH_SECONDS, nanos)
    }
}

/// What follows the header, once all of that has come.
fn after_header(input: &[u8]) -> Result<Option<&[u8]>> {
    if input.iter().zip(&BINARY_HEADER[..SIGNATURE_BYTES]).any(|(given, due)| given != due) {
        fail!(BadCopyFileFormat, "the data does not start with the signature of binary COPY");
    }
    let Some(mut words) = input.get(SIGNATURE_BYTES..BINARY_HEADER.len()) else { return Ok(None) };
    // The low half of the flags may be ignored.
    if words.get_u32() >> 16 != 0 {
        fail!(BadCopyFileFormat, "the header of the binary data has flags that are not known");
    }
    Ok(input.get(BINARY_HEADER.len() + words.get_u32() as usize..))
}

/// The next field, which may be NULL, if all of it has come.
fn field<'a>(input: &mut &'a [u8]) -> Option<Option<&'a [u8]>> {
    match input.try_get_i32().ok()? {
        -1 => Some(None),
        length => input.split_off(..length as u32 as usize).map(Some),
    }
}

fn sized<const N: usize>(bytes: &[u8], what: impl std::fmt::Display) -> Result<[u8; N]> {
    bytes.try_into().map_err(|_| {
        let message = format!("{what} takes {N} bytes in binary, not {}", bytes.len());
        SqlState::InvalidBinaryRepresentation.error(message)
    })
}

fn text(bytes: &[u8]) -> Result<&str> {
    str::from_utf8(bytes)
        .map_err(|_| SqlState::CharacterNotInRepertoire.error("the text is not UTF-8"))
}

fn value(bytes: &[u8], data_type: DataType) -> Result<Constant<'_>> {
    Ok(match data_type {
        DataType::Boolean => Constant::Boolean(sized(bytes, data_type)? != [0]),
        DataType::Int32 => Constant::Integer(i32::from_be_bytes(sized(bytes, data_type)?).into()),
        DataType::Int64 => Constant::Integer(i64::from_be_bytes(sized(bytes, data_type)?)),
        DataType::Float => Constant::Float(f32::from_be_bytes(sized(bytes, data_type)?)),
        DataType::Double => Constant::Double(f64::from_be_bytes(sized(bytes, data_type)?)),
        DataType::Text => Constant::Text(text(bytes)?),
    })
}
