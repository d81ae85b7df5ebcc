//! Dendro's storage engine: a log-structured store of points `(series, time, value)` in which a
//! later write to the same time wins.
//!
//! ```text
//! Transaction -> WAL -> memtable --flush--> chunk files --compaction--> chunk files
//!                          \                    |   (named by the manifest)
//!                           `---- Cursor <------'
//! ```
//!
//! A commit that [`Engine::commit`] has acknowledged survives a crash, whole. A [`Snapshot`] sees
//! whole commits, and its answers do not depend on where the points lie.

mod batch;
pub mod binary;
mod check;
mod chunk_file;
pub mod codec;
mod column;
mod custody;
mod engine;
mod envelope;
mod error;
mod local_store;
mod manifest;
mod memtable;
mod objects;
mod options;
mod path;
mod pins;
mod points;
mod read;
mod recent;
mod remote_store;
mod schema;
mod simd;
mod staged;
mod sum;
mod summary;
mod thinning;
mod time;
mod tombstone;
mod transaction;
mod types;
mod value;
mod wal;

pub use crate::batch::{Batch, Write};
pub use crate::check::{Finding, Inspection, Loss};
pub use crate::column::Column;
pub use crate::engine::{Backup, CompactionStatus, DataDirectory, Durability, Engine, Status};
pub use crate::error::{Error, Result};
pub use crate::local_store::LocalStore;
pub use crate::options::Options;
pub use crate::path::{Path, Pattern, Step};
pub use crate::points::Points;
pub use crate::read::{
    Budget, Cursor, Depot, Excerpt, Page, PartitionUsage, Reader, Segment, Snapshot,
};
pub use crate::remote_store::{ReadCache, RemoteStore};
pub use crate::schema::*;
pub use crate::sum::Sum;
pub use crate::summary::{Summary, Wanted};
pub use crate::time::{Clock, Order, Partitioning, SystemClock, TimeRange, TimeSet, Timestamp};
pub use crate::transaction::{DeviceRows, Transaction};
pub use crate::types::{Compressor, DataType, Encoding, Precision};
pub use crate::value::{Number, Value};
pub use crate::wal::{Disk, DiskFile};

/// Counts the entries of the log from the first ever. Of two writes, the higher number is later.
type Seq = u64;
