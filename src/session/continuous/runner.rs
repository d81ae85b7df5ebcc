//! Makes the runs that are due, each query in a session of its creator's.
//!
//! A run's points are committed before the record says that it was made. So after a crash a run may be
//! made again, which writes the same points, but none is lost.

use std::ops::Range;
use std::sync::Arc;

use dendro_dialect::{Duration, Statement};
use dendro_storage::{Durability, Timestamp};
use tokio_util::sync::CancellationToken;

use super::record::Record;
use super::schedule::{Schedule, TICK};
use crate::calendar::NANOS_PER_SECOND;
use crate::checkpoint::caught;
use crate::error::{Error, Result, SqlState};
use crate::session::{Database, Session};

/// How many queries one continuous query may make before the others get their turn.
const TURN: usize = 32;
/// The most runs that one query makes up for.
const MOST_MERGED: i64 = 4096;
/// A run that fails is tried again after this long, or after its period if that is shorter.
const RETRY: Duration = Duration { months: 0, days: 0, nanos: 60 * NANOS_PER_SECOND };

/// Ends when `stop` is cancelled.
pub async fn run_continuous_queries(database: Arc<Database>, stop: CancellationToken) {
    let forever = async move {
        loop {
            if !run_due(&database).await {
                tokio::time::sleep(TICK).await;
            }
            tokio::task::yield_now().await;
        }
    };
    let (stopped, (done, ended)) = (stop.clone(), tokio::sync::oneshot::channel());
    let _task = crate::workers::start(&stop, async move {
        stopped.run_until_cancelled(forever).await;
        _ = done.send(());
    });
    _ = ended.await;
}

/// Gives each query that is due a turn. Returns whether one of them is still behind.
async fn run_due(database: &Arc<Database>) -> bool {
    let (engine, failures) = (&database.engine, &database.continuity.failures);
    if engine.is_read_only() {
        return false;
    }
    let schema = engine.snapshot().schema().clone();
    let records: Vec<_> =
        Record::all(&schema).filter_map(|(name, it)| Some((name, it.ok()?))).collect();
    failures.lock().retain(|id, _| records.iter().any(|(_, record)| record.id == *id));
    let mut is_behind = false;
    for (name, record) in records {
        let (id, now) = (record.id, engine.now());
        let waits = failures.lock().get(&id).is_some_and(|(_, pause)| pause.contains(&now));
        if waits || (record.due > now && !record.is_ahead_of(now)) {
            continue;
        }
        let mut turn = Turn {
            database,
            name,
            record,
            retry: now.saturating_add(engine.precision().ticks_per_second()),
        };
        match caught(turn.take()).await {
            Ok(()) => {
                failures.lock().remove(&id);
                is_behind |= turn.record.due <= engine.now();
            }
            // The run was cut short, and will be made when the server can write again.
            Err(error)
                if matches!(
                    error.state,
                    SqlState::ReadOnlyTransaction | SqlState::AdminShutdown
                ) => {}
            Err(error) => {
                let earlier = failures.lock().insert(id, (error.to_string(), now..turn.retry));
                if earlier.is_none_or(|(message, _)| message != error.message) {
                    tracing::warn!(
                        "continuous query {name} failed, and will be tried again: {error}"
                    );
                }
            }
        }
    }
    is_behind
}

struct Turn<'a> {
    database: &'a Arc<Database>,
    name: &'a str,
    record: Record,
    /// When to try again, should it fail.
    retry: Timestamp,
}

/// Whether an error lies in a run's own points, so that trying it again would only hold up later runs.
fn is_in_data(error: &Error) -> bool {
    matches!(&error.state.code()[..2], "22" | "23")
        && error.state != SqlState::InvalidParameterValue
}

impl Turn<'_> {
    async fn take(&mut self) -> Result<()> {
        let (engine, query, first) =
            (&self.database.engine, self.record.query()?, self.record.next);
        let schedule = self.record.schedule(&query, engine.precision())?;
        let zone = self.record.zone.to_string();
        // The record's commit syncs the log, and so the points before it.
        let settings = [("TimeZone", &*zone), ("synchronous_commit", "off")];
        let mut session =
            Session::new(self.database.clone(), self.record.owner.clone(), settings.into_iter())?;
        let (calendar, now) = (session.settings.calendar, engine.now());
        self.retry = calendar.saturating_add(now, RETRY, 1).min(calendar.saturating_add(
            now,
            schedule.every,
            1,
        ));

        let (end, is_ahead) =
            (schedule.first_due(now.saturating_add(1)), self.record.is_ahead_of(now));
        // Runs that were made by a clock which has since stepped back are made again in their time.
        self.record.next = first.min(end);
        let outcome = self.catch_up(&mut session, &schedule, end).await;
        if self.record.next != first || is_ahead {
            self.record.due = schedule.due(self.record.next);
            self.record.last_run = (self.record.next > first).then_some(now);
            let (name, record) = (self.name.to_owned(), self.record.clone());
            let store = move |transaction: &mut dendro_storage::Transaction| -> Result<()> {
                if record.exists(transaction.schema(), &name)? {
                    transaction.change(record.store(&name))?;
                }
                Ok(())
            };
            engine.commit(Durability::Synced, store).await?;
        }
        outcome
    }

    /// Makes runs before number `end`. Where they merge, it takes fewer at a time to find one that fails.
    async fn catch_up(
        &mut self,
        session: &mut Session,
        schedule: &Schedule<'_>,
        end: i64,
    ) -> Result<()> {
        let most = if schedule.merges() { MOST_MERGED } else { 1 };
        let mut span = most;
        for _ in 0..TURN {
            let runs = self.record.next..end.min(self.record.next + span);
            if runs.is_empty() {
                break;
            }
            let outcome =
                self.run(session, schedule, runs.clone()).await.inspect_err(|_| session.fail());
            match outcome {
                Ok(true) => span = most.min(span * 2),
                Ok(false) => self.record.next = self.record.next.max(end),
                Err(error) if !is_in_data(&error) => return Err(error),
                Err(_) if runs.end - runs.start > 1 => {
                    span = (runs.end - runs.start) / 2;
                    continue;
                }
                Err(error) => {
                    let message =
                        format!("the run due at {} was skipped: {error}", schedule.due(runs.start));
                    tracing::warn!("continuous query {}: {message}", self.name);
                    self.record.skipped = Some(message);
                }
            }
            self.record.next = self.record.next.max(runs.end);
        }
        Ok(())
    }

    /// Returns whether the query still exists. If not, it has written nothing.
    async fn run(
        &self,
        session: &mut Session,
        schedule: &Schedule<'_>,
        runs: Range<i64>,
    ) -> Result<bool> {
        let statement = Statement::SelectInto(Box::new(schedule.query(runs.clone())?));
        let mut call = session.call(&statement, &self.record.text, Some(&[]))?;
        call.bindings.now = schedule.due(runs.end - 1);
        session.dispatch(&statement, &call).await?;
        let _turn = self.database.continuity.turn.lock().await;
        if !self.record.exists(self.database.engine.snapshot().schema(), self.name)? {
            session.fail();
            return Ok(false);
        }
        session.finish().await.map(|()| true)
    }
}
