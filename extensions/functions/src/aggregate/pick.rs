//! The aggregates that pick one of their inputs: the least, greatest, first or last.
//!
//! The state is the pick so far, in the same columns as the arguments, so merging is updating.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Int64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType as ArrowType;
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use dendro_storage::{DataType, Number, Summary, Timestamp, Value};

use super::udaf::stored_type;
use super::{Aggregate, Input, present_rows, row_states};

/// The time is that of the point, for the aggregates that go by it.
type Pick = (Value, Timestamp);

#[derive(Debug)]
pub struct Picks {
    aggregate: Aggregate,
    result: ArrowType,
    stored: DataType,
    groups: Vec<Option<Pick>>,
    text_bytes: usize,
}

fn text_bytes(pick: &Option<Pick>) -> usize {
    pick.as_ref().and_then(|(value, _)| value.as_text()).map_or(0, str::len)
}

/// Orders by distance from zero, and then by value.
fn by_magnitude(a: &Value, b: &Value) -> Ordering {
    let magnitude = |value: &Value| Value::Double(value.as_f64().unwrap_or_default().abs());
    let distance = match a.as_integer().zip(b.as_integer()) {
        Some((a, b)) => a.unsigned_abs().cmp(&b.unsigned_abs()),
        None => magnitude(a).total_cmp(&magnitude(b)),
    };
    distance.then_with(|| a.total_cmp(b))
}

/// What an aggregate picks of the points that a summary describes.
pub fn of_summary(aggregate: Aggregate, summary: &Summary) -> Option<Pick> {
    let bounds = summary.bounds.as_ref();
    Some(match aggregate {
        Aggregate::FirstValue => (summary.first.clone(), summary.times.first),
        Aggregate::LastValue => (summary.last.clone(), summary.times.last),
        Aggregate::MinTime => (Value::Int64(summary.times.first), 0),
        Aggregate::MaxTime => (Value::Int64(summary.times.last), 0),
        Aggregate::MinValue => (bounds?.0.clone(), 0),
        Aggregate::Extreme => {
            (std::cmp::max_by(&bounds?.0, &bounds?.1, |a, b| by_magnitude(a, b)).clone(), 0)
        }
        _ => (bounds?.1.clone(), 0),
    })
}

impl Picks {
    pub fn new(aggregate: Aggregate, result: &ArrowType) -> Result<Self> {
        Ok(Self {
            aggregate,
            result: result.clone(),
            stored: stored_type(result)?,
            groups: Vec::new(),
            text_bytes: 0,
        })
    }

    /// On a tie the pick that came first stays.
    fn beats(&self, new: &Pick, old: &Pick) -> bool {
        match self.aggregate {
            Aggregate::FirstValue => new.1 < old.1,
            Aggregate::LastValue => new.1 > old.1,
            Aggregate::Extreme => by_magnitude(&new.0, &old.0).is_gt(),
            Aggregate::MinValue | Aggregate::MinTime => new.0.total_cmp(&old.0).is_lt(),
            _ => new.0.total_cmp(&old.0).is_gt(),
        }
    }

    pub fn states_of<'a>(
        &self,
        summaries: impl Iterator<Item = Option<&'a Summary>>,
    ) -> Result<Vec<ArrayRef>> {
        let pick = |summary: &Summary| {
            let (value, time) = of_summary(self.aggregate, summary)?;
            let is_wide = value.data_type() == self.stored;
            Some((if is_wide { value } else { value.widen(self.stored) }, time))
        };
        self.arrays(&summaries.map(|summary| pick(summary?)).collect::<Vec<_>>())
    }

    fn arrays(&self, picks: &[Option<Pick>]) -> Result<Vec<ArrayRef>> {
        let values = Value::array(self.stored, picks.iter().map(|pick| Some(&pick.as_ref()?.0)));
        let mut arrays = vec![cast(&values, &self.result)?];
        if self.aggregate.input() == Input::ValueAndTime {
            arrays.push(Arc::new(
                picks.iter().map(|pick| Some(pick.as_ref()?.1)).collect::<Int64Array>(),
            ));
        }
        Ok(arrays)
    }
}

impl GroupsAccumulator for Picks {
    fn update_batch(
        &mut self,
        arguments: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.groups.resize(total, None);
        let values = cast(&arguments[0], &self.stored.arrow())?;
        let times = arguments.get(1).map(|times| cast(times, &ArrowType::Int64)).transpose()?;
        let times = times.as_ref().map(|times| i64::slice(times));
        for (row, group) in present_rows(arguments, filter, groups) {
            let new = (Value::at(&values, self.stored, row), times.map_or(0, |times| times[row]));
            if self.groups[group].as_ref().is_none_or(|old| self.beats(&new, old)) {
                self.text_bytes -= text_bytes(&self.groups[group]);
                self.groups[group] = Some(new);
                self.text_bytes += text_bytes(&self.groups[group]);
            }
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.update_batch(states, groups, None, total)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        Ok(self.state(emit_to)?.swap_remove(0))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let picks = emit_to.take_needed(&mut self.groups);
        self.text_bytes -= picks.iter().map(text_bytes).sum::<usize>();
        self.arrays(&picks)
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        row_states(Self::new(self.aggregate, &self.result)?, values, filter)
    }

    fn size(&self) -> usize {
        self.groups.capacity() * size_of::<Option<Pick>>() + self.text_bytes
    }
}
