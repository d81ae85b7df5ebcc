//! The rules of the tree: which changes it takes, and what they do.
//!
//! A change that is refused may leave the schema half changed, so callers work on a clone. The WAL
//! is replayed through these rules: one that becomes stricter must still take what is in old logs.

use std::collections::HashSet;
use std::sync::Arc;

use super::{
    Change, Device, DeviceId, Group, GroupId, Labels, Measurement, Node, Schema, Series, Slot,
};
use crate::path::is_reserved;
use crate::{Error, Path, Pattern, Result};

impl Schema {
    pub(crate) fn apply(&mut self, change: &Change) -> Result<()> {
        match change {
            Change::CreateGroup(path) => self.create_group(path).map(drop),
            Change::DropGroup(path) => self.drop_group(path),
            Change::SetTtl { group, millis } => {
                let group = Group { ttl: *millis, ..self.group_at(group)?.clone() };
                self.groups.insert(group.id, group);
                Ok(())
            }
            Change::CreateSeries { device, aligned, series } => {
                self.create_series(device, *aligned, series)
            }
            Change::DropSeries { device, names } => self.drop_series(device, names),
            Change::SetLabels { series, labels } => self.set_labels(series, labels),
            Change::CreateTemplate(template) => {
                template.validate()?;
                match self.templates.insert(template.name.clone(), Arc::new(template.as_stored())) {
                    Some(_) => Err(Error::Exists(format!(
                        "schema template {} already exists",
                        template.name
                    ))),
                    None => Ok(()),
                }
            }
            Change::DropTemplate(name) => {
                if let Some(path) = self.template_paths(name)?.set.first() {
                    return Err(Error::InUse(format!(
                        "schema template {name} is set on {path}; unset it first"
                    )));
                }
                self.templates.remove(name);
                Ok(())
            }
            Change::SetTemplate { name, path } => self.set_template(name, path),
            Change::UnsetTemplate { name, path } => self.unset_template(name, path),
            Change::UseTemplate(path) => self.use_template(path),
            Change::PutRecord { key, value } => {
                match value {
                    Some(value) => self.records.insert(key.clone(), value.clone()),
                    None => self.records.remove(key),
                };
                Ok(())
            }
        }
    }

    fn create_group(&mut self, path: &Path) -> Result<GroupId> {
        if path.depth() == 0 {
            return Err(Error::Invalid("root itself cannot be a storage group".into()));
        }
        check_path(path)?;
        let below = || self.node(path)?.subtree().find_map(|node| self.group(node.group?));
        match self.group_of(path).or_else(below) {
            Some(other) if other.path == *path => {
                return Err(Error::Exists(format!("storage group {path} already exists")));
            }
            Some(other) => {
                let other = &other.path;
                return Err(Error::Invalid(format!(
                    "{path} cannot be a storage group: {other} is one, and they cannot nest"
                )));
            }
            None => {}
        }
        let id = GroupId(next_id(&mut self.next_group)?);
        self.groups.insert(id, Group { id, path: path.clone(), ttl: None });
        self.edit(path, |node| node.group = Some(id));
        Ok(id)
    }

    /// Makes sure that series can go below `path`, and returns their storage group. A missing one is
    /// made at the first level that has no other group below it.
    fn make_room(&mut self, path: &Path) -> Result<GroupId> {
        check_path(path)?;
        for (node, name) in self.descend(path).zip(path.names()) {
            if let Some(series) = node.device.as_ref().and_then(|device| device.find(&name)) {
                let series = series.device().path.child(&name);
                return Err(Error::Invalid(format!(
                    "{series} is a timeseries, so nothing can go below it"
                )));
            }
        }
        if let Some(group) = self.group_of(path) {
            return Ok(group.id);
        }
        let free = self.descend(path).count();
        if free > path.depth() {
            return Err(Error::Invalid(format!(
                "{path} is above the storage groups; a device must be inside one"
            )));
        }
        self.create_group(&path.prefix(free))
    }

    fn drop_group(&mut self, path: &Path) -> Result<()> {
        let id = self.group_at(path)?.id;
        self.groups.remove(&id);
        let dropped = self.edit(path, std::mem::take);
        for device in dropped.subtree().filter_map(|node| node.device.as_ref()) {
            self.devices.remove(&device.id);
            device.series.iter().for_each(|series| self.index_tags(device.id, series, false));
        }
        Ok(())
    }

    fn create_series(
        &mut self,
        device: &Path,
        aligned: bool,
        series: &[(Measurement, Labels)],
    ) -> Result<()> {
        let mut added = Vec::with_capacity(series.len());
        for (measurement, labels) in series {
            measurement.validate()?;
            check_labels(labels)?;
            if let Some((user, _)) = self.template_measurement(device, &measurement.name) {
                let path = device.child(&measurement.name);
                return Err(Error::Exists(format!(
                    "a schema template defines {path}; write to it, or run CREATE TIMESERIES OF SCHEMA TEMPLATE ON {user}"
                )));
            }
            added.push(Series {
                slot: Slot(added.len() as u32),
                from_template: false,
                measurement: self.measurements.get(measurement),
                labels: labels.shared(),
            });
        }
        added.sort_by(|a, b| a.name().cmp(b.name()));
        self.add_series(device, aligned, added.into())
    }

    /// Adds series, sorted by name and with slots counted from zero, to a device that may be new.
    fn add_series(&mut self, path: &Path, aligned: bool, added: Arc<[Series]>) -> Result<()> {
        let group = self.make_room(path)?;
        let mut device = match self.device(path) {
            Some(device) if aligned && !device.aligned => {
                return Err(Error::Invalid(format!(
                    "{path} already has series that are not aligned"
                )));
            }
            Some(device) => Device::clone(device),
            None => {
                let id = DeviceId(next_id(&mut self.next_device)?);
                Device {
                    id,
                    group,
                    path: path.clone(),
                    aligned,
                    series: Arc::default(),
                    next_slot: 0,
                }
            }
        };
        let mut names = HashSet::with_capacity(added.len());
        for name in added.iter().flat_map(|series| [Some(series.name()), series.alias()]).flatten()
        {
            self.check_free(&device, name)?;
            if !names.insert(name) {
                return Err(Error::Exists(format!("{} is defined twice", path.child(name))));
            }
        }
        let first_slot = device.next_slot;
        device.next_slot = u32::try_from(added.len())
            .ok()
            .and_then(|more| first_slot.checked_add(more))
            .ok_or(OUT_OF_IDS)?;
        let renumbered = added
            .iter()
            .map(|series| Series { slot: Slot(first_slot + series.slot.0), ..series.clone() });
        renumbered.clone().for_each(|series| self.index_tags(device.id, &series, true));
        device.series = if first_slot == 0 {
            added
        } else {
            let mut all: Vec<_> = device.series.iter().cloned().chain(renumbered).collect();
            all.sort_by(|a, b| a.name().cmp(b.name()));
            all.into()
        };
        self.put_device(device);
        Ok(())
    }

    /// Series, aliases and child nodes share the names below a device.
    fn check_free(&self, device: &Device, name: &str) -> Result<()> {
        let is = match device.index_of(name).map(|index| device.series[index].name()) {
            Some(own) if own == name => "already exists".into(),
            Some(own) => format!("is already the alias of {own}"),
            None if self
                .node(&device.path)
                .is_some_and(|node| node.children.contains_key(name)) =>
            {
                "has series below it, so it cannot be one".into()
            }
            None => return Ok(()),
        };
        Err(Error::Exists(format!("{} {is}", device.path.child(name))))
    }

    fn drop_series(&mut self, path: &Path, names: &[Arc<str>]) -> Result<()> {
        let missing = |path| Error::Missing(format!("{path} does not exist"));
        let mut device = Device::clone(self.device(path).ok_or_else(|| missing(path.clone()))?);
        let mut kept: Vec<_> = device.series.iter().map(Some).collect();
        for name in names {
            let index = device.position(name).ok_or_else(|| missing(path.child(name)))?;
            if device.series[index].from_template {
                let path = path.child(name);
                return Err(Error::InUse(format!(
                    "{path} belongs to a schema template; DELETE FROM removes its points"
                )));
            }
            self.index_tags(device.id, &device.series[index], false);
            kept[index] = None;
        }
        device.series = kept.into_iter().flatten().cloned().collect();
        self.put_device(device);
        Ok(())
    }

    fn set_labels(&mut self, path: &Path, labels: &Labels) -> Result<()> {
        check_labels(labels)?;
        let old = self.series(path)?;
        let mut device = Device::clone(old.device());
        if let Some(alias) = labels.alias.as_deref().filter(|&alias| Some(alias) != old.alias()) {
            self.check_free(&device, alias)?;
        }
        let new = Series { labels: labels.shared(), ..Series::clone(&old) };
        self.index_tags(device.id, &old, false);
        self.index_tags(device.id, &new, true);
        device.series = device
            .series
            .iter()
            .map(|it| if it.slot == new.slot { &new } else { it })
            .cloned()
            .collect();
        self.put_device(device);
        Ok(())
    }

    fn set_template(&mut self, name: &str, path: &Path) -> Result<()> {
        let template = self.template(name)?.clone();
        self.make_room(path)?;
        let below = || self.node(path).into_iter().flat_map(Node::subtree);
        let over = self.template_over(path).map(|(_, template)| template);
        if let Some(other) = over.or_else(|| below().find_map(|node| node.template.as_ref())) {
            return Err(Error::Exists(format!(
                "schema template {} is already set at, above or below {path}",
                other.name
            )));
        }
        for device in below().filter_map(|node| node.device.as_ref()) {
            let mut names = device.series.iter().map(Series::name);
            if let Some(clash) =
                names.find(|name| template.defines(&device.path, name, path.depth()).is_some())
            {
                let clash = device.path.child(clash);
                return Err(Error::Exists(format!(
                    "{clash} already exists, and schema template {name} defines it too"
                )));
            }
        }
        self.edit(path, |node| node.template = Some(template));
        Ok(())
    }

    fn unset_template(&mut self, name: &str, path: &Path) -> Result<()> {
        let paths = self.template_paths(name)?;
        if !paths.set.contains(path) {
            return Err(Error::Missing(format!("schema template {name} is not set on {path}")));
        }
        if let Some(user) = paths.using.iter().find(|user| path.contains(user)) {
            return Err(Error::InUse(format!("{user} uses schema template {name}")));
        }
        self.edit(path, |node| node.template = None);
        Ok(())
    }

    fn use_template(&mut self, path: &Path) -> Result<()> {
        let template = self.template_over(path).map(|(_, template)| template.clone());
        let template = template.ok_or_else(|| {
            Error::Missing(format!("no schema template is set at or above {path}"))
        })?;
        if self.node(path).is_some_and(|node| node.uses_template) {
            return Err(Error::Exists(format!(
                "{path} already uses schema template {}",
                template.name
            )));
        }
        for part in &template.parts {
            self.add_series(&path.join(&part.below), part.aligned, part.series.clone())?;
        }
        self.edit(path, |node| node.uses_template = true);
        Ok(())
    }
}

const OUT_OF_IDS: Error = Error::TooLarge("the schema has run out of ids");

fn next_id(counter: &mut u32) -> Result<u32> {
    let next = counter.checked_add(1).ok_or(OUT_OF_IDS)?;
    Ok(std::mem::replace(counter, next))
}

pub(super) fn check_name(name: &str) -> Result<()> {
    if name.is_empty() || is_reserved(name) {
        return Err(Error::Invalid(format!("\"{name}\" cannot be a name in a path")));
    }
    Ok(())
}

fn check_path(path: &Path) -> Result<()> {
    if path.depth() >= Pattern::MAX_DEPTH {
        return Err(Error::TooLarge("the path has too many levels"));
    }
    path.names().try_for_each(|name| check_name(&name))
}

fn check_labels(labels: &Labels) -> Result<()> {
    if let Some(key) = labels.tags.keys().find(|key| labels.attributes.contains_key(*key)) {
        return Err(Error::Exists(format!("{key} cannot be both a tag and an attribute")));
    }
    labels.alias.as_deref().map_or(Ok(()), check_name)
}
