//! The PostgreSQL type of each Arrow type.

use arrow::datatypes::{DataType as ArrowType, IntervalUnit, TimeUnit};
use pgwire::api::Type;

/// PostgreSQL counts binary times from 2000-01-01.
pub const EPOCH_DAYS: i32 = 10_957;
pub const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * 86_400_000_000;

/// The Arrow type from which a column is encoded, if PostgreSQL has anything like it.
pub fn encodable(data_type: &ArrowType) -> Option<ArrowType> {
    use ArrowType::*;
    Some(match data_type {
        Boolean | Int16 | Int32 | Int64 | Float32 | Float64 | Utf8 | LargeUtf8 | Utf8View
        | UInt32 | Timestamp(..) => data_type.clone(),
        Null => Utf8,
        Int8 | UInt8 => Int16,
        UInt16 => Int32,
        UInt64 => Int64,
        Float16 => Float32,
        Date32 | Date64 => Date32,
        Time32(_) | Time64(_) => Time64(TimeUnit::Microsecond),
        Interval(_) | Duration(_) => Interval(IntervalUnit::MonthDayNano),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => LargeBinary,
        Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => data_type.clone(),
        Dictionary(_, values) => return encodable(values),
        List(item) | LargeList(item) | FixedSizeList(item, _) => {
            ArrowType::new_list(encodable(item.data_type()).filter(|item| !item.is_nested())?, true)
        }
        _ => return None,
    })
}

/// A type, and the type of its arrays. Whatever PostgreSQL has no type for is text.
fn with_array(encodable: &ArrowType) -> (Type, Type) {
    use ArrowType::*;
    match encodable {
        Boolean => (Type::BOOL, Type::BOOL_ARRAY),
        Int16 => (Type::INT2, Type::INT2_ARRAY),
        Int32 => (Type::INT4, Type::INT4_ARRAY),
        Int64 => (Type::INT8, Type::INT8_ARRAY),
        UInt32 => (Type::OID, Type::OID_ARRAY),
        Float32 => (Type::FLOAT4, Type::FLOAT4_ARRAY),
        Float64 => (Type::FLOAT8, Type::FLOAT8_ARRAY),
        Timestamp(_, Some(_)) => (Type::TIMESTAMPTZ, Type::TIMESTAMPTZ_ARRAY),
        Timestamp(_, None) => (Type::TIMESTAMP, Type::TIMESTAMP_ARRAY),
        Date32 => (Type::DATE, Type::DATE_ARRAY),
        Time64(_) => (Type::TIME, Type::TIME_ARRAY),
        Interval(_) => (Type::INTERVAL, Type::INTERVAL_ARRAY),
        LargeBinary => (Type::BYTEA, Type::BYTEA_ARRAY),
        _ if encodable.is_decimal() => (Type::NUMERIC, Type::NUMERIC_ARRAY),
        _ => (Type::TEXT, Type::TEXT_ARRAY),
    }
}

pub fn of(data_type: &ArrowType) -> Type {
    match encodable(data_type) {
        Some(ArrowType::List(item)) => with_array(item.data_type()).1,
        Some(encodable) => with_array(&encodable).0,
        None => Type::TEXT,
    }
}

/// The Arrow type of a parameter that the client declares, unless it is read as text is.
pub fn declared(own: &Type) -> Option<ArrowType> {
    use ArrowType::*;
    let time = |zone: Option<&str>| Timestamp(TimeUnit::Microsecond, zone.map(Into::into));
    let others = [
        time(None),
        time(Some("+00:00")),
        Date32,
        Time64(TimeUnit::Microsecond),
        Interval(IntervalUnit::MonthDayNano),
    ];
    let own = match *own {
        Type::OID => &Type::INT8,
        Type::OID_ARRAY => &Type::INT8_ARRAY,
        Type::NUMERIC => &Type::FLOAT8,
        Type::NUMERIC_ARRAY => &Type::FLOAT8_ARRAY,
        Type::TEXT_ARRAY | Type::VARCHAR_ARRAY | Type::NAME_ARRAY => {
            return Some(ArrowType::new_list(Utf8, true));
        }
        _ => own,
    };
    [Boolean, Int16, Int32, Int64, Float32, Float64].into_iter().chain(others).find_map(|it| {
        match with_array(&it) {
            (item, _) if item == *own => Some(it),
            (_, array) => (array == *own).then(|| ArrowType::new_list(it, true)),
        }
    })
}

/// The bytes of a value's binary form, or -1 if that varies.
pub fn size(own: &Type) -> i16 {
    match *own {
        Type::BOOL => 1,
        Type::INT2 => 2,
        Type::INT4 | Type::OID | Type::FLOAT4 | Type::DATE => 4,
        Type::INT8 | Type::FLOAT8 | Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ => 8,
        Type::INTERVAL => 16,
        _ => -1,
    }
}
