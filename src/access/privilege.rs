//! The privileges, and sets of them.

use std::fmt;

macro_rules! privileges {
    ($($variant:ident = $bit:literal $name:literal,)+) => {
        /// The discriminants are stored, and never change.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[expect(clippy::enum_variant_names, reason = "they are the names of the reference")]
        pub enum Privilege { $($variant = $bit,)+ }

        impl Privilege {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)+ }
            }
        }
    };
}

privileges! {
    SetStorageGroup = 0 "SET_STORAGE_GROUP",
    InsertTimeseries = 1 "INSERT_TIMESERIES",
    UpdateTimeseries = 2 "UPDATE_TIMESERIES",
    ReadTimeseries = 3 "READ_TIMESERIES",
    CreateTimeseries = 4 "CREATE_TIMESERIES",
    DeleteTimeseries = 5 "DELETE_TIMESERIES",
    CreateUser = 6 "CREATE_USER",
    DeleteUser = 7 "DELETE_USER",
    ModifyPassword = 8 "MODIFY_PASSWORD",
    ListUser = 9 "LIST_USER",
    GrantUserPrivilege = 10 "GRANT_USER_PRIVILEGE",
    RevokeUserPrivilege = 11 "REVOKE_USER_PRIVILEGE",
    GrantUserRole = 12 "GRANT_USER_ROLE",
    RevokeUserRole = 13 "REVOKE_USER_ROLE",
    CreateRole = 14 "CREATE_ROLE",
    DeleteRole = 15 "DELETE_ROLE",
    ListRole = 16 "LIST_ROLE",
    GrantRolePrivilege = 17 "GRANT_ROLE_PRIVILEGE",
    RevokeRolePrivilege = 18 "REVOKE_ROLE_PRIVILEGE",
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Privileges(pub(super) u32);

impl Privileges {
    pub const ALL: Self = Self((1 << Privilege::ALL.len()) - 1);
    /// Those that are about a path. The others are granted on `root` alone.
    pub const ON_PATHS: Self = Self(0b11_1111);
    /// Those that let a user see a series.
    pub const ON_SERIES: Self = Self(0b11_1110);

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Privilege> {
        Privilege::ALL.iter().copied().filter(move |&privilege| self.overlaps(privilege.into()))
    }
}

impl From<Privilege> for Privileges {
    fn from(privilege: Privilege) -> Self {
        Self(1 << privilege as u32)
    }
}

/// The names in alphabetical order, with spaces between them.
impl fmt::Display for Privileges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut names: Vec<_> = self.iter().map(Privilege::name).collect();
        names.sort_unstable();
        f.write_str(&names.join(" "))
    }
}
