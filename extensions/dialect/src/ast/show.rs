//! `SHOW` and `COUNT` listings of the schema, and of the functions. A pattern is `None` where none was written.

use super::{Count, PathPattern};

#[derive(Debug, Clone, PartialEq)]
pub enum Show {
    Functions,
    StorageGroups(Option<PathPattern>),
    Timeseries {
        latest: bool,
        pattern: Option<PathPattern>,
        filter: Option<TagFilter>,
        limit: Option<Count>,
        offset: Option<Count>,
    },
    Devices {
        pattern: Option<PathPattern>,
        with_storage_group: bool,
        limit: Option<Count>,
        offset: Option<Count>,
    },
    ChildPaths(Option<PathPattern>),
    ChildNodes(Option<PathPattern>),
    CountStorageGroups(Option<PathPattern>),
    CountDevices(Option<PathPattern>),
    /// `level` is that of `GROUP BY LEVEL`.
    CountTimeseries {
        pattern: Option<PathPattern>,
        level: Option<usize>,
    },
    CountNodes {
        pattern: PathPattern,
        level: usize,
    },
}

/// `WHERE key = value` or `WHERE key CONTAINS value`.
#[derive(Debug, Clone, PartialEq)]
pub struct TagFilter {
    pub key: String,
    pub contains: bool,
    pub value: String,
}
