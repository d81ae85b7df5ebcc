//! What a client is told when something fails. Every crate's errors get their SQLSTATE here, but
//! for DataFusion's, which are in `query_error.rs`.

use std::fmt;
use std::io::ErrorKind as IoKind;

use dendro_dialect::{ErrorKind, ParseError};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Returns an error with the given [`SqlState`] and a formatted message.
macro_rules! fail {
    ($state:ident, $($message:tt)+) => {
        return Err($crate::error::SqlState::$state.error(format!($($message)+)))
    };
}
pub(crate) use fail;

macro_rules! sql_states {
    ($($name:ident = $code:literal,)+) => {
        /// PostgreSQL's error codes, as far as Dendro uses them.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum SqlState { $($name,)+ }

        impl SqlState {
            pub fn code(self) -> &'static str {
                match self { $(Self::$name => $code,)+ }
            }

            pub(crate) fn of_code(code: &str) -> Option<Self> {
                match code { $($code => Some(Self::$name),)+ _ => None }
            }
        }
    };
}

sql_states! {
    Warning = "01000",
    ConnectionFailure = "08006",
    ProtocolViolation = "08P01",
    FeatureNotSupported = "0A000",
    InvalidGrantOperation = "0LP01",
    DataException = "22000",
    NumericValueOutOfRange = "22003",
    InvalidDatetimeFormat = "22007",
    DatetimeOverflow = "22008",
    DivisionByZero = "22012",
    InvalidRegularExpression = "2201B",
    CharacterNotInRepertoire = "22021",
    InvalidParameterValue = "22023",
    InvalidTextRepresentation = "22P02",
    InvalidBinaryRepresentation = "22P03",
    BadCopyFileFormat = "22P04",
    NotNullViolation = "23502",
    CheckViolation = "23514",
    ActiveTransaction = "25001",
    ReadOnlyTransaction = "25006",
    NoActiveTransaction = "25P01",
    InFailedTransaction = "25P02",
    IdleInTransactionTimeout = "25P03",
    InvalidStatementName = "26000",
    InvalidAuthorization = "28000",
    InvalidPassword = "28P01",
    DependentObjectsExist = "2BP01",
    InvalidCursorName = "34000",
    InvalidSavepoint = "3B001",
    InsufficientPrivilege = "42501",
    SyntaxError = "42601",
    DuplicateColumn = "42701",
    AmbiguousColumn = "42702",
    UndefinedColumn = "42703",
    UndefinedObject = "42704",
    DuplicateObject = "42710",
    GroupingError = "42803",
    DatatypeMismatch = "42804",
    UndefinedFunction = "42883",
    UndefinedTable = "42P01",
    UndefinedParameter = "42P02",
    DuplicateCursor = "42P03",
    DuplicateStatement = "42P05",
    InvalidDefinition = "42P17",
    DiskFull = "53100",
    OutOfMemory = "53200",
    TooManyConnections = "53300",
    LimitExceeded = "54000",
    StatementTooComplex = "54001",
    TooManyColumns = "54011",
    WrongState = "55000",
    ObjectInUse = "55006",
    FixedSetting = "55P02",
    QueryCanceled = "57014",
    AdminShutdown = "57P01",
    IoError = "58030",
    InternalError = "XX000",
    DataCorrupted = "XX001",
}

impl SqlState {
    pub fn error(self, message: impl Into<String>) -> Error {
        let message = message.into();
        Error(Box::new(Report { state: self, message, hint: None, offset: None, context: None }))
    }
}

#[derive(Clone, Debug)]
pub struct Error(Box<Report>);

#[derive(Clone, Debug)]
pub struct Report {
    pub state: SqlState,
    pub message: String,
    pub hint: Option<String>,
    /// The byte of the statement's text that is at fault.
    pub offset: Option<usize>,
    /// Where in the input it happened, as in `COPY fleet, line 7`.
    pub context: Option<String>,
}

impl Error {
    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    pub fn with_context(mut self, context: impl Into<String>) -> Self {
        self.0.context = Some(context.into());
        self
    }

    /// Says where it happened in the message itself, which is all that some drivers show.
    pub fn at(mut self, place: impl fmt::Display) -> Self {
        self.0.message = format!("{} ({place})", self.0.message);
        self
    }

    /// Reports a panic, which the panic hook has already logged.
    pub fn panicked() -> Self {
        SqlState::InternalError.error("the statement hit a bug in Dendro; see the server's log")
    }
}

/// As much of a user's text as a message should quote.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

impl std::ops::Deref for Error {
    type Target = Report;

    fn deref(&self) -> &Report {
        &self.0
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<ParseError> for Error {
    fn from(error: ParseError) -> Self {
        let state = match error.kind {
            ErrorKind::Syntax => SqlState::SyntaxError,
            ErrorKind::Unsupported => SqlState::FeatureNotSupported,
            ErrorKind::InvalidDatetime => SqlState::InvalidDatetimeFormat,
            ErrorKind::OutOfRange => SqlState::NumericValueOutOfRange,
            ErrorKind::TooComplex => SqlState::StatementTooComplex,
        };
        let mut report = state.error(error.message);
        report.0.offset = Some(error.offset);
        report
    }
}

impl From<dendro_storage::Error> for Error {
    fn from(error: dendro_storage::Error) -> Self {
        use dendro_storage::Error as Storage;
        let state = match &error {
            _ if error.is_disk_full() => SqlState::DiskFull,
            Storage::Io { .. } | Storage::Store { .. } => SqlState::IoError,
            Storage::Damaged { .. } => SqlState::DataCorrupted,
            Storage::NewerFormat { .. } | Storage::Precision { .. } | Storage::Unfit(_) => {
                SqlState::WrongState
            }
            Storage::Locked(_) => SqlState::ObjectInUse,
            Storage::Exists(_) => SqlState::DuplicateObject,
            Storage::Missing(_) => SqlState::UndefinedObject,
            Storage::InUse(_) => SqlState::DependentObjectsExist,
            Storage::Invalid(_) => SqlState::InvalidDefinition,
            Storage::TypeMismatch { .. } => SqlState::DatatypeMismatch,
            Storage::Expired { .. } => SqlState::CheckViolation,
            Storage::TooLarge(_) => SqlState::LimitExceeded,
            Storage::OutOfMemory => {
                let hint = "Read fewer with SLIMIT or ALIGN BY DEVICE, or raise --memory-limit.";
                return SqlState::OutOfMemory.error(error.to_string()).with_hint(hint);
            }
            Storage::ReadOnly | Storage::Replica | Storage::Fenced => SqlState::ReadOnlyTransaction,
            Storage::Closed => SqlState::AdminShutdown,
            Storage::Aborted => SqlState::InternalError,
        };
        let report = state.error(error.to_string());
        match state {
            SqlState::DataCorrupted => {
                report.with_hint("With the server stopped, `dendro check` says what is lost.")
            }
            SqlState::DiskFull => {
                report.with_hint("Writes work again by themselves once there is room.")
            }
            _ => report,
        }
    }
}

impl SqlState {
    pub(crate) fn of_io(error: &std::io::Error) -> Self {
        match error.kind() {
            IoKind::StorageFull | IoKind::QuotaExceeded => Self::DiskFull,
            _ => Self::IoError,
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        SqlState::of_io(&error).error(error.to_string())
    }
}
