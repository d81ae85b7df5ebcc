//! A civil date and time. The parser only makes ones that exist in the Gregorian calendar.

use crate::lexer::datetime;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DateTime {
    pub year: u16,
    pub month: u8,
    pub day: u8,
    pub hour: u8,
    pub minute: u8,
    pub second: u8,
    pub nanosecond: u32,
    /// Seconds east of UTC. Without it the time is in the session's zone.
    pub utc_offset: Option<i32>,
}

impl DateTime {
    /// Reads a whole text in one of IoTDB's or PostgreSQL's ISO forms, without allocating:
    /// `2020-01-31`, `2020/1/31 08:00`, `2020-01-31T08:00:00.5+05:30`, `2020-01-31 08:00:00 UTC`.
    /// Digits beyond nanoseconds are dropped.
    pub fn parse(text: &[u8]) -> Option<Self> {
        datetime::parse(text)
    }

    /// Seconds from 1970-01-01T00:00:00 to the civil fields. The offset is not applied.
    pub fn civil_seconds(&self) -> i64 {
        // Years start in March here, so that the leap day is the last of its year.
        let year = i64::from(self.year) - i64::from(self.month <= 2);
        let month = (i64::from(self.month) + 9) % 12;
        let leap_days = year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
        let day_of_year = (153 * month + 2) / 5 + i64::from(self.day) - 1;
        let days = year * 365 + leap_days + day_of_year - DAYS_TO_1970;
        let minutes = (days * 24 + i64::from(self.hour)) * 60 + i64::from(self.minute);
        minutes * 60 + i64::from(self.second)
    }
}

/// From 0000-03-01.
const DAYS_TO_1970: i64 = 719_468;
