//! An aggregation of one source, in parts that can be read apart.
//!
//! Without `ALIGN BY DEVICE` all of a query's series are one source, and a row has results from any
//! of them. So each part gives summaries, not results, and those of a window are put together.
//!
//! ```text
//! Assemble             (source, position, outputs..), as the whole scan would give
//!   Sort               by position, and then by part, which keeps the order of the lanes
//!     PartSummaryScan  (part, position, [target, summary])
//! ```

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, LargeBinaryArray, RecordBatch, UInt32Array};
use arrow::datatypes::{DataType as ArrowType, Field, Int64Type, Schema, SchemaRef};
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::expressions::col;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::sorts::sort::SortExec;
use dendro_storage::Summary;
use futures::TryStreamExt;

use super::{Cells, SummaryReader, SummaryScan};
use crate::error::Result;
use crate::exec::operator::{Operator, OperatorExec};
use crate::exec::scan::Producer;
use crate::exec::{
    Aggregation, Batches, Decoder, Encoder, Lane, Portable, Scan, Selection, Source, batch,
    portable,
};

/// The most devices in a part.
const PART_DEVICES: usize = 256;

/// Each of its sources is a part.
#[derive(Debug)]
pub struct PartScan(pub Arc<SummaryScan>);

portable!(struct PartScan(scan));

/// A window's summaries, each with its target.
type Row = Vec<(usize, Summary)>;

impl SummaryScan {
    /// The scan in about so many parts, if it has one source, of several devices.
    pub fn in_parts(&self, parts: usize) -> Option<PartScan> {
        let Aggregation { selection, grid, targets, outputs, time_type } = &*self.aggregation;
        let [Source { device, lanes, filter }] = &*selection.sources else { return None };
        let devices: Vec<_> =
            lanes.chunk_by(|a, b| a.series.device().id == b.series.device().id).collect();
        if devices.len() < 2 {
            return None;
        }
        let part = |devices: &[&[Lane]]| Source {
            device: device.clone(),
            lanes: devices.concat(),
            filter: filter.clone(),
        };
        let sources = devices.chunks(devices.len().div_ceil(parts).min(PART_DEVICES)).map(part);
        let aggregation = Aggregation {
            selection: Selection { sources: sources.collect(), ..selection.clone() },
            grid: grid.clone(),
            targets: targets.clone(),
            outputs: outputs.clone(),
            time_type: time_type.clone(),
        };
        Some(PartScan(Arc::new(Self::new(Arc::new(aggregation), self.schema.clone()))))
    }
}

impl PartScan {
    /// The plan that makes the whole scan's rows from this one's.
    pub fn assemble(&self, parts: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
        let key = |name| col(name, &parts.schema()).map(PhysicalSortExpr::new_default);
        let keys = [key("position")?, key("part")?];
        let sorted = Arc::new(SortExec::new(keys.into(), parts));
        Ok(OperatorExec::create(Arc::new(Assemble(self.0.clone())), sorted))
    }
}

impl Scan for PartScan {
    fn name(&self) -> &'static str {
        "PartSummaryScan"
    }

    fn schema(&self) -> SchemaRef {
        Arc::new(Schema::new(vec![
            Field::new("part", ArrowType::UInt32, false),
            Field::new("position", ArrowType::Int64, false),
            Field::new("summaries", ArrowType::LargeBinary, false),
        ]))
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        self.0.morsels()
    }

    fn read(self: Arc<Self>, parts: Range<usize>) -> Batches {
        PartReader { reader: self.0.clone().reader(parts), schema: self.schema() }.into_batches()
    }
}

impl fmt::Display for PartScan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

struct PartReader {
    reader: SummaryReader,
    schema: SchemaRef,
}

impl Producer for PartReader {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let Cells { sources, positions, targets, .. } = self.reader.cells().await?;
        let mut rows = vec![Row::new(); positions.len()];
        for (target, (summaries, places)) in targets.into_iter().enumerate() {
            for (summary, place) in summaries.into_iter().zip(places) {
                // Neighbours merge as the aggregates would merge them: on a tie the first stays.
                match rows[place].last_mut() {
                    Some((own, total))
                        if *own == target
                            && total.first.data_type() == summary.first.data_type() =>
                    {
                        total.merge(&summary)
                    }
                    _ => rows[place].push((target, summary)),
                }
            }
        }
        let encode = |row: &Row| {
            let mut out = Encoder::default();
            row.put(&mut out);
            out.bytes
        };
        let columns: Vec<ArrayRef> = vec![
            Arc::new(UInt32Array::from(sources)),
            Arc::new(Int64Array::from(positions)),
            Arc::new(LargeBinaryArray::from_iter_values(rows.iter().map(encode))),
        ];
        (!rows.is_empty()).then(|| batch(&self.schema, columns, rows.len())).transpose()
    }
}

#[derive(Debug)]
struct Assemble(Arc<SummaryScan>);

impl Operator for Assemble {
    fn name(&self) -> &'static str {
        "Assemble"
    }

    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn run(self: Arc<Self>, input: Batches, _: &TaskContext) -> Batches {
        let held = RecordBatch::new_empty(self.schema());
        Assembler { scan: self.0.clone(), input: Some(input), held, used: 0 }.into_batches()
    }
}

impl fmt::Display for Assemble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "columns={}", self.0.aggregation.outputs.len())
    }
}

struct Assembler {
    scan: Arc<SummaryScan>,
    /// Gone once it has ended.
    input: Option<Batches>,
    held: RecordBatch,
    used: usize,
}

impl Producer for Assembler {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let mut cells = Cells::new(&self.scan);
        while let Some(input) = &mut self.input {
            if self.used == self.held.num_rows() {
                match input.try_next().await? {
                    Some(batch) => (self.held, self.used) = (batch, 0),
                    None => self.input = None,
                }
                continue;
            }
            let position = self.held.column(1).as_primitive::<Int64Type>().value(self.used);
            if cells.positions.last() != Some(&position) {
                if cells.is_full(&self.scan) {
                    break;
                }
                cells.sources.push(0);
                cells.positions.push(position);
            }
            let bytes = self.held.column(2).as_binary::<i64>().value(self.used);
            for (target, summary) in Decoder::new(bytes, None).take::<Row>()? {
                cells.targets[target].0.push(summary);
                cells.targets[target].1.push(cells.positions.len() - 1);
                cells.count += 1;
            }
            self.used += 1;
        }
        cells.finish(&self.scan)
    }
}
