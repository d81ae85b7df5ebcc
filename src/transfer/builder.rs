//! Collects one device's rows into columns of its series' types.

use std::sync::Arc;

use dendro_storage::{Column, DataType, Device, DeviceRows, Path, Schema, Timestamp, Value};

use crate::access::{Privilege, Scope};
use crate::constant::{Constant, is_storable};
use crate::error::{Result, fail};

/// Whole rows of doubles are put in their columns once there are this many values.
const WAITING_VALUES: usize = 1024;

/// What the devices of one statement have in common.
pub struct Destination {
    /// To be replaced once some rows are written, since those may have made series.
    pub schema: Arc<Schema>,
    scope: Scope,
    measurements: Vec<Arc<str>>,
    /// The type of a new series whose first value is a plain number.
    number_type: DataType,
}

impl Destination {
    pub fn new<'a>(
        schema: Arc<Schema>,
        scope: Scope,
        measurements: impl Iterator<Item = &'a str>,
        number_type: DataType,
    ) -> Result<Self> {
        let measurements: Vec<Arc<str>> = measurements.map(Arc::from).collect();
        let mut sorted: Vec<_> = measurements.iter().collect();
        sorted.sort_unstable();
        if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            fail!(DuplicateColumn, "column {} is named twice", pair[0]);
        }
        Ok(Self { schema, scope, measurements, number_type })
    }

    pub fn width(&self) -> usize {
        self.measurements.len()
    }

    pub fn number_type(&self) -> DataType {
        self.number_type
    }

    /// The type of a column's series, if it exists or a template defines it. Every write asks this
    /// before its first value, so it is where the privilege is checked.
    pub fn declared_type(&self, device: &Path, column: usize) -> Result<Option<DataType>> {
        self.type_on(device, self.schema.device(device), column)
    }

    /// `known` is the device at that path, if there is one.
    fn type_on(
        &self,
        device: &Path,
        known: Option<&Arc<Device>>,
        column: usize,
    ) -> Result<Option<DataType>> {
        let name = &*self.measurements[column];
        let series = known.and_then(|it| Some(&it.series[it.index_of(name)?]));
        self.scope.require_on_series(
            Privilege::InsertTimeseries,
            device,
            series.map_or(name, |it| it.name()),
        )?;
        let from_template = || Some(self.schema.template_measurement(device, name)?.1.data_type);
        Ok(series.map(|series| series.data_type()).or_else(from_template))
    }
}

pub struct RowsBuilder {
    device: Path,
    /// The device in the destination's schema.
    known: Option<Arc<Device>>,
    times: Vec<Timestamp>,
    /// A column is made with its first value, which may decide its type.
    columns: Vec<Option<Column>>,
    capacity: usize,
    /// How many of the columns are doubles.
    doubles: usize,
    /// The values of the last rows, row after row. Devices usually take turns, and a row that is
    /// written in one place misses the processor's cache once, not once for each column.
    waiting: Vec<f64>,
}

impl RowsBuilder {
    pub fn new(device: Path, destination: &Destination, capacity: usize) -> Self {
        let columns = vec![None; destination.measurements.len()];
        let (known, times) =
            (destination.schema.device(&device).cloned(), Vec::with_capacity(capacity));
        Self { device, known, times, columns, capacity, doubles: 0, waiting: Vec::new() }
    }

    /// See [`Destination::declared_type`].
    pub fn declared_type(
        &self,
        column: usize,
        destination: &Destination,
    ) -> Result<Option<DataType>> {
        destination.type_on(&self.device, self.known.as_ref(), column)
    }

    #[inline]
    pub fn start_row(&mut self, time: Timestamp) {
        if !self.waiting.is_empty() {
            self.spread();
        }
        self.times.push(time);
    }

    #[inline]
    pub fn has_only_doubles(&self) -> bool {
        self.doubles == self.columns.len()
    }

    /// Adds a row with a value for each column, if those are [only doubles](Self::has_only_doubles).
    #[inline]
    pub fn push_doubles(&mut self, time: Timestamp, row: &[f64]) {
        debug_assert!(self.has_only_doubles() && row.len() == self.doubles);
        if self.waiting.len() + row.len() > WAITING_VALUES {
            self.spread();
        } else if self.waiting.capacity() == 0 {
            self.waiting.reserve_exact(WAITING_VALUES.min(self.capacity * row.len()));
        }
        self.times.push(time);
        self.waiting.extend_from_slice(row);
    }

    /// Moves the waiting values to their columns.
    fn spread(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        let rows = self.waiting.chunks_exact(self.columns.len());
        let first_row = (self.times.len() - rows.len()) as u32;
        for (index, column) in self.columns.iter_mut().flatten().enumerate() {
            column.push_doubles(first_row, rows.clone().map(|row| row[index]));
        }
        self.waiting.clear();
    }

    /// Gives a column its type before it has a value.
    pub fn declare(&mut self, column: usize, data_type: DataType) {
        let earlier = self.columns[column].replace(Column::with_capacity(data_type, self.capacity));
        debug_assert!(earlier.is_none());
        self.doubles += usize::from(data_type == DataType::Double);
    }

    /// Gives a column that has no type yet that of its series, or `data_type` if the series is new.
    #[inline]
    pub fn declare_once(
        &mut self,
        column: usize,
        data_type: DataType,
        destination: &Destination,
    ) -> Result<()> {
        if self.columns[column].is_none() {
            self.declare(column, self.declared_type(column, destination)?.unwrap_or(data_type));
        }
        Ok(())
    }

    /// Sets a value in the row that was started last.
    #[inline(always)]
    pub fn push(
        &mut self,
        column: usize,
        value: Constant,
        destination: &Destination,
    ) -> Result<()> {
        if matches!(value, Constant::Null) {
            return Ok(());
        }
        if self.columns[column].is_none() {
            let declared = self.declared_type(column, destination)?;
            let natural = || value.natural_type(destination.number_type);
            self.declare(column, declared.or_else(natural).expect("the value is not NULL"));
        }
        let row = self.times.len() as u32 - 1;
        let values = self.columns[column].as_mut().expect("it was just made");
        let data_type = values.data_type();
        if data_type == DataType::Double
            && let Some(double) = value.to_double()
        {
            values.push(row, Value::Double(double));
            return Ok(());
        }
        match value.digits() {
            Some(text) if data_type == DataType::Text && is_storable(text) => {
                values.push_text(row, text)
            }
            _ => match value.to_value(data_type) {
                Some(value) => values.push(row, value),
                None => {
                    return Err(value
                        .misfit(self.device.child(&destination.measurements[column]), data_type));
                }
            },
        }
        Ok(())
    }

    pub fn finish(mut self, destination: &Destination, aligned: bool) -> DeviceRows {
        self.spread();
        let columns = destination.measurements.iter().zip(self.columns);
        let columns = columns.filter_map(|(name, column)| Some((name.clone(), column?))).collect();
        DeviceRows { device: self.device, aligned, times: self.times, columns }
    }
}
