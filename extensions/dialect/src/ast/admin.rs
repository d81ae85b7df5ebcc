//! Statements that operate the server: flushes, retention, partitions and running queries.

use super::{Path, PathPattern};

#[derive(Debug, Clone, PartialEq)]
pub enum Admin {
    /// No groups means all. `sequence` is IoTDB's choice of ordered or unordered memtables.
    Flush {
        groups: Vec<PathPattern>,
        sequence: Option<bool>,
    },
    Merge {
        full: bool,
    },
    ClearCache,
    Backup {
        url: String,
    },
    SetTtl {
        group: PathPattern,
        millis: u64,
    },
    UnsetTtl {
        group: PathPattern,
    },
    /// No groups means `SHOW ALL TTL`.
    ShowTtl {
        groups: Vec<PathPattern>,
    },
    DeletePartitions {
        group: Path,
        partitions: Vec<i64>,
    },
    ShowPartitions(Option<PathPattern>),
    ShowVersion,
    ShowMergeInfo,
    /// `SHOW QUERY PROCESSLIST`.
    ShowQueries,
    KillQuery(Option<u64>),
    /// `SET SYSTEM TO READONLY` or `WRITABLE`.
    SetSystem {
        read_only: bool,
    },
}
