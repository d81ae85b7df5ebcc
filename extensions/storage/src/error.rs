//! Everything that can go wrong in the engine.

use std::io;
use std::sync::Arc;

use crate::binary::Malformed;
use crate::{DataType, Path, Precision};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Cloneable, because one failed sync fails every commit of its group.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error("cannot {action} {file}: {source}")]
    Io { action: &'static str, file: String, source: Arc<io::Error> },
    #[error("cannot {action} {file}: {}", plainly(source))]
    Store { action: &'static str, file: String, source: Arc<object_store::Error> },
    #[error("{file} is damaged: {reason}")]
    Damaged { file: String, reason: &'static str },
    #[error(
        "{file} has format version {version}, which is newer than this program; upgrade Dendro"
    )]
    NewerFormat { file: String, version: u32 },
    #[error("the data directory {0} is in use by another server")]
    Locked(String),
    #[error(
        "the data directory keeps time in {stored}, not {requested}; the precision is fixed when it is made"
    )]
    Precision { stored: Precision, requested: Precision },
    /// A store or a data directory that cannot be used in the way that was asked for.
    #[error("{0}")]
    Unfit(String),

    #[error("{0}")]
    Exists(String),
    #[error("{0}")]
    Missing(String),
    #[error("{0}")]
    InUse(String),
    /// A definition that the tree cannot hold.
    #[error("{0}")]
    Invalid(String),
    #[error("cannot write {given} values to {series}: the series is {declared}")]
    TypeMismatch { series: Path, declared: DataType, given: DataType },
    #[error(
        "cannot write time {time} to {device}: it is older than the storage group's TTL of {ttl} ms"
    )]
    Expired { device: Path, time: i64, ttl: i64 },
    #[error("{0}")]
    TooLarge(&'static str),
    #[error("out of memory: the query reads more series side by side than the limit has room for")]
    OutOfMemory,

    #[error("the server is read-only; SET SYSTEM TO WRITABLE allows changes again")]
    ReadOnly,
    #[error("this server is a replica, and read-only; send changes to the writer")]
    Replica,
    #[error("another writer has taken over the store, so this server takes no more changes")]
    Fenced,
    #[error("the server is shutting down")]
    Closed,
    #[error("a storage task stopped unexpectedly")]
    Aborted,
}

/// Leaves out the words "Generic .. error", which tell a user nothing.
fn plainly(error: &object_store::Error) -> &dyn std::fmt::Display {
    match error {
        object_store::Error::Generic { source, .. } => source,
        other => other,
    }
}

impl Error {
    pub(crate) fn io(action: &'static str, file: impl ToString) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io { action, file: file.to_string(), source: Arc::new(source) }
    }

    pub(crate) fn store(
        action: &'static str,
        file: impl ToString,
    ) -> impl FnOnce(object_store::Error) -> Self {
        move |source| Self::Store { action, file: file.to_string(), source: Arc::new(source) }
    }

    /// For a file that the manifest names, and that must therefore exist.
    pub(crate) fn unreadable(file: impl ToString) -> impl FnOnce(object_store::Error) -> Self {
        move |source| match source {
            object_store::Error::NotFound { .. } => Self::damaged(file)(Malformed("it is missing")),
            source => Self::store("read", file)(source),
        }
    }

    pub(crate) fn damaged(file: impl ToString) -> impl FnOnce(Malformed) -> Self {
        move |Malformed(reason)| Self::Damaged { file: file.to_string(), reason }
    }

    /// Whether a put failed because another has stored an object of that name.
    pub(crate) fn is_taken(&self) -> bool {
        matches!(self, Self::Store { source, .. } if matches!(**source, object_store::Error::AlreadyExists { .. }))
    }

    /// Whether the cause is a disk or a quota with no room left.
    pub fn is_disk_full(&self) -> bool {
        let first: &(dyn std::error::Error + 'static) = match self {
            Self::Io { source, .. } => source.as_ref(),
            Self::Store { source, .. } => source.as_ref(),
            _ => return false,
        };
        std::iter::successors(Some(first), |error| error.source())
            .filter_map(|error| error.downcast_ref::<io::Error>())
            .any(|error| {
                matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
            })
    }
}
