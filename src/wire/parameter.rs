//! Parameter values, from PostgreSQL's text and binary forms.

use arrow::datatypes::{DataType as ArrowType, IntervalMonthDayNano};
use bytes::Buf;
use datafusion::common::ScalarValue;
use dendro_storage::DataType;
use pgwire::api::Type;

use super::types::{self, EPOCH_DAYS, EPOCH_MICROS};
use crate::constant::{Constant, is_storable};
use crate::error::{Result, SqlState, excerpt, fail};
use crate::plan::Parameter;

/// `oid` is the type that the client declared, or 0.
pub fn null(oid: u32) -> Parameter {
    let own = Type::from_oid(oid).as_ref().and_then(types::declared);
    Parameter::Typed(own.and_then(|it| it.try_into().ok()).unwrap_or(ScalarValue::Null))
}

fn utf8(bytes: &[u8]) -> Result<&str> {
    match str::from_utf8(bytes) {
        Ok(text) if is_storable(text) => Ok(text),
        _ => fail!(CharacterNotInRepertoire, "the text is not UTF-8, or has a zero byte"),
    }
}

fn is_text(own: &Type) -> bool {
    matches!(*own, Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::CHAR | Type::JSON)
}

/// `oid` is the type that the client declared, or 0.
pub fn text(oid: u32, bytes: &[u8]) -> Result<Parameter> {
    let (text, own) = (utf8(bytes)?, Type::from_oid(oid).unwrap_or(Type::UNKNOWN));
    let constant = Constant::Untyped(text);
    let typed = |value: ScalarValue| Parameter::Typed(value);
    let parsed = match own {
        Type::BOOL => constant.to_value(DataType::Boolean).map(|it| typed(it.as_bool().into())),
        Type::INT2 => {
            constant.to_integer().and_then(|it| i16::try_from(it).ok()).map(|it| typed(it.into()))
        }
        Type::INT4 => {
            constant.to_integer().and_then(|it| i32::try_from(it).ok()).map(|it| typed(it.into()))
        }
        Type::INT8 | Type::OID => constant.to_integer().map(|it| typed(it.into())),
        Type::FLOAT4 => text.trim().parse::<f32>().ok().map(|it| typed(it.into())),
        Type::FLOAT8 => constant.to_double().map(|it| typed(it.into())),
        Type::NUMERIC => constant.to_double().map(|_| Parameter::Number(text.into())),
        _ if is_text(&own) => Some(typed(text.into())),
        _ => Some(match types::declared(&own) {
            Some(own) => Parameter::Declared(text.into(), own),
            None => Parameter::Untyped(text.into()),
        }),
    };
    parsed.ok_or_else(|| {
        SqlState::InvalidTextRepresentation
            .error(format!("invalid input for type {own}: \"{}\"", excerpt(text)))
    })
}

pub fn binary(oid: u32, bytes: &[u8]) -> Result<Parameter> {
    let own = Type::from_oid(oid).unwrap_or(Type::UNKNOWN);
    let long = || bytes.try_into().ok().map(i64::from_be_bytes);
    let word = || bytes.try_into().ok().map(i32::from_be_bytes);
    let value: Option<ScalarValue> = match own {
        Type::BOOL => <[u8; 1]>::try_from(bytes).ok().map(|[byte]| (byte != 0).into()),
        Type::INT2 => bytes.try_into().ok().map(|it| i16::from_be_bytes(it).into()),
        Type::INT4 => word().map(Into::into),
        Type::OID => word().map(|it| i64::from(it as u32).into()),
        Type::INT8 => long().map(Into::into),
        Type::FLOAT4 => word().map(|bits| f32::from_bits(bits as u32).into()),
        Type::FLOAT8 => long().map(|bits| f64::from_bits(bits as u64).into()),
        Type::TIMESTAMP | Type::TIMESTAMPTZ => long().map(|micros| {
            let zone = (own == Type::TIMESTAMPTZ).then(|| "+00:00".into());
            ScalarValue::TimestampMicrosecond(Some(micros.saturating_add(EPOCH_MICROS)), zone)
        }),
        Type::DATE => word().map(|days| ScalarValue::Date32(Some(days.saturating_add(EPOCH_DAYS)))),
        Type::TIME => long().map(|micros| ScalarValue::Time64Microsecond(Some(micros))),
        Type::INTERVAL => bytes.try_into().ok().map(i128::from_be_bytes).and_then(|it| {
            let nanos = ((it >> 64) as i64).checked_mul(1_000)?;
            Some(ScalarValue::IntervalMonthDayNano(Some(IntervalMonthDayNano::new(
                it as i32,
                (it >> 32) as i32,
                nanos,
            ))))
        }),
        Type::BYTEA => Some(ScalarValue::Binary(Some(bytes.into()))),
        Type::NUMERIC => match numeric(bytes) {
            Some(digits) => return Ok(Parameter::Number(digits)),
            None => None,
        },
        _ if is_text(&own) => Some(utf8(bytes)?.into()),
        _ => match types::declared(&own) {
            Some(ArrowType::List(item)) => array(item.data_type(), bytes),
            _ => fail!(FeatureNotSupported, "type {own} is not supported in binary"),
        },
    };
    let invalid = || {
        SqlState::InvalidBinaryRepresentation.error(format!("invalid binary data for type {own}"))
    };
    value.map(Parameter::Typed).ok_or_else(invalid)
}

/// An array of one dimension: a count of those, a flag, the items' type, their count and first
/// index, and then each after its length.
fn array(item_type: &ArrowType, mut bytes: &[u8]) -> Option<ScalarValue> {
    let word = |bytes: &mut &[u8]| bytes.try_get_i32().ok();
    let (dimensions, _, oid) = (word(&mut bytes)?, word(&mut bytes)?, word(&mut bytes)? as u32);
    let count = match dimensions {
        _ if Type::from_oid(oid)?.name().starts_with('_') => return None,
        0 => 0,
        1 => (word(&mut bytes)?, word(&mut bytes)?).0,
        _ => return None,
    };
    let item = |_| {
        let value = match usize::try_from(word(&mut bytes)?) {
            Err(_) => ScalarValue::Null,
            Ok(length) => match binary(oid, bytes.split_off(..length)?).ok()? {
                Parameter::Typed(value) => value,
                other => other.constant()?.to_double()?.into(),
            },
        };
        value.cast_to(item_type).ok()
    };
    let items: Vec<_> = (0..count).map(item).collect::<Option<_>>()?;
    bytes.is_empty().then(|| ScalarValue::List(ScalarValue::new_list_nullable(&items, item_type)))
}

/// The decimal digits of a `numeric`: its count of groups of four, the weight of the first, a sign
/// and a scale, and then the groups.
fn numeric(bytes: &[u8]) -> Option<String> {
    let (words, []) = bytes.as_chunks::<2>() else { return None };
    let words: Vec<_> = words.iter().map(|word| i16::from_be_bytes(*word)).collect();
    let (&[count, weight, sign, scale], groups) = words.split_first_chunk()?;
    if usize::try_from(count) != Ok(groups.len())
        || groups.iter().any(|it| !(0..10_000).contains(it))
    {
        return None;
    }
    let sign = match sign as u16 {
        0 => "",
        0x4000 => "-",
        0xC000 => return Some("NaN".into()),
        0xD000 => return Some("Infinity".into()),
        0xF000 => return Some("-Infinity".into()),
        _ => return None,
    };
    let (weight, scale) = (i32::from(weight), usize::try_from(scale).ok()?);
    let group = |index: i32| {
        format!("{:04}", usize::try_from(index).ok().and_then(|it| groups.get(it)).unwrap_or(&0))
    };
    let whole: String = (0..=weight).map(group).collect();
    let part: String = (weight + 1..).take(scale.div_ceil(4)).map(group).collect();
    Some(format!(
        "{sign}{:0>1}{}{}",
        whole.trim_start_matches('0'),
        if scale > 0 { "." } else { "" },
        &part[..scale]
    ))
}
