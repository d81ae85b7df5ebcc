//! Group commit. Transactions queue up while a sync is under way; the next turn runs them one after
//! another, writes their records with one sync, and only then lets readers see them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::{OwnedRwLockReadGuard, oneshot};

use super::sentry::Sentry;
use super::{Core, Engine};
use crate::wal::{Entry, Record, Wal};
use crate::{Error, Result, Timestamp, Transaction};

/// Other tasks can well wait for a turn that takes no longer than this.
const QUICK_TURN: Duration = Duration::from_micros(500);

/// When a commit is acknowledged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Durability {
    /// Once it is on disk.
    #[default]
    Synced,
    /// Once the operating system has it. It survives a crash of the process, and is synced within a second.
    Written,
}

#[derive(Default)]
pub(super) struct Queue {
    waiting: Vec<Request>,
    /// Whether a thread is working through the queue.
    served: bool,
    /// Whether the last turn was quick, and so the next is expected to be.
    is_quick: bool,
}

struct Request {
    /// Returns whether the transaction is to be committed.
    run: Box<dyn FnOnce(&mut Transaction) -> bool + Send>,
    durability: Durability,
    done: oneshot::Sender<Result<()>>,
    turn: OwnedRwLockReadGuard<()>,
}

pub(super) struct Log {
    pub wal: Wal,
    /// After a failed write or sync nothing is known of the log, and trying again proves nothing.
    /// Commits are refused until a flush has made it unnecessary.
    pub failure: Option<Error>,
    /// When the schema changes were made that failed with the log. A crash may yet bring them about.
    pub doubtful_since: Option<Timestamp>,
}

impl Log {
    /// Does something to the log, unless it has failed.
    pub fn attempt(&mut self, action: impl FnOnce(&mut Wal) -> Result<()>) -> Result<()> {
        if self.failure.is_none() {
            self.failure = action(&mut self.wal).err();
        }
        self.failure.clone().map_or(Ok(()), Err)
    }
}

impl Engine {
    /// Runs `work` alone against the newest schema and commits what it did, unless it fails.
    ///
    /// A commit that fails with an I/O error may still be found, whole, after a crash.
    ///
    /// On a multi-threaded runtime a commit that finds the log idle runs on the caller's thread, so
    /// other futures of the same task wait for it. So may a task that this one has just
    /// woken. Others wait for a few milliseconds at most.
    pub async fn commit<T, E>(
        &self,
        durability: Durability,
        work: impl FnOnce(&mut Transaction) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: From<Error> + Send + 'static,
    {
        let core = &self.0;
        core.hold_lease().await?;
        core.wait_for_room().await?;
        let turn = core.turns.clone().read_owned().await;
        let (give, mut outcome) = oneshot::channel();
        let run = Box::new(move |transaction: &mut Transaction| {
            let result = work(transaction);
            let succeeded = result.is_ok();
            _ = give.send(result);
            succeeded
        });
        let (done, committed) = oneshot::channel();
        let (served, is_quick) = {
            let mut queue = core.queue.lock();
            queue.waiting.push(Request { run, durability, done, turn });
            (std::mem::replace(&mut queue.served, true), queue.is_quick)
        };
        if !served {
            core.begin_serving(is_quick);
        }
        committed.await.map_err(|_| Error::Aborted)??;
        core.hold_lease().await?;
        outcome.try_recv().map_err(|_| Error::Aborted)?
    }
}

impl Core {
    async fn wait_for_room(self: &Arc<Self>) -> Result<()> {
        if !self.stalled.load(Ordering::Acquire) {
            return Ok(());
        }
        if !self.options.upkeep {
            return self.apart(|core| async move { core.flush().await }).await;
        }
        let (mut news, mut closed) = (self.flush_news.subscribe(), self.closed.subscribe());
        while self.stalled.load(Ordering::Acquire) {
            self.check_owner()?;
            self.flush_wanted.notify_one();
            tokio::select! {
                _ = news.changed() => news.borrow_and_update().clone().map_or(Ok(()), Err)?,
                _ = closed.wait_for(|&closed| closed) => return Err(Error::Closed),
            }
        }
        Ok(())
    }

    /// Takes the first turn on this thread where the runtime allows it: a hop to another and back
    /// would add two wake-ups to every commit of a lone writer.
    fn begin_serving(self: &Arc<Self>, is_quick: bool) {
        let can_block = |runtime: &Handle| runtime.runtime_flavor() == RuntimeFlavor::MultiThread;
        if let Some(own) = Handle::try_current().ok().filter(can_block)
            && can_block(&self.runtime)
        {
            let sentry = || self.sentry.get_or_init(|| Sentry::post(&self.runtime)).as_ref();
            let more = match (is_quick && own.id() == self.runtime.id()).then(sentry).flatten() {
                Some(sentry) => sentry.during(|| self.serve_turn()),
                None => tokio::task::block_in_place(|| self.serve_turn()),
            };
            if !more {
                return;
            }
        }
        let core = self.clone();
        self.runtime.spawn_blocking(move || while core.serve_turn() {});
    }

    /// Commits all that waits, and says whether more has come, which the caller must then serve.
    fn serve_turn(&self) -> bool {
        let (group, began) = (std::mem::take(&mut self.queue.lock().waiting), Instant::now());
        self.commit_group(group);
        let mut queue = self.queue.lock();
        queue.is_quick = began.elapsed() <= QUICK_TURN;
        queue.served = !queue.waiting.is_empty();
        queue.served
    }

    /// Why nothing can be committed now, if that is so.
    pub(super) fn refusal(&self, log: &Log) -> Option<Error> {
        let closed = self.is_closed().then_some(Error::Closed);
        closed.or_else(|| self.check_writable().err()).or_else(|| log.failure.clone())
    }

    fn commit_group(&self, group: Vec<Request>) {
        let mut log = self.log.lock();
        if let Some(error) = self.refusal(&log) {
            return group.into_iter().for_each(|request| _ = request.done.send(Err(error.clone())));
        }

        let snapshot = self.snapshot();
        let (mut schema, mut seq) = (snapshot.schema().clone(), snapshot.version.seq);
        let (mut records, mut waiters, mut sync) = (Vec::new(), Vec::new(), false);
        for Request { run, durability, done, turn } in group {
            let mut draft = Transaction { first_seq: seq + 1, ..snapshot.rehearse(schema.clone()) };
            // A panic costs only its own transaction, whose caller gets `Aborted`.
            let succeeded = catch_unwind(AssertUnwindSafe(|| run(&mut draft))).unwrap_or(false);
            if succeeded && !draft.entries.is_empty() {
                let record = Record { first_seq: draft.first_seq, entries: draft.entries };
                if let Err(error) = log.wal.append(&record) {
                    _ = done.send(Err(error));
                    continue;
                }
                // Compaction frees the points of dropped series, so a drop must not be lost.
                sync |= durability == Durability::Synced || !Arc::ptr_eq(&schema, &draft.schema);
                (schema, seq) = (draft.schema, record.last_seq());
                records.push(record);
            }
            waiters.push((done, turn));
        }

        let logged =
            log.attempt(|wal| wal.write().and_then(|()| if sync { wal.sync() } else { Ok(()) }));
        if logged.is_ok() {
            for record in &records {
                snapshot.version.append_rows(record);
                self.totals.count_commit(&record.entries);
                if record.entries.iter().any(Entry::drops_points) {
                    self.last_drop.store(record.last_seq(), Ordering::SeqCst);
                }
            }
            self.publish(|version| {
                records.iter().for_each(|record| version.admit(record));
                version.schema = schema;
            });
        } else if !Arc::ptr_eq(&schema, snapshot.schema()) {
            log.doubtful_since = Some(snapshot.now);
        }
        self.stall_if_needed(&log);
        drop((log, snapshot));
        waiters.into_iter().for_each(|(done, _)| _ = done.send(logged.clone()));
    }

    /// Writers wait once the active memtable or its log has used half the budget. The other half is
    /// for the memtable that is being flushed.
    pub(super) fn stall_if_needed(&self, log: &Log) {
        let used = self.version.lock().active().bytes().max(log.wal.bytes() as usize);
        let stalled = log.failure.is_some() || used >= self.options.memtable_bytes / 2;
        self.stalled.store(stalled, Ordering::Release);
        if stalled {
            self.flush_wanted.notify_one();
        }
    }
}
