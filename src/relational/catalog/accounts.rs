//! The parts of `pg_catalog` that describe the database, its accounts and the session's settings.

use arrow::array::RecordBatch;
use arrow::datatypes::DataType as ArrowType;

use super::listing::{Listing, NO_TEXT, no_list};
use super::{Catalog, DATABASE, oid_of};
use crate::access::{Privilege, ROOT, User, names_of_roles, names_of_users};
use crate::error::Result;

pub(super) const ROOT_OID: i32 = 10;
const UTF8: i32 = 6;

pub(super) struct Account<'a> {
    pub oid: i32,
    pub name: &'a str,
    is_user: bool,
}

impl Catalog {
    fn roles_of(&self, user: &str) -> Vec<String> {
        User::find(&self.schema, user).into_iter().flatten().flat_map(|it| it.roles).collect()
    }

    /// Without the right to list them, a user sees root, who owns everything, and their own.
    pub(super) fn accounts(&self) -> Vec<Account<'_>> {
        let (me, may) = (&*self.scope.user.name, |privilege| self.scope.holds_anywhere(privilege));
        let my_roles = self.roles_of(me);
        let users = names_of_users(&self.schema)
            .filter(|name| may(Privilege::ListUser) || [ROOT, me].contains(name))
            .map(|name| {
                let oid = if name == ROOT { ROOT_OID } else { oid_of("user", name) };
                Account { oid, name, is_user: true }
            });
        let roles = names_of_roles(&self.schema)
            .filter(|name| may(Privilege::ListRole) || my_roles.iter().any(|it| it == name))
            .map(|name| Account { oid: oid_of("role", name), name, is_user: false });
        users.chain(roles).collect()
    }

    fn memberships(&self) -> Vec<(i32, i32)> {
        let (accounts, mut pairs) = (self.accounts(), Vec::new());
        for user in accounts.iter().filter(|it| it.is_user) {
            let roles = self.roles_of(user.name).into_iter().map(|it| oid_of("role", &it));
            let seen = roles.filter(|role| accounts.iter().any(|it| it.oid == *role));
            pairs.extend(seen.map(|role| (role, user.oid)));
        }
        pairs
    }

    pub(super) fn about_accounts(&self, name: &str) -> Option<Result<RecordBatch>> {
        Some(match name {
            "pg_roles" | "pg_authid" => Listing::of(&self.accounts())
                .each("oid", |it| it.oid)
                .each("rolname", |it| it.name)
                .each("rolsuper rolcreaterole", |it| it.oid == ROOT_OID)
                .each("rolcanlogin", |it| it.is_user)
                .all("rolinherit", true)
                .all("rolcreatedb rolreplication rolbypassrls", false)
                .all("rolconnlimit", -1)
                .all("rolpassword rolvaliduntil", NO_TEXT)
                .all("rolconfig", no_list(ArrowType::Utf8))
                .finish(),
            "pg_user" => {
                let users: Vec<_> = self.accounts().into_iter().filter(|it| it.is_user).collect();
                Listing::of(&users)
                    .each("usename", |it| it.name)
                    .each("usesysid", |it| it.oid)
                    .each("usesuper", |it| it.oid == ROOT_OID)
                    .all("usecreatedb userepl usebypassrls", false)
                    .all("passwd valuntil", NO_TEXT)
                    .finish()
            }
            "pg_auth_members" => Listing::of(&self.memberships())
                .each("roleid", |it| it.0)
                .each("member", |it| it.1)
                .all("grantor", ROOT_OID)
                .all("admin_option", false)
                .finish(),
            "pg_database" => Listing::of(&[DATABASE])
                .each("oid", |it| oid_of("database", it))
                .each("datname", |it| *it)
                .all("datdba", ROOT_OID)
                .all("encoding", UTF8)
                .all("datlocprovider", "c")
                .all("datistemplate", false)
                .all("datallowconn", true)
                .all("datconnlimit", -1)
                .all("dattablespace", 1663)
                .all("datcollate datctype", "C")
                .all("daticulocale datcollversion", NO_TEXT)
                .all("datacl", no_list(ArrowType::Utf8))
                .finish(),
            "pg_timezone_names" => {
                Listing::of(&chrono_tz::TZ_VARIANTS).each("name", |it| it.name()).finish()
            }
            "pg_settings" => Listing::of(&self.settings.all())
                .each("name", |it| &*it.0)
                .each("setting", |it| &*it.1)
                .each("reset_val", |it| &*it.2)
                .all("unit category short_desc extra_desc source min_val max_val", NO_TEXT)
                .all("context", "user")
                .all("vartype", "string")
                .all("enumvals", no_list(ArrowType::Utf8))
                .finish(),
            _ => return None,
        })
    }
}
