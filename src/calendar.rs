//! Time zones, and the arithmetic between stored times and civil ones. The host's zone is never used.

use std::fmt;

use arrow::datatypes::{DataType as ArrowType, TimeUnit};
use chrono::{Days, Months, NaiveDateTime, Offset, TimeZone};
use chrono_tz::{TZ_VARIANTS, Tz};
use dendro_dialect::{DateTime, Duration};
use dendro_storage::{Precision, Timestamp};

use crate::error::{Result, SqlState, excerpt};

pub const SECONDS_PER_DAY: i64 = 86_400;
pub const NANOS_PER_SECOND: i64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Zone {
    /// Seconds east of UTC, in whole minutes.
    Fixed(i32),
    Named(Tz),
}

impl Zone {
    pub const UTC: Self = Self::Fixed(0);

    /// Reads an IANA name, an offset east of UTC (`+05:30`, `8`), or the POSIX form that JDBC
    /// sends, in which `GMT-08:00` is east.
    pub fn parse(text: &str) -> Option<Self> {
        let upper = text.trim().to_ascii_uppercase();
        if matches!(&*upper, "UTC" | "GMT" | "Z" | "ETC/UTC") {
            return Some(Self::UTC);
        }
        if let Some(west) = upper.strip_prefix("GMT").or(upper.strip_prefix("UTC")) {
            return parse_offset(west).map(|west| Self::Fixed(-west));
        }
        let named = || TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(&upper));
        parse_offset(&upper).map(Self::Fixed).or_else(|| named().copied().map(Self::Named))
    }

    /// The seconds east of UTC at a moment, given in seconds since 1970.
    #[inline]
    pub fn offset(self, seconds: i64) -> i64 {
        match self {
            Self::Fixed(east) => east.into(),
            Self::Named(zone) => civil(seconds).map_or(0, |utc| {
                zone.offset_from_utc_datetime(&utc).fix().local_minus_utc().into()
            }),
        }
    }

    /// The moment at which clocks show a civil time. As in PostgreSQL, one that is skipped is read
    /// with the offset before the change, and one that occurs twice is the later.
    pub fn moment(self, civil_seconds: i64) -> i64 {
        let Self::Named(zone) = self else { return civil_seconds - self.offset(0) };
        let local = civil(civil_seconds).and_then(|it| zone.from_local_datetime(&it).latest());
        let skipped = || civil_seconds - self.offset(civil_seconds - SECONDS_PER_DAY);
        local.map_or_else(skipped, |local| local.timestamp())
    }

    /// The name by which Arrow and DataFusion know the zone.
    pub fn arrow_name(self) -> String {
        match self {
            Self::Fixed(east) => {
                let (sign, minutes) = (if east < 0 { '-' } else { '+' }, east.abs() / 60);
                format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60)
            }
            Self::Named(zone) => zone.name().into(),
        }
    }
}

/// The name that clients are told: one that they and PostgreSQL read the same way.
impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::UTC => f.write_str("UTC"),
            Self::Fixed(east) => write!(f, "GMT{}", Self::Fixed(-east).arrow_name()),
            Self::Named(zone) => f.write_str(zone.name()),
        }
    }
}

fn parse_offset(text: &str) -> Option<i32> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() == 4 => digits.split_at_checked(2)?,
        None => (digits, "0"),
    };
    let (hours, minutes): (u8, u8) = (hours.parse().ok()?, minutes.parse().ok()?);
    let seconds = (i32::from(hours) * 60 + i32::from(minutes)) * 60;
    (hours <= 18 && minutes < 60).then_some(if text.starts_with('-') { -seconds } else { seconds })
}

fn civil(seconds: i64) -> Option<NaiveDateTime> {
    chrono::DateTime::from_timestamp(seconds, 0).map(|utc| utc.naive_utc())
}

/// All that it takes to tell the time: the session's zone and the data directory's precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Calendar {
    pub zone: Zone,
    pub precision: Precision,
}

impl Calendar {
    pub fn unit(self) -> TimeUnit {
        match self.precision {
            Precision::Millis => TimeUnit::Millisecond,
            Precision::Micros => TimeUnit::Microsecond,
            Precision::Nanos => TimeUnit::Nanosecond,
        }
    }

    /// `timestamptz`.
    pub fn arrow(self) -> ArrowType {
        ArrowType::Timestamp(self.unit(), Some(self.zone.arrow_name().into()))
    }

    /// The time of a second since 1970 and a part of it. What is finer than the precision is dropped.
    #[inline]
    pub fn time(self, seconds: i64, nanos: u32) -> Result<Timestamp> {
        let part = i64::from(nanos) / self.precision.nanos_per_tick();
        let ticks = i128::from(seconds) * i128::from(self.precision.ticks_per_second());
        Timestamp::try_from(ticks + i128::from(part)).map_err(|_| self.out_of_range())
    }

    #[inline]
    pub fn at(self, written: &DateTime) -> Result<Timestamp> {
        let civil = written.civil_seconds();
        let seconds = match written.utc_offset {
            Some(east) => civil - i64::from(east),
            None => self.zone.moment(civil),
        };
        self.time(seconds, written.nanosecond)
    }

    /// Reads ISO text, or an integer in the precision's unit.
    pub fn parse(self, text: &str) -> Result<Timestamp> {
        let text = text.trim_ascii();
        if let Ok(integer) = text.parse() {
            return Ok(integer);
        }
        let written = DateTime::parse(text.as_bytes()).ok_or_else(|| {
            SqlState::InvalidDatetimeFormat
                .error(format!("'{}' is not a time", excerpt(text)))
                .with_hint("Write a time like 2024-01-31T08:00:00+01:00, or as an integer.")
        })?;
        self.at(&written)
    }

    /// Adds months and days to the civil date, and then ticks. A day of the month that the new month
    /// lacks becomes its last.
    pub fn shift(self, time: Timestamp, months: i64, days: i64, ticks: i128) -> Option<Timestamp> {
        let per_second = self.precision.ticks_per_second();
        let mut moved = i128::from(time);
        if months != 0 || days != 0 {
            let seconds = time.div_euclid(per_second);
            let local = civil(seconds + self.zone.offset(seconds))?;
            let whole = Months::new(months.unsigned_abs().try_into().ok()?);
            let local = if months < 0 {
                local.checked_sub_months(whole)
            } else {
                local.checked_add_months(whole)
            }?;
            let whole = Days::new(days.unsigned_abs());
            let local = if days < 0 {
                local.checked_sub_days(whole)
            } else {
                local.checked_add_days(whole)
            }?;
            let later = self.zone.moment(local.and_utc().timestamp()) - seconds;
            moved += i128::from(later) * i128::from(per_second);
        }
        (moved + ticks).try_into().ok()
    }

    /// Adds a duration, or with a `sign` of -1 takes it away.
    pub fn add(self, time: Timestamp, duration: Duration, sign: i64) -> Option<Timestamp> {
        let ticks = (sign * duration.nanos).div_euclid(self.precision.nanos_per_tick());
        let [months, days] = [duration.months, duration.days].map(|it| sign * i64::from(it));
        self.shift(time, months, days, ticks.into())
    }

    /// [`add`](Self::add), stopping at the ends of time.
    pub fn saturating_add(self, time: Timestamp, duration: Duration, sign: i64) -> Timestamp {
        let end = if sign < 0 { Timestamp::MIN } else { Timestamp::MAX };
        self.add(time, duration, sign).unwrap_or(end)
    }

    /// The start of the period of this length that has `time`, by the zone's clocks. Periods that divide a day
    /// are counted from its midnight, weeks from a Monday, and others from the start of 1970.
    pub fn round_down(self, time: Timestamp, length: Duration) -> Result<Timestamp> {
        let seconds = time.div_euclid(self.precision.ticks_per_second());
        let today = (seconds + self.zone.offset(seconds)).div_euclid(SECONDS_PER_DAY);
        let first_day = match length {
            Duration { months: 0, days: 0, nanos }
                if (SECONDS_PER_DAY * NANOS_PER_SECOND).checked_rem(nanos) == Some(0) =>
            {
                today
            }
            Duration { months: 0, days, nanos: 0 } if days % 7 == 0 => 4,
            _ => 0,
        };
        let origin = self.time(self.zone.moment(first_day * SECONDS_PER_DAY), 0)?;
        let ticks = i128::from(length.nanos / self.precision.nanos_per_tick());
        let start = |period: i64| {
            let [months, days] =
                [length.months, length.days].map(|it| period.saturating_mul(it.into()));
            self.shift(origin, months, days, i128::from(period) * ticks)
        };
        // The last period that has begun. One that is beyond all times has begun only if it is past.
        let (mut begun, mut coming) = (i64::MIN, i64::MAX);
        while begun.abs_diff(coming) > 1 {
            let middle = begun.midpoint(coming);
            let has_begun = start(middle).map_or(middle < 0, |start| start <= time);
            (begun, coming) = if has_begun { (middle, coming) } else { (begun, middle) };
        }
        start(begun).ok_or_else(|| self.out_of_range())
    }

    pub fn out_of_range(self) -> crate::Error {
        let precision = self.precision;
        SqlState::DatetimeOverflow
            .error(format!("the time is out of range at precision {precision}"))
    }
}

/// How many of an Arrow time unit make a second.
pub fn per_second(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1_000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => NANOS_PER_SECOND,
    }
}
