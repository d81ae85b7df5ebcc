//! The definition of a series, apart from the device that it is on.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use crate::binary::{Decoded, Input, Malformed, Put};
use crate::{Compressor, DataType, Encoding, Error, Result};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Measurement {
    pub name: Arc<str>,
    pub data_type: DataType,
    pub encoding: Encoding,
    pub compressor: Compressor,
    /// `MAX_POINT_NUMBER`.
    pub decimals: Option<u8>,
    /// `LOSS=SDT`.
    pub thinning: Option<SwingingDoor>,
}

/// The settings of swinging-door trending. Its times are in ticks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SwingingDoor {
    pub deviation: f64,
    pub min_time: i64,
    pub max_time: i64,
}

/// The deviation of a valid measurement is never NaN.
impl Eq for SwingingDoor {}

impl Hash for SwingingDoor {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.min_time, self.max_time).hash(state);
    }
}

impl Measurement {
    /// A lossless measurement that leaves encoding and compression to the engine.
    pub fn auto(name: impl Into<Arc<str>>, data_type: DataType) -> Self {
        Self {
            name: name.into(),
            data_type,
            encoding: Encoding::Auto,
            compressor: Compressor::Auto,
            decimals: None,
            thinning: None,
        }
    }

    /// The decimals to which values are rounded. As in IoTDB, only two encodings heed them.
    pub(crate) fn rounding(&self) -> Option<u8> {
        self.decimals.filter(|_| matches!(self.encoding, Encoding::Rle | Encoding::Ts2Diff))
    }

    pub(super) fn validate(&self) -> Result<()> {
        let Self { name, data_type, encoding, .. } = self;
        super::apply::check_name(name)?;
        let problem = match self.thinning {
            _ if !encoding.supports(*data_type) => {
                let fitting: Vec<_> = Encoding::ALL
                    .iter()
                    .filter(|it| it.supports(*data_type))
                    .map(|it| it.name())
                    .collect();
                format!(
                    "encoding {encoding} does not take {data_type}; use one of {}",
                    fitting.join(", ")
                )
            }
            Some(_) if !data_type.is_numeric() => {
                format!("LOSS=SDT needs a numeric type, not {data_type}")
            }
            Some(door) if !(0.0..f64::INFINITY).contains(&door.deviation) => {
                "COMPDEV must be zero or more".into()
            }
            Some(door) if door.min_time < 0 || door.max_time <= door.min_time => {
                "COMPMINTIME must be zero or more, and less than COMPMAXTIME".into()
            }
            _ => return Ok(()),
        };
        Err(Error::Invalid(format!("cannot define {name}: {problem}")))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_str(&self.name);
        out.extend([self.data_type as u8, self.encoding as u8, self.compressor as u8]);
        out.put_option(self.decimals, Vec::push);
        out.put_option(self.thinning, |out, door| {
            out.extend(door.deviation.to_le_bytes());
            out.put_signed(door.min_time);
            out.put_signed(door.max_time);
        });
    }

    pub(super) fn decode(input: &mut Input) -> Decoded<Self> {
        Ok(Self {
            name: input.str()?.into(),
            data_type: DataType::from_byte(input.byte()?).ok_or(Malformed("unknown data type"))?,
            encoding: Encoding::from_byte(input.byte()?).ok_or(Malformed("unknown encoding"))?,
            compressor: Compressor::from_byte(input.byte()?)
                .ok_or(Malformed("unknown compressor"))?,
            decimals: input.option(Input::byte)?,
            thinning: input.option(|input| {
                let deviation = f64::from_le_bytes(input.array()?);
                Ok(SwingingDoor { deviation, min_time: input.signed()?, max_time: input.signed()? })
            })?,
        })
    }
}
