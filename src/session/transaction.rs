//! Transactions. Writes wait in a private batch that the session's own reads see, and that a commit
//! publishes whole. Schema, account and administrative changes take effect at once.
//!
//! Outside `BEGIN .. COMMIT` the statements of one client message, or of one pipeline, are a transaction.

use std::sync::Arc;

use dendro_dialect::Statement;
use dendro_dialect::sqlparser::ast::{
    self, TransactionAccessMode, TransactionIsolationLevel, TransactionMode,
};
use dendro_storage::{Batch, Durability, Schema, Snapshot};

use super::pending::Write;
use super::{Reply, Session, Settings};
use crate::error::{Error, Result, SqlState, fail};
use crate::memory::{Charge, Purpose};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Implicit,
    Open,
    /// Only a rollback is accepted.
    Failed,
}

pub(super) struct Transaction {
    status: Status,
    pub pending: Batch,
    /// The first is the transaction's start, and has no name.
    savepoints: Vec<Savepoint>,
    /// What the settings will be after a commit, if `SET LOCAL` has made them differ.
    pub lasting_settings: Option<Arc<Settings>>,
    /// Set by `READ ONLY` or `READ WRITE`.
    read_only: Option<bool>,
    repeatable: Option<bool>,
    /// What every read of a `REPEATABLE READ` transaction sees.
    pinned: Option<Snapshot>,
}

struct Savepoint {
    name: String,
    mark: usize,
    settings: Arc<Settings>,
    lasting_settings: Option<Arc<Settings>>,
    /// Whether something has taken effect since that a rollback cannot undo.
    outlived: bool,
    _charge: Option<Charge>,
}

impl Transaction {
    pub fn new(settings: &Arc<Settings>) -> Self {
        let settings = settings.clone();
        Self {
            status: Status::Implicit,
            pending: Batch::default(),
            savepoints: vec![Savepoint {
                name: String::new(),
                mark: 0,
                settings,
                lasting_settings: None,
                outlived: false,
                _charge: None,
            }],
            lasting_settings: None,
            read_only: None,
            repeatable: None,
            pinned: None,
        }
    }

    /// Where in the pending writes each savepoint lies.
    pub fn marks(&self) -> Vec<usize> {
        self.savepoints.iter().map(|savepoint| savepoint.mark).collect()
    }

    /// How many savepoints there are, counting the start.
    pub fn depth(&self) -> usize {
        self.savepoints.len()
    }
}

/// Whether a statement is accepted in a failed transaction.
pub(super) fn ends_failure(statement: &Statement) -> bool {
    let Statement::Standard(statement) = statement else { return false };
    matches!(**statement, ast::Statement::Commit { .. } | ast::Statement::Rollback { .. })
}

/// Whether a level is `REPEATABLE READ` rather than `READ COMMITTED`.
pub(super) fn is_repeatable(level: &TransactionIsolationLevel) -> Result<bool> {
    use TransactionIsolationLevel::*;
    match level {
        ReadUncommitted | ReadCommitted => Ok(false),
        RepeatableRead | Snapshot => Ok(true),
        Serializable => {
            fail!(FeatureNotSupported, "SERIALIZABLE is not supported; REPEATABLE READ is")
        }
    }
}

impl Session {
    pub fn status(&self) -> Status {
        self.transaction.status
    }

    pub(super) fn is_read_only(&self) -> bool {
        self.transaction.read_only.unwrap_or(self.settings.read_only)
    }

    pub(super) fn is_repeatable(&self) -> bool {
        self.transaction.repeatable.unwrap_or(self.settings.repeatable)
    }

    fn committed(&mut self) -> Snapshot {
        let latest = self.database.engine.snapshot();
        if self.is_repeatable() {
            self.transaction.pinned.get_or_insert(latest).clone()
        } else {
            latest
        }
    }

    /// What this session's next read sees.
    pub(super) fn snapshot(&mut self) -> Result<Snapshot> {
        let committed = self.committed();
        Ok(self.transaction.pending.over(committed)?.within(self.database.memory.pages.clone()))
    }

    /// The latest schema, with the series that this transaction's writes will make.
    pub(super) fn schema(&mut self) -> Result<Arc<Schema>> {
        Ok(self.transaction.pending.schema(&self.database.engine.snapshot())?)
    }

    pub(super) fn check_writable(&self) -> Result<()> {
        self.database.engine.check_writable()?;
        if self.is_read_only() {
            fail!(ReadOnlyTransaction, "cannot change anything in a read-only transaction");
        }
        if self.database.engine.is_read_only() {
            return Err(dendro_storage::Error::ReadOnly.into());
        }
        Ok(())
    }

    pub(super) fn write(&mut self, writes: impl IntoIterator<Item = Write>) -> Result<()> {
        self.check_writable()?;
        Ok(self.transaction.pending.add(&self.database.engine.snapshot(), writes)?)
    }

    async fn commit_pending(&mut self) -> Result<()> {
        let pending = std::mem::take(&mut self.transaction.pending);
        if pending.is_empty() {
            return Ok(());
        }
        Ok(pending.commit(&self.database.engine, self.settings.durability).await?)
    }

    /// Comes before whatever takes effect at once, so that it acts on what came before it: the writes
    /// of an implicit transaction are committed, and the series of an open one are made.
    pub(super) async fn settle(&mut self) -> Result<()> {
        if self.status() == Status::Implicit {
            return self.commit_pending().await;
        }
        if let Some(define) = self.transaction.pending.take_definitions() {
            self.database.engine.commit(Durability::Synced, define).await?;
            self.outlive();
        }
        Ok(())
    }

    fn outlive(&mut self) {
        self.transaction.savepoints.iter_mut().for_each(|savepoint| savepoint.outlived = true);
        self.transaction.pinned = None;
    }

    /// Commits a change that does not wait for the transaction.
    pub(super) async fn change(
        &mut self,
        tag: &'static str,
        work: impl FnOnce(&mut dendro_storage::Transaction) -> Result<()> + Send + 'static,
    ) -> Result<Reply> {
        self.check_writable()?;
        self.settle().await?;
        self.database.engine.commit(Durability::Synced, work).await?;
        self.outlive();
        self.transaction.pending.retain_existing(self.database.engine.snapshot().schema());
        Reply::done(tag)
    }

    /// Commits an implicit transaction.
    pub async fn finish(&mut self) -> Result<()> {
        if self.status() == Status::Implicit { self.end(true).await } else { Ok(()) }
    }

    /// Rolls an implicit transaction back after an error, or marks an open one as failed.
    pub fn fail(&mut self) {
        if self.status() == Status::Implicit {
            self.restart(false);
        } else {
            self.transaction.status = Status::Failed;
        }
    }

    async fn end(&mut self, commit: bool) -> Result<()> {
        let committed = if commit { self.commit_pending().await } else { Ok(()) };
        self.restart(commit && committed.is_ok());
        committed
    }

    fn restart(&mut self, has_committed: bool) {
        self.has_ended_transaction = true;
        if has_committed {
            self.cursors.commit()
        } else {
            self.cursors.roll_back_to(0)
        }
        if !has_committed {
            self.settings = self.transaction.savepoints[0].settings.clone();
        } else if let Some(lasting) = self.transaction.lasting_settings.take() {
            self.settings = lasting;
        }
        self.transaction = Transaction::new(&self.settings);
        self.reserved.free();
    }

    pub(super) fn begin(&mut self, modes: &[TransactionMode]) -> Result<Reply> {
        if self.status() == Status::Open {
            self.notices.push(
                SqlState::ActiveTransaction.error("there is already a transaction in progress"),
            );
        }
        self.set_modes(modes)?;
        self.transaction.savepoints[0].outlived &= self.status() == Status::Open;
        self.transaction.status = Status::Open;
        Reply::done("BEGIN")
    }

    pub(super) fn set_modes(&mut self, modes: &[TransactionMode]) -> Result<()> {
        for mode in modes {
            match mode {
                TransactionMode::AccessMode(mode) => {
                    self.transaction.read_only = Some(*mode == TransactionAccessMode::ReadOnly);
                }
                TransactionMode::IsolationLevel(level) => {
                    self.transaction.repeatable = Some(is_repeatable(level)?)
                }
            }
        }
        Ok(())
    }

    /// `SET SESSION CHARACTERISTICS`. A transaction that is open keeps the modes that it has.
    pub(super) fn set_default_modes(&mut self, modes: &[TransactionMode]) -> Result<()> {
        if self.status() == Status::Open {
            self.transaction.read_only = Some(self.is_read_only());
            self.transaction.repeatable = Some(self.is_repeatable());
        }
        modes.iter().try_for_each(|mode| match mode {
            TransactionMode::AccessMode(mode) => {
                let value = if *mode == TransactionAccessMode::ReadOnly { "on" } else { "off" };
                self.set("default_transaction_read_only", Some(value), false)
            }
            TransactionMode::IsolationLevel(level) => {
                let value =
                    if is_repeatable(level)? { "repeatable read" } else { "read committed" };
                self.set("default_transaction_isolation", Some(value), false)
            }
        })
    }

    /// `COMMIT` or `ROLLBACK`. With `chain`, a new transaction like this one follows.
    pub(super) async fn end_block(&mut self, commit: bool, chain: bool) -> Result<Reply> {
        let Transaction { status, read_only, repeatable, .. } = self.transaction;
        let commit = commit && status != Status::Failed;
        match status {
            Status::Implicit if chain => return Err(outside_block("AND CHAIN")),
            Status::Implicit => {
                self.notices.push(
                    SqlState::NoActiveTransaction.error("there is no transaction in progress"),
                );
            }
            _ if !commit => self.warn_if_outlived(0),
            _ => {}
        }
        self.end(commit).await?;
        if chain {
            self.transaction = Transaction {
                status: Status::Open,
                read_only,
                repeatable,
                ..Transaction::new(&self.settings)
            };
        }
        Reply::done(if commit { "COMMIT" } else { "ROLLBACK" })
    }

    fn warn_if_outlived(&mut self, savepoint: usize) {
        if std::mem::take(&mut self.transaction.savepoints[savepoint].outlived) {
            let message = "schema and administrative statements take effect at once, and were not rolled back";
            self.notices.push(SqlState::Warning.error(message));
        }
    }

    pub(super) fn savepoint(&mut self, name: String) -> Result<Reply> {
        if self.status() == Status::Implicit {
            return Err(outside_block("SAVEPOINT"));
        }
        let transaction = &mut self.transaction;
        let shares = |last: &Savepoint| Arc::ptr_eq(&last.settings, &self.settings);
        let shares_settings = transaction.savepoints.last().is_some_and(shares);
        let bytes = if shares_settings { 0 } else { self.settings.bytes() };
        let bytes = bytes + size_of::<Savepoint>() + name.len();
        transaction.savepoints.push(Savepoint {
            _charge: Some(self.account.charge(Purpose::Savepoint, bytes)?),
            name,
            mark: transaction.pending.mark(),
            settings: self.settings.clone(),
            lasting_settings: transaction.lasting_settings.clone(),
            outlived: false,
        });
        Reply::done("SAVEPOINT")
    }

    fn find_savepoint(&self, name: &str, statement: &str) -> Result<usize> {
        if self.status() == Status::Implicit {
            return Err(outside_block(statement));
        }
        match self.transaction.savepoints.iter().rposition(|savepoint| savepoint.name == name) {
            Some(index @ 1..) => Ok(index),
            _ => fail!(InvalidSavepoint, "savepoint \"{name}\" does not exist"),
        }
    }

    pub(super) fn release(&mut self, name: &str) -> Result<Reply> {
        let index = self.find_savepoint(name, "RELEASE SAVEPOINT")?;
        self.transaction.savepoints.truncate(index);
        self.cursors.release(index);
        Reply::done("RELEASE")
    }

    pub(super) fn roll_back_to(&mut self, name: &str) -> Result<Reply> {
        let index = self.find_savepoint(name, "ROLLBACK TO SAVEPOINT")?;
        self.warn_if_outlived(index);
        self.cursors.roll_back_to(index);
        let transaction = &mut self.transaction;
        transaction.savepoints.truncate(index + 1);
        let savepoint = &transaction.savepoints[index];
        transaction.pending.truncate(savepoint.mark);
        transaction.lasting_settings.clone_from(&savepoint.lasting_settings);
        transaction.status = Status::Open;
        self.settings = savepoint.settings.clone();
        self.reserve(0);
        Reply::done("ROLLBACK")
    }
}

fn outside_block(statement: &str) -> Error {
    SqlState::NoActiveTransaction
        .error(format!("{statement} can only be used in transaction blocks"))
}
