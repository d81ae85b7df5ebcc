//! PostgreSQL's functions about the session and the catalog.

use std::sync::Arc;

use arrow::datatypes::DataType::{self as ArrowType, Boolean, Int32, Int64, Utf8};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::ScalarUDF;
use datafusion_pg_catalog::pg_catalog::array_bounds_udf::{
    create_array_lower_udf, create_array_upper_udf,
};

use super::relations::{NAMESPACES, PUBLIC, Relation};
use super::types::{TYPE_NAMES, type_title};
use super::{Catalog, DATABASE, SettingChange, oid_of};
use crate::access::Privilege;
use crate::error::{Result, SqlState, excerpt, fail};
use crate::relational::pg::types;
use crate::relational::routine::{Arguments, Routine};

pub(super) const TABLE_PRIVILEGES: [(&str, Privilege); 3] = [
    ("SELECT", Privilege::ReadTimeseries),
    ("INSERT", Privilege::InsertTimeseries),
    ("DELETE", Privilege::DeleteTimeseries),
];

fn optional(text: Option<String>) -> ScalarValue {
    ScalarValue::Utf8(text)
}

fn texts(items: &[&str]) -> ScalarValue {
    let items: Vec<_> = items.iter().map(|&it| it.into()).collect();
    ScalarValue::List(ScalarValue::new_list_nullable(&items, &Utf8))
}

impl Catalog {
    /// The relation that an argument gives by its OID, or by its name as a statement would spell it.
    fn relation(&self, given: Arguments, place: usize) -> Option<&Relation> {
        if let Some(oid) = given.integer(place) {
            return self.relations().iter().find(|it| i64::from(it.oid) == oid);
        }
        let text = given.text(place)?.replace("\" . \"", ".");
        let text = if text.contains('"') { text.replace('"', "") } else { text.to_lowercase() };
        self.relations().iter().find(|it| {
            (it.namespace == PUBLIC && it.name == text)
                || text.split_once('.') == Some((it.namespace.1, &it.name))
        })
    }

    fn class_oid(&self, given: Arguments) -> Option<i64> {
        let own = || self.relation(given, 0).map(|it| it.oid);
        let system = || {
            let name = given.text(0)?.trim_start_matches("pg_catalog.");
            name.starts_with("pg_").then(|| oid_of("pg_catalog", name))
        };
        given.integer(0).or_else(|| own().or_else(system).map(i64::from))
    }

    /// The last arguments are a table and a list of privileges, of which one is enough.
    fn has_table_privilege(&self, given: Arguments) -> Result<Option<bool>> {
        let count = given.0.len().max(2);
        let me = Some(&*self.scope.user.name);
        if count > 2 && given.text(0) != me {
            fail!(FeatureNotSupported, "only the current user's privileges can be asked for");
        }
        let (Some(relation), Some(list)) = (self.relation(given, count - 2), given.text(count - 1))
        else {
            return Ok(None);
        };
        Ok(Some(list.split(',').any(|word| {
            let found = TABLE_PRIVILEGES.iter().find(|it| it.0.eq_ignore_ascii_case(word.trim()));
            let Some(&(_, privilege)) = found else { return false };
            self.may(privilege, relation)
        })))
    }

    /// Whether the user holds a privilege on any part of a relation.
    pub(super) fn may(&self, privilege: Privilege, relation: &Relation) -> bool {
        relation.group.as_ref().map_or(privilege == Privilege::ReadTimeseries, |group| {
            let table = || self.tables.get(&self.schema, group, &self.scope, privilege.into());
            self.scope.holds(privilege, group) || !table().columns.is_empty()
        })
    }

    fn set_config(&self, given: Arguments) -> Result<String> {
        let (Some(name), Some(value)) = (given.text(0), given.text(1)) else {
            fail!(
                InvalidParameterValue,
                "set_config takes a name, a value and whether it is local"
            );
        };
        let shown = self.settings.check(name, value)?;
        let change =
            SettingChange { name: name.into(), value: value.into(), local: given.is_true(2) };
        self.changes.get_or_init(Default::default).lock().push(change);
        Ok(shown)
    }

    pub(in crate::relational) fn function(self: &Arc<Self>, name: &str) -> Option<Arc<ScalarUDF>> {
        type Body = fn(&Catalog, Arguments) -> Result<ScalarValue>;
        let (returns, body): (ArrowType, Body) = match name {
            "version" => (Utf8, |it, _| {
                Ok(format!("PostgreSQL {}", it.settings.value("server_version")?).into())
            }),
            "current_user" | "session_user" | "current_role" | "user" => {
                (Utf8, |it, _| Ok((*it.scope.user.name).into()))
            }
            "current_database" | "current_catalog" => (Utf8, |_, _| Ok(DATABASE.into())),
            "current_schema" => (Utf8, |_, _| Ok(PUBLIC.1.into())),
            "current_schemas" => (ArrowType::new_list(Utf8, true), |_, given| {
                Ok(texts(&["pg_catalog", PUBLIC.1][usize::from(!given.is_true(0))..]))
            }),
            "current_setting" => (Utf8, |it, given| {
                match given.text(0).map(|name| it.settings.value(name)).transpose() {
                    Err(_) if given.is_true(1) => Ok(ScalarValue::Null),
                    value => value.map(optional),
                }
            }),
            "set_config" => {
                self.changes.get_or_init(Default::default);
                (Utf8, |it, given| it.set_config(given).map(Into::into))
            }
            // There are no advisory locks, so none is held.
            "pg_advisory_unlock_all" => (Utf8, |_, _| Ok("".into())),
            "pg_is_in_recovery" => {
                (Boolean, |it, _| Ok((it.settings.value("in_hot_standby")? == "on").into()))
            }
            "pg_is_other_temp_schema" | "pg_relation_is_publishable" => {
                (Boolean, |_, _| Ok(false.into()))
            }
            "pg_my_temp_schema" => (Int32, |_, _| Ok(0.into())),
            "pg_encoding_to_char" | "pg_client_encoding" | "getdatabaseencoding" => {
                (Utf8, |_, _| Ok("UTF8".into()))
            }
            "pg_get_userbyid" => (Utf8, |it, given| {
                let accounts = it.accounts();
                let found = accounts.iter().find(|it| Some(it.oid.into()) == given.integer(0));
                Ok(found.map(|it| it.name).into())
            }),
            "pg_table_is_visible" => (Boolean, |it, given| {
                Ok(it.relation(given, 0).map(|it| it.namespace == PUBLIC).into())
            }),
            "pg_type_is_visible" | "pg_function_is_visible" | "pg_collation_is_visible" => {
                (Boolean, |_, _| Ok(true.into()))
            }
            "has_table_privilege" | "has_any_column_privilege" => {
                (Boolean, |it, given| it.has_table_privilege(given).map(Into::into))
            }
            "has_schema_privilege" | "has_database_privilege" => (Boolean, |_, given| {
                let list = given.text(given.0.len().saturating_sub(1)).map(str::to_lowercase);
                Ok(list.map(|it| it.contains("usage") || it.contains("connect")).into())
            }),
            "format_type" => (Utf8, |_, given| {
                let name = given.integer(0).and_then(|oid| TYPE_NAMES.get(&oid));
                Ok(optional(name.map(|name| type_title(name))))
            }),
            "to_regtype" => (Int32, |_, given| {
                let is_it = |name: &str| {
                    given.text(0).is_some_and(|it| it == name || it == type_title(name))
                };
                let named = || TYPE_NAMES.iter().find(|it| is_it(it.1)).map(|it| *it.0);
                Ok(given.integer(0).or_else(named).into())
            }),
            "to_regnamespace" => (Int32, |_, given| {
                Ok(NAMESPACES.iter().find(|it| Some(it.1) == given.text(0)).map(|it| it.0).into())
            }),
            "to_regclass" => (Int32, |it, given| Ok(it.class_oid(given).into())),
            "regclassin" => (Int32, |it, given| match (it.class_oid(given), given.text(0)) {
                (None, Some(name)) => Err(SqlState::UndefinedTable
                    .error(format!("relation \"{}\" does not exist", excerpt(name)))),
                (oid, _) => Ok(oid.into()),
            }),
            "regclassout" => (Utf8, |it, given| {
                Ok(optional(it.relation(given, 0).map(|it| match it.namespace {
                    PUBLIC => it.name.clone(),
                    (_, schema) => format!("{schema}.{}", it.name),
                })))
            }),
            "regnamespaceout" => (Utf8, |_, given| {
                let found = NAMESPACES.iter().find(|it| Some(it.0.into()) == given.integer(0));
                Ok(found.map(|it| it.1).into())
            }),
            // Nothing has a comment, a default or a definition, and sizes are not kept by table.
            "obj_description"
            | "col_description"
            | "shobj_description"
            | "pg_get_expr"
            | "pg_get_constraintdef"
            | "pg_get_indexdef"
            | "pg_get_function_arguments"
            | "pg_get_function_result"
            | "pg_get_viewdef"
            | "pg_get_ruledef"
            | "pg_get_partkeydef"
            | "pg_get_serial_sequence"
            | "pg_get_triggerdef"
            | "pg_tablespace_location" => (Utf8, |_, _| Ok(ScalarValue::Null)),
            "pg_table_size"
            | "pg_relation_size"
            | "pg_indexes_size"
            | "pg_stat_get_numscans"
            | "pg_total_relation_size"
            | "pg_database_size" => (Int64, |_, _| Ok(ScalarValue::Null)),
            "pg_size_pretty" => (Utf8, |_, given| Ok(optional(given.integer(0).map(pretty_size)))),
            "json_build_object" => (Utf8, |_, given| {
                let pair = |it: &[ScalarValue]| (it[0].to_string(), it.get(1).map(json).into());
                let object = given.0.chunks(2).map(pair).collect();
                Ok(serde_json::Value::Object(object).to_string().into())
            }),
            "pg_typeof" => (Utf8, |_, given| {
                Ok(optional(
                    given.0.first().map(|it| type_title(types::of(&it.data_type()).name())),
                ))
            }),
            "array_upper" => return Some(Arc::new(create_array_upper_udf())),
            "array_lower" => return Some(Arc::new(create_array_lower_udf())),
            _ => return None,
        };
        let catalog = self.clone();
        Some(Routine::create(name, returns, move |given| body(&catalog, given)))
    }
}

fn json(value: &ScalarValue) -> serde_json::Value {
    let text = value.to_string();
    match value.try_as_str() {
        _ if value.is_null() => serde_json::Value::Null,
        Some(_) => text.into(),
        None => text.parse().unwrap_or(text.into()),
    }
}

fn pretty_size(bytes: i64) -> String {
    let (mut size, mut units) = (bytes as f64, &["bytes", "kB", "MB", "GB", "TB", "PB"][..]);
    while size.abs() >= 10_240.0 && units.len() > 1 {
        (size, units) = (size / 1024.0, &units[1..]);
    }
    format!("{} {}", size.round(), units[0])
}
