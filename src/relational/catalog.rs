//! `pg_catalog`, `information_schema` and `dendro`: the schema as one user may see it.
//!
//! A table is built when a statement names it. PostgreSQL's own types, functions and the like come
//! from datafusion-pg-catalog, and are loaded by the first statement that reads the catalog.

mod absent;
mod accounts;
mod functions;
mod information;
mod listing;
mod relations;
mod tree;
mod types;

use std::sync::{Arc, LazyLock, OnceLock};

use arrow::array::RecordBatch;
use datafusion::catalog::MemoryCatalogProviderList;
use datafusion::catalog::{CatalogProviderList, TableProvider};
use datafusion::datasource::MemTable;
use datafusion::logical_expr::{Expr, LogicalPlan, Sort};
use datafusion_pg_catalog::pg_catalog::context::EmptyContextProvider;
use datafusion_pg_catalog::pg_catalog::{
    PgCatalogSchemaProvider, PgCatalogStaticTables, PgCatalogTable,
};
use dendro_storage::Schema;
use parking_lot::Mutex;

use self::absent::is_absent;
pub(super) use self::absent::prune;
use self::relations::Relation;
use super::optimizer::has;
use super::table::Tables;
use crate::access::Scope;
use crate::calendar::Calendar;
use crate::error::Result;

/// A server is one database.
const DATABASE: &str = "dendro";

type Library = PgCatalogSchemaProvider<Arc<dyn CatalogProviderList>, EmptyContextProvider>;

static BUILT_IN: LazyLock<(Arc<PgCatalogStaticTables>, Library)> = LazyLock::new(|| {
    let tables = Arc::new(PgCatalogStaticTables::try_new().expect("the tables are compiled in"));
    let none: Arc<dyn CatalogProviderList> = Arc::new(MemoryCatalogProviderList::new());
    let library = Library::try_new(none, tables.clone(), EmptyContextProvider);
    (tables, library.expect("it only stores its arguments"))
});

/// The settings of a session, which the catalog shows.
pub trait SettingList: Send + Sync {
    /// Each one's name and value, and what `RESET` would make it.
    fn all(&self) -> Vec<(String, String, String)>;

    fn value(&self, name: &str) -> Result<String>;

    /// What a setting would be shown as, if it were given this value.
    fn check(&self, name: &str, value: &str) -> Result<String>;
}

/// A call of `set_config`, which the session has yet to carry out.
pub struct SettingChange {
    pub name: String,
    pub value: String,
    pub local: bool,
}

pub struct Catalog {
    pub(super) schema: Arc<Schema>,
    pub(super) scope: Scope,
    pub(super) tables: Arc<Tables>,
    calendar: Calendar,
    settings: Arc<dyn SettingList>,
    relations: OnceLock<Vec<Relation>>,
    /// Set once the statement names `set_config`.
    pub changes: OnceLock<Mutex<Vec<SettingChange>>>,
}

/// An OID that depends on a name alone, so that all connections and restarts agree on it.
fn oid_of(kind: &str, name: &str) -> i32 {
    const FIRST: u32 = 20_000;
    let mut crc = flate2::Crc::new();
    crc.update(format!("{kind} {name}").as_bytes());
    (FIRST + crc.sum() % (i32::MAX as u32 - FIRST)) as i32
}

fn in_memory(batch: RecordBatch) -> Result<Arc<dyn TableProvider>> {
    Ok(Arc::new(MemTable::try_new(batch.schema(), vec![vec![batch]])?))
}

/// Sorts the rows of a join of catalogs as they lie in PostgreSQL's: by table, and then by column.
/// Clients count on that where they give no `ORDER BY`.
pub(super) fn in_listed_order(plan: LogicalPlan) -> LogicalPlan {
    const KEYS: [&str; 7] = [
        "table_schema",
        "table_name",
        "ordinal_position",
        "relname",
        "attrelid",
        "attnum",
        "nspname",
    ];
    let LogicalPlan::Projection(mut projection) = plan else { return plan };
    let columns = projection.input.schema().columns();
    let keys = KEYS.iter().filter_map(|key| columns.iter().find(|it| it.name == *key));
    let expr: Vec<_> = keys.map(|it| Expr::Column(it.clone()).sort(true, false)).collect();
    if !expr.is_empty()
        && has(&projection.input, &|it| matches!(it, LogicalPlan::Join(_)))
        && !has(&projection.input, &|it| matches!(it, LogicalPlan::Sort(_)))
    {
        let sort = Sort { expr, input: projection.input, fetch: None };
        projection.input = Arc::new(LogicalPlan::Sort(sort));
    }
    LogicalPlan::Projection(projection)
}

/// The function `pg_get_keywords()`.
pub(super) fn keywords() -> Result<Arc<dyn TableProvider>> {
    Ok(BUILT_IN.0.pg_get_keywords.try_into_memtable()?)
}

impl Catalog {
    pub fn new(
        schema: Arc<Schema>,
        scope: Scope,
        tables: Arc<Tables>,
        calendar: Calendar,
        settings: Arc<dyn SettingList>,
    ) -> Self {
        let (relations, changes) = (OnceLock::new(), OnceLock::new());
        Self { schema, scope, tables, calendar, settings, relations, changes }
    }

    pub(super) fn table(&self, schema: &str, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        let listing = match schema {
            "dendro" => self.tree(name),
            "information_schema" => self.information(name),
            "pg_catalog" if name == "pg_type" => Some(Ok(types::TYPES.clone())),
            "pg_catalog" => self.about_relations(name).or_else(|| self.about_accounts(name)),
            _ => return Ok(None),
        };
        if let Some(listing) = listing.or_else(|| absent::listing(schema, name)) {
            return in_memory(listing?).map(Some);
        }
        if schema != "pg_catalog" {
            return Ok(None);
        }
        match BUILT_IN.1.build_table_by_name(name)? {
            Some(table) if is_absent(name) => {
                in_memory(RecordBatch::new_empty(table.schema())).map(Some)
            }
            Some(table @ PgCatalogTable::Static(_)) => Ok(Some(table.try_into_table_provider()?)),
            _ => Ok(None),
        }
    }
}
