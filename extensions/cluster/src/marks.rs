//! Says in a task's rows where each piece ends.
//!
//! A last column is false on a piece's rows, and true on one further row that follows them. A
//! stream can stop short without an error, so only that row tells that a piece is whole.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions, new_null_array,
};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;

/// The schema in which rows travel.
pub fn schema(rows: &Schema) -> SchemaRef {
    let fields = rows.fields().iter().map(|field| Field::clone(field).with_nullable(true));
    let end = Field::new("end", DataType::Boolean, false);
    Arc::new(Schema::new(fields.chain([end]).collect::<Vec<_>>()))
}

pub fn rows(marked: &SchemaRef, batch: &RecordBatch) -> Result<RecordBatch> {
    let ends = Arc::new(BooleanArray::from(BooleanBuffer::new_unset(batch.num_rows())));
    let columns = batch.columns().iter().cloned().chain([ends as ArrayRef]);
    Ok(RecordBatch::try_new(marked.clone(), columns.collect())?)
}

pub fn end(marked: &SchemaRef) -> Result<RecordBatch> {
    let blanks = marked.fields()[..marked.fields().len() - 1].iter();
    let blanks = blanks.map(|field| new_null_array(field.data_type(), 1));
    let columns = blanks.chain([Arc::new(BooleanArray::from(vec![true])) as ArrayRef]);
    Ok(RecordBatch::try_new(marked.clone(), columns.collect())?)
}

pub(crate) fn is_end(batch: &RecordBatch) -> bool {
    let ends = batch.columns().last().and_then(|ends| ends.as_boolean_opt());
    ends.is_some_and(|ends| ends.len() == 1 && ends.value(0))
}

pub(crate) fn strip(plain: &SchemaRef, batch: RecordBatch) -> Result<RecordBatch> {
    let (_, mut columns, rows) = batch.into_parts();
    columns.pop();
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(plain.clone(), columns, &options)?)
}
