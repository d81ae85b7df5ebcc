//! The loop of a connection that has logged in, and what its two query protocols share.

use std::collections::HashMap;
use std::sync::Arc;

use dendro_dialect::Statement;
use pgwire::messages::PgWireFrontendMessage as Frontend;
use pgwire::messages::response::{CommandComplete, ReadyForQuery, TransactionStatus};
use pgwire::messages::startup::ParameterStatus;
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::extended::{Portal, Prepared};
use super::pump::Pump;
use super::socket::{Received, Socket};
use crate::checkpoint::{self, caught};
use crate::error::{Error, Result, SqlState, fail};
use crate::plan::Parameter;
use crate::session::{Reply, Rows, Session, Settings, Status, is_interruptible};

pub struct Connection<'a> {
    pub socket: &'a mut Socket,
    pub session: Session,
    pub statements: HashMap<String, Arc<Prepared>>,
    pub portals: HashMap<String, Portal>,
    pub watchdog: Watchdog,
    /// The settings as the client knows them.
    reported: Option<Arc<Settings>>,
    /// After an error in the extended protocol, messages are dropped until the next Sync.
    is_skipping: bool,
}

pub enum Outcome {
    /// The command tag.
    Done(String),
    Rows(Rows),
}

/// What can end a statement early.
#[derive(Clone)]
pub struct Watchdog {
    interrupted: watch::Receiver<()>,
    stop: CancellationToken,
    deadline: Option<Instant>,
}

fn shutting_down() -> Error {
    SqlState::AdminShutdown.error("terminating connection: the server is shutting down")
}

fn canceled(reason: &str) -> Error {
    SqlState::QueryCanceled.error(format!("canceling statement due to {reason}"))
}

pub async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}

impl Watchdog {
    /// Ends, with the reason, when the statement is to stop.
    pub async fn barks(&mut self) -> Error {
        tokio::select! {
            () = self.stop.cancelled() => shutting_down(),
            Ok(()) = self.interrupted.changed() => canceled("user request"),
            () = until(self.deadline) => canceled("statement timeout"),
        }
    }

    /// The reason to stop, if there already is one.
    pub fn check(&self) -> Result<()> {
        if self.stop.is_cancelled() {
            Err(shutting_down())
        } else if self.interrupted.has_changed().unwrap_or(false) {
            Err(canceled("user request"))
        } else if self.deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            Err(canceled("statement timeout"))
        } else {
            Ok(())
        }
    }
}

impl<'a> Connection<'a> {
    pub fn new(
        socket: &'a mut Socket,
        session: Session,
        interrupted: watch::Receiver<()>,
        stop: CancellationToken,
    ) -> Self {
        let (statements, portals) = Default::default();
        let watchdog = Watchdog { interrupted, stop, deadline: None };
        Self { socket, session, statements, portals, watchdog, reported: None, is_skipping: false }
    }

    /// An error that comes out of here ends the connection.
    pub async fn run(mut self) -> Result<()> {
        self.ready().await?;
        loop {
            let limit = self.session.settings().idle_transaction_timeout;
            let limit = limit.filter(|_| self.session.status() != Status::Implicit);
            let Received { message, refusal, _charge } = tokio::select! {
                biased;
                received = self.socket.receive() => received?,
                () = self.watchdog.stop.cancelled() => return Err(shutting_down()),
                () = until(limit.map(|limit| Instant::now() + limit)) => {
                    fail!(IdleInTransactionTimeout, "terminating connection due to idle-in-transaction timeout")
                }
            };
            let ends_pipeline = matches!(message, Frontend::Query(_) | Frontend::Sync(_));
            match message {
                Frontend::Terminate(_) => return Ok(()),
                Frontend::Sync(_) => self.is_skipping = false,
                _ if self.is_skipping => continue,
                _ => {}
            }
            if let Err(error) = caught(self.handle(&message, refusal)).await {
                self.report(error, &message)?;
                self.is_skipping = !ends_pipeline;
            }
            if ends_pipeline {
                self.ready().await?;
            } else if self.is_skipping {
                // A client may be waiting for an answer before it sends Sync.
                self.socket.flush().await?;
            } else {
                self.socket.flush_if_full().await?;
            }
        }
    }

    async fn handle(&mut self, message: &Frontend, refusal: Option<Error>) -> Result<()> {
        match message {
            _ if let Some(refusal) = refusal => Err(refusal),
            Frontend::Query(query) => self.simple_query(&query.query).await,
            Frontend::Parse(parse) => self.parse(parse),
            Frontend::Bind(bind) => self.bind(bind).await,
            Frontend::Describe(describe) => self.describe(describe).await,
            Frontend::Execute(execute) => self.execute(execute).await,
            Frontend::Close(close) => self.close(close),
            Frontend::Flush(_) => self.socket.flush().await,
            Frontend::Sync(_) => self.sync().await,
            // The rest of a COPY that has already failed.
            Frontend::CopyData(_) | Frontend::CopyDone(_) | Frontend::CopyFail(_) => Ok(()),
            _ => fail!(ProtocolViolation, "this message is not expected after login"),
        }
    }

    fn report(&mut self, error: Error, cause: &Frontend) -> Result<()> {
        use SqlState::*;
        self.session.count_error(error.state);
        match error.state {
            ConnectionFailure | AdminShutdown | InvalidAuthorization => return Err(error),
            InternalError | DataCorrupted | IoError | DiskFull => tracing::error!("{error}"),
            _ => {}
        }
        self.session.fail();
        let sql = match cause {
            Frontend::Query(query) => &query.query,
            Frontend::Parse(parse) => &parse.query,
            _ => "",
        };
        self.send_warnings()?;
        self.socket.send_error("ERROR", &error, sql)
    }

    fn send_warnings(&mut self) -> Result<()> {
        let warns = self.session.settings().warns;
        self.session
            .notices
            .drain(..)
            .filter(|_| warns)
            .try_for_each(|it| self.socket.send_warning(&it))
    }

    async fn ready(&mut self) -> Result<()> {
        let settings = self.session.settings();
        if !self.reported.as_ref().is_some_and(|known| Arc::ptr_eq(known, settings)) {
            let known = self.reported.replace(settings.clone());
            let mut known = known.iter().flat_map(|known| known.reported());
            for (name, value) in
                settings.reported().filter(|setting| known.next() != Some(*setting))
            {
                self.socket.send(ParameterStatus::new(name.into(), value.into()))?;
            }
        }
        let status = match self.session.status() {
            Status::Implicit => TransactionStatus::Idle,
            Status::Open => TransactionStatus::Transaction,
            Status::Failed => TransactionStatus::Error,
        };
        self.end_portals();
        self.socket.send(ReadyForQuery::new(status))?;
        self.socket.flush().await
    }

    /// Starts the clock of `statement_timeout`, and forgets a cancel request that came too late.
    pub fn start_statement(&mut self) {
        self.watchdog.interrupted.mark_unchanged();
        self.watchdog.deadline =
            self.session.settings().statement_timeout.map(|it| Instant::now() + it);
        let watchdog = self.watchdog.clone();
        checkpoint::stop_if(move || watchdog.check());
    }

    pub fn complete(&mut self, tag: impl Into<String>) -> Result<()> {
        self.send_warnings()?;
        self.socket.send(CommandComplete::new(tag.into()))
    }

    /// Runs a statement up to its reply, unless it is stopped.
    pub async fn reply_to(
        &mut self,
        statement: &Statement,
        text: &str,
        parameters: &[Parameter],
    ) -> Result<Reply> {
        let work = self.session.execute(statement, text, parameters);
        if !is_interruptible(statement) {
            return work.await;
        }
        tokio::select! {
            biased;
            reply = work => reply,
            error = self.watchdog.barks() => Err(error),
            error = self.socket.hung_up() => Err(error),
        }
    }

    /// Runs a statement, with the `COPY` that it starts.
    pub async fn perform(
        &mut self,
        statement: &Statement,
        text: &str,
        parameters: &[Parameter],
    ) -> Result<Outcome> {
        let reply = self.reply_to(statement, text, parameters).await?;
        self.end_portals();
        Ok(Outcome::Done(match reply {
            Reply::Rows(rows) => return Ok(Outcome::Rows(rows)),
            Reply::Done(tag) => tag.into_owned(),
            Reply::CopyIn(loader) => self.copy_in(*loader).await?,
            Reply::CopyOut(rows, format) => self.copy_out(rows, format).await?,
            Reply::Release(release) => self.release(release)?.into(),
        }))
    }

    /// Portals end with their transaction.
    fn end_portals(&mut self) {
        if std::mem::take(&mut self.session.has_ended_transaction) {
            self.portals.clear();
        }
    }

    /// Waits for rows, unless the statement is stopped. Returns whether there are any left.
    pub async fn refill(&mut self, pump: &mut Pump) -> Result<bool> {
        tokio::select! {
            biased;
            has_rows = pump.refill() => has_rows,
            error = self.watchdog.barks() => Err(error),
            error = self.socket.hung_up() => Err(error),
        }
    }

    /// Sends up to `most` rows. Returns how many there were.
    pub async fn stream(&mut self, pump: &mut Pump, most: usize) -> Result<usize> {
        let mut sent = 0;
        while sent < most && self.refill(pump).await? {
            if sent > 0 {
                self.watchdog.check()?;
            }
            let (bytes, rows) = pump.take(most - sent);
            self.socket.send_bytes(bytes).await?;
            sent += rows;
        }
        Ok(sent)
    }

    /// Sends up to `most` rows. Returns the command tag, unless there may be more.
    pub async fn send_rows(&mut self, pump: &mut Pump, most: usize) -> Result<Option<String>> {
        let sent = self.stream(pump, most).await?;
        Ok((sent < most).then(|| format!("{} {sent}", pump.tag)))
    }
}
