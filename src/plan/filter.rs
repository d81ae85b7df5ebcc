//! `WHERE`: the times that a scan reads, and the filter that each source's rows must pass.

use std::sync::Arc;

use dendro_dialect::{Comparison, Expr, Filter, Literal, PathRef};
use dendro_functions::TextPattern;
use dendro_storage::{DataType, SeriesId, SeriesRef, TimeRange, TimeSet, Timestamp, Value};
use foldhash::HashMap;

use super::Bindings;
use super::formula::FormulaLeaf;
use crate::constant::Constant;
use crate::error::{Result, SqlState, fail};
use crate::exec::{Predicate, Test, ValueFilter};

/// A filter with `NOT` moved into its leaves and its times worked out. Its paths are still open,
/// because under `ALIGN BY DEVICE` each device has its own series for them.
pub(super) enum Condition<'a> {
    All(Vec<Condition<'a>>),
    Any(Vec<Condition<'a>>),
    Time(TimeSet),
    Value(Leaf<'a>),
    Formula(FormulaLeaf<'a>),
}

pub(super) struct Leaf<'a> {
    path: &'a PathRef,
    filter: &'a Filter,
    negated: bool,
    /// Compiled once for each type of series.
    tests: Vec<(DataType, Arc<Test>)>,
}

/// The times of a filter that may only be about time.
pub fn times_of(filter: Option<&Filter>, bindings: &Bindings, statement: &str) -> Result<TimeSet> {
    match split(filter, bindings)? {
        (times, None) => Ok(times),
        _ => fail!(FeatureNotSupported, "{statement} can filter only on time"),
    }
}

/// The times at which a filter can hold, and what is left of it.
pub(super) fn split<'a>(
    filter: Option<&'a Filter>,
    bindings: &Bindings,
) -> Result<(TimeSet, Option<Condition<'a>>)> {
    let Some(filter) = filter else { return Ok((TimeSet::all(), None)) };
    let condition = Condition::new(filter, false, bindings)?;
    let times = condition.times();
    Ok(match condition {
        Condition::Time(_) => (times, None),
        Condition::All(mut parts) => {
            parts.retain(|part| !matches!(part, Condition::Time(_)));
            (times, Some(Condition::All(parts)))
        }
        condition => (times, Some(condition)),
    })
}

/// The parts of a filter that must all hold.
pub(super) fn conjuncts(filter: &Filter) -> Vec<&Filter> {
    match filter {
        Filter::And(parts) => parts.iter().flat_map(conjuncts).collect(),
        _ => vec![filter],
    }
}

/// Whether one of the expressions in a filter is `wanted`.
pub(super) fn has(filter: &Filter, wanted: &dyn Fn(&Expr) -> bool) -> bool {
    match filter {
        Filter::And(parts) | Filter::Or(parts) => parts.iter().any(|part| has(part, wanted)),
        Filter::Not(inner) => has(inner, wanted),
        Filter::Expr(expr) => wanted(expr),
        _ => false,
    }
}

/// The times that compare in this way with `time`.
pub fn compared_times(comparison: Comparison, time: Timestamp) -> TimeSet {
    let [from, through] =
        [TimeRange::new(time, Timestamp::MAX), TimeRange::new(Timestamp::MIN, time)];
    match comparison {
        Comparison::Eq => TimeRange::at(time).into(),
        Comparison::GtEq => from.into(),
        Comparison::LtEq => through.into(),
        _ => compared_times(opposite(comparison), time).complement(),
    }
}

fn opposite(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Eq => Comparison::NotEq,
        Comparison::NotEq => Comparison::Eq,
        Comparison::Lt => Comparison::GtEq,
        Comparison::LtEq => Comparison::Gt,
        Comparison::Gt => Comparison::LtEq,
        Comparison::GtEq => Comparison::Lt,
    }
}

impl<'a> Condition<'a> {
    fn new(filter: &'a Filter, negated: bool, bindings: &Bindings) -> Result<Self> {
        let time =
            |times: TimeSet, negated| Self::Time(if negated { times.complement() } else { times });
        Ok(match filter {
            Filter::Not(inner) => Self::new(inner, !negated, bindings)?,
            Filter::And(parts) | Filter::Or(parts) => {
                let parts = parts.iter().map(|part| Self::new(part, negated, bindings));
                let parts = parts.collect::<Result<Vec<_>>>()?;
                let only_time = parts.iter().all(|part| matches!(part, Self::Time(_)));
                let all = matches!(filter, Filter::And(_)) != negated;
                let joined = if all { Self::All(parts) } else { Self::Any(parts) };
                if only_time { Self::Time(joined.times()) } else { joined }
            }
            Filter::Time { op, time: at } => time(compared_times(*op, bindings.time(at)?), negated),
            Filter::TimeIn { negated: outside, times } => {
                let times = times.iter().map(|time| bindings.time(time).map(TimeRange::at));
                time(times.collect::<Result<_>>()?, negated != *outside)
            }
            Filter::Expr(expr) => Self::Formula(FormulaLeaf::new(expr, negated)),
            Filter::Value { path, .. }
            | Filter::In { path, .. }
            | Filter::Like { path, .. }
            | Filter::Regexp { path, .. } => {
                Self::Value(Leaf { path, filter, negated, tests: Vec::new() })
            }
        })
    }

    fn times(&self) -> TimeSet {
        let union = |sets: Vec<TimeSet>| {
            sets.iter().flat_map(TimeSet::ranges).copied().collect::<TimeSet>()
        };
        match self {
            Self::All(parts) => {
                union(parts.iter().map(|it| it.times().complement()).collect()).complement()
            }
            Self::Any(parts) => union(parts.iter().map(Self::times).collect()),
            Self::Time(times) => times.clone(),
            Self::Value(_) | Self::Formula(_) => TimeSet::all(),
        }
    }

    /// The filter for one source, in which `find` gives the series of each path.
    pub fn bind(
        &mut self,
        bindings: &Bindings,
        find: &mut dyn FnMut(&'a PathRef) -> Result<Vec<SeriesRef>>,
    ) -> Result<Arc<ValueFilter>> {
        let (mut series, mut places) = (Vec::new(), HashMap::<SeriesId, usize>::default());
        let predicate = self.predicate(bindings, find, &mut |found| {
            let place = *places.entry(found.id()).or_insert(series.len());
            series.extend((place == series.len()).then_some(found));
            place
        })?;
        Ok(Arc::new(ValueFilter { series, predicate }))
    }

    /// `place` gives a series' index in the filter.
    fn predicate(
        &mut self,
        bindings: &Bindings,
        find: &mut dyn FnMut(&'a PathRef) -> Result<Vec<SeriesRef>>,
        place: &mut dyn FnMut(SeriesRef) -> usize,
    ) -> Result<Predicate> {
        let mut each = |parts: &mut [Self]| {
            parts.iter_mut().map(|it| it.predicate(bindings, find, place)).collect::<Result<_>>()
        };
        match self {
            Self::All(parts) => each(parts).map(Predicate::All),
            Self::Any(parts) => each(parts).map(Predicate::Any),
            Self::Time(times) => Ok(Predicate::Time(times.clone())),
            Self::Formula(formula) => formula.predicate(bindings, find, place),
            Self::Value(leaf) => {
                let mut parts = Vec::new();
                for found in find(leaf.path)? {
                    let test = leaf.test(&found, bindings)?;
                    parts.push(Predicate::Value(place(found), test));
                }
                // A path stands for all of its series, and a path with none for a point that is missing.
                Ok(match parts.len() {
                    1 => parts.swap_remove(0),
                    2.. if !leaf.negated => Predicate::All(parts),
                    _ => Predicate::Any(parts),
                })
            }
        }
    }
}

impl Leaf<'_> {
    fn test(&mut self, series: &SeriesRef, bindings: &Bindings) -> Result<Arc<Test>> {
        let data_type = series.data_type();
        if let Some((_, test)) = self.tests.iter().find(|(it, _)| *it == data_type) {
            return Ok(test.clone());
        }
        let test = Arc::new(self.compile(series, bindings)?);
        self.tests.push((data_type, test.clone()));
        Ok(test)
    }

    fn compile(&self, series: &SeriesRef, bindings: &Bindings) -> Result<Test> {
        let data_type = series.data_type();
        let compare = |comparison, literal: &Literal| {
            let constant = bindings.constant(literal, data_type)?;
            comparison_test(comparison, constant, data_type).ok_or_else(|| {
                let (path, constant) = (series.path(), constant.quoted());
                let message =
                    format!("cannot compare {path} with {constant}: the series is {data_type}");
                SqlState::DatatypeMismatch.error(message)
            })
        };
        match self.filter {
            Filter::Value { op, value, .. } => {
                compare(if self.negated { opposite(*op) } else { *op }, value)
            }
            Filter::In { negated, values: literals, .. } => {
                let (negated, mut values, mut never) =
                    (*negated != self.negated, Vec::new(), false);
                for literal in literals {
                    match compare(Comparison::NotEq, literal)? {
                        Test::Compare(_, value) => values.push(value),
                        // No value is known to differ from NULL.
                        other => never |= negated && matches!(other, Test::Always(false)),
                    }
                }
                values.sort_by(Test::order);
                Ok(if never { Test::Always(false) } else { Test::In { values, negated } })
            }
            Filter::Like { negated, pattern, .. } | Filter::Regexp { negated, pattern, .. } => {
                if data_type != DataType::Text {
                    let path = series.path();
                    fail!(
                        DatatypeMismatch,
                        "LIKE and REGEXP need a TEXT series, but {path} is {data_type}"
                    );
                }
                let pattern = match bindings.constant(pattern, data_type)? {
                    Constant::Null => return Ok(Test::Always(false)),
                    text if matches!(self.filter, Filter::Like { .. }) => {
                        TextPattern::like(&text.to_string())?
                    }
                    text => TextPattern::regexp(&text.to_string())?,
                };
                Ok(Test::Pattern { pattern, negated: *negated != self.negated })
            }
            _ => unreachable!("a leaf is made of a filter on a path"),
        }
    }
}

/// The test of a series of `data_type` against a constant, if the two can be compared.
pub fn comparison_test(
    comparison: Comparison,
    constant: Constant,
    data_type: DataType,
) -> Option<Test> {
    if matches!(constant, Constant::Null) {
        return Some(Test::Always(false));
    }
    if let Some(value) = constant.to_value(data_type) {
        return Some(Test::Compare(comparison, value));
    }
    // No value of the type equals the number, so it compares as the nearest one below it does.
    let number = constant.to_double().filter(|_| data_type.is_numeric())?;
    let below = match data_type {
        DataType::Float => {
            Some(Value::Float(if number > 0.0 { f32::MAX } else { f32::NEG_INFINITY }))
        }
        DataType::Int32 if number.is_nan() => Some(Value::Int32(i32::MAX)),
        DataType::Int32 => (number > i32::MIN.into()).then(|| Value::Int32(number.floor() as i32)),
        _ if number.is_nan() => Some(Value::Int64(i64::MAX)),
        // Doubles this large are whole, and so equal to an integer.
        _ if number.fract() == 0.0 && number.abs() < -(i64::MIN as f64) => {
            return Some(Test::Compare(comparison, Value::Int64(number as i64)));
        }
        _ => (number > i64::MIN as f64).then(|| Value::Int64(number.floor() as i64)),
    };
    Some(match (comparison, below) {
        (Comparison::Eq, _) | (Comparison::Lt | Comparison::LtEq, None) => Test::Always(false),
        (Comparison::NotEq, _) | (_, None) => Test::Always(true),
        (Comparison::Lt | Comparison::LtEq, Some(below)) => Test::Compare(Comparison::LtEq, below),
        (_, Some(below)) => Test::Compare(Comparison::Gt, below),
    })
}
