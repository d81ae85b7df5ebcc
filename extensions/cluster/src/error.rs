//! What can go wrong between a server and a worker, and how a worker's own errors cross over.

use datafusion::common::DataFusionError;
use tonic::{Code, Status};

/// Starts the text of a [`Failure`]. Only DataFusion's own errors cross as they are.
const MARK: &str = "failure";
/// A failure travels in a header, and those are limited.
const MOST_BYTES: usize = 4096;

/// Each has the worker's address.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("lost worker {0}: {1}")]
    Lost(String, String),
    #[error("worker {0} has another secret than this server")]
    Secret(String),
    #[error("worker {0} runs Dendro {1}, and this server {own}", own = crate::secret::VERSION)]
    Version(String, String),
    #[error("{message} (on worker {0})", message = .1.message)]
    Failed(String, Failure),
}

/// Why a task has failed, in the terms in which a client is told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub code: String,
    pub message: String,
    pub hint: Option<String>,
}

impl From<Failure> for DataFusionError {
    fn from(Failure { code, message, hint }: Failure) -> Self {
        let mut text = [MARK, &code, &hint.unwrap_or_default(), &message].join("\0");
        text.truncate(text.floor_char_boundary(MOST_BYTES));
        Self::Execution(text)
    }
}

impl Error {
    /// Whatever the worker has not reported itself is the loss of it.
    pub(crate) fn of(worker: &str, error: &DataFusionError) -> Self {
        let worker = worker.to_owned();
        if let DataFusionError::Execution(text) = error.find_root()
            && let [MARK, code, hint, message] = text.splitn(4, '\0').collect::<Vec<_>>()[..]
        {
            let hint = (!hint.is_empty()).then(|| hint.into());
            return Self::Failed(
                worker,
                Failure { code: code.into(), message: message.into(), hint },
            );
        }
        let first: &(dyn std::error::Error + 'static) = error;
        let mut causes = std::iter::successors(Some(first), |error| error.source());
        match causes.find_map(|cause| cause.downcast_ref::<Status>()) {
            Some(status) if status.code() == Code::Unauthenticated => Self::Secret(worker),
            Some(status) if status.code() == Code::FailedPrecondition => {
                Self::Version(worker, status.message().into())
            }
            Some(status) => Self::Lost(worker, status.message().into()),
            None => Self::Lost(worker, error.find_root().message().into()),
        }
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}
