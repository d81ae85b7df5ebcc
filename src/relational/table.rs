//! A storage group as one user's table: `time`, `device`, and a column for each measurement name.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Weak};

use arrow::array::StringViewArray;
use arrow::datatypes::{DataType as ArrowType, Field, Schema as ArrowSchema, SchemaRef};
use dendro_dialect::sqlparser::ast::ObjectName;
use dendro_storage::{DataType, Device, Path, Pattern, Schema, SeriesRef, Step};
use parking_lot::Mutex;

use crate::access::{Privileges, Scope};
use crate::error::{Error, Result, SqlState};
use crate::exec::{Lane, Source};

pub const TIME: &str = "time";
pub const DEVICE: &str = "device";
/// How many columns come before the measurements.
pub(super) const KEYS: usize = 2;

#[derive(Debug)]
pub struct Table {
    pub group: Path,
    pub columns: Vec<Column>,
    /// A source for each device, by the bytes of its path. A lane's target is its column.
    pub(super) sources: Arc<[Source]>,
    pub(super) devices: StringViewArray,
}

#[derive(Debug)]
pub struct Column {
    pub name: String,
    pub measurement: Arc<str>,
    pub data_type: DataType,
    /// Whether some of its series have another type.
    pub is_mixed: bool,
}

/// The name of a storage group's table.
pub(super) fn name_of(group: &Path) -> &str {
    group.as_str().strip_prefix("root.").unwrap_or_default()
}

impl Table {
    fn new(schema: &Schema, group: &Path, scope: &Scope, privileges: Privileges) -> Self {
        let found = schema.find_series(&Pattern::from(group).join(&[Step::Levels]));
        let mut series: Vec<SeriesRef> = found.into_iter().map(|found| found.series).collect();
        series.retain(|it| scope.holds_on_series(privileges, &it.device().path, it.name()));
        fn key(series: &SeriesRef) -> (&str, &str) {
            (series.device().path.as_str(), series.name())
        }
        series.sort_by(|a, b| key(a).cmp(&key(b)));

        let mut types = BTreeMap::<&str, (DataType, bool)>::new();
        for one in &series {
            let (all, is_mixed) = types.entry(one.name()).or_insert((one.data_type(), false));
            *is_mixed |= *all != one.data_type();
            *all = all.common(one.data_type()).unwrap_or(DataType::Text);
        }
        let column = |(&measurement, &(data_type, is_mixed)): (&&str, &(DataType, bool))| {
            let mut name = measurement.to_owned();
            if [TIME, DEVICE].contains(&measurement) {
                name.push('_');
                while types.contains_key(&*name) {
                    name.push('_');
                }
            }
            Column { name, measurement: measurement.into(), data_type, is_mixed }
        };
        let columns: Vec<_> = types.iter().map(column).collect();

        let lane = |series: &SeriesRef| Lane {
            series: series.clone(),
            target: columns.partition_point(|it| &*it.measurement < series.name()),
        };
        let source = |own: &[SeriesRef]| {
            let Device { path, .. } = &**own[0].device();
            Source { device: path.clone(), lanes: own.iter().map(lane).collect(), filter: None }
        };
        let sources: Arc<[Source]> =
            series.chunk_by(|a, b| a.device().id == b.device().id).map(source).collect();
        let devices =
            StringViewArray::from_iter_values(sources.iter().map(|it| it.device.as_str()));
        Self { group: group.clone(), columns, sources, devices }
    }

    pub(super) fn schema(&self, time_type: ArrowType) -> SchemaRef {
        let keys =
            [Field::new(TIME, time_type, false), Field::new(DEVICE, ArrowType::Utf8View, false)];
        let values = self.columns.iter().map(|it| Field::new(&it.name, it.data_type.arrow(), true));
        Arc::new(ArrowSchema::new(keys.into_iter().chain(values).collect::<Vec<_>>()))
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        // Only a measurement named `time` or `device` has a column of another name.
        let found = self.columns.binary_search_by(|it| (*it.measurement).cmp(name)).ok();
        let found = found.filter(|&index| self.columns[index].name == name);
        found.or_else(|| self.columns.iter().position(|column| column.name == name))
    }

    /// The index of a column in the [`schema`](Self::schema).
    pub(super) fn field(&self, name: &str) -> Option<usize> {
        let key = [TIME, DEVICE].iter().position(|key| *key == name);
        key.or_else(|| Some(KEYS + self.column(name)?))
    }
}

/// The tables made lately. Making one visits every series, which a query of one device must not.
#[derive(Default)]
pub struct Tables(Mutex<VecDeque<Made>>);

struct Made {
    schema: Weak<Schema>,
    scope: Scope,
    privileges: Privileges,
    table: Arc<Table>,
}

pub(super) fn undefined(name: &dyn std::fmt::Display) -> Error {
    SqlState::UndefinedTable
        .error(format!("relation \"{name}\" does not exist"))
        .with_hint("A table is a storage group without its root: root.plant is plant.")
}

impl Tables {
    /// The table of a storage group that the user sees. `root.a.b` is `a.b`, with or without quotes
    /// around it, and with or without its database and `public` before it.
    pub(super) fn find(
        &self,
        schema: &Arc<Schema>,
        parts: &[String],
        scope: &Scope,
        privileges: Privileges,
    ) -> Option<Arc<Table>> {
        let group = |parts: &[String]| {
            let path: dendro_dialect::Path = format!("root.{}", parts.join(".")).parse().ok()?;
            let path = Path::new(path.nodes);
            let groups = scope.groups(schema, &Pattern::from(&path));
            groups.iter().any(|group| group.path == path).then_some(path)
        };
        let in_public = match parts {
            [.., public, name] if public == "public" => group(std::slice::from_ref(name)),
            _ => None,
        };
        Some(self.get(schema, &in_public.or_else(|| group(parts))?, scope, privileges))
    }

    /// The table that a write names.
    pub fn named(
        &self,
        schema: &Arc<Schema>,
        name: &ObjectName,
        scope: &Scope,
    ) -> Result<Arc<Table>> {
        let parts = name.0.iter().filter_map(|part| part.as_ident().map(super::name_of));
        let parts: Vec<_> = parts.collect();
        self.find(schema, &parts, scope, Privileges::ON_SERIES).ok_or_else(|| undefined(name))
    }

    /// The table of those series on which the user holds one of the privileges.
    pub(super) fn get(
        &self,
        schema: &Arc<Schema>,
        group: &Path,
        scope: &Scope,
        privileges: Privileges,
    ) -> Arc<Table> {
        const KEPT: usize = 64;
        let is_wanted = |made: &&Made| {
            made.schema.as_ptr() == Arc::as_ptr(schema)
                && made.table.group == *group
                && (&made.scope, made.privileges) == (scope, privileges)
        };
        if let Some(made) = self.0.lock().iter().find(is_wanted) {
            return made.table.clone();
        }
        let table = Arc::new(Table::new(schema, group, scope, privileges));
        let mut kept = self.0.lock();
        kept.retain(|made| made.schema.strong_count() > 0);
        kept.truncate(KEPT - 1);
        let (schema, scope) = (Arc::downgrade(schema), scope.clone());
        kept.push_front(Made { schema, scope, privileges, table: table.clone() });
        table
    }
}
