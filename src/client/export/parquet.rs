//! Writes batches as Parquet, with their types and zones.

use std::io::Write;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType as ArrowType, Field, Schema, SchemaRef, TimeUnit};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use crate::client::Result;

/// A row group is held in memory until it is written.
const ROW_GROUP_BYTES: usize = 64 << 20;

pub struct ParquetWriter<'a> {
    schema: SchemaRef,
    writer: ArrowWriter<&'a mut (dyn Write + Send)>,
}

/// The type in which every reader knows a column.
fn portable(arrow: &ArrowType) -> ArrowType {
    use ArrowType::*;
    match arrow {
        LargeUtf8 | Utf8View | Interval(_) => Utf8,
        Dictionary(_, values) => portable(values),
        Timestamp(unit, zone) => {
            let unit = if *unit == TimeUnit::Second { TimeUnit::Millisecond } else { *unit };
            Timestamp(
                unit,
                zone.clone().map(|zone| if &*zone == "+00:00" { "UTC".into() } else { zone }),
            )
        }
        other => other.clone(),
    }
}

impl<'a> ParquetWriter<'a> {
    pub fn new(schema: &Schema, out: &'a mut (dyn Write + Send)) -> Result<Self> {
        let (mut taken, mut fields) = (foldhash::HashSet::default(), Vec::new());
        for field in schema.fields() {
            // Readers refuse two columns of one name, as DISABLE ALIGN gives.
            let mut name = field.name().clone();
            while !taken.insert(name.clone()) {
                name = format!("{name}_{}", fields.len() + 1);
            }
            fields.push(Field::new(name, portable(field.data_type()), true));
        }
        let schema = Arc::new(Schema::new(fields));
        let properties =
            WriterProperties::builder().set_compression(Compression::ZSTD(Default::default()));
        Ok(Self {
            writer: ArrowWriter::try_new(out, schema.clone(), Some(properties.build()))?,
            schema,
        })
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let exact = CastOptions { safe: false, ..CastOptions::default() };
        let columns = batch.columns().iter().zip(self.schema.fields());
        let columns =
            columns.map(|(array, field)| cast_with_options(array, field.data_type(), &exact));
        self.writer.write(&RecordBatch::try_new(
            self.schema.clone(),
            columns.collect::<Result<_, _>>()?,
        )?)?;
        if self.writer.memory_size() > ROW_GROUP_BYTES {
            self.writer.flush()?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        self.writer.close()?;
        Ok(())
    }
}
