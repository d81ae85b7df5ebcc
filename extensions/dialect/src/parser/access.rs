//! Users, roles and privileges.
//!
//! In a statement that could carry a password, a slip can put it in any token. Errors there give
//! the position and what was expected, but never the text.

use super::cursor::Cursor;
use super::values::Values;
use super::{IotdbParser, Result};
use crate::{Access, ErrorKind, Grantee, ParseError, Password, PathPattern};

impl IotdbParser<'_> {
    pub(super) fn create_user_or_role(&mut self) -> Result<Access> {
        match self.secret_grantee()? {
            Grantee::Role(role) => Ok(Access::CreateRole { role }),
            Grantee::User(user) => {
                if self.at(0, "WITH") || self.at(0, "PASSWORD") {
                    self.eat_keywords("WITH")?;
                    self.expect_keywords("PASSWORD")?;
                }
                Ok(Access::CreateUser { user, password: self.password()? })
            }
        }
    }

    pub(super) fn alter_user(&mut self) -> Result<Access> {
        if !self.at(0, "USER") {
            return Err(self.expected("USER"));
        }
        let (Grantee::User(user) | Grantee::Role(user)) = self.secret_grantee()?;
        self.choice(&[("SET", ()), ("WITH", ())])?;
        self.expect_keywords("PASSWORD")?;
        Ok(Access::SetPassword { user, password: self.password()? })
    }

    pub(super) fn drop_user_or_role(&mut self) -> Result<Access> {
        Ok(match self.grantee()? {
            Grantee::User(user) => Access::DropUser { user },
            Grantee::Role(role) => Access::DropRole { role },
        })
    }

    pub(super) fn grant(&mut self) -> Result<Access> {
        if let Some((role, user)) = self.membership("TO")? {
            return Ok(Access::GrantRole { role, user });
        }
        let (grantee, privileges, on) = self.privileges()?;
        Ok(Access::Grant { grantee, privileges, on })
    }

    pub(super) fn revoke(&mut self) -> Result<Access> {
        if let Some((role, user)) = self.membership("FROM")? {
            return Ok(Access::RevokeRole { role, user });
        }
        let (grantee, privileges, on) = self.privileges()?;
        Ok(Access::Revoke { grantee, privileges, on })
    }

    pub(super) fn list_access(&mut self) -> Result<Access> {
        let everywhere = |grantee| Access::ListPrivileges { grantee, on: None };
        if self.eat_keywords("USER")? {
            let user = self.after("PRIVILEGES", Self::user)?;
            Ok(user.map(Grantee::User).map_or(Access::ListUsers, everywhere))
        } else if self.eat_keywords("ROLE")? {
            let role = self.after("PRIVILEGES", Self::role)?;
            Ok(role.map(Grantee::Role).map_or(Access::ListRoles, everywhere))
        } else if self.eat_keywords("PRIVILEGES")? {
            let grantee = self.grantee()?;
            Ok(Access::ListPrivileges { grantee, on: self.after("ON", Self::pattern)? })
        } else {
            self.expect_keywords("ALL")?;
            if self.eat_keywords("ROLE OF USER")? {
                return Ok(Access::ListRolesOfUser { user: self.user()? });
            }
            self.expect_keywords("USER OF ROLE")?;
            Ok(Access::ListUsersOfRole { role: self.role()? })
        }
    }

    /// `role TO user` or `role FROM user`, unless privileges are what is granted.
    fn membership(&mut self, preposition: &'static str) -> Result<Option<(String, String)>> {
        let names_a_role = self.at(1, preposition) && self.peek_nth(3).ends_statement();
        if self.at_any(0, &["USER", "ROLE"]) && !names_a_role {
            return Ok(None);
        }
        let role = self.role()?;
        self.expect_keywords(preposition)?;
        Ok(Some((role, self.user()?)))
    }

    fn privileges(&mut self) -> Result<(Grantee, Vec<String>, PathPattern)> {
        let grantee = self.grantee()?;
        self.expect_keywords("PRIVILEGES")?;
        let privileges =
            self.list(|parser| Ok(parser.label("a privilege")?.to_ascii_uppercase()))?;
        self.expect_keywords("ON")?;
        Ok((grantee, privileges, self.pattern()?))
    }

    fn grantee(&mut self) -> Result<Grantee> {
        if self.eat_keywords("USER")? {
            return self.user().map(Grantee::User);
        }
        self.expect_keywords("ROLE")?;
        self.role().map(Grantee::Role)
    }

    /// Makes the rest of the statement secret.
    fn secret_grantee(&mut self) -> Result<Grantee> {
        self.secret = self.at_any(0, &["USER", "ROLE"]);
        self.grantee().map_err(|error| match error.kind {
            ErrorKind::OutOfRange => {
                ParseError::new(error.kind, "the name is too long", error.offset)
            }
            _ => error,
        })
    }

    fn user(&mut self) -> Result<String> {
        self.name("a user name")
    }

    fn role(&mut self) -> Result<String> {
        self.name("a role name")
    }

    fn password(&mut self) -> Result<Password> {
        self.string().map(Password::new)
    }
}
