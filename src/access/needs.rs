//! The privilege that each kind of statement needs.
//!
//! No match here has a catch-all arm, so a new kind of statement does not compile until it is listed.

use dendro_dialect::{
    Access, Admin, Continuous, Grantee, Path as AstPath, Schema, Statement, Template,
};
use dendro_storage::Path;

use super::Privilege::{self, *};
use super::{ROOT, Scope};
use crate::error::{Result, fail};

enum Need {
    /// The statement is about the user's own session, or shows only what their scope lets it find.
    Nothing,
    /// It is needed on each series or storage group that the statement finds as it runs.
    OnMatches(Privilege),
    OnPaths(Privilege, Vec<Path>),
    /// Being root, or holding `ALL` on `root`.
    Administrator,
    BeingRoot,
}

/// Refuses a statement that the user may not run, as far as that can be told without the schema.
pub fn authorize(statement: &Statement, scope: &Scope) -> Result<()> {
    if scope.is_root() {
        return Ok(());
    }
    match need(statement, &scope.user.name) {
        Need::Nothing => Ok(()),
        Need::OnMatches(privilege) if scope.holds_anywhere(privilege) => Ok(()),
        Need::OnMatches(privilege) => {
            Err(scope.lacks(privilege.name(), "the paths of this statement"))
        }
        Need::OnPaths(privilege, paths) => {
            paths.iter().try_for_each(|it| scope.require(privilege, it))
        }
        Need::Administrator if Privilege::ALL.iter().all(|it| scope.holds(*it, &Path::root())) => {
            Ok(())
        }
        Need::Administrator => Err(scope.lacks("ALL", ROOT)),
        Need::BeingRoot => fail!(InsufficientPrivilege, "permission denied: only root may do this"),
    }
}

fn on_root(privilege: Privilege) -> Need {
    Need::OnPaths(privilege, vec![Path::root()])
}

fn on(privilege: Privilege, path: &AstPath) -> Need {
    Need::OnPaths(privilege, vec![Path::new(&path.nodes)])
}

fn need(statement: &Statement, user: &str) -> Need {
    match statement {
        Statement::Select(_) | Statement::Explain { .. } | Statement::Show(_) => Need::Nothing,
        // Tables have only the series that the user may read, and writes to them check each series.
        Statement::Setting(_) | Statement::Standard(_) => Need::Nothing,
        // The query within is authorized when it is planned.
        Statement::CopyTo(_) | Statement::Cursor(_) => Need::Nothing,
        Statement::Insert(_) | Statement::Copy(_) => Need::OnMatches(InsertTimeseries),
        Statement::SelectInto(_) | Statement::Continuous(Continuous::Create(_)) => {
            Need::OnMatches(InsertTimeseries)
        }
        // Users see and drop their own.
        Statement::Continuous(Continuous::Drop { .. } | Continuous::Show) => Need::Nothing,
        Statement::Delete(_) => Need::OnMatches(DeleteTimeseries),
        Statement::Schema(schema) => for_schema(schema),
        Statement::Template(template) => for_template(template),
        Statement::Access(access) => for_access(access, user),
        Statement::Admin(admin) => for_admin(admin),
    }
}

fn for_schema(statement: &Schema) -> Need {
    let create = |device: &AstPath, measurements: &[dendro_dialect::Measurement]| {
        let device = Path::new(&device.nodes);
        Need::OnPaths(
            CreateTimeseries,
            measurements.iter().map(|it| device.child(&it.name)).collect(),
        )
    };
    match statement {
        Schema::CreateStorageGroup(path) => on(SetStorageGroup, path),
        Schema::DeleteStorageGroups(_) | Schema::DeleteTimeseries(_) => {
            Need::OnMatches(DeleteTimeseries)
        }
        Schema::CreateTimeseries { device, measurement } => {
            create(device, std::slice::from_ref(measurement))
        }
        Schema::CreateAlignedTimeseries { device, measurements } => create(device, measurements),
        Schema::AlterTimeseries { .. } => Need::OnMatches(UpdateTimeseries),
        Schema::CreateSnapshot => Need::Administrator,
    }
}

fn for_template(statement: &Template) -> Need {
    match statement {
        Template::Create { .. } | Template::Drop { .. } => on_root(CreateTimeseries),
        Template::Set { path, .. } | Template::Unset { path, .. } | Template::Activate { path } => {
            on(CreateTimeseries, path)
        }
        Template::ShowAll
        | Template::ShowNodes { .. }
        | Template::ShowPathsSet { .. }
        | Template::ShowPathsUsing { .. } => Need::Nothing,
    }
}

fn for_access(statement: &Access, me: &str) -> Need {
    match statement {
        Access::SetPassword { user, .. }
        | Access::ListRolesOfUser { user }
        | Access::ListPrivileges { grantee: Grantee::User(user), .. }
            if user == me =>
        {
            Need::Nothing
        }
        Access::SetPassword { user, .. } if user == ROOT => Need::BeingRoot,
        Access::SetPassword { .. } => on_root(ModifyPassword),
        Access::CreateUser { .. } => on_root(CreateUser),
        Access::DropUser { .. } => on_root(DeleteUser),
        Access::CreateRole { .. } => on_root(CreateRole),
        Access::DropRole { .. } => on_root(DeleteRole),
        Access::Grant { grantee: Grantee::User(_), .. } => on_root(GrantUserPrivilege),
        Access::Grant { grantee: Grantee::Role(_), .. } => on_root(GrantRolePrivilege),
        Access::Revoke { grantee: Grantee::User(_), .. } => on_root(RevokeUserPrivilege),
        Access::Revoke { grantee: Grantee::Role(_), .. } => on_root(RevokeRolePrivilege),
        Access::GrantRole { .. } => on_root(GrantUserRole),
        Access::RevokeRole { .. } => on_root(RevokeUserRole),
        Access::ListUsers
        | Access::ListUsersOfRole { .. }
        | Access::ListPrivileges { grantee: Grantee::User(_), .. } => on_root(ListUser),
        Access::ListRoles
        | Access::ListRolesOfUser { .. }
        | Access::ListPrivileges { grantee: Grantee::Role(_), .. } => on_root(ListRole),
    }
}

fn for_admin(statement: &Admin) -> Need {
    match statement {
        Admin::Flush { .. } | Admin::Merge { .. } | Admin::ClearCache | Admin::SetSystem { .. } => {
            Need::Administrator
        }
        Admin::Backup { .. } => Need::BeingRoot,
        Admin::SetTtl { .. } | Admin::UnsetTtl { .. } => Need::OnMatches(DeleteTimeseries),
        Admin::DeletePartitions { group, .. } => on(DeleteTimeseries, group),
        Admin::ShowTtl { .. }
        | Admin::ShowPartitions(_)
        | Admin::ShowVersion
        | Admin::ShowMergeInfo
        | Admin::ShowQueries
        | Admin::KillQuery(_) => Need::Nothing,
    }
}
