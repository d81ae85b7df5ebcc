//! Value filters, on rows and on page statistics.
//!
//! There is no `NOT`: the planner moves it into the leaves. A leaf is false where SQL has it unknown, as
//! where its series has no point, which then gives SQL's three-valued answer.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use dendro_dialect::Comparison;
use dendro_functions::TextPattern;
use dendro_storage::{
    DataType, Number, SeriesRef, Summary, TimeRange, TimeSet, Timestamp, Value, match_type,
};

use super::Formula;
use super::align::Aligned;
use crate::checkpoint::checkpoint;
use crate::error::Result;

#[derive(Debug)]
pub struct ValueFilter {
    pub series: Vec<SeriesRef>,
    pub predicate: Predicate,
}

#[derive(Clone, Debug)]
pub enum Predicate {
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
    Time(TimeSet),
    /// A test of the filter's series with this index.
    Value(usize, Arc<Test>),
    /// An expression, and the index of the series that each of its inputs reads, if it has one.
    Formula(Vec<Option<usize>>, Arc<Formula>),
}

/// Constants have the type of the series. As in PostgreSQL, NaN equals itself and is above every number.
#[derive(Debug)]
pub enum Test {
    /// The same for every value.
    Always(bool),
    Compare(Comparison, Value),
    /// `values` are sorted by [`Test::order`].
    In {
        values: Vec<Value>,
        negated: bool,
    },
    Pattern {
        pattern: TextPattern,
        negated: bool,
    },
}

/// What is known of a series on some rows.
pub(super) enum Known<'a> {
    Values(&'a ArrayRef),
    Absent,
    /// Not read yet, so any test may pass.
    Unread,
}

impl Predicate {
    /// A series that has a point wherever the predicate holds.
    pub(super) fn guard(&self) -> Option<usize> {
        match self {
            Self::All(parts) => parts.iter().find_map(Self::guard),
            Self::Any(parts) => {
                let first = parts.first()?.guard()?;
                parts.iter().all(|part| part.guard() == Some(first)).then_some(first)
            }
            Self::Time(_) | Self::Formula(..) => None,
            Self::Value(series, _) => Some(*series),
        }
    }

    /// Whether it can hold at any of the points of `series` that `summary` describes.
    pub(super) fn may_hold(&self, series: usize, summary: &Summary) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.may_hold(series, summary)),
            Self::Any(parts) => parts.iter().any(|part| part.may_hold(series, summary)),
            Self::Time(times) => times.overlaps(summary.times),
            Self::Value(own, test) => {
                *own != series || summary.bounds.as_ref().is_none_or(|it| test.may_pass(it))
            }
            Self::Formula(..) => true,
        }
    }

    pub(super) fn evaluate<'a>(
        &self,
        times: &ScalarBuffer<Timestamp>,
        known: &impl Fn(usize) -> Known<'a>,
    ) -> Result<BooleanBuffer> {
        let rows = times.len();
        match self {
            Self::All(parts) => parts.iter().try_fold(BooleanBuffer::new_set(rows), |all, part| {
                Ok(&all & &part.evaluate(times, known)?)
            }),
            Self::Any(parts) => {
                parts.iter().try_fold(BooleanBuffer::new_unset(rows), |any, part| {
                    Ok(&any | &part.evaluate(times, known)?)
                })
            }
            Self::Time(set) => {
                Ok(BooleanBuffer::collect_bool(rows, |row| set.covers(TimeRange::at(times[row]))))
            }
            Self::Value(series, test) => match known(*series) {
                Known::Values(values) => {
                    let passed = test.evaluate(values)?;
                    Ok(values.nulls().map_or(passed.clone(), |nulls| &passed & nulls.inner()))
                }
                Known::Absent => Ok(BooleanBuffer::new_unset(rows)),
                Known::Unread => Ok(BooleanBuffer::new_set(rows)),
            },
            Self::Formula(inputs, formula) => {
                let column = |input: &Option<usize>| match input.map_or(Known::Absent, known) {
                    Known::Values(values) => Some(Some(values.clone())),
                    Known::Absent => Some(None),
                    Known::Unread => None,
                };
                match inputs.iter().map(column).collect() {
                    Some(columns) => formula.passing(&Aligned { times: times.clone(), columns }),
                    None => Ok(BooleanBuffer::new_set(rows)),
                }
            }
        }
    }
}

pub(super) fn holds(comparison: Comparison, order: Ordering) -> bool {
    match comparison {
        Comparison::Eq => order.is_eq(),
        Comparison::NotEq => order.is_ne(),
        Comparison::Lt => order.is_lt(),
        Comparison::LtEq => order.is_le(),
        Comparison::Gt => order.is_gt(),
        Comparison::GtEq => order.is_ge(),
    }
}

impl Test {
    /// The order of values in a filter, in which -0 equals 0.
    pub fn order(a: &Value, b: &Value) -> Ordering {
        if a == b { Ordering::Equal } else { a.total_cmp(b) }
    }

    fn may_pass(&self, (min, max): &(Value, Value)) -> bool {
        let reaches = |value| Self::order(min, value).is_le() && Self::order(max, value).is_ge();
        match self {
            Self::Always(passes) => *passes,
            Self::Compare(Comparison::Eq, value) => reaches(value),
            Self::Compare(comparison, value) => {
                [min, max].iter().any(|bound| holds(*comparison, Self::order(bound, value)))
            }
            Self::In { values, negated } => *negated || values.iter().any(reaches),
            Self::Pattern { .. } => true,
        }
    }

    pub(super) fn evaluate(&self, array: &dyn Array) -> Result<BooleanBuffer> {
        let rows = array.len();
        let data_type = DataType::from_arrow(array.data_type()).expect("it is a series' array");
        let each = |passes: &dyn Fn(&Value) -> bool| {
            BooleanBuffer::collect_bool(rows, |row| passes(&Value::at(array, data_type, row)))
        };
        Ok(match self {
            Self::Always(passes) => BooleanBuffer::collect_bool(rows, |_| *passes),
            Self::Compare(comparison, constant) => {
                let quick = match_type!(data_type,
                    T => T::from_value(constant).and_then(|it| compare(T::slice(array), *comparison, it)),
                    Boolean => None,
                    Text => constant.as_text().map(|text| {
                        let texts = array.as_string::<i64>();
                        BooleanBuffer::collect_bool(rows, |row| holds(*comparison, texts.value(row).cmp(text)))
                    }),
                );
                quick.unwrap_or_else(|| each(&|it| holds(*comparison, Self::order(it, constant))))
            }
            Self::In { values, negated } => each(&|value| {
                values.binary_search_by(|it| Self::order(it, value)).is_ok() != *negated
            }),
            Self::Pattern { pattern, negated } => {
                let passes = |(row, text): (usize, Option<&str>)| {
                    if row % 16 == 0 || text.is_some_and(|text| text.len() > 1024) {
                        checkpoint();
                    }
                    text.map_or(Ok(false), |text| pattern.matches(text).map(|it| it != *negated))
                };
                array.as_string::<i64>().iter().enumerate().map(passes).collect::<Result<_, _>>()?
            }
        })
    }
}

/// The hardware's comparisons, which serve unless the constant is NaN.
fn compare<T: Number>(values: &[T], comparison: Comparison, constant: T) -> Option<BooleanBuffer> {
    fn each<T: Copy>(values: &[T], passes: impl Fn(T) -> bool) -> BooleanBuffer {
        let word = |values: &[T]| {
            values
                .iter()
                .enumerate()
                .fold(0, |word, (bit, &it)| word | u64::from(passes(it)) << bit)
        };
        let (blocks, rest) = values.as_chunks::<64>();
        let words: Vec<u64> = blocks.iter().map(|it| word(it)).chain([word(rest)]).collect();
        BooleanBuffer::new(words.into(), 0, values.len())
    }
    constant.partial_cmp(&constant)?;
    Some(match comparison {
        Comparison::Eq => each(values, |value| value == constant),
        Comparison::NotEq => each(values, |value| value != constant),
        Comparison::Lt => each(values, |value| value < constant),
        Comparison::LtEq => each(values, |value| value <= constant),
        Comparison::Gt => !&each(values, |value| value <= constant),
        Comparison::GtEq => !&each(values, |value| value < constant),
    })
}

impl fmt::Display for ValueFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 4;
        let names: Vec<_> = self.series.iter().take(SHOWN).map(|series| series.name()).collect();
        let more = if self.series.len() > SHOWN { ", .." } else { "" };
        write!(f, "[{}{more}]", names.join(", "))
    }
}
