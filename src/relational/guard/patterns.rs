//! Turns `~` and `LIKE` into [bounded functions](super::functions), unless the pattern is known to be small.

use std::sync::Arc;

use arrow::compute::kernels::comparison::{ilike, like};
use arrow::datatypes::DataType::{Boolean, Utf8View};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::Transformed;
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, Like, LogicalPlan, Operator, ScalarUDF, Volatility, cast,
    create_udf, lit,
};
use datafusion::physical_expr_common::datum::apply;
use dendro_functions::pattern_states;

use super::constant;
use crate::error::Result;
use crate::relational::subqueries::rewrite;

/// A pattern of up to this many states is quick on any batch.
const FEW_STATES: usize = 64;

pub fn like_functions() -> [ScalarUDF; 2] {
    ["like", "ilike"].map(|name| {
        let body = Arc::new(move |given: &[ColumnarValue]| {
            apply(&given[0], &given[1], |text, pattern| {
                Ok(Arc::new(if name == "like" {
                    like(text, pattern)
                } else {
                    ilike(text, pattern)
                }?))
            })
        });
        create_udf(name, vec![Utf8View, Utf8View], Boolean, Volatility::Immutable, body)
    })
}

pub fn is_costly_match(expr: &Expr) -> bool {
    use Operator::*;
    let (pattern, states): (_, fn(&str) -> usize) = match expr {
        Expr::BinaryExpr(BinaryExpr {
            op: RegexMatch | RegexIMatch | RegexNotMatch | RegexNotIMatch,
            right,
            ..
        }) => (right, pattern_states),
        Expr::Like(Like { pattern, escape_char: None | Some('\\'), .. }) => (pattern, str::len),
        _ => return false,
    };
    constant(pattern).and_then(|it| it.try_as_str()?).is_none_or(|it| states(it) > FEW_STATES)
}

pub fn bound_patterns(plan: LogicalPlan, state: &SessionState) -> Result<LogicalPlan> {
    let mut as_call = |expr: Expr| {
        let (name, operands, flags, is_negated) = match expr {
            _ if !is_costly_match(&expr) => return Ok(Transformed::no(expr)),
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => (
                "regexp_like",
                [left, right],
                matches!(op, Operator::RegexIMatch | Operator::RegexNotIMatch).then_some("i"),
                matches!(op, Operator::RegexNotMatch | Operator::RegexNotIMatch),
            ),
            Expr::Like(it) => (
                if it.case_insensitive { "ilike" } else { "like" },
                [it.expr, it.pattern],
                None,
                it.negated,
            ),
            _ => unreachable!("nothing else is a match"),
        };
        let flags = flags.map(|flags| lit(ScalarValue::Utf8View(Some(flags.into()))));
        let arguments = operands.into_iter().map(|it| cast(*it, Utf8View)).chain(flags);
        let call = state.udf(name)?.call(arguments.collect());
        Ok(Transformed::yes(if is_negated { !call } else { call }))
    };
    Ok(plan.transform_up_with_subqueries(|node| rewrite(node, &mut as_call))?.data)
}
