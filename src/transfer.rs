//! Data on its way in: from text to columns to the engine, with no planner between.

mod block;
mod builder;
mod copy_in;
mod devices;
mod records;

pub use self::block::Block;
pub use self::builder::{Destination, RowsBuilder};
pub use self::copy_in::{BINARY_HEADER, Loader};
pub use self::devices::Devices;
pub use self::records::{Format, Syntax, find_marks};
