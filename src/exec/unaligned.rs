//! The scan of `DISABLE ALIGN`: row `n` has the `n`th point of each series, beside its own time.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array, new_null_array};
use arrow::compute::take;
use arrow::datatypes::SchemaRef;
use dendro_storage::{Cursor, Order, Points};

use super::arrays::batch;
use super::scan::Producer;
use super::{Batches, Scan, Selection, batch_rows, ticks, time_array};
use crate::error::Result;

#[derive(Debug)]
pub struct UnalignedScan {
    /// Has one source.
    pub selection: Selection,
    /// The lane of each pair of columns.
    pub lanes: Vec<usize>,
    pub schema: SchemaRef,
}

impl Scan for UnalignedScan {
    fn name(&self) -> &'static str {
        "UnalignedScan"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        self.selection.morsels()
    }

    fn read(self: Arc<Self>, _: Range<usize>) -> Batches {
        let Selection { snapshot, sources, times, order } = &self.selection;
        let reader = snapshot.reader();
        let open =
            |&lane: &usize| (reader.cursor(&sources[0].lanes[lane].series, times, *order), None);
        UnalignedReader { series: self.lanes.iter().map(open).collect(), scan: self }.into_batches()
    }
}

impl fmt::Display for UnalignedScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.selection.fmt(f)
    }
}

struct UnalignedReader {
    scan: Arc<UnalignedScan>,
    /// Each series, and those of its points that are read but not used.
    series: Vec<(Cursor, Option<Points>)>,
}

impl Producer for UnalignedReader {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        for (cursor, head) in self.series.iter_mut().filter(|(_, head)| head.is_none()) {
            *head = cursor.next_points().await?;
        }
        let lengths = self.series.iter().filter_map(|(_, head)| head.as_ref().map(Points::len));
        let Some(rows) = lengths.min() else { return Ok(None) };
        let rows = rows.min(batch_rows(self.series.len() * 2));

        let (schema, order) = (&self.scan.schema, self.scan.selection.order);
        let mut columns: Vec<ArrayRef> = Vec::with_capacity(schema.fields().len());
        for ((_, head), fields) in self.series.iter_mut().zip(schema.fields().chunks(2)) {
            let Some(points) = head.take() else {
                columns.extend(fields.iter().map(|field| new_null_array(field.data_type(), rows)));
                continue;
            };
            let len = points.len();
            let (used, left): (UInt32Array, _) = match order {
                Order::Ascending => ((0..rows as u32).collect(), rows..len),
                Order::Descending => {
                    (((len - rows) as u32..len as u32).rev().collect(), 0..len - rows)
                }
            };
            let times = take(&Int64Array::new(points.times().clone(), None), &used, None)?;
            columns.push(time_array(ticks(&times), None, fields[0].data_type()));
            columns.push(take(points.values(), &used, None)?);
            *head = (!left.is_empty()).then(|| points.slice(left));
        }
        batch(schema, columns, rows).map(Some)
    }
}
