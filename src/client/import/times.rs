//! Tells from a column's values how it writes times, and then reads them. What the values leave open is
//! an error that names the flag for it.

use std::fmt;
use std::str::FromStr;

use chrono::format::{Item, Parsed, StrftimeItems};
use chrono::{MappedLocalTime, TimeZone, Timelike};
use dendro::shared::{NANOS_PER_SECOND, SECONDS_PER_DAY, Zone};
use dendro_storage::Precision;

use super::columns::{Columns, time_rank, words};
use super::dates::{self, Clock, Date, Order};
use super::fault::{Checked, Kind, quoted};
use crate::client::moment::{Moment, civil};

/// Each unit's names, and how many of it make a second.
const UNITS: [(&[&str], i64); 4] = [
    (&["s", "sec", "secs", "seconds"], 1),
    (&["ms", "msec", "millis", "milliseconds"], 1_000),
    (&["us", "µs", "μs", "micros", "microseconds"], 1_000_000),
    (&["ns", "nanos", "nanoseconds"], NANOS_PER_SECOND),
];
/// A spreadsheet counts days, of which this one is 1970-01-01.
const SHEET_EPOCH: i64 = 25_569;

#[derive(Clone, Debug, PartialEq)]
pub enum TimeFormat {
    /// With the order of those whose text does not tell it.
    Dates(Option<Order>),
    /// A number since 1970, of which so many make a second.
    Epoch(i64),
    Spreadsheet,
    Pattern(String, Vec<Item<'static>>),
}

impl FromStr for TimeFormat {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let word = &*text.to_lowercase();
        let order =
            Order::ALL.into_iter().find(|it| it.name() == word).map(|it| Self::Dates(Some(it)));
        let items = StrftimeItems::new(text).parse_to_owned().ok().filter(|_| text.contains('%'));
        order
            .or_else(|| unit_named(word).map(Self::Epoch))
            .or_else(|| (word == "excel").then_some(Self::Spreadsheet))
            .or_else(|| items.map(|items| Self::Pattern(text.into(), items)))
            .ok_or("it takes dmy, mdy, ymd, s, ms, us, ns, excel, or a pattern such as '%d/%m/%Y %H:%M'")
    }
}

impl fmt::Display for TimeFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dates(None) => write!(f, "dates"),
            Self::Dates(Some(order)) => write!(f, "dates in the order {}", order.name()),
            Self::Epoch(per_second) => {
                let unit = UNITS.iter().find(|it| it.1 == *per_second).map_or("", |it| it.0[0]);
                write!(f, "{unit} since 1970")
            }
            Self::Spreadsheet => write!(f, "a spreadsheet's days"),
            Self::Pattern(text, _) => write!(f, "{text}"),
        }
    }
}

fn unit_named(word: &str) -> Option<i64> {
    UNITS.iter().find(|(names, _)| names.contains(&word)).map(|it| it.1)
}

/// The unit, as so many to a second, in which a number is a time between 1979 and 2103.
pub fn likely_unit(number: f64) -> Option<i64> {
    UNITS.iter().map(|it| it.1).find(|&unit| (3e8..4.2e9).contains(&(number / unit as f64)))
}

/// A decimal number times `factor`, rounded down. No digit passes through a float.
fn scaled(text: &str, factor: i64) -> Option<i128> {
    if let Ok(whole) = text.parse::<i64>() {
        return Some(i128::from(whole) * i128::from(factor));
    }
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, part) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let part =
        part.get(..part.len().min(18)).filter(|_| part.bytes().all(|it| it.is_ascii_digit()))?;
    let digits = format!("{whole}{part}").parse::<i128>().ok()?.checked_mul(factor.into())?;
    let shift = i32::from(exponent.parse::<i8>().ok()?) - part.len() as i32;
    let power = 10_i128.checked_pow(shift.unsigned_abs())?;
    if shift < 0 { Some(digits.div_euclid(power)) } else { digits.checked_mul(power) }
}

fn number(text: &str) -> Option<f64> {
    scaled(text, 1_000_000).map(|micros| micros as f64 / 1e6)
}

/// What a cell could be, going by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Look {
    Other,
    Number,
    Clock,
    Epoch,
    Day,
    Moment,
}

impl Look {
    pub fn of(text: &str, given: Option<&TimeFormat>) -> Self {
        if let Some(TimeFormat::Pattern(_, items)) = given
            && by_pattern(text, items).is_some()
        {
            return Self::Moment;
        }
        match (number(text), dates::parse(text)) {
            (_, Some((_, None))) => Self::Day,
            (Some(number), date) if date.is_some() || likely_unit(number).is_some() => Self::Epoch,
            (Some(_), _) => Self::Number,
            (_, Some(_)) => Self::Moment,
            _ if dates::is_clock(text) => Self::Clock,
            _ => Self::Other,
        }
    }

    /// The look of most of a column's cells.
    pub fn of_most(looks: impl Iterator<Item = Self>) -> Self {
        let mut counts = std::collections::BTreeMap::<Self, usize>::new();
        looks.for_each(|look| *counts.entry(look).or_default() += 1);
        counts.into_iter().max_by_key(|it| it.1).map_or(Self::Other, |it| it.0)
    }
}

/// What the dates with an open order give in one order.
#[derive(Clone, Copy, Default)]
struct Trial {
    valid: usize,
    /// Equal sums stand for equal dates.
    checksum: i64,
    first_year: Option<u32>,
    spans_years: bool,
}

#[derive(Default)]
pub struct TimeSurvey {
    last: String,
    dates: usize,
    trials: [Trial; 3],
    open_example: Option<String>,
    has_slashes: bool,
    numbers: usize,
    /// How many of the numbers are dates without separators, and how many a spreadsheet's days.
    compact: usize,
    sheet_days: usize,
    has_fractions: bool,
    /// How many are likely in each unit.
    by_unit: [usize; 4],
    number_example: String,
}

impl TimeSurvey {
    pub fn see(&mut self, text: &str) {
        if text == self.last {
            return;
        }
        text.clone_into(&mut self.last);
        let date = dates::parse(text).map(|it| it.0);
        if let Some(number) = number(text) {
            self.numbers += 1;
            self.compact += usize::from(date.is_some());
            self.sheet_days += usize::from((SHEET_EPOCH as f64..73_051.0).contains(&number));
            self.has_fractions |= number.fract() != 0.0;
            let unit =
                likely_unit(number).and_then(|unit| UNITS.iter().position(|it| it.1 == unit));
            unit.into_iter().for_each(|unit| self.by_unit[unit] += 1);
            if self.numbers == 1 {
                self.number_example = quoted(text);
            }
            return;
        }
        self.dates += usize::from(date.is_some());
        let Some(Date::Open { numbers, has_full_year, has_dots }) = date else { return };
        self.has_slashes |= !has_dots;
        if self.open_example.is_none() {
            self.open_example = Some(quoted(text));
        }
        for (trial, order) in self.trials.iter_mut().zip(Order::ALL) {
            if let Some((year, start)) = Date::read(numbers, has_full_year, order) {
                trial.valid += 1;
                trial.checksum =
                    trial.checksum.wrapping_mul(31).wrapping_add(start / SECONDS_PER_DAY);
                trial.spans_years |= *trial.first_year.get_or_insert(year) != year;
            }
        }
    }

    fn order(&self, is_whole: bool, warnings: &mut Vec<String>) -> Result<Option<Order>, String> {
        let Some(example) = &self.open_example else { return Ok(None) };
        let trial = |order: &Order| self.trials[*order as usize];
        let most = self.trials.iter().map(|it| it.valid).max().unwrap_or(0);
        let orders: Vec<_> = Order::ALL.into_iter().filter(|it| trial(it).valid == most).collect();
        // Those who write dots put the day first.
        if most == 0 || (!self.has_slashes && orders[0] == Order::Dmy) {
            return Ok(Some(Order::Dmy));
        }
        // Of 30/01/24 and 31/01/24, it is the day that changes.
        if let [other, Order::Ymd] = orders[..]
            && trial(&Order::Ymd).spans_years
            && !trial(&other).spans_years
        {
            let name = other.name();
            warnings.push(format!(
                "dates such as {example} were read as {name}; --time-format ymd puts the year first"
            ));
            return Ok(Some(other));
        }
        let agree =
            is_whole && orders.iter().all(|it| trial(it).checksum == trial(&orders[0]).checksum);
        if orders.len() == 1 || agree {
            return Ok(Some(orders[0]));
        }
        let flags: Vec<_> =
            orders.iter().map(|it| format!("--time-format {}", it.name())).collect();
        Err(format!(
            "dates such as {example} can be read in more than one order: give {}",
            flags.join(" or ")
        ))
    }

    /// `is_whole` tells whether every value has been seen.
    pub fn conclude(
        &self,
        columns: &Columns,
        precision: Precision,
        is_whole: bool,
        warnings: &mut Vec<String>,
    ) -> Result<TimeFormat, String> {
        if self.dates >= self.numbers || (self.dates > 0 && columns.is_typed) {
            return self.order(is_whole, warnings).map(TimeFormat::Dates);
        }
        let example = &self.number_example;
        let open = |what: &str, flags: &str| {
            Err(format!("times such as {example} {what}: give --time-format {flags}"))
        };
        // An export never counts seconds.
        let likely =
            (usize::from(columns.is_typed)..UNITS.len()).filter(|&unit| self.by_unit[unit] > 0);
        let likely: Vec<_> = likely.collect();
        let name = &columns.names[columns.time];
        let named = words(name).last().and_then(|word| unit_named(word));
        let is_mostly = |count: usize| count * 10 >= self.numbers * 9;
        let ticks = TimeFormat::Epoch(precision.ticks_per_second());
        match (&likely[..], named) {
            ([], None) if is_mostly(self.compact) => Ok(TimeFormat::Dates(None)),
            (_, None) if self.compact == self.numbers => {
                open("can be dates or counts since 1970", "ymd or a unit such as s")
            }
            (&[unit], _) if is_mostly(self.by_unit[unit]) => Ok(TimeFormat::Epoch(UNITS[unit].1)),
            (_, Some(unit)) => Ok(TimeFormat::Epoch(unit)),
            _ if columns.is_export || columns.is_typed => Ok(ticks),
            ([], _) if is_mostly(self.sheet_days) => {
                open("can be a spreadsheet's days", "excel, or a unit such as ms")
            }
            // Under another name, such as `hour`, small numbers are hardly the server's ticks.
            ([], _) if !self.has_fractions && time_rank(name) == 2 => {
                warnings.push(format!(
                    "times such as {example} were read as {ticks}; --time-format sets another unit"
                ));
                Ok(ticks)
            }
            _ => open("do not tell their unit", "s, ms, us or ns"),
        }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Repeated {
    Earlier,
    Later,
    /// The earlier, until a device's times step back
    InOrder,
}

/// The first and the last moment that a time can mean. They differ where clocks go back.
#[derive(Clone, Copy, Default)]
pub struct When(Moment, Moment);

impl When {
    pub fn at(moment: Moment) -> Self {
        Self(moment, moment)
    }

    /// `shown` is what the zone's clocks show, counted as if they showed UTC.
    pub fn local(shown: Moment, zone: Zone) -> Checked<Self> {
        let moment = |seconds| Moment { seconds, ..shown };
        let (Zone::Named(named), Some(civil)) = (zone, civil(shown.seconds)) else {
            return Ok(Self::at(moment(shown.seconds.saturating_sub(zone.offset(0)))));
        };
        match named.from_local_datetime(&civil) {
            MappedLocalTime::Single(only) => Ok(Self::at(moment(only.timestamp()))),
            MappedLocalTime::Ambiguous(first, last) => Ok(Self(moment(first.timestamp()), moment(last.timestamp()))),
            MappedLocalTime::None => Err(Kind::Bad.because(format!(
                "clocks in {zone} skip {civil}. If the file's clock never changes, give its offset as --time-zone"
            ))),
        }
    }

    /// `last` is the time of the device's row before.
    #[inline]
    pub fn settle(
        self,
        choice: Option<Repeated>,
        last: Option<Moment>,
        zone: Zone,
    ) -> Checked<Moment> {
        match choice {
            _ if self.0 == self.1 => Ok(self.0),
            Some(Repeated::Earlier) => Ok(self.0),
            Some(Repeated::InOrder) if last < Some(self.0) => Ok(self.0),
            Some(Repeated::InOrder) if last > Some(self.1) => {
                Err(Kind::Fatal.because("--repeated-time in-order needs rows in rising order of time"))
            }
            Some(_) => Ok(self.1),
            None => Err(Kind::Fatal.because(format!(
                "clocks in {zone} show {} twice: give --repeated-time earlier, later or in-order, or an offset as --time-zone",
                self.0.local(zone, ' ').unwrap_or_default()
            ))),
        }
    }
}

/// The start of the day, and the time on it.
fn by_pattern(text: &str, items: &[Item]) -> Option<(i64, Clock)> {
    let mut parsed = Parsed::new();
    chrono::format::parse(&mut parsed, text, items.iter()).ok()?;
    if let Some(seconds) = parsed.timestamp() {
        return Some((
            seconds,
            Clock { seconds: 0, nanos: parsed.nanosecond().unwrap_or(0), offset: Some(0) },
        ));
    }
    if parsed.hour_mod_12().is_none() {
        parsed.set_hour(0).ok()?;
    }
    if parsed.minute().is_none() {
        parsed.set_minute(0).ok()?;
    }
    let civil = parsed
        .to_naive_datetime_with_offset(0)
        .ok()
        .filter(|it| it.nanosecond() < 1_000_000_000)?;
    Some((
        civil.and_utc().timestamp(),
        Clock { seconds: 0, nanos: civil.nanosecond(), offset: parsed.offset() },
    ))
}

pub struct TimeReader {
    format: TimeFormat,
    zone: Zone,
    /// Whether the unit is a guess from some of the values, which another may contradict.
    doubts_unit: bool,
    /// An export writes a time beyond the calendar as a count, of which so many make a second.
    bare_unit: Option<i64>,
    /// Rows often repeat the time of the one before.
    last: Option<(String, When)>,
}

impl TimeReader {
    pub fn new(format: TimeFormat, zone: Zone, doubts_unit: bool, bare_unit: Option<i64>) -> Self {
        Self { format, zone, doubts_unit, bare_unit, last: None }
    }

    #[inline]
    pub fn read(&mut self, text: &str) -> Checked<When> {
        if let Some((known, when)) = &self.last
            && known == text
        {
            return Ok(*when);
        }
        let when = self.parse(text).unwrap_or_else(|| Err(self.refuse(text)))?;
        let last = self.last.get_or_insert_default();
        text.clone_into(&mut last.0);
        last.1 = when;
        Ok(when)
    }

    fn refuse(&self, text: &str) -> Box<super::fault::Fault> {
        if text.is_empty() {
            return Kind::Bad.because("the time is missing");
        }
        let kind = if Look::of(text, None) == Look::Other { Kind::Bad } else { Kind::Doubtful };
        kind.because(format!(
            "{} is not a time (the column has {}; see --time-format)",
            quoted(text),
            self.format
        ))
    }

    fn parse(&self, text: &str) -> Option<Checked<When>> {
        let moment = |nanos: i128| {
            let (seconds, nanos) =
                (nanos.div_euclid(1_000_000_000), nanos.rem_euclid(1_000_000_000));
            Some(Moment { seconds: seconds.try_into().ok()?, nanos: nanos as u32 })
        };
        let (start, clock) = match &self.format {
            &TimeFormat::Epoch(unit) => {
                if self.doubts_unit
                    && likely_unit(fast_float2::parse(text).unwrap_or(0.0))
                        .is_some_and(|it| it != unit)
                {
                    return None;
                }
                let whole = text.parse().ok().map(|ticks| Moment::of_ticks(ticks, unit));
                return Some(Ok(When::at(
                    whole.or_else(|| moment(scaled(text, NANOS_PER_SECOND / unit)?))?,
                )));
            }
            TimeFormat::Spreadsheet => {
                // Its floats are good to the millisecond.
                let millis = scaled(text, SECONDS_PER_DAY * 2_000)?.checked_add(1)?.div_euclid(2);
                let nanos = (millis - i128::from(SHEET_EPOCH * SECONDS_PER_DAY * 1_000))
                    .checked_mul(1_000_000)?;
                return Some(When::local(moment(nanos)?, self.zone));
            }
            TimeFormat::Pattern(_, items) => by_pattern(text, items)?,
            TimeFormat::Dates(order) => match dates::parse(text) {
                Some((Date::Known(start), clock)) => (start, clock.unwrap_or_default()),
                Some((Date::Open { numbers, has_full_year, .. }, clock)) => {
                    (Date::read(numbers, has_full_year, (*order)?)?.1, clock.unwrap_or_default())
                }
                None => {
                    return Some(Ok(When::at(Moment::of_ticks(
                        text.parse().ok()?,
                        self.bare_unit?,
                    ))));
                }
            },
        };
        let shown = Moment { seconds: start.checked_add(clock.seconds)?, nanos: clock.nanos };
        Some(When::local(shown, clock.offset.map_or(self.zone, Zone::Fixed)))
    }
}
