//! Expressions, as a flat list of steps that each make an array from earlier ones.
//!
//! One program holds all of a query's columns, so a plan does not grow with them, and nothing recurses
//! however long an expression is. Values have the types of series, and a time is an INT64.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, Float64Array, Int64Array,
    UInt32Array, make_comparator, new_null_array,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{SortOptions, and_kleene, binary, cast, is_null, not, or_kleene, take};
use arrow::datatypes::{DataType as ArrowType, Float64Type, Int64Type};
use dendro_dialect::{Comparison, Operator};
use dendro_functions::{Change, Pointwise, Previous};
use dendro_storage::{DataType, Number, Timestamp, Value};

use super::align::Aligned;
use super::predicate::holds;
use super::{Test, batch_rows, portable};
use crate::checkpoint::checkpoint;
use crate::error::Result;

const STEPS_PER_CHECKPOINT: usize = 64;

/// The index of a step, which stands for its result.
pub type Slot = usize;

#[derive(Clone, Debug)]
pub enum Step {
    /// A column of the rows, in this type or as it is.
    Input(usize, Option<DataType>),
    /// The points that a selector has chosen.
    Chosen(usize, DataType),
    Time,
    /// The index of the row's source, which only [`Compute`](super::Compute) has.
    Source,
    Constant(Option<Value>, DataType),
    /// The entry that an array has for the row's source.
    OfSource(ArrayRef),
    Apply(Pointwise, Slot),
    /// Of two DOUBLEs. Two INT64s can be subtracted too, which is rounded only once.
    Arithmetic(Operator, Slot, Slot),
    Test(Arc<Test>, Slot),
    /// Of two values of one type.
    Compare(Comparison, Slot, Slot),
    And(Slot, Slot),
    Or(Slot, Slot),
    Not(Slot),
    IsNull(Slot),
    /// The second where the first is true, and otherwise the third.
    Choose(Slot, Slot, Slot),
    Change(Change, Slot),
}

#[derive(Clone, Debug, Default)]
pub struct Program {
    steps: Vec<Step>,
    /// About how many words its arrays take for a row.
    weight: usize,
    changes: usize,
}

portable!(struct Program { steps, weight, changes });

/// A program that gives a condition.
#[derive(Debug)]
pub struct Formula {
    pub program: Program,
    pub result: Slot,
}

/// Rows for a program to run on. A column that is `None` has no value on any of them.
pub(super) struct Frame<'a> {
    pub times: &'a ScalarBuffer<Timestamp>,
    pub sources: Option<&'a ArrayRef>,
    pub columns: &'a [Option<ArrayRef>],
    pub chosen: &'a [Option<ArrayRef>],
}

impl Program {
    pub fn add(&mut self, step: Step) -> Slot {
        self.weight += match &step {
            Step::Constant(Some(Value::Text(text)), _) => 1 + text.len() / 4,
            _ => 1,
        };
        self.changes += usize::from(matches!(step, Step::Change(..)));
        self.steps.push(step);
        self.steps.len() - 1
    }

    pub fn steps(&self) -> usize {
        self.steps.len()
    }

    /// Whether a row's results depend on earlier rows, so that rows must come in the order of time.
    pub fn looks_back(&self) -> bool {
        self.changes > 0
    }

    /// The most rows to run it on at a time.
    pub(super) fn rows(&self) -> usize {
        batch_rows(self.weight)
    }

    /// What it remembers of the rows of one source, before the first.
    pub(super) fn start(&self) -> Vec<Previous> {
        vec![Previous::default(); self.changes]
    }

    /// The result of each step.
    pub(super) fn run(&self, frame: &Frame, memory: &mut [Previous]) -> Result<Vec<ArrayRef>> {
        let (rows, mut memory) = (frame.times.len(), memory.iter_mut());
        let sources = || frame.sources.expect("the planner asks for it only above a scan");
        let mut slots: Vec<ArrayRef> = Vec::with_capacity(self.steps.len());
        for step in &self.steps {
            if slots.len().is_multiple_of(STEPS_PER_CHECKPOINT) {
                checkpoint();
            }
            let truths = |slot: &Slot| slots[*slot].as_boolean();
            let result: ArrayRef = match step {
                Step::Input(column, data_type) => input(&frame.columns[*column], *data_type, rows)?,
                Step::Chosen(column, data_type) => {
                    input(&frame.chosen[*column], Some(*data_type), rows)?
                }
                Step::Time => Arc::new(Int64Array::new(frame.times.clone(), None)),
                Step::Constant(None, data_type) => new_null_array(&data_type.arrow(), rows),
                Step::Constant(Some(value), data_type) => {
                    let one = Value::array(*data_type, [Some(value)].into_iter());
                    take(&one, &UInt32Array::from_value(0, rows), None)?
                }
                Step::Source => sources().clone(),
                Step::OfSource(entries) => take(entries, sources(), None)?,
                Step::Apply(function, slot) => function.apply(&slots[*slot])?,
                Step::Arithmetic(operator, a, b) => {
                    Arc::new(arithmetic(*operator, &slots[*a], &slots[*b])?)
                }
                Step::Test(test, slot) => {
                    let values = &slots[*slot];
                    Arc::new(BooleanArray::new(test.evaluate(values)?, values.nulls().cloned()))
                }
                Step::Compare(comparison, a, b) => {
                    Arc::new(compare(*comparison, &slots[*a], &slots[*b])?)
                }
                Step::And(a, b) => Arc::new(and_kleene(truths(a), truths(b))?),
                Step::Or(a, b) => Arc::new(or_kleene(truths(a), truths(b))?),
                Step::Not(slot) => Arc::new(not(truths(slot))?),
                Step::IsNull(slot) => Arc::new(is_null(&slots[*slot])?),
                Step::Choose(condition, a, b) => {
                    zip(&passing(&slots[*condition]).into(), &slots[*a], &slots[*b])?
                }
                Step::Change(change, slot) => {
                    let previous = memory.next().expect("there is one for each such step");
                    change.apply(frame.times, &slots[*slot], previous)?
                }
            };
            slots.push(result);
        }
        Ok(slots)
    }
}

impl Formula {
    /// The rows on which it is true. It does not look back.
    pub(super) fn passing(&self, rows: &Aligned) -> Result<BooleanBuffer> {
        let (count, most) = (rows.times.len(), self.program.rows());
        let mut passed = BooleanBufferBuilder::new(count);
        for start in (0..count).step_by(most) {
            let Aligned { times, columns } = &rows.slice(start..count.min(start + most));
            let frame = Frame { times, sources: None, columns, chosen: &[] };
            passed.append_buffer(&passing(&self.program.run(&frame, &mut [])?[self.result]));
        }
        Ok(passed.finish())
    }
}

/// The rows on which a condition is true, and so neither false nor NULL.
pub(super) fn passing(condition: &ArrayRef) -> BooleanBuffer {
    let truths = condition.as_boolean().values();
    condition.nulls().map_or_else(|| truths.clone(), |known| truths & known.inner())
}

fn input(column: &Option<ArrayRef>, data_type: Option<DataType>, rows: usize) -> Result<ArrayRef> {
    Ok(match (column, data_type) {
        (Some(values), Some(data_type)) if *values.data_type() != data_type.arrow() => {
            cast(values, &data_type.arrow())?
        }
        (Some(values), _) => values.clone(),
        (None, _) => new_null_array(&data_type.unwrap_or(DataType::Boolean).arrow(), rows),
    })
}

fn arithmetic(operator: Operator, a: &ArrayRef, b: &ArrayRef) -> Result<Float64Array> {
    if *a.data_type() == ArrowType::Int64 {
        let elapsed = |a: i64, b: i64| (i128::from(a) - i128::from(b)) as f64;
        return Ok(binary(a.as_primitive::<Int64Type>(), b.as_primitive::<Int64Type>(), elapsed)?);
    }
    let (a, b) = (a.as_primitive::<Float64Type>(), b.as_primitive::<Float64Type>());
    Ok(match operator {
        Operator::Add => binary(a, b, |a, b| a + b),
        Operator::Subtract => binary(a, b, |a, b| a - b),
        Operator::Multiply => binary(a, b, |a, b| a * b),
        Operator::Divide => binary(a, b, |a, b| a / b),
        Operator::Remainder => binary(a, b, |a, b| a % b),
    }?)
}

/// Floats compare as in a [`Test`], which Arrow's order of them does not.
fn compare(comparison: Comparison, a: &ArrayRef, b: &ArrayRef) -> Result<BooleanArray> {
    let nulls = NullBuffer::union(a.nulls(), b.nulls());
    let passed = if a.data_type().is_floating() {
        let (a, b) = (cast(a, &ArrowType::Float64)?, cast(b, &ArrowType::Float64)?);
        let (a, b) = (f64::slice(&a), f64::slice(&b));
        BooleanBuffer::collect_bool(a.len(), |row| {
            let of_nan = || a[row].is_nan().cmp(&b[row].is_nan());
            holds(comparison, a[row].partial_cmp(&b[row]).unwrap_or_else(of_nan))
        })
    } else {
        let order = make_comparator(a, b, SortOptions::default())?;
        BooleanBuffer::collect_bool(a.len(), |row| holds(comparison, order(row, row)))
    };
    Ok(BooleanArray::new(passed, nulls))
}
