//! `--memory-limit`: one figure, shared out among memtables, the cache, compaction, open
//! transactions and queries. Each has a part of its own, so a large query cannot starve the writers.

mod account;
mod pool;
mod spill;
mod worker;

use std::num::NonZeroUsize;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;
use std::{fmt, fs};

use datafusion::execution::disk_manager::DiskManagerBuilder;
use datafusion::execution::memory_pool::{
    GreedyMemoryPool, MemoryConsumer, MemoryPool, MemoryReservation,
};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use dendro_storage::{Budget, Options};
use tokio::sync::Semaphore;

pub use self::account::{Account, Charge, OPEN_QUERY_BYTES, Purpose};
pub use self::pool::query_config;
use self::pool::{Pages, QueryPool};
use self::spill::Spill;
pub use self::worker::WorkerMemory;
use crate::error::Result;

const MIB: usize = 1 << 20;
const LEAST_BYTES: usize = 32 * MIB;

/// The memory that a server plans with. By default, half of what the machine or its cgroup has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemoryLimit(usize);

impl Default for MemoryLimit {
    fn default() -> Self {
        // SAFETY: `sysconf` takes a number and returns one.
        let [pages, size] =
            [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|it| unsafe { libc::sysconf(it) });
        let machine = usize::try_from(pages.saturating_mul(size)).unwrap_or(usize::MAX);
        let membership = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
        let cgroup = cgroup_limit(Path::new("/sys/fs/cgroup"), &membership);
        Self((machine.min(cgroup.unwrap_or(usize::MAX)) / 2).max(LEAST_BYTES))
    }
}

/// The lowest limit on the process's cgroup and those above it, in version 2 or 1 of the hierarchy.
fn cgroup_limit(root: &Path, membership: &str) -> Option<usize> {
    let limits = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            _ if controllers.split(',').any(|it| it == "memory") => {
                (root.join("memory"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let read =
            |group| fs::read_to_string(root.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(path.trim_start_matches('/')).ancestors().filter_map(read).min()
    };
    membership.lines().filter_map(limits).min()
}

/// A number of bytes, or a number with a unit. As in PostgreSQL, `MB` and `MiB` are the same.
pub fn parse_size(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let shift = match &*unit.trim().to_lowercase() {
        "" | "b" => Some(0),
        "k" | "kb" | "kib" => Some(10),
        "m" | "mb" | "mib" => Some(20),
        "g" | "gb" | "gib" => Some(30),
        "t" | "tb" | "tib" => Some(40),
        _ => None,
    };
    match number.trim().parse::<f64>().ok().zip(shift) {
        Some((number @ 0.0.., shift)) => Ok((number * (1u64 << shift) as f64) as usize),
        _ => Err("a size is written as 512MiB or 4GiB".into()),
    }
}

impl FromStr for MemoryLimit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match parse_size(text)? {
            bytes @ LEAST_BYTES.. => Ok(Self(bytes)),
            _ => Err(format!("the least is {}", Self(LEAST_BYTES))),
        }
    }
}

impl fmt::Display for MemoryLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} MiB", self.0 / MIB)
    }
}

impl MemoryLimit {
    /// The options, with none of their budgets above its share.
    pub(crate) fn confine(self, options: Options) -> Options {
        Options {
            memtable_bytes: options.memtable_bytes.min(self.0 / 4),
            index_cache_bytes: options.index_cache_bytes.min(self.0 / 16),
            compaction_bytes: options.compaction_bytes.min(self.0 / 16),
            ..options
        }
    }
}

/// The parts of the limit that sessions draw on.
pub struct Memory {
    pub limit: MemoryLimit,
    pub queries: Arc<RuntimeEnv>,
    /// For the pages that scans hold, out of the queries' part.
    pub pages: Arc<dyn Budget>,
    transactions: Arc<dyn MemoryPool>,
    /// Staging takes about twice the memory of what it stages, so only a few run at a time.
    pub stagings: Semaphore,
}

impl Memory {
    /// `storage` has been [confined](MemoryLimit::confine), and queries get what it leaves.
    pub fn new(limit: MemoryLimit, storage: &Options, data_dir: &Path) -> Result<Self> {
        let (transactions, staging) = (limit.0 / 8, limit.0 / 16);
        let engine = storage.memtable_bytes + storage.index_cache_bytes + storage.compaction_bytes;
        let pool: Arc<dyn MemoryPool> =
            Arc::new(QueryPool::new(limit.0 - engine - transactions - staging, limit));
        let pages = Arc::new(Pages(MemoryConsumer::new("scans").register(&pool)));
        let disk =
            DiskManagerBuilder::default().with_temp_file_factory(Arc::new(Spill::new(data_dir)?));
        let queries = RuntimeEnvBuilder::new().with_memory_pool(pool);
        let stagings = NonZeroUsize::new(staging / (2 * stage_bytes(limit)));
        Ok(Self {
            limit,
            pages,
            queries: queries.with_disk_manager_builder(disk).build_arc()?,
            transactions: Arc::new(GreedyMemoryPool::new(transactions)),
            stagings: Semaphore::new(stagings.map_or(1, usize::from)),
        })
    }

    /// An empty reservation for a session's transactions.
    pub fn for_transactions(&self) -> MemoryReservation {
        MemoryConsumer::new("a transaction").register(&self.transactions)
    }

    pub fn for_connection(&self) -> Account {
        let reserved = MemoryConsumer::new("a connection").register(&self.queries.memory_pool);
        Account::new(reserved, self.limit)
    }

    /// A transaction that holds this many bytes of rows moves them to disk.
    pub fn stage_bytes(&self) -> usize {
        stage_bytes(self.limit)
    }
}

fn stage_bytes(limit: MemoryLimit) -> usize {
    (limit.0 / 32).min(64 * MIB)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_units() {
        for text in ["512MiB", "512 MB", "512m", "0.5GiB", "536870912", "524288kB"] {
            assert_eq!(text.parse(), Ok(MemoryLimit(512 * MIB)), "{text}");
        }
        for text in ["", "512", "-1GB", "GB", "1 parsec", "NaN", "50%"] {
            assert!(text.parse::<MemoryLimit>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_lowest_cgroup_limit_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("a/b/memory.max", "max\n"),
            ("a/memory.max", "2000\n"),
            ("memory.max", "3000\n"),
            ("memory/memory.limit_in_bytes", "1000\n"),
        ] {
            let file = root.path().join(file);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, limit).unwrap();
        }
        assert_eq!(cgroup_limit(root.path(), "0::/a/b\n"), Some(2000));
        assert_eq!(cgroup_limit(root.path(), "0::/\n"), Some(3000));
        assert_eq!(cgroup_limit(root.path(), "5:cpu:/a\n4:memory:/docker/x\n"), Some(1000));
        assert_eq!(cgroup_limit(root.path(), "5:cpu:/a\n"), None);
    }
}
