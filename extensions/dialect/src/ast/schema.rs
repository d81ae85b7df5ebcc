//! Statements that change storage groups and series.

use super::{Path, PathPattern};

/// Keys with their values as text, in the order written.
pub type Pairs = Vec<(String, String)>;

#[derive(Debug, Clone, PartialEq)]
pub enum Schema {
    /// `SET STORAGE GROUP TO` or `CREATE STORAGE GROUP`.
    CreateStorageGroup(Path),
    DeleteStorageGroups(Vec<PathPattern>),
    /// The last node of the path is the measurement's name; `device` is the rest.
    CreateTimeseries {
        device: Path,
        measurement: Measurement,
    },
    CreateAlignedTimeseries {
        device: Path,
        measurements: Vec<Measurement>,
    },
    DeleteTimeseries(Vec<PathPattern>),
    AlterTimeseries {
        path: Path,
        change: Alteration,
    },
    /// `CREATE SNAPSHOT FOR SCHEMA`.
    CreateSnapshot,
}

/// The definition of one series of a device.
#[derive(Debug, Clone, PartialEq)]
pub struct Measurement {
    pub name: String,
    pub alias: Option<String>,
    pub data_type: DataType,
    /// In upper case.
    pub encoding: Option<String>,
    /// In upper case.
    pub compressor: Option<String>,
    /// Such as `LOSS=SDT`. The keys are in upper case, the values as written.
    pub properties: Pairs,
    pub tags: Pairs,
    pub attributes: Pairs,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Alteration {
    Rename { from: String, to: String },
    Set(Pairs),
    Drop(Vec<String>),
    AddTags(Pairs),
    AddAttributes(Pairs),
    Upsert { alias: Option<String>, tags: Pairs, attributes: Pairs },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum DataType {
    Boolean,
    Int32,
    Int64,
    Float,
    Double,
    Text,
}

impl DataType {
    pub const ALL: [Self; 6] =
        [Self::Boolean, Self::Int32, Self::Int64, Self::Float, Self::Double, Self::Text];

    pub fn name(self) -> &'static str {
        match self {
            Self::Boolean => "BOOLEAN",
            Self::Int32 => "INT32",
            Self::Int64 => "INT64",
            Self::Float => "FLOAT",
            Self::Double => "DOUBLE",
            Self::Text => "TEXT",
        }
    }
}
