//! Loads a Parquet file, whose columns bring their types, and whose timestamps their unit and zone.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, LargeStringArray, RecordBatch};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType as ArrowType, TimeUnit};
use dendro::shared::per_second;
use dendro_storage::{DataType, Value};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};

use super::Import;
use super::columns::Columns;
use super::fault::{Checked, Kind, quoted};
use super::options::Options;
use super::source::Source;
use super::table::{Cell, Lane, Table};
use super::times::{Look, TimeReader, TimeSurvey, When};
use super::values::{convert, text_cell};
use crate::client::Result;
use crate::client::export::csv_line;
use crate::client::moment::Moment;

/// About how many cells are read at a time.
const BATCH_CELLS: usize = 1 << 17;
/// What pandas calls an index without a name.
const UNNAMED_INDEX: &str = "__index_level_0__";

fn cast(array: &dyn Array, to: &ArrowType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

fn texts(array: &dyn Array) -> Result<LargeStringArray> {
    Ok(cast(array, &ArrowType::LargeUtf8)?.as_string().clone())
}

fn text(array: &LargeStringArray, row: usize) -> &str {
    if array.is_null(row) { "" } else { array.value(row).trim() }
}

/// The type of the series that holds a column's values.
fn series_type(arrow: &ArrowType) -> Option<DataType> {
    use ArrowType::*;
    Some(match arrow {
        Boolean => DataType::Boolean,
        Int8 | Int16 | Int32 | UInt8 | UInt16 => DataType::Int32,
        Int64 | UInt32 | UInt64 => DataType::Int64,
        Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(_, 0) | Decimal256(_, 0) => DataType::Int64,
        Float16 | Float32 => DataType::Float,
        Dictionary(_, values) => return series_type(values),
        _ if arrow.is_numeric() => DataType::Double,
        _ if arrow.is_nested() => return None,
        _ => DataType::Text,
    })
}

/// A column as an array of one of the six types. What a cast could round or refuse goes by way of its digits.
fn storable(array: &dyn Array) -> Result<(ArrayRef, DataType)> {
    let by_digits = array.data_type().is_decimal() || *array.data_type() == ArrowType::UInt64;
    let data_type = series_type(array.data_type()).filter(|_| !by_digits).unwrap_or(DataType::Text);
    Ok((cast(array, &data_type.arrow())?, data_type))
}

/// A batch's times.
enum Times {
    /// With the counts in a second, and whether they are since 1970 in UTC and not on a local clock.
    Typed(Int64Array, i64, bool),
    Text(LargeStringArray, Option<LargeStringArray>),
}

impl Times {
    fn of(batch: &RecordBatch, time: usize, clock: Option<usize>) -> Result<Self> {
        let mut array = batch.column(time).clone();
        if clock.is_none() && matches!(array.data_type(), ArrowType::Date32 | ArrowType::Date64) {
            array = cast(&array, &ArrowType::Timestamp(TimeUnit::Millisecond, None))?;
        }
        Ok(match (array.data_type(), clock) {
            (ArrowType::Timestamp(unit, zone), None) => Self::Typed(
                cast(&array, &ArrowType::Int64)?.as_primitive().clone(),
                per_second(*unit),
                zone.is_some(),
            ),
            _ => Self::Text(texts(&array)?, clock.map(|it| texts(batch.column(it))).transpose()?),
        })
    }

    fn text(&self, row: usize) -> Cow<'_, str> {
        match self {
            Self::Text(times, None) => text(times, row).into(),
            Self::Text(dates, Some(clocks)) if clocks.is_valid(row) => {
                format!("{} {}", text(dates, row), text(clocks, row)).into()
            }
            _ => "".into(),
        }
    }
}

fn open(source: &Source, only: Option<Vec<usize>>) -> Result<(ParquetRecordBatchReader, usize)> {
    let builder = ParquetRecordBatchReaderBuilder::try_new(source.file.try_clone()?)?;
    let rows = builder.metadata().file_metadata().num_rows() as usize;
    let mask = only
        .map_or_else(ProjectionMask::all, |it| ProjectionMask::roots(builder.parquet_schema(), it));
    let batch_rows = (BATCH_CELLS / builder.schema().fields().len().max(1)).clamp(64, 8192);
    Ok((builder.with_projection(mask).with_batch_size(batch_rows).build()?, rows))
}

fn look(array: &ArrayRef, options: &Options) -> Look {
    match array.data_type() {
        ArrowType::Timestamp(..) => Look::Moment,
        _ => texts(&array.slice(0, array.len().min(20))).map_or(Look::Other, |texts| {
            Look::of_most(
                texts.iter().flatten().map(|it| Look::of(it, options.time_format.as_ref())),
            )
        }),
    }
}

pub fn load(import: &mut Import, source: &Source, options: &Options) -> Result<()> {
    // The library asserts some of what a damaged file can break.
    catch_unwind(AssertUnwindSafe(|| load_rows(import, source, options)))
        .unwrap_or_else(|_| Err("the Parquet file is damaged".into()))
}

fn load_rows(import: &mut Import, source: &Source, options: &Options) -> Result<()> {
    let sink = &mut import.sink;
    let (mut reader, total) = open(source, None)?;
    let Some(first) = reader.next().transpose()? else { return Ok(()) };
    let schema = first.schema();
    let names = schema
        .fields()
        .iter()
        .map(|it| if it.name() == UNNAMED_INDEX { "" } else { it.name() }.into());
    let looks: Vec<_> = first.columns().iter().map(|array| look(array, options)).collect();
    let columns = Columns::new(names.collect(), &looks, &source.stem, options)?;
    let (zone, mut types) = (columns.zone.unwrap_or(import.zone), Vec::new());
    for it in &columns.measurements {
        let arrow = schema.field(it.field).data_type();
        let unfit = || {
            format!("no series can hold column {}, of {arrow}; see --skip-column", quoted(&it.name))
        };
        types.push(series_type(arrow).map(|own| it.declared.unwrap_or(own)).ok_or_else(unfit)?);
    }

    let mut survey = TimeSurvey::default();
    let is_typed = matches!(Times::of(&first, columns.time, columns.clock)?, Times::Typed(..));
    if !is_typed && options.time_format.is_none() {
        let fields = [columns.time].into_iter().chain(columns.clock).collect();
        // A projection keeps the file's order.
        let time = usize::from(columns.clock.is_some_and(|clock| clock < columns.time));
        for batch in open(source, Some(fields))?.0 {
            let batch = batch?;
            let times = Times::of(&batch, time, columns.clock.map(|_| 1 - time))?;
            (0..batch.num_rows()).for_each(|row| survey.see(&times.text(row)));
        }
    }
    let detect = || survey.conclude(&columns, sink.precision(), true, &mut sink.notes.warnings);
    let format = options.time_format.clone().map_or_else(detect, Ok)?;
    let told = if is_typed {
        schema.field(columns.time).data_type().to_string()
    } else {
        format.to_string()
    };
    sink.notes.found.push(format!(
        "time: column {}, as {told}; {zone} where no zone is given",
        columns.names[columns.time]
    ));
    let mut time_reader = TimeReader::new(format, zone, false, None);
    let mut table = Table::new(&columns, types, options.repeated_time, zone, sink)?;

    let mut done = 0;
    for batch in [Ok(first)].into_iter().chain(reader) {
        let batch = batch?;
        let times = Times::of(&batch, columns.time, columns.clock)?;
        let devices = columns.device.map(|field| texts(batch.column(field))).transpose()?;
        let values = columns.measurements.iter().map(|it| {
            storable(batch.column(it.field))
                .map_err(|error| format!("column {}: {error}", quoted(&it.name)))
        });
        let values = values.collect::<Result<Vec<_>, _>>()?;
        for row in 0..batch.num_rows() {
            let when: Checked<When> = match &times {
                Times::Typed(ticks, per_second, is_utc) if ticks.is_valid(row) => {
                    let moment = Moment::of_ticks(ticks.value(row), *per_second);
                    if *is_utc { Ok(When::at(moment)) } else { When::local(moment, zone) }
                }
                _ => time_reader.read(&times.text(row)),
            };
            let cell = |lane: Lane| {
                let cell = match &values[lane.index] {
                    (array, _) if array.is_null(row) => Cell::Null,
                    (array, DataType::Text) => text_cell(array.as_string::<i64>().value(row))?,
                    (array, own) => Cell::Value(Value::at(array, *own, row)),
                };
                convert(cell, lane.data_type)
            };
            let device = devices.as_ref().map(|it| text(it, row));
            let when = when.map_err(|fault| fault.at(columns.time));
            let Err(fault) = when.and_then(|when| table.add_row(when, device, cell, sink)) else {
                sink.send_if_full()?;
                continue;
            };
            let reason = fault.describe(&format!("row {}", done + row + 1), &columns.names);
            let Some(rejects) = import.rejects.as_mut().filter(|_| fault.kind != Kind::Fatal)
            else {
                return Err(reason.into());
            };
            let (header, line) = csv_line(&batch.slice(row, 1), zone)?;
            rejects.add(&header, &line, reason, &mut sink.notes.warnings)?;
        }
        done += batch.num_rows();
        source.show_progress(done as f64 / total.max(done).max(1) as f64);
    }
    Ok(())
}
