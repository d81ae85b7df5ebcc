//! PostgreSQL's functions that can be said with others.

use dendro_dialect::sqlparser::ast::{
    DateTimeField, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments, Ident, Value,
};
use dendro_dialect::sqlparser::dialect::PostgreSqlDialect;
use dendro_dialect::sqlparser::parser::Parser;

use super::names::{last_name, name_of};
use super::spelling::{call, string};
use super::walk::{has_subquery, own_exprs};

/// An expression that is written here, with arguments in the place of `$1` and so on. Any argument
/// that it has twice must be small, or nested calls would double in size at each level.
pub(super) fn filled(template: &'static str, arguments: &[Expr]) -> Expr {
    let parser = Parser::new(&PostgreSqlDialect {}).try_with_sql(template);
    let mut expr = parser.and_then(|mut it| it.parse_expr()).expect("a template is an expression");
    own_exprs(&mut expr, &mut |expr| {
        if let Expr::Value(it) = expr
            && let Value::Placeholder(name) = &it.value
            && let Ok(number) = name[1..].parse::<usize>()
        {
            *expr = arguments[number - 1].clone();
        }
    });
    expr
}

/// PostgreSQL's fields are not integers, and its seconds have their fraction.
pub(super) fn field_of(field: &str, time: Expr) -> Expr {
    let template = match field.to_ascii_lowercase().trim_end_matches('s') {
        "epoch" => "date_part('epoch', $2)",
        "second" => "date_part('microsecond', $2) / 1e6",
        "millisecond" => "date_part('microsecond', $2) / 1e3",
        "decade" => "floor(date_part('year', $2) / 1e1)",
        "century" => "ceil(date_part('year', $2) / 1e2)",
        _ => "CAST(date_part($1, $2) AS double precision)",
    };
    filled(template, &[Expr::value(Value::SingleQuotedString(field.into())), time])
}

pub(super) fn extract(field: &DateTimeField, time: Expr) -> Expr {
    field_of(field.to_string().trim_matches('\''), time)
}

/// The regular expression of a `SIMILAR TO` pattern.
pub(super) fn similar(pattern: &str, escape: char) -> String {
    let (mut regex, mut rest, mut in_class) = (String::from("(?s)^(?:"), pattern.chars(), false);
    while let Some(next) = rest.next() {
        match next {
            _ if next == escape => match rest.next() {
                Some(it) if it.is_ascii() => regex.extend(['\\', it]),
                other => regex.extend(other),
            },
            '[' | ']' => {
                in_class = next == '[';
                regex.push(next);
            }
            '%' if !in_class => regex += ".*",
            '_' if !in_class => regex.push('.'),
            '.' | '^' | '$' | '\\' if !in_class => regex.extend(['\\', next]),
            _ => regex.push(next),
        }
    }
    regex + ")$"
}

/// An argument's name, if it is given by one, and its value.
fn named(argument: &FunctionArg) -> Option<(Option<String>, &Expr)> {
    let (name, value) = match argument {
        FunctionArg::Unnamed(value) => (None, value),
        FunctionArg::Named { name, arg, .. }
        | FunctionArg::ExprNamed { name: Expr::Identifier(name), arg, .. } => {
            (Some(name_of(name)), arg)
        }
        FunctionArg::ExprNamed { .. } => return None,
    };
    let FunctionArgExpr::Expr(value) = value else { return None };
    Some((name, value))
}

/// The seven arguments of `make_interval`, from those that are given by place or by name.
fn interval_fields(given: &[FunctionArg]) -> Option<Vec<Expr>> {
    const NAMES: [&str; 7] = ["years", "months", "weeks", "days", "hours", "mins", "secs"];
    let mut fields = vec![Expr::value(Value::Number("0".into(), false)); NAMES.len()];
    for (place, argument) in given.iter().enumerate() {
        let (name, value) = named(argument)?;
        let place = name.map_or(Some(place), |name| NAMES.iter().position(|it| *it == name))?;
        *fields.get_mut(place)? = value.clone();
    }
    Some(fields)
}

pub(super) fn plain_arguments(given: &[FunctionArg]) -> Option<Vec<Expr>> {
    let plain = |argument| named(argument).filter(|it| it.0.is_none()).map(|it| it.1.clone());
    given.iter().map(plain).collect()
}

/// `percentile_disc` and `mode` pick from their sorted values.
fn of_sorted(function: &Function, name: &str, given: &[FunctionArg]) -> Option<Expr> {
    let [key] = &function.within_group[..] else { return None };
    let template = match key.options.asc {
        Some(false) => "array_agg($1 ORDER BY $1 DESC NULLS LAST)",
        _ => "array_agg($1 ORDER BY $1)",
    };
    let mut is_small = !has_subquery(&key.expr);
    own_exprs(&mut key.expr.clone(), &mut |it| {
        is_small &= !matches!(it, Expr::Function(it) if last_name(&it.name) == "array_agg");
    });
    let mut sorted = is_small.then(|| filled(template, std::slice::from_ref(&key.expr)))?;
    if let Expr::Function(sorted) = &mut sorted {
        sorted.filter.clone_from(&function.filter);
    }
    Some(call(name, [sorted].into_iter().chain(plain_arguments(given)?)))
}

/// What a call stands for, if it is a shorthand. One that only has another name is renamed in place.
pub(super) fn expand(function: &mut Function) -> Option<Expr> {
    let given = match &function.args {
        FunctionArguments::List(list) => &list.args[..],
        _ => &[],
    };
    let constant = |place: usize| match given.get(place)? {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(it @ Expr::Value(_))) => Some(it),
        _ => None,
    };
    // DataFusion's own patterns are strftime's.
    let is_strftime = constant(1).and_then(string).is_some_and(|pattern| {
        pattern.split('%').skip(1).any(|it| it.starts_with(|it: char| it.is_ascii_graphic()))
    });
    let name = last_name(&function.name);
    let template = match (&*name, given.len()) {
        ("ceiling", _) => Err("ceil"),
        ("sign", _) => Err("signum"),
        ("to_timestamp", 1) => Err("from_epoch"),
        ("variance", _) => Err("var"),
        ("every", _) => Err("bool_and"),
        ("to_char", 2) if !is_strftime => Err("pg_to_char"),
        ("to_timestamp", 2) if !is_strftime => Err("pg_to_timestamp"),
        ("to_date", 2) if !is_strftime => Err("pg_to_date"),
        ("make_interval", _) => return Some(call(&name, interval_fields(given)?)),
        ("time_bucket", 3) => {
            let (name, third) = named(&given[2])?;
            let template = match &*name? {
                "origin" => "time_bucket($1, $2, CAST($3 AS timestamptz))",
                "offset" => "time_bucket($1, $2, CAST($3 AS interval))",
                "timezone" => "time_bucket($1, $2, $3)",
                _ => return None,
            };
            return Some(filled(
                template,
                &[plain_arguments(&given[..2])?, vec![third.clone()]].concat(),
            ));
        }
        ("percentile_disc", 1) => return of_sorted(function, "percentile_of_sorted", given),
        ("mode", 0) => return of_sorted(function, "mode_of_sorted", given),
        ("date_part", 2) => {
            return Some(field_of(string(constant(0)?)?, plain_arguments(given)?.pop()?));
        }
        ("transaction_timestamp" | "statement_timestamp" | "clock_timestamp", 0) => Ok("now()"),
        ("localtimestamp", 0) => Ok("CAST(now() AS timestamp)"),
        ("localtime", 0) => Ok("CAST(now() AS time)"),
        ("mod", 2) => Ok("$1 % $2"),
        ("div", 2) => Ok("CAST(trunc(CAST($1 AS double precision) / $2) AS bigint)"),
        ("date", 1) => Ok("CAST($1 AS date)"),
        ("age", 1) => Ok("age(current_date(), $1)"),
        ("date_trunc", 3) if constant(2).is_some() => {
            Ok("timezone($3, date_trunc($1, timezone($3, $2)))")
        }
        ("make_timestamp", 6) => {
            Ok("make_date($1, $2, $3) + make_interval(0, 0, 0, 0, $4, $5, $6)")
        }
        ("make_timestamptz", 6) => {
            Ok("CAST(make_date($1, $2, $3) + make_interval(0, 0, 0, 0, $4, $5, $6) AS timestamptz)")
        }
        _ => return None,
    };
    match template {
        Ok(template) => Some(filled(template, &plain_arguments(given)?)),
        Err(other) => {
            function.name = Ident::new(other).into();
            None
        }
    }
}
