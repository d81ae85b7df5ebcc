//! `count`. Its state is the count.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, Int64Array};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use dendro_storage::{Number, Summary};

use super::{present_rows, row_states};

#[derive(Debug, Default)]
pub struct Counts(Vec<i64>);

pub fn states<'a>(summaries: impl Iterator<Item = Option<&'a Summary>>) -> Vec<ArrayRef> {
    vec![Arc::new(Int64Array::from_iter_values(
        summaries.map(|it| it.map_or(0, |it| it.count as i64)),
    ))]
}

impl GroupsAccumulator for Counts {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.0.resize(total, 0);
        present_rows(values, filter, groups).for_each(|(_, group)| self.0[group] += 1);
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.0.resize(total, 0);
        i64::slice(&states[0])
            .iter()
            .zip(groups)
            .for_each(|(count, &group)| self.0[group] += count);
        Ok(())
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        Ok(Arc::new(Int64Array::from(emit_to.take_needed(&mut self.0))))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.evaluate(emit_to)?])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        row_states(Self::default(), values, filter)
    }

    fn size(&self) -> usize {
        self.0.capacity() * size_of::<i64>()
    }
}
