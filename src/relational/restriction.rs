//! The part of a `WHERE` clause that a table's scan answers by itself.

use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::DataType as ArrowType;
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use dendro_dialect::Comparison;
use dendro_storage::{DataType, Precision, SeriesRef, TimeRange, TimeSet, Timestamp, Value};

use super::table::{DEVICE, TIME, Table};
use super::trace::reads_beyond_row;
use crate::calendar::{NANOS_PER_SECOND, per_second};
use crate::error::Result;
use crate::exec::{Predicate, Source, Test, ValueFilter};

/// One conjunct.
pub(super) enum Restriction {
    Times(TimeSet),
    /// It reads no other column.
    Devices(Expr),
    /// Its leaves name the table's columns, and it holds only where one of them has a value.
    Values(Predicate),
}

pub(super) fn is_column(expr: &Expr, name: &str) -> bool {
    matches!(expr, Expr::Column(column) if column.name == name)
}

/// Whether an expression has one value on all rows of a device.
pub(super) fn is_of_device(expr: &Expr) -> bool {
    let reads_more = |expr: &Expr| {
        Ok(match expr {
            Expr::Column(column) => column.name != DEVICE,
            Expr::GroupingSet(_) => true,
            _ => expr.is_volatile_node() || reads_beyond_row(expr),
        })
    };
    matches!(expr.exists(reads_more), Ok(false))
}

/// A comparison with a constant, turned so that the constant is on the right.
fn comparison(binary: &BinaryExpr) -> Option<(&Expr, Comparison, &ScalarValue)> {
    let (expr, operator, constant) = match (&*binary.left, &*binary.right) {
        (expr, Expr::Literal(constant, _)) => (expr, binary.op, constant),
        (Expr::Literal(constant, _), expr) => (expr, binary.op.swap()?, constant),
        _ => return None,
    };
    let comparison = match operator {
        Operator::Eq => Comparison::Eq,
        Operator::NotEq => Comparison::NotEq,
        Operator::Lt => Comparison::Lt,
        Operator::LtEq => Comparison::LtEq,
        Operator::Gt => Comparison::Gt,
        Operator::GtEq => Comparison::GtEq,
        _ => return None,
    };
    Some((expr, comparison, constant))
}

/// A timestamp in nanoseconds since 1970.
pub(super) fn nanos(value: &ScalarValue) -> Option<i128> {
    let ArrowType::Timestamp(unit, _) = value.data_type() else { return None };
    let ScalarValue::Int64(Some(count)) = value.cast_to(&ArrowType::Int64).ok()? else {
        return None;
    };
    Some(i128::from(count) * i128::from(NANOS_PER_SECOND / per_second(unit)))
}

/// Whether an expression is the `time` column, perhaps in a finer unit.
pub(super) fn is_time(expr: &Expr, precision: Precision) -> bool {
    let Expr::Cast(cast) = expr else { return is_column(expr, TIME) };
    matches!(cast.field.data_type(), ArrowType::Timestamp(unit, Some(_))
        if per_second(*unit) >= precision.ticks_per_second() && is_time(&cast.expr, precision))
}

fn times_where(how: Comparison, constant: &ScalarValue, precision: Precision) -> Option<TimeSet> {
    let (nanos, tick) = (nanos(constant)?, i128::from(precision.nanos_per_tick()));
    let (floor, ceiling) = (nanos.div_euclid(tick), (nanos + tick - 1).div_euclid(tick));
    let (least, most) = (i128::from(Timestamp::MIN), i128::from(Timestamp::MAX));
    let (first, last) = match how {
        Comparison::Eq | Comparison::NotEq => (ceiling, floor),
        Comparison::Lt => (least, ceiling - 1),
        Comparison::LtEq => (least, floor),
        Comparison::Gt => (floor + 1, most),
        Comparison::GtEq => (ceiling, most),
    };
    let times = TimeSet::from(TimeRange::new(first.try_into().ok()?, last.try_into().ok()?));
    Some(if how == Comparison::NotEq { times.complement() } else { times })
}

fn times(expr: &Expr, precision: Precision) -> Option<TimeSet> {
    let union = |sets: &[TimeSet]| sets.iter().flat_map(TimeSet::ranges).copied().collect();
    match expr {
        Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
            let both = [times(left, precision)?, times(right, precision)?];
            Some(if *op == Operator::And { both[0].intersect(&both[1]) } else { union(&both) })
        }
        Expr::BinaryExpr(binary) => {
            let (expr, how, constant) = comparison(binary)?;
            times_where(how, constant, precision).filter(|_| is_time(expr, precision))
        }
        Expr::InList(list) if is_time(&list.expr, precision) => {
            let at = |item: &Expr| times_where(Comparison::Eq, item.as_literal()?, precision);
            let listed: TimeSet = union(&list.list.iter().map(at).collect::<Option<Vec<_>>>()?);
            Some(if list.negated { listed.complement() } else { listed })
        }
        _ => None,
    }
}

/// A test in the series' own type, where the statement compares in that type or in a wider one.
fn test(how: Comparison, constant: &ScalarValue, data_type: DataType) -> Option<Test> {
    let value = match (constant, data_type) {
        (ScalarValue::Boolean(Some(it)), DataType::Boolean) => Value::Boolean(*it),
        (ScalarValue::Int32(Some(it)), DataType::Int32) => Value::Int32(*it),
        (ScalarValue::Int64(Some(it)), DataType::Int64) => Value::Int64(*it),
        (ScalarValue::Float32(Some(it)), DataType::Float) => Value::Float(*it),
        (ScalarValue::Float64(Some(it)), DataType::Double) => Value::Double(*it),
        (ScalarValue::Float64(Some(it)), DataType::Float) if it.is_finite() => {
            let near = *it as f32;
            let below = Value::Float(if f64::from(near) > *it { near.next_down() } else { near });
            return Some(match how {
                _ if f64::from(near) == *it => Test::Compare(how, below),
                Comparison::Eq | Comparison::NotEq => Test::Always(how == Comparison::NotEq),
                Comparison::Lt | Comparison::LtEq => Test::Compare(Comparison::LtEq, below),
                Comparison::Gt | Comparison::GtEq => Test::Compare(Comparison::Gt, below),
            });
        }
        (_, DataType::Text) => Value::Text(constant.try_as_str()??.into()),
        _ => return None,
    };
    Some(Test::Compare(how, value))
}

/// The measurement that an expression reads, as it is or as a double.
pub(super) fn measurement(expr: &Expr, table: &Table) -> Option<usize> {
    match expr {
        Expr::Column(column) => table.column(&column.name),
        Expr::Cast(cast) if *cast.field.data_type() == ArrowType::Float64 => {
            measurement(&cast.expr, table).filter(|&it| table.columns[it].data_type.is_numeric())
        }
        _ => None,
    }
}

fn values(expr: &Expr, table: &Table) -> Option<Predicate> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
            let both = vec![values(left, table)?, values(right, table)?];
            Some(if *op == Operator::And { Predicate::All(both) } else { Predicate::Any(both) })
        }
        Expr::BinaryExpr(binary) => {
            let (expr, how, constant) = comparison(binary)?;
            let column = measurement(expr, table).filter(|&it| !table.columns[it].is_mixed)?;
            let test = test(how, constant, table.columns[column].data_type)?;
            Some(Predicate::Value(column, Arc::new(test)))
        }
        Expr::IsNotNull(inner) => {
            Some(Predicate::Value(measurement(inner, table)?, Arc::new(Test::Always(true))))
        }
        _ => None,
    }
}

impl Restriction {
    pub fn of(expr: &Expr, table: &Table, precision: Precision) -> Option<Self> {
        if expr.any_column_refs() && is_of_device(expr) {
            return Some(Self::Devices(unnormalize_col(expr.clone())));
        }
        times(expr, precision).map(Self::Times).or_else(|| values(expr, table).map(Self::Values))
    }
}

/// The devices that a condition names outright.
fn named(expr: &Expr) -> Option<Vec<&str>> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            Some([named(left)?, named(right)?].concat())
        }
        Expr::BinaryExpr(binary) => match comparison(binary)? {
            (expr, Comparison::Eq, it) if is_column(expr, DEVICE) => Some(vec![it.try_as_str()??]),
            _ => None,
        },
        Expr::InList(list) if !list.negated && is_column(&list.expr, DEVICE) => {
            list.list.iter().map(|item| item.as_literal()?.try_as_str()?).collect()
        }
        _ => None,
    }
}

/// The ascending indices of the table's sources whose device passes.
pub(super) fn devices(condition: Expr, table: &Table, session: &dyn Session) -> Result<Vec<usize>> {
    if let Some(names) = named(&condition) {
        let find = |name| table.sources.binary_search_by(|it| it.device.as_str().cmp(name)).ok();
        let mut found: Vec<_> = names.into_iter().filter_map(find).collect();
        found.sort_unstable();
        found.dedup();
        return Ok(found);
    }
    let all = RecordBatch::try_from_iter([(DEVICE, Arc::new(table.devices.clone()) as _)])?;
    let condition = session.create_physical_expr(condition, &DFSchema::try_from(all.schema())?)?;
    let passed = condition.evaluate(&all)?.into_array(all.num_rows())?;
    let passed = passed.as_boolean().iter().enumerate();
    Ok(passed.filter_map(|(index, passed)| (passed == Some(true)).then_some(index)).collect())
}

/// A condition on columns as one on a device's series, unless the device lacks those that it needs.
pub(super) fn filter_for(source: &Source, condition: &Predicate) -> Option<ValueFilter> {
    fn on(source: &Source, part: &Predicate, series: &mut Vec<SeriesRef>) -> Option<Predicate> {
        match part {
            Predicate::All(parts) => {
                let parts = parts.iter().map(|part| on(source, part, series));
                parts.collect::<Option<_>>().map(Predicate::All)
            }
            Predicate::Any(parts) => {
                let parts: Vec<_> = parts.iter().filter_map(|it| on(source, it, series)).collect();
                (!parts.is_empty()).then_some(Predicate::Any(parts))
            }
            Predicate::Time(_) => Some(part.clone()),
            Predicate::Formula(..) => unreachable!("DataFusion works out a table's expressions"),
            Predicate::Value(column, test) => {
                let own = &source.lanes[source.lane_to(*column)?].series;
                let index = series.iter().position(|it| it.id() == own.id()).unwrap_or_else(|| {
                    series.push(own.clone());
                    series.len() - 1
                });
                Some(Predicate::Value(index, test.clone()))
            }
        }
    }
    let mut series = Vec::new();
    let predicate = on(source, condition, &mut series)?;
    Some(ValueFilter { series, predicate })
}
