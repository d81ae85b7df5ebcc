//! The memory of all queries: DataFusion's fair pool, in which a large query leaves room for small ones.

use std::fmt;

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::{
    FairSpillPool, MemoryConsumer, MemoryPool, MemoryReservation,
};
use datafusion::prelude::SessionConfig;
use dendro_storage::Budget;

use super::{MIB, MemoryLimit};

/// An operator gets this much even from a full pool.
const SMALL_BYTES: usize = MIB;

/// What plans that draw on the pool start from.
pub fn query_config() -> SessionConfig {
    // DataFusion would set 10 MiB aside for each sort, however small.
    SessionConfig::new().with_sort_spill_reservation_bytes(SMALL_BYTES / 2)
}

#[derive(Debug)]
pub struct QueryPool {
    fair: FairSpillPool,
    limit: MemoryLimit,
}

impl QueryPool {
    pub fn new(bytes: usize, limit: MemoryLimit) -> Self {
        let fair = FairSpillPool::new(bytes);
        // Its share is never taken, so a sort leaves room for its own scan and merge, and for others.
        fair.register(&MemoryConsumer::new("headroom").with_can_spill(true));
        Self { fair, limit }
    }
}

impl fmt::Display for QueryPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fair.fmt(f)
    }
}

impl MemoryPool for QueryPool {
    fn name(&self) -> &str {
        "queries"
    }

    fn register(&self, consumer: &MemoryConsumer) {
        self.fair.register(consumer);
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.fair.unregister(consumer);
    }

    fn grow(&self, reservation: &MemoryReservation, more: usize) {
        self.fair.grow(reservation, more);
    }

    fn shrink(&self, reservation: &MemoryReservation, less: usize) {
        self.fair.shrink(reservation, less);
    }

    fn try_grow(&self, reservation: &MemoryReservation, more: usize) -> Result<()> {
        if reservation.size() + more <= SMALL_BYTES {
            self.fair.grow(reservation, more);
            return Ok(());
        }
        self.fair.try_grow(reservation, more).map_err(|_| {
            DataFusionError::ResourcesExhausted(format!(
                "out of memory: {} needs {} MiB, which the limit of {} does not leave it",
                reservation.consumer().name(),
                (reservation.size() + more).div_ceil(MIB),
                self.limit,
            ))
        })
    }

    fn reserved(&self) -> usize {
        self.fair.reserved()
    }

    fn memory_limit(&self) -> datafusion::execution::memory_pool::MemoryLimit {
        self.fair.memory_limit()
    }
}

/// The pages that all scans hold.
pub struct Pages(pub MemoryReservation);

impl Budget for Pages {
    fn take(&self, bytes: usize) -> bool {
        self.0.try_grow(bytes).is_ok()
    }

    fn give_back(&self, bytes: usize) {
        self.0.shrink(bytes);
    }
}
