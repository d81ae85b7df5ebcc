//! The scan of a raw query that has expressions: `(source, time, outputs..)`.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array};
use arrow::datatypes::SchemaRef;
use futures::{StreamExt, TryStreamExt};

use super::align::{Aligned, any_present};
use super::arrays::batch;
use super::{Batches, Calculation, Reading, Scan};
use crate::error::Result;

#[derive(Debug)]
pub struct CalculatedScan {
    pub reading: Reading,
    pub calculation: Arc<Calculation>,
    /// If set, a row must have a value in one of these outputs.
    pub wanted: Option<Vec<usize>>,
    pub schema: SchemaRef,
}

impl CalculatedScan {
    fn batch(&self, source: usize, mut rows: Aligned) -> Result<Option<RecordBatch>> {
        if let Some(wanted) = &self.wanted {
            let wanted: Vec<_> = wanted.iter().map(|&it| rows.columns[it].clone()).collect();
            let keep = any_present(&wanted, rows.times.len());
            let Some(kept) = rows.keeping(keep)? else { return Ok(None) };
            rows = kept;
        }
        let Aligned { times, columns } = rows.in_order(self.reading.selection.order)?;
        let count = times.len();
        let keys: [ArrayRef; 2] = [
            Arc::new(UInt32Array::from_value(source as u32, count)),
            Arc::new(Int64Array::new(times, None)),
        ];
        let columns = keys.into_iter().chain(columns.into_iter().flatten());
        batch(&self.schema, columns.collect(), count).map(Some)
    }
}

impl Scan for CalculatedScan {
    fn name(&self) -> &'static str {
        "CalculatedScan"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        self.reading.selection.morsels()
    }

    fn read(self: Arc<Self>, sources: Range<usize>) -> Batches {
        let reader = self.reading.selection.snapshot.reader();
        let read = move |index: usize| {
            let (source, scan) = (&self.reading.selection.sources[index], self.clone());
            let rows = self.reading.calculate(&reader, source, &source.lanes, &self.calculation);
            rows.try_filter_map(move |rows| std::future::ready(scan.batch(index, rows)))
        };
        futures::stream::iter(sources).flat_map(read).boxed()
    }
}

impl fmt::Display for CalculatedScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, columns={}", self.reading, self.calculation.outputs.len())
    }
}
