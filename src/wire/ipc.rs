//! `COPY`'s format `arrow`: a result as an Arrow IPC stream, which keeps every type, zone and digit.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Field, Schema, SchemaRef};
use arrow::ipc::writer::StreamWriter;
use bytes::BufMut;
use pgwire::messages::copy::MESSAGE_TYPE_BYTE_COPY_DATA;

use crate::error::Result;
use crate::session::Column;

/// A continuation marker, and a length of zero.
pub const END_OF_STREAM: &[u8] = b"\xff\xff\xff\xff\0\0\0\0";
const MESSAGE_BYTES: usize = 1 << 20;

pub struct Ipc {
    schema: SchemaRef,
    writer: StreamWriter<Vec<u8>>,
}

impl Ipc {
    pub fn new(columns: &[Column]) -> Result<Self> {
        let fields = columns.iter().map(|it| Field::new(&it.name, it.data_type.clone(), true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        Ok(Self { writer: StreamWriter::try_new(Vec::new(), &schema)?, schema })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let options = RecordBatchOptions::new()
            .with_match_field_names(false)
            .with_row_count(Some(batch.num_rows()));
        let (schema, columns) = (self.schema.clone(), batch.columns().to_vec());
        Ok(self.writer.write(&RecordBatch::try_new_with_options(schema, columns, &options)?)?)
    }

    /// What has been written, at first the schema, as CopyData messages.
    pub fn take_messages(&mut self) -> Vec<u8> {
        let mut messages = Vec::new();
        for piece in std::mem::take(self.writer.get_mut()).chunks(MESSAGE_BYTES) {
            messages.push(MESSAGE_TYPE_BYTE_COPY_DATA);
            messages.put_u32(piece.len() as u32 + 4);
            messages.extend_from_slice(piece);
        }
        messages
    }
}
