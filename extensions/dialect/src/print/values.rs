//! Constants, times and durations.

use std::fmt::{self, Display, Formatter};

use super::string;
use crate::lexer::duration::{UNITS, Unit};
use crate::{Count, DateTime, Duration, Literal, Number, Sign, TimeBase, TimeExpr};

impl Display for Literal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Boolean(value) => value.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::String(text) => f.write_str(&string(text)),
            Self::Parameter(number) => write!(f, "${number}"),
        }
    }
}

impl Display for Number {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl Display for Count {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(value) => value.fmt(f),
            Self::Parameter(number) => write!(f, "${number}"),
        }
    }
}

impl Display for TimeExpr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.base {
            TimeBase::Integer(value) => value.fmt(f),
            TimeBase::DateTime(value) => value.fmt(f),
            TimeBase::Now => f.write_str("now()"),
            TimeBase::Parameter(number) => write!(f, "${number}"),
        }?;
        self.offsets.iter().try_for_each(|(sign, duration)| match sign {
            Sign::Plus => write!(f, " + {duration}"),
            Sign::Minus => write!(f, " - {duration}"),
        })
    }
}

impl Display for DateTime {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { year, month, day, hour, minute, second, nanosecond, utc_offset } = *self;
        write!(f, "{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}")?;
        match nanosecond {
            0 => {}
            n if n.is_multiple_of(1_000_000) => write!(f, ".{:03}", n / 1_000_000)?,
            n if n.is_multiple_of(1_000) => write!(f, ".{:06}", n / 1_000)?,
            n => write!(f, ".{n:09}")?,
        }
        let Some(offset) = utc_offset else {
            return Ok(());
        };
        let (sign, size) = (if offset < 0 { '-' } else { '+' }, offset.unsigned_abs());
        write!(f, "{sign}{:02}:{:02}", size / 3600, size / 60 % 60)?;
        match size % 60 {
            0 => Ok(()),
            seconds => write!(f, ":{seconds:02}"),
        }
    }
}

impl Display for Duration {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if *self == Self::default() {
            return f.write_str("0ms");
        }
        let (mut months, mut days, mut nanos) = (self.months.into(), self.days.into(), self.nanos);
        for (name, unit) in UNITS {
            let (left, size): (&mut i64, i64) = match unit {
                Unit::Months(size) => (&mut months, size.into()),
                Unit::Days(size) => (&mut days, size.into()),
                Unit::Nanos(size) => (&mut nanos, size),
            };
            if *left >= size {
                write!(f, "{}{name}", *left / size)?;
                *left %= size;
            }
        }
        Ok(())
    }
}
