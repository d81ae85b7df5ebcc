//! Statements about users, roles and privileges.

use dendro_dialect::{Access, Grantee, PathPattern, PatternNode};
use dendro_storage::{Change, Path, Schema, Transaction};

use super::reply::texts;
use super::{Call, Reply, Session};
use crate::access::{
    Grants, Privilege, Privileges, ROOT, Role, Scope, User, Verifier, names_of_roles,
    names_of_users,
};
use crate::error::{Result, SqlState, fail};
use crate::plan;

impl Session {
    pub(super) async fn access(&mut self, statement: &Access, call: &Call<'_>) -> Result<Reply> {
        let (schema, scope) = (self.schema()?, call.scope.clone());
        match statement.clone() {
            Access::CreateUser { user, password } => {
                let account = User::new(Verifier::new(password.expose())?);
                self.edit("CREATE USER", move |schema| match User::find(schema, &user)? {
                    Some(_) => fail!(DuplicateObject, "user {user} already exists"),
                    None => Ok(account.store(&user)),
                })
                .await
            }
            Access::SetPassword { user, password } => {
                let verifier = Verifier::new(password.expose())?;
                self.edit("ALTER USER", move |it| {
                    Ok(User { verifier, ..User::get(it, &user)? }.store(&user))
                })
                .await
            }
            Access::DropUser { user } => {
                self.edit("DROP USER", move |schema| {
                    ordinary_user(schema, &user).map(|_| User::remove(&user))
                })
                .await
            }
            Access::CreateRole { role } => {
                self.edit("CREATE ROLE", move |schema| match Role::find(schema, &role)? {
                    Some(_) => fail!(DuplicateObject, "role {role} already exists"),
                    None => Ok(Role::default().store(&role)),
                })
                .await
            }
            Access::DropRole { role } => {
                self.change("DROP ROLE", move |it| drop_role(it, &role)).await
            }
            Access::Grant { grantee, privileges, on } => {
                let (path, privileges) = privileges_on(&privileges, &on)?;
                check_holds(&scope, &path, privileges)?;
                let grant = move |grants: &mut Grants| {
                    let held = grants.entry(path).or_default();
                    *held = held.with(privileges);
                    Ok(())
                };
                self.edit("GRANT", move |schema| edit_grants(schema, &grantee, grant)).await
            }
            Access::Revoke { grantee, privileges: names, on } => {
                let (path, privileges) = privileges_on(&names, &on)?;
                let all = names.iter().any(|name| name == "ALL");
                let revoke = move |grants: &mut Grants| revoke(grants, path, privileges, all);
                self.edit("REVOKE", move |schema| edit_grants(schema, &grantee, revoke)).await
            }
            Access::GrantRole { role, user } => {
                self.edit("GRANT ROLE", move |schema| {
                    let (grants, mut account) =
                        (Role::get(schema, &role)?.grants, ordinary_user(schema, &user)?);
                    grants.iter().try_for_each(|(path, privileges)| {
                        check_holds(&scope, path, *privileges)
                    })?;
                    if !account.roles.insert(role.clone()) {
                        fail!(DuplicateObject, "user {user} already has role {role}");
                    }
                    Ok(account.store(&user))
                })
                .await
            }
            Access::RevokeRole { role, user } => {
                self.edit("REVOKE ROLE", move |schema| {
                    let mut account = User::get(schema, &user)?;
                    if !account.roles.remove(&role) {
                        fail!(UndefinedObject, "user {user} does not have role {role}");
                    }
                    Ok(account.store(&user))
                })
                .await
            }
            Access::ListUsers => Reply::listing([("user", texts(names_of_users(&schema)))]),
            Access::ListRoles => Reply::listing([("role", texts(names_of_roles(&schema)))]),
            Access::ListRolesOfUser { user } => {
                Reply::listing([("role", texts(User::get(&schema, &user)?.roles))])
            }
            Access::ListUsersOfRole { role } => Reply::listing([(
                "user",
                texts(members(&schema, &role)?.into_iter().map(|(name, _)| name)),
            )]),
            Access::ListPrivileges { grantee, on } => {
                list_privileges(&schema, &grantee, on.as_ref().map(granted_path).transpose()?)
            }
        }
    }

    /// Commits the one change that is worked out from the latest accounts.
    async fn edit(
        &mut self,
        tag: &'static str,
        change: impl FnOnce(&Schema) -> Result<Change> + Send + 'static,
    ) -> Result<Reply> {
        self.change(tag, move |transaction| Ok(transaction.change(change(transaction.schema())?)?))
            .await
    }
}

fn ordinary_user(schema: &Schema, name: &str) -> Result<User> {
    if name == ROOT {
        fail!(InvalidGrantOperation, "root always exists, and always has every privilege");
    }
    User::get(schema, name)
}

fn members(schema: &Schema, role: &str) -> Result<Vec<(String, User)>> {
    Role::get(schema, role)?;
    let users = names_of_users(schema).map(|name| Ok((name.to_owned(), User::get(schema, name)?)));
    let mut users = users.collect::<Result<Vec<_>>>()?;
    users.retain(|(_, user)| user.roles.contains(role));
    Ok(users)
}

fn drop_role(transaction: &mut Transaction, role: &str) -> Result<()> {
    for (name, mut user) in members(transaction.schema(), role)? {
        user.roles.remove(role);
        transaction.change(user.store(&name))?;
    }
    Ok(transaction.change(Role::remove(role))?)
}

/// A grant covers all that is below its path, so `root.a.**` means `root.a`.
fn granted_path(on: &PathPattern) -> Result<Path> {
    let nodes = on.nodes.strip_suffix(&[PatternNode::AnyDepth]).unwrap_or(&on.nodes).to_vec();
    plan::pattern(&PathPattern { nodes }).exact().ok_or_else(|| {
        SqlState::InvalidGrantOperation
            .error("a privilege is held on a path and all below it, not on a pattern")
    })
}

fn privileges_on(names: &[String], on: &PathPattern) -> Result<(Path, Privileges)> {
    let path = granted_path(on)?;
    let possible = if path.depth() == 0 { Privileges::ALL } else { Privileges::ON_PATHS };
    let mut privileges = Privileges::default();
    for name in names {
        privileges = privileges.with(match Privilege::ALL.iter().find(|it| it.name() == name) {
            Some(&privilege) if possible.overlaps(privilege.into()) => privilege.into(),
            Some(_) => fail!(
                InvalidGrantOperation,
                "{name} is not about a path, so it is held on root alone"
            ),
            None if name == "ALL" => possible,
            None => {
                let error =
                    SqlState::UndefinedObject.error(format!("privilege {name} does not exist"));
                return Err(error.with_hint(format!("The privileges are ALL {}.", Privileges::ALL)));
            }
        });
    }
    Ok((path, privileges))
}

/// Nobody can grant more than they hold.
fn check_holds(scope: &Scope, path: &Path, privileges: Privileges) -> Result<()> {
    privileges.iter().try_for_each(|privilege| scope.require(privilege, path))
}

/// With `all`, it is enough that one of the privileges is held.
fn revoke(grants: &mut Grants, path: Path, privileges: Privileges, all: bool) -> Result<()> {
    let held = grants.remove(&path).unwrap_or_default();
    let missing = privileges.without(held);
    if held.is_empty() || !(all || missing.is_empty()) {
        fail!(InvalidGrantOperation, "cannot revoke {missing}: there is no such grant on {path}");
    }
    grants.extend(Some((path, held.without(privileges))).filter(|(_, left)| !left.is_empty()));
    Ok(())
}

fn edit_grants(
    schema: &Schema,
    grantee: &Grantee,
    edit: impl FnOnce(&mut Grants) -> Result<()>,
) -> Result<Change> {
    match grantee {
        Grantee::User(name) => {
            let mut user = ordinary_user(schema, name)?;
            edit(&mut user.grants).map(|()| user.store(name))
        }
        Grantee::Role(name) => {
            let mut role = Role::get(schema, name)?;
            edit(&mut role.grants).map(|()| role.store(name))
        }
    }
}

/// With a path, only the grants that cover it.
fn list_privileges(schema: &Schema, grantee: &Grantee, on: Option<Path>) -> Result<Reply> {
    let lines = |grants: Grants| {
        let covering =
            grants.into_iter().filter(|(path, _)| on.as_ref().is_none_or(|on| path.contains(on)));
        covering.map(|(path, privileges)| format!("{path} : {privileges}")).collect::<Vec<_>>()
    };
    let name = match grantee {
        Grantee::Role(name) => {
            return Reply::listing([("privilege", texts(lines(Role::get(schema, name)?.grants)))]);
        }
        Grantee::User(name) => name,
    };
    let user = User::get(schema, name)?;
    let own =
        if name == ROOT { Grants::from([(Path::root(), Privileges::ALL)]) } else { user.grants };
    let mut rows: Vec<_> = lines(own).into_iter().map(|line| ("", line)).collect();
    for role in &user.roles {
        rows.extend(
            lines(Role::get(schema, role)?.grants).into_iter().map(|line| (role.as_str(), line)),
        );
    }
    Reply::listing([
        ("role", texts(rows.iter().map(|row| row.0))),
        ("privilege", texts(rows.iter().map(|row| &row.1))),
    ])
}
