//! `ALIGN BY DEVICE`: a column for each measurement name, and a source for each device that has one.

use std::sync::Arc;

use dendro_dialect::{PathRef, Select};
use dendro_storage::{DataType, Device, Path, SeriesRef, Step};
use foldhash::{HashMap, HashSet};

use super::{
    Call, Column, Content, Resolved, check_accepts, check_alias, column_name, keeps_type, parts,
    type_clash,
};
use crate::access::Privilege;
use crate::error::{Result, SqlState, fail};
use crate::exec::{Lane, Source, ValueFilter};
use crate::plan::filter::Condition;
use crate::plan::{Planner, paths};

/// A column's name, and its measurement and aggregate or else the text of its constant.
type Candidate<'a> = (String, Result<(String, Call<'a>), &'a str>);

/// A measurement name that is selected.
#[derive(Default)]
struct Target<'a> {
    /// The name and aggregate of each of its columns.
    columns: Vec<(&'a str, Call<'a>)>,
    /// One series of each type that it has.
    samples: Vec<SeriesRef>,
}

/// Gives each device a filter of its own.
pub(in crate::plan) struct DeviceFilters<'a> {
    condition: Option<Condition<'a>>,
    /// The series of the absolute paths, which are the same for all.
    absolute: Vec<(&'a PathRef, Vec<SeriesRef>)>,
}

impl<'a> DeviceFilters<'a> {
    pub fn new(condition: Option<Condition<'a>>) -> Self {
        Self { condition, absolute: Vec::new() }
    }

    pub fn bind(
        &mut self,
        planner: &Planner,
        select: &Select,
        device: &Arc<Device>,
    ) -> Result<Option<Arc<ValueFilter>>> {
        let Self { condition, absolute } = self;
        let mut find = |path| match path {
            &PathRef::Relative(_) => planner.filter_series(select, device, path),
            _ => {
                if absolute.iter().all(|(known, _)| *known != path) {
                    let found = planner.find(path, &[])?.into_iter().map(|found| found.series);
                    absolute.push((path, found.collect()));
                }
                Ok(absolute.iter().filter(|it| it.0 == path).flat_map(|it| it.1.clone()).collect())
            }
        };
        condition.as_mut().map(|it| it.bind(planner.bindings, &mut find)).transpose()
    }
}

impl Planner<'_> {
    /// Those that `FROM` matches, in its order and once each.
    pub(in crate::plan) fn devices(&self, select: &Select) -> Vec<Arc<Device>> {
        let (schema, mut seen) = (self.snapshot.schema(), HashSet::default());
        let found = select.from.iter().flat_map(|from| schema.find_devices(&paths::pattern(from)));
        found.filter(|device| seen.insert(device.id)).collect()
    }

    pub(super) fn by_device(
        &self,
        select: &Select,
        condition: Option<Condition>,
    ) -> Result<Resolved> {
        let devices = self.devices(select);
        let mut candidates = self.measurements(select, &devices)?;
        self.page_columns(select, &mut candidates)?;
        let (mut names, mut targets) = (HashMap::<&str, usize>::default(), Vec::<Target>::new());
        let mut columns = Vec::with_capacity(candidates.len());
        for (name, content) in &candidates {
            let content = match content {
                Ok((measurement, call)) => {
                    let target = *names.entry(measurement).or_insert(targets.len());
                    targets.resize_with(names.len(), Target::default);
                    targets[target].columns.push((name, *call));
                    Content::Target(target, call.map(|call| call.0))
                }
                Err(text) => Content::Constant((*text).to_owned()),
            };
            columns.push(Column { name: name.clone(), content });
        }

        let mut filters = DeviceFilters::new(condition);
        let mut sources = Vec::with_capacity(devices.len());
        for device in &devices {
            let lanes = self.lanes(device, &names);
            if lanes.is_empty() {
                continue;
            }
            for lane in &lanes {
                let samples = &mut targets[lane.target].samples;
                if samples.iter().all(|sample| sample.data_type() != lane.series.data_type()) {
                    samples.push(lane.series.clone());
                }
            }
            let filter = filters.bind(self, select, device)?;
            sources.push(Source { device: device.path.clone(), lanes, filter });
        }
        Ok(Resolved {
            sources,
            targets: targets.iter().map(Target::data_type).collect::<Result<_>>()?,
            columns,
        })
    }

    fn may_read(&self, device: &Device, index: usize) -> bool {
        self.scope.holds_on_series(
            Privilege::ReadTimeseries.into(),
            &device.path,
            device.series[index].name(),
        )
    }

    /// A wildcard stands for the names that it matches, in the order in which the devices bring them.
    fn measurements<'s>(
        &self,
        select: &'s Select,
        devices: &[Arc<Device>],
    ) -> Result<Vec<Candidate<'s>>> {
        let mut candidates = Vec::new();
        for item in &select.items {
            let named = |name: String| item.alias.clone().unwrap_or(name);
            let (path, call) = match parts(&item.expr).expect("the query is plain") {
                Ok(parts) => parts,
                Err(text) => {
                    candidates.push((named(format!("'{text}'")), Err(text)));
                    continue;
                }
            };
            let step = self.own_step(select, path)?;
            let mut names: Vec<&str> = Vec::new();
            if let Step::Name(name) = &step {
                names.push(name);
            } else {
                let mut seen = HashSet::default();
                for device in devices {
                    let matched =
                        device.matching(&step).filter(|&index| self.may_read(device, index));
                    names.extend(
                        matched.map(|it| device.series[it].name()).filter(|it| seen.insert(*it)),
                    );
                }
            }
            item.alias.as_ref().map_or(Ok(()), |alias| check_alias(alias, names.len()))?;
            let candidate = |name: &str| {
                (named(column_name(call, &Path::quote(name))), Ok((name.to_owned(), call)))
            };
            candidates.extend(names.into_iter().map(candidate));
        }
        Ok(candidates)
    }

    /// The one level of a selected path. A series that it names outright must be readable.
    pub(in crate::plan) fn own_step(&self, select: &Select, path: &PathRef) -> Result<Step> {
        let PathRef::Relative(nodes) = path else {
            fail!(
                SyntaxError,
                "with ALIGN BY DEVICE, the select list takes measurement names, not paths"
            );
        };
        let [node] = &nodes[..] else {
            return Err(SqlState::SyntaxError
                .error("with ALIGN BY DEVICE, a selected path has one level")
                .with_hint("Move the device's levels to FROM."));
        };
        self.check_named(select, path)?;
        Ok(paths::step(node))
    }

    fn check_named(&self, select: &Select, path: &PathRef) -> Result<()> {
        if self.scope.is_root() {
            return Ok(());
        }
        for pattern in paths::joined(path, &select.from).iter().filter(|it| it.exact().is_some()) {
            self.scope.series(self.snapshot.schema(), pattern, Privilege::ReadTimeseries)?;
        }
        Ok(())
    }

    fn lanes(&self, device: &Arc<Device>, names: &HashMap<&str, usize>) -> Vec<Lane> {
        let mut found: Vec<(usize, usize)> =
            Vec::with_capacity(names.len().min(device.series.len()));
        if names.len() * 4 < device.series.len() {
            found.extend(
                names.iter().filter_map(|(name, &target)| Some((target, device.index_of(name)?))),
            );
        } else {
            for (index, series) in device.series.iter().enumerate() {
                let own = [Some(series.name()), series.alias()].into_iter().flatten();
                found.extend(own.filter_map(|name| Some((*names.get(name)?, index))));
            }
        }
        found.retain(|&(_, index)| self.may_read(device, index));
        found.sort_unstable();
        found
            .into_iter()
            .map(|(target, index)| Lane { series: device.series_at(index), target })
            .collect()
    }

    /// The series of one device that a relative path of the filter matches.
    fn filter_series(
        &self,
        select: &Select,
        device: &Arc<Device>,
        path: &PathRef,
    ) -> Result<Vec<SeriesRef>> {
        let PathRef::Relative(nodes) = path else { return Ok(Vec::new()) };
        let steps: Vec<_> = nodes.iter().map(paths::step).collect();
        let mut found: Vec<_> = match &steps[..] {
            [step] => device.matching(step).map(|index| device.series_at(index)).collect(),
            _ => {
                let pattern = dendro_storage::Pattern::from(&device.path).join(&steps);
                self.snapshot
                    .schema()
                    .find_series(&pattern)
                    .into_iter()
                    .map(|it| it.series)
                    .collect()
            }
        };
        let matched = found.len();
        let read = Privilege::ReadTimeseries.into();
        found.retain(|series| {
            self.scope.holds_on_series(read, &series.device().path, series.name())
        });
        if found.len() < matched {
            self.check_named(select, path)?;
        }
        Ok(found)
    }
}

impl Target<'_> {
    /// A name that no device has is TEXT, and its column all NULL.
    fn data_type(&self) -> Result<Option<DataType>> {
        for &(name, call) in &self.columns {
            self.samples.iter().try_for_each(|series| check_accepts(call, series))?;
            if let [a, b, ..] = &self.samples[..]
                && keeps_type(call)
            {
                return Err(type_clash(name, a, b));
            }
        }
        let mut types = self.samples.iter().map(|series| series.data_type());
        Ok(match types.next() {
            Some(first) => types.try_fold(first, DataType::common),
            None if self
                .columns
                .iter()
                .all(|(_, call)| call.is_none_or(|it| it.0.accepts(DataType::Text))) =>
            {
                Some(DataType::Text)
            }
            None => Some(DataType::Double),
        })
    }
}
