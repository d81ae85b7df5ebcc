//! PostgreSQL's everyday functions that DataFusion lacks, or has with other patterns.

use std::sync::Arc;

use arrow::array::{Array, AsArray, Int64Array};
use arrow::datatypes::DataType::{self as ArrowType, Date32, Float64, Int32, Timestamp, Utf8};
use arrow::datatypes::Float64Type;
use arrow::datatypes::TimeUnit::Microsecond;
use chrono::{DateTime, Datelike, FixedOffset, NaiveDateTime};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::ScalarUDF;

use super::casts::INTERVAL;
use super::literals::{Clock, DAY, interval_of, scaled};
use super::pictures;
use super::routine::{Arguments, Routine};
use crate::error::{Result, SqlState, excerpt, fail};
use crate::exec::time_array;

fn quote_literal(text: &str) -> String {
    let escapes = if text.contains('\\') { "E" } else { "" };
    format!("{escapes}'{}'", text.replace('\'', "''").replace('\\', "\\\\"))
}

fn parse_ident(text: &str) -> Result<Vec<String>> {
    use dendro_dialect::sqlparser::{dialect::PostgreSqlDialect, parser::Parser};
    let parser = Parser::new(&PostgreSqlDialect {}).try_with_sql(text);
    let parts = parser.and_then(|mut it| it.parse_multipart_identifier()).map_err(|_| {
        SqlState::InvalidParameterValue
            .error(format!("string is not a valid identifier: \"{}\"", excerpt(text)))
    })?;
    Ok(parts.iter().map(super::name_of).collect())
}

/// How many years, months, days and so on lie between two civil times.
fn age(later: NaiveDateTime, earlier: NaiveDateTime) -> [i128; 3] {
    if later < earlier {
        return age(earlier, later).map(|it| -it);
    }
    let nanos = (later.time() - earlier.time()).num_nanoseconds().unwrap_or_default().into();
    let mut days = i128::from(later.day()) - i128::from(earlier.day()) - i128::from(nanos < 0);
    let month = |it: NaiveDateTime| i128::from(it.year()) * 12 + i128::from(it.month());
    let months = month(later) - month(earlier) - i128::from(days < 0);
    if days < 0 {
        days += i128::from(earlier.num_days_in_month());
    }
    [months, days, i128::rem_euclid(nanos, DAY)]
}

impl Clock {
    fn text(self, value: &ScalarValue) -> Result<Option<String>> {
        Ok(self.convert_value(value, &Utf8)?.try_as_str().flatten().map(String::from))
    }

    /// A time or a date as the session's clocks show it.
    fn shown(self, value: &ScalarValue) -> Result<DateTime<FixedOffset>> {
        let zoned = value.data_type().is_string() || super::casts::is_zoned(&value.data_type());
        let to = Timestamp(Microsecond, zoned.then(|| self.zone.arrow_name().into()));
        let shown = match self.convert_value(value, &to)? {
            ScalarValue::TimestampMicrosecond(Some(micros), _) => {
                DateTime::from_timestamp_micros(micros).and_then(|time| {
                    let east = if zoned { self.zone.offset(time.timestamp()) } else { 0 };
                    let offset = FixedOffset::east_opt(east as i32)?;
                    time.naive_utc().checked_add_offset(offset)?;
                    Some(time.with_timezone(&offset))
                })
            }
            _ => None,
        };
        shown.ok_or_else(|| SqlState::DatetimeOverflow.error("timestamp out of range"))
    }

    fn format(self, given: Arguments) -> Result<Option<String>> {
        let Some(mut rest) = given.text(0) else { return Ok(None) };
        let (mut out, mut next) = (String::new(), 1);
        while let Some((before, after)) = rest.split_once('%') {
            out += before;
            super::guard::check_value(out.len())?;
            let numbered = after.split_once('$').and_then(|it| Some((it.0.parse().ok()?, it.1)));
            let (place, after) = numbered.unwrap_or((next, after));
            let kind;
            (kind, rest) = after.split_at_checked(1).unwrap_or(("", after));
            if kind == "%" {
                out.push('%');
                continue;
            }
            let Some(value) = given.0.get(place) else {
                fail!(InvalidParameterValue, "too few arguments for format()");
            };
            next = place + 1;
            out += &match (kind, self.text(value)?) {
                ("s", text) => text.unwrap_or_default(),
                ("L", text) => text.map_or("NULL".into(), |it| quote_literal(&it)),
                ("I", Some(text)) => quote_ident(&text),
                ("I", None) => fail!(InvalidParameterValue, "NULL cannot be an identifier"),
                _ => fail!(InvalidParameterValue, "format() takes %s, %I, %L and %%"),
            };
        }
        Ok(Some(out + rest))
    }

    fn read_by_picture(self, given: Arguments) -> Result<ScalarValue> {
        let (text, picture) =
            (given.text(0).unwrap_or_default(), given.text(1).unwrap_or_default());
        let (civil, east) = pictures::read_time(text, picture)?;
        let micros = civil.and_utc().timestamp_micros() - i64::from(east.unwrap_or(0)) * 1_000_000;
        Ok(ScalarValue::TimestampMicrosecond(Some(micros), east.map(|_| "+00:00".into())))
    }

    pub fn function(self, name: &str) -> Option<Arc<ScalarUDF>> {
        type Body = fn(Clock, Arguments) -> Result<ScalarValue>;
        let zoned = || Timestamp(Microsecond, Some(self.zone.arrow_name().into()));
        let (arity, returns, body): (usize, ArrowType, Body) = match name {
            "format" => {
                return Some(Routine::create(name, Utf8, move |it| {
                    self.format(it).map(ScalarValue::Utf8)
                }));
            }
            // `to_timestamp` of one argument. DataFusion's counts from 1970 on the session's clocks.
            "from_epoch" => {
                let to = zoned();
                return Some(Routine::on_arrays(name, to.clone(), move |given| match given {
                    [seconds] if seconds.data_type().is_numeric() => {
                        let seconds = self.convert(seconds, &Float64)?;
                        let seconds = seconds.as_primitive::<Float64Type>();
                        if !seconds.iter().flatten().all(|it| it.abs() < i64::MAX as f64 / 1e6) {
                            fail!(DatetimeOverflow, "timestamp out of range");
                        }
                        let micros: Int64Array = seconds.unary(|it| (it * 1e6).round() as i64);
                        Ok(time_array(micros.values().clone(), micros.nulls().cloned(), &to))
                    }
                    [other] => self.convert(other, &to),
                    _ => fail!(UndefinedFunction, "from_epoch takes one argument"),
                }));
            }
            "quote_nullable" => {
                return Some(Routine::create(name, Utf8, move |it| {
                    let text = it.0.first().map(|it| self.text(it)).transpose()?.flatten();
                    Ok(text.map_or("NULL".into(), |it| quote_literal(&it)))
                }));
            }
            "quote_literal" => (1, Utf8, |clock, given| {
                Ok(quote_literal(&clock.text(&given.0[0])?.unwrap_or_default()).into())
            }),
            "quote_ident" => (1, Utf8, |clock, given| {
                Ok(quote_ident(&clock.text(&given.0[0])?.unwrap_or_default()).into())
            }),
            "parse_ident" => (1, ArrowType::new_list(Utf8, true), |_, given| {
                let parts = parse_ident(given.text(0).unwrap_or_default())?;
                let parts: Vec<_> = parts.into_iter().map(Into::into).collect();
                Ok(ScalarValue::List(ScalarValue::new_list_nullable(&parts, &Utf8)))
            }),
            "pg_to_char" => (2, Utf8, |clock, given| {
                let (value, picture) = (&given.0[0], given.text(1).unwrap_or_default());
                Ok(match value.data_type().is_numeric() {
                    true => pictures::write_number(given.number(0)?, picture)?.into(),
                    false => pictures::write_time(clock.shown(value)?, picture).into(),
                })
            }),
            "pg_to_timestamp" => (2, zoned(), |clock, given| {
                let zoned = Timestamp(Microsecond, Some(clock.zone.arrow_name().into()));
                clock.convert_value(&clock.read_by_picture(given)?, &zoned)
            }),
            "pg_to_date" => (2, Date32, Clock::read_by_picture),
            "age" => (2, INTERVAL, |clock, given| {
                let [later, earlier] = [0, 1].map(|it| clock.shown(&given.0[it]));
                let age = interval_of(age(later?.naive_local(), earlier?.naive_local()))?;
                Ok(ScalarValue::IntervalMonthDayNano(Some(age)))
            }),
            "make_interval" => (7, INTERVAL, |_, given| {
                let mut total = [0; 3];
                let clock = [3600, 60, 1].map(|seconds| [0, 0, seconds * 1_000_000_000]);
                let units = [[12, 0, 0], [1, 0, 0], [0, 7, 0], [0, 1, 0]].into_iter().chain(clock);
                for (place, unit) in units.enumerate() {
                    let part = scaled(unit, given.number(place)?);
                    total = std::array::from_fn(|it| total[it] + part[it]);
                }
                Ok(ScalarValue::IntervalMonthDayNano(Some(interval_of(total)?)))
            }),
            "width_bucket" => (4, Int32, |_, given| {
                let [value, low, high, count] = [0, 1, 2, 3].map(|it| given.number(it));
                let (low, count) = (low?, count?);
                let share = (value? - low) / (high.clone()? - low);
                if count < 1.0 || low == high? || share.is_nan() {
                    fail!(
                        InvalidParameterValue,
                        "width_bucket needs two bounds and a count above 0"
                    );
                }
                Ok(((share * count).floor().clamp(-1.0, count) + 1.0).into())
            }),
            "percentile_of_sorted" => {
                return Some(Routine::of_items(name, |items, given| {
                    let fraction = given.number(1)?;
                    if !(0.0..=1.0).contains(&fraction) {
                        fail!(NumericValueOutOfRange, "a percentile must be between 0 and 1");
                    }
                    Ok(((fraction * items.len() as f64).ceil() as usize).saturating_sub(1))
                }));
            }
            "mode_of_sorted" => {
                return Some(Routine::of_items(name, |items, _| {
                    let runs = arrow::compute::partition(std::slice::from_ref(items))?.ranges();
                    Ok(runs
                        .into_iter()
                        .rev()
                        .max_by_key(|run| run.len())
                        .map_or(0, |run| run.start))
                }));
            }
            _ => return None,
        };
        let own = name.trim_start_matches("pg_").to_owned();
        Some(Routine::create(name, returns, move |given| match given.0 {
            all if all.len() != arity => fail!(UndefinedFunction, "{own} takes {arity} arguments"),
            all if all.iter().any(ScalarValue::is_null) => Ok(ScalarValue::Null),
            _ => body(self, given),
        }))
    }
}

fn quote_ident(name: &str) -> String {
    // Those that PostgreSQL does not take for the name of a column or of a function.
    const RESERVED: &str = "all analyse analyze and any array as asc asymmetric authorization between \
        bigint binary bit boolean both case cast char character check coalesce collate collation \
        column concurrently constraint create cross current_catalog current_date current_role \
        current_schema current_time current_timestamp current_user dec decimal default deferrable \
        desc distinct do else end except exists extract false fetch float for foreign freeze from \
        full grant greatest group grouping having ilike in initially inner inout int integer \
        intersect interval into is isnull join lateral leading least left like limit localtime \
        localtimestamp national natural nchar none normalize not notnull null nullif numeric offset \
        on only or order out outer overlaps overlay placing position precision primary real \
        references returning right row select session_user setof similar smallint some substring \
        symmetric table tablesample then time timestamp to trailing treat trim true union unique \
        user using values varchar variadic verbose when where window with";
    let is_plain = |it: u8| it.is_ascii_lowercase() || it.is_ascii_digit() || it == b'_';
    let is_bare = name.bytes().all(is_plain)
        && name.starts_with(|it: char| !it.is_ascii_digit())
        && !RESERVED.split_whitespace().any(|word| word == name);
    if is_bare { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}
