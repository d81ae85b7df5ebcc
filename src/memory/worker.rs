//! A worker's memory. It has no writes, and nothing that it runs goes to disk.

use std::sync::Arc;

use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use dendro_storage::Budget;

use super::MemoryLimit;
use super::pool::{Pages, QueryPool};
use crate::error::Result;

pub struct WorkerMemory {
    pub queries: Arc<RuntimeEnv>,
    /// For the pages that scans hold, out of the queries' part.
    pub pages: Arc<dyn Budget>,
    /// For what has been read of chunk files.
    pub cache_bytes: usize,
}

impl WorkerMemory {
    pub fn new(limit: MemoryLimit) -> Result<Self> {
        let cache_bytes = limit.0 / 2;
        let pool: Arc<dyn MemoryPool> = Arc::new(QueryPool::new(limit.0 - cache_bytes, limit));
        let pages = Arc::new(Pages(MemoryConsumer::new("scans").register(&pool)));
        let disk = DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled);
        let queries = RuntimeEnvBuilder::new().with_memory_pool(pool);
        Ok(Self {
            queries: queries.with_disk_manager_builder(disk).build_arc()?,
            pages,
            cache_bytes,
        })
    }
}
