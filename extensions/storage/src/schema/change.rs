//! The steps by which a schema changes, as the WAL records them.

use std::sync::Arc;

use super::{Labels, Measurement, Template};
use crate::Path;
use crate::binary::{Decoded, Input, Malformed, Put};

#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    CreateGroup(Path),
    /// Drops the group with all its series and points.
    DropGroup(Path),
    SetTtl {
        group: Path,
        millis: Option<i64>,
    },
    /// Makes the device and its storage group too, if they are missing.
    CreateSeries {
        device: Path,
        aligned: bool,
        series: Vec<(Measurement, Labels)>,
    },
    DropSeries {
        device: Path,
        names: Vec<Arc<str>>,
    },
    SetLabels {
        series: Path,
        labels: Labels,
    },
    CreateTemplate(Arc<Template>),
    DropTemplate(String),
    SetTemplate {
        name: String,
        path: Path,
    },
    UnsetTemplate {
        name: String,
        path: Path,
    },
    /// Puts the series of the template that is set at or above the path on it.
    UseTemplate(Path),
    /// Sets or removes a [record](super::Schema::record).
    PutRecord {
        key: String,
        value: Option<Arc<[u8]>>,
    },
}

impl Change {
    /// A kind byte, then the fields in the order of their declaration.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let mut start = |kind: u8, name: Option<&str>, path: Option<&Path>| {
            out.push(kind);
            name.inspect(|name| out.put_str(name));
            path.inspect(|path| path.encode(out));
        };
        match self {
            Self::CreateGroup(path) => start(0, None, Some(path)),
            Self::DropGroup(path) => start(1, None, Some(path)),
            Self::SetTtl { group, millis } => {
                start(2, None, Some(group));
                out.put_option(*millis, Vec::put_signed);
            }
            Self::CreateSeries { device, aligned, series } => {
                start(3, None, Some(device));
                out.push((*aligned).into());
                out.put_list(series, |out, (measurement, labels)| {
                    measurement.encode(out);
                    labels.encode(out);
                });
            }
            Self::DropSeries { device, names } => {
                start(4, None, Some(device));
                out.put_list(names, |out, name| out.put_str(name));
            }
            Self::SetLabels { series, labels } => {
                start(5, None, Some(series));
                labels.encode(out);
            }
            Self::CreateTemplate(template) => {
                start(6, None, None);
                template.encode(out);
            }
            Self::DropTemplate(name) => start(7, Some(name), None),
            Self::SetTemplate { name, path } => start(8, Some(name), Some(path)),
            Self::UnsetTemplate { name, path } => start(9, Some(name), Some(path)),
            Self::UseTemplate(path) => start(10, None, Some(path)),
            Self::PutRecord { key, value } => {
                start(11, Some(key), None);
                out.put_option(value.as_deref(), Vec::put_bytes);
            }
        }
    }

    pub(crate) fn decode(input: &mut Input) -> Decoded<Self> {
        Ok(match input.byte()? {
            0 => Self::CreateGroup(Path::decode(input)?),
            1 => Self::DropGroup(Path::decode(input)?),
            2 => Self::SetTtl { group: Path::decode(input)?, millis: input.option(Input::signed)? },
            3 => Self::CreateSeries {
                device: Path::decode(input)?,
                aligned: input.flag()?,
                series: input
                    .list(|input| Ok((Measurement::decode(input)?, Labels::decode(input)?)))?,
            },
            4 => Self::DropSeries {
                device: Path::decode(input)?,
                names: input.list(|input| Ok(input.str()?.into()))?,
            },
            5 => Self::SetLabels { series: Path::decode(input)?, labels: Labels::decode(input)? },
            6 => Self::CreateTemplate(Arc::new(Template::decode(input)?)),
            7 => Self::DropTemplate(input.str()?.into()),
            8 => Self::SetTemplate { name: input.str()?.into(), path: Path::decode(input)? },
            9 => Self::UnsetTemplate { name: input.str()?.into(), path: Path::decode(input)? },
            10 => Self::UseTemplate(Path::decode(input)?),
            11 => Self::PutRecord {
                key: input.str()?.into(),
                value: input.option(Input::bytes)?.map(Arc::from),
            },
            _ => return Err(Malformed("unknown kind of schema change")),
        })
    }
}
