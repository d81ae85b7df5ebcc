//! What a statement's constants, times and parameters stand for in one execution.
//!
//! To describe a statement it is planned with no parameter values. Each place that reads one then
//! notes the type that it wants, and gets a stand-in.

use std::collections::BTreeMap;

use arrow::datatypes::{DataType as ArrowType, TimeUnit};
use datafusion::common::ScalarValue;
use dendro_dialect::{Count, Literal, Sign, TimeBase, TimeExpr};
use dendro_storage::{DataType, Timestamp};
use parking_lot::Mutex;

use crate::calendar::{Calendar, NANOS_PER_SECOND, SECONDS_PER_DAY};
use crate::checkpoint::checkpoint;
use crate::constant::Constant;
use crate::error::{Result, SqlState, fail};
use crate::memory::Charge;

/// What planning takes for each time that a path matches a series.
const MATCH_BYTES: usize = 160;

#[derive(Clone, Debug)]
pub enum Parameter {
    /// Text for which the client named no type.
    Untyped(String),
    /// The text of a time, an interval or an array. What it means may depend on the session's zone.
    Declared(String, ArrowType),
    /// The digits of a `numeric`.
    Number(String),
    Typed(ScalarValue),
}

pub struct Bindings<'a> {
    /// None while the statement is only described.
    values: Option<&'a [Parameter]>,
    /// While it is, a NULL of the type that the client gave each parameter.
    pub stand_ins: &'a [Parameter],
    wanted: Mutex<BTreeMap<usize, ArrowType>>,
    matches: Mutex<Charge>,
    pub calendar: Calendar,
    pub now: Timestamp,
    /// The type in which results show times.
    pub time_type: ArrowType,
}

impl Parameter {
    pub fn constant(&self) -> Option<Constant<'_>> {
        Some(match self {
            Self::Untyped(text) | Self::Declared(text, _) => Constant::Untyped(text),
            Self::Number(digits) => Constant::Number(digits),
            Self::Typed(value) => match value {
                _ if value.is_null() => Constant::Null,
                ScalarValue::Boolean(Some(truth)) => Constant::Boolean(*truth),
                ScalarValue::Int16(Some(integer)) => Constant::Integer((*integer).into()),
                ScalarValue::Int32(Some(integer)) => Constant::Integer((*integer).into()),
                ScalarValue::Int64(Some(integer)) => Constant::Integer(*integer),
                ScalarValue::Float32(Some(float)) => Constant::Float(*float),
                ScalarValue::Float64(Some(double)) => Constant::Double(*double),
                _ => Constant::Text(value.try_as_str()??),
            },
        })
    }

    pub fn time(&self, calendar: Calendar) -> Result<Timestamp> {
        let (count, unit, zoned) = match self {
            Self::Typed(ScalarValue::TimestampMicrosecond(Some(micros), zone)) => {
                (*micros, TimeUnit::Microsecond, zone.is_some())
            }
            Self::Typed(ScalarValue::TimestampNanosecond(Some(nanos), zone)) => {
                (*nanos, TimeUnit::Nanosecond, zone.is_some())
            }
            Self::Typed(ScalarValue::Date32(Some(days))) => {
                (i64::from(*days) * SECONDS_PER_DAY, TimeUnit::Second, false)
            }
            _ => {
                return match self.constant() {
                    Some(Constant::Null) => fail!(NotNullViolation, "a time cannot be NULL"),
                    Some(Constant::Text(text) | Constant::Untyped(text)) => calendar.parse(text),
                    other => other.and_then(Constant::to_integer).ok_or_else(|| {
                        SqlState::DatatypeMismatch.error("a time must be a timestamp or an integer")
                    }),
                };
            }
        };
        let per_second = crate::calendar::per_second(unit);
        let (seconds, part) = (count.div_euclid(per_second), count.rem_euclid(per_second));
        let seconds = if zoned { seconds } else { calendar.zone.moment(seconds) };
        calendar.time(seconds, (part * (NANOS_PER_SECOND / per_second)) as u32)
    }
}

impl<'a> Bindings<'a> {
    pub fn new(
        values: Option<&'a [Parameter]>,
        calendar: Calendar,
        now: Timestamp,
        time_type: ArrowType,
        matches: Charge,
    ) -> Self {
        Self {
            values,
            stand_ins: &[],
            wanted: Mutex::default(),
            matches: matches.into(),
            calendar,
            now,
            time_type,
        }
    }

    /// Follows each search of the schema, since a short statement can ask for very many.
    pub fn count_matches(&self, found: usize) -> Result<()> {
        checkpoint();
        self.matches.lock().add(found * MATCH_BYTES)
    }

    pub fn is_bound(&self) -> bool {
        self.values.is_some()
    }

    /// The stand-ins, while the statement is only described.
    pub fn values(&self) -> &'a [Parameter] {
        self.values.unwrap_or(self.stand_ins)
    }

    /// The value of `$number`, unless the statement is only described.
    pub fn parameter(
        &self,
        number: usize,
        wanted: impl FnOnce() -> ArrowType,
    ) -> Result<Option<&'a Parameter>> {
        match self.values.map(|values| values.get(number - 1)) {
            Some(None) => fail!(UndefinedParameter, "there is no parameter ${number}"),
            Some(value) => Ok(value),
            None => {
                self.wanted.lock().entry(number).or_insert_with(wanted);
                Ok(None)
            }
        }
    }

    /// The type that the first reader of each parameter wanted, by its number.
    pub fn into_wanted(self) -> BTreeMap<usize, ArrowType> {
        self.wanted.into_inner()
    }

    #[inline]
    pub fn constant<'b>(&self, literal: &'b Literal, wanted: DataType) -> Result<Constant<'b>>
    where
        'a: 'b,
    {
        Ok(match literal {
            Literal::Null => Constant::Null,
            Literal::Boolean(truth) => Constant::Boolean(*truth),
            Literal::Number(number) => Constant::Number(number.as_str()),
            Literal::String(text) => Constant::Text(text),
            Literal::Parameter(number) => match self.parameter(*number, || wanted.arrow())? {
                None => Constant::Null,
                Some(parameter) => parameter.constant().ok_or_else(|| {
                    let message = format!("parameter ${number} is not a boolean, a number or text");
                    SqlState::DatatypeMismatch.error(message)
                })?,
            },
        })
    }

    #[inline]
    pub fn time(&self, expr: &TimeExpr) -> Result<Timestamp> {
        let base = match &expr.base {
            TimeBase::Integer(time) => *time,
            TimeBase::DateTime(written) => self.calendar.at(written)?,
            TimeBase::Now => self.now,
            TimeBase::Parameter(number) => self
                .parameter(*number, || self.time_type.clone())?
                .map_or(Ok(0), |parameter| parameter.time(self.calendar))?,
        };
        expr.offsets.iter().try_fold(base, |time, &(sign, duration)| {
            let moved = self.calendar.add(time, duration, if sign == Sign::Plus { 1 } else { -1 });
            moved.ok_or_else(|| self.calendar.out_of_range())
        })
    }

    /// A count of rows or columns. A NULL parameter sets none, as in PostgreSQL.
    pub fn count(&self, count: Option<Count>) -> Result<Option<usize>> {
        let number = match count {
            None => return Ok(None),
            Some(Count::Value(count)) => return Ok(Some(count.min(i64::MAX as u64) as usize)),
            Some(Count::Parameter(number)) => number,
        };
        match self.constant(&Literal::Parameter(number), DataType::Int64)? {
            Constant::Null => Ok(None),
            given => match given.to_integer().map(usize::try_from) {
                Some(Ok(count)) => Ok(Some(count)),
                _ => fail!(
                    InvalidParameterValue,
                    "{} is not a count of zero or more",
                    given.quoted()
                ),
            },
        }
    }
}
