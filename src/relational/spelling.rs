//! PostgreSQL's expressions that DataFusion spells otherwise.

use dendro_dialect::sqlparser::ast::{
    Array, ArrayElemTypeDef, BinaryOperator, CastKind, DataType, Expr, Function, FunctionArg,
    FunctionArgExpr, FunctionArgumentList, FunctionArguments, Ident, ObjectName, Query, SetExpr,
    TableFactor, Value,
};
use dendro_dialect::sqlparser::dialect::PostgreSqlDialect;
use dendro_dialect::sqlparser::parser::Parser;

use super::names::{last_name, name_of, type_name};

pub(super) fn call(name: &str, arguments: impl IntoIterator<Item = Expr>) -> Expr {
    let args = arguments.into_iter().map(|it| FunctionArg::Unnamed(FunctionArgExpr::Expr(it)));
    let (args, clauses) = (args.collect(), Vec::new());
    Expr::Function(Function {
        name: Ident::new(name).into(),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(FunctionArgumentList {
            duplicate_treatment: None,
            args,
            clauses,
        }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

pub(super) fn cast(expr: Expr, data_type: DataType) -> Expr {
    Expr::Cast { kind: CastKind::Cast, expr: expr.into(), data_type, array: false, format: None }
}

/// The tree of a query that is written in this crate.
pub(super) fn template(text: &'static str) -> Box<Query> {
    let parser = Parser::new(&PostgreSqlDialect {}).try_with_sql(text);
    parser.and_then(|mut it| it.parse_query()).expect("a template is a query")
}

/// Every function is in `pg_catalog`.
pub(super) fn unqualify(name: &mut ObjectName) {
    if name.0.len() == 2 && name.0[0].as_ident().is_some_and(|it| name_of(it) == "pg_catalog") {
        name.0.remove(0);
    }
}

fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::value(Value::Null))
}

fn string(expr: &Expr) -> Option<&str> {
    let Expr::Value(value) = expr else { return None };
    let Value::SingleQuotedString(text) = &value.value else { return None };
    Some(text)
}

/// `'{a,b}'` as `ARRAY['a', 'b']`.
fn spell_array(expr: &mut Expr) {
    let list = arrow::datatypes::DataType::new_list(arrow::datatypes::DataType::Utf8, true);
    let parsed = string(expr).and_then(|text| super::parameters::from_text(text, &list).ok());
    if let Some(datafusion::common::ScalarValue::List(list)) = parsed {
        let item =
            |it: Option<&str>| it.map_or(Value::Null, |it| Value::SingleQuotedString(it.into()));
        let items = arrow::array::AsArray::as_string::<i32>(list.values()).iter();
        *expr =
            Expr::Array(Array { elem: items.map(item).map(Expr::value).collect(), named: true });
    }
}

fn spell_type(data_type: &mut DataType) {
    if let DataType::Array(ArrayElemTypeDef::SquareBracket(item, _)) = data_type {
        return spell_type(item);
    }
    *data_type = match &*type_name(data_type) {
        "oid" | "int4" | "xid" => DataType::Int(None),
        "int2" => DataType::SmallInt(None),
        "int8" => DataType::BigInt(None),
        "float4" => DataType::Real,
        "float8"
            if !matches!(data_type, DataType::Float(_)) || data_type.to_string() == "FLOAT" =>
        {
            DataType::DoublePrecision
        }
        "bool" => DataType::Boolean,
        "text" | "name" | "char" | "bpchar" | "varchar" | "regproc" | "json" => DataType::Text,
        _ => return,
    };
}

/// A cast to `regclass` and its kin looks a name up, and shows an OID as a name.
fn spell_lookup(expr: &mut Expr, data_type: &DataType) -> Option<Expr> {
    let (from_name, to_name) = match &*type_name(data_type) {
        "regclass" => ("regclassin", "regclassout"),
        "regtype" => ("to_regtype", "format_type"),
        "regnamespace" => ("to_regnamespace", "regnamespaceout"),
        _ => return None,
    };
    let is_column = matches!(expr, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
    Some(call(if is_column { to_name } else { from_name }, [take(expr)]))
}

/// `ARRAY(query)`.
fn collected(query: Box<Query>) -> Expr {
    let mut outer =
        template("SELECT coalesce(array_agg(item), ARRAY[]) FROM (SELECT 1) AS items (item)");
    if let SetExpr::Select(select) = &mut *outer.body
        && let TableFactor::Derived { subquery, .. } = &mut select.from[0].relation
    {
        *subquery = query;
    }
    Expr::Subquery(outer)
}

fn operator(name: &str) -> Option<BinaryOperator> {
    Some(match name {
        "~" => BinaryOperator::PGRegexMatch,
        "~*" => BinaryOperator::PGRegexIMatch,
        "!~" => BinaryOperator::PGRegexNotMatch,
        "=" => BinaryOperator::Eq,
        "<>" => BinaryOperator::NotEq,
        "||" => BinaryOperator::StringConcat,
        _ => return None,
    })
}

/// Whether it is one of `pg_type`'s `regproc` columns. They hold names here, with `-` for OID 0.
fn is_function_column(expr: &Expr) -> bool {
    let name = match expr {
        Expr::Identifier(name) => Some(name),
        Expr::CompoundIdentifier(parts) => parts.last(),
        _ => None,
    };
    name.is_some_and(|it| {
        matches!(&*name_of(it), "typinput" | "typoutput" | "typreceive" | "typsend")
    })
}

/// Respells one node, whose parts have been respelt.
pub(super) fn respell(expr: &mut Expr) {
    match expr {
        // Text is always compared by its bytes.
        Expr::Collate { expr: inner, .. } => *expr = take(inner),
        Expr::Identifier(it) if it.quote_style.is_none() => {
            let name = name_of(it);
            if matches!(&*name, "current_schema" | "current_role" | "current_user" | "session_user")
            {
                *expr = call(&name, []);
            }
        }
        Expr::Function(function) => {
            unqualify(&mut function.name);
            match (&*last_name(&function.name), &mut function.args) {
                ("array", FunctionArguments::Subquery(query)) => *expr = collected(query.clone()),
                ("transaction_timestamp" | "statement_timestamp", _) => *expr = call("now", []),
                _ => {}
            }
        }
        Expr::Cast { expr: inner, data_type, .. } => match spell_lookup(inner, data_type) {
            Some(lookup) => *expr = lookup,
            None => {
                if matches!(data_type, DataType::Array(_)) {
                    spell_array(inner);
                }
                spell_type(data_type);
            }
        },
        Expr::AnyOp { right, .. } | Expr::AllOp { right, .. } => spell_array(right),
        Expr::AtTimeZone { timestamp, time_zone } => {
            *expr = call("timezone", [take(time_zone), take(timestamp)]);
        }
        Expr::BinaryOp { left, op, right } => {
            if is_function_column(left) && right.to_string() == "0" {
                **right = Expr::value(Value::SingleQuotedString("-".into()));
            }
            if let BinaryOperator::PGCustomBinaryOperator(parts) = op
                && let Some(plain) = parts.last().and_then(|name| operator(name))
            {
                *op = plain;
            }
        }
        _ => {}
    }
}
