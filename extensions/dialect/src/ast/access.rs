//! Users, roles and privileges. Names keep their case; privileges are in upper case.

use std::fmt;

use super::PathPattern;

#[derive(Debug, Clone, PartialEq)]
pub enum Access {
    CreateUser {
        user: String,
        password: Password,
    },
    /// `ALTER USER user SET PASSWORD ..`.
    SetPassword {
        user: String,
        password: Password,
    },
    DropUser {
        user: String,
    },
    CreateRole {
        role: String,
    },
    DropRole {
        role: String,
    },
    Grant {
        grantee: Grantee,
        privileges: Vec<String>,
        on: PathPattern,
    },
    Revoke {
        grantee: Grantee,
        privileges: Vec<String>,
        on: PathPattern,
    },
    GrantRole {
        role: String,
        user: String,
    },
    RevokeRole {
        role: String,
        user: String,
    },
    ListUsers,
    ListRoles,
    /// `LIST PRIVILEGES USER name ON path`, or `LIST USER PRIVILEGES name` without a path.
    ListPrivileges {
        grantee: Grantee,
        on: Option<PathPattern>,
    },
    ListRolesOfUser {
        user: String,
    },
    ListUsersOfRole {
        role: String,
    },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Grantee {
    User(String),
    Role(String),
}

/// A password, which neither `Debug` nor `Display` shows.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(String);

impl Password {
    pub fn new(secret: impl Into<String>) -> Self {
        Self(secret.into())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("'********'")
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
