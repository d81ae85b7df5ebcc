//! What reading some series takes of the schema, as bytes.
//!
//! ```text
//! groups        [id, path, ttl?]
//! measurements  [measurement]
//! devices       [id, group id, path]
//! series        [device number, slot, measurement number]
//! ```

use std::collections::BTreeSet;
use std::sync::Arc;

use super::snapshot::{Numbering, numbered};
use super::{Device, DeviceId, Group, GroupId, Measurement, Schema, Series, SeriesRef, Slot};
use crate::Path;
use crate::binary::{Decoded, Input, Malformed, Put};

impl Schema {
    pub(crate) fn encode_excerpt(
        &self,
        groups: &BTreeSet<GroupId>,
        series: &[SeriesRef],
        out: &mut Vec<u8>,
    ) {
        let groups: Vec<_> = groups.iter().filter_map(|&id| self.group(id)).collect();
        out.put_list(groups, |out, group| group.encode(out));
        let measurements: Numbering<_> = series.iter().map(|it| &it.measurement).collect();
        out.put_list(&measurements.items, |out, measurement| measurement.encode(out));
        let devices: Numbering<_> = series.iter().map(SeriesRef::device).collect();
        out.put_list(&devices.items, |out, device| {
            out.put_varint(device.id.0.into());
            out.put_varint(device.group.0.into());
            device.path.encode(out);
        });
        out.put_list(series, |out, series| {
            out.put_len(devices.of(series.device()));
            out.put_varint(series.slot.0.into());
            out.put_len(measurements.of(&series.measurement));
        });
    }

    /// A schema that has the groups alone, and the series, on devices that have no others.
    pub(crate) fn decode_excerpt(input: &mut Input) -> Decoded<(Self, Vec<SeriesRef>)> {
        let groups = input.list(Group::decode)?.into_iter().map(|group| (group.id, group));
        let schema = Self { groups: groups.collect(), ..Self::default() };
        let measurements = input.list(|input| Measurement::decode(input).map(Arc::new))?;
        let mut devices = input.list(|input| {
            let (id, group) = (DeviceId(input.varint32()?), GroupId(input.varint32()?));
            Ok((id, group, Path::decode(input)?, Vec::new()))
        })?;
        let places = input.list(|input| {
            let (number, slot) = (input.varint32()? as usize, Slot(input.varint32()?));
            let measurement = numbered(&measurements, input)?;
            let place = (number, measurement.name.clone());
            let (.., own) = devices.get_mut(number).ok_or(Malformed("a series has no device"))?;
            own.push(Series { slot, from_template: false, measurement, labels: None });
            Ok(place)
        })?;
        let finish = |(id, group, path, mut series): (_, _, _, Vec<Series>)| {
            series.sort_unstable_by(|a, b| a.name().cmp(b.name()));
            Arc::new(Device {
                id,
                group,
                path,
                aligned: false,
                series: series.into(),
                next_slot: 0,
            })
        };
        let devices: Vec<_> = devices.into_iter().map(finish).collect();
        let find = |(number, name): (usize, Arc<str>)| {
            devices[number].find(&name).expect("it was just put there")
        };
        Ok((schema, places.into_iter().map(find).collect()))
    }
}
