//! A whole schema as bytes.
//!
//! ```text
//! next group id, next device id
//! records       [key, value]
//! templates     [template]
//! groups        [id, path, ttl?]
//! marks         [path, template name?, uses a template]
//! measurements  [measurement]
//! lists         [[slot, from a template, measurement number, labels?]]
//! devices       [id, group id, path, aligned, next slot, list number]
//! ```
//!
//! Lists are numbered after the templates' own. Devices that share one share it again when read.

use std::collections::HashMap;
use std::sync::Arc;

use super::{
    Device, DeviceId, Group, GroupId, Labels, Measurement, Schema, Series, Slot, Template,
};
use crate::Path;
use crate::binary::{Decoded, Input, Malformed, Put};

/// Numbers shared items in the order in which they are first seen.
pub(super) struct Numbering<'a, T: ?Sized> {
    numbers: HashMap<*const T, usize, foldhash::fast::RandomState>,
    pub items: Vec<&'a Arc<T>>,
}

impl<'a, T: ?Sized> FromIterator<&'a Arc<T>> for Numbering<'a, T> {
    fn from_iter<I: IntoIterator<Item = &'a Arc<T>>>(all: I) -> Self {
        let (mut numbers, mut items) = (HashMap::default(), Vec::new());
        for item in all {
            numbers.entry(Arc::as_ptr(item)).or_insert_with(|| {
                items.push(item);
                items.len() - 1
            });
        }
        Self { numbers, items }
    }
}

impl<T: ?Sized> Numbering<'_, T> {
    pub fn of(&self, item: &Arc<T>) -> usize {
        self.numbers[&Arc::as_ptr(item)]
    }
}

pub(super) fn numbered<T: Clone>(items: &[T], input: &mut Input) -> Decoded<T> {
    items.get(input.varint32()? as usize).cloned().ok_or(Malformed("a reference leads nowhere"))
}

impl Group {
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.id.0.into());
        self.path.encode(out);
        out.put_option(self.ttl, Vec::put_signed);
    }

    pub(super) fn decode(input: &mut Input) -> Decoded<Self> {
        let (id, path) = (GroupId(input.varint32()?), Path::decode(input)?);
        Ok(Self { id, path, ttl: input.option(Input::signed)? })
    }
}

impl Schema {
    fn template_lists(&self) -> impl Iterator<Item = &Arc<[Series]>> {
        self.templates().flat_map(|template| &template.parts).map(|part| &part.series)
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_varint(self.next_group.into());
        out.put_varint(self.next_device.into());
        out.put_list(&self.records, |out, (key, value)| {
            out.put_str(key);
            out.put_bytes(value);
        });
        out.put_list(self.templates.values(), |out, template| template.encode(out));
        out.put_list(self.groups.values(), |out, group| group.encode(out));

        let mut marks = Vec::new();
        self.each_node(|names, node| {
            if node.template.is_some() || node.uses_template {
                marks.push((Path::new(names), node));
            }
        });
        out.put_list(marks, |out, (path, node)| {
            path.encode(out);
            out.put_option(node.template.as_ref(), |out, template| out.put_str(&template.name));
            out.push(node.uses_template.into());
        });

        let lists: Numbering<_> =
            self.template_lists().chain(self.devices.values().map(|it| &it.series)).collect();
        let own_lists = &lists.items[self.template_lists().count()..];
        let measurements: Numbering<_> =
            own_lists.iter().flat_map(|list| list.iter()).map(|it| &it.measurement).collect();
        out.put_list(&measurements.items, |out, measurement| measurement.encode(out));
        out.put_list(own_lists, |out, list| {
            out.put_list(list.iter(), |out, series| {
                out.put_varint(series.slot.0.into());
                out.push(series.from_template.into());
                out.put_len(measurements.of(&series.measurement));
                out.put_option(series.labels.as_ref(), |out, labels| labels.encode(out));
            });
        });
        out.put_list(self.devices.values(), |out, device| {
            out.put_varint(device.id.0.into());
            out.put_varint(device.group.0.into());
            device.path.encode(out);
            out.push(device.aligned.into());
            out.put_varint(device.next_slot.into());
            out.put_len(lists.of(&device.series));
        });
    }

    pub(crate) fn decode(input: &mut Input) -> Decoded<Self> {
        let mut schema = Self {
            next_group: input.varint32()?,
            next_device: input.varint32()?,
            ..Self::default()
        };
        for _ in 0..input.count()? {
            schema.records.insert(input.str()?.into(), input.bytes()?.into());
        }
        for template in input.list(Template::decode)? {
            schema.templates.insert(template.name.clone(), Arc::new(template));
        }
        for group in input.list(Group::decode)? {
            schema.edit(&group.path, |node| node.group = Some(group.id));
            schema.groups.insert(group.id, group);
        }
        let marks = input.list(|input| {
            let template = |input: &mut Input| {
                schema.templates.get(input.str()?).cloned().ok_or(Malformed("unknown template"))
            };
            Ok((Path::decode(input)?, input.option(template)?, input.flag()?))
        })?;

        let measurements =
            input.list(|input| Ok(schema.measurements.get(&Measurement::decode(input)?)))?;
        let mut lists: Vec<_> = schema.template_lists().cloned().collect();
        for _ in 0..input.count()? {
            let list = input.list(|input| {
                Ok(Series {
                    slot: Slot(input.varint32()?),
                    from_template: input.flag()?,
                    measurement: numbered(&measurements, input)?,
                    labels: input.option(Labels::decode)?.map(Arc::new),
                })
            })?;
            lists.push(list.into());
        }
        for _ in 0..input.count()? {
            let device = Device {
                id: DeviceId(input.varint32()?),
                group: GroupId(input.varint32()?),
                path: Path::decode(input)?,
                aligned: input.flag()?,
                next_slot: input.varint32()?,
                series: numbered(&lists, input)?,
            };
            device.series.iter().for_each(|series| schema.index_tags(device.id, series, true));
            schema.put_device(device);
        }
        for (path, template, uses_template) in marks {
            schema.edit(&path, |node| {
                (node.template, node.uses_template) = (template, uses_template)
            });
        }
        Ok(schema)
    }
}
