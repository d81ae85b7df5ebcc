//! Reads times and intervals as PostgreSQL writes them.

use arrow::datatypes::IntervalMonthDayNano;
use dendro_dialect::DateTime;

use crate::calendar::{NANOS_PER_SECOND, SECONDS_PER_DAY, Zone};
use crate::error::{Error, Result, SqlState, excerpt};

const SECOND: i128 = NANOS_PER_SECOND as i128;
pub(super) const DAY: i128 = SECONDS_PER_DAY as i128 * SECOND;

/// The zone in which a statement reads times, and when it began, in nanoseconds since 1970.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    pub zone: Zone,
    pub now: i128,
}

fn invalid(kind: &str, text: &str) -> Error {
    SqlState::InvalidDatetimeFormat
        .error(format!("invalid input syntax for type {kind}: \"{}\"", excerpt(text)))
}

fn seconds(nanos: i128) -> i64 {
    nanos.div_euclid(SECOND).clamp((i64::MIN / 2).into(), (i64::MAX / 2).into()) as i64
}

/// What a zone's clocks show at a moment. Both are in nanoseconds since 1970.
pub(super) fn civil(moment: i128, zone: Zone) -> i128 {
    moment + i128::from(zone.offset(seconds(moment))) * SECOND
}

pub(super) fn moment(civil: i128, zone: Zone) -> i128 {
    civil + i128::from(zone.moment(seconds(civil)) - seconds(civil)) * SECOND
}

impl Clock {
    pub fn started(self) -> chrono::DateTime<chrono::Utc> {
        chrono::DateTime::from_timestamp_nanos(
            self.now.clamp(i64::MIN.into(), i64::MAX.into()) as i64
        )
    }

    /// A moment if `is_zoned`, and otherwise a civil time, which passes over a zone in the text.
    pub fn time(self, text: &str, is_zoned: bool) -> Result<i128> {
        let read = |text: &str| DateTime::parse(text.trim().as_bytes());
        let named = || {
            let (time, zone) = text.trim().rsplit_once(' ')?;
            Some((read(time)?, Zone::parse(zone)?))
        };
        if let Some((written, zone)) = read(text).map(|it| (it, self.zone)).or_else(named) {
            let civil =
                i128::from(written.civil_seconds()) * SECOND + i128::from(written.nanosecond);
            return Ok(match written.utc_offset {
                _ if !is_zoned => civil,
                Some(east) => civil - i128::from(east) * SECOND,
                None => moment(civil, zone),
            });
        }
        let now = civil(self.now, self.zone);
        let days = match &*text.trim().to_ascii_lowercase() {
            "infinity" | "+infinity" => return Ok(i128::MAX / 2),
            "-infinity" => return Ok(i128::MIN / 2),
            "epoch" => return Ok(0),
            "now" => return Ok(if is_zoned { self.now } else { now }),
            "today" => 0,
            "tomorrow" => 1,
            "yesterday" => -1,
            _ => return Err(invalid("timestamp", text)),
        };
        let midnight = (now.div_euclid(DAY) + days) * DAY;
        Ok(if is_zoned { moment(midnight, self.zone) } else { midnight })
    }
}

/// Months, days and nanoseconds.
pub(super) type Parts = [i128; 3];

pub(super) fn parts(interval: IntervalMonthDayNano) -> Parts {
    [interval.months.into(), interval.days.into(), interval.nanoseconds.into()]
}

pub(super) fn interval_of(parts: Parts) -> Result<IntervalMonthDayNano> {
    let fitted = || {
        let [months, days, nanos] = parts;
        Some(IntervalMonthDayNano::new(
            months.try_into().ok()?,
            days.try_into().ok()?,
            nanos.try_into().ok()?,
        ))
    };
    fitted().ok_or_else(|| SqlState::DatetimeOverflow.error("interval out of range"))
}

/// A part of a month spills into days, at 30 a month, and a part of a day into nanoseconds.
pub(super) fn scaled([months, days, nanos]: Parts, factor: f64) -> Parts {
    // Far beyond any interval, and safe to add up.
    const MOST: f64 = 1e25;
    let factor = if factor.is_nan() { MOST } else { factor.clamp(-MOST, MOST) };
    let months = months as f64 * factor;
    let days = days as f64 * factor + (months.fract() * 30.0 * 1e6).round() / 1e6;
    let spilt = (days.fract() * DAY as f64 / 1e3).round() * 1e3;
    let whole = nanos.saturating_mul(factor.trunc() as i128);
    let rest = (nanos as f64 * factor.fract() + spilt).round() as i128;
    let bound = MOST as i128;
    [months as i128, days as i128, whole.saturating_add(rest)].map(|it| it.clamp(-bound, bound))
}

fn unit(word: &str) -> Option<Parts> {
    Some(match word {
        "ns" | "nanosecond" | "nanoseconds" => [0, 0, 1],
        "us" | "usec" | "usecs" | "microsecond" | "microseconds" => [0, 0, 1_000],
        "ms" | "msec" | "msecs" | "millisecond" | "milliseconds" => [0, 0, 1_000_000],
        "" | "s" | "sec" | "secs" | "second" | "seconds" => [0, 0, SECOND],
        "m" | "min" | "mins" | "minute" | "minutes" => [0, 0, 60 * SECOND],
        "h" | "hr" | "hrs" | "hour" | "hours" => [0, 0, 3600 * SECOND],
        "d" | "day" | "days" => [0, 1, 0],
        "w" | "week" | "weeks" => [0, 7, 0],
        "mon" | "mons" | "month" | "months" => [1, 0, 0],
        "y" | "yr" | "yrs" | "year" | "years" => [12, 0, 0],
        "dec" | "decs" | "decade" | "decades" => [120, 0, 0],
        "c" | "cent" | "century" | "centuries" => [1_200, 0, 0],
        "mil" | "mils" | "millennium" | "millennia" | "millenniums" => [12_000, 0, 0],
        _ => return None,
    })
}

/// Each amount in the text of an interval, with its unit.
fn amounts(text: &str) -> Option<Vec<(f64, Parts)>> {
    let iso = text.strip_prefix('p');
    let (mut rest, mut amounts) = (iso.unwrap_or(text.trim_start_matches('@')).trim(), Vec::new());
    let mut is_date = iso.is_some();
    let take = |rest: &mut &str, belongs: fn(char) -> bool| {
        let (taken, after) = rest.split_at(rest.find(|it| !belongs(it)).unwrap_or(rest.len()));
        *rest = after.trim_start();
        taken.to_owned()
    };
    while !rest.is_empty() {
        if is_date && let Some(clock) = rest.strip_prefix('t') {
            (rest, is_date) = (clock, false);
        }
        let number = take(&mut rest, |it| it.is_ascii_digit() || "+-.:".contains(it));
        if number.contains(':') {
            let sign = if number.starts_with('-') { -1.0 } else { 1.0 };
            let mut names = ["h", "m", "s"].into_iter();
            for field in number.trim_start_matches(['+', '-']).split(':') {
                amounts.push((sign * field.parse::<f64>().ok()?, unit(names.next()?)?));
            }
            continue;
        }
        let word = match iso {
            Some(_) => take(&mut rest, |it| it.is_ascii_alphabetic() && it != 't'),
            None => take(&mut rest, |it| it.is_ascii_alphabetic()),
        };
        let word = match &*word {
            "m" if is_date => "mon",
            "" if rest.contains(':') => "d",
            word => word,
        };
        amounts.push((number.parse().ok()?, unit(word)?));
    }
    Some(amounts).filter(|amounts| !amounts.is_empty())
}

/// Reads `1 day 2 hours ago`, `1h30m`, `3 days 04:05:06` or `P1DT2H`.
pub(super) fn interval(text: &str) -> Result<IntervalMonthDayNano> {
    let lower = text.trim().to_ascii_lowercase();
    let (lower, sign) = lower.strip_suffix("ago").map_or((&*lower, 1.0), |it| (it, -1.0));
    let mut total = [0; 3];
    for (amount, unit) in amounts(lower).ok_or_else(|| invalid("interval", text))? {
        let part = parts(interval_of(scaled(unit, sign * amount))?);
        total = std::array::from_fn(|place| total[place] + part[place]);
    }
    interval_of(total)
}
