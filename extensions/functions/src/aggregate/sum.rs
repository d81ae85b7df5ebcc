//! `sum` and `avg`. The state is the two halves of a [`Sum`], and the count.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array};
use datafusion::arrow::datatypes::DataType as ArrowType;
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use dendro_storage::{Number, Sum, Summary, Value};

use super::udaf::stored_type;
use super::{present_rows, row_states};

#[derive(Debug)]
pub struct Sums {
    groups: Vec<(Sum, i64)>,
    average: bool,
}

pub fn states<'a>(summaries: impl Iterator<Item = Option<&'a Summary>>) -> Vec<ArrayRef> {
    arrays(
        &summaries
            .map(|it| it.map_or_else(Default::default, |it| (it.sum, it.count as i64)))
            .collect::<Vec<_>>(),
    )
}

pub fn of_integers(
    result: &ArrowType,
    summaries: &[Summary],
    groups: &[usize],
    total: usize,
) -> ArrayRef {
    let mut sums = vec![None; total];
    for (Summary { sum, .. }, &group) in summaries.iter().zip(groups) {
        *sums[group].get_or_insert(0) += sum.high as i128 + sum.low as i128;
    }
    Arc::new(Decimal128Array::from(sums).with_data_type(result.clone()))
}

fn arrays(groups: &[(Sum, i64)]) -> Vec<ArrayRef> {
    vec![
        Arc::new(Float64Array::from_iter_values(groups.iter().map(|(sum, _)| sum.high))),
        Arc::new(Float64Array::from_iter_values(groups.iter().map(|(sum, _)| sum.low))),
        Arc::new(Int64Array::from_iter_values(groups.iter().map(|(_, count)| *count))),
    ]
}

impl Sums {
    pub fn new(average: bool) -> Self {
        Self { groups: Vec::new(), average }
    }

    fn add(&mut self, group: usize, sum: Sum, count: i64) {
        let group = &mut self.groups[group];
        group.0.merge(sum);
        group.1 += count;
    }
}

impl GroupsAccumulator for Sums {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.groups.resize(total, Default::default());
        let data_type = stored_type(values[0].data_type())?;
        for (row, group) in present_rows(values, filter, groups) {
            self.add(group, Sum::of(&Value::at(&values[0], data_type, row)), 1);
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.groups.resize(total, Default::default());
        let (high, low, count) =
            (f64::slice(&states[0]), f64::slice(&states[1]), i64::slice(&states[2]));
        for (row, &group) in groups.iter().enumerate() {
            self.add(group, Sum { high: high[row], low: low[row] }, count[row]);
        }
        Ok(())
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let result = |(sum, count): (Sum, i64)| {
            (count > 0).then(|| sum.value() / if self.average { count as f64 } else { 1.0 })
        };
        Ok(Arc::new(
            emit_to.take_needed(&mut self.groups).into_iter().map(result).collect::<Float64Array>(),
        ))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(arrays(&emit_to.take_needed(&mut self.groups)))
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        row_states(Self::new(self.average), values, filter)
    }

    fn size(&self) -> usize {
        self.groups.capacity() * size_of::<(Sum, i64)>()
    }
}
