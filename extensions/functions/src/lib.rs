//! IoTDB's functions for DataFusion: its aggregates as UDAFs, and the matching of `LIKE` and `REGEXP`.

mod aggregate;
mod pattern;

pub use crate::aggregate::{Aggregate, Input};
pub use crate::pattern::{PatternError, TextPattern};
