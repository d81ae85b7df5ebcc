//! `INSERT`, `COPY .. FROM STDIN` and `DELETE FROM`. Each adds to the transaction's pending writes.

use dendro_dialect::{CopyFrom, Delete, Insert, Literal};
use dendro_storage::{DataType, DeviceRows, Path};

use super::pending::Write;
use super::{Call, Reply, Session};
use crate::access::Privilege;
use crate::checkpoint::pace;
use crate::error::Result;
use crate::plan;
use crate::transfer::{Destination, Loader, RowsBuilder};

/// How much of a `COPY` is read before its memory is looked at again.
const COPY_PIECE_BYTES: usize = 256 << 10;

impl Session {
    pub(super) fn insert(&mut self, insert: &Insert, call: &Call) -> Result<Reply> {
        let (bindings, device) = (&call.bindings, plan::path(&insert.device));
        let names = insert.measurements.iter().map(String::as_str);
        let destination =
            Destination::new(self.schema()?, call.scope.clone(), names, self.settings.number_type)?;
        let mut rows = RowsBuilder::new(device, &destination, insert.times.len());

        let mut types = Vec::with_capacity(insert.measurements.len());
        for column in 0..insert.measurements.len() {
            let data_type = match rows.declared_type(column, &destination)? {
                Some(declared) => Some(declared),
                None => new_type(insert.column(column), destination.number_type(), call)?,
            };
            data_type.into_iter().for_each(|data_type| rows.declare(column, data_type));
            types.push(data_type.unwrap_or(destination.number_type()));
        }
        for (index, (time, values)) in insert.times.iter().zip(insert.rows()).enumerate() {
            let mut add = || {
                rows.start_row(bindings.time(time)?);
                values.iter().zip(&types).enumerate().try_for_each(
                    |(column, (value, &data_type))| {
                        rows.push(column, bindings.constant(value, data_type)?, &destination)
                    },
                )
            };
            add().map_err(|error| error.at(format_args!("row {}", index + 1)))?;
        }
        if bindings.is_bound() {
            self.write([Write::Rows(rows.finish(&destination, insert.aligned))])?;
        }
        Ok(Reply::Done(format!("INSERT 0 {}", insert.times.len()).into()))
    }

    pub(super) fn start_copy(&mut self, copy: &CopyFrom, call: &Call) -> Result<Reply> {
        self.check_writable()?;
        let (calendar, number_type) = (self.settings.calendar, self.settings.number_type);
        Ok(Reply::CopyIn(Box::new(Loader::new(
            copy,
            self.schema()?,
            call.scope.clone(),
            calendar,
            number_type,
            self.settings.time_type.is_integer(),
        )?)))
    }

    /// Takes some of a `COPY`'s data.
    pub async fn feed_copy(&mut self, loader: &mut Loader, data: &[u8]) -> Result<()> {
        for piece in data.chunks(COPY_PIECE_BYTES) {
            loader.feed(piece)?;
            if !self.may_hold(loader.bytes()) {
                self.write_copied(loader.table().cloned(), loader.take())?;
                loader.resume(self.schema()?)?;
                self.make_room().await?;
            }
            // Data that keeps coming never waits, so this is where other sockets get their turn.
            pace().await;
        }
        Ok(())
    }

    /// Returns the command tag.
    pub fn finish_copy(&mut self, loader: Loader) -> Result<String> {
        let table = loader.table().cloned();
        let (devices, count) = loader.finish()?;
        self.write_copied(table, devices)?;
        Ok(format!("COPY {count}"))
    }

    fn write_copied(&mut self, table: Option<Path>, devices: Vec<DeviceRows>) -> Result<()> {
        let group =
            table.filter(|_| devices.iter().any(|rows| !rows.columns.is_empty())).map(Write::Group);
        self.write(group.into_iter().chain(devices.into_iter().map(Write::Rows)))
    }

    pub(super) fn delete(&mut self, delete: &Delete, call: &Call) -> Result<Reply> {
        let times = plan::times_of(delete.filter.as_ref(), &call.bindings, "DELETE")?;
        let (schema, mut series) = (self.schema()?, Vec::new());
        for pattern in &delete.from {
            let found =
                call.scope.series(&schema, &plan::pattern(pattern), Privilege::DeleteTimeseries)?;
            call.bindings.count_matches(found.len())?;
            series.extend(found.iter().map(|found| found.series.path()));
        }
        if call.bindings.is_bound() {
            self.write([Write::Delete { series, times }])?;
        }
        // A deletion is a tombstone, which does not know how many points it hides.
        Reply::done("DELETE 0")
    }
}

/// The type of a new series: that of its first value, unless a later number does not fit it.
fn new_type<'a>(
    values: impl Iterator<Item = &'a Literal>,
    number_type: DataType,
    call: &Call,
) -> Result<Option<DataType>> {
    let (mut first, mut all_whole, mut needs_int64) = (None, true, false);
    for value in values {
        let constant = call.bindings.constant(value, number_type)?;
        let Some(own) = constant.natural_type(number_type) else { continue };
        first = first.or(Some(own));
        all_whole &= constant.to_integer().is_some();
        needs_int64 |= own == DataType::Int64;
    }
    Ok(first.map(|first| match first {
        _ if !first.is_numeric() => first,
        _ if all_whole && needs_int64 => DataType::Int64,
        DataType::Int32 | DataType::Int64 if !all_whole => DataType::Double,
        _ => first,
    }))
}
