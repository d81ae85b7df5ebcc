//! `INSERT` and `DELETE` on a storage group's table.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::DataType as ArrowType;
use datafusion::common::ScalarValue;
use dendro_dialect::sqlparser::ast::{
    Delete, Expr, FromTable, Insert, Query, SetExpr, TableFactor, TableObject, UnaryOperator, Value,
};
use dendro_storage::{Column, DataType, Path};
use futures::TryStreamExt;

use super::pending::Write;
use super::{Call, Reply, Session};
use crate::access::{Privilege, Privileges};
use crate::error::{Result, SqlState, fail};
use crate::plan::Parameter;
use crate::relational::{DEVICE, Planner, TIME, last_name, name_of};
use crate::transfer::{Destination, Devices};

/// The rows of an `INSERT`. A cell is held as a parameter is: a typed value, or text that awaits one.
struct Rows<'a> {
    group: Path,
    /// The places of `time`, of `device` and of each measurement.
    time: usize,
    device: usize,
    values: Vec<usize>,
    destination: Destination,
    devices: Devices,
    count: usize,
    call: &'a Call<'a>,
}

impl Rows<'_> {
    fn add(&mut self, cells: &[Parameter]) -> Result<()> {
        self.count += 1;
        let count = self.count;
        self.add_cells(cells).map_err(|error| error.at(format_args!("row {count}")))
    }

    /// The rows that have been added since they were last taken.
    fn take(&mut self) -> Vec<Write> {
        self.devices.take(&self.destination).into_iter().map(Write::Rows).collect()
    }

    fn add_cells(&mut self, cells: &[Parameter]) -> Result<()> {
        let Some(device) = cells[self.device].constant().and_then(|it| it.digits()) else {
            fail!(NotNullViolation, "a row needs the path of its device");
        };
        let device = self.devices.find(device, &self.group, &self.destination)?;
        let rows = &mut self.devices.rows[device];
        rows.start_row(cells[self.time].time(self.call.bindings.calendar)?);
        self.values.iter().enumerate().try_for_each(|(column, &place)| {
            let value = cells[place].constant().ok_or_else(|| {
                SqlState::DatatypeMismatch.error("a value must be a boolean, a number or text")
            })?;
            rows.push(column, value, &self.destination)
        })
    }
}

/// A constant or a parameter. It needs no planner, and a number is rounded only once.
fn plain(expr: &Expr, call: &Call, wanted: &ArrowType) -> Result<Option<Parameter>> {
    let null = Parameter::Typed(ScalarValue::Null);
    Ok(match expr {
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } if matches!(**expr, Expr::Value(_)) => {
            match plain(expr, call, wanted)? {
                Some(Parameter::Number(it)) if !it.starts_with('-') => {
                    Some(Parameter::Number(format!("-{it}")))
                }
                _ => None,
            }
        }
        Expr::Identifier(it) if it.quote_style.is_none() && name_of(it) == "default" => Some(null),
        Expr::Value(value) => match &value.value {
            Value::Null => Some(null),
            Value::Boolean(truth) => Some(Parameter::Typed((*truth).into())),
            Value::Number(digits, _) => Some(Parameter::Number(digits.clone())),
            Value::SingleQuotedString(text) => Some(Parameter::Typed(text.as_str().into())),
            Value::Placeholder(name) => match name[1..].parse() {
                Ok(number @ 1..) => Some(
                    call.bindings.parameter(number, || wanted.clone())?.cloned().unwrap_or(null),
                ),
                _ => None,
            },
            _ => None,
        },
        _ => None,
    })
}

/// The rows of a bare `VALUES`.
fn listed(query: &Query) -> Option<impl Iterator<Item = &[Expr]>> {
    let SetExpr::Values(values) = &*query.body else { return None };
    let is_bare = query.with.is_none() && query.order_by.is_none() && query.limit_clause.is_none();
    is_bare.then(|| values.rows.iter().map(|row| &row[..]))
}

/// A column in one of the types that a parameter can have.
fn as_parameters(array: &ArrayRef) -> Result<ArrayRef> {
    use arrow::datatypes::TimeUnit::{Microsecond, Millisecond, Second};
    let wanted = match array.data_type() {
        ArrowType::Timestamp(Second | Millisecond, zone) => {
            ArrowType::Timestamp(Microsecond, zone.clone())
        }
        it if it.is_unsigned_integer() || *it == ArrowType::Int8 => ArrowType::Int64,
        it if it.is_decimal() => ArrowType::Utf8,
        _ => return Ok(array.clone()),
    };
    let options = arrow::compute::CastOptions { safe: false, ..Default::default() };
    Ok(arrow::compute::cast_with_options(array, &wanted, &options)?)
}

fn cell(array: &ArrayRef, is_decimal: bool, row: usize) -> Result<Parameter> {
    if is_decimal && array.is_valid(row) {
        return Ok(Parameter::Number(array.as_string::<i32>().value(row).into()));
    }
    Ok(Parameter::Typed(ScalarValue::try_from_array(array, row)?))
}

fn check_width(given: usize, named: usize) -> Result<()> {
    if given != named {
        fail!(SyntaxError, "INSERT has {given} values for {named} columns");
    }
    Ok(())
}

impl Session {
    pub(super) async fn insert_rows(&mut self, insert: &Insert, call: &Call<'_>) -> Result<Reply> {
        let (TableObject::TableName(name), Some(source)) = (&insert.table, &insert.source) else {
            fail!(FeatureNotSupported, "INSERT takes a table, and VALUES or a query");
        };
        if insert.on.is_some()
            || insert.returning.is_some()
            || insert.overwrite
            || insert.or.is_some()
        {
            return Err(SqlState::FeatureNotSupported
                .error("INSERT takes no ON CONFLICT, RETURNING or OVERWRITE")
                .with_hint("A later write to the same time always replaces the earlier."));
        }
        let schema = self.schema()?;
        let table = self.database.tables.named(&schema, name, &call.scope)?;
        let mut names: Vec<_> = insert.columns.iter().map(last_name).collect();
        if names.is_empty() {
            let values = table.columns.iter().map(|column| &*column.name);
            names = [TIME, DEVICE].into_iter().chain(values).map(String::from).collect();
        }
        let place = |key: &str| match names.iter().filter(|name| *name == key).count() {
            1 => Ok(names.iter().take_while(|name| *name != key).count()),
            0 => fail!(NotNullViolation, "INSERT needs a column named {key}"),
            _ => fail!(DuplicateColumn, "column {key} is named twice"),
        };
        let (time, device) = (place(TIME)?, place(DEVICE)?);
        let values: Vec<_> = (0..names.len()).filter(|&it| it != time && it != device).collect();
        if values.is_empty() {
            fail!(UndefinedColumn, "INSERT names no measurement");
        }
        let known = |place: usize| table.column(&names[place]).map(|it| &table.columns[it]);
        let measurements =
            values.iter().map(|&it| known(it).map_or(&*names[it], |it| &*it.measurement));
        let number_type = self.settings.number_type;
        let destination = Destination::new(schema, call.scope.clone(), measurements, number_type)?;
        let type_at = |place: usize| match known(place) {
            _ if place == time => call.bindings.calendar.arrow(),
            _ if place == device => DataType::Text.arrow(),
            column => column.map_or(number_type, |it| it.data_type).arrow(),
        };
        let types: Vec<_> = (0..names.len()).map(type_at).collect();
        let (group, devices) = (table.group.clone(), Devices::default());
        let mut rows = Rows { group, time, device, values, destination, devices, count: 0, call };

        if let Some(listed) = listed(source) {
            let mut planner: Option<Planner> = None;
            for row in listed {
                check_width(row.len(), types.len())?;
                let mut cells = Vec::with_capacity(row.len());
                for (expr, wanted) in row.iter().zip(&types) {
                    cells.push(match (plain(expr, call, wanted)?, &mut planner) {
                        (Some(cell), _) => cell,
                        (None, unmade) => {
                            let planner = match unmade {
                                Some(planner) => planner,
                                None => unmade.insert(self.planner(call)?),
                            };
                            let value = planner.constant(expr)?.to_array()?;
                            cell(&as_parameters(&value)?, value.data_type().is_decimal(), 0)?
                        }
                    });
                }
                if call.bindings.is_bound() {
                    rows.add(&cells)?;
                }
            }
        } else {
            let mut read = self.query(source, call).await?;
            check_width(read.columns.len(), types.len())?;
            let mut held = 0;
            while let Some(batch) = read.batches.try_next().await? {
                if read.killed.as_ref().is_some_and(|killed| killed.is_cancelled()) {
                    fail!(QueryCanceled, "the query was killed");
                }
                let arrays: Vec<_> =
                    batch.columns().iter().map(as_parameters).collect::<Result<_>>()?;
                for row in 0..batch.num_rows() {
                    let cells = arrays.iter().zip(read.columns.iter());
                    let cells =
                        cells.map(|(it, column)| cell(it, column.data_type.is_decimal(), row));
                    rows.add(&cells.collect::<Result<Vec<_>>>()?)?;
                }
                held += batch.get_array_memory_size();
                if !self
                    .may_hold(held + rows.devices.rows.len() * types.len() * size_of::<Column>())
                {
                    self.write(rows.take())?;
                    rows.destination.schema = self.schema()?;
                    self.make_room().await?;
                    held = 0;
                }
            }
        }
        if call.bindings.is_bound() {
            self.write(rows.take())?;
        }
        Ok(Reply::Done(format!("INSERT 0 {}", rows.count).into()))
    }

    pub(super) fn delete_rows(&mut self, delete: &Delete, call: &Call) -> Result<Reply> {
        let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &delete.from;
        let has_more =
            delete.using.is_some() || delete.returning.is_some() || delete.limit.is_some();
        let from = match &from[..] {
            [from] if !has_more && from.joins.is_empty() && delete.tables.is_empty() => from,
            _ => fail!(FeatureNotSupported, "DELETE takes one table and a WHERE clause"),
        };
        let TableFactor::Table { name, args: None, .. } = &from.relation else {
            fail!(FeatureNotSupported, "DELETE takes the name of a table");
        };
        // Series that the user sees and may not delete make it fail, so it is never done in part.
        let planner = Planner { privileges: Privileges::ON_SERIES, ..self.planner(call)? };
        self.database.tables.named(planner.snapshot.schema(), name, &call.scope)?;
        if let Some(doomed) = planner.selection(from, delete.selection.as_ref())? {
            let mut series = Vec::new();
            for lane in doomed.sources.iter().flat_map(|source| &source.lanes) {
                let (device, name) = (&lane.series.device().path, lane.series.name());
                call.scope.require_on_series(Privilege::DeleteTimeseries, device, name)?;
                series.push(lane.series.path());
            }
            self.write([Write::Delete { series, times: doomed.times }])?;
        }
        // A deletion is a tombstone, which does not know how many rows it hides.
        Reply::done("DELETE 0")
    }
}
