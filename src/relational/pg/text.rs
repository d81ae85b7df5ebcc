//! PostgreSQL's text forms of numbers and times.

use std::io::Write;

use arrow::datatypes::IntervalMonthDayNano;

use crate::calendar::{NANOS_PER_SECOND, SECONDS_PER_DAY, Zone};
use crate::decimal::Short;

#[inline]
pub fn integer(out: &mut Vec<u8>, value: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

#[inline]
fn two_digits(value: u32) -> [u8; 2] {
    [b'0' + (value / 10) as u8, b'0' + (value % 10) as u8]
}

/// The shortest digits that read back as the same double.
#[inline]
pub fn double(out: &mut Vec<u8>, value: f64) {
    match Short::of(value) {
        Some(short) => short.append_to(out),
        None => float(out, value, f64::DIGITS),
    }
}

/// The shortest digits, with an exponent below 1e-4 and from 10 to the power of `digits` on.
pub fn float<T: ryu::Float + Into<f64>>(out: &mut Vec<u8>, value: T, digits: u32) {
    let wide: f64 = value.into();
    if !wide.is_finite() {
        let name = if wide.is_nan() {
            "NaN"
        } else if wide < 0.0 {
            "-Infinity"
        } else {
            "Infinity"
        };
        return out.extend_from_slice(name.as_bytes());
    }
    let mut buffer = ryu::Buffer::new();
    let text = buffer.format_finite(value);
    if wide == 0.0 || (1e-3..1e5).contains(&wide.abs()) {
        return out.extend_from_slice(text.strip_suffix(".0").unwrap_or(text).as_bytes());
    }
    lay_out(out, text, digits);
}

/// A float with `digits` significant digits, as `extra_float_digits` of zero or less asks for.
pub fn rounded(out: &mut Vec<u8>, value: f64, digits: u32) {
    if value == 0.0 || !value.is_finite() {
        return float(out, value, digits);
    }
    lay_out(out, &format!("{value:.*e}", digits as usize - 1), digits);
}

/// Writes a decimal that is not zero as C's `%g` does.
fn lay_out(out: &mut Vec<u8>, text: &str, most_digits: u32) {
    out.extend(text.starts_with('-').then_some(b'-'));
    let (mantissa, exponent) =
        text.trim_start_matches('-').split_once('e').unwrap_or((text.trim_start_matches('-'), "0"));
    let (whole, part) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = [whole, part].concat();
    let unpadded = all.trim_start_matches('0');
    let exponent =
        exponent.parse::<i32>().unwrap_or(0) + unpadded.len() as i32 - part.len() as i32 - 1;
    let digits = unpadded.trim_end_matches('0');
    let point = |rest: &str| if rest.is_empty() { "" } else { "." };
    _ = match usize::try_from(exponent) {
        _ if exponent < -4 || exponent >= most_digits as i32 => {
            let (first, rest) = digits.split_at(1);
            write!(out, "{first}{}{rest}e{exponent:+03}", point(rest))
        }
        Ok(exponent) => {
            let (whole, rest) = digits.split_at(digits.len().min(exponent + 1));
            write!(out, "{whole:0<width$}{}{rest}", point(rest), width = exponent + 1)
        }
        Err(_) => {
            write!(out, "0.{digits:0>width$}", width = digits.len() + (-exponent - 1) as usize)
        }
    };
}

/// Writes the day that is `days` after 1970-01-01. Returns whether it is before Christ.
fn day(out: &mut Vec<u8>, days: i64) -> bool {
    // Counted in cycles of 400 years from 0000-03-01, so that a leap day is the last of its year.
    let (cycle, of_cycle) =
        ((days + 719_468).div_euclid(146_097), (days + 719_468).rem_euclid(146_097) as u32);
    let years = (of_cycle - of_cycle / 1_460 + of_cycle / 36_524 - of_cycle / 146_096) / 365;
    let of_year = of_cycle - (365 * years + years / 4 - years / 100);
    let from_march = (5 * of_year + 2) / 153;
    let (month, day) = ((from_march + 2) % 12 + 1, of_year - (153 * from_march + 2) / 5 + 1);
    let year = cycle * 400 + i64::from(years) + i64::from(month <= 2);
    let shown = if year > 0 { year } else { 1 - year };
    if shown >= 10_000 {
        integer(out, shown / 10_000);
    }
    let year_digits = (shown % 10_000) as u32;
    let [[a, b], [c, d], [e, f], [g, h]] =
        [year_digits / 100, year_digits % 100, month, day].map(two_digits);
    out.extend_from_slice(&[a, b, c, d, b'-', e, f, b'-', g, h]);
    year <= 0
}

pub fn date(out: &mut Vec<u8>, days: i32) {
    if day(out, days.into()) {
        out.extend_from_slice(b" BC");
    }
}

/// Hours, minutes, seconds, and as many decimals as it takes.
pub fn clock(out: &mut Vec<u8>, seconds: u64, nanos: u32) {
    if seconds >= 360_000 {
        integer(out, seconds / 360_000);
    }
    let seconds = (seconds % 360_000) as u32;
    let [[a, b], [c, d], [e, f]] =
        [seconds / 3_600, seconds / 60 % 60, seconds % 60].map(two_digits);
    out.extend_from_slice(&[a, b, b':', c, d, b':', e, f]);
    if nanos > 0 {
        let mut buffer = itoa::Buffer::new();
        out.push(b'.');
        out.extend_from_slice(
            buffer.format(1_000_000_000 + nanos)[1..].trim_end_matches('0').as_bytes(),
        );
    }
}

/// With a zone it is a `timestamptz`, and ends in the offset.
#[inline]
pub fn timestamp(out: &mut Vec<u8>, seconds: i64, nanos: u32, zone: Option<Zone>) {
    let offset = zone.map(|zone| zone.offset(seconds));
    let local = seconds.saturating_add(offset.unwrap_or(0));
    let is_before_christ = day(out, local.div_euclid(SECONDS_PER_DAY));
    out.push(b' ');
    clock(out, local.rem_euclid(SECONDS_PER_DAY) as u64, nanos);
    if let Some(offset) = offset {
        out.push(if offset < 0 { b'-' } else { b'+' });
        clock(out, offset.unsigned_abs(), 0);
        let unused = usize::from(offset % 60 == 0) + usize::from(offset % 3_600 == 0);
        out.truncate(out.len() - 3 * unused);
    }
    if is_before_christ {
        out.extend_from_slice(b" BC");
    }
}

pub fn interval(out: &mut Vec<u8>, interval: IntervalMonthDayNano) {
    let IntervalMonthDayNano { months, days, nanoseconds } = interval;
    let (start, mut follows_negative) = (out.len(), false);
    let mut begin = |out: &mut Vec<u8>, negative: bool| {
        out.extend((out.len() > start).then_some(b' '));
        out.extend(if negative { Some(b'-') } else { follows_negative.then_some(b'+') });
        follows_negative = negative;
    };
    for (count, unit) in [(months / 12, "year"), (months % 12, "mon"), (days, "day")] {
        if count != 0 {
            begin(out, count < 0);
            _ = write!(out, "{} {unit}{}", count.unsigned_abs(), if count == 1 { "" } else { "s" });
        }
    }
    if nanoseconds != 0 || out.len() == start {
        begin(out, nanoseconds < 0);
        let (nanos, per_second) = (nanoseconds.unsigned_abs(), NANOS_PER_SECOND as u64);
        clock(out, nanos / per_second, (nanos % per_second) as u32);
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn written(write: impl FnOnce(&mut Vec<u8>)) -> String {
        let mut out = Vec::new();
        write(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn floats_are_written_as_postgres_does() {
        for (value, text) in [
            (0.0, "0"),
            (-0.0, "-0"),
            (-20.0, "-20"),
            (100.05, "100.05"),
            (0.0001, "0.0001"),
            (0.00012345, "0.00012345"),
            (0.00001, "1e-05"),
            (-1.5e-7, "-1.5e-07"),
            (1e14, "100000000000000"),
            (1e15, "1e+15"),
            (123456789012.34567, "123456789012.34567"),
            (f64::MAX, "1.7976931348623157e+308"),
            (f64::NEG_INFINITY, "-Infinity"),
        ] {
            assert_eq!(written(|out| double(out, value)), text);
        }
        assert_eq!(written(|out| float(out, 1234567_f32, f32::DIGITS)), "1.234567e+06");
        assert_eq!(written(|out| rounded(out, 0.1 + 0.2, 15)), "0.3");
    }

    #[test]
    fn doubles_have_the_shortest_digits_that_read_back() {
        let mut rng = StdRng::seed_from_u64(1);
        let digits = |text: &str| {
            text.split('e').next().unwrap().replace(['-', '.'], "").trim_matches('0').len()
        };
        for _ in 0..20_000 {
            let decimal = (rng.random::<i64>() >> rng.random_range(0..63)) as f64
                / 10_f64.powi(rng.random_range(0..7));
            for value in
                [decimal, f64::from_bits(rng.random())].into_iter().filter(|it| it.is_finite())
            {
                let text = written(|out| double(out, value));
                assert_eq!(text.parse::<f64>().unwrap().to_bits(), value.to_bits(), "{text}");
                assert_eq!(digits(&text), digits(&format!("{value:e}")), "{text}");
            }
        }
    }

    #[test]
    fn times_are_written_as_postgres_does() {
        for (seconds, nanos, zone, text) in [
            (951_782_400, 0, None, "2000-02-29 00:00:00"),
            (-1, 500_000_000, Some("UTC"), "1969-12-31 23:59:59.5+00"),
            (0, 1, Some("Asia/Kolkata"), "1970-01-01 05:30:00.000000001+05:30"),
            (-3_000_000_000, 0, Some("America/New_York"), "1874-12-07 13:43:58-04:56:02"),
            (-62_135_596_801, 0, Some("UTC"), "0001-12-31 23:59:59+00 BC"),
            (253_402_300_800, 0, Some("UTC"), "10000-01-01 00:00:00+00"),
        ] {
            assert_eq!(
                written(|out| timestamp(out, seconds, nanos, zone.and_then(Zone::parse))),
                text
            );
        }
        for (months, days, nanos, text) in [
            (0, 0, 0, "00:00:00"),
            (14, 1, 0, "1 year 2 mons 1 day"),
            (0, -1, 1_500_000_000, "-1 days +00:00:01.5"),
            (0, 0, -101 * 3_600 * NANOS_PER_SECOND, "-101:00:00"),
        ] {
            assert_eq!(
                written(|out| interval(out, IntervalMonthDayNano::new(months, days, nanos))),
                text
            );
        }
    }
}
