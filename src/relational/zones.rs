//! `AT TIME ZONE`. Arrow's casts give the time in UTC, where PostgreSQL gives what the zone's clocks show.

use std::sync::Arc;

use arrow::datatypes::{DataType as ArrowType, TimeUnit};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};

use super::buckets::zone;
use crate::calendar::per_second;
use crate::exec::{ticks, time_array};

/// `timezone(zone, time)`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct AtTimeZone {
    signature: Signature,
    session_zone: Arc<str>,
}

impl AtTimeZone {
    pub fn new(session_zone: Arc<str>) -> Self {
        Self { signature: Signature::user_defined(Volatility::Immutable), session_zone }
    }
}

impl ScalarUDFImpl for AtTimeZone {
    fn name(&self) -> &str {
        "timezone"
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, given: &[ArrowType]) -> Result<Vec<ArrowType>> {
        let zoned = ArrowType::Timestamp(TimeUnit::Microsecond, Some(self.session_zone.clone()));
        match given {
            [_, time @ ArrowType::Timestamp(..)] => Ok(vec![ArrowType::Utf8, time.clone()]),
            [_, time] if !time.is_numeric() => Ok(vec![ArrowType::Utf8, zoned]),
            _ => plan_err!("timezone does not take these arguments, but a zone and a time"),
        }
    }

    fn return_type(&self, arguments: &[ArrowType]) -> Result<ArrowType> {
        let ArrowType::Timestamp(unit, own) = &arguments[1] else { return Ok(ArrowType::Null) };
        Ok(ArrowType::Timestamp(*unit, own.is_none().then(|| self.session_zone.clone())))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let (ColumnarValue::Scalar(name), ArrowType::Timestamp(unit, gains_zone)) =
            (&call.args[0], call.return_type())
        else {
            return plan_err!("the zone of AT TIME ZONE must be a constant");
        };
        let Some(zone) = name.try_as_str().flatten().map(zone).transpose()? else {
            return Ok(ColumnarValue::Scalar(call.return_type().try_into()?));
        };
        let (times, per_second) = (call.args[1].to_array(call.number_rows)?, per_second(*unit));
        let moved = |&time: &i64| {
            let seconds = time.div_euclid(per_second).clamp(i64::MIN / 2, i64::MAX / 2);
            let by = gains_zone
                .as_ref()
                .map_or(zone.offset(seconds), |_| zone.moment(seconds) - seconds);
            time.saturating_add(by * per_second)
        };
        let moved = ticks(&times).iter().map(moved).collect();
        Ok(ColumnarValue::Array(time_array(moved, times.nulls().cloned(), call.return_type())))
    }
}
