//! The scan of `SELECT LAST`. Each point comes from a file's index or one row of a memtable.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, LargeStringArray, RecordBatch};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType as ArrowType, Field, Schema, SchemaRef};
use dendro_storage::{Found, Order, Path, Snapshot, TimeSet, Value};
use futures::StreamExt;

use super::arrays::batch;
use super::selection::morsels;
use super::{Batches, Scan, time_array};
use crate::decimal::Short;
use crate::error::Result;

/// The magnitudes that Java writes without an exponent.
const PLAIN: Range<f64> = 1e-3..1e7;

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
        let texts = ["timeseries", "value", "type"].map(|name| (name, ArrowType::LargeUtf8));
        let fields = [("time", time_type)].into_iter().chain(texts);
        let fields: Vec<_> = fields.map(|(name, it)| Field::new(name, it, false)).collect();
        Self { snapshot, series, times, schema: Arc::new(Schema::new(fields)) }
    }

    async fn batch(self: Arc<Self>, morsel: Range<usize>) -> Result<RecordBatch> {
        let listed = &self.series[morsel];
        let series: Vec<_> = listed.iter().map(|(found, _)| &found.series).collect();
        let lasts =
            self.snapshot.reader().leading_each(&series, &self.times, Order::Descending).await?;

        let mut times = Vec::with_capacity(listed.len());
        let [mut names, mut values, mut types] = [48, 16, 8].map(|it| Texts::new(listed.len(), it));
        for ((found, alias), last) in listed.iter().zip(lasts) {
            let Some((time, value)) = last else { continue };
            times.push(time);
            match alias {
                Some(alias) => names.push(&[alias]),
                None => names.push(&[
                    found.series.device().path.as_str(),
                    ".",
                    &Path::quote(found.name()),
                ]),
            }
            values.push_value(&value);
            types.push(&[value.data_type().name()]);
        }
        let rows = times.len();
        let time = time_array(times.into(), None, self.schema.field(0).data_type());
        batch(&self.schema, vec![time, names.finish()?, values.finish()?, types.finish()?], rows)
    }
}

/// A text column whose values are written in parts.
struct Texts {
    bytes: Vec<u8>,
    ends: Vec<i64>,
}

impl Texts {
    fn new(rows: usize, bytes_each: usize) -> Self {
        let mut ends = Vec::with_capacity(rows + 1);
        ends.push(0);
        Self { bytes: Vec::with_capacity(rows * bytes_each), ends }
    }

    #[inline]
    fn push(&mut self, parts: &[&str]) {
        parts.iter().for_each(|part| self.bytes.extend_from_slice(part.as_bytes()));
        self.ends.push(self.bytes.len() as i64);
    }

    /// Writes a value as IoTDB does, which is as Java does: `true`, `20.0`, `1.2E10`.
    fn push_value(&mut self, value: &Value) {
        match value {
            Value::Boolean(truth) => self.push(&[if *truth { "true" } else { "false" }]),
            Value::Int32(integer) => self.push(&[itoa::Buffer::new().format(*integer)]),
            Value::Int64(integer) => self.push(&[itoa::Buffer::new().format(*integer)]),
            Value::Float(value) => self.push_float(*value),
            Value::Double(value) => {
                match Short::of(*value).filter(|_| value.abs() >= PLAIN.start) {
                    Some(short) => {
                        short.append_to(&mut self.bytes);
                        self.push(if short.is_whole { &[".0"] } else { &[] });
                    }
                    None => self.push_float(*value),
                }
            }
            Value::Text(text) => self.push(&[text]),
        }
    }

    fn push_float<T: ryu::Float + fmt::UpperExp + Into<f64>>(&mut self, value: T) {
        let wide: f64 = value.into();
        if wide == 0.0 || PLAIN.contains(&wide.abs()) || wide.is_nan() {
            self.push(&[ryu::Buffer::new().format(value)]);
        } else if wide.is_infinite() {
            self.push(&[if wide < 0.0 { "-Infinity" } else { "Infinity" }]);
        } else {
            let text = format!("{value:E}");
            self.push(&[&if text.contains('.') { text } else { text.replace('E', ".0E") }]);
        }
    }

    fn finish(self) -> Result<ArrayRef> {
        let offsets = OffsetBuffer::new(self.ends.into());
        Ok(Arc::new(LargeStringArray::try_new(offsets, self.bytes.into(), None)?))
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
