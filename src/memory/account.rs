//! The memory that one connection holds apart from its rows: messages, syntax trees, portals and the
//! like. What exceeds an allowance comes out of the queries' part.

use std::sync::Arc;

use datafusion::execution::memory_pool::MemoryReservation;
use parking_lot::Mutex;

use super::{MIB, MemoryLimit};
use crate::error::{Result, SqlState};

/// Enough for a driver's cache of statements, so that a large query cannot fail an ordinary client.
const ALLOWANCE: usize = 4 * MIB;

/// What a query is taken to hold while it waits for its client: a batch, and rows that are encoded.
pub const OPEN_QUERY_BYTES: usize = 2 * MIB;

#[derive(Clone)]
pub struct Account(Arc<Balance>);

struct Balance {
    bytes: Mutex<usize>,
    reserved: MemoryReservation,
    limit: MemoryLimit,
}

#[derive(Clone, Copy)]
pub enum Purpose {
    Statement,
    Matches,
    Prepared,
    OpenQuery,
    Savepoint,
}

/// Bytes on an account, until it is dropped.
pub struct Charge {
    account: Account,
    purpose: Purpose,
    bytes: usize,
}

impl Account {
    pub(super) fn new(reserved: MemoryReservation, limit: MemoryLimit) -> Self {
        Self(Arc::new(Balance { bytes: Mutex::new(0), reserved, limit }))
    }

    /// A charge of nothing yet.
    pub fn open(&self, purpose: Purpose) -> Charge {
        Charge { account: self.clone(), purpose, bytes: 0 }
    }

    pub fn charge(&self, purpose: Purpose, bytes: usize) -> Result<Charge> {
        let mut charge = self.open(purpose);
        charge.add(bytes).map(|()| charge)
    }
}

impl Purpose {
    /// What needs the memory, and what a user can do about it.
    fn explanation(self) -> (&'static str, &'static str) {
        match self {
            Self::Statement => ("the statement's text", "Split the statement, load rows with COPY"),
            Self::Matches => ("the series that the statement's paths match", "Narrow the paths"),
            Self::Prepared => ("another prepared statement", "Close some"),
            Self::OpenQuery => ("another portal or cursor", "Close some"),
            Self::Savepoint => ("another savepoint", "Release some"),
        }
    }
}

impl Charge {
    pub fn add(&mut self, more: usize) -> Result<()> {
        let Balance { bytes, reserved, limit } = &*self.account.0;
        let total = &mut *bytes.lock();
        if reserved.try_resize((*total + more).saturating_sub(ALLOWANCE)).is_err() {
            let (what, remedy) = self.purpose.explanation();
            return Err(SqlState::OutOfMemory
                .error(format!("out of memory: the limit of {limit} leaves no room for {what}"))
                .with_hint(format!("{remedy}, or raise --memory-limit.")));
        }
        *total += more;
        self.bytes += more;
        Ok(())
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        let total = &mut *self.account.0.bytes.lock();
        *total -= self.bytes;
        self.account.0.reserved.resize(total.saturating_sub(ALLOWANCE));
    }
}
