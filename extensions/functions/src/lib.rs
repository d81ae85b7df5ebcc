//! IoTDB's functions for DataFusion: its aggregates as UDAFs, its functions of points and of series on
//! Arrow arrays, and the matching of `LIKE` and `REGEXP`.

mod aggregate;
mod change;
mod function;
mod pattern;
mod pointwise;
mod rank;
mod selector;
mod statistic;

pub use crate::aggregate::{Aggregate, Input};
pub use crate::change::{Change, Previous};
pub use crate::function::{FUNCTIONS, Function, Listing, Reach, find_function};
pub use crate::pattern::{MAX_PATTERN_WORK, PatternError, TextPattern, pattern_states};
pub use crate::pointwise::Pointwise;
pub use crate::selector::{Selector, Sieve, Sliding};
pub use crate::statistic::{Join, Keep, Samples, Spread, Statistic, Tally, standard_aggregate};
