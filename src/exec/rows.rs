//! The scan of raw queries and of tables: each source's series joined on time, one source after another.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array, new_null_array};
use arrow::compute::cast;
use arrow::datatypes::SchemaRef;
use dendro_storage::{Order, Reader};

use super::align::{Aligned, Aligner};
use super::arrays::{batch, repeated};
use super::scan::Producer;
use super::{Batches, Scan, Selection, batch_rows, time_array};
use crate::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowColumn {
    Time,
    Device,
    /// The index of the source.
    Source,
    /// The values of the source's lane to this target, in the column's type.
    Target(usize),
}

#[derive(Clone, Debug)]
pub struct RowScan {
    pub selection: Selection,
    pub columns: Vec<RowColumn>,
    pub schema: SchemaRef,
    /// No more rows than this are wanted.
    pub limit: Option<usize>,
}

impl RowScan {
    pub(super) fn batch(&self, index: usize, rows: Aligned) -> Result<RecordBatch> {
        let (source, count) = (&self.selection.sources[index], rows.times.len());
        let array = |(column, field): (&RowColumn, &Arc<arrow::datatypes::Field>)| {
            let shown = field.data_type();
            Ok(match *column {
                RowColumn::Time => time_array(rows.times.clone(), None, shown),
                RowColumn::Device => repeated(source.device.as_str(), count),
                RowColumn::Source => Arc::new(UInt32Array::from_value(index as u32, count)),
                RowColumn::Target(target) => {
                    match source.lane_to(target).and_then(|lane| rows.columns[lane].as_ref()) {
                        Some(values) if values.data_type() == shown => values.clone(),
                        Some(values) => cast(values, shown)?,
                        None => new_null_array(shown, count),
                    }
                }
            })
        };
        let arrays = self.columns.iter().zip(self.schema.fields()).map(array);
        batch(&self.schema, arrays.collect::<Result<Vec<ArrayRef>>>()?, count)
    }
}

impl Scan for RowScan {
    fn name(&self) -> &'static str {
        "RowScan"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn ordering(&self) -> Vec<(usize, bool)> {
        let time = self.columns.iter().position(|column| *column == RowColumn::Time);
        let time = time.filter(|_| self.selection.sources.len() <= 1);
        time.map(|time| (time, self.selection.order == Order::Descending)).into_iter().collect()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        match self.limit {
            // Reading ahead would mostly be wasted.
            Some(limit) if limit <= super::BATCH_ROWS => {
                std::iter::once(0..self.selection.sources.len()).collect()
            }
            _ => self.selection.morsels(),
        }
    }

    fn read(self: Arc<Self>, sources: Range<usize>) -> Batches {
        let (reader, wanted) = (self.selection.snapshot.reader(), self.limit.unwrap_or(usize::MAX));
        RowReader { scan: self, reader, sources, aligner: None, wanted }.into_batches()
    }
}

impl fmt::Display for RowScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.selection.fmt(f)?;
        self.limit.map_or(Ok(()), |limit| write!(f, ", limit={limit}"))
    }
}

struct RowReader {
    scan: Arc<RowScan>,
    reader: Reader,
    /// The first is the one being read.
    sources: Range<usize>,
    aligner: Option<Aligner>,
    wanted: usize,
}

impl Producer for RowReader {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let selection = &self.scan.selection;
        while !self.sources.is_empty() && self.wanted > 0 {
            let source = &selection.sources[self.sources.start];
            let aligner = self.aligner.get_or_insert_with(|| {
                let rows = batch_rows(self.scan.columns.len().max(source.lanes.len()));
                let rows = if source.filter.is_some() { rows } else { rows.min(self.wanted) };
                selection.align(&self.reader, source, &source.lanes, rows)
            });
            if let Some(rows) = aligner.next().await? {
                self.wanted = self.wanted.saturating_sub(rows.times.len());
                return self
                    .scan
                    .batch(self.sources.start, rows.in_order(selection.order)?)
                    .map(Some);
            }
            self.aligner = None;
            self.sources.start += 1;
            tokio::task::consume_budget().await;
        }
        Ok(None)
    }
}
