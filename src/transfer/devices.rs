//! Sorts a table's rows by device. All spellings of a path lead to one device, so its rows keep
//! their order, and the later of two at one time wins.

use dendro_storage::{DeviceRows, Path};
use foldhash::HashMap;

use super::{Destination, RowsBuilder};
use crate::error::{Result, SqlState, excerpt};

/// So many columns start with room for some rows, which spares most of them from growing.
const PREALLOCATED_COLUMNS: usize = 1 << 14;
/// No power of two, or the ends of all columns would compete for a few sets of the processor's cache.
const PREALLOCATED_ROWS: usize = 72;

#[derive(Default)]
pub struct Devices {
    pub rows: Vec<RowsBuilder>,
    /// By the device's path as the data spells it, and as storage does.
    by_text: HashMap<Box<str>, usize>,
}

impl Devices {
    /// The index of the device that a table's `device` column names.
    #[inline]
    pub fn find(&mut self, text: &str, group: &Path, destination: &Destination) -> Result<usize> {
        match self.by_text.get(text) {
            Some(&known) => Ok(known),
            None => Ok(self.add(text, device_of(group, text)?, destination)),
        }
    }

    /// Each device's rows. None are left.
    pub fn take(&mut self, destination: &Destination) -> Vec<DeviceRows> {
        std::mem::take(self).rows.into_iter().map(|rows| rows.finish(destination, false)).collect()
    }

    #[cold]
    fn add(&mut self, text: &str, path: Path, destination: &Destination) -> usize {
        let index = *self.by_text.entry(path.as_str().into()).or_insert(self.rows.len());
        self.by_text.insert(text.into(), index);
        if index == self.rows.len() {
            let rows = if index * destination.width() < PREALLOCATED_COLUMNS {
                PREALLOCATED_ROWS
            } else {
                0
            };
            self.rows.push(RowsBuilder::new(path, destination, rows));
        }
        index
    }
}

fn device_of(group: &Path, text: &str) -> Result<Path> {
    let parsed = text.trim().parse::<dendro_dialect::Path>().ok().map(|path| Path::new(path.nodes));
    parsed.filter(|path| group.contains(path)).ok_or_else(|| {
        SqlState::InvalidParameterValue
            .error(format!("'{}' is not the path of a device in {group}", excerpt(text)))
            .with_hint(format!("Give the full path, as in {group}.pump1."))
    })
}
