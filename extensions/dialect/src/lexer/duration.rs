//! The text of a duration: counts with units and nothing between them, as in `1d12h`.

use super::skip;
use crate::Duration;

#[derive(Clone, Copy)]
pub(crate) enum Unit {
    Months(i32),
    Days(i32),
    Nanos(i64),
}

/// From the longest to the shortest.
pub(crate) const UNITS: [(&str, Unit); 10] = [
    ("y", Unit::Months(12)),
    ("mo", Unit::Months(1)),
    ("w", Unit::Days(7)),
    ("d", Unit::Days(1)),
    ("h", Unit::Nanos(3_600_000_000_000)),
    ("m", Unit::Nanos(60_000_000_000)),
    ("s", Unit::Nanos(1_000_000_000)),
    ("ms", Unit::Nanos(1_000_000)),
    ("us", Unit::Nanos(1_000)),
    ("ns", Unit::Nanos(1)),
];

/// The length of the duration that `text` starts with.
pub(super) fn length(text: &[u8]) -> Option<usize> {
    let mut at = 0;
    while let Some((_, _, end)) = term(text, at) {
        at = end;
    }
    (at > 0).then_some(at)
}

/// The value of a duration lexeme, or `None` if it overflows.
pub(crate) fn value(text: &str) -> Option<Duration> {
    let (mut sum, mut at) = (Duration::default(), 0);
    while let Some((digits_end, unit, end)) = term(text.as_bytes(), at) {
        let count: i64 = text[at..digits_end].parse().ok()?;
        let add =
            |total: i32, size| total.checked_add(i32::try_from(count).ok()?.checked_mul(size)?);
        match unit {
            Unit::Months(size) => sum.months = add(sum.months, size)?,
            Unit::Days(size) => sum.days = add(sum.days, size)?,
            Unit::Nanos(size) => sum.nanos = sum.nanos.checked_add(count.checked_mul(size)?)?,
        }
        at = end;
    }
    Some(sum)
}

/// One count with its unit: the end of the digits, the unit, and the end of the unit.
fn term(text: &[u8], start: usize) -> Option<(usize, Unit, usize)> {
    let digits_end = skip(text, start, |b| b.is_ascii_digit());
    let end = skip(text, digits_end, |b| b.is_ascii_alphabetic());
    let written = &text[digits_end..end];
    let (_, unit) = UNITS.iter().find(|(name, _)| written.eq_ignore_ascii_case(name.as_bytes()))?;
    (digits_end > start).then_some((digits_end, *unit, end))
}
