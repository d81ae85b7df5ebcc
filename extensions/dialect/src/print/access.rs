//! Users, roles and privileges. A password prints as asterisks.

use std::fmt::{self, Display, Formatter};

use super::names::name;
use super::{commas, optional};
use crate::{Access, Grantee};

impl Display for Access {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::CreateUser { user, password } => {
                write!(f, "CREATE USER {} {password}", name(user))
            }
            Self::SetPassword { user, password } => {
                write!(f, "ALTER USER {} SET PASSWORD {password}", name(user))
            }
            Self::DropUser { user } => write!(f, "DROP USER {}", name(user)),
            Self::CreateRole { role } => write!(f, "CREATE ROLE {}", name(role)),
            Self::DropRole { role } => write!(f, "DROP ROLE {}", name(role)),
            Self::Grant { grantee, privileges, on } => {
                write!(f, "GRANT {grantee} PRIVILEGES {} ON {on}", names(privileges))
            }
            Self::Revoke { grantee, privileges, on } => {
                write!(f, "REVOKE {grantee} PRIVILEGES {} ON {on}", names(privileges))
            }
            Self::GrantRole { role, user } => write!(f, "GRANT {} TO {}", name(role), name(user)),
            Self::RevokeRole { role, user } => {
                write!(f, "REVOKE {} FROM {}", name(role), name(user))
            }
            Self::ListUsers => f.write_str("LIST USER"),
            Self::ListRoles => f.write_str("LIST ROLE"),
            Self::ListPrivileges { grantee, on } => {
                write!(f, "LIST PRIVILEGES {grantee}{}", optional(" ON ", on.as_ref()))
            }
            Self::ListRolesOfUser { user } => write!(f, "LIST ALL ROLE OF USER {}", name(user)),
            Self::ListUsersOfRole { role } => write!(f, "LIST ALL USER OF ROLE {}", name(role)),
        }
    }
}

fn names(privileges: &[String]) -> impl Display {
    commas(privileges.iter().map(|privilege| name(privilege)))
}

impl Display for Grantee {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::User(user) => write!(f, "USER {}", name(user)),
            Self::Role(role) => write!(f, "ROLE {}", name(role)),
        }
    }
}
