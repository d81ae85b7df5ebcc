//! A continuous query as a record of the schema.
//!
//! ```text
//! cq/<name>   id, creator's name and id, zone, statement, boundary, next run and its time,
//!             time of the last run, error of the last run that was given up
//! ```

use dendro_dialect::{Continuous, ContinuousQuery, Statement};
use dendro_storage::binary::{Decoded, Input, Malformed, Put};
use dendro_storage::{Change, Precision, Schema, Timestamp};

use super::schedule::Schedule;
use crate::access::{Identity, Scope};
use crate::calendar::{Calendar, Zone};
use crate::error::{Result, SqlState, fail};

const PREFIX: &str = "cq/";

#[derive(Clone)]
pub(super) struct Record {
    /// Tells this query from a dropped one of the same name, which may still be running.
    pub id: u64,
    pub owner: Identity,
    /// That of the session which made it.
    pub zone: Zone,
    /// The statement that made it.
    pub text: String,
    pub boundary: Timestamp,
    /// The number of the first run that has not been made, and when that is due.
    pub next: i64,
    pub due: Timestamp,
    pub last_run: Option<Timestamp>,
    /// Why a run was passed over. It stays, since that run's points will always be missing.
    pub skipped: Option<String>,
}

impl Record {
    pub fn find(schema: &Schema, name: &str) -> Result<Option<Self>> {
        schema.record(&format!("{PREFIX}{name}")).map(|bytes| Self::read(name, bytes)).transpose()
    }

    pub fn all(schema: &Schema) -> impl Iterator<Item = (&str, Result<Self>)> {
        schema.records(PREFIX).map(|(name, bytes)| (name, Self::read(name, bytes)))
    }

    fn read(name: &str, bytes: &[u8]) -> Result<Self> {
        Self::decode(&mut Input::new(bytes)).map_err(|error| {
            SqlState::DataCorrupted
                .error(format!("the record {PREFIX}{name} is damaged: {}", error.0))
        })
    }

    fn decode(input: &mut Input) -> Decoded<Self> {
        Ok(Self {
            id: input.varint()?,
            owner: Identity { name: input.str()?.into(), id: input.varint()? },
            zone: Zone::parse(input.str()?).ok_or(Malformed("unknown time zone"))?,
            text: input.str()?.into(),
            boundary: input.signed()?,
            next: input.signed()?,
            due: input.signed()?,
            last_run: input.option(Input::signed)?,
            skipped: input.option(Input::str)?.map(String::from),
        })
    }

    pub fn store(&self, name: &str) -> Change {
        let mut out = Vec::new();
        out.put_varint(self.id);
        out.put_str(&self.owner.name);
        out.put_varint(self.owner.id);
        out.put_str(&self.zone.to_string());
        out.put_str(&self.text);
        [self.boundary, self.next, self.due].into_iter().for_each(|it| out.put_signed(it));
        out.put_option(self.last_run, Vec::put_signed);
        out.put_option(self.skipped.as_deref(), Vec::put_str);
        Change::PutRecord { key: format!("{PREFIX}{name}"), value: Some(out.into()) }
    }

    pub fn remove(name: &str) -> Change {
        Change::PutRecord { key: format!("{PREFIX}{name}"), value: None }
    }

    /// Whether the schema still has this query under the name.
    pub fn exists(&self, schema: &Schema, name: &str) -> Result<bool> {
        Ok(Self::find(schema, name)?.is_some_and(|stored| stored.id == self.id))
    }

    /// Whether the clock has stepped back since its last run.
    pub fn is_ahead_of(&self, now: Timestamp) -> bool {
        self.last_run.is_some_and(|last| last > now)
    }

    pub fn is_open_to(&self, scope: &Scope) -> bool {
        scope.is_root() || self.owner == scope.user
    }

    pub fn query(&self) -> Result<ContinuousQuery> {
        match dendro_dialect::parse(&self.text)?.pop().map(|parsed| parsed.statement) {
            Some(Statement::Continuous(Continuous::Create(query))) => Ok(*query),
            _ => fail!(DataCorrupted, "the record of a continuous query holds another statement"),
        }
    }

    pub fn schedule<'a>(
        &self,
        query: &'a ContinuousQuery,
        precision: Precision,
    ) -> Result<Schedule<'a>> {
        Schedule::new(query, Calendar { zone: self.zone, precision }, self.boundary)
    }
}
