//! The scan of `SELECT LAST`. Each point comes from a file's index or one row of a memtable.

use std::fmt::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{RecordBatch, StringBuilder};
use arrow::datatypes::{DataType as ArrowType, Field, Schema, SchemaRef};
use dendro_storage::{Found, Order, Path, Snapshot, TimeSet, Value};
use futures::StreamExt;

use super::arrays::batch;
use super::selection::morsels;
use super::{Batches, Scan, time_array};
use crate::error::Result;

#[derive(Debug)]
pub struct LastScan {
    snapshot: Snapshot,
    /// Each series, and what `AS` calls it.
    series: Vec<(Found, Option<String>)>,
    times: TimeSet,
    schema: SchemaRef,
}

impl LastScan {
    pub fn new(
        snapshot: Snapshot,
        series: Vec<(Found, Option<String>)>,
        times: TimeSet,
        time_type: ArrowType,
    ) -> Self {
        let texts = ["timeseries", "value", "type"].map(|name| (name, ArrowType::Utf8));
        let fields = [("time", time_type)].into_iter().chain(texts);
        let fields: Vec<_> = fields.map(|(name, it)| Field::new(name, it, false)).collect();
        Self { snapshot, series, times, schema: Arc::new(Schema::new(fields)) }
    }

    async fn batch(self: Arc<Self>, morsel: Range<usize>) -> Result<RecordBatch> {
        let (reader, rows) = (self.snapshot.reader(), morsel.len());
        let mut times = Vec::with_capacity(rows);
        let [mut names, mut values, mut types] =
            [48, 8, 8].map(|bytes| StringBuilder::with_capacity(rows, rows * bytes));
        for (found, alias) in &self.series[morsel] {
            let series = &found.series;
            let last = reader.leading(series, &self.times, Order::Descending).await?;
            let Some((time, value)) = last else { continue };
            times.push(time);
            match alias {
                Some(alias) => names.append_value(alias),
                None => {
                    _ = names.write_str(series.device().path.as_str());
                    _ = names.write_char('.');
                    names.append_value(Path::quote(found.name()));
                }
            }
            append(&mut values, &value);
            types.append_value(series.data_type().name());
        }
        let rows = times.len();
        let mut columns = vec![time_array(times.into(), None, self.schema.field(0).data_type())];
        columns.extend([names, values, types].map(|mut texts| Arc::new(texts.finish()) as _));
        batch(&self.schema, columns, rows)
    }
}

/// Writes a value as IoTDB does, which is as Java does: `true`, `20.0`, `1.2E10`.
fn append(out: &mut StringBuilder, value: &Value) {
    fn float<T: ryu::Float + fmt::UpperExp + Into<f64>>(out: &mut StringBuilder, value: T) {
        let wide: f64 = value.into();
        if wide == 0.0 || (1e-3..1e7).contains(&wide.abs()) || wide.is_nan() {
            out.append_value(ryu::Buffer::new().format(value));
        } else if wide.is_infinite() {
            out.append_value(if wide < 0.0 { "-Infinity" } else { "Infinity" });
        } else {
            let text = format!("{value:E}");
            out.append_value(if text.contains('.') { text } else { text.replace('E', ".0E") });
        }
    }
    match value {
        Value::Boolean(truth) => out.append_value(if *truth { "true" } else { "false" }),
        Value::Int32(integer) => out.append_value(itoa::Buffer::new().format(*integer)),
        Value::Int64(integer) => out.append_value(itoa::Buffer::new().format(*integer)),
        Value::Float(value) => float(out, *value),
        Value::Double(value) => float(out, *value),
        Value::Text(text) => out.append_value(text),
    }
}

impl Scan for LastScan {
    fn name(&self) -> &'static str {
        "LastScan"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        morsels(self.series.len(), 256, 1024)
    }

    fn read(self: Arc<Self>, morsel: Range<usize>) -> Batches {
        futures::stream::once(self.batch(morsel)).boxed()
    }
}

impl fmt::Display for LastScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "series={}, time={}", self.series.len(), self.times)
    }
}
