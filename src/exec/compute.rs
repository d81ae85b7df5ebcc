//! The operator that runs a program on rows of `(source, time, inputs..)`.

use std::fmt;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::{cast, filter_record_batch};
use arrow::datatypes::{SchemaRef, UInt32Type};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::LogicalPlan;
use dendro_functions::Previous;
use futures::TryStreamExt;

use super::arrays::batch;
use super::operator::{self, Operator};
use super::program::{Frame, passing};
use super::scan::Producer;
use super::{Batches, Program, Slot, ticks};
use crate::error::Result;

#[derive(Debug)]
pub struct Compute {
    /// If it looks back, the rows must be sorted by source and then by time.
    pub program: Program,
    /// Each is cast to the type of its column, which is how an integer becomes a timestamp.
    pub outputs: Vec<Slot>,
    /// The rows on which this is not true are left out.
    pub condition: Option<Slot>,
    pub schema: SchemaRef,
}

impl Compute {
    pub fn over(self, input: LogicalPlan) -> Result<LogicalPlan> {
        operator::plan(self, input)
    }
}

impl Operator for Compute {
    fn name(&self) -> &'static str {
        "Compute"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn run(self: Arc<Self>, input: Batches, _: &TaskContext) -> Batches {
        Computer { compute: self, input, rest: None, source: None, memory: Vec::new() }
            .into_batches()
    }
}

impl fmt::Display for Compute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let filtered = if self.condition.is_some() { ", filtered" } else { "" };
        write!(f, "columns={}{filtered}", self.outputs.len())
    }
}

struct Computer {
    compute: Arc<Compute>,
    input: Batches,
    /// What is left of the last batch.
    rest: Option<RecordBatch>,
    /// The source whose rows the memory is of.
    source: Option<u32>,
    memory: Vec<Previous>,
}

impl Computer {
    /// Takes as many of the rows as the program can run on at once, and keeps the rest.
    fn leading(&mut self, rows: RecordBatch) -> RecordBatch {
        let program = &self.compute.program;
        let mut count = rows.num_rows().min(program.rows());
        if program.looks_back() {
            let sources = rows.column(0).as_primitive::<UInt32Type>().values();
            count = sources[..count].partition_point(|&source| source == sources[0]);
            if self.source.replace(sources[0]) != Some(sources[0]) {
                self.memory = program.start();
            }
        }
        if count == rows.num_rows() {
            return rows;
        }
        self.rest = Some(rows.slice(count, rows.num_rows() - count));
        rows.slice(0, count)
    }

    fn compute(&mut self, rows: &RecordBatch) -> Result<RecordBatch> {
        let Compute { program, outputs, condition, schema } = &*self.compute;
        let columns: Vec<_> = rows.columns()[2..].iter().cloned().map(Some).collect();
        let (sources, times) = (Some(rows.column(0)), &ticks(rows.column(1)));
        let frame = Frame { times, sources, columns: &columns, chosen: &[] };
        let slots = program.run(&frame, &mut self.memory)?;
        let columns = outputs.iter().zip(schema.fields());
        let columns = columns.map(|(&slot, field)| match &slots[slot] {
            values if values.data_type() == field.data_type() => Ok(values.clone()),
            values => cast(values, field.data_type()),
        });
        let all = batch(schema, columns.collect::<Result<_, _>>()?, rows.num_rows())?;
        match condition {
            Some(slot) => Ok(filter_record_batch(&all, &passing(&slots[*slot]).into())?),
            None => Ok(all),
        }
    }
}

impl Producer for Computer {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            let rows = match self.rest.take() {
                None => self.input.try_next().await?,
                rest => rest,
            };
            let Some(rows) = rows else { return Ok(None) };
            if rows.num_rows() > 0 {
                let rows = self.leading(rows);
                let computed = self.compute(&rows)?;
                if computed.num_rows() > 0 {
                    return Ok(Some(computed));
                }
            }
            tokio::task::consume_budget().await;
        }
    }
}
