//! `dendro.timeseries` and `dendro.devices`: the tree's series and devices, for joins.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, ListBuilder, MapBuilder, RecordBatch, StringBuilder};
use dendro_storage::{Device, Found, Labels, Path, Pattern};

use super::Catalog;
use super::listing::Listing;
use crate::error::Result;
use crate::relational::table::name_of;

/// Level 1, the first below `root`, is the array's first item.
fn levels<'a>(paths: impl Iterator<Item = &'a Path>) -> Result<ArrayRef> {
    let mut lists = ListBuilder::new(StringBuilder::new());
    paths.for_each(|path| lists.append_value(path.names().map(Some)));
    Ok(Arc::new(lists.finish()))
}

fn pairs(found: &[Found], of: fn(&Labels) -> &BTreeMap<Arc<str>, Arc<str>>) -> Result<ArrayRef> {
    let mut maps = MapBuilder::new(None, StringBuilder::new(), StringBuilder::new());
    for one in found {
        for (key, value) in one.series.labels.iter().flat_map(|labels| of(labels)) {
            maps.keys().append_value(key);
            maps.values().append_value(value);
        }
        maps.append(true)?;
    }
    Ok(Arc::new(maps.finish()))
}

impl Catalog {
    fn table_of(&self, device: &Device) -> Option<&str> {
        self.schema.group(device.group).map(|group| name_of(&group.path))
    }

    pub(super) fn timeseries(&self, found: &[Found]) -> Result<RecordBatch> {
        Listing::of(found)
            .each("timeseries", |it| it.series.path().to_string())
            .each("table_name", |it| self.table_of(it.series.device()))
            .each("device", |it| it.series.device().path.as_str())
            .each("measurement", |it| it.series.name())
            .each("alias", |it| it.series.alias())
            .each("data_type", |it| it.series.data_type().name())
            .each("encoding", |it| it.series.measurement.encoding.name())
            .each("compression", |it| it.series.measurement.compressor.name())
            .array("levels", levels(found.iter().map(|it| &it.series.device().path)))
            .array("tags", pairs(found, |labels| &labels.tags))
            .array("attributes", pairs(found, |labels| &labels.attributes))
            .finish()
    }

    pub(super) fn devices(&self, devices: &[Arc<Device>]) -> Result<RecordBatch> {
        Listing::of(devices)
            .each("device", |it| it.path.as_str())
            .each("table_name", |it| self.table_of(it))
            .each("aligned", |it| it.aligned)
            .array("levels", levels(devices.iter().map(|it| &it.path)))
            .finish()
    }

    pub(super) fn tree(&self, name: &str) -> Option<Result<RecordBatch>> {
        match name {
            "timeseries" => {
                Some(self.timeseries(&self.scope.visible_series(&self.schema, &Pattern::all())))
            }
            "devices" => {
                let mut devices = self.schema.find_devices(&Pattern::all());
                devices.retain(|device| self.scope.sees_device(device));
                Some(self.devices(&devices))
            }
            _ => None,
        }
    }
}
