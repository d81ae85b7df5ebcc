//! What DataFusion runs: scans over storage, the operators that give IoTDB's results their shape, and
//! the rule that answers aggregates from statistics.
//!
//! A scan takes any number of series, so a plan has the same few nodes however many there are:
//!
//! ```text
//! SELECT avg(rpm) FROM root.mill.** GROUP BY([0, 100), 10ms) FILL(previous)
//!
//! Gaps                 a row for every window, labelled and filled
//!   Pivot              (source, window, c0, c1, ..)         \
//!     Aggregate        (source, window, target, avg)         > SummaryScan, once the rule has run
//!       PointScan      (source, window, target, time, value) /
//! ```

mod align;
mod arrays;
mod calculated;
mod calculation;
mod compute;
mod fill;
mod fold;
mod gaps;
mod grid;
mod instant;
mod join;
mod last;
mod measures;
mod operator;
mod pivot;
mod points;
mod portable;
mod predicate;
mod program;
mod pushdown;
mod rows;
mod runtime;
mod scan;
mod segments;
mod selection;
mod summaries;
mod tallies;
mod unaligned;

pub use self::arrays::{batch, numbers, ticks, time_array};
pub use self::calculated::CalculatedScan;
pub use self::calculation::{Calculation, Reading};
pub use self::compute::Compute;
pub use self::fill::Fill;
pub use self::gaps::{Gaps, GapsColumn};
pub use self::grid::{Closed, Grid, first_where};
pub use self::instant::InstantScan;
pub use self::last::LastScan;
pub use self::measures::{Argument, Measures};
pub use self::pivot::{Aggregation, Output};
pub(crate) use self::portable::portable;
pub use self::portable::{Decoder, Encoder, Portable, Setting};
pub use self::predicate::{Predicate, Test, ValueFilter};
pub use self::program::{Formula, Program, Slot, Step};
pub use self::rows::{RowColumn, RowScan};
pub use self::runtime::Runtime;
pub use self::scan::{Batches, SCAN_TABLE, Scan, ScanExec, properties};
pub use self::segments::{Cut, SegmentScan};
pub use self::selection::{Lane, Selection, Source, morsels};
pub use self::summaries::{PartScan, SummaryScan};
pub use self::tallies::TallyScan;
pub use self::unaligned::UnalignedScan;

/// The most rows in a batch.
const BATCH_ROWS: usize = 8192;

/// The most rows in a batch of this many columns, so that a wide one stays small.
fn batch_rows(columns: usize) -> usize {
    ((1 << 19) / columns.max(1)).clamp(16, BATCH_ROWS)
}
