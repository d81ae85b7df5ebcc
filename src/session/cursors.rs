//! Cursors: queries that are kept open, and read a few rows at a time.
//!
//! A cursor holds batches that are not yet encoded, since each `FETCH` may ask for another format.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use dendro_dialect::{CursorStatement, Statement};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::{Call, Column, Reply, Rows, Session, Status, returns_rows};
use crate::error::{Result, SqlState, fail};
use crate::exec::Batches;
use crate::memory::{Charge, OPEN_QUERY_BYTES, Purpose};

const MAX_CURSORS: usize = 1000;

#[derive(Default)]
pub(super) struct Cursors(HashMap<String, Cursor>);

struct Cursor {
    columns: Arc<[Column]>,
    killed: Option<CancellationToken>,
    /// Empty while a `FETCH` runs, and so for good after one that fails.
    unread: Arc<Mutex<Option<Unread>>>,
    hold: bool,
    /// How many savepoints there were when it was declared, or 0 once that transaction has committed.
    depth: usize,
    _charge: Charge,
}

struct Unread {
    /// The rest of a batch that the last `FETCH` stopped in.
    started: Option<RecordBatch>,
    batches: Batches,
}

impl Unread {
    async fn next(&mut self, most: usize) -> Result<Option<RecordBatch>> {
        let next = match self.started.take() {
            None => self.batches.try_next().await?,
            started => started,
        };
        let Some(batch) = next else {
            self.batches = futures::stream::empty().boxed();
            return Ok(None);
        };
        let rows = batch.num_rows().min(most);
        self.started =
            (rows < batch.num_rows()).then(|| batch.slice(rows, batch.num_rows() - rows));
        Ok(Some(batch.slice(0, rows)))
    }
}

impl Cursor {
    /// The next `count` rows. The cursor does not move until they are read.
    fn fetch(&self, count: Option<u64>) -> Rows {
        let start = (self.unread.clone(), None, count.map_or(usize::MAX, |count| count as usize));
        let batches = futures::stream::try_unfold(start, |(home, taken, wanted)| async move {
            let Some(mut unread): Option<Unread> = taken.or_else(|| home.lock().take()) else {
                fail!(
                    WrongState,
                    "the cursor cannot go on, since a FETCH from it has not finished"
                );
            };
            let batch = if wanted > 0 { unread.next(wanted).await? } else { None };
            let Some(batch) = batch else {
                *home.lock() = Some(unread);
                return Ok(None);
            };
            let wanted = wanted - batch.num_rows();
            Ok(Some((batch, (home, Some(unread), wanted))))
        });
        let (columns, killed) = (self.columns.clone(), self.killed.clone());
        Rows { columns, batches: batches.boxed(), tag: "FETCH", killed }
    }
}

impl Cursors {
    fn get(&self, name: &str) -> Result<&Cursor> {
        let missing =
            || SqlState::InvalidCursorName.error(format!("cursor \"{name}\" does not exist"));
        self.0.get(name).ok_or_else(missing)
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn commit(&mut self) {
        self.0.retain(|_, cursor| cursor.hold);
        self.0.values_mut().for_each(|cursor| cursor.depth = 0);
    }

    /// Closes those declared since the savepoint at this index, of which 0 is the transaction's start.
    pub fn roll_back_to(&mut self, savepoint: usize) {
        self.0.retain(|_, cursor| cursor.depth <= savepoint);
    }

    pub fn release(&mut self, savepoint: usize) {
        self.0.values_mut().for_each(|cursor| cursor.depth = cursor.depth.min(savepoint));
    }
}

impl Session {
    pub fn cursor_columns(&self, name: &str) -> Option<&[Column]> {
        self.cursors.0.get(name).map(|cursor| &*cursor.columns)
    }

    /// Returns whether there was one.
    pub fn close_cursor(&mut self, name: &str) -> bool {
        self.cursors.0.remove(name).is_some()
    }

    /// The rows of a query that another statement holds.
    pub(super) async fn inner_query(&mut self, query: &Statement, call: &Call<'_>) -> Result<Rows> {
        self.check_may_run(query)?;
        if returns_rows(query)
            && let Reply::Rows(rows) = Box::pin(self.dispatch(query, call)).await?
        {
            return Ok(rows);
        }
        fail!(FeatureNotSupported, "the inner statement must be a query")
    }

    pub(super) async fn cursor(
        &mut self,
        statement: &CursorStatement,
        call: &Call<'_>,
    ) -> Result<Reply> {
        match statement {
            CursorStatement::Declare { name, hold, query } => {
                let rows = self.inner_query(query, call).await?;
                if call.bindings.is_bound() {
                    self.declare(name, *hold, rows)?;
                }
                Reply::done("DECLARE CURSOR")
            }
            CursorStatement::Fetch { name, count } => {
                Ok(Reply::Rows(self.cursors.get(name)?.fetch(*count)))
            }
            CursorStatement::Move { name, count } => {
                let (mut rows, mut passed) = (self.cursors.get(name)?.fetch(*count), 0);
                let killed = rows.killed.unwrap_or_default();
                while let Some(next) = killed.run_until_cancelled(rows.batches.try_next()).await {
                    match next? {
                        Some(batch) => passed += batch.num_rows(),
                        None => return Ok(Reply::Done(format!("MOVE {passed}").into())),
                    }
                    tokio::task::yield_now().await;
                }
                fail!(QueryCanceled, "canceling statement due to KILL QUERY")
            }
        }
    }

    fn declare(&mut self, name: &str, hold: bool, rows: Rows) -> Result<()> {
        if !hold && self.status() == Status::Implicit {
            fail!(NoActiveTransaction, "DECLARE CURSOR needs a transaction block, or WITH HOLD");
        } else if self.cursors.0.contains_key(name) {
            fail!(DuplicateCursor, "cursor \"{name}\" already exists");
        } else if self.cursors.0.len() >= MAX_CURSORS {
            fail!(LimitExceeded, "a connection can have {MAX_CURSORS} cursors; close some");
        }
        let _charge = self.account.charge(Purpose::OpenQuery, OPEN_QUERY_BYTES + name.len())?;
        let Rows { columns, batches, killed, .. } = rows;
        let unread = Arc::new(Mutex::new(Some(Unread { started: None, batches })));
        let depth = self.transaction.depth();
        self.cursors
            .0
            .insert(name.into(), Cursor { columns, killed, unread, hold, depth, _charge });
        Ok(())
    }
}
