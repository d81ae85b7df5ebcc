//! Users, roles and privileges.
//!
//! Accounts are records in the schema, so a change to them is as durable as any other, and the next
//! statement of every connection sees it. Each statement gets a [`Scope`], and every pattern is
//! resolved through that, so no route to the data can skip the check.

mod accounts;
mod needs;
mod privilege;
mod scope;
mod verifier;

pub use self::accounts::{Grants, ROOT, Role, User, names_of_roles, names_of_users};
pub use self::needs::authorize;
pub use self::privilege::{Privilege, Privileges};
pub use self::scope::{Identity, Scope};
pub use self::verifier::{Verifier, random_password};
