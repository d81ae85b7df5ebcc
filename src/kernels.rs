//! The inner loops that `bench/kernels.rs` times. They are no part of the API.

use arrow::array::RecordBatch;
use dendro_dialect::Statement;
use dendro_storage::{DataType, Precision};

use crate::access::{Identity, ROOT, Scope};
use crate::error::{Result, fail};
use crate::session::Settings;
use crate::transfer::Loader;
use crate::wire::{Encoder, Formats};

/// Reads the data of a `COPY .. FROM STDIN` into columns. Returns the count of rows.
pub fn read_copy(statement: &str, data: &[u8]) -> Result<usize> {
    let Some(Statement::Copy(copy)) =
        dendro_dialect::parse(statement)?.pop().map(|it| it.statement)
    else {
        fail!(SyntaxError, "expected COPY FROM");
    };
    let (schema, calendar) = (
        std::sync::Arc::<dendro_storage::Schema>::default(),
        Settings::new(ROOT, Precision::Millis).calendar,
    );
    let scope = Scope::new(&schema, &Identity { name: ROOT.into(), id: 0 })?;
    let mut loader = Loader::new(&copy, schema, scope, calendar, DataType::Double, false)?;
    data.chunks(64 << 10).try_for_each(|message| loader.feed(message))?;
    Ok(loader.finish()?.1)
}

/// Appends a batch as the protocol's rows.
pub fn encode_rows(batch: &RecordBatch, binary: bool, out: &mut Vec<u8>) -> Result<()> {
    let encoder =
        Encoder::new(Formats::new(&[binary.into()])?, &Settings::new(ROOT, Precision::Millis));
    let (mut rows, mut ends) = (encoder.rows(batch)?, Vec::new());
    while !rows.is_done() {
        rows.write_some(out, &mut ends)?;
    }
    Ok(())
}
