//! Users and roles as records of the schema.
//!
//! ```text
//! user/<name>   id, verifier, role names, grants
//! role/<name>   grants
//! grants        a list of (path, bit set of privileges)
//! ```

use std::collections::{BTreeMap, BTreeSet};

use dendro_storage::binary::{Decoded, Input, Put};
use dendro_storage::{Change, Path, Schema};

use super::{Privileges, Verifier};
use crate::error::{Result, SqlState};

/// The user who may do everything, and cannot be dropped.
pub const ROOT: &str = "root";

const USER_PREFIX: &str = "user/";
const ROLE_PREFIX: &str = "role/";

/// Privileges by the path on and below which they hold. No set is empty.
pub type Grants = BTreeMap<Path, Privileges>;

#[derive(Clone)]
pub struct User {
    /// Tells this user from a dropped one of the same name, whose connections may still be open.
    pub id: u64,
    pub verifier: Verifier,
    pub roles: BTreeSet<String>,
    pub grants: Grants,
}

#[derive(Clone, Default)]
pub struct Role {
    pub grants: Grants,
}

pub fn names_of_users(schema: &Schema) -> impl Iterator<Item = &str> {
    schema.records(USER_PREFIX).map(|(name, _)| name)
}

pub fn names_of_roles(schema: &Schema) -> impl Iterator<Item = &str> {
    schema.records(ROLE_PREFIX).map(|(name, _)| name)
}

fn find<T>(
    schema: &Schema,
    key: String,
    decode: fn(&mut Input) -> Decoded<T>,
) -> Result<Option<T>> {
    let decoded = schema.record(&key).map(|bytes| decode(&mut Input::new(bytes))).transpose();
    decoded.map_err(|error| {
        SqlState::DataCorrupted.error(format!("the record {key} is damaged: {}", error.0))
    })
}

fn missing(kind: &str, name: &str) -> crate::Error {
    SqlState::UndefinedObject.error(format!("{kind} {name} does not exist"))
}

fn encode_grants(grants: &Grants, out: &mut Vec<u8>) {
    out.put_list(grants, |out, (path, privileges)| {
        path.encode(out);
        out.put_varint(privileges.0.into());
    });
}

fn decode_grants(input: &mut Input) -> Decoded<Grants> {
    input
        .list(|input| Ok((Path::decode(input)?, Privileges(input.varint32()?))))
        .map(Grants::from_iter)
}

impl User {
    pub fn new(verifier: Verifier) -> Self {
        Self { id: rand::random(), verifier, roles: BTreeSet::new(), grants: Grants::new() }
    }

    pub fn find(schema: &Schema, name: &str) -> Result<Option<Self>> {
        find(schema, format!("{USER_PREFIX}{name}"), |input| {
            Ok(Self {
                id: input.varint()?,
                verifier: Verifier::decode(input)?,
                roles: input.list(|input| input.str().map(String::from))?.into_iter().collect(),
                grants: decode_grants(input)?,
            })
        })
    }

    pub fn get(schema: &Schema, name: &str) -> Result<Self> {
        Self::find(schema, name)?.ok_or_else(|| missing("user", name))
    }

    pub fn store(&self, name: &str) -> Change {
        let mut out = Vec::new();
        out.put_varint(self.id);
        self.verifier.encode(&mut out);
        out.put_list(&self.roles, |out, role| out.put_str(role));
        encode_grants(&self.grants, &mut out);
        Change::PutRecord { key: format!("{USER_PREFIX}{name}"), value: Some(out.into()) }
    }

    pub fn remove(name: &str) -> Change {
        Change::PutRecord { key: format!("{USER_PREFIX}{name}"), value: None }
    }
}

impl Role {
    pub fn find(schema: &Schema, name: &str) -> Result<Option<Self>> {
        find(schema, format!("{ROLE_PREFIX}{name}"), |input| {
            Ok(Self { grants: decode_grants(input)? })
        })
    }

    pub fn get(schema: &Schema, name: &str) -> Result<Self> {
        Self::find(schema, name)?.ok_or_else(|| missing("role", name))
    }

    pub fn store(&self, name: &str) -> Change {
        let mut out = Vec::new();
        encode_grants(&self.grants, &mut out);
        Change::PutRecord { key: format!("{ROLE_PREFIX}{name}"), value: Some(out.into()) }
    }

    pub fn remove(name: &str) -> Change {
        Change::PutRecord { key: format!("{ROLE_PREFIX}{name}"), value: None }
    }
}
