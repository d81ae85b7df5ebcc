//! Builds a catalog table a column at a time.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{DataType as ArrowType, Field, Schema};
use datafusion::common::ScalarValue;

use crate::error::Result;

pub(super) const NO_TEXT: Option<&str> = None;
pub(super) const NO_INTEGER: Option<i32> = None;

/// A NULL array of the given items.
pub(super) fn no_list(item: ArrowType) -> ScalarValue {
    ScalarValue::new_null_list(item, true, 1)
}

pub(super) struct Listing<'a, R> {
    rows: &'a [R],
    columns: Vec<(String, Result<ArrayRef>)>,
}

impl<'a, R> Listing<'a, R> {
    pub fn of(rows: &'a [R]) -> Self {
        Self { rows, columns: Vec::new() }
    }

    /// `names` are separated by spaces, and all get the same values.
    pub fn array(mut self, names: &str, array: Result<ArrayRef>) -> Self {
        self.columns.extend(names.split_whitespace().map(|name| (name.into(), array.clone())));
        self
    }

    /// Columns with a value for each row.
    pub fn each<T>(self, names: &str, value: impl Fn(&'a R) -> T) -> Self
    where
        T: Into<ScalarValue> + Default,
    {
        // The first value gives the column its type, even if there are no rows.
        let values = std::iter::once(T::default()).chain(self.rows.iter().map(value));
        // A vector, since this function of DataFusion's compiles to 200 kB for each type of iterator.
        let array = ScalarValue::iter_to_array(values.map(Into::into).collect::<Vec<_>>());
        let array = array.map(|array| array.slice(1, self.rows.len()));
        self.array(names, array.map_err(Into::into))
    }

    /// Columns with one value on every row.
    pub fn all(self, names: &str, value: impl Into<ScalarValue>) -> Self {
        let array = value.into().to_array_of_size(self.rows.len());
        self.array(names, array.map_err(Into::into))
    }

    pub fn finish(self) -> Result<RecordBatch> {
        let (mut fields, mut arrays) = (Vec::new(), Vec::new());
        for (name, array) in self.columns {
            let array = array?;
            fields.push(Field::new(name, array.data_type().clone(), true));
            arrays.push(array);
        }
        Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
    }
}
