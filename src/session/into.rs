//! `SELECT .. INTO`. Its rows join the transaction's pending writes as they come, so it is atomic
//! however many there are, and never reads what it writes.

use std::ops::Range;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::UInt32Type;
use dendro_dialect::SelectInto;
use dendro_storage::{DataType, DeviceRows, Number};
use futures::TryStreamExt;

use super::pending::Write;
use super::{Call, Reply, Rows, Session};
use crate::checkpoint::checkpoint;
use crate::constant::Constant;
use crate::error::{Result, fail};
use crate::exec::ticks;
use crate::plan::{Planner, Route, Transcript};
use crate::transfer::{Destination, RowsBuilder};

/// The columns of a [`Transcript`] before its values.
const KEYS: usize = 2;

impl Session {
    pub(super) async fn select_into(
        &mut self,
        query: &SelectInto,
        call: &Call<'_>,
    ) -> Result<Reply> {
        let (transcript, destinations) = self.plan_into(query, call).await?;
        if !call.bindings.is_bound() {
            return Reply::done("SELECT 0");
        }
        let runtime = self.database.runtime.clone();
        let mut plan = transcript.plan.clone();
        if self.settings.pushdown {
            plan = runtime.push_down(plan)?;
        }
        let physical = self.database.spread(runtime.physical(&plan).await?, &self.settings).await?;
        let rows = Rows::new(plan.schema().as_arrow(), runtime.run(physical));
        let Rows { mut batches, killed, .. } = self.database.activity.track(rows, call);
        let (killed, mut count) = (killed.unwrap_or_default(), 0);
        while let Some(next) = killed.run_until_cancelled(batches.try_next()).await {
            let Some(batch) = next? else {
                return Ok(Reply::Done(format!("SELECT {count}").into()));
            };
            let (mut writes, mut start) = (Vec::new(), 0);
            for own in batch.column(0).as_primitive::<UInt32Type>().values().chunk_by(|a, b| a == b)
            {
                let (source, rows) = (own[0] as usize, start..start + own.len());
                for (route, destination) in
                    transcript.routes[source].iter().zip(&destinations[source])
                {
                    writes.extend(
                        copy(&batch, rows.clone(), &transcript, route, destination)?
                            .map(Write::Rows),
                    );
                }
                start = rows.end;
            }
            checkpoint();
            count += batch.num_rows();
            self.write(writes)?;
            self.make_room().await?;
            tokio::task::yield_now().await;
        }
        fail!(QueryCanceled, "canceling statement due to KILL QUERY")
    }

    /// Checks that every target may be written, whether or not it will get a point.
    pub(super) async fn plan_into(
        &mut self,
        query: &SelectInto,
        call: &Call<'_>,
    ) -> Result<(Transcript, Vec<Vec<Destination>>)> {
        self.check_writable()?;
        let (snapshot, schema) = (self.snapshot()?, self.schema()?);
        let planner = Planner { snapshot: &snapshot, scope: &call.scope, bindings: &call.bindings };
        let transcript = planner.transcript(query, self.database.runtime.memory()).await?;
        let destination = |route: &Route| {
            let names = route.columns.iter().map(|(name, _)| &**name);
            let destination =
                Destination::new(schema.clone(), call.scope.clone(), names, DataType::Double)?;
            (0..destination.width())
                .try_for_each(|it| destination.declared_type(&route.device, it).map(drop))?;
            Ok(destination)
        };
        let destinations =
            transcript.routes.iter().map(|routes| routes.iter().map(destination).collect());
        let destinations = destinations.collect::<Result<_>>()?;
        Ok((transcript, destinations))
    }
}

/// The points that some rows have for one device, if there are any. A new series gets its column's
/// type, and one that exists takes what an `INSERT` would.
fn copy(
    batch: &RecordBatch,
    rows: Range<usize>,
    transcript: &Transcript,
    route: &Route,
    destination: &Destination,
) -> Result<Option<DeviceRows>> {
    let (times, mut builder) =
        (ticks(batch.column(1)), RowsBuilder::new(route.device.clone(), destination, rows.len()));
    let columns =
        route.columns.iter().map(|&(_, it)| (batch.column(KEYS + it), transcript.types[it]));
    let columns: Vec<_> = columns.collect();
    for (place, (_, data_type)) in columns.iter().enumerate() {
        builder.declare_once(place, *data_type, destination)?;
    }
    for row in rows.filter(|&row| columns.iter().any(|(values, _)| values.is_valid(row))) {
        // As in IoTDB, an aggregate of all time is stored at time 0.
        builder.start_row(if transcript.has_time { times[row] } else { 0 });
        for (place, (values, data_type)) in columns.iter().enumerate() {
            builder.push(place, constant(values, *data_type, row), destination)?;
        }
    }
    Ok(Some(builder.finish(destination, route.aligned)).filter(|rows| !rows.times.is_empty()))
}

fn constant(values: &dyn Array, data_type: DataType, row: usize) -> Constant<'_> {
    match data_type {
        _ if values.is_null(row) => Constant::Null,
        DataType::Boolean => Constant::Boolean(values.as_boolean().value(row)),
        DataType::Int32 => Constant::Integer(i32::slice(values)[row].into()),
        DataType::Int64 => Constant::Integer(i64::slice(values)[row]),
        DataType::Float => Constant::Float(f32::slice(values)[row]),
        DataType::Double => Constant::Double(f64::slice(values)[row]),
        DataType::Text => Constant::Text(values.as_string::<i64>().value(row)),
    }
}
