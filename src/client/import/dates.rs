//! The ways in which people write a date and a time of day.

use chrono::NaiveDate;
use dendro::shared::SECONDS_PER_DAY;
use dendro_dialect::DateTime;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const FILLERS: [&str; 11] = ["t", "st", "nd", "rd", "th", "at", "of", "年", "月", "日", "上午"];
/// Hours east of UTC. `CST`, `IST` and `BST` each name several zones, so they are left out.
const ZONES: [(&str, i32); 15] = [
    ("z", 0),
    ("utc", 0),
    ("gmt", 0),
    ("cet", 1),
    ("cest", 2),
    ("eet", 2),
    ("eest", 3),
    ("jst", 9),
    ("est", -5),
    ("edt", -4),
    ("cdt", -5),
    ("mst", -7),
    ("mdt", -6),
    ("pst", -8),
    ("pdt", -7),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Dmy,
    Mdy,
    Ymd,
}

impl Order {
    pub const ALL: [Self; 3] = [Self::Dmy, Self::Mdy, Self::Ymd];

    /// As `--time-format` takes it.
    pub fn name(self) -> &'static str {
        ["dmy", "mdy", "ymd"][self as usize]
    }
}

#[derive(Clone, Copy)]
pub enum Date {
    /// Seconds from 1970 to its start.
    Known(i64),
    /// Three numbers whose order the text does not tell.
    Open { numbers: [u32; 3], has_full_year: bool, has_dots: bool },
}

#[derive(Clone, Copy, Default)]
pub struct Clock {
    pub seconds: i64,
    pub nanos: u32,
    /// Seconds east of UTC.
    pub offset: Option<i32>,
}

fn full_year(year: u32) -> u32 {
    match year {
        0..69 => 2000 + year,
        69..100 => 1900 + year,
        _ => year,
    }
}

fn start_of(year: u32, month: u32, day: u32) -> Option<i64> {
    let date = NaiveDate::from_ymd_opt(year.try_into().ok()?, month, day)?;
    Some(date.and_time(chrono::NaiveTime::MIN).and_utc().timestamp())
}

impl Date {
    /// Its year, and the seconds from 1970 to its start, if it exists when read in this order.
    pub fn read(numbers: [u32; 3], has_full_year: bool, order: Order) -> Option<(u32, i64)> {
        let [year, month, day] = match (order, numbers) {
            (Order::Dmy, [day, month, year]) | (Order::Mdy, [month, day, year]) => {
                [year, month, day]
            }
            (Order::Ymd, _) => Some(numbers).filter(|_| !has_full_year)?,
        };
        let year = if has_full_year { year } else { full_year(year) };
        Some((year, start_of(year, month, day)?))
    }
}

/// Takes the digits at the start, if there are between `least` and `most`.
fn digits(text: &mut &str, least: usize, most: usize) -> Option<u32> {
    let count = text.bytes().take(most).take_while(u8::is_ascii_digit).count();
    let number = text[..count].parse().ok().filter(|_| count >= least)?;
    *text = &text[count..];
    Some(number)
}

/// Takes one of the marks and then digits, or nothing.
fn marked(text: &mut &str, marks: &[char], least: usize, most: usize) -> Option<u32> {
    let mut rest = text.strip_prefix(marks)?;
    let number = digits(&mut rest, least, most)?;
    *text = rest;
    Some(number)
}

fn fraction(text: &mut &str) -> u32 {
    let before = text.len();
    let Some(part) = marked(text, &['.', ',', ':'], 1, 9) else { return 0 };
    let nanos = part * 10_u32.pow((10 + text.len() - before) as u32);
    *text = text.trim_start_matches(|it: char| it.is_ascii_digit());
    nanos
}

/// Takes a zone's name, an offset, or both as in `GMT+0100`.
fn offset(text: &mut &str) -> Option<i32> {
    let rest = text.trim_start();
    let (name, mut rest) = rest.split_at(rest.bytes().take_while(u8::is_ascii_alphabetic).count());
    let named = ZONES.iter().find(|(known, _)| name == *known).map(|(_, hours)| hours * 3600);
    let sign = if rest.starts_with('-') { -1 } else { 1 };
    let mut east = named;
    if (name.is_empty() || named == Some(0))
        && let Some(hours) = marked(&mut rest, &['+', '-'], 1, 2)
    {
        let minutes =
            marked(&mut rest, &[':'], 2, 2).or_else(|| digits(&mut rest, 2, 2)).unwrap_or(0);
        east = (hours <= 18 && minutes < 60).then(|| sign * (hours * 3600 + minutes * 60) as i32);
    }
    let east = east?;
    // A name for the same offset may follow, as Java, JavaScript and Go write it.
    let after = rest.trim_start();
    let is_name = (after.starts_with(['[', '(']) && after.ends_with([']', ')']))
        || (name.is_empty() && after.bytes().all(|it| it.is_ascii_alphabetic()) && after.len() > 2);
    *text = if is_name { "" } else { rest };
    Some(east)
}

fn checked([hour, minute, second]: [u32; 3], nanos: u32, offset: Option<i32>) -> Option<Clock> {
    let seconds = i64::from((hour * 60 + minute) * 60 + second);
    let is_in_day = seconds < SECONDS_PER_DAY || (seconds, nanos) == (SECONDS_PER_DAY, 0);
    (minute < 60 && second < 60 && is_in_day).then_some(Clock { seconds, nanos, offset })
}

/// Takes a time of day in lower case, with what follows it of AM, PM and zone.
fn clock(text: &mut &str, is_afternoon: bool) -> Option<Clock> {
    let (mut hour, minute) = (digits(text, 1, 2)?, marked(text, &[':'], 2, 2)?);
    let second = marked(text, &[':'], 2, 2);
    let nanos = if second.is_some() { fraction(text) } else { 0 };
    for (word, start) in [("am", 0), ("a.m.", 0), ("pm", 12), ("p.m.", 12)] {
        if let Some(rest) = text.trim_start().strip_prefix(word) {
            (hour, *text) = (Some(hour).filter(|hour| *hour <= 12)? % 12 + start, rest);
        }
    }
    hour += if is_afternoon && hour < 12 { 12 } else { 0 };
    checked([hour, minute, second.unwrap_or(0)], nanos, offset(text))
}

pub fn is_clock(text: &str) -> bool {
    let lower = text.to_lowercase();
    let mut rest = lower.as_str();
    clock(&mut rest, false).is_some() && rest.is_empty()
}

/// `20240131`, `202401310800`, `20240131T080000Z` and the like.
fn compact(mut text: &str) -> Option<(Date, Option<Clock>)> {
    let text = &mut text;
    let year = digits(text, 4, 4).filter(|year| (1900..2200).contains(year))?;
    let date = Date::Known(start_of(year, digits(text, 2, 2)?, digits(text, 2, 2)?)?);
    if text.is_empty() {
        return Some((date, None));
    }
    *text = text.strip_prefix(['t', ' ', '_', '-']).unwrap_or(*text);
    let time = [2; 3].map(|width| digits(text, width, width));
    let nanos =
        time[2].map(|_| digits(text, 3, 3).map_or_else(|| fraction(text), |it| it * 1_000_000));
    let clock = checked(
        [time[0]?, time[1].unwrap_or(0), time[2].unwrap_or(0)],
        nanos.unwrap_or(0),
        offset(text),
    )?;
    text.is_empty().then_some((date, Some(clock)))
}

fn date(text: &str) -> Option<Date> {
    let (mut rest, mut numbers, mut month) = (text, Vec::with_capacity(3), None);
    loop {
        rest = rest.trim_start_matches(|it: char| it.is_whitespace() || ",./-:_".contains(it));
        let before = rest.len();
        if let Some(number) = digits(&mut rest, 1, 9) {
            numbers.push((number, before - rest.len()));
            continue;
        }
        let word;
        (word, rest) = rest.split_at(rest.find(|it: char| !it.is_alphabetic()).unwrap_or(before));
        let spells = |name: &&str| word.len() >= 3 && name.starts_with(word);
        match MONTHS.iter().position(spells) {
            _ if before == 0 => break,
            Some(index) if month.is_none() => month = Some(index as u32 + 1),
            _ if FILLERS.contains(&word) || word == "下午" || WEEKDAYS.iter().any(spells) => {}
            _ => return None,
        }
    }
    let (year, month, day) = match (month, &numbers[..]) {
        (Some(month), &[(year, 4), (day, 1 | 2)] | &[(day, 1 | 2), (year, 4)]) => {
            (year, month, day)
        }
        (Some(month), &[(day, 1 | 2), (year, 2)]) => (full_year(year), month, day),
        (Some(month), &[(year, 4)]) => (year, month, 1),
        (None, &[(year, 4), (month, 2)]) if text.contains(['-', '月']) => (year, month, 1),
        (None, &[(year, 4), (month, 1 | 2), (day, 1 | 2)]) => (year, month, day),
        (None, &[(first, 1 | 2), (second, 1 | 2), (third, width @ (2 | 4))]) => {
            let numbers = [first, second, third];
            return Some(Date::Open {
                numbers,
                has_full_year: width == 4,
                has_dots: text.contains('.'),
            });
        }
        _ => return None,
    };
    start_of(year, month, day).map(Date::Known)
}

/// Respells a time of day after a date, as in `08.30.00`, `08-30-00`, `08h30` or `8 pm`.
fn with_colons(text: &str) -> Option<String> {
    let bare = text.strip_suffix("am").or(text.strip_suffix("pm")).unwrap_or(text).trim_end();
    let (day, clock) = bare.split_at(bare.rfind([' ', '_', 't'])? + 1);
    let clock = match clock.chars().find(|it| !it.is_ascii_digit()) {
        None => format!("{clock}:00"),
        Some(mark @ ('.' | '-' | 'h')) => clock.replacen(mark, ":", 2),
        Some(_) => return None,
    };
    Some(format!("{day}{clock}{}", &text[bare.len()..]))
}

/// The offset that a heading such as `Time (UTC)` or `Date, GMT-05:00` gives, in seconds east of UTC.
pub fn offset_in(heading: &str) -> Option<i32> {
    heading.split([' ', '_', ',', '(', ')', '[', ']']).find_map(|word| {
        let lower = word.to_lowercase();
        let mut rest = lower.as_str();
        // In lower case, `est` is more likely a word.
        let is_zone = word.starts_with(char::is_uppercase) && word == word.to_uppercase();
        offset(&mut rest).filter(|_| rest.is_empty() && (is_zone || word == "utc"))
    })
}

/// Reads a date, and a time of day if one is with it.
pub fn parse(text: &str) -> Option<(Date, Option<Clock>)> {
    if let Some(iso) = DateTime::parse(text.as_bytes()) {
        let seconds = iso.civil_seconds().rem_euclid(SECONDS_PER_DAY);
        let clock = Clock { seconds, nanos: iso.nanosecond, offset: iso.utc_offset };
        return Some((
            Date::Known(iso.civil_seconds() - seconds),
            (text.len() > 10).then_some(clock),
        ));
    }
    if text.len() > 100 {
        return None;
    }
    let text = text.to_lowercase();
    if let Some(found) = compact(&text) {
        return Some(found);
    }
    let hour_start = |(colon, _)| {
        let start = text[..colon].trim_end_matches(|it: char| it.is_ascii_digit()).len();
        (1..=2).contains(&(colon - start)).then_some(start)
    };
    let Some(start) = text.match_indices(':').find_map(hour_start) else {
        return date(&text).map(|day| (day, None)).or_else(|| parse(&with_colons(&text)?));
    };
    let (before, mut after) = text.split_at(start);
    let clock = clock(&mut after, before.contains("下午"))?;
    let day = compact(before.trim_end_matches([' ', 't']))
        .filter(|it| it.1.is_none() && after.is_empty());
    Some((day.map(|it| it.0).or_else(|| date(&format!("{before} {after}")))?, Some(clock)))
}
