//! `$1` in standard SQL. A parameter has the type that the client gave it, or else the one that its
//! place suggests, or else text.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType as ArrowType, Field, FieldRef, IntervalUnit};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, lit};

use super::Planner;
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
        node.apply_expressions(|root| {
            if matches!(node, LogicalPlan::Limit(_)) {
                note(root, Some(&ArrowType::Int64));
            }
            root.apply(|expr| {
                match expr {
                    Expr::Cast(cast) => note(&cast.expr, Some(cast.field.data_type())),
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

fn argument_type(function: &str, place: usize) -> Option<ArrowType> {
    match (function, place) {
        ("time_bucket" | "date_bin", 0) => Some(ArrowType::Interval(IntervalUnit::MonthDayNano)),
        // `= ANY($1)`.
        ("array_has", 0) => Some(ArrowType::new_list(ArrowType::Utf8, true)),
        ("to_timestamp" | "abs" | "sqrt" | "floor" | "ceil" | "ln" | "exp" | "round", 0)
        | ("power", _) => Some(ArrowType::Float64),
        ("round" | "substr" | "left" | "right" | "repeat", 1..) => Some(ArrowType::Int64),
        _ => None,
    }
}

/// Reads PostgreSQL's text form of a value. That of an array is `{a,"b c",NULL}`.
pub(super) fn from_text(text: &str, data_type: &ArrowType) -> Result<ScalarValue> {
    let invalid = || {
        let state = match data_type.is_temporal() {
            true => SqlState::InvalidDatetimeFormat,
            false => SqlState::InvalidTextRepresentation,
        };
        state.error(format!("invalid input for type {data_type}: \"{}\"", excerpt(text)))
    };
    let ArrowType::List(item) = data_type else {
        return ScalarValue::try_from_string(text.into(), data_type).map_err(|_| invalid());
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
            false => from_text(word.trim_end(), item.data_type())?,
            true => from_text(&word, item.data_type())?,
        });
    }
    Ok(ScalarValue::List(ScalarValue::new_list_nullable(&items, item.data_type())))
}

impl Planner<'_> {
    /// The types that the client gave. Text has none here, as it may spell a time or a number.
    pub(super) fn given_types(&self) -> Vec<Option<FieldRef>> {
        let field = |parameter: &Parameter| {
            let data_type = match parameter {
                Parameter::Number(_) => ArrowType::Float64,
                Parameter::Typed(value) if !value.is_null() && value.try_as_str().is_none() => {
                    value.data_type()
                }
                _ => return None,
            };
            Some(Arc::new(Field::new("", data_type, true)))
        };
        self.bindings.values().iter().map(field).collect()
    }

    /// A parameter's value, or a NULL of its type while the statement is only described.
    pub(super) fn value(&self, number: usize, wanted: &ArrowType) -> Result<ScalarValue> {
        match self.bindings.parameter(number, || wanted.clone())? {
            Some(Parameter::Untyped(text) | Parameter::Number(text)) => from_text(text, wanted),
            Some(Parameter::Typed(value)) if !value.is_null() => match value.try_as_str() {
                Some(text) => from_text(text.unwrap_or_default(), wanted),
                None => Ok(value.clone()),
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
            Some(number) => Ok(Transformed::yes(lit(self.value(number, &type_of(number))?))),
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
