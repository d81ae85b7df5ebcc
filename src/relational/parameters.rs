//! `$1` in standard SQL. A parameter has the type that the client gave it, or else the one that its
//! place suggests, or else text.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType as ArrowType, Field, FieldRef, IntervalUnit};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, lit};

use super::Planner;
use super::literals::Clock;
use crate::error::{Result, SqlState, excerpt};
use crate::plan::Parameter;

fn number(expr: &Expr) -> Option<usize> {
    let Expr::Placeholder(placeholder) = expr else { return None };
    placeholder.id.strip_prefix('$')?.parse().ok().filter(|&number| number > 0)
}

/// The type that each parameter's place suggests, if one does.
fn suggested(plan: &LogicalPlan) -> Result<BTreeMap<usize, Option<ArrowType>>> {
    let mut types = BTreeMap::<usize, Option<ArrowType>>::new();
    let mut note = |expr: &Expr, data_type: Option<&ArrowType>| {
        if let Some(known) = number(expr).map(|number| types.entry(number).or_default())
            && known.is_none()
        {
            *known = data_type.filter(|it| !it.is_null()).cloned();
        }
    };
    plan.apply_with_subqueries(|node| {
        let schema = LazyCell::new(|| merge_schema(&node.inputs()));
        node.apply_expressions(|root| {
            match node {
                LogicalPlan::Limit(_) => note(root, Some(&ArrowType::Int64)),
                LogicalPlan::Filter(_) => note(root, Some(&ArrowType::Boolean)),
                _ => {}
            }
            root.apply(|expr| {
                let alike = alike(expr);
                if alike.iter().any(|it| number(it).is_some()) {
                    let mut own = alike.iter().filter_map(|it| it.get_type(&*schema).ok());
                    let own = own.find(|it| !it.is_null());
                    alike.iter().for_each(|it| note(it, own.as_ref()));
                }
                match expr {
                    Expr::WindowFunction(call)
                        if let ("lag" | "lead" | "nth_value", [_, rows, ..])
                        | ("ntile", [rows]) = (call.fun.name(), &call.params.args[..]) =>
                    {
                        note(rows, Some(&ArrowType::Int64))
                    }
                    Expr::Cast(cast) => note(&cast.expr, Some(cast.field.data_type())),
                    // `= ANY($1)` and `<> ALL($1)`.
                    Expr::ScalarFunction(call)
                        if call.name() == "array_has"
                            && let [list, item] = &call.args[..]
                            && number(list).is_some() =>
                    {
                        let item = item
                            .get_type(&*schema)
                            .ok()
                            .filter(|it| !it.is_null() && !it.is_string());
                        note(
                            list,
                            Some(&ArrowType::new_list(item.unwrap_or(ArrowType::Utf8), true)),
                        );
                    }
                    Expr::ScalarFunction(call) => {
                        for (place, argument) in call.args.iter().enumerate() {
                            note(argument, argument_type(call.name(), place).as_ref());
                        }
                    }
                    Expr::Placeholder(it) => note(expr, it.field.as_ref().map(|it| it.data_type())),
                    _ => {}
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(types)
}

/// The parts of an expression that have one type.
fn alike(expr: &Expr) -> Vec<&Expr> {
    match expr {
        Expr::Case(it) => {
            it.when_then_expr.iter().map(|it| &it.1).chain(&it.else_expr).map(|it| &**it).collect()
        }
        Expr::ScalarFunction(it)
            if matches!(it.name(), "coalesce" | "greatest" | "least" | "nullif") =>
        {
            it.args.iter().collect()
        }
        _ => Vec::new(),
    }
}

fn argument_type(function: &str, place: usize) -> Option<ArrowType> {
    match (function, place) {
        ("time_bucket" | "date_bin", 0) => Some(ArrowType::Interval(IntervalUnit::MonthDayNano)),
        ("from_epoch" | "abs" | "sqrt" | "floor" | "ceil" | "ln" | "exp" | "round", 0)
        | ("power", _) => Some(ArrowType::Float64),
        ("round" | "substr" | "left" | "right" | "repeat", 1..) | ("split_part", 2) => {
            Some(ArrowType::Int64)
        }
        _ => None,
    }
}

/// Reads PostgreSQL's text form of a value. That of an array is `{a,"b c",NULL}`.
pub(super) fn from_text(text: &str, data_type: &ArrowType, clock: Clock) -> Result<ScalarValue> {
    let invalid = || {
        let state = match data_type.is_temporal() {
            true => SqlState::InvalidDatetimeFormat,
            false => SqlState::InvalidTextRepresentation,
        };
        state.error(format!("invalid input for type {data_type}: \"{}\"", excerpt(text)))
    };
    let ArrowType::List(item) = data_type else {
        return clock.convert_value(&text.into(), data_type).map_err(|_| invalid());
    };
    let inner = text.trim().strip_prefix('{').and_then(|it| it.strip_suffix('}'));
    let mut rest = inner.ok_or_else(invalid)?.trim().chars().peekable();
    let mut items = Vec::new();
    while rest.peek().is_some() {
        let (mut word, mut in_quotes, mut quoted) = (String::new(), false, false);
        while let Some(next) = rest.next() {
            match next {
                '"' => (in_quotes, quoted) = (!in_quotes, true),
                '\\' => word.extend(rest.next()),
                ',' if !in_quotes => break,
                '{' | '}' if !in_quotes => return Err(invalid()),
                ' ' if !in_quotes && (quoted || word.is_empty()) => {}
                other => word.push(other),
            }
        }
        items.push(match quoted {
            false if word.eq_ignore_ascii_case("null") => item.data_type().try_into()?,
            false => from_text(word.trim_end(), item.data_type(), clock)?,
            true => from_text(&word, item.data_type(), clock)?,
        });
    }
    Ok(ScalarValue::List(ScalarValue::new_list_nullable(&items, item.data_type())))
}

impl Planner<'_> {
    /// The type that the client gave. Text has none here, as it may spell a time or a number.
    fn given_type(&self, parameter: &Parameter) -> Option<ArrowType> {
        let own = match parameter {
            Parameter::Number(_) => ArrowType::Float64,
            Parameter::Declared(_, own) => own.clone(),
            Parameter::Typed(value) => value.data_type(),
            Parameter::Untyped(_) => return None,
        };
        let in_zone = |own: &ArrowType| match own {
            ArrowType::Timestamp(unit, Some(_)) => {
                ArrowType::Timestamp(*unit, Some(self.bindings.calendar.zone.arrow_name().into()))
            }
            _ => own.clone(),
        };
        match own {
            ArrowType::Null | ArrowType::Utf8 => None,
            ArrowType::List(item) => Some(ArrowType::new_list(in_zone(item.data_type()), true)),
            _ => Some(in_zone(&own)),
        }
    }

    pub(super) fn given_types(&self) -> Vec<Option<FieldRef>> {
        let field = |it| Some(Arc::new(Field::new("", self.given_type(it)?, true)));
        self.bindings.values().iter().map(field).collect()
    }

    /// A parameter's value, or a NULL of its type while the statement is only described.
    fn value(&self, number: usize, suggested: ArrowType) -> Result<ScalarValue> {
        // A `numeric` keeps all the digits that its place has room for.
        let given =
            self.bindings.values().get(number - 1).filter(|it| !matches!(it, Parameter::Number(_)));
        let wanted = given.and_then(|it| self.given_type(it)).unwrap_or(suggested);
        match self.bindings.parameter(number, || wanted.clone())? {
            Some(
                Parameter::Untyped(text) | Parameter::Declared(text, _) | Parameter::Number(text),
            ) => from_text(text, &wanted, self.clock()),
            Some(Parameter::Typed(value)) if !value.is_null() => match value.try_as_str() {
                Some(text) => from_text(text.unwrap_or_default(), &wanted, self.clock()),
                None => Ok(value.cast_to(&wanted)?),
            },
            _ => Ok(wanted.try_into()?),
        }
    }

    /// Puts values in the place of an expression's parameters.
    pub(super) fn bind_expr(
        &self,
        expr: Expr,
        type_of: impl Fn(usize) -> ArrowType,
    ) -> DataFusionResult<Transformed<Expr>> {
        expr.transform_up(|expr| match number(&expr) {
            Some(number) => Ok(Transformed::yes(lit(self.value(number, type_of(number))?))),
            None => Ok(Transformed::no(expr)),
        })
    }

    pub(super) fn bind(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let types = suggested(&plan)?;
        if types.is_empty() {
            return Ok(plan);
        }
        let type_of = |number| types.get(&number).cloned().flatten().unwrap_or(ArrowType::Utf8);
        let bound = plan.transform_up_with_subqueries(|node| {
            let names = NamePreserver::new(&node);
            let node = node.map_expressions(|expr| {
                let name = names.save(&expr);
                Ok(self.bind_expr(expr, type_of)?.update_data(|expr| name.restore(expr)))
            })?;
            Ok(Transformed::yes(node.data.recompute_schema()?))
        })?;
        Ok(bound.data)
    }
}
