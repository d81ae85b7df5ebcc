//! Aggregation by window: its plan, and the operator that makes the narrow result wide.

use std::fmt;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, UInt32Array};
use arrow::compute::{concat_batches, take};
use arrow::datatypes::{DataType as ArrowType, Field, Schema, SchemaRef, UInt32Type};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident};
use dendro_functions::{Aggregate, Input};
use dendro_storage::DataType;
use futures::TryStreamExt;

use super::arrays::batch;
use super::operator::{self, Operator};
use super::points::{PointScan, value_name};
use super::scan::Producer;
use super::{Batches, Grid, Scan, Selection, batch_rows, ticks};
use crate::error::Result;

/// Aggregates of the lanes of each source, in each window.
#[derive(Debug)]
pub struct Aggregation {
    pub selection: Selection,
    pub grid: Arc<Grid>,
    /// For each target, the type that holds the values of all its lanes, if one does.
    pub targets: Vec<Option<DataType>>,
    pub outputs: Vec<Output>,
    pub time_type: ArrowType,
}

/// One aggregate of the points that go to one target.
#[derive(Clone, Copy, Debug)]
pub struct Output {
    pub function: Aggregate,
    pub target: usize,
}

impl Aggregation {
    /// The type of the values that an output reads, if it reads any.
    pub(super) fn input_type(&self, output: &Output) -> Option<DataType> {
        let reads_values = output.function.input() != Input::Time;
        reads_values.then(|| self.targets[output.target].unwrap_or(DataType::Double))
    }

    pub fn result_type(&self, output: &Output) -> ArrowType {
        if output.function.gives_time() {
            return self.time_type.clone();
        }
        output.function.result(self.input_type(output).unwrap_or(DataType::Int64)).arrow()
    }

    /// `(source, position, outputs..)`, with a row for each window in which a source has points.
    pub fn schema(&self) -> SchemaRef {
        let keys = [("source", ArrowType::UInt32), ("position", ArrowType::Int64)];
        let keys = keys.map(|(name, data_type)| Field::new(name, data_type, false));
        let outputs = self.outputs.iter().enumerate();
        let outputs =
            outputs.map(|(index, it)| Field::new(format!("a{index}"), self.result_type(it), true));
        Arc::new(Schema::new(keys.into_iter().chain(outputs).collect::<Vec<_>>()))
    }

    /// The plan has one aggregate call for each function and type, however many outputs there are.
    pub fn into_plan(self) -> Result<LogicalPlan> {
        let mut calls = Vec::new();
        let call_of = |output: &Output| {
            let call = (output.function, self.input_type(output));
            calls.iter().position(|it| *it == call).unwrap_or_else(|| {
                calls.push(call);
                calls.len() - 1
            })
        };
        let picks = self.outputs.iter().map(call_of).zip(self.outputs.iter().map(|it| it.target));
        let pivot =
            Pivot { picks: picks.collect(), targets: self.targets.len(), schema: self.schema() };

        let call = |&(function, data_type): &(Aggregate, Option<DataType>)| {
            let value = data_type.map(|data_type| ident(value_name(data_type)));
            let time = (function.input() != Input::Value).then(|| ident("time"));
            function.udaf().call(value.into_iter().chain(time).collect())
        };
        let overlaps = self.grid.overlaps();
        let mut plan = LogicalPlanBuilder::new(PointScan::new(Arc::new(self)).into_plan()?)
            .aggregate(["source", "position", "target"].map(ident), calls.iter().map(call))?;
        if overlaps {
            plan = plan.sort(["source", "position"].map(|name| ident(name).sort(true, false)))?;
        }
        operator::plan(pivot, plan.build()?)
    }
}

/// Turns `(source, position, target, calls..)`, sorted by the first two, into `(source, position, outputs..)`.
#[derive(Debug)]
pub(super) struct Pivot {
    /// The call and the target of each output.
    picks: Vec<(usize, usize)>,
    targets: usize,
    schema: SchemaRef,
}

impl Operator for Pivot {
    fn name(&self) -> &'static str {
        "Pivot"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn run(self: Arc<Self>, input: Batches, _: &TaskContext) -> Batches {
        Pivoter { pivot: self, input: Some(input), held: None }.into_batches()
    }
}

impl fmt::Display for Pivot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "columns={}", self.picks.len())
    }
}

struct Pivoter {
    pivot: Arc<Pivot>,
    /// Gone once it has ended.
    input: Option<Batches>,
    held: Option<RecordBatch>,
}

impl Pivoter {
    /// The rows at which the first few groups start, and that at which the last of them ends.
    fn whole_groups(&self, held: &RecordBatch) -> Vec<u32> {
        let (sources, positions) =
            (held.column(0).as_primitive::<UInt32Type>(), ticks(held.column(1)));
        let key = |row: usize| (sources.value(row), positions[row]);
        let starts = (0..held.num_rows()).filter(|&row| row == 0 || key(row) != key(row - 1));
        let end = self.input.is_none().then_some(held.num_rows());
        starts.chain(end).take(batch_rows(self.pivot.targets) + 1).map(|row| row as u32).collect()
    }

    fn widen(&self, narrow: &RecordBatch, bounds: &[u32]) -> Result<RecordBatch> {
        let rows = bounds.len() - 1;
        let targets = narrow.column(2).as_primitive::<UInt32Type>();
        let mut cells = vec![vec![None; rows]; self.pivot.targets];
        for (row, group) in bounds.windows(2).enumerate() {
            for cell in group[0]..group[1] {
                cells[targets.value(cell as usize) as usize][row] = Some(cell);
            }
        }
        let cells: Vec<_> = cells.into_iter().map(UInt32Array::from).collect();
        let starts = UInt32Array::from(bounds[..rows].to_vec());
        let keys = (0..2).map(|key| take(narrow.column(key), &starts, None));
        let picks = self.pivot.picks.iter();
        let outputs =
            picks.map(|&(call, target)| take(narrow.column(3 + call), &cells[target], None));
        batch(&self.pivot.schema, keys.chain(outputs).collect::<Result<_, _>>()?, rows)
    }
}

impl Producer for Pivoter {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(held) = &self.held
                && let bounds @ [_, .., end] = &self.whole_groups(held)[..]
            {
                let wide = self.widen(held, bounds)?;
                self.held = Some(held.slice(*end as usize, held.num_rows() - *end as usize));
                return Ok(Some(wide));
            }
            let Some(input) = &mut self.input else { return Ok(None) };
            match (input.try_next().await?, &self.held) {
                (Some(more), Some(held)) => {
                    self.held = Some(concat_batches(&more.schema(), [held, &more])?)
                }
                (Some(more), None) => self.held = Some(more),
                (None, _) => self.input = None,
            }
        }
    }
}
