//! `COPY root.. FROM STDIN (FORMAT blocks)`: columns for any devices at or below the target.

use dendro_storage::DeviceRows;

use super::RowReader;
use crate::access::Privilege;
use crate::error::{Result, fail};
use crate::transfer::block;

/// Takes the whole blocks at the start of the input. Returns how many bytes those are.
pub(super) fn read(
    input: &[u8],
    is_last: bool,
    reader: &mut RowReader,
    taken: &mut Vec<DeviceRows>,
) -> Result<usize> {
    let mut rest = input;
    while let Some(bytes) = block::counted(&mut rest, 1) {
        let Some(rows) = block::read(bytes) else {
            fail!(BadCopyFileFormat, "block {} is malformed", reader.line);
        };
        if !reader.target.contains(&rows.device) {
            fail!(InvalidParameterValue, "{} is not in {}", rows.device, reader.target);
        }
        let device = reader.schema.device(&rows.device);
        for (name, _) in &rows.columns {
            // An alias has the privileges of its series.
            let own = device.and_then(|it| Some(it.series[it.index_of(name)?].name()));
            let name = own.unwrap_or(name);
            reader.scope.require_on_series(Privilege::InsertTimeseries, &rows.device, name)?;
        }
        reader.line += 1;
        reader.count += rows.times.len();
        taken.push(rows);
    }
    if is_last && !rest.is_empty() {
        fail!(BadCopyFileFormat, "the data is cut short");
    }
    Ok(input.len() - rest.len())
}
