//! A point in time, whatever the unit of the file or the server.

use std::fmt::Write;

use chrono::{Datelike, NaiveDateTime, Timelike};
use dendro::shared::{NANOS_PER_SECOND, Zone};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    /// Since 1970.
    pub seconds: i64,
    pub nanos: u32,
}

impl Moment {
    pub fn of_ticks(ticks: i64, per_second: i64) -> Self {
        let nanos = ticks.rem_euclid(per_second) * (NANOS_PER_SECOND / per_second);
        Self { seconds: ticks.div_euclid(per_second), nanos: nanos as u32 }
    }

    /// As in `2024-01-31T08:00:00.500+01:00`. Nothing unless the year has four digits.
    pub fn iso(self, zone: Zone) -> Option<String> {
        let (mut text, east) = (self.local(zone, 'T')?, zone.offset(self.seconds));
        let (sign, offset) = (if east < 0 { '-' } else { '+' }, east.abs());
        _ = match (offset / 3600, offset / 60 % 60, offset % 60) {
            (0, 0, 0) => write!(text, "Z"),
            (hours, minutes, 0) => write!(text, "{sign}{hours:02}:{minutes:02}"),
            (hours, minutes, seconds) => write!(text, "{sign}{hours:02}:{minutes:02}:{seconds:02}"),
        };
        Some(text)
    }

    /// What clocks in the zone show, with a separator after the date.
    pub fn local(self, zone: Zone, separator: char) -> Option<String> {
        let civil = civil(self.seconds.checked_add(zone.offset(self.seconds))?)?;
        let year = Some(civil.year()).filter(|year| (0..=9999).contains(year))?;
        let mut text = String::with_capacity(40);
        _ = write!(text, "{year:04}-{:02}-{:02}{separator}", civil.month(), civil.day());
        _ = write!(text, "{:02}:{:02}:{:02}", civil.hour(), civil.minute(), civil.second());
        _ = match self.nanos {
            0 => Ok(()),
            nanos if nanos % 1_000_000 == 0 => write!(text, ".{:03}", nanos / 1_000_000),
            nanos if nanos % 1_000 == 0 => write!(text, ".{:06}", nanos / 1_000),
            nanos => write!(text, ".{nanos:09}"),
        };
        Some(text)
    }

    /// For a message.
    pub fn show(self, zone: Zone) -> String {
        self.iso(zone).unwrap_or_else(|| format!("second {}", self.seconds))
    }
}

pub fn civil(seconds: i64) -> Option<NaiveDateTime> {
    chrono::DateTime::from_timestamp(seconds, 0).map(|utc| utc.naive_utc())
}

/// Reads `--time-zone`.
pub fn zone(text: &str) -> Result<Zone, &'static str> {
    Zone::parse(text).ok_or("it takes a name such as Europe/Berlin, or an offset such as +05:30")
}
