//! The parts of `pg_catalog` that describe schemas, tables and columns.

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType as ArrowType, Field, SchemaRef};
use dendro_storage::{Path, Pattern};
use pgwire::api::Type;

use super::accounts::ROOT_OID;
use super::listing::{Listing, NO_INTEGER, NO_TEXT, no_list};
use super::{Catalog, oid_of};
use crate::access::{Privilege, ROOT};
use crate::error::Result;
use crate::relational::pg::types;
use crate::relational::table::name_of;

/// A schema's OID and name.
pub(super) type Namespace = (i32, &'static str);

pub(super) const PG_CATALOG: Namespace = (11, "pg_catalog");
pub(super) const PUBLIC: Namespace = (2200, "public");
const DENDRO: Namespace = (16_000, "dendro");
pub(super) const NAMESPACES: [Namespace; 4] =
    [PG_CATALOG, PUBLIC, (13_000, "information_schema"), DENDRO];

pub(super) struct Relation {
    pub oid: i32,
    pub namespace: Namespace,
    pub name: String,
    /// A table's storage group. A view has none.
    pub group: Option<Path>,
    pub columns: SchemaRef,
}

pub(super) struct Attribute<'a> {
    pub relation: &'a Relation,
    pub number: i16,
    pub field: &'a Field,
    pub own: Type,
}

impl Catalog {
    pub(super) fn relations(&self) -> &[Relation] {
        self.relations.get_or_init(|| {
            let relation = |namespace: Namespace, name: &str, group, columns| {
                let oid = oid_of(namespace.1, name);
                Relation { oid, namespace, name: name.into(), group, columns }
            };
            let readable = Privilege::ReadTimeseries.into();
            let tables =
                self.scope.groups(&self.schema, &Pattern::all()).into_iter().map(|group| {
                    let table = self.tables.get(&self.schema, &group.path, &self.scope, readable);
                    let columns = table.schema(self.calendar.arrow());
                    relation(PUBLIC, name_of(&group.path), Some(group.path.clone()), columns)
                });
            let views = [("devices", self.devices(&[])), ("timeseries", self.timeseries(&[]))];
            let views = views.into_iter().filter_map(|(name, empty)| {
                Some(relation(DENDRO, name, None, empty.ok()?.schema()))
            });
            tables.chain(views).collect()
        })
    }

    pub(super) fn attributes(&self) -> Vec<Attribute<'_>> {
        let mut all = Vec::new();
        for relation in self.relations() {
            for (field, number) in relation.columns.fields().iter().zip(1..=i16::MAX) {
                all.push(Attribute { relation, number, field, own: types::of(field.data_type()) });
            }
        }
        all
    }

    pub(super) fn about_relations(&self, name: &str) -> Option<Result<RecordBatch>> {
        let those = |are_tables: bool| -> Vec<_> {
            self.relations().iter().filter(|it| it.group.is_some() == are_tables).collect()
        };
        let texts = || no_list(ArrowType::Utf8);
        Some(match name {
            "pg_namespace" => Listing::of(&NAMESPACES)
                .each("oid", |it| it.0)
                .each("nspname", |it| it.1)
                .all("nspowner", ROOT_OID)
                .all("nspacl", texts())
                .finish(),
            "pg_class" => Listing::of(self.relations())
                .each("oid", |it| it.oid)
                .each("relname", |it| &*it.name)
                .each("relnamespace", |it| it.namespace.0)
                .each("relkind", |it| if it.group.is_some() { "r" } else { "v" })
                .each("relnatts", |it| it.columns.fields().len() as i32)
                .all("relowner", ROOT_OID)
                .all("reltype reloftype relam relfilenode reltablespace relpages", 0)
                .all("relallvisible reltoastrelid relchecks relrewrite relfrozenxid relminmxid", 0)
                .all("reltuples", -1_f32)
                .all("relhasindex relisshared relhasrules relhastriggers relhassubclass", false)
                .all("relrowsecurity relforcerowsecurity relispartition", false)
                .all("relispopulated", true)
                .all("relpersistence", "p")
                .all("relreplident", "d")
                .all("relacl reloptions", texts())
                .all("relpartbound", NO_TEXT)
                .finish(),
            "pg_attribute" => Listing::of(&self.attributes())
                .each("attrelid", |it| it.relation.oid)
                .each("attname", |it| &**it.field.name())
                .each("atttypid", |it| it.own.oid())
                .each("attlen", |it| types::size(&it.own))
                .each("attnum", |it| it.number)
                .each("attndims", |it| i32::from(it.own.name().starts_with('_')))
                .each("attbyval", |it| types::size(&it.own) > 0)
                .each("attstorage", |it| if types::size(&it.own) > 0 { "p" } else { "x" })
                .each("attnotnull", |it| !it.field.is_nullable())
                .each("attcollation", |it| if types::size(&it.own) > 0 { 0 } else { 100 })
                .all("attstattarget attcacheoff atttypmod", -1)
                .all("attinhcount", 0)
                .all("attalign", "i")
                .all("attcompression attidentity attgenerated", "")
                .all("atthasdef atthasmissing attisdropped", false)
                .all("attislocal", true)
                .all("attacl attoptions attfdwoptions attmissingval", texts())
                .finish(),
            "pg_tables" => Listing::of(&those(true))
                .each("schemaname", |it| it.namespace.1)
                .each("tablename", |it| &*it.name)
                .all("tableowner", ROOT)
                .all("tablespace", NO_TEXT)
                .all("hasindexes hasrules hastriggers rowsecurity", false)
                .finish(),
            "pg_views" => Listing::of(&those(false))
                .each("schemaname", |it| it.namespace.1)
                .each("viewname", |it| &*it.name)
                .all("viewowner", ROOT)
                .all("definition", NO_TEXT)
                .finish(),
            // No such counts are kept.
            "pg_stat_user_tables" | "pg_stat_all_tables" => Listing::of(&those(true))
                .each("relid", |it| it.oid)
                .each("schemaname", |it| it.namespace.1)
                .each("relname", |it| &*it.name)
                .all("seq_scan idx_scan n_tup_ins n_tup_upd n_tup_del", NO_INTEGER)
                .all("n_live_tup n_dead_tup", None::<i64>)
                .finish(),
            _ => return None,
        })
    }
}
