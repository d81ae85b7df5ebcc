//! What one user may do at one moment, and the part of the tree that they may see.

use std::sync::Arc;

use dendro_storage::{Device, Found, Group, Path, Pattern, Schema, SeriesRef};

use super::{Privilege, Privileges, ROOT, Role, User};
use crate::error::{Error, Result, SqlState, fail};

/// Who has logged in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub name: Arc<str>,
    pub id: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    pub user: Identity,
    /// The user's own and those of their roles. Root has none, and needs none.
    grants: Option<Arc<[(Path, Privileges)]>>,
}

impl Scope {
    pub fn new(schema: &Schema, user: &Identity) -> Result<Self> {
        if &*user.name == ROOT {
            return Ok(Self { user: user.clone(), grants: None });
        }
        let Some(account) = User::find(schema, &user.name)?.filter(|it| it.id == user.id) else {
            fail!(InvalidAuthorization, "user {} has been dropped", user.name);
        };
        let mut grants: Vec<_> = account.grants.into_iter().collect();
        for role in &account.roles {
            grants.extend(Role::get(schema, role)?.grants);
        }
        Ok(Self { user: user.clone(), grants: Some(grants.into()) })
    }

    pub fn is_root(&self) -> bool {
        self.grants.is_none()
    }

    /// Whether any grant of one of the privileges is on a path that `fits`.
    fn any(&self, privileges: Privileges, fits: impl Fn(&Path) -> bool) -> bool {
        let grants = self.grants.as_ref();
        grants.is_none_or(|all| {
            all.iter().any(|(path, held)| held.overlaps(privileges) && fits(path))
        })
    }

    pub fn holds(&self, privilege: Privilege, path: &Path) -> bool {
        self.any(privilege.into(), |granted| granted.contains(path))
    }

    pub fn holds_anywhere(&self, privilege: Privilege) -> bool {
        self.any(privilege.into(), |_| true)
    }

    /// Whether the user holds one of the privileges on a series.
    #[inline]
    pub fn holds_on_series(&self, privileges: Privileges, device: &Path, name: &str) -> bool {
        self.any(privileges, |granted| {
            granted.contains(device) || (device.contains(granted) && *granted == device.child(name))
        })
    }

    pub fn require(&self, privilege: Privilege, path: &Path) -> Result<()> {
        if self.holds(privilege, path) { Ok(()) } else { Err(self.lacks(privilege.name(), path)) }
    }

    pub fn require_on_series(&self, privilege: Privilege, device: &Path, name: &str) -> Result<()> {
        if self.holds_on_series(privilege.into(), device, name) {
            return Ok(());
        }
        Err(self.lacks(privilege.name(), device.child(name)))
    }

    pub(super) fn lacks(&self, privilege: &str, place: impl std::fmt::Display) -> Error {
        let user = &self.user.name;
        SqlState::InsufficientPrivilege
            .error(format!("permission denied: {user} needs {privilege} on {place}"))
    }

    pub fn sees(&self, series: &SeriesRef) -> bool {
        self.holds_on_series(Privileges::ON_SERIES, &series.device().path, series.name())
    }

    pub fn sees_device(&self, device: &Device) -> bool {
        device
            .series
            .iter()
            .any(|it| self.holds_on_series(Privileges::ON_SERIES, &device.path, it.name()))
    }

    /// Whether a node is, leads to, or lies below a path on which the user may work with series.
    pub fn sees_node(&self, path: &Path) -> bool {
        self.any(Privileges::ON_SERIES, |granted| granted.contains(path) || path.contains(granted))
    }

    pub fn groups<'s>(&self, schema: &'s Schema, pattern: &Pattern) -> Vec<&'s Group> {
        let mut groups = schema.find_groups(pattern);
        groups.retain(|it| {
            self.sees_node(&it.path) || self.holds(Privilege::SetStorageGroup, &it.path)
        });
        groups
    }

    /// The series that a pattern matches and that the user has some privilege on.
    pub fn visible_series(&self, schema: &Schema, pattern: &Pattern) -> Vec<Found> {
        let mut found = schema.find_series(pattern);
        found.retain(|found| self.sees(&found.series));
        found
    }

    /// The series on which a statement uses a privilege.
    ///
    /// Naming a forbidden series is an error, whether it exists or not. A wildcard passes over those
    /// that the user may not read. For any other privilege it passes over only those that the user
    /// cannot see, so that a change is never made in part without a word.
    pub fn series(
        &self,
        schema: &Schema,
        pattern: &Pattern,
        privilege: Privilege,
    ) -> Result<Vec<Found>> {
        let mut found = schema.find_series(pattern);
        if self.is_root() {
            return Ok(found);
        }
        let holds = |it: &Found| {
            self.holds_on_series(privilege.into(), &it.series.device().path, it.series.name())
        };
        match pattern.exact() {
            Some(path) if !found.first().is_some_and(holds) => self.require(privilege, &path)?,
            None if privilege != Privilege::ReadTimeseries => {
                if let Some(forbidden) = found.iter().find(|it| self.sees(&it.series) && !holds(it))
                {
                    return Err(self.lacks(privilege.name(), forbidden.series.path()));
                }
            }
            _ => {}
        }
        found.retain(holds);
        Ok(found)
    }
}
