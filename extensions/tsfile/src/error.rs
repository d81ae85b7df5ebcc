//! What can be wrong with a file.

use std::path::{Path, PathBuf};

use crate::Series;

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct Error {
    pub path: PathBuf,
    pub problem: Problem,
}

#[derive(Debug, thiserror::Error)]
pub enum Problem {
    #[error("cannot read the file: {0}")]
    Io(#[from] std::io::Error),
    #[error(
        "the file is unsealed or cut short. Run FLUSH in IoTDB, stop it, and copy the file again"
    )]
    Unsealed,
    #[error("the file is damaged: {0}")]
    Damaged(String),
    #[error("the file is unsupported: it has {0}")]
    Unsupported(String),
    #[error(
        "the deletion of {0:?} covers the devices below it in IoTDB 0.12, and not in later versions"
    )]
    OpenReach(String),
}

pub(crate) type Parsed<T> = Result<T, Problem>;

#[cold]
pub(crate) fn damaged<T>(what: &str) -> Parsed<T> {
    Err(Problem::Damaged(what.into()))
}

impl Problem {
    pub(crate) fn in_file(self, path: &Path) -> Error {
        Error { path: path.into(), problem: self }
    }

    pub(crate) fn of_series(self, series: &Series) -> Self {
        let place =
            format!("{}.{}", series.device.join("."), series.name).escape_debug().to_string();
        match self {
            Self::Damaged(what) => Self::Damaged(format!("{what}, in {place}")),
            Self::Unsupported(what) => Self::Unsupported(format!("{what}, in {place}")),
            other => other,
        }
    }
}
