//! The text of a datetime: `yyyy-M-d[{T| }H:mm[:ss[.fraction]][zone]]`, with `-`, `/` or `.`
//! between the fields of the date.

use super::byte;
use crate::DateTime;

/// The length of the datetime that `text` starts with, going by its shape alone.
pub(super) fn bare_length(text: &[u8]) -> Option<usize> {
    let mut reader = Reader { text, at: 0 };
    let (_, has_time) = reader.civil()?;
    let civil_length = reader.at;
    // In `00:00:00-10m` the tail is a duration.
    let has_zone =
        has_time && reader.zone().is_some() && !byte(text, reader.at).is_ascii_alphanumeric();
    Some(if has_zone { reader.at } else { civil_length })
}

pub(crate) fn parse(text: &[u8]) -> Option<DateTime> {
    let mut reader = Reader { text, at: 0 };
    let (mut value, has_time) = reader.civil()?;
    if reader.at < text.len() {
        if !reader.eat(b' ') && !has_time {
            return None;
        }
        let Zone { sign, hours, minutes, seconds } = reader.zone()?;
        let offset = hours * 3600 + minutes * 60 + seconds;
        if minutes > 59 || seconds > 59 || offset > 18 * 3600 || reader.at < text.len() {
            return None;
        }
        value.utc_offset = Some(sign * offset as i32);
    }
    exists(&value).then_some(value)
}

fn exists(value: &DateTime) -> bool {
    let divides = |n| value.year.is_multiple_of(n);
    let days = match value.month {
        1 | 3 | 5 | 7 | 8 | 10 | 12 => 31,
        4 | 6 | 9 | 11 => 30,
        2 => 28 + u8::from(divides(4) && (!divides(100) || divides(400))),
        _ => return false,
    };
    (1..=days).contains(&value.day) && value.hour < 24 && value.minute < 60 && value.second < 60
}

#[derive(Default)]
struct Zone {
    sign: i32,
    hours: u32,
    minutes: u32,
    seconds: u32,
}

struct Reader<'a> {
    text: &'a [u8],
    at: usize,
}

impl Reader<'_> {
    /// The fields, unchecked, and whether a time of day was among them.
    #[inline]
    fn civil(&mut self) -> Option<(DateTime, bool)> {
        let year = self.digits(4, 4)? as u16;
        let separator = byte(self.text, self.at);
        if !matches!(separator, b'-' | b'/' | b'.') {
            return None;
        }
        let month = self.field(separator, 1)? as u8;
        let day = self.field(separator, 1)? as u8;
        let mut value = DateTime {
            year,
            month,
            day,
            hour: 0,
            minute: 0,
            second: 0,
            nanosecond: 0,
            utc_offset: None,
        };
        let date_end = self.at;
        let Some((hour, minute)) = self.hour_and_minute() else {
            self.at = date_end;
            return Some((value, false));
        };
        (value.hour, value.minute) = (hour as u8, minute as u8);
        if let Some(second) = self.field(b':', 2) {
            value.second = second as u8;
            value.nanosecond = self.fraction();
        }
        Some((value, true))
    }

    #[inline]
    fn hour_and_minute(&mut self) -> Option<(u32, u32)> {
        if !(self.eat(b'T') || self.eat(b' ') || self.eat(b't')) {
            return None;
        }
        Some((self.digits(1, 2)?, self.field(b':', 2)?))
    }

    #[inline]
    fn fraction(&mut self) -> u32 {
        if !(byte(self.text, self.at + 1).is_ascii_digit() && self.eat(b'.')) {
            return 0;
        }
        let (mut nanos, mut weight) = (0, 100_000_000);
        while let Some(digit) = self.digits(1, 1) {
            nanos += digit * weight;
            weight /= 10;
        }
        nanos
    }

    fn zone(&mut self) -> Option<Zone> {
        let sign = match byte(self.text, self.at) {
            b'+' => 1,
            b'-' => -1,
            _ => return self.utc().then(Zone::default),
        };
        self.at += 1;
        let hours = self.digits(2, 2)?;
        let minutes = self.field(b':', 2).or_else(|| self.digits(2, 2)).unwrap_or(0);
        let seconds = self.field(b':', 2).unwrap_or(0);
        Some(Zone { sign, hours, minutes, seconds })
    }

    fn utc(&mut self) -> bool {
        let rest = &self.text[self.at..];
        let name = [&b"Z"[..], b"UTC", b"GMT"].into_iter().find(|name| {
            rest.get(..name.len()).is_some_and(|head| head.eq_ignore_ascii_case(name))
        });
        self.at += name.map_or(0, <[u8]>::len);
        name.is_some()
    }

    /// `separator` and from `least` to two digits, or nothing at all.
    #[inline]
    fn field(&mut self, separator: u8, least: usize) -> Option<u32> {
        if !self.eat(separator) {
            return None;
        }
        let value = self.digits(least, 2);
        self.at -= usize::from(value.is_none());
        value
    }

    /// Consumes nothing unless there are `least` digits.
    #[inline]
    fn digits(&mut self, least: usize, most: usize) -> Option<u32> {
        let (mut value, mut count) = (0, 0);
        while count < most && byte(self.text, self.at + count).is_ascii_digit() {
            value = value * 10 + u32::from(self.text[self.at + count] - b'0');
            count += 1;
        }
        if count < least {
            return None;
        }
        self.at += count;
        Some(value)
    }

    #[inline]
    fn eat(&mut self, wanted: u8) -> bool {
        let found = byte(self.text, self.at) == wanted;
        self.at += usize::from(found);
        found
    }
}
