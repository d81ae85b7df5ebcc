//! The names of result columns.
//!
//! PostgreSQL lets them repeat and DataFusion does not. So a name that might repeat gets a mark and
//! a number inside the plan, which the client does not see.

use dendro_dialect::sqlparser::ast::{
    DataType, Distinct, Expr, Ident, ObjectName, OrderByKind, Query, SelectItem, SetExpr,
};
use foldhash::HashSet;

/// No statement can contain it.
const MARK: char = '\0';
const UNNAMED: &str = "?column?";

/// A name as PostgreSQL reads it: in lower case, unless it is quoted.
pub fn name_of(ident: &Ident) -> String {
    if ident.quote_style.is_some() { ident.value.clone() } else { ident.value.to_ascii_lowercase() }
}

/// A name without its schema.
pub fn last_name(name: &ObjectName) -> String {
    name.0.last().and_then(|part| part.as_ident()).map(name_of).unwrap_or_default()
}

pub(super) fn marked(name: &str, number: usize) -> String {
    format!("{name}{MARK}{number}")
}

pub(super) fn shown(name: &str) -> String {
    name.split(MARK).next().unwrap_or_default().to_owned()
}

/// Gives each item of a select list its name. `outermost` says that only the client reads them.
pub(super) fn name_items(items: &mut [SelectItem], outermost: bool) {
    let has_wildcard = items
        .iter()
        .any(|item| matches!(item, SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..)));
    let mut taken = HashSet::default();
    for (number, item) in items.iter_mut().enumerate() {
        let (expr, name, may_clash) = match item {
            SelectItem::ExprWithAlias { expr, alias } => (expr, name_of(alias), false),
            SelectItem::UnnamedExpr(expr) => {
                let name = implied(expr).unwrap_or_else(|| UNNAMED.into());
                let is_column = matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
                if is_column && !(has_wildcard && outermost) && taken.insert(name.clone()) {
                    continue;
                }
                // A cast is named after its column, which other clauses must still find.
                let may_clash = outermost && !matches!(expr, Expr::Function(_));
                (expr, name, may_clash)
            }
            _ => continue,
        };
        let is_free = !may_clash && taken.insert(name.clone());
        let alias = Ident::with_quote('"', if is_free { name } else { marked(&name, number) });
        let expr = std::mem::replace(expr, Expr::Identifier(Ident::new("")));
        *item = SelectItem::ExprWithAlias { expr, alias };
    }
}

/// Lets `ORDER BY` find the result columns that [`name_items`] has named: by the name that the client
/// sees or, since `DISTINCT` leaves nothing else to sort by, by their expression.
pub(super) fn sort_by_results(query: &mut Query) {
    let (SetExpr::Select(select), Some(OrderByKind::Expressions(keys))) =
        (&*query.body, query.order_by.as_mut().map(|it| &mut it.kind))
    else {
        return;
    };
    if matches!(select.distinct, Some(Distinct::On(_))) {
        return;
    }
    for key in keys {
        let is_key = |item: &&SelectItem| match (item, &key.expr) {
            (SelectItem::ExprWithAlias { alias, .. }, Expr::Identifier(key)) => {
                shown(&alias.value) == name_of(key)
            }
            (SelectItem::UnnamedExpr(it), Expr::Identifier(key)) => {
                implied(it) == Some(name_of(key))
            }
            (_, Expr::Value(_)) => false,
            (SelectItem::ExprWithAlias { expr, .. }, key) => {
                select.distinct.is_some() && expr == key
            }
            _ => false,
        };
        let mut found = select.projection.iter().filter(is_key);
        if let (Some(SelectItem::ExprWithAlias { alias, .. }), None) = (found.next(), found.next())
        {
            key.expr = Expr::Identifier(alias.clone());
        }
    }
}

fn implied(expr: &Expr) -> Option<String> {
    let word = match expr {
        Expr::Identifier(ident) => return Some(name_of(ident)),
        Expr::CompoundIdentifier(idents) => return idents.last().map(name_of),
        Expr::Function(function) => return Some(last_name(&function.name)),
        Expr::Nested(inner) | Expr::Collate { expr: inner, .. } => return implied(inner),
        Expr::Cast { expr, data_type, .. } => {
            let own = implied(expr).filter(|_| !is_constant(expr));
            return own.or_else(|| Some(type_name(data_type)));
        }
        Expr::TypedString(typed) => return Some(type_name(&typed.data_type)),
        Expr::Subquery(query) => {
            let SetExpr::Select(select) = &*query.body else { return None };
            return match select.projection.first()? {
                SelectItem::UnnamedExpr(expr) => implied(expr),
                SelectItem::ExprWithAlias { alias, .. } => Some(name_of(alias)),
                _ => None,
            };
        }
        Expr::Case { .. } => "case",
        Expr::Exists { .. } => "exists",
        Expr::Array(_) => "array",
        Expr::Interval(_) => "interval",
        Expr::Extract { .. } => "extract",
        Expr::Substring { .. } => "substring",
        Expr::Position { .. } => "position",
        Expr::Trim { .. } => "btrim",
        Expr::Ceil { .. } => "ceil",
        Expr::Floor { .. } => "floor",
        Expr::AtTimeZone { .. } => "timezone",
        _ => return None,
    };
    Some(word.into())
}

fn is_constant(expr: &Expr) -> bool {
    match expr {
        Expr::Cast { expr, .. } | Expr::Nested(expr) => is_constant(expr),
        _ => matches!(expr, Expr::Value(_) | Expr::TypedString(_)),
    }
}

/// The name that `pg_type` has for a type.
pub(super) fn type_name(data_type: &DataType) -> String {
    if let DataType::Custom(name, _) = data_type {
        return last_name(name);
    }
    let written = data_type.to_string().to_ascii_lowercase();
    match written.split(['(', '[']).next().unwrap_or_default() {
        "smallint" => "int2",
        "int" | "integer" => "int4",
        "bigint" => "int8",
        "real" => "float4",
        "float" | "double precision" => "float8",
        "decimal" => "numeric",
        "boolean" => "bool",
        "character varying" => "varchar",
        "timestamp with time zone" => "timestamptz",
        "timestamp without time zone" => "timestamp",
        other => other,
    }
    .into()
}
