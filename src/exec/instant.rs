//! The scan of `WHERE time = t FILL(..)`: a row for each source, made from the points nearest that time.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use dendro_storage::{Order, Reader, TimeRange, Timestamp, Value};
use futures::StreamExt;

use super::align::Aligned;
use super::{Batches, Fill, Lane, RowScan, Scan};
use crate::calendar::Calendar;
use crate::error::Result;

#[derive(Debug)]
pub struct InstantScan {
    pub rows: RowScan,
    pub time: Timestamp,
    /// By target.
    pub fills: Vec<Option<Fill>>,
    pub calendar: Calendar,
}

impl InstantScan {
    async fn value(&self, reader: &Reader, lane: &Lane) -> Result<Option<Value>> {
        let fill = self.fills[lane.target].as_ref();
        let reach = fill.map_or(TimeRange::at(self.time), |it| it.reach(self.time, self.calendar));
        let times = TimeRange::new(reach.first, self.time).into();
        let before = reader.leading(&lane.series, &times, Order::Descending).await?;
        if let Some((_, value)) = before.as_ref().filter(|(time, _)| *time == self.time) {
            return Ok(Some(value.clone()));
        }
        let Some(fill) = fill else { return Ok(None) };
        let mut after = None;
        if fill.looks_ahead() {
            let times = TimeRange::new(self.time, reach.last).into();
            after = reader.leading(&lane.series, &times, Order::Ascending).await?;
        }
        Ok(fill.value(self.time, before.as_ref(), after.as_ref(), self.calendar))
    }

    async fn row(self: Arc<Self>, index: usize) -> Result<RecordBatch> {
        let selection = &self.rows.selection;
        let (reader, mut columns) = (selection.snapshot.reader(), Vec::new());
        for lane in &selection.sources[index].lanes {
            let value = self.value(&reader, lane).await?;
            columns.push(Some(Value::array(lane.series.data_type(), [value.as_ref()].into_iter())));
            tokio::task::consume_budget().await;
        }
        self.rows.batch(index, Aligned { times: vec![self.time].into(), columns })
    }
}

impl Scan for InstantScan {
    fn name(&self) -> &'static str {
        "InstantScan"
    }

    fn schema(&self) -> SchemaRef {
        self.rows.schema()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        self.rows.morsels()
    }

    fn read(self: Arc<Self>, sources: Range<usize>) -> Batches {
        futures::stream::iter(sources).then(move |index| self.clone().row(index)).boxed()
    }
}

impl fmt::Display for InstantScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rows.fmt(f)
    }
}
