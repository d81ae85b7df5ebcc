//! `COPY .. FROM STDIN`, into a device or into a storage group's table, and `COPY .. TO STDOUT`.

use super::{Path, Statement};

#[derive(Debug, Clone, PartialEq)]
pub struct CopyFrom {
    pub target: CopyTarget,
    /// As written, `time` and `device` included. Empty without a column list.
    pub columns: Vec<String>,
    pub options: CopyOptions,
}

/// A device or a table is given as the query that reads it.
#[derive(Debug, Clone, PartialEq)]
pub struct CopyTo {
    pub query: Box<Statement>,
    pub options: CopyOptions,
}

#[derive(Debug, Clone, PartialEq)]
pub enum CopyTarget {
    /// `COPY root.farm.d1`.
    Device(Path),
    /// `COPY farm.north`: the path of the storage group, here `root.farm.north`.
    Table(Path),
}

/// `None` stands for the format's default. The single characters are ASCII.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct CopyOptions {
    pub format: CopyFormat,
    pub header: bool,
    pub delimiter: Option<u8>,
    pub null: Option<String>,
    pub quote: Option<u8>,
    pub escape: Option<u8>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum CopyFormat {
    #[default]
    Text,
    Csv,
    Binary,
    /// An Arrow IPC stream, for `COPY TO`.
    Arrow,
    /// The typed columns of `dendro import`, for `COPY FROM`.
    Blocks,
}
