//! IoTDB's ten aggregates.
//!
//! Each can take its partial state from a storage [`Summary`] instead of from points, which is how
//! a scan answers it without decoding. Both ways give the same bits.

mod count;
mod pick;
mod single;
mod sum;
mod udaf;

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::DataType as ArrowType;
use datafusion::common::Result;
use datafusion::logical_expr::{AggregateUDF, EmitTo, GroupsAccumulator};
use dendro_storage::{DataType, Summary, Value, Wanted};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Aggregate {
    Count,
    Sum,
    Avg,
    MinValue,
    MaxValue,
    /// The value of greatest magnitude; the positive one on a tie.
    Extreme,
    FirstValue,
    LastValue,
    MinTime,
    MaxTime,
}

/// The arguments that an aggregate takes of each point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    Time,
    Value,
    ValueAndTime,
}

impl Aggregate {
    pub const ALL: [Self; 10] = [
        Self::Count,
        Self::Sum,
        Self::Avg,
        Self::MinValue,
        Self::MaxValue,
        Self::Extreme,
        Self::FirstValue,
        Self::LastValue,
        Self::MinTime,
        Self::MaxTime,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Sum => "sum",
            Self::Avg => "avg",
            Self::MinValue => "min_value",
            Self::MaxValue => "max_value",
            Self::Extreme => "extreme",
            Self::FirstValue => "first_value",
            Self::LastValue => "last_value",
            Self::MinTime => "min_time",
            Self::MaxTime => "max_time",
        }
    }

    /// Finds an aggregate by its name, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.name().eq_ignore_ascii_case(name))
    }

    pub fn udaf(self) -> Arc<AggregateUDF> {
        static ALL: LazyLock<[Arc<AggregateUDF>; 10]> =
            LazyLock::new(|| Aggregate::ALL.map(|it| Arc::new(udaf::Udaf::new(it).into())));
        ALL[self as usize].clone()
    }

    /// The aggregate behind a function, if it is one of these.
    pub fn of(function: &AggregateUDF) -> Option<Self> {
        let function: &dyn std::any::Any = function.inner().as_ref();
        function.downcast_ref::<udaf::Udaf>().map(|it| it.aggregate)
    }

    pub fn input(self) -> Input {
        match self {
            Self::Count | Self::MinTime | Self::MaxTime => Input::Time,
            Self::Sum | Self::Avg | Self::MinValue | Self::MaxValue | Self::Extreme => Input::Value,
            Self::FirstValue | Self::LastValue => Input::ValueAndTime,
        }
    }

    pub fn accepts(self, data_type: DataType) -> bool {
        match self {
            Self::Sum | Self::Avg => data_type.is_numeric(),
            Self::MinValue | Self::MaxValue | Self::Extreme => data_type != DataType::Text,
            _ => true,
        }
    }

    /// The type of the result over a series of `data_type`. A time counts as INT64.
    pub fn result(self, data_type: DataType) -> DataType {
        match self {
            Self::Count | Self::MinTime | Self::MaxTime => DataType::Int64,
            Self::Sum | Self::Avg => DataType::Double,
            _ => data_type,
        }
    }

    pub fn gives_time(self) -> bool {
        matches!(self, Self::MinTime | Self::MaxTime)
    }

    /// What a summary must have for [`of_summaries`](Self::of_summaries).
    pub fn wanted(self) -> Wanted {
        Wanted {
            sum: matches!(self, Self::Sum | Self::Avg),
            bounds: matches!(self, Self::MinValue | Self::MaxValue | Self::Extreme),
        }
    }

    /// The result over the points of one summary, which has what is [`wanted`](Self::wanted).
    pub fn of_summary(self, summary: &Summary) -> Option<Value> {
        match self {
            Self::Count => Some(Value::Int64(summary.count as i64)),
            Self::Sum => Some(Value::Double(summary.sum.value())),
            Self::Avg => Some(Value::Double(summary.sum.value() / summary.count as f64)),
            _ => pick::of_summary(self, summary).map(|(value, _)| value),
        }
    }

    /// The results for `total` groups, from summaries of their points and the group of each summary.
    /// A sum of integers is exact if `result` is a whole `Decimal128`.
    pub fn of_summaries(
        self,
        result: &ArrowType,
        summaries: &[Summary],
        groups: &[usize],
        total: usize,
    ) -> Result<ArrayRef> {
        if self == Self::Sum && result.is_decimal() {
            return Ok(sum::of_integers(result, summaries, groups, total));
        }
        let mut accumulator = self.accumulator(result)?;
        accumulator.merge_batch(
            &self.states(result, summaries.iter().map(Some))?,
            groups,
            total,
        )?;
        accumulator.evaluate(EmitTo::All)
    }

    /// The partial states of a call that returns `result`: a row for each summary, `None` standing for no points.
    fn states<'a>(
        self,
        result: &ArrowType,
        summaries: impl Iterator<Item = Option<&'a Summary>>,
    ) -> Result<Vec<ArrayRef>> {
        match self {
            Self::Count => Ok(count::states(summaries)),
            Self::Sum | Self::Avg => Ok(sum::states(summaries)),
            _ => pick::Picks::new(self, result)?.states_of(summaries),
        }
    }

    fn accumulator(self, result: &ArrowType) -> Result<Box<dyn Groups>> {
        Ok(match self {
            Self::Count => Box::<count::Counts>::default(),
            Self::Sum | Self::Avg => Box::new(sum::Sums::new(self == Self::Avg)),
            _ => Box::new(pick::Picks::new(self, result)?),
        })
    }
}

trait Groups: GroupsAccumulator + Sync + std::fmt::Debug {}

impl<T: GroupsAccumulator + Sync + std::fmt::Debug> Groups for T {}

/// The rows that pass the filter and have no null argument, each with its group.
fn present_rows<'a>(
    arguments: &[ArrayRef],
    filter: Option<&BooleanArray>,
    groups: &'a [usize],
) -> impl Iterator<Item = (usize, usize)> + use<'a> {
    let filter = filter.into_iter().flat_map(|filter| {
        [Some(NullBuffer::new(filter.values().clone())), filter.nulls().cloned()]
    });
    let masks = arguments.iter().map(|argument| argument.logical_nulls()).chain(filter);
    let present = masks.fold(None, |all, mask| NullBuffer::union(all.as_ref(), mask.as_ref()));
    groups
        .iter()
        .copied()
        .enumerate()
        .filter(move |&(row, _)| present.as_ref().is_none_or(|present| present.is_valid(row)))
}

/// The states of an empty accumulator that is given each row as a group of its own.
fn row_states(
    mut empty: impl GroupsAccumulator,
    arguments: &[ArrayRef],
    filter: Option<&BooleanArray>,
) -> Result<Vec<ArrayRef>> {
    let groups: Vec<_> = (0..arguments[0].len()).collect();
    empty.update_batch(arguments, &groups, filter, groups.len())?;
    empty.state(EmitTo::All)
}
