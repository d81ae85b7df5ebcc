//! The tree of storage groups, devices and series.
//!
//! A [`Schema`] is a persistent structure: a clone is cheap, and a change copies only the nodes on
//! its path. So a query keeps the tree that it started with, and a statement that fails half way
//! just drops its draft. Ids come from counters in the tree, so replaying the same [`Change`]s gives
//! the same ids, and none is ever used twice.

mod apply;
mod change;
mod device;
mod excerpt;
mod measurement;
mod search;
mod snapshot;
mod template;

use std::ops::Range;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

pub use self::change::Change;
pub use self::device::{Device, DeviceId, Labels, Series, SeriesId, SeriesRef, Slot};
pub use self::measurement::{Measurement, SwingingDoor};
pub use self::search::{Found, TemplatePaths};
pub use self::template::{Template, TemplatePart};
use crate::{Error, Path, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupId(pub(crate) u32);

/// A storage group: a subtree whose points share files and a retention period.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub id: GroupId,
    pub path: Path,
    /// Milliseconds, whatever the precision.
    pub ttl: Option<i64>,
}

/// An inner node. Series are not nodes: they sit in their device's list.
#[derive(Clone, Debug, Default, PartialEq)]
struct Node {
    children: OrdMap<Arc<str>, Arc<Node>>,
    group: Option<GroupId>,
    device: Option<Arc<Device>>,
    /// The template that nodes from here down may use.
    template: Option<Arc<Template>>,
    uses_template: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schema {
    root: Node,
    groups: OrdMap<GroupId, Group>,
    devices: OrdMap<DeviceId, Arc<Device>>,
    templates: OrdMap<String, Arc<Template>>,
    /// The inverted index of tags: key, value, series.
    tags: OrdSet<(Arc<str>, Arc<str>, SeriesId)>,
    /// Definitions are interned: a million series usually have a few dozen.
    measurements: Interned,
    records: OrdMap<String, Arc<[u8]>>,
    next_group: u32,
    next_device: u32,
}

#[derive(Clone, Debug, Default)]
struct Interned(imbl::HashMap<Arc<Measurement>, ()>);

impl Interned {
    fn get(&mut self, measurement: &Measurement) -> Arc<Measurement> {
        if let Some((known, ())) = self.0.get_key_value(measurement) {
            return known.clone();
        }
        let new = Arc::new(measurement.clone());
        self.0.insert(new.clone(), ());
        new
    }
}

/// What is interned is no part of a schema's meaning.
impl PartialEq for Interned {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Schema {
    pub fn group(&self, id: GroupId) -> Option<&Group> {
        self.groups.get(&id)
    }

    /// The storage group at exactly this path.
    pub fn group_at(&self, path: &Path) -> Result<&Group> {
        let group = self.node(path).and_then(|node| self.group(node.group?));
        group.ok_or_else(|| Error::Missing(format!("storage group {path} does not exist")))
    }

    /// The storage group that this path is in.
    pub fn group_of(&self, path: &Path) -> Option<&Group> {
        self.group(self.descend(path).find_map(|node| node.group)?)
    }

    pub fn device(&self, path: &Path) -> Option<&Arc<Device>> {
        self.node(path)?.device.as_ref()
    }

    pub fn device_count(&self) -> usize {
        self.devices.len()
    }

    pub fn device_by_id(&self, id: DeviceId) -> Option<&Arc<Device>> {
        self.devices.get(&id)
    }

    pub(crate) fn devices_in(&self, ids: Range<DeviceId>) -> impl Iterator<Item = &Arc<Device>> {
        self.devices.range(ids).map(|(_, device)| device)
    }

    /// The series with this path, whose last name may be an alias.
    pub fn series(&self, path: &Path) -> Result<SeriesRef> {
        let found = path.split_last().and_then(|(device, name)| self.device(&device)?.find(&name));
        found.ok_or_else(|| Error::Missing(format!("timeseries {path} does not exist")))
    }

    pub fn template(&self, name: &str) -> Result<&Arc<Template>> {
        let template = self.templates.get(name);
        template.ok_or_else(|| Error::Missing(format!("schema template {name} does not exist")))
    }

    pub fn templates(&self) -> impl Iterator<Item = &Arc<Template>> {
        self.templates.values()
    }

    /// The definition that a write to a series that does not exist yet gets from a template, and
    /// the node on which that write activates the template.
    pub fn template_measurement(&self, device: &Path, name: &str) -> Option<(Path, &Measurement)> {
        let (depth, template) = self.template_over(device)?;
        let (user, measurement) = template.defines(device, name, depth)?;
        (!self.node(&user).is_some_and(|node| node.uses_template)).then_some((user, measurement))
    }

    /// A value that the server keeps beside the schema, and as durably: its users, for one.
    pub fn record(&self, key: &str) -> Option<&Arc<[u8]>> {
        self.records.get(key)
    }

    /// The records whose keys start with `prefix`, each with the rest of its key.
    pub fn records<'a>(
        &'a self,
        prefix: &'a str,
    ) -> impl Iterator<Item = (&'a str, &'a Arc<[u8]>)> {
        let from = self.records.range(prefix.to_owned()..);
        from.map_while(move |(key, value)| Some((key.strip_prefix(prefix)?, value)))
    }

    /// The nodes from the root towards `path`, as far as they exist.
    fn descend<'s>(&'s self, path: &Path) -> impl Iterator<Item = &'s Node> {
        let mut names = path.names();
        std::iter::successors(Some(&self.root), move |node| {
            node.children.get(&*names.next()?).map(Arc::as_ref)
        })
    }

    fn node(&self, path: &Path) -> Option<&Node> {
        path.names().try_fold(&self.root, |node, name| node.children.get(&*name).map(Arc::as_ref))
    }

    /// The template that is set at or above `path`, and the depth at which it is set.
    fn template_over(&self, path: &Path) -> Option<(usize, &Arc<Template>)> {
        self.descend(path)
            .enumerate()
            .find_map(|(depth, node)| Some((depth, node.template.as_ref()?)))
    }

    /// Changes the node at `path`. Nodes are made on the way down, and removed on the way back if
    /// nothing is left in them.
    fn edit<T>(&mut self, path: &Path, change: impl FnOnce(&mut Node) -> T) -> T {
        fn edit<T>(
            node: &mut Node,
            names: &[impl AsRef<str>],
            change: impl FnOnce(&mut Node) -> T,
        ) -> T {
            let Some((name, below)) = names.split_first() else { return change(node) };
            let name = name.as_ref();
            if !node.children.contains_key(name) {
                node.children.insert(name.into(), Arc::default());
            }
            let child = Arc::make_mut(node.children.get_mut(name).expect("it was just made"));
            let result = edit(child, below, change);
            if child.is_empty() {
                node.children.remove(name);
            }
            result
        }
        edit(&mut self.root, &path.names().collect::<Vec<_>>(), change)
    }

    /// Stores a device under its path and its id, or removes it if it has no series.
    fn put_device(&mut self, device: Device) {
        let (id, path) = (device.id, device.path.clone());
        let device = (!device.series.is_empty()).then(|| Arc::new(device));
        match &device {
            Some(device) => self.devices.insert(id, device.clone()),
            None => self.devices.remove(&id),
        };
        self.edit(&path, |node| node.device = device);
    }

    /// Adds a series' tags to the index, or removes them.
    fn index_tags(&mut self, device: DeviceId, series: &Series, present: bool) {
        for (key, value) in series.labels.iter().flat_map(|labels| &labels.tags) {
            let entry = (key.clone(), value.clone(), SeriesId { device, slot: series.slot });
            if present {
                self.tags.insert(entry)
            } else {
                self.tags.remove(&entry)
            };
        }
    }
}

impl Node {
    fn is_empty(&self) -> bool {
        self.children.is_empty()
            && self.group.is_none()
            && self.device.is_none()
            && self.template.is_none()
    }

    /// This node and all below it, in path order.
    fn subtree(&self) -> impl Iterator<Item = &Self> {
        let mut stack = vec![self];
        std::iter::from_fn(move || {
            let node = stack.pop()?;
            stack.extend(node.children.values().rev().map(Arc::as_ref));
            Some(node)
        })
    }
}
