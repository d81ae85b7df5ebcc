//! The types that PostgreSQL gives to times, intervals and untyped text where they meet.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal128Array, IntervalMonthDayNanoArray};
use arrow::datatypes::DataType::{
    self as ArrowType, Boolean, Date32, Float64, Int64, Timestamp, UInt64,
};
use arrow::datatypes::{Float64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, TimeUnit};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawBinaryExpr};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ExprSchemable, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, binary_expr, cast, lit,
};
use dendro_dialect::sqlparser::ast::BinaryOperator;

use super::casts::{INTERVAL, is_span, is_zoned};
use super::literals::{DAY, interval_of, parts, scaled};
use super::routine::Routine;
use crate::error::fail;

/// A quoted constant, or a parameter to which the client gave no type.
fn is_text_constant(expr: &Expr) -> bool {
    expr.as_literal().is_some_and(|it| it.try_as_str().is_some())
        || matches!(expr, Expr::Placeholder(it) if it.field.is_none())
}

fn scale(span: Expr, number: Expr, divides: bool) -> Expr {
    let body = move |arrays: &[ArrayRef]| {
        let spans = arrays[0].as_primitive::<IntervalMonthDayNanoType>();
        let pairs = spans.iter().zip(arrays[1].as_primitive::<Float64Type>());
        let product = |(span, number): (_, f64)| match divides {
            true if number == 0.0 => fail!(DivisionByZero, "division by zero"),
            _ => interval_of(scaled(parts(span), if divides { 1.0 / number } else { number })),
        };
        let products = pairs.map(|(span, number)| span.zip(number).map(product).transpose());
        let products: crate::error::Result<IntervalMonthDayNanoArray> = products.collect();
        Ok(Arc::new(products?) as ArrayRef)
    };
    let name = if divides { "interval_div" } else { "interval_mul" };
    Routine::on_arrays(name, INTERVAL, body).call(vec![cast(span, INTERVAL), cast(number, Float64)])
}

/// What intervals are compared by. To Arrow, any number of hours is less than a day.
fn length(span: Expr) -> Expr {
    let length = Routine::on_arrays("interval_length", ArrowType::Decimal128(38, 0), |arrays| {
        let spans = arrays[0].as_primitive::<IntervalMonthDayNanoType>();
        let lengths: Decimal128Array = spans.unary(|span| {
            let [months, days, nanos] = parts(span);
            (months * 30 + days) * DAY + nanos
        });
        Ok(Arc::new(lengths.with_data_type(ArrowType::Decimal128(38, 0))))
    });
    length.call(vec![cast(span, INTERVAL)])
}

/// A difference of times as PostgreSQL has it: in days, and a rest of less than one.
fn in_days(span: Expr) -> Expr {
    let in_days = Routine::on_arrays("justify_hours", INTERVAL, |arrays| {
        let split = |span: IntervalMonthDayNano| {
            let nanos = span.nanoseconds;
            IntervalMonthDayNano::new(0, (nanos / DAY as i64) as i32, nanos % DAY as i64)
        };
        let spans = arrays[0].as_primitive::<IntervalMonthDayNanoType>();
        Ok(Arc::new(spans.unary::<_, IntervalMonthDayNanoType>(split)))
    });
    in_days.call(vec![cast(span, INTERVAL)])
}

#[derive(Debug)]
pub(super) struct Operators;

impl ExprPlanner for Operators {
    fn plan_binary_op(
        &self,
        raw: RawBinaryExpr,
        schema: &DFSchema,
    ) -> Result<PlannerResult<RawBinaryExpr>> {
        let (op, compares) = match raw.op {
            BinaryOperator::Plus => (Operator::Plus, false),
            BinaryOperator::Minus => (Operator::Minus, false),
            BinaryOperator::Multiply => (Operator::Multiply, false),
            BinaryOperator::Divide => (Operator::Divide, false),
            BinaryOperator::Modulo => (Operator::Modulo, false),
            BinaryOperator::Eq => (Operator::Eq, true),
            BinaryOperator::NotEq => (Operator::NotEq, true),
            BinaryOperator::Lt => (Operator::Lt, true),
            BinaryOperator::LtEq => (Operator::LtEq, true),
            BinaryOperator::Gt => (Operator::Gt, true),
            BinaryOperator::GtEq => (Operator::GtEq, true),
            _ => return Ok(PlannerResult::Original(raw)),
        };
        let (Ok(a), Ok(b)) = (raw.left.get_type(schema), raw.right.get_type(schema)) else {
            return Ok(PlannerResult::Original(raw));
        };
        let is_number = |it: &ArrowType| it.is_numeric() || it.is_null();
        let may_be_span = |it: &ArrowType| is_span(it) || it.is_string() || it.is_null();
        let is_time = matches!(a, Timestamp(..));
        let civil = |date| cast(date, Timestamp(TimeUnit::Microsecond, None));
        let RawBinaryExpr { op: written, left, right } = raw;
        let (left, right) = match op {
            Operator::Multiply | Operator::Divide if is_span(&a) && is_number(&b) => {
                return Ok(PlannerResult::Planned(scale(left, right, op == Operator::Divide)));
            }
            Operator::Multiply if is_number(&a) && is_span(&b) => {
                return Ok(PlannerResult::Planned(scale(right, left, false)));
            }
            Operator::Plus | Operator::Minus if a == Date32 && is_span(&b) => (civil(left), right),
            Operator::Plus if is_span(&a) && b == Date32 => (left, civil(right)),
            Operator::Plus if is_time && is_text_constant(&right) => (left, cast(right, INTERVAL)),
            Operator::Minus if is_time && (is_text_constant(&right) || b == Date32) => {
                (left, cast(right, a))
            }
            // Ranks and lengths are unsigned, and DataFusion would make decimals of them.
            _ if !compares && a == UInt64 && b.is_signed_integer() => (cast(left, Int64), right),
            _ if !compares && b == UInt64 && a.is_signed_integer() => (left, cast(right, Int64)),
            _ if !compares && a == UInt64 && b == UInt64 => (cast(left, Int64), cast(right, Int64)),
            _ if !compares && a.is_numeric() && is_text_constant(&right) => (left, cast(right, a)),
            _ if !compares && b.is_numeric() && is_text_constant(&left) => (cast(left, b), right),
            _ if compares && (is_span(&a) || is_span(&b)) && may_be_span(&a) && may_be_span(&b) => {
                (length(left), length(right))
            }
            _ if compares && a == Boolean && is_text_constant(&right) => (left, cast(right, a)),
            _ if compares && b == Boolean && is_text_constant(&left) => (cast(left, b), right),
            _ => return Ok(PlannerResult::Original(RawBinaryExpr { op: written, left, right })),
        };
        Ok(PlannerResult::Planned(binary_expr(left, op, right)))
    }
}

/// Beside a `timestamptz`, a date or an origin is a time in the session's zone. DataFusion would
/// drop the zone, or take UTC. This also measures intervals where no operator is at hand.
#[derive(Debug)]
pub(super) struct InZone;

impl FunctionRewrite for InZone {
    fn name(&self) -> &str {
        "in_zone"
    }

    fn rewrite(
        &self,
        mut expr: Expr,
        schema: &DFSchema,
        _: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        if let Expr::Between(it) = &mut expr
            && is_span(&it.expr.get_type(schema)?)
        {
            for span in [&mut it.expr, &mut it.low, &mut it.high] {
                **span = length(std::mem::take(span));
            }
            return Ok(Transformed::yes(expr));
        }
        // Of a difference of times, DataFusion gives whole seconds, and hours that include the days.
        if let Expr::ScalarFunction(it) = &mut expr
            && it.func.name() == "date_part"
            && let [field, span] = &mut it.args[..]
            && matches!(span.get_type(schema)?, ArrowType::Duration(_))
        {
            let own = std::mem::take(span);
            if field.as_literal().and_then(|it| it.try_as_str()?) == Some("epoch") {
                return Ok(Transformed::yes(cast(length(own), Float64) / lit(1e9)));
            }
            *span = in_days(own);
            return Ok(Transformed::yes(expr));
        }
        let mut is_origin: fn(&ArrowType) -> bool = |_| false;
        let operands: Vec<&mut Expr> = match &mut expr {
            Expr::BinaryExpr(it) if it.op.negate().is_some() => vec![&mut it.left, &mut it.right],
            Expr::Between(it) => vec![&mut it.expr, &mut it.low, &mut it.high],
            Expr::InList(it) => std::iter::once(&mut *it.expr).chain(&mut it.list).collect(),
            Expr::ScalarFunction(it) if matches!(it.name(), "date_bin" | "time_bucket") => {
                is_origin = match it.name() {
                    "date_bin" => |it| !is_zoned(it),
                    _ => |it| matches!(it, Timestamp(_, None)),
                };
                it.args.iter_mut().skip(1).collect()
            }
            _ => Vec::new(),
        };
        let types: Vec<_> = operands.iter().map(|it| it.get_type(schema).ok()).collect();
        let Some(zoned) = types.iter().flatten().find(|it| is_zoned(it)) else {
            return Ok(Transformed::no(expr));
        };
        let mut changed = false;
        for (operand, own) in operands.into_iter().zip(&types) {
            if own.as_ref().is_some_and(|it| *it == Date32 || is_origin(it)) {
                *operand = cast(std::mem::take(operand), zoned.clone());
                changed = true;
            }
        }
        Ok(Transformed::new_transformed(expr, changed))
    }
}

/// A function of like values, such as `coalesce`, that takes text among times for a time.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct OfLikeValues(pub Arc<ScalarUDF>);

impl ScalarUDFImpl for OfLikeValues {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn coerce_types(&self, given: &[ArrowType]) -> Result<Vec<ArrowType>> {
        let time = given.iter().find(|it| it.is_temporal());
        let read = |own: &ArrowType| time.filter(|_| own.is_string()).unwrap_or(own).clone();
        self.0.coerce_types(&given.iter().map(read).collect::<Vec<_>>())
    }

    fn return_type(&self, arguments: &[ArrowType]) -> Result<ArrowType> {
        Ok(arguments.iter().find(|it| !it.is_null()).cloned().unwrap_or(ArrowType::Null))
    }

    fn short_circuits(&self) -> bool {
        self.0.short_circuits()
    }

    fn simplify(&self, arguments: Vec<Expr>, _: &SimplifyContext) -> Result<ExprSimplifyResult> {
        Ok(ExprSimplifyResult::Simplified(self.0.call(arguments)))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        self.0.invoke_with_args(call)
    }
}
