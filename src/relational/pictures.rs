//! The patterns of `to_char`, `to_timestamp` and `to_date`, such as `YYYY-MM-DD` and `FM9,990.00`.

use chrono::format::{Parsed, StrftimeItems, parse_and_remainder};
use chrono::{DateTime, Datelike, FixedOffset, NaiveDateTime};

use crate::error::{Result, SqlState, excerpt, fail};

/// Each field, and chrono's name for it. Of two that begin alike the longer comes first.
const FIELDS: [(&str, &str); 33] = [
    ("YYYY", "%Y"),
    ("IYYY", "%G"),
    ("YY", "%y"),
    ("MONTH", "%B"),
    ("MON", "%b"),
    ("MM", "%m"),
    ("DAY", "%A"),
    ("DY", "%a"),
    ("DDD", "%j"),
    ("DD", "%d"),
    ("D", ""),
    ("ID", "%u"),
    ("IW", "%V"),
    ("WW", ""),
    ("Q", ""),
    ("HH24", "%H"),
    ("HH12", "%I"),
    ("HH", "%I"),
    ("MI", "%M"),
    ("SS", "%S"),
    ("MS", "%3f"),
    ("US", "%6f"),
    ("FF3", "%3f"),
    ("FF6", "%6f"),
    ("AM", "%p"),
    ("PM", "%p"),
    ("TZH:TZM", "%:z"),
    ("TZH", "%:::z"),
    ("TZM", ""),
    ("TZ", ""),
    ("OF", ""),
    ("FM", ""),
    ("FX", ""),
];

enum Piece<'a> {
    /// Its name, chrono's, and how it was written.
    Field(&'static str, &'static str, &'a str),
    Text(&'a str),
}

fn pieces(mut picture: &str) -> impl Iterator<Item = Piece<'_>> {
    std::iter::from_fn(move || {
        let first = picture.chars().next()?;
        if let Some(quoted) = picture.strip_prefix('"') {
            let text;
            (text, picture) = quoted.split_once('"').unwrap_or((quoted, ""));
            return Some(Piece::Text(text));
        }
        let begins =
            |name: &str| picture.get(..name.len()).is_some_and(|it| it.eq_ignore_ascii_case(name));
        let field = FIELDS.iter().find(|field| begins(field.0));
        let written;
        (written, picture) = picture.split_at(field.map_or(first.len_utf8(), |it| it.0.len()));
        Some(field.map_or(Piece::Text(written), |it| Piece::Field(it.0, it.1, written)))
    })
}

pub(super) fn write_time(time: DateTime<FixedOffset>, picture: &str) -> String {
    let (mut out, mut is_padded) = (String::new(), true);
    for piece in pieces(picture) {
        let (name, own, written) = match piece {
            Piece::Field("FM", ..) => {
                is_padded = false;
                continue;
            }
            Piece::Field(name, own, written) => (name, own, written),
            Piece::Text(text) => {
                out += text;
                continue;
            }
        };
        let offset = time.format("%:z").to_string();
        let text = match name {
            "D" => time.weekday().number_from_sunday().to_string(),
            "Q" => (time.month0() / 3 + 1).to_string(),
            "WW" => format!("{:02}", time.ordinal0() / 7 + 1),
            "TZM" => offset[4..].into(),
            "TZ" if offset == "+00:00" => "UTC".into(),
            "TZ" | "OF" => offset.trim_end_matches(":00").into(),
            _ => time.format(own).to_string(),
        };
        let text = match name {
            _ if written.chars().all(char::is_lowercase) => text.to_lowercase(),
            "MONTH" | "MON" | "DAY" | "DY" if written == name => text.to_uppercase(),
            _ => text,
        };
        match (name, std::mem::replace(&mut is_padded, true)) {
            ("MONTH" | "DAY", true) => out += &format!("{text:9}"),
            ("MS" | "US" | "FF3" | "FF6", _) | (_, true) => out += &text,
            _ => out += text.parse::<u32>().map_or(text, |it| it.to_string()).as_str(),
        }
    }
    out
}

/// The civil time, and the seconds east of UTC if the text has them. Fields that it lacks are the least.
pub(super) fn read_time(text: &str, picture: &str) -> Result<(NaiveDateTime, Option<i32>)> {
    let read = || {
        let (mut parsed, mut rest) = (Parsed::new(), text);
        let is_separator = |it: char| !it.is_alphanumeric();
        for piece in pieces(picture).take_while(|_| !text.is_empty()) {
            rest = match piece {
                _ if rest.is_empty() => break,
                Piece::Field("FM" | "FX", ..) => rest,
                Piece::Field("MS" | "US" | "FF3" | "FF6", ..) => {
                    let digits = rest.bytes().take(9).take_while(u8::is_ascii_digit).count();
                    parsed.set_nanosecond(format!("{:0<9}", &rest[..digits]).parse().ok()?).ok()?;
                    &rest[digits..]
                }
                Piece::Field(name, own, _) => {
                    let is_zone = matches!(name, "TZH" | "TZH:TZM" | "OF");
                    let own =
                        Some(if is_zone { "%#z" } else { own }).filter(|it| !it.is_empty())?;
                    parse_and_remainder(&mut parsed, rest, StrftimeItems::new(own)).ok()?
                }
                Piece::Text(own) if own.chars().all(is_separator) => {
                    rest.strip_prefix(is_separator).unwrap_or(rest)
                }
                Piece::Text(own) => rest.get(own.len()..)?,
            };
        }
        // Setting a field that has another value fails, and leaves it as it is.
        if parsed.year_mod_100().is_none() {
            _ = parsed.set_year(1);
        }
        if parsed.ordinal().is_none() {
            _ = (parsed.set_month(1), parsed.set_day(1));
        }
        _ = (
            parsed.set_ampm(false),
            parsed.set_hour12(12),
            parsed.set_minute(0),
            parsed.set_second(0),
        );
        Some((parsed.to_naive_datetime_with_offset(0).ok()?, parsed.offset()))
    };
    let invalid =
        || format!("\"{}\" is no time of the form \"{}\"", excerpt(text), excerpt(picture));
    read().ok_or_else(|| SqlState::InvalidDatetimeFormat.error(invalid()))
}

pub(super) fn write_number(number: f64, picture: &str) -> Result<String> {
    let upper = picture.to_ascii_uppercase().replace('D', ".").replace('G', ",");
    let (is_padded, body) = upper.strip_prefix("FM").map_or((true, &*upper), |it| (false, it));
    let (places, suffix) = body.split_at(body.trim_end_matches(['%', ' ']).len());
    let (whole, fraction) = places.split_once('.').unwrap_or((places, ""));
    let has_only = |text: &str, allowed: &str| text.chars().all(|it| allowed.contains(it));
    if !has_only(whole, "90,") || !has_only(fraction, "90") || fraction.len() > 300 {
        fail!(FeatureNotSupported, "the pattern of a number takes FM, 9, 0, commas and a point");
    }
    let scale = 10_f64.powi(fraction.len() as i32);
    let rounded = Some((number.abs() * scale).round() / scale).filter(|it| it.is_finite());
    let digits = format!("{:.*}", fraction.len(), rounded.unwrap_or(number.abs()));
    let (before, after) = digits.split_once('.').unwrap_or((&digits, ""));
    let mut before = if before == "0" && !fraction.is_empty() { "" } else { before }.chars();
    let mut out = Vec::new();
    for (place, mark) in whole.char_indices().rev() {
        if !before.as_str().is_empty() || whole[..=place].contains('0') {
            out.push(if mark == ',' { ',' } else { before.next_back().unwrap_or('0') });
        }
    }
    if before.next().is_some() || !number.is_finite() {
        return Ok(format!(
            "{}{}",
            if is_padded { " " } else { "" },
            places.replace(['9', '0'], "#")
        ));
    }
    out.extend((number < 0.0 && rounded != Some(0.0)).then_some('-'));
    let mut out: String = out.into_iter().rev().collect();
    if is_padded {
        out.insert_str(0, &" ".repeat(whole.len() + 1 - out.len()));
    }
    let kept = after.trim_end_matches('0').len().max(fraction.trim_end_matches('9').len());
    let point = if places.contains('.') { "." } else { "" };
    Ok(format!("{out}{point}{}{suffix}", if is_padded { after } else { &after[..kept] }))
}
