//! The narrow scan under an aggregate: a row for each point in each window that has it.
//!
//! The rows are `(source, position, target, time, values..)`, with a value column for each type that
//! an aggregate reads. A point is in its target's column, and null in the others.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array, RecordBatch, UInt32Array, new_null_array};
use arrow::compute::{cast, interleave};
use arrow::datatypes::{DataType as ArrowType, Field, Schema, SchemaRef};
use dendro_storage::{DataType, Order, Reader};

use super::align::{Aligned, Aligner};
use super::arrays::batch;
use super::scan::Producer;
use super::{Aggregation, BATCH_ROWS, Batches, Scan, batch_rows, time_array};
use crate::error::Result;

#[derive(Debug)]
pub(super) struct PointScan {
    pub aggregation: Arc<Aggregation>,
    types: Vec<DataType>,
    schema: SchemaRef,
}

pub(super) fn value_name(data_type: DataType) -> String {
    data_type.name().to_ascii_lowercase()
}

impl PointScan {
    pub fn new(aggregation: Arc<Aggregation>) -> Self {
        let read = |data_type: &DataType| {
            aggregation.outputs.iter().any(|it| aggregation.input_type(it) == Some(*data_type))
        };
        let types: Vec<_> = DataType::ALL.iter().copied().filter(read).collect();
        let mut fields = vec![
            Field::new("source", ArrowType::UInt32, false),
            Field::new("position", ArrowType::Int64, false),
            Field::new("target", ArrowType::UInt32, false),
            Field::new("time", aggregation.time_type.clone(), false),
        ];
        fields.extend(types.iter().map(|&it| Field::new(value_name(it), it.arrow(), true)));
        Self { aggregation, types, schema: Arc::new(Schema::new(fields)) }
    }
}

impl Scan for PointScan {
    fn name(&self) -> &'static str {
        "PointScan"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn ordering(&self) -> Vec<(usize, bool)> {
        // Where windows overlap, each batch of points goes through several of them again.
        let keys = if self.aggregation.grid.overlaps() { 1 } else { 2 };
        (0..keys).map(|column| (column, false)).collect()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        self.aggregation.selection.morsels()
    }

    fn read(self: Arc<Self>, sources: Range<usize>) -> Batches {
        let reader = self.aggregation.selection.snapshot.reader();
        PointReader { scan: self, reader, sources, aligner: None, rows: None }.into_batches()
    }
}

impl fmt::Display for PointScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}", self.aggregation.selection, self.aggregation.grid)
    }
}

struct PointReader {
    scan: Arc<PointScan>,
    reader: Reader,
    /// The first is the one being read.
    sources: Range<usize>,
    aligner: Option<Aligner>,
    /// Rows, and the position of the first window that has not had them yet.
    rows: Option<(Aligned, i64)>,
}

/// A point: its window's position, its lane and its row.
type Cell = (i64, usize, usize);

impl PointReader {
    /// Takes the points of the next windows from the rows at hand.
    fn cells(&mut self) -> Vec<Cell> {
        let (grid, mut cells) = (&self.scan.aggregation.grid, Vec::new());
        let Some((rows, position)) = &mut self.rows else { return cells };
        let (order, times) = (grid.order(), &rows.times);
        while cells.len() < BATCH_ROWS && *position < grid.read().end {
            let window = grid.times(*position);
            let inside = window.locate(times);
            for (lane, values) in rows.columns.iter().enumerate() {
                let present = inside
                    .clone()
                    .filter(|&row| values.as_ref().is_some_and(|it| it.is_valid(row)));
                cells.extend(present.map(|row| (*position, lane, row)));
            }
            let next = match order {
                Order::Ascending => times.get(inside.start),
                Order::Descending => inside.end.checked_sub(1).map(|last| &times[last]),
            };
            let next = next.and_then(|&time| grid.seek(*position + 1, order.key(time)));
            *position = next.unwrap_or(i64::MAX);
        }
        cells
    }

    fn batch(&self, rows: &Aligned, cells: &[Cell]) -> Result<RecordBatch> {
        let aggregation = &self.scan.aggregation;
        let lanes = &aggregation.selection.sources[self.sources.start].lanes;
        let times = cells.iter().map(|cell| rows.times[cell.2]).collect();
        let mut columns: Vec<ArrayRef> = vec![
            Arc::new(UInt32Array::from_value(self.sources.start as u32, cells.len())),
            Arc::new(Int64Array::from_iter_values(cells.iter().map(|cell| cell.0))),
            Arc::new(UInt32Array::from_iter_values(
                cells.iter().map(|it| lanes[it.1].target as u32),
            )),
            time_array(times, None, &aggregation.time_type),
        ];
        let picks: Vec<_> = cells.iter().map(|&(_, lane, row)| (lane, row)).collect();
        for &data_type in &self.scan.types {
            let nulls = new_null_array(&data_type.arrow(), rows.times.len());
            let mut arrays = Vec::with_capacity(lanes.len());
            for (lane, values) in lanes.iter().zip(&rows.columns) {
                arrays.push(match values {
                    Some(values) if aggregation.targets[lane.target] == Some(data_type) => {
                        cast(values, &data_type.arrow())?
                    }
                    _ => nulls.clone(),
                });
            }
            columns
                .push(interleave(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>(), &picks)?);
        }
        batch(&self.scan.schema, columns, cells.len())
    }
}

impl Producer for PointReader {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        while !self.sources.is_empty() {
            let cells = self.cells();
            if let Some((rows, _)) = self.rows.as_ref().filter(|_| !cells.is_empty()) {
                return self.batch(rows, &cells).map(Some);
            }
            let Aggregation { selection, grid, .. } = &*self.scan.aggregation;
            let source = &selection.sources[self.sources.start];
            let aligner = self.aligner.get_or_insert_with(|| {
                selection.align(
                    &self.reader,
                    source,
                    &source.lanes,
                    batch_rows(source.lanes.len() * 8),
                )
            });
            self.rows = aligner.next().await?.map(|rows| {
                let first = grid.order().keys(rows.range()).0;
                (rows, grid.seek(grid.read().start, first).unwrap_or(i64::MAX))
            });
            if self.rows.is_none() {
                self.aligner = None;
                self.sources.start += 1;
            }
            tokio::task::consume_budget().await;
        }
        Ok(None)
    }
}
