//! What the engine should hold, in plain maps, and the steps that change both.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use dendro_storage::*;

use crate::fixture::{column, path, scan};

/// A value that equals only one with the same bits.
#[derive(Clone, Debug)]
pub struct Exact(pub Value);

impl PartialEq for Exact {
    fn eq(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Value::Float(a), Value::Float(b)) => a.to_bits() == b.to_bits(),
            (Value::Double(a), Value::Double(b)) => a.to_bits() == b.to_bits(),
            (a, b) => a == b,
        }
    }
}

/// Paths are dotted names below `root`: a group, a device and a measurement.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    /// Each group's TTL.
    pub groups: BTreeMap<String, Option<i64>>,
    pub series: BTreeMap<String, ModelSeries>,
    pub templates: BTreeSet<String>,
    records: BTreeMap<String, Arc<[u8]>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ModelSeries {
    pub measurement: Measurement,
    pub from_template: bool,
    labels: Option<Arc<Labels>>,
    pub points: BTreeMap<Timestamp, Exact>,
}

#[derive(Clone, Debug)]
pub enum Step {
    Create { device: String, aligned: bool, measurement: Measurement },
    UseTemplate { template: String, device: String, measurement: Measurement },
    Tag(String, u8),
    Write { device: String, aligned: bool, times: Vec<Timestamp>, columns: Vec<Cells> },
    Delete { series: Vec<String>, times: Vec<TimeRange> },
    DeleteInGroup { group: String, times: Vec<TimeRange> },
    DropSeries(Vec<String>),
    DropGroup(String),
    SetTtl(String, Option<i64>),
    PutRecord(String, Option<Arc<[u8]>>),
}

#[derive(Clone, Debug)]
pub struct Cells {
    pub name: String,
    pub data_type: DataType,
    pub values: Vec<Option<Value>>,
}

impl Step {
    /// For the steps that a batch can hold.
    pub fn into_write(self) -> Write {
        match self {
            Self::Write { device, aligned, times, columns } => {
                let filled = |it: Cells| (it.name.into(), column(it.data_type, it.values));
                let columns = columns.into_iter().map(filled).collect();
                Write::Rows(DeviceRows { device: path(&device), aligned, times, columns })
            }
            Self::Delete { series, times } => Write::Delete {
                series: series.iter().map(|names| path(names)).collect(),
                times: TimeSet::from_iter(times),
            },
            other => panic!("a batch cannot hold {other:?}"),
        }
    }
}

pub fn group_of(path: &str) -> &str {
    path.split('.').next().unwrap()
}

fn tagged(value: u8) -> Labels {
    Labels { tags: [("key".into(), value.to_string().into())].into(), ..Labels::default() }
}

pub fn among(ranges: &[TimeRange], time: Timestamp) -> bool {
    ranges.iter().any(|range| (range.first..=range.last).contains(&time))
}

impl Model {
    /// Everything that a snapshot shows.
    pub async fn of(snapshot: &Snapshot) -> Result<Self> {
        let (mut model, schema) = (Self::default(), snapshot.schema());
        let names = |path: &Path| path.as_str()["root.".len()..].to_owned();
        let groups = schema.find_groups(&Pattern::all());
        model.groups.extend(groups.iter().map(|group| (names(&group.path), group.ttl)));
        model.records.extend(schema.records("").map(|(key, value)| (key.into(), value.clone())));
        model.templates.extend(schema.templates().map(|template| template.name.clone()));
        for Found { series, .. } in schema.find_series(&Pattern::all()) {
            let points = scan(snapshot, &series).await?;
            assert!(points.is_sorted_by(|a, b| a.0 < b.0), "{points:?}");
            let points = points.into_iter().map(|(time, value)| (time, Exact(value))).collect();
            let measurement = Measurement::clone(&series.measurement);
            let (from_template, labels) = (series.from_template, series.labels.clone());
            let own = ModelSeries { measurement, from_template, labels, points };
            model.series.insert(names(&series.path()), own);
        }
        Ok(model)
    }

    /// Forgets, for good, what the TTLs have taken by `now`.
    pub fn expire(&mut self, now: Timestamp) {
        for (path, series) in &mut self.series {
            if let Some(ttl) = self.groups[group_of(path)] {
                series.points.retain(|&time, _| time >= now - ttl);
            }
        }
    }

    pub fn apply(&mut self, step: &Step, now: Timestamp) {
        match step {
            Step::Create { device, measurement, .. } => _ = self.series_on(device, measurement),
            Step::UseTemplate { template, device, measurement } => {
                self.templates.insert(template.clone());
                self.series_on(device, measurement).from_template = true;
            }
            Step::Tag(series, value) => {
                self.series.get_mut(series).unwrap().labels = Some(Arc::new(tagged(*value)));
            }
            Step::Write { device, times, columns, .. } => {
                for Cells { name, data_type, values } in columns {
                    let measurement = Measurement::auto(&**name, *data_type);
                    for (&time, value) in times.iter().zip(values) {
                        let Some(value) = value.clone() else { continue };
                        self.series_on(device, &measurement).points.insert(time, Exact(value));
                    }
                }
            }
            Step::Delete { series, times } => self.delete(times, |path| series.contains(path)),
            Step::DeleteInGroup { group, times } => self.delete(times, |it| group_of(it) == group),
            Step::DropSeries(series) => self.series.retain(|path, _| !series.contains(path)),
            Step::DropGroup(group) => {
                self.groups.remove(group);
                self.series.retain(|path, _| group_of(path) != group);
            }
            Step::SetTtl(group, millis) => {
                self.groups.insert(group.clone(), *millis);
                self.expire(now);
            }
            Step::PutRecord(key, None) => _ = self.records.remove(key),
            Step::PutRecord(key, Some(value)) => {
                _ = self.records.insert(key.clone(), value.clone())
            }
        }
    }

    fn series_on(&mut self, device: &str, measurement: &Measurement) -> &mut ModelSeries {
        self.groups.entry(group_of(device).into()).or_default();
        let new = || ModelSeries {
            measurement: measurement.clone(),
            from_template: false,
            labels: None,
            points: BTreeMap::new(),
        };
        self.series.entry(format!("{device}.{}", measurement.name)).or_insert_with(new)
    }

    fn delete(&mut self, times: &[TimeRange], named: impl Fn(&String) -> bool) {
        for (_, series) in self.series.iter_mut().filter(|(path, _)| named(path)) {
            series.points.retain(|&time, _| !among(times, time));
        }
    }
}

/// Does to the engine what [`Model::apply`] does to the model.
pub fn perform(steps: Vec<Step>, transaction: &mut Transaction) -> Result<()> {
    for step in steps {
        let schema = transaction.schema().clone();
        let find = |paths: Vec<String>| -> Result<Vec<_>> {
            paths.iter().map(|names| schema.series(&path(names))).collect()
        };
        match step {
            Step::Create { device, aligned, measurement } => {
                let (device, series) = (path(&device), vec![(measurement, Labels::default())]);
                let aligned = aligned && schema.device(&device).is_none();
                transaction.change(Change::CreateSeries { device, aligned, series })?;
            }
            Step::UseTemplate { template: name, device, measurement } => {
                let parts = vec![TemplatePart::new(Vec::new(), false, vec![measurement])];
                let template = Arc::new(Template { name: name.clone(), parts });
                transaction.change(Change::CreateTemplate(template))?;
                transaction.change(Change::SetTemplate { name, path: path(&device) })?;
                transaction.change(Change::UseTemplate(path(&device)))?;
            }
            Step::Tag(series, value) => {
                transaction
                    .change(Change::SetLabels { series: path(&series), labels: tagged(value) })?;
            }
            Step::Write { .. } => step.into_write().apply(transaction)?,
            Step::Delete { series, times } => {
                transaction.delete(&find(series)?, &TimeSet::from_iter(times));
            }
            Step::DeleteInGroup { group, times } => {
                let group = schema.group_at(&path(&group))?.id;
                transaction.delete_in_group(group, &TimeSet::from_iter(times));
            }
            Step::DropSeries(series) => transaction.drop_series(&find(series)?)?,
            Step::DropGroup(group) => transaction.change(Change::DropGroup(path(&group)))?,
            Step::SetTtl(group, millis) => {
                transaction.change(Change::SetTtl { group: path(&group), millis })?;
            }
            Step::PutRecord(key, value) => transaction.change(Change::PutRecord { key, value })?,
        }
    }
    Ok(())
}
