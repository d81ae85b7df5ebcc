//! The aggregates that statistics cannot answer: those of expressions, and those that need every point.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array};
use arrow::datatypes::SchemaRef;
use dendro_functions::Statistic;
use dendro_storage::{DataType, Value};

use super::arrays::batch;
use super::{Calculation, Reading, batch_rows};
use crate::error::Result;

#[derive(Debug)]
pub struct Measures {
    pub reading: Reading,
    pub arguments: Vec<Argument>,
    /// Each statistic, and the type of its result.
    pub statistics: Vec<(Statistic, DataType)>,
}

/// An expression whose points go into some of the statistics.
#[derive(Debug)]
pub struct Argument {
    /// Its outputs are the points, and perhaps what is beside each.
    pub calculation: Arc<Calculation>,
    pub statistics: Vec<usize>,
}

impl fmt::Display for Measures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut names: Vec<_> = self.statistics.iter().map(|it| it.0.name()).collect();
        names.sort_unstable();
        names.dedup();
        write!(f, "aggregates=[{}], {}", names.join(", "), self.reading)
    }
}

/// The rows of a batch in the making: `(source, keys.., statistics..)`.
pub(super) struct Results<const KEYS: usize> {
    rows: Vec<(u32, [i64; KEYS])>,
    columns: Vec<Vec<Option<Value>>>,
}

impl<const KEYS: usize> Results<KEYS> {
    pub fn new(measures: &Measures) -> Self {
        Self { rows: Vec::new(), columns: vec![Vec::new(); measures.statistics.len()] }
    }

    pub fn is_full(&self) -> bool {
        self.rows.len() >= batch_rows(self.columns.len()) / 2
    }

    pub fn push(
        &mut self,
        source: usize,
        keys: [i64; KEYS],
        row: impl Iterator<Item = Option<Value>>,
    ) {
        self.rows.push((source as u32, keys));
        self.columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
    }

    pub fn finish(self, measures: &Measures, schema: &SchemaRef) -> Result<Option<RecordBatch>> {
        let rows = self.rows.iter();
        let mut columns: Vec<ArrayRef> =
            vec![Arc::new(UInt32Array::from_iter_values(rows.clone().map(|row| row.0)))];
        for key in 0..KEYS {
            columns
                .push(Arc::new(Int64Array::from_iter_values(rows.clone().map(|row| row.1[key]))));
        }
        for (values, (_, data_type)) in self.columns.iter().zip(&measures.statistics) {
            columns.push(Value::array(*data_type, values.iter().map(Option::as_ref)));
        }
        (rows.len() > 0).then(|| batch(schema, columns, rows.len())).transpose()
    }
}
