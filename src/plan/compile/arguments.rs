//! The constants that a call is given: its attributes, and the arguments that stand for them.

use std::ops::RangeInclusive;

use dendro_dialect::{Call, Comparison, Duration, Expr, Literal, TimeBase};
use dendro_functions::{Keep, Listing};
use dendro_storage::{DataType, Timestamp};

use crate::calendar::{NANOS_PER_SECOND, SECONDS_PER_DAY};
use crate::constant::Constant;
use crate::error::{Error, Result, SqlState, excerpt};
use crate::plan::Bindings;

/// Reads a constant that tells a function or a clause how to work. `what` says what it must be.
/// While a statement is only described, a parameter is the `stand_in`.
pub(in crate::plan) fn setting<T>(
    bindings: &Bindings,
    (literal, wanted): (&Literal, DataType),
    what: impl FnOnce() -> String,
    stand_in: T,
    read: impl FnOnce(Constant) -> Option<T>,
) -> Result<T> {
    let constant = bindings.constant(literal, wanted)?;
    if matches!(literal, Literal::Parameter(_)) && !bindings.is_bound() {
        return Ok(stand_in);
    }
    let value = (!matches!(constant, Constant::Null)).then(|| read(constant)).flatten();
    value.ok_or_else(|| {
        SqlState::InvalidParameterValue.error(format!("{}, not {}", what(), constant.quoted()))
    })
}

/// `KEEP >= length`.
pub(in crate::plan) fn keep(
    bindings: &Bindings,
    comparison: Comparison,
    length: &Literal,
) -> Result<Keep> {
    let what = || "KEEP must be a whole number".into();
    let length = setting(bindings, (length, DataType::Int64), what, 1, |it| it.to_integer())?;
    let when = match comparison {
        Comparison::Eq => [false, true, false],
        Comparison::NotEq => [true, false, true],
        Comparison::Lt => [true, false, false],
        Comparison::LtEq => [true, true, false],
        Comparison::Gt => [false, false, true],
        Comparison::GtEq => [false, true, true],
    };
    Ok(Keep { length, when })
}

pub(super) struct Arguments<'a> {
    bindings: &'a Bindings<'a>,
    call: &'a Call,
    listing: &'a Listing,
}

impl<'a> Arguments<'a> {
    /// Checks that the call has so many arguments, and no attributes but these, once each.
    pub fn new(
        bindings: &'a Bindings,
        (call, listing): (&'a Call, &'a Listing),
        count: RangeInclusive<usize>,
        keys: &[&str],
    ) -> Result<Self> {
        let arguments = Self { bindings, call, listing };
        if !count.contains(&call.arguments.len()) {
            let given = call.arguments.len();
            let problem =
                format!("does not take {given} argument{}", if given == 1 { "" } else { "s" });
            return Err(arguments.misuse(SqlState::UndefinedFunction, &problem));
        }
        let mut unused = keys.to_vec();
        for (key, _) in &call.attributes {
            let Some(place) = unused.iter().position(|it| it.eq_ignore_ascii_case(key)) else {
                return Err(arguments.invalid(&format!("does not take '{}' here", excerpt(key))));
            };
            unused.swap_remove(place);
        }
        Ok(arguments)
    }

    fn misuse(&self, state: SqlState, problem: &str) -> Error {
        let Listing { usage, .. } = self.listing;
        state
            .error(format!("{} {problem}", self.listing.name()))
            .with_hint(format!("Write {usage}."))
    }

    pub fn invalid(&self, problem: &str) -> Error {
        self.misuse(SqlState::InvalidParameterValue, problem)
    }

    pub fn is_bound(&self) -> bool {
        self.bindings.is_bound()
    }

    pub fn attribute(&self, key: &str) -> Option<&'a Literal> {
        self.call.attributes.iter().find(|it| it.0.eq_ignore_ascii_case(key)).map(|it| &it.1)
    }

    /// A constant that may be an attribute, or the second argument.
    fn literal(&self, key: &str) -> Result<Option<&'a Literal>> {
        match (self.call.arguments.get(1), self.attribute(key)) {
            (None, attribute) => Ok(attribute),
            (Some(Expr::Literal(literal)), None) => Ok(Some(literal)),
            _ => Err(self.invalid("takes one constant after its series")),
        }
    }

    fn read<T>(
        &self,
        (key, literal, wanted): (&str, Option<&Literal>, DataType),
        must_be: &str,
        stand_in: T,
        read: impl FnOnce(Constant) -> Option<T>,
    ) -> Result<Option<T>> {
        let what = || format!("'{key}' of {} must be {must_be}", self.listing.name());
        literal.map(|it| setting(self.bindings, (it, wanted), what, stand_in, read)).transpose()
    }

    pub fn required<T>(&self, key: &str, value: Option<T>) -> Result<T> {
        value.ok_or_else(|| self.invalid(&format!("needs '{key}'")))
    }

    pub fn text(&self, key: &str) -> Result<String> {
        let given = (key, self.literal(key)?, DataType::Text);
        self.required(key, self.read(given, "text", String::new(), |it| Some(it.to_string()))?)
    }

    pub fn integer(&self, key: &str, range: RangeInclusive<i64>) -> Result<Option<i64>> {
        let must_be = match (range.start(), range.end()) {
            (least, &i64::MAX) => format!("a whole number of {least} or more"),
            (least, most) => format!("a whole number from {least} to {most}"),
        };
        let read = |it: Constant| it.to_integer().filter(|it| range.contains(it));
        self.read((key, self.literal(key)?, DataType::Int64), &must_be, 1, read)
    }

    pub fn fraction(&self, key: &str) -> Result<f64> {
        let read = |it: Constant| it.to_double().filter(|it| (0.0..=1.0).contains(it));
        let given = (key, self.literal(key)?, DataType::Double);
        self.required(key, self.read(given, "from 0 to 1", 0.5, read)?)
    }

    /// An attribute that names one of a few things.
    pub fn word<T>(
        &self,
        key: &str,
        must_be: &str,
        stand_in: T,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        let given = (key, self.attribute(key), DataType::Text);
        self.read(given, must_be, stand_in, |it| read(&it.to_string()))
    }

    /// No parameter can say it, since the result is described before that has a value.
    pub fn data_type(&self) -> Result<DataType> {
        if let Some(Literal::Parameter(_)) = self.attribute("type") {
            return Err(self.invalid("cannot take its 'type' from a parameter"));
        }
        let must_be = "BOOLEAN, INT32, INT64, FLOAT, DOUBLE or TEXT";
        self.required("type", self.word("type", must_be, DataType::Text, DataType::from_name)?)
    }

    /// A length of time in ticks, given as those or as a duration in which a day is 24 hours.
    pub fn ticks(&self, key: &str) -> Result<Option<i64>> {
        let tick = self.bindings.calendar.precision.nanos_per_tick();
        let of_duration = |text: &str| {
            let Duration { months: 0, days, nanos } = Duration::parse(text)? else { return None };
            let days = i64::from(days).checked_mul(SECONDS_PER_DAY * (NANOS_PER_SECOND / tick))?;
            days.checked_add(nanos / tick).filter(|_| nanos % tick == 0)
        };
        let read = |it: Constant| {
            it.to_integer().or_else(|| of_duration(it.digits()?)).filter(|it| *it > 0)
        };
        let must_be =
            "a duration above zero, in weeks or less and no finer than the time precision";
        self.read((key, self.attribute(key), DataType::Int64), must_be, 1, read)
    }

    pub fn time(&self, key: &str) -> Result<Option<Timestamp>> {
        let time = |literal: &Literal| match literal {
            Literal::Parameter(number) => self.bindings.time(&TimeBase::Parameter(*number).into()),
            Literal::String(text) => self.bindings.calendar.parse(text),
            other => self.bindings.calendar.parse(&other.to_string()),
        };
        self.attribute(key).map(time).transpose()
    }
}
