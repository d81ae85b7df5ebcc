//! The extended query protocol: prepared statements, and portals that can be read in steps.
//!
//! A prepared statement keeps its syntax tree. It is planned at each execution, against the schema
//! and the privileges of that moment.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use dendro_dialect::Statement;
use pgwire::api::Type;
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, Close, CloseComplete, Describe, Execute, Parse, ParseComplete,
    PortalSuspended, TARGET_TYPE_BYTE_STATEMENT,
};
use pgwire::messages::response::EmptyQueryResponse;

use super::connection::{Connection, Outcome};
use super::encoder::{Encoder, Formats, row_description};
use super::pump::Pump;
use super::socket::result_changed;
use super::{parameter, types};
use crate::error::{Result, SqlState, fail};
use crate::memory::{Charge, OPEN_QUERY_BYTES, Purpose};
use crate::plan::Parameter;
use crate::session::{Column, Release, Reply, Rows, returns_rows};

/// The most prepared statements, and the most portals, of one connection.
const MAX_NAMES: usize = 10_000;

pub struct Prepared {
    text: String,
    /// None for a text that is empty or all comments.
    statement: Option<Statement>,
    /// The type that the client gave each parameter, or 0.
    declared: Vec<u32>,
    /// The type of each parameter, once the statement has been described.
    resolved: OnceLock<Vec<u32>>,
    /// The columns that the client was first told of, and may have cached.
    columns: OnceLock<Arc<[Column]>>,
    _charge: Option<Charge>,
}

pub struct Portal {
    prepared: Arc<Prepared>,
    formats: Formats,
    state: State,
    /// What Bind took, until the first Execute counts it.
    planning: Duration,
    /// The unnamed portal has none, since the next one replaces it.
    charge: Option<Charge>,
}

enum State {
    /// A statement without rows runs at Execute.
    Bound(Vec<Parameter>),
    Planned(Rows),
    Running(Arc<[Column]>, Pump),
    Done,
}

fn name(given: &Option<String>) -> &str {
    given.as_deref().unwrap_or_default()
}

fn check_room<T>(named: &HashMap<String, T>, kind: &str) -> Result<()> {
    if named.len() - usize::from(named.contains_key("")) >= MAX_NAMES {
        fail!(LimitExceeded, "a connection can have {MAX_NAMES} {kind}; close some");
    }
    Ok(())
}

impl Prepared {
    /// Refuses to give other columns than the client knows of.
    fn check_columns(&self, columns: &Arc<[Column]>) -> Result<()> {
        let known = self.columns.get_or_init(|| columns.clone());
        let same = |(a, b): (&Column, &Column)| {
            a.name == b.name && types::of(&a.data_type) == types::of(&b.data_type)
        };
        if Arc::ptr_eq(known, columns)
            || (known.len() == columns.len() && known.iter().zip(&**columns).all(same))
        {
            return Ok(());
        }
        Err(result_changed())
    }
}

impl Connection<'_> {
    pub fn parse(&mut self, parse: &Parse) -> Result<()> {
        let name = name(&parse.name);
        if name.is_empty() {
            self.statements.remove(name);
        } else if self.statements.contains_key(name) {
            fail!(DuplicateStatement, "prepared statement \"{name}\" already exists");
        }
        if !name.is_empty() {
            check_room(&self.statements, "prepared statements")?;
        }
        let (mut statements, mut charge) = self.session.parse(&parse.query, !name.is_empty())?;
        if statements.len() > 1 {
            fail!(SyntaxError, "cannot insert multiple commands into a prepared statement");
        }
        let parsed = statements.pop();
        let mut declared = parse.type_oids.clone();
        declared.resize(declared.len().max(parsed.as_ref().map_or(0, |it| it.parameters)), 0);
        declared.iter_mut().filter(|oid| **oid == Type::UNKNOWN.oid()).for_each(|oid| *oid = 0);
        charge.iter_mut().try_for_each(|it| it.add(name.len() + 2 * size_of_val(&declared[..])))?;
        let text = parsed.as_ref().map_or("", |it| &parse.query[it.span.clone()]).to_owned();
        let (statement, (resolved, columns)) = (parsed.map(|it| it.statement), Default::default());
        self.statements.insert(
            name.into(),
            Arc::new(Prepared { text, statement, declared, resolved, columns, _charge: charge }),
        );
        self.socket.send(ParseComplete::new())
    }

    fn prepared(&self, name: &str) -> Result<Arc<Prepared>> {
        let missing = || {
            SqlState::InvalidStatementName
                .error(format!("prepared statement \"{name}\" does not exist"))
        };
        self.statements.get(name).cloned().ok_or_else(missing)
    }

    /// Works out the types of a statement's parameters, and returns its columns.
    async fn resolve(&mut self, prepared: &Prepared) -> Result<Option<Arc<[Column]>>> {
        let (mut wanted, mut columns) = Default::default();
        self.start_statement();
        if let Some(statement) = &prepared.statement {
            let nulls: Vec<_> = prepared.declared.iter().copied().map(parameter::null).collect();
            let description = self.session.describe(statement, &prepared.text, &nulls).await?;
            (wanted, columns) = (description.parameters, description.columns);
        }
        let oid = |(&declared, number)| match declared {
            0 => wanted.get(&number).map_or(Type::TEXT, types::of).oid(),
            _ => declared,
        };
        prepared.resolved.get_or_init(|| prepared.declared.iter().zip(1..).map(oid).collect());
        Ok(columns)
    }

    async fn parameters(&mut self, prepared: &Prepared, bind: &Bind) -> Result<Vec<Parameter>> {
        let (given, wanted) = (bind.parameters.len(), prepared.declared.len());
        if given != wanted {
            fail!(
                ProtocolViolation,
                "bind message supplies {given} parameters, but the statement requires {wanted}"
            );
        }
        let formats = Formats::new(&bind.parameter_format_codes)?;
        formats.check_count(given)?;
        let needs_type = |index: usize| formats.is_binary(index) && prepared.declared[index] == 0;
        if prepared.resolved.get().is_none() && (0..given).any(needs_type) {
            self.resolve(prepared).await?;
        }
        let types = prepared.resolved.get().unwrap_or(&prepared.declared);
        let decode = |(index, bytes): (usize, &Option<bytes::Bytes>)| {
            let decoded = match bytes {
                None => Ok(parameter::null(prepared.declared[index])),
                Some(bytes) if formats.is_binary(index) => parameter::binary(types[index], bytes),
                Some(bytes) => parameter::text(prepared.declared[index], bytes),
            };
            decoded.map_err(|error| error.at(format_args!("parameter ${}", index + 1)))
        };
        bind.parameters.iter().enumerate().map(decode).collect()
    }

    pub async fn bind(&mut self, bind: &Bind) -> Result<()> {
        let (prepared, name) =
            (self.prepared(name(&bind.statement_name))?, name(&bind.portal_name));
        if name.is_empty() {
            self.portals.remove(name);
        } else if self.portals.contains_key(name) || self.session.cursor_columns(name).is_some() {
            fail!(DuplicateCursor, "portal \"{name}\" already exists");
        }
        let mut charge = None;
        if !name.is_empty() {
            check_room(&self.portals, "portals")?;
            let values = bind.parameters.iter().map(|it| it.as_ref().map_or(0, |it| it.len()));
            let values: usize = values.map(|bytes| bytes + size_of::<Parameter>()).sum();
            // Its plan is taken to be as large as its statement's tree.
            let bytes = name.len() + values + dendro_dialect::footprint(&prepared.text);
            charge = Some(self.session.account.charge(Purpose::OpenQuery, bytes)?);
        }
        let began = Instant::now();
        let parameters = self.parameters(&prepared, bind).await?;
        let formats = Formats::new(&bind.result_column_format_codes)?;
        let state = match prepared.statement.as_ref().filter(|statement| returns_rows(statement)) {
            Some(statement) => {
                self.start_statement();
                match self.reply_to(statement, &prepared.text, &parameters).await? {
                    Reply::Rows(rows) => {
                        prepared.check_columns(&rows.columns)?;
                        formats.check_count(rows.columns.len())?;
                        State::Planned(rows)
                    }
                    _ => unreachable!("the statement returns rows"),
                }
            }
            None => State::Bound(parameters),
        };
        let planning = began.elapsed();
        self.portals.insert(name.into(), Portal { prepared, formats, state, planning, charge });
        self.socket.send(BindComplete::new())
    }

    pub async fn describe(&mut self, describe: &Describe) -> Result<()> {
        let name = name(&describe.name);
        let description = if describe.target_type == TARGET_TYPE_BYTE_STATEMENT {
            let prepared = self.prepared(name)?;
            let columns = self.resolve(&prepared).await?;
            columns.iter().try_for_each(|columns| prepared.check_columns(columns))?;
            self.socket.send(ParameterDescription::new(
                prepared.resolved.get().cloned().unwrap_or_default(),
            ))?;
            columns.map(|columns| row_description(&columns, &Formats::default()))
        } else if let Some(columns) = self.session.cursor_columns(name) {
            Some(row_description(columns, &Formats::default()))
        } else {
            let portal = self.portals.get(name).ok_or_else(|| no_portal(name))?;
            match &portal.state {
                State::Planned(Rows { columns, .. }) | State::Running(columns, _) => {
                    Some(row_description(columns, &portal.formats))
                }
                State::Bound(_) | State::Done => None,
            }
        };
        match description {
            Some(description) => self.socket.send(description),
            None => self.socket.send(NoData::new()),
        }
    }

    /// A portal whose statement fails is gone.
    pub async fn execute(&mut self, execute: &Execute) -> Result<()> {
        let name = name(&execute.name);
        let (name, mut portal) = self.portals.remove_entry(name).ok_or_else(|| no_portal(name))?;
        let (prepared, began) = (portal.prepared.clone(), Instant::now());
        let planning = std::mem::take(&mut portal.planning);
        let outcome = self.run_portal(name, portal, execute).await;
        if let Some(statement) = &prepared.statement {
            let took = planning + began.elapsed();
            self.session.count_statement(statement, &prepared.text, took, outcome.is_err());
        }
        outcome
    }

    /// Commits what a pipeline has written outside a transaction block.
    pub async fn sync(&mut self) -> Result<()> {
        let began = Instant::now();
        let outcome = self.session.finish().await;
        self.session.log_if_slow("COMMIT", began.elapsed(), outcome.is_err());
        outcome
    }

    async fn run_portal(
        &mut self,
        name: String,
        mut portal: Portal,
        execute: &Execute,
    ) -> Result<()> {
        self.start_statement();
        let most =
            usize::try_from(execute.max_rows).ok().filter(|&most| most > 0).unwrap_or(usize::MAX);
        portal.state = match (portal.state, &portal.prepared.statement) {
            (_, None) => self.socket.send(EmptyQueryResponse::new()).map(|()| State::Done)?,
            (State::Done, _) => fail!(WrongState, "portal \"{name}\" has already run"),
            (State::Bound(parameters), Some(statement)) => {
                let Outcome::Done(tag) =
                    self.perform(statement, &portal.prepared.text, &parameters).await?
                else {
                    unreachable!("a statement with rows is planned at Bind")
                };
                self.complete(tag).map(|()| State::Done)?
            }
            (State::Planned(rows), Some(statement)) => {
                self.session.check_may_run(statement)?;
                if let Some(charge) = portal.charge.as_mut().filter(|_| most < usize::MAX) {
                    charge.add(OPEN_QUERY_BYTES)?;
                }
                let (columns, encoder) = (
                    rows.columns.clone(),
                    Encoder::new(portal.formats.clone(), self.session.settings()),
                );
                State::Running(columns, self.fetch(Pump::start(rows, encoder), most).await?)
            }
            (State::Running(columns, pump), Some(statement)) => {
                self.session.check_may_run(statement)?;
                State::Running(columns, self.fetch(pump, most).await?)
            }
        };
        self.portals.insert(name, portal);
        Ok(())
    }

    async fn fetch(&mut self, mut pump: Pump, most: usize) -> Result<Pump> {
        match self.send_rows(&mut pump, most).await? {
            Some(tag) => self.complete(tag)?,
            None => self.socket.send(PortalSuspended::new())?,
        }
        Ok(pump)
    }

    /// Returns the command tag.
    pub fn release(&mut self, release: Release) -> Result<&'static str> {
        Ok(match release {
            Release::Portal(name) => match self.portals.remove(&name) {
                Some(_) => "CLOSE CURSOR",
                None => fail!(InvalidCursorName, "cursor \"{name}\" does not exist"),
            },
            Release::Portals => {
                self.portals.clear();
                "CLOSE CURSOR ALL"
            }
            Release::Statement(name) => {
                self.prepared(&name)?;
                self.statements.remove(&name);
                "DEALLOCATE"
            }
            Release::Statements => {
                self.statements.retain(|name, _| name.is_empty());
                "DEALLOCATE ALL"
            }
            Release::Everything => {
                self.release(Release::Portals)?;
                self.release(Release::Statements)?;
                "DISCARD ALL"
            }
        })
    }

    pub fn close(&mut self, close: &Close) -> Result<()> {
        if close.target_type == TARGET_TYPE_BYTE_STATEMENT {
            self.statements.remove(name(&close.name));
        } else {
            self.portals.remove(name(&close.name));
            self.session.close_cursor(name(&close.name));
        }
        self.socket.send(CloseComplete::new())
    }
}

fn no_portal(name: &str) -> crate::Error {
    SqlState::InvalidCursorName.error(format!("portal \"{name}\" does not exist"))
}
