//! What PostgreSQL has and Dendro does not: indexes, constraints, triggers and so on.
//!
//! Their catalogs are always empty. Clients read them with the most exotic SQL that they have, so
//! a `SELECT` that cannot give a row is cut down to its column names before it is planned.

use arrow::array::RecordBatch;
use dendro_dialect::sqlparser::ast::{
    Expr, GroupByExpr, JoinOperator, Query, Select, SelectItem, SetExpr, TableFactor,
    TableWithJoins, Value,
};

use super::listing::{Listing, NO_TEXT};
use crate::error::Result;
use crate::relational::names::{last_name, name_of};
use crate::relational::walk::own_exprs;

/// Those whose columns datafusion-pg-catalog knows.
const ABSENT: &str = "pg_aggregate pg_attrdef pg_constraint pg_conversion pg_db_role_setting \
    pg_default_acl pg_depend pg_description pg_enum pg_event_trigger pg_extension \
    pg_foreign_data_wrapper pg_foreign_server pg_foreign_table pg_index pg_inherits pg_init_privs \
    pg_largeobject pg_largeobject_metadata pg_matviews pg_partitioned_table pg_policy \
    pg_publication pg_publication_namespace pg_publication_rel pg_replication_origin \
    pg_replication_slots pg_rewrite pg_seclabel pg_sequence pg_shdepend pg_shdescription \
    pg_shseclabel pg_statistic pg_statistic_ext pg_statistic_ext_data pg_subscription \
    pg_subscription_rel pg_trigger pg_user_mapping";

pub(super) fn is_absent(table: &str) -> bool {
    ABSENT.split_whitespace().any(|name| name == table)
}

/// The others.
pub(super) fn listing(schema: &str, name: &str) -> Option<Result<RecordBatch>> {
    const CONSTRAINT: &str = "constraint_catalog constraint_schema constraint_name";
    const TABLE: &str = "table_catalog table_schema table_name";
    let columns: &[&str] = match (schema, name) {
        ("pg_catalog", "pg_indexes") => &["schemaname tablename indexname tablespace indexdef"],
        ("pg_catalog", "pg_policies") => {
            &["schemaname tablename policyname permissive roles cmd qual with_check"]
        }
        ("pg_catalog", "pg_available_extensions") => {
            &["name default_version installed_version comment"]
        }
        ("information_schema", "sequences") => {
            &["sequence_catalog sequence_schema sequence_name data_type start_value increment"]
        }
        ("information_schema", "triggers") => {
            &["trigger_schema trigger_name event_object_schema event_object_table"]
        }
        ("information_schema", "table_constraints") => &[CONSTRAINT, TABLE, "constraint_type"],
        ("information_schema", "key_column_usage" | "constraint_column_usage") => {
            &[CONSTRAINT, TABLE, "column_name ordinal_position position_in_unique_constraint"]
        }
        ("information_schema", "referential_constraints") => {
            &[CONSTRAINT, "unique_constraint_schema unique_constraint_name update_rule delete_rule"]
        }
        ("information_schema", "routines") => &["routine_schema routine_name routine_type"],
        _ => return None,
    };
    Some(Listing::<()>::of(&[]).all(&columns.join(" "), NO_TEXT).finish())
}

fn is_empty_set(body: &SetExpr) -> bool {
    match body {
        SetExpr::Select(it) => it.from.is_empty() && it.selection == Some(never()),
        SetExpr::Query(query) => is_empty_set(&query.body),
        SetExpr::SetOperation { left, right, .. } => is_empty_set(left) && is_empty_set(right),
        _ => false,
    }
}

fn is_empty_factor(factor: &TableFactor) -> bool {
    match factor {
        TableFactor::Table { name, args: None, .. } => {
            let schema = name.0.iter().rev().nth(1).and_then(|part| part.as_ident()).map(name_of);
            schema.is_none_or(|it| it == "pg_catalog") && is_absent(&last_name(name))
        }
        TableFactor::Derived { subquery, .. } => is_empty_set(&subquery.body),
        TableFactor::NestedJoin { table_with_joins, .. } => is_empty_join(table_with_joins),
        _ => false,
    }
}

fn is_empty_join(from: &TableWithJoins) -> bool {
    from.joins.iter().fold(is_empty_factor(&from.relation), |left, join| match join.join_operator {
        JoinOperator::Join(_) | JoinOperator::Inner(_) | JoinOperator::CrossJoin(_) => {
            left || is_empty_factor(&join.relation)
        }
        JoinOperator::Left(_) | JoinOperator::LeftOuter(_) => left,
        _ => false,
    })
}

fn never() -> Expr {
    Expr::value(Value::Boolean(false))
}

fn prune_select(select: &mut Select, is_aggregate: &dyn Fn(&str) -> bool) -> bool {
    let is_named = |item: &SelectItem| {
        matches!(item, SelectItem::ExprWithAlias { .. } | SelectItem::UnnamedExpr(_))
    };
    // An aggregate of no rows is a row. One in a subquery is not this SELECT's.
    let aggregates = |item: &SelectItem| {
        let mut found = false;
        own_exprs(&mut item.clone(), &mut |expr| {
            found |= matches!(expr, Expr::Function(it)
                if it.over.is_none() && is_aggregate(&last_name(&it.name)));
        });
        found
    };
    let is_grouped = matches!(&select.group_by, GroupByExpr::Expressions(it, _) if !it.is_empty());
    if !select.from.iter().any(is_empty_join)
        || !select.projection.iter().all(is_named)
        || (!is_grouped && (select.having.is_some() || select.projection.iter().any(aggregates)))
    {
        return false;
    }
    for item in &mut select.projection {
        let alias = match &*item {
            SelectItem::ExprWithAlias { alias, .. }
            | SelectItem::UnnamedExpr(Expr::Identifier(alias)) => alias.clone(),
            SelectItem::UnnamedExpr(Expr::CompoundIdentifier(it)) => it[it.len() - 1].clone(),
            _ => continue,
        };
        *item = SelectItem::ExprWithAlias { expr: Expr::value(Value::Null), alias };
    }
    (select.from, select.selection) = (Vec::new(), Some(never()));
    (select.having, select.distinct) = (None, None);
    select.group_by = GroupByExpr::Expressions(Vec::new(), Vec::new());
    true
}

fn prune_set(body: &mut SetExpr, is_aggregate: &dyn Fn(&str) -> bool) -> bool {
    match body {
        SetExpr::Select(select) => prune_select(select, is_aggregate),
        SetExpr::SetOperation { left, right, .. } => {
            prune_set(left, is_aggregate) & prune_set(right, is_aggregate)
        }
        _ => false,
    }
}

/// The query's select lists have been given their names, and its subqueries have been pruned.
pub(in crate::relational) fn prune(query: &mut Query, is_aggregate: &dyn Fn(&str) -> bool) {
    if prune_set(&mut query.body, is_aggregate) {
        query.order_by = None;
    }
}
