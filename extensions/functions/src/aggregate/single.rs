//! An aggregate without `GROUP BY`, as the grouped one with a single group.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Accumulator, EmitTo};

use super::Groups;

#[derive(Debug)]
pub struct Single {
    groups: Box<dyn Groups>,
    /// A state of no points.
    empty: Vec<ArrayRef>,
}

impl Single {
    pub fn new(mut groups: Box<dyn Groups>, empty: Vec<ArrayRef>) -> Result<Self> {
        groups.merge_batch(&empty, &[0], 1)?;
        Ok(Self { groups, empty })
    }
}

impl Accumulator for Single {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.groups.update_batch(values, &vec![0; values[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.groups.merge_batch(states, &vec![0; states[0].len()], 1)
    }

    /// Leaves the state as it is: a window function evaluates once for each row.
    fn evaluate(&mut self) -> Result<ScalarValue> {
        let state = self.groups.state(EmitTo::All)?;
        self.merge_batch(&state)?;
        let result = self.groups.evaluate(EmitTo::All)?;
        self.merge_batch(&state)?;
        ScalarValue::try_from_array(&result, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let state = self.groups.state(EmitTo::All)?;
        self.groups.merge_batch(&self.empty, &[0], 1)?;
        state.iter().map(|array| ScalarValue::try_from_array(array, 0)).collect()
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.groups.size()
    }
}
