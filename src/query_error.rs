//! The SQLSTATEs of what fails inside DataFusion, of the functions that it runs, and of workers.

use std::io;

use arrow::error::ArrowError;
use datafusion::common::{DataFusionError, SchemaError};
use dendro_functions::PatternError;
use dendro_storage::binary::Malformed;

use crate::error::{Error, SqlState};

impl From<PatternError> for Error {
    fn from(error: PatternError) -> Self {
        let state = match error {
            PatternError::Invalid(_) => SqlState::InvalidRegularExpression,
            PatternError::TooComplex => SqlState::StatementTooComplex,
        };
        state.error(error.to_string())
    }
}

impl From<Malformed> for Error {
    fn from(error: Malformed) -> Self {
        SqlState::InternalError.error(format!("a server and its worker do not agree: {error}"))
    }
}

impl From<&dendro_cluster::Error> for Error {
    fn from(error: &dendro_cluster::Error) -> Self {
        use dendro_cluster::Error as Cluster;
        let (state, hint) = match error {
            Cluster::Lost(..) => (SqlState::IoError, Some("Run the statement again.")),
            Cluster::Secret(_) => {
                (SqlState::WrongState, Some("Give both the same DENDRO_WORKER_SECRET."))
            }
            Cluster::Version(..) => (SqlState::WrongState, None),
            Cluster::Failed(_, failure) => {
                let state = SqlState::of_code(&failure.code).unwrap_or(SqlState::InternalError);
                (state, failure.hint.as_deref())
            }
        };
        hint.into_iter().fold(state.error(error.to_string()), Self::with_hint)
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        DataFusionError::from(error).into()
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        let first: &(dyn std::error::Error + 'static) = &error;
        let causes = || std::iter::successors(Some(first), |error| error.source());
        if let Some(own) = causes().find_map(|cause| cause.downcast_ref::<Self>()) {
            return own.clone();
        }
        if let Some(remote) = causes().find_map(|it| it.downcast_ref::<dendro_cluster::Error>()) {
            return remote.into();
        }
        // A spill's failure comes in several wrappings, and only the innermost knows its kind.
        if let Some(io) = causes().filter_map(|cause| cause.downcast_ref::<io::Error>()).last() {
            return SqlState::of_io(io).error(io.to_string());
        }
        let root = error.find_root();
        let state = match root {
            DataFusionError::ArrowError(error, _) => match **error {
                ArrowError::DivideByZero => SqlState::DivisionByZero,
                ArrowError::ArithmeticOverflow(_) => SqlState::NumericValueOutOfRange,
                ArrowError::CastError(_) | ArrowError::ParseError(_) => {
                    SqlState::InvalidTextRepresentation
                }
                _ => SqlState::DataException,
            },
            DataFusionError::SchemaError(error, _) => match **error {
                SchemaError::FieldNotFound { .. } => SqlState::UndefinedColumn,
                SchemaError::AmbiguousReference { .. } => SqlState::AmbiguousColumn,
                _ => SqlState::DuplicateColumn,
            },
            DataFusionError::SQL(..) => SqlState::SyntaxError,
            DataFusionError::Plan(message) => planning_state(message),
            DataFusionError::NotImplemented(_) => SqlState::FeatureNotSupported,
            DataFusionError::ResourcesExhausted(message) => {
                let hint = "Narrow the statement, or raise --memory-limit.";
                return SqlState::OutOfMemory.error(message).with_hint(hint);
            }
            DataFusionError::Execution(_) | DataFusionError::External(_) => SqlState::DataException,
            _ => SqlState::InternalError,
        };
        state.error(root.message())
    }
}

/// DataFusion tells its planning errors apart by their words alone.
fn planning_state(message: &str) -> SqlState {
    let says = |words: &[&str]| words.iter().any(|words| message.contains(words));
    if message.starts_with("table ") && says(&["not found"]) {
        SqlState::UndefinedTable
    } else if says(&["Invalid function", "No function matches", "table function"]) {
        SqlState::UndefinedFunction
    } else if says(&["must appear in the GROUP BY", "must be in GROUP BY", "in the WHERE clause"]) {
        SqlState::GroupingError
    } else if says(&["coerce", "Cannot infer common", "does not take", "Cannot cast"]) {
        SqlState::DatatypeMismatch
    } else {
        SqlState::SyntaxError
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spill_to_a_full_disk_says_so() {
        let full = || DataFusionError::IoError(io::ErrorKind::StorageFull.into());
        let through_arrow = ArrowError::from(io::Error::from(full())).into();
        for error in [full(), through_arrow] {
            assert_eq!(Error::from(error).state, SqlState::DiskFull);
        }
    }
}
