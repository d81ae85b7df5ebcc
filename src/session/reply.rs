//! What a statement gives back.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use arrow::datatypes::{DataType as ArrowType, Schema};
use futures::StreamExt;
use tokio_util::sync::CancellationToken;

use super::Release;
use crate::error::Result;
use crate::exec::Batches;
use crate::transfer::{Format, Loader};

pub enum Reply {
    /// The statement has run. This is its command tag.
    Done(Cow<'static, str>),
    Rows(Rows),
    /// The client is to send data, which goes to [`Session::finish_copy`](super::Session::finish_copy).
    CopyIn(Box<Loader>),
    CopyOut(Rows, Format),
    Release(Release),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    pub name: String,
    pub data_type: ArrowType,
}

pub struct Rows {
    pub columns: Arc<[Column]>,
    pub batches: Batches,
    /// The command tag, to which the count of rows is added.
    pub tag: &'static str,
    /// Set when `KILL QUERY` names the query.
    pub killed: Option<CancellationToken>,
}

impl Reply {
    pub(super) fn done(tag: &'static str) -> Result<Self> {
        let counted = ["INSERT ", "DELETE ", "UPDATE ", "MERGE ", "SELECT ", "COPY "];
        debug_assert!(
            !counted.iter().any(|verb| tag.starts_with(verb)) || tag.ends_with(char::is_numeric),
            "libpq reads a row count after the first word of {tag}"
        );
        Ok(Self::Done(tag.into()))
    }

    /// Rows that are already at hand, by column.
    pub(super) fn listing<'a>(
        columns: impl IntoIterator<Item = (&'a str, ArrayRef)>,
    ) -> Result<Self> {
        let batch = RecordBatch::try_from_iter(columns)?;
        Ok(Self::Rows(Rows::new(&batch.schema(), futures::stream::iter([Ok(batch)]).boxed())))
    }
}

impl Rows {
    pub(super) fn new(schema: &Schema, batches: Batches) -> Self {
        Self::named(schema.fields().iter().map(|field| field.name().clone()), schema, batches)
    }

    pub(super) fn named(
        names: impl IntoIterator<Item = String>,
        schema: &Schema,
        batches: Batches,
    ) -> Self {
        let columns = names.into_iter().zip(schema.fields());
        let columns =
            columns.map(|(name, field)| Column { name, data_type: field.data_type().clone() });
        Self { columns: columns.collect(), batches, tag: "SELECT", killed: None }
    }
}

pub(super) fn texts<T: AsRef<str>>(values: impl IntoIterator<Item = T>) -> ArrayRef {
    optional_texts(values.into_iter().map(Some))
}

pub(super) fn optional_texts<T: AsRef<str>>(
    values: impl IntoIterator<Item = Option<T>>,
) -> ArrayRef {
    Arc::new(values.into_iter().collect::<StringArray>())
}

pub(super) fn integers<T: Into<Option<i64>>>(values: impl IntoIterator<Item = T>) -> ArrayRef {
    Arc::new(values.into_iter().map(Into::into).collect::<Int64Array>())
}
