//! Dendro: a time-series database that speaks IoTDB's SQL over the PostgreSQL protocol.
//!
//! Imports point one way: `wire -> session -> cluster -> {plan, relational, transfer, access} -> exec -> extensions`.
//! `docs/architecture.md` follows a query and a write through them.

mod access;
mod calendar;
mod check;
mod checkpoint;
mod cluster;
mod constant;
mod decimal;
mod demo;
mod error;
mod exec;
mod http;
#[doc(hidden)]
pub mod kernels;
mod limits;
mod memory;
mod plan;
mod query_error;
mod relational;
mod server;
mod session;
pub mod store;
mod transfer;
mod wire;
mod workers;

pub use dendro_cluster::Secret;
pub use dendro_storage::{Options as StorageOptions, Precision};

/// What the command line's `import` and `export` have in common with the server.
#[doc(hidden)]
pub mod shared {
    pub use crate::calendar::{NANOS_PER_SECOND, SECONDS_PER_DAY, Zone, per_second};
    pub use crate::constant::{Constant, is_storable};
    pub use crate::decimal::{Short, parse as parse_short_decimal};
    pub use crate::error::excerpt;
    pub use crate::transfer::{Block, find_marks};
}

pub use crate::check::{Verdict, check};
pub use crate::cluster::{Worker, WorkerConfig};
pub use crate::error::{Error, Report, Result, SqlState};
pub use crate::limits::Limits;
pub use crate::memory::{MemoryLimit, parse_size};
pub use crate::server::{Config, Server, reset_root_password, reset_root_password_in};
pub use crate::workers::STACK_BYTES;
