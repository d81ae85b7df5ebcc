//! The casts in which Arrow and PostgreSQL differ, and integer arithmetic that does not wrap.
//!
//! They are put in after DataFusion has coerced types, so implicit casts follow PostgreSQL too. Every
//! expression keeps its type.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, Date32Array, Int64Array, IntervalMonthDayNanoArray, StringArray,
};
use arrow::compute::kernels::numeric;
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::DataType::{
    self as ArrowType, Boolean, Date32, Float32, Float64, Int16, Int32, Int64, Timestamp, Utf8,
};
use arrow::datatypes::{
    Date32Type, FieldRef, Float32Type, Float64Type, IntervalMonthDayNano, IntervalMonthDayNanoType,
    IntervalUnit,
};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result as DataFusionResult, ScalarValue};
use datafusion::functions::math::round;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, LogicalPlan, Operator, ScalarUDF, cast, lit,
};
use dendro_storage::Precision;

use super::literals::{self, Clock, DAY, civil, moment};
use super::optimizer::mentions;
use super::routine::Routine;
use super::subqueries::rewrite;
use super::summaries::INTEGER_SUM;
use super::trace::{shaped, unaliased};
use crate::calendar::{Calendar, NANOS_PER_SECOND, Zone, per_second};
use crate::error::{Result, SqlState};
use crate::exec::{ticks, time_array};
use crate::relational::pg::text;

pub(super) const INTERVAL: ArrowType = ArrowType::Interval(IntervalUnit::MonthDayNano);

pub(super) fn is_span(data_type: &ArrowType) -> bool {
    matches!(data_type, ArrowType::Interval(_) | ArrowType::Duration(_))
}

fn strict(array: &dyn Array, to: &ArrowType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

/// The nanoseconds in a unit of a timestamp or a date.
fn unit_of(data_type: &ArrowType) -> i128 {
    let Timestamp(unit, _) = data_type else { return DAY };
    (NANOS_PER_SECOND / per_second(*unit)).into()
}

pub(super) fn is_zoned(data_type: &ArrowType) -> bool {
    matches!(data_type, Timestamp(_, Some(_)))
}

/// Timestamps or dates, in nanoseconds since 1970.
fn nanos_of(array: &dyn Array) -> Vec<Option<i128>> {
    let unit = unit_of(array.data_type());
    if let Some(days) = array.as_primitive_opt::<Date32Type>() {
        return days.iter().map(|it| Some(i128::from(it?) * unit)).collect();
    }
    let times = Int64Array::new(ticks(array), array.nulls().cloned());
    times.iter().map(|it| Some(i128::from(it?) * unit)).collect()
}

/// A time beyond the type's range becomes its end, which compares as the time would.
fn times(nanos: impl Iterator<Item = Option<i128>>, to: &ArrowType) -> ArrayRef {
    let unit = unit_of(to);
    let count = |nanos: i128, most: i128| nanos.div_euclid(unit).clamp(-most - 1, most);
    if *to == Date32 {
        let days = nanos.map(|it| Some(count(it?, i32::MAX.into()) as i32));
        return Arc::new(days.collect::<Date32Array>());
    }
    let ticks: Int64Array = nanos.map(|it| Some(count(it?, i64::MAX.into()) as i64)).collect();
    time_array(ticks.values().clone(), ticks.nulls().cloned(), to)
}

fn written<T>(
    values: impl IntoIterator<Item = Option<T>>,
    write: impl Fn(&mut Vec<u8>, T),
) -> StringArray {
    let text = |value: T| {
        let mut bytes = Vec::new();
        write(&mut bytes, value);
        String::from_utf8_lossy(&bytes).into_owned()
    };
    values.into_iter().map(|value| value.map(text)).collect()
}

fn differs(from: &ArrowType, to: &ArrowType) -> bool {
    match (from, to) {
        (_, Timestamp(..) | Date32 | &INTERVAL) if from.is_string() => true,
        (Timestamp(..) | Date32, Timestamp(..)) => is_zoned(from) != is_zoned(to),
        (Float32 | Float64, _) => to.is_integer() || to.is_string(),
        _ => to.is_string() && (matches!(from, Timestamp(..)) || is_span(from)),
    }
}

impl Clock {
    pub fn convert(self, array: &dyn Array, to: &ArrowType) -> Result<ArrayRef> {
        let (from, zone) = (array.data_type(), self.zone);
        let converted: ArrayRef = match (from, to) {
            (Timestamp(..) | Date32, Timestamp(..)) => {
                let moved = |time| match (is_zoned(from), is_zoned(to)) {
                    (true, false) => civil(time, zone),
                    (false, true) => moment(time, zone),
                    _ => time,
                };
                times(nanos_of(array).into_iter().map(|it| it.map(moved)), to)
            }
            _ if !differs(from, to) => return strict(array, to),
            _ if from.is_string() => return self.read(strict(array, &Utf8)?.as_string(), to),
            _ if to.is_integer() => {
                let doubles = strict(array, &Float64)?;
                let doubles = doubles.as_primitive::<Float64Type>();
                let whole = doubles.unary::<_, Float64Type>(f64::round_ties_even);
                let too_large = |_| SqlState::NumericValueOutOfRange.error("integer out of range");
                return strict(&whole, to).map_err(too_large);
            }
            (Float32, _) => Arc::new(written(array.as_primitive::<Float32Type>(), |out, it| {
                text::float(out, it, f32::DIGITS)
            })),
            (Float64, _) => Arc::new(written(array.as_primitive::<Float64Type>(), text::double)),
            (Timestamp(_, own), _) => Arc::new(written(nanos_of(array), |out, nanos| {
                let second = i128::from(NANOS_PER_SECOND);
                let (seconds, nanos) = (nanos.div_euclid(second), nanos.rem_euclid(second));
                text::timestamp(out, seconds as i64, nanos as u32, own.as_ref().map(|_| zone))
            })),
            _ => {
                let spans = strict(array, &INTERVAL)?;
                Arc::new(written(spans.as_primitive::<IntervalMonthDayNanoType>(), text::interval))
            }
        };
        strict(&converted, to)
    }

    fn read(self, texts: &StringArray, to: &ArrowType) -> Result<ArrayRef> {
        if *to == INTERVAL {
            let spans = texts.iter().map(|it| it.map(literals::interval).transpose());
            return Ok(Arc::new(spans.collect::<Result<IntervalMonthDayNanoArray>>()?));
        }
        let time = |text: Option<&str>| text.map(|it| self.time(it, is_zoned(to))).transpose();
        match texts.iter().map(time).collect::<Result<Vec<_>>>() {
            Ok(nanos) => Ok(times(nanos.into_iter(), to)),
            // Arrow knows a few more forms, such as `20240131`.
            Err(error) => strict(texts, to).map_err(|_| error),
        }
    }

    pub fn convert_value(self, value: &ScalarValue, to: &ArrowType) -> Result<ScalarValue> {
        Ok(ScalarValue::try_from_array(&self.convert(&value.to_array()?, to)?, 0)?)
    }

    fn corrected(self, expr: &Expr, schema: &DFSchema) -> Result<Option<Expr>> {
        let Expr::Cast(it) = expr else { return self.arithmetic(expr, schema) };
        let (from, to) = (it.expr.get_type(schema)?, it.field.data_type().clone());
        Ok(match &*it.expr {
            // To PostgreSQL it is a `numeric`, whose halves round away from zero.
            Expr::Literal(ScalarValue::Float64(Some(number)), _) if to.is_integer() => {
                Some(lit(self.convert_value(&number.round().into(), &to)?))
            }
            Expr::Literal(value, _) if !from.is_decimal() && !from.is_nested() => {
                match self.convert_value(value, &to) {
                    Err(_) if !differs(&from, &to) => None,
                    converted => Some(lit(converted?)),
                }
            }
            inner if from.is_decimal() && to.is_integer() => {
                Some(cast(round().call(vec![inner.clone()]), to))
            }
            inner if differs(&from, &to) => {
                let name = format!("to_{}", to.to_string().to_lowercase());
                let convert =
                    Routine::on_arrays(&name, to.clone(), move |it| self.convert(&it[0], &to));
                Some(convert.call(vec![inner.clone()]))
            }
            _ => None,
        })
    }

    pub fn correct(self, expr: Expr, schema: &DFSchema) -> DataFusionResult<Transformed<Expr>> {
        super::guard::check_capacity(&expr)?;
        Ok(self.corrected(&expr, schema)?.map_or(Transformed::no(expr), Transformed::yes))
    }

    pub fn correct_plan(self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let may_differ = |expr: &Expr| matches!(expr, Expr::Cast(_)) || kernel(expr).is_some();
        let corrected = plan.transform_up_with_subqueries(|node| {
            if !mentions(&node, &may_differ) {
                return exact_sums(node);
            }
            let schema = match &node.inputs()[..] {
                [input] => input.schema().clone(),
                inputs => Arc::new(merge_schema(inputs)),
            };
            rewrite(node, &mut |expr| self.correct(expr, &schema))?.transform_data(exact_sums)
        })?;
        Ok(corrected.data)
    }
}

fn kernel(expr: &Expr) -> Option<(&'static str, [&Expr; 2])> {
    let Expr::BinaryExpr(it) = expr else { return None };
    let name = match it.op {
        Operator::Plus => "add",
        Operator::Minus => "subtract",
        Operator::Multiply => "multiply",
        _ => return None,
    };
    Some((name, [&it.left, &it.right]))
}

/// The arithmetic of this name on integers of a type. A result that does not fit is an error.
pub fn integer_arithmetic(name: &str, own: ArrowType) -> Option<Arc<ScalarUDF>> {
    let kernel = match name {
        "add" => numeric::add,
        "subtract" => numeric::sub,
        "multiply" => numeric::mul,
        _ => return None,
    };
    Some(Routine::on_arrays(name, own, move |it| Ok(kernel(&it[0], &it[1])?)))
}

impl Clock {
    fn arithmetic(self, expr: &Expr, schema: &DFSchema) -> Result<Option<Expr>> {
        let Some((name, [left, right])) = kernel(expr) else { return Ok(None) };
        let (time, span, own) = match (left.get_type(schema)?, right.get_type(schema)?) {
            (own @ Timestamp(..), INTERVAL) => (left, right, own),
            (INTERVAL, own @ Timestamp(..)) => (right, left, own),
            (own, other) if own.is_integer() && own == other => {
                let function = integer_arithmetic(name, own);
                return Ok(function.map(|it| it.call(vec![left.clone(), right.clone()])));
            }
            _ => return Ok(None),
        };
        let sign = if name == "add" { 1 } else { -1 };
        let function = Routine::on_arrays(name, own, move |it| self.moved(&it[0], &it[1], sign));
        Ok(Some(function.call(vec![time.clone(), span.clone()])))
    }

    /// Arrow fails where a day later is a time that the clocks skip or show twice.
    fn moved(self, times: &dyn Array, spans: &dyn Array, sign: i64) -> Result<ArrayRef> {
        let (own, second) = (times.data_type(), i128::from(NANOS_PER_SECOND));
        let zone = if is_zoned(own) { self.zone } else { Zone::UTC };
        let calendar = Calendar { zone, precision: Precision::Millis };
        let moved = |(time, span): (i128, IntervalMonthDayNano)| {
            let [months, days] = [span.months, span.days].map(|it| sign * i64::from(it));
            let whole = i64::try_from(time.div_euclid(second) * 1_000).ok();
            let shift = whole.and_then(|it| Some(calendar.shift(it, months, days, 0)? - it));
            let nanos = i128::from(sign) * i128::from(span.nanoseconds);
            let time = shift.map(|shift| time + i128::from(shift) * 1_000_000 + nanos);
            let ticks = time.and_then(|it| i64::try_from(it.div_euclid(unit_of(own))).ok());
            ticks.ok_or_else(|| SqlState::DatetimeOverflow.error("timestamp out of range"))
        };
        let pairs =
            nanos_of(times).into_iter().zip(spans.as_primitive::<IntervalMonthDayNanoType>());
        let ticks: Int64Array = pairs
            .map(|(time, span)| time.zip(span).map(moved).transpose())
            .collect::<Result<_>>()?;
        Ok(time_array(ticks.values().clone(), ticks.nulls().cloned(), own))
    }
}

/// Sums `bigint`s as a decimal, so that a total beyond its type is an error.
fn exact_sums(node: LogicalPlan) -> DataFusionResult<Transformed<LogicalPlan>> {
    let LogicalPlan::Aggregate(aggregate) = &node else { return Ok(Transformed::no(node)) };
    let Aggregate { input, group_expr, aggr_expr, schema, .. } = aggregate;
    let widened = |expr: &Expr| {
        let Expr::AggregateFunction(call) = unaliased(expr) else { return None };
        let ("sum", [value]) = (call.func.name(), &call.params.args[..]) else { return None };
        let own = if let Expr::Cast(it) = value { &it.expr } else { value };
        let is_narrow = matches!(own.get_type(input.schema()).ok()?, Int16 | Int32 | Boolean);
        (value.get_type(input.schema()).ok()? == Int64 && !is_narrow).then(|| {
            let mut call = call.clone();
            call.params.args = vec![cast(value.clone(), INTEGER_SUM)];
            Expr::AggregateFunction(call).alias(expr.schema_name().to_string())
        })
    };
    if aggr_expr.iter().all(|it| widened(it).is_none()) {
        return Ok(Transformed::no(node));
    }
    let calls = aggr_expr.iter().map(|it| widened(it).unwrap_or_else(|| it.clone()));
    let exact = Aggregate::try_new(input.clone(), group_expr.clone(), calls.collect())?;
    let narrow = Routine::on_arrays("to_int64", Int64, |it| {
        let too_large = |_| SqlState::NumericValueOutOfRange.error("bigint out of range");
        strict(&it[0], &Int64).map_err(too_large)
    });
    let column =
        |((table, field), wanted): ((_, &FieldRef), &FieldRef)| match Expr::from((table, field)) {
            sum if wanted.data_type() != field.data_type() => narrow.call(vec![sum]),
            other => other,
        };
    let columns: Vec<_> = exact.schema.iter().zip(schema.fields()).map(column).collect();
    Ok(Transformed::yes(shaped(LogicalPlan::Aggregate(exact), columns, schema)?))
}
