//! The definition of a series as a statement writes it, checked and made into storage's.

use std::collections::BTreeMap;
use std::str::FromStr;

use dendro_dialect as ast;
use dendro_storage::{Compressor, Encoding, Measurement, SwingingDoor};

use super::labels::unique;
use crate::error::{Result, SqlState, excerpt, fail};
use crate::plan;

pub(super) fn measurement(written: &ast::Measurement) -> Result<Measurement> {
    let encoding = match &written.encoding {
        Some(name) => {
            Encoding::from_name(name).ok_or_else(|| unknown("encoding", name, Encoding::ALL))?
        }
        None => Encoding::Auto,
    };
    let compressor = match &written.compressor {
        Some(name) => Compressor::from_name(name)
            .ok_or_else(|| unknown("compressor", name, Compressor::ALL))?,
        None if encoding == Encoding::Auto => Compressor::Auto,
        None => Compressor::Snappy,
    };
    let mut properties = Properties(unique(&written.properties)?);
    let decimals = properties.number("MAX_POINT_NUMBER")?;
    let thinning = properties.thinning()?;
    if let Some(key) = properties.0.keys().next() {
        return Err(SqlState::InvalidParameterValue.error(format!("property {key} has no meaning here")).with_hint(
            "The properties are MAX_POINT_NUMBER, and LOSS=SDT with COMPDEV, COMPMINTIME and COMPMAXTIME.",
        ));
    }
    let (name, data_type) = (written.name.as_str().into(), plan::data_type(written.data_type));
    Ok(Measurement { name, data_type, encoding, compressor, decimals, thinning })
}

fn unknown(kind: &str, name: &str, known: &[impl ToString]) -> crate::Error {
    let known: Vec<_> = known.iter().map(ToString::to_string).collect();
    let error = SqlState::InvalidParameterValue.error(format!("{kind} {name} does not exist"));
    error.with_hint(format!("Use one of {}.", known.join(", ")))
}

/// The properties that have not been read.
struct Properties(BTreeMap<std::sync::Arc<str>, std::sync::Arc<str>>);

impl Properties {
    fn number<T: FromStr>(&mut self, key: &str) -> Result<Option<T>> {
        let Some(text) = self.0.remove(key) else { return Ok(None) };
        match text.parse() {
            Ok(number) => Ok(Some(number)),
            Err(_) => fail!(InvalidParameterValue, "{key} cannot be {}", excerpt(&text)),
        }
    }

    fn thinning(&mut self) -> Result<Option<SwingingDoor>> {
        let Some(loss) = self.0.remove("LOSS") else { return Ok(None) };
        if !loss.eq_ignore_ascii_case("SDT") {
            fail!(InvalidParameterValue, "LOSS must be SDT, not {}", excerpt(&loss));
        }
        let Some(deviation) = self.number("COMPDEV")? else {
            fail!(InvalidParameterValue, "LOSS=SDT needs COMPDEV, the deviation that it may cause");
        };
        let min_time = self.number("COMPMINTIME")?.unwrap_or(0);
        Ok(Some(SwingingDoor {
            deviation,
            min_time,
            max_time: self.number("COMPMAXTIME")?.unwrap_or(i64::MAX),
        }))
    }
}
