//! Collects one device's rows into columns of its series' types.

use std::sync::Arc;

use dendro_storage::{Column, DataType, DeviceRows, Path, Schema, Timestamp, Value};

use crate::access::{Privilege, Scope};
use crate::constant::{Constant, is_storable};
use crate::error::{Result, fail};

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
        let name = &*self.measurements[column];
        let series = self.schema.device(device).and_then(|it| Some(&it.series[it.index_of(name)?]));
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
    times: Vec<Timestamp>,
    /// A column is made with its first value, which may decide its type.
    columns: Vec<Option<Column>>,
    capacity: usize,
}

impl RowsBuilder {
    pub fn new(device: Path, destination: &Destination, capacity: usize) -> Self {
        let columns = vec![None; destination.measurements.len()];
        Self { device, times: Vec::with_capacity(capacity), columns, capacity }
    }

    pub fn device(&self) -> &Path {
        &self.device
    }

    #[inline]
    pub fn start_row(&mut self, time: Timestamp) {
        self.times.push(time);
    }

    /// Gives a column its type before it has a value.
    pub fn declare(&mut self, column: usize, data_type: DataType) {
        self.columns[column] = Some(Column::with_capacity(data_type, self.capacity));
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
            self.declare(
                column,
                destination.declared_type(&self.device, column)?.unwrap_or(data_type),
            );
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
            let declared = destination.declared_type(&self.device, column)?;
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

    pub fn finish(self, destination: &Destination, aligned: bool) -> DeviceRows {
        let columns = destination.measurements.iter().zip(self.columns);
        let columns = columns.filter_map(|(name, column)| Some((name.clone(), column?))).collect();
        DeviceRows { device: self.device, aligned, times: self.times, columns }
    }
}
