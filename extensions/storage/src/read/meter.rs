//! Counts the memory that a reader's cursors hold, which for thousands of series side by side is much.

use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

use super::Reader;
use crate::{Error, Result};

/// A reader asks in whole steps, and not for its first, so a small query never asks.
const STEP_BYTES: usize = 1 << 20;

/// Memory that readers share. See [`Snapshot::within`](super::Snapshot::within).
pub trait Budget: Send + Sync {
    /// Returns whether there was that much left.
    fn take(&self, bytes: usize) -> bool;

    fn give_back(&self, bytes: usize);
}

/// The bytes of all of a reader's charges.
pub(super) type Meter = Mutex<usize>;

/// The bytes of one cursor.
#[derive(Default)]
pub(super) struct Charge(AtomicUsize);

impl Charge {
    /// Cannot fail if `bytes` is less than before.
    #[inline]
    pub fn set(&self, reader: &Reader, bytes: usize) -> Result<()> {
        let before = self.0.load(Ordering::Relaxed);
        let Some(budget) = reader.0.snapshot.budget.as_ref().filter(|_| bytes != before) else {
            return Ok(());
        };
        let total = &mut *reader.0.meter.lock();
        let next = *total - self.0.load(Ordering::Relaxed) + bytes;
        let [had, needs] = [*total, next].map(|bytes| bytes - bytes % STEP_BYTES);
        if needs > had && !budget.take(needs - had) {
            return Err(Error::OutOfMemory);
        } else if needs < had {
            budget.give_back(had - needs);
        }
        *total = next;
        self.0.store(bytes, Ordering::Relaxed);
        Ok(())
    }
}
