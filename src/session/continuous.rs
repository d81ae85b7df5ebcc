//! Continuous queries: the statements that make, drop and list them.
//!
//! Each is a [`Record`] in the schema, with the number of its next run. The [`runner`] makes every
//! run that is due, in order, so those that were missed while the server was down are just late.

mod record;
mod runner;
mod schedule;

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use dendro_dialect::{Continuous, ContinuousQuery};
use dendro_storage::Timestamp;
use foldhash::HashMap;
use parking_lot::Mutex;

use self::record::Record;
pub use self::runner::run_continuous_queries;
use self::schedule::Schedule;
use super::reply::{optional_texts, texts};
use super::{Call, Reply, Session};
use crate::error::{Result, fail};
use crate::exec::time_array;

/// What sessions and the runner share.
#[derive(Default)]
pub(super) struct Continuity {
    /// By a record's id, the failure of a run that will be tried again, and the pause before that.
    failures: Mutex<HashMap<u64, (String, Range<Timestamp>)>>,
    /// Held while a run commits and while a query is dropped, so that a dropped one writes no more.
    turn: tokio::sync::Mutex<()>,
}

impl Session {
    pub(super) async fn continuous(
        &mut self,
        statement: &Continuous,
        call: &Call<'_>,
    ) -> Result<Reply> {
        match statement {
            Continuous::Create(query) => self.create_continuous(query, call).await,
            Continuous::Drop { name } => {
                let (name, scope, database) =
                    (name.clone(), call.scope.clone(), self.database.clone());
                let _turn = database.continuity.turn.lock().await;
                self.change("DROP CONTINUOUS QUERY", move |transaction| {
                    let Some(record) = Record::find(transaction.schema(), &name)? else {
                        fail!(UndefinedObject, "continuous query {name} does not exist");
                    };
                    if !record.is_open_to(&scope) {
                        fail!(
                            InsufficientPrivilege,
                            "permission denied: only its creator or root may drop {name}"
                        );
                    }
                    Ok(transaction.change(Record::remove(&name))?)
                })
                .await
            }
            Continuous::Show => self.show_continuous(call),
        }
    }

    /// Its first run is planned at once, so that a mistake is reported now and to its author.
    async fn create_continuous(
        &mut self,
        query: &ContinuousQuery,
        call: &Call<'_>,
    ) -> Result<Reply> {
        let (calendar, now) = (call.bindings.calendar, call.bindings.now);
        let boundary = match &query.boundary {
            Some(boundary) => call.bindings.time(boundary)?,
            None => calendar.round_down(now, schedule::every(query)?)?,
        };
        let schedule = Schedule::new(query, calendar, boundary)?;
        let next = schedule.first_due(now);
        self.plan_into(&schedule.query(next..next + 1)?, call).await?;
        let record = Record {
            id: rand::random(),
            owner: call.scope.user.clone(),
            zone: calendar.zone,
            text: call.text.into(),
            boundary,
            next,
            due: schedule.due(next),
            last_run: None,
            skipped: None,
        };
        let name = query.name.clone();
        self.change("CREATE CONTINUOUS QUERY", move |transaction| {
            if Record::find(transaction.schema(), &name)?.is_some() {
                fail!(DuplicateObject, "continuous query {name} already exists");
            }
            Ok(transaction.change(record.store(&name))?)
        })
        .await
    }

    fn show_continuous(&mut self, call: &Call) -> Result<Reply> {
        let (schema, mut rows) = (self.schema()?, Vec::new());
        for (name, record) in Record::all(&schema) {
            let record = record?;
            if record.is_open_to(&call.scope) {
                let query = record.query()?;
                let schedule = record.schedule(&query, call.bindings.calendar.precision)?;
                rows.push((name, schedule.lengths(), query.query.clone(), record));
            }
        }
        let times = |time: fn(&Record) -> Option<Timestamp>| -> ArrayRef {
            let (_, ticks, nulls) =
                rows.iter().map(|row| time(&row.3)).collect::<Int64Array>().into_parts();
            time_array(ticks, nulls, &call.bindings.time_type)
        };
        let failures = self.database.continuity.failures.lock();
        let error =
            |it: &Record| failures.get(&it.id).map(|it| it.0.clone()).or(it.skipped.clone());
        let targets =
            |targets: &[_]| targets.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        Reply::listing([
            ("cq name", texts(rows.iter().map(|row| row.0))),
            ("every interval", texts(rows.iter().map(|row| &row.1[0]))),
            ("for interval", texts(rows.iter().map(|row| &row.1[1]))),
            ("boundary", times(|it| Some(it.boundary))),
            ("query sql", texts(rows.iter().map(|row| row.2.select.to_string()))),
            ("target path", texts(rows.iter().map(|row| targets(&row.2.targets)))),
            ("creator", texts(rows.iter().map(|row| Arc::clone(&row.3.owner.name)))),
            ("last run", times(|it| it.last_run)),
            ("next run", times(|it| Some(it.due))),
            ("last error", optional_texts(rows.iter().map(|row| error(&row.3)))),
        ])
    }
}
