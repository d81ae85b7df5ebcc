//! `time_bucket`, and the windows within which it and its kin give one value.

use arrow::array::Array;
use arrow::datatypes::{DataType as ArrowType, IntervalUnit, TimeUnit};
use datafusion::common::{Result as DataFusionResult, ScalarValue, plan_err};
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, Operator, ScalarFunctionArgs, ScalarUDFImpl, Signature,
    Volatility,
};
use dendro_dialect::Duration;
use dendro_storage::{Order, Precision, TimeRange, Timestamp};

use super::restriction::{is_column, is_time, nanos};
use super::table::TIME;
use crate::calendar::{Calendar, NANOS_PER_SECOND, SECONDS_PER_DAY, Zone};
use crate::error::{Result, SqlState, fail};
use crate::exec::{Closed, Grid, ticks, time_array};

/// 2000-01-01, from which months are counted. Other widths start on the Monday after it.
const MILLENNIUM: i64 = 946_684_800;
const MONDAY: i64 = MILLENNIUM + 2 * SECONDS_PER_DAY;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Buckets {
    calendar: Calendar,
    origin: Timestamp,
    width: Duration,
}

fn duration(value: &ScalarValue) -> Option<Duration> {
    let ScalarValue::IntervalMonthDayNano(Some(it)) = value else { return None };
    Some(Duration { months: it.months, days: it.days, nanos: it.nanoseconds })
}

fn exact_ticks(value: &ScalarValue, precision: Precision) -> Option<Timestamp> {
    let (nanos, tick) = (nanos(value)?, i128::from(precision.nanos_per_tick()));
    (nanos % tick == 0).then(|| (nanos / tick).try_into().ok())?
}

pub(super) fn zone(name: &str) -> Result<Zone> {
    let unknown = || format!("time zone \"{}\" not recognized", crate::error::excerpt(name));
    Zone::parse(name).ok_or_else(|| SqlState::InvalidParameterValue.error(unknown()))
}

impl Buckets {
    fn aligned(calendar: Calendar, width: Duration) -> Result<Self> {
        let Duration { months, days, nanos } = width;
        if months < 0 || days < 0 || nanos < 0 || width == Duration::default() {
            fail!(InvalidParameterValue, "a bucket's width must be above zero");
        }
        if months > 0 && (days, nanos) != (0, 0) {
            fail!(InvalidParameterValue, "a width in months cannot have days or hours too");
        }
        let start = calendar.zone.moment(if months > 0 { MILLENNIUM } else { MONDAY });
        Ok(Self { calendar, origin: calendar.time(start, 0)?, width })
    }

    /// `third` is an origin, an offset or a zone. Without a zone, days are those of UTC.
    fn new(width: &ScalarValue, third: Option<&ScalarValue>, precision: Precision) -> Result<Self> {
        let invalid = |what| SqlState::InvalidParameterValue.error(format!("invalid {what}"));
        let named = third.and_then(|it| it.try_as_str()?);
        let calendar = Calendar { zone: named.map_or(Ok(Zone::UTC), zone)?, precision };
        let mut buckets = Self::aligned(calendar, duration(width).ok_or(invalid("bucket width"))?)?;
        if let Some(third) = third.filter(|_| named.is_none()) {
            let moved = duration(third).and_then(|it| calendar.add(buckets.origin, it, 1));
            let origin = moved.or_else(|| exact_ticks(third, precision));
            buckets.origin = origin.ok_or(invalid("bucket origin"))?;
        }
        Ok(buckets)
    }

    /// Windows in each of which an expression has one value, if it is a call that buckets `time`.
    pub fn of(expr: &Expr, calendar: Calendar) -> Option<Self> {
        let call = match expr {
            Expr::Cast(it) if *it.field.data_type() == ArrowType::Date32 => {
                let day = Duration { months: 0, days: 1, nanos: 0 };
                return Self::aligned(calendar, day).ok().filter(|_| is_column(&it.expr, TIME));
            }
            Expr::ScalarFunction(call) if call.name() == "floor" => {
                return Self::of_seconds(&call.args[0], calendar.precision);
            }
            Expr::ScalarFunction(call) => call,
            _ => return None,
        };
        let (precision, [first, time, rest @ ..]) = (calendar.precision, &call.args[..]) else {
            return None;
        };
        let first = first.as_literal().filter(|_| is_time(time, precision))?;
        let third = rest.first().map(|it| it.as_literal().ok_or(())).transpose().ok()?;
        match call.name() {
            "time_bucket" => Self::new(first, third, precision).ok(),
            "date_bin" => {
                let origin = third.map_or(Some(0), |it| exact_ticks(it, precision))?;
                let buckets = Self::new(first, None, precision).ok()?;
                (buckets.width.months == 0).then_some(Self { origin, ..buckets })
            }
            // Another cast would have changed the zone in which days begin.
            "date_trunc" if !matches!(time, Expr::Cast(it) if !is_in(it.field.data_type(), calendar)) =>
            {
                let (months, days, seconds) = match &*first.try_as_str()??.to_lowercase() {
                    "second" => (0, 0, 1),
                    "minute" => (0, 0, 60),
                    // A zone's offset may change by a part of an hour.
                    "hour" if matches!(calendar.zone, Zone::Named(_)) => (0, 0, 900),
                    "hour" => (0, 0, 3600),
                    "day" => (0, 1, 0),
                    "week" => (0, 7, 0),
                    "month" => (1, 0, 0),
                    "quarter" => (3, 0, 0),
                    "year" => (12, 0, 0),
                    _ => return None,
                };
                let nanos = seconds * NANOS_PER_SECOND;
                Self::aligned(calendar, Duration { months, days, nanos }).ok()
            }
            _ => None,
        }
    }

    /// The windows of `floor(extract(epoch FROM time) / seconds)`, as Grafana writes them.
    fn of_seconds(quotient: &Expr, precision: Precision) -> Option<Self> {
        let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Divide, right }) = quotient else {
            return None;
        };
        let (Expr::ScalarFunction(call), ScalarValue::Float64(Some(seconds))) =
            (&**left, right.as_literal()?)
        else {
            return None;
        };
        let [field, time] = &call.args[..] else { return None };
        let is_epoch = call.name() == "date_part"
            && field.as_literal()?.try_as_str()??.eq_ignore_ascii_case("epoch")
            && is_time(time, precision);
        let nanos = (*seconds as i64).checked_mul(NANOS_PER_SECOND).filter(|&it| it > 0)?;
        let calendar = Calendar { zone: Zone::UTC, precision };
        let width = Duration { months: 0, days: 0, nanos };
        (is_epoch && seconds.fract() == 0.0).then_some(Self { calendar, origin: 0, width })
    }

    /// `range` is not empty.
    pub fn grid(self, range: TimeRange) -> Result<Grid> {
        let Self { calendar, origin, width } = self;
        Grid::new(calendar, origin, range, (width, width), Closed::Left, Order::Ascending)
    }
}

fn is_in(data_type: &ArrowType, calendar: Calendar) -> bool {
    matches!(data_type, ArrowType::Timestamp(_, Some(zone)) if **zone == calendar.zone.arrow_name())
}

/// `time_bucket(width, time [, origin | offset | zone])`, as TimescaleDB spells it.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct TimeBucket(Signature);

impl TimeBucket {
    pub fn new() -> Self {
        Self(Signature::user_defined(Volatility::Immutable))
    }
}

impl ScalarUDFImpl for TimeBucket {
    fn name(&self) -> &str {
        "time_bucket"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn coerce_types(&self, given: &[ArrowType]) -> DataFusionResult<Vec<ArrowType>> {
        let ([_, time] | [_, time, _]) = given else {
            return plan_err!("time_bucket takes a width, a time, and perhaps an origin or a zone");
        };
        let time = match time {
            ArrowType::Timestamp(TimeUnit::Second, zone) => {
                ArrowType::Timestamp(TimeUnit::Millisecond, zone.clone())
            }
            ArrowType::Timestamp(..) => time.clone(),
            _ if time.is_numeric() => return plan_err!("time_bucket does not take {time}"),
            _ => ArrowType::Timestamp(TimeUnit::Microsecond, None),
        };
        let width = ArrowType::Interval(IntervalUnit::MonthDayNano);
        Ok([width, time].into_iter().chain(given.get(2).cloned()).collect())
    }

    fn return_type(&self, arguments: &[ArrowType]) -> DataFusionResult<ArrowType> {
        Ok(arguments[1].clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        let constant = |place: usize| match call.args.get(place) {
            Some(ColumnarValue::Scalar(value)) => Ok(Some(value)),
            Some(ColumnarValue::Array(_)) => Err(SqlState::FeatureNotSupported
                .error("the width and the origin of time_bucket must be constants")),
            None => Ok(None),
        };
        let Some(width) = constant(0)?.filter(|width| !width.is_null()) else {
            return Ok(ColumnarValue::Scalar(call.return_type().try_into()?));
        };
        let precision = match call.return_type() {
            ArrowType::Timestamp(TimeUnit::Millisecond, _) => Precision::Millis,
            ArrowType::Timestamp(TimeUnit::Microsecond, _) => Precision::Micros,
            _ => Precision::Nanos,
        };
        let buckets = Buckets::new(width, constant(2)?, precision)?;
        let times = call.args[1].to_array(call.number_rows)?;
        let starts = starts(buckets, &ticks(&times))?;
        let starts = time_array(starts.into(), times.nulls().cloned(), times.data_type());
        Ok(ColumnarValue::Array(starts))
    }
}

fn starts(buckets: Buckets, times: &[Timestamp]) -> Result<Vec<Timestamp>> {
    let Buckets { calendar, origin, width } = buckets;
    if (width.months, width.days, width.nanos) == (0, 0, calendar.precision.nanos_per_tick()) {
        return Ok(times.to_vec());
    }
    // The grid cuts its first window at its range, so that must begin well before any time.
    let first = times.iter().copied().min().unwrap_or(origin);
    let first = calendar.saturating_add(calendar.saturating_add(first, width, -1), width, -1);
    let grid =
        buckets.grid(TimeRange::new(first, times.iter().copied().max().unwrap_or(origin)))?;
    let (mut position, mut window) = (grid.shown().start, TimeRange::new(1, 0));
    let start = |&time: &Timestamp| {
        if !window.contains(time) {
            let from = if time > window.last { position } else { grid.shown().start };
            position = grid.seek(from, time).unwrap_or(from);
            window = grid.times(position);
        }
        window.first
    };
    Ok(times.iter().map(start).collect())
}
