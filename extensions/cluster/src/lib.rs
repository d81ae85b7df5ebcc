//! Runs the pieces of a job on other machines, and gives their rows in order.
//!
//! ```text
//! server   GatherExec               checks that every piece has ended
//!            DistributedExec        sends each worker its task
//!              InTurnExec           a piece from each worker in turn; takes over from a lost one
//!                NetworkCoalesceExec
//! worker           TaskExec         of n workers, number k has pieces k, k + n, k + 2n, ..
//! ```
//!
//! datafusion-distributed carries the tasks and the rows. What a task's bytes mean is up to the
//! server's [`Job`] and the worker's [`Runner`].

mod error;
mod gather;
mod in_turn;
mod link;
pub mod marks;
mod secret;
mod service;
mod task;

use std::fmt::Debug;
use std::iter::StepBy;
use std::ops::Range;

use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;

pub use crate::error::{Error, Failure};
pub use crate::link::{Team, Workers};
pub use crate::secret::Secret;
pub use crate::service::{Rows, Runner, serve};

/// The numbers of some of a job's pieces.
pub type Pieces = StepBy<Range<usize>>;

/// Work whose result is the rows of its pieces, one after another.
pub trait Job: Debug + Send + Sync {
    fn pieces(&self) -> usize;

    /// What a worker's [`Runner`] needs to [`run`](Self::run) these pieces.
    fn task(&self, pieces: Pieces) -> Vec<u8>;

    /// The rows of these pieces, with their [`marks`].
    fn run(&self, pieces: Pieces) -> Result<SendableRecordBatchStream>;
}
