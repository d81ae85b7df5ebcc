//! `information_schema`.

use arrow::array::RecordBatch;

use super::functions::TABLE_PRIVILEGES;
use super::listing::{Listing, NO_INTEGER, NO_TEXT};
use super::relations::NAMESPACES;
use super::types::type_title;
use super::{Catalog, DATABASE};
use crate::access::ROOT;
use crate::error::Result;

impl Catalog {
    pub(super) fn information(&self, name: &str) -> Option<Result<RecordBatch>> {
        let yes_or_no = |yes| if yes { "YES" } else { "NO" };
        Some(match name {
            "schemata" => Listing::of(&NAMESPACES)
                .all("catalog_name", DATABASE)
                .each("schema_name", |it| it.1)
                .all("schema_owner", ROOT)
                .finish(),
            "tables" => Listing::of(self.relations())
                .all("table_catalog", DATABASE)
                .each("table_schema", |it| it.namespace.1)
                .each("table_name", |it| &*it.name)
                .each("table_type", |it| if it.group.is_some() { "BASE TABLE" } else { "VIEW" })
                .each("is_insertable_into", |it| yes_or_no(it.group.is_some()))
                .finish(),
            "views" => {
                let views: Vec<_> =
                    self.relations().iter().filter(|it| it.group.is_none()).collect();
                Listing::of(&views)
                    .all("table_catalog", DATABASE)
                    .each("table_schema", |it| it.namespace.1)
                    .each("table_name", |it| &*it.name)
                    .all("view_definition", NO_TEXT)
                    .finish()
            }
            "columns" => Listing::of(&self.attributes())
                .all("table_catalog", DATABASE)
                .each("table_schema", |it| it.relation.namespace.1)
                .each("table_name", |it| &*it.relation.name)
                .each("column_name", |it| &**it.field.name())
                .each("ordinal_position", |it| i32::from(it.number))
                .all("column_default", NO_TEXT)
                .each("is_nullable", |it| yes_or_no(it.field.is_nullable()))
                .each("data_type", |it| match it.own.name().starts_with('_') {
                    true => "ARRAY".into(),
                    false => type_title(it.own.name()),
                })
                .all("character_maximum_length character_octet_length", NO_INTEGER)
                .all("numeric_precision numeric_scale datetime_precision", NO_INTEGER)
                .all(
                    "collation_name domain_name identity_generation generation_expression",
                    NO_TEXT,
                )
                .all("udt_catalog", DATABASE)
                .all("udt_schema", "pg_catalog")
                .each("udt_name", |it| it.own.name())
                .all("is_identity", "NO")
                .all("is_generated", "NEVER")
                .each("is_updatable", |it| yes_or_no(it.relation.group.is_some()))
                .finish(),
            "table_privileges" | "role_table_grants" => {
                let all =
                    self.relations().iter().flat_map(|it| TABLE_PRIVILEGES.map(|own| (it, own)));
                let held: Vec<_> = all.filter(|(it, own)| self.may(own.1, it)).collect();
                Listing::of(&held)
                    .all("grantor", ROOT)
                    .all("grantee", &*self.scope.user.name)
                    .all("table_catalog", DATABASE)
                    .each("table_schema", |it| it.0.namespace.1)
                    .each("table_name", |it| &*it.0.name)
                    .each("privilege_type", |it| it.1.0)
                    .all("is_grantable with_hierarchy", "NO")
                    .finish()
            }
            _ => return None,
        })
    }
}
