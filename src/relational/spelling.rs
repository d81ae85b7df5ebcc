//! PostgreSQL's expressions that DataFusion spells otherwise.

use arrow::datatypes::IntervalMonthDayNano;
use dendro_dialect::sqlparser::ast::{
    Array, ArrayElemTypeDef, BinaryOperator, CastKind, CharacterLength, DataType, Expr, Function,
    FunctionArg, FunctionArgExpr, FunctionArgumentList, FunctionArguments, Ident, ObjectName,
    Query, SetExpr, TableAliasColumnDef, TableFactor, Value,
};
use dendro_dialect::sqlparser::dialect::PostgreSqlDialect;
use dendro_dialect::sqlparser::parser::Parser;

use dendro_storage::Precision;

use super::names::{last_name, marked, name_of, type_name};
use super::shorthands::{self, filled};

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

pub(super) fn string(expr: &Expr) -> Option<&str> {
    let Expr::Value(value) = expr else { return None };
    let Value::SingleQuotedString(text) = &value.value else { return None };
    Some(text)
}

/// `'{a,b}'` as `ARRAY['a', 'b']`.
fn spell_array(expr: &mut Expr) {
    const UTC: super::literals::Clock =
        super::literals::Clock { zone: crate::calendar::Zone::UTC, now: 0 };
    let list = arrow::datatypes::DataType::new_list(arrow::datatypes::DataType::Utf8, true);
    let parsed = string(expr).and_then(|text| super::parameters::from_text(text, &list, UTC).ok());
    if let Some(datafusion::common::ScalarValue::List(list)) = parsed {
        let item =
            |it: Option<&str>| it.map_or(Value::Null, |it| Value::SingleQuotedString(it.into()));
        let items = arrow::array::AsArray::as_string::<i32>(list.values()).iter();
        *expr =
            Expr::Array(Array { elem: items.map(item).map(Expr::value).collect(), named: true });
    }
}

fn spell_type(data_type: &mut DataType, precision: Precision) {
    if let DataType::Array(ArrayElemTypeDef::SquareBracket(item, size)) = data_type {
        // PostgreSQL ignores it, where DataFusion would set that many items aside even for a NULL.
        *size = None;
        // Such a parameter must be described as `oid[]`: asyncpg looks all other types up with one.
        if type_name(item) == "oid" {
            **item = DataType::IntUnsigned(None);
            return;
        }
        return spell_type(item, precision);
    }
    // DataFusion's are in nanoseconds, which end in 2262.
    if let DataType::Timestamp(digits, _) = data_type {
        let finest = if precision == Precision::Nanos { 9 } else { 6 };
        *digits = Some(digits.map_or(finest, |it| it.min(9).next_multiple_of(3)));
        return;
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

/// The length to which a cast to `varchar(n)` or `char(n)` cuts text.
fn length_of(data_type: &DataType) -> Option<u64> {
    let (DataType::Varchar(length)
    | DataType::CharacterVarying(length)
    | DataType::Char(length)
    | DataType::Character(length)) = data_type
    else {
        return None;
    };
    let Some(CharacterLength::IntegerLength { length, .. }) = length else { return None };
    Some(*length)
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

/// `(a, b) IN (query)` as `EXISTS`. It is false where PostgreSQL's is NULL.
fn is_listed(row: Vec<Expr>, query: Box<Query>) -> Expr {
    let names: Vec<_> =
        (0..row.len()).map(|it| Ident::with_quote('"', marked("item", it))).collect();
    let equal = row
        .into_iter()
        .zip(&names)
        .map(|(it, name)| filled("$1 = $2", &[Expr::Identifier(name.clone()), it]));
    let mut subquery = template("SELECT 1 FROM (SELECT 1) AS listed");
    if let SetExpr::Select(select) = &mut *subquery.body
        && let TableFactor::Derived { subquery, alias: Some(alias), .. } =
            &mut select.from[0].relation
    {
        *subquery = query;
        let column = |name: &Ident| TableAliasColumnDef { name: name.clone(), data_type: None };
        alias.columns = names.iter().map(column).collect();
        select.selection = equal.reduce(|a, b| filled("$1 AND $2", &[a, b]));
    }
    Expr::Exists { subquery, negated: false }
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
pub(super) fn respell(expr: &mut Expr, precision: Precision) {
    match expr {
        // Text is always compared by its bytes.
        Expr::Collate { expr: inner, .. } => *expr = take(inner),
        Expr::Identifier(it) if it.quote_style.is_none() => {
            let name = name_of(it);
            match &*name {
                "current_schema" | "current_role" | "current_user" | "session_user" => {
                    *expr = call(&name, []);
                }
                "localtimestamp" | "localtime" => {
                    *expr = call(&name, []);
                    respell(expr, precision);
                }
                _ => {}
            }
        }
        Expr::Function(function) => {
            unqualify(&mut function.name);
            if let FunctionArguments::Subquery(query) = &function.args
                && last_name(&function.name) == "array"
            {
                *expr = collected(query.clone());
            } else if let Some(expanded) = shorthands::expand(function) {
                *expr = expanded;
            }
        }
        Expr::Extract { field, expr: time, .. } => *expr = shorthands::extract(field, take(time)),
        Expr::TypedString(it) => spell_type(&mut it.data_type, precision),
        Expr::Interval(it) if it.leading_field.is_none() => {
            match string(&it.value).map(super::literals::interval) {
                // It stays a literal, as the bound of a window's frame must.
                Some(Ok(IntervalMonthDayNano { months, days, nanoseconds })) => {
                    let (seconds, nanos) =
                        (nanoseconds / 1_000_000_000, nanoseconds % 1_000_000_000);
                    let text = format!(
                        "{months} months {days} days {seconds} seconds {nanos} nanoseconds"
                    );
                    *it.value = Expr::value(Value::SingleQuotedString(text));
                }
                Some(Err(_)) => *expr = filled("CAST($1 AS interval)", &[take(&mut it.value)]),
                None => {}
            }
        }
        // DataFusion would negate only the first of its fields.
        Expr::UnaryOp { expr: span, .. } if matches!(**span, Expr::Interval(_)) => {
            **span = Expr::Nested(take(span).into());
        }
        Expr::Substring {
            expr: text, substring_from: Some(pattern), substring_for: None, ..
        } if string(pattern).is_some() => {
            *expr = filled("array_element(regexp_match($1, $2), 1)", &[take(text), take(pattern)]);
        }
        Expr::SimilarTo { negated, expr: text, pattern, escape_char } => {
            if let Some(pattern) = string(pattern) {
                let escape = escape_char.as_ref().and_then(|it| it.value.clone().into_string());
                let escape = escape.map_or(Some('\\'), |it| it.chars().next()).unwrap_or('\0');
                let regex = Value::SingleQuotedString(shorthands::similar(pattern, escape));
                let template = if *negated { "$1 !~ $2" } else { "$1 ~ $2" };
                *expr = filled(template, &[take(text), Expr::value(regex)]);
            }
        }
        Expr::InSubquery { expr: row, subquery, negated: false } => {
            if let Expr::Tuple(row) = &mut **row {
                *expr = is_listed(std::mem::take(row), subquery.clone());
            }
        }
        Expr::Cast { expr: inner, data_type, .. } => match spell_lookup(inner, data_type) {
            Some(lookup) => *expr = lookup,
            None if let Some(length) = length_of(data_type) => {
                let length = Expr::value(Value::Number(length.to_string(), false));
                *expr = filled("left(CAST($1 AS text), $2)", &[take(inner), length]);
            }
            None => {
                if matches!(data_type, DataType::Array(_)) {
                    spell_array(inner);
                }
                spell_type(data_type, precision);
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
