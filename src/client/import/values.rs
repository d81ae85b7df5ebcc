//! Tells a column's type and decimal mark from its text, and makes cells the values of their series.

use std::borrow::Cow;

use dendro::shared::{Constant, is_storable, parse_short_decimal};
use dendro_storage::{DataType, Value};

use super::fault::{Checked, Fault, Kind, quoted};
use super::table::Cell;

/// These stand for no value in any column.
const MISSING: [&str; 6] = ["", "na", "n/a", "#n/a", "null", "\\n"];
/// These do too, except in text.
const MISSING_NUMBER: [&str; 10] = ["none", "nil", "-", "--", "---", "–", "—", "?", "n.a.", "<na>"];
/// From here on a double cannot hold every integer.
const EXACT_IN_DOUBLE: f64 = (1_u64 << 53) as f64;
/// A column keeps its type, and its other values are bad, if it has so many good ones for each of them.
const GOOD_PER_BAD: usize = 4;

fn is_among(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|it| it.is_ascii_digit())
}

/// A number as Rust reads it, given the decimal mark; and whether its thousands were grouped.
fn plain_number(text: &str, mark: char) -> Option<(Cow<'_, str>, bool)> {
    if (mark == '.' || !text.contains('.')) && fast_float2::parse::<f64, _>(text).is_ok() {
        return Some((text.into(), false));
    }
    let unsigned = text.strip_prefix(['-', '−', '+']).unwrap_or(text);
    let (whole, part) = unsigned.split_once(mark).map_or((unsigned, None), |it| (it.0, Some(it.1)));
    let separator = whole.chars().find(|it| !it.is_ascii_digit());
    let mut plain = String::from(if text.starts_with(['-', '−']) { "-" } else { "" });
    if let Some(separator) = separator {
        let groups: Vec<_> = whole.split(separator).collect();
        let is_address = separator == '.'
            && groups.len() == 4
            && groups.iter().all(|it| it.parse::<u8>().is_ok());
        let is_grouped = (".,'’\u{a0}\u{202f}".contains(separator)
            || (separator == ' ' && part.is_some()))
            && (1..=3).contains(&groups[0].len())
            && !whole.starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3)
            && groups.iter().all(|group| is_digits(group));
        plain += &(is_grouped && !is_address).then(|| groups.concat())?;
    } else {
        plain += whole;
    }
    plain.extend(part.iter().flat_map(|part| [".", part]));
    fast_float2::parse::<f64, _>(&plain).is_ok().then(|| (plain.into(), separator.is_some()))
}

/// The quick way for what most readings are.
#[inline(always)]
fn short_decimal(text: &[u8], mark: char) -> Option<f64> {
    if mark == '.' {
        return parse_short_decimal(text);
    }
    let mut copy = [0; 9];
    let copy = copy.get_mut(..text.len())?;
    for (copied, &byte) in copy.iter_mut().zip(text) {
        *copied = match byte {
            b',' => b'.',
            b'.' => return None,
            other => other,
        };
    }
    parse_short_decimal(copy)
}

/// A NaN's sign and payload, as in `-NaN` and `NaN(0x1f)`.
fn not_a_number(text: &str) -> Option<(bool, Option<u64>)> {
    let (name, rest) = text.strip_prefix('-').unwrap_or(text).split_at_checked(3)?;
    let payload = || u64::from_str_radix(rest.strip_prefix("(0x")?.strip_suffix(')')?, 16).ok();
    let is_nan =
        name.eq_ignore_ascii_case("nan") && (rest.is_empty() || payload().is_some_and(|it| it > 0));
    is_nan.then(|| (text.starts_with('-'), payload()))
}

/// `007`, whose zeros a number would lose.
fn is_padded(text: &str) -> bool {
    text.len() > 1 && text.starts_with('0') && is_digits(text)
}

/// A whole number with digits that a double would lose.
fn is_long(plain: &str) -> bool {
    is_digits(plain.trim_start_matches(['-', '+']))
        && plain.parse::<i64>().ok().is_none_or(|it| it.unsigned_abs() > EXACT_IN_DOUBLE as u64)
}

#[derive(Clone, Default)]
pub struct Survey {
    numbers: usize,
    truths: usize,
    words: usize,
    /// The first of the words, with its line.
    word: Option<(usize, String)>,
    /// How many words are a number and a unit or the like.
    near_numbers: usize,
    has_bare: bool,
    has_padded: bool,
    has_fractions: bool,
    has_long: bool,
    exceeds_int64: bool,
    /// How many numbers only a decimal point can explain, and how many only a comma.
    pub marks: [usize; 2],
    /// A number such as `1.234`, which either can.
    either: Option<(usize, String)>,
}

impl Survey {
    pub fn see(&mut self, text: &str, is_quoted: bool, line: usize) {
        if is_among(text, &MISSING) || is_among(text, &MISSING_NUMBER) {
            return;
        }
        self.has_bare |= !is_quoted;
        let plain = match (plain_number(text, '.'), plain_number(text, ',')) {
            (Some(point), Some(comma)) if point.0 != comma.0 => {
                self.either.get_or_insert_with(|| (line, text.into()));
                if point.1 { comma.0 } else { point.0 }
            }
            (Some(both), Some(_)) => both.0,
            (Some(only), None) => {
                self.marks[0] += 1;
                only.0
            }
            (None, Some(only)) => {
                self.marks[1] += 1;
                only.0
            }
            _ if not_a_number(text).is_some() => "NaN".into(),
            _ if is_among(text, &["true", "false"]) => return self.truths += 1,
            // A spreadsheet's error, such as #DIV/0!, says nothing of its column.
            _ if text.starts_with('#') && text.ends_with(['!', '?']) => return,
            _ => {
                self.words += 1;
                self.word.get_or_insert_with(|| (line, text.into()));
                let is_numeric = |it: char| it.is_ascii_digit() || ".,-".contains(it);
                let core = text.trim_start_matches(|it| "$€£¥(<>".contains(it));
                let unit = core.trim_start_matches(is_numeric);
                let has_digits =
                    core[..core.len() - unit.len()].contains(|it: char| it.is_ascii_digit());
                self.near_numbers +=
                    usize::from(has_digits && unit.len() < 8 && !unit.contains(is_numeric));
                return;
            }
        };
        self.numbers += 1;
        self.has_padded |= is_padded(text);
        self.has_fractions |= plain.parse::<f64>().is_ok_and(|it| it.fract() != 0.0);
        if is_long(&plain) {
            self.has_long = true;
            self.exceeds_int64 |= plain.parse::<i64>().is_err();
        }
    }

    /// The type of a new series. In IoTDB's export, `quotes_mean_text`.
    pub fn data_type(&self, quotes_mean_text: bool) -> DataType {
        let all = self.numbers + self.truths + self.words;
        let prevails = |count: usize| count >= GOOD_PER_BAD * (all - count);
        // Codes may be numbers in part, but hardly numbers with fractions.
        let are_readings = self.has_fractions && self.numbers * 2 > all;
        match () {
            _ if all == 0 => DataType::Double,
            _ if quotes_mean_text && !self.has_bare => DataType::Text,
            _ if prevails(self.truths) => DataType::Boolean,
            _ if !(prevails(self.numbers) || are_readings) || self.has_padded => DataType::Text,
            _ if self.has_fractions || !self.has_long => DataType::Double,
            _ if self.exceeds_int64 => DataType::Text,
            _ => DataType::Int64,
        }
    }

    /// Why a column is text though it has the look of numbers.
    pub fn surprise(&self, quotes_mean_text: bool) -> Option<String> {
        let (line, word) = self.word.as_ref().filter(|_| self.has_bare || !quotes_mean_text)?;
        ((self.numbers + self.near_numbers) * 2 >= self.words && !self.has_padded)
            .then(|| format!("{} on line {line} is not a number", quoted(word)))
    }

    /// The decimal mark, if anything tells it. `file` has the marks of all columns of numbers.
    pub fn mark(&self, file: [usize; 2], delimiter: u8) -> Result<Option<char>, String> {
        match (self.marks, file, &self.either) {
            ([points, commas], ..) if points + commas > 0 => {
                Ok(Some(if commas > points { ',' } else { '.' }))
            }
            (_, [(1..), 0], _) => Ok(Some('.')),
            (_, [0, (1..)], _) => Ok(Some(',')),
            (.., None) => Ok(None),
            // Semicolons go with decimal commas, and other delimiters with points.
            (.., Some((_, text))) if text.contains(usual_mark(delimiter)) => Ok(None),
            (.., Some((line, text))) => Err(format!(
                "{} on line {line} can have decimals or thousands: give --decimal point or --decimal comma",
                quoted(text)
            )),
        }
    }
}

pub fn usual_mark(delimiter: u8) -> char {
    if delimiter == b';' { ',' } else { '.' }
}

/// How the cells of one column are read.
#[derive(Clone, Copy)]
pub struct Reading {
    pub mark: char,
    /// Whether the mark is known, so that the other one can be taken to group thousands.
    pub is_mark_known: bool,
    /// Whether the type is a guess from the first rows, which a later one may contradict.
    pub is_guess: bool,
}

impl Reading {
    /// `text` has no padding. `is_literal` if quotes around it say that it means itself.
    #[inline(always)]
    pub fn cell<'a>(
        &self,
        text: &'a str,
        is_literal: bool,
        data_type: DataType,
    ) -> Checked<Cell<'a>> {
        if data_type == DataType::Double
            && !matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..])
            && let Some(number) = short_decimal(text.as_bytes(), self.mark)
        {
            return Ok(Cell::Value(Value::Double(number)));
        }
        self.any_cell(text, is_literal, data_type)
    }

    #[inline(never)]
    fn any_cell<'a>(
        &self,
        text: &'a str,
        is_literal: bool,
        data_type: DataType,
    ) -> Checked<Cell<'a>> {
        if data_type == DataType::Text {
            return if !is_literal && is_among(text, &MISSING) {
                Ok(Cell::Null)
            } else {
                text_cell(text)
            };
        }
        if text.is_empty() {
            return Ok(Cell::Null);
        }
        if data_type == DataType::Double
            && self.mark == '.'
            && let Ok(number) = fast_float2::parse::<f64, _>(text)
            && number.abs() < EXACT_IN_DOUBLE
            && !is_padded(text)
        {
            return Ok(Cell::Value(Value::Double(number)));
        }
        let text = text.trim();
        let value = match (data_type, not_a_number(text)) {
            (DataType::Double, Some((is_negative, payload))) => {
                let payload = Some(payload.unwrap_or(1 << 51)).filter(|it| it >> 52 == 0);
                payload.map(|it| {
                    f64::from_bits(u64::from(is_negative) << 63 | 0x7ff << 52 | it).into()
                })
            }
            (DataType::Float, Some((is_negative, payload))) => {
                let payload = Some(payload.unwrap_or(1 << 22)).filter(|it| it >> 23 == 0);
                payload.map(|it| {
                    f32::from_bits(u32::from(is_negative) << 31 | 0xff << 23 | it as u32).into()
                })
            }
            // Where a type has no NaN, programs write it for a gap.
            (_, Some(_)) => return Ok(Cell::Null),
            (DataType::Boolean, _) if is_among(text, &["yes", "on"]) => Some(Value::Boolean(true)),
            (DataType::Boolean, _) if is_among(text, &["no", "off"]) => Some(Value::Boolean(false)),
            (DataType::Boolean, _) => Constant::Untyped(text).to_value(data_type),
            _ => plain_number(text, self.mark)
                .filter(|(_, is_grouped)| self.is_mark_known || !is_grouped)
                .filter(|(plain, _)| {
                    !self.is_guess
                        || !(is_padded(text) || data_type == DataType::Double && is_long(plain))
                })
                .and_then(|(plain, _)| Constant::Number(&plain).to_value(data_type)),
        };
        match value {
            Some(value) => Ok(Cell::Value(value)),
            None if is_among(text, &MISSING) || is_among(text, &MISSING_NUMBER) => Ok(Cell::Null),
            None if self.is_guess || !self.is_mark_known => {
                Err(misfit(Kind::Doubtful, text, data_type))
            }
            None => Err(misfit(Kind::Bad, text, data_type)),
        }
    }
}

fn misfit(kind: Kind, text: &str, data_type: DataType) -> Box<Fault> {
    kind.because(format!("{} does not fit the series, which is {data_type}", quoted(text)))
}

pub fn text_cell<'a>(text: impl Into<Cow<'a, str>>) -> Checked<Cell<'a>> {
    let text = text.into();
    if !is_storable(&text) {
        return Err(
            Kind::Bad.because(format!("{} has a zero byte, which text cannot hold", quoted(&text)))
        );
    }
    Ok(Cell::Text(text))
}

pub fn constant(value: &Value) -> Constant<'_> {
    match *value {
        Value::Boolean(truth) => Constant::Boolean(truth),
        Value::Int32(integer) => Constant::Integer(integer.into()),
        Value::Int64(integer) => Constant::Integer(integer),
        Value::Float(float) => Constant::Float(float),
        Value::Double(double) => Constant::Double(double),
        Value::Text(ref text) => Constant::Text(text),
    }
}

/// A typed file's value in a series that may have another type.
pub fn convert(cell: Cell<'_>, data_type: DataType) -> Checked<Cell<'_>> {
    let given = match &cell {
        Cell::Value(value) if value.data_type() != data_type => constant(value),
        Cell::Text(text) if data_type != DataType::Text => Constant::Text(text),
        _ => return Ok(cell),
    };
    match given.to_value(data_type) {
        Some(value) => Ok(Cell::Value(value)),
        None => Err(misfit(Kind::Bad, &given.to_string(), data_type)),
    }
}
