//! What the paths of a query's expressions stand for, and the sources that their series make up.
//!
//! A path matches series, groups of series under `LEVEL`, or measurement names under `ALIGN BY DEVICE`
//! and `TAGS`. A match becomes a target only when an expression that is kept reads it.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use dendro_dialect::{Align, Expr, PathRef, PatternNode, Select};
use dendro_storage::{DataType, Device, DeviceId, Found, Path, SeriesId, SeriesRef};
use foldhash::{HashMap, HashSet};

use crate::error::Result;
use crate::exec::{Lane, Source};
use crate::plan::Planner;
use crate::plan::expansion::{Expansion, series_paths};
use crate::plan::filter::Condition;
use crate::plan::layout::{DeviceFilters, keeps_name, level_label};

pub(super) struct Match {
    pub name: String,
    /// None if it is a measurement name that no device has.
    pub series: Rc<[SeriesRef]>,
    /// The place of its group among those of `LEVEL`.
    pub group: usize,
    target: OnceCell<usize>,
}

/// The values that a group of series has for the keys of `TAGS`.
pub(super) type TagValues = Vec<Option<Arc<str>>>;

pub(super) struct Namespace<'a> {
    pub planner: &'a Planner<'a>,
    pub select: &'a Select,
    /// Under `ALIGN BY DEVICE`, those of `FROM` in its order, and the place of each.
    devices: (Vec<Arc<Device>>, HashMap<DeviceId, usize>),
    state: RefCell<State>,
}

#[derive(Default)]
struct State {
    /// By path, and by whether `LEVEL` applies to it.
    matches: HashMap<(PathRef, bool), Rc<[Match]>>,
    groups: HashMap<String, usize>,
    known: HashMap<Vec<SeriesId>, usize>,
    /// The series of each target, and the type that holds them all if one does.
    targets: Vec<(Rc<[SeriesRef]>, Option<DataType>)>,
}

impl Match {
    fn new(name: String, mut series: Vec<SeriesRef>, group: usize) -> Self {
        if series.len() > 1 {
            let mut seen = HashSet::default();
            series.retain(|series| seen.insert(series.id()));
        }
        Self { name, series: series.into(), group, target: OnceCell::new() }
    }
}

impl<'a> Namespace<'a> {
    pub fn new(planner: &'a Planner, select: &'a Select) -> Self {
        let is_by_device = select.align == Align::ByDevice;
        let devices = if is_by_device { planner.devices(select) } else { Vec::new() };
        let places = devices.iter().map(|device| device.id).zip(0..).collect();
        Self { planner, select, devices: (devices, places), state: RefCell::default() }
    }

    /// In a `grouped` expression only the paths within aggregates are series, and `LEVEL` applies to them.
    pub fn expand(&self, expr: &Expr, grouped: bool) -> Result<Expansion<Match>> {
        let by_level = grouped && !self.select.levels.is_empty();
        Expansion::new(&series_paths(expr, grouped), |path| {
            let key = (path.clone(), by_level);
            if let Some(matches) = self.state.borrow().matches.get(&key) {
                return Ok(matches.clone());
            }
            let matches: Rc<[Match]> = self.find(path, by_level)?.into();
            self.state.borrow_mut().matches.insert(key, matches.clone());
            Ok(matches)
        })
    }

    fn find(&self, path: &PathRef, by_level: bool) -> Result<Vec<Match>> {
        let Self { planner, select, .. } = self;
        if select.align == Align::ByDevice {
            planner.own_step(select, path)?;
            return self.measurements(path);
        }
        let found = planner.find(path, &select.from)?;
        Ok(if by_level {
            let groups = &mut self.state.borrow_mut().groups;
            gather(found, |found| {
                let (group, last) = level_label(found, &select.levels, keeps_name(path));
                let (name, next) = (format!("{group}.{last}"), groups.len());
                (name, *groups.entry(group).or_insert(next))
            })
        } else if select.tags.is_empty() {
            let each = |it: Found| Match::new(it.path().to_string(), vec![it.series], 0);
            found.into_iter().map(each).collect()
        } else {
            gather(found, by_measurement)
        })
    }

    /// The names that a path of one level matches, in the order in which the devices bring them.
    fn measurements(&self, path: &PathRef) -> Result<Vec<Match>> {
        let own_level = PathRef::Relative(vec![PatternNode::Any]);
        let path = if keeps_name(path) { path } else { &own_level };
        let mut found = self.planner.find(path, &self.select.from)?;
        let place = |found: &Found| self.devices.1.get(&found.series.device().id).copied();
        found.retain(|found| place(found).is_some());
        found.sort_by_cached_key(place);
        Ok(match super::bare_name(path) {
            Some(name) if found.is_empty() => {
                vec![Match::new(Path::quote(name).into(), Vec::new(), 0)]
            }
            _ => gather(found, by_measurement),
        })
    }

    /// The target of a match that has series, and the type that holds them all if one does.
    pub fn target(&self, matched: &Match) -> (usize, Option<DataType>) {
        let State { known, targets, .. } = &mut *self.state.borrow_mut();
        let target = *matched.target.get_or_init(|| {
            *known.entry(matched.series.iter().map(SeriesRef::id).collect()).or_insert_with(|| {
                let mut types = matched.series.iter().map(|series| series.data_type());
                let common = types.next().and_then(|first| types.try_fold(first, DataType::common));
                targets.push((matched.series.clone(), common));
                targets.len() - 1
            })
        });
        (target, targets[target].1)
    }

    pub fn types(&self) -> Vec<Option<DataType>> {
        self.state.borrow().targets.iter().map(|target| target.1).collect()
    }

    /// The sources of all the targets so far and, under `TAGS`, the values of each.
    pub fn sources(&self, condition: Option<Condition>) -> Result<(Vec<Source>, Vec<TagValues>)> {
        let (state, Self { planner, select, .. }) = (self.state.borrow(), self);
        let lanes = state.targets.iter().enumerate().flat_map(|(target, (series, _))| {
            series.iter().map(move |series| Lane { series: series.clone(), target })
        });
        let merged = |lanes, filter| Source { device: Path::root(), lanes, filter };
        if select.align == Align::ByDevice {
            let mut by_device = vec![Vec::new(); self.devices.0.len()];
            lanes.for_each(|lane| by_device[self.devices.1[&lane.series.device().id]].push(lane));
            let (mut filters, mut sources) = (DeviceFilters::new(condition), Vec::new());
            for (device, lanes) in
                self.devices.0.iter().zip(by_device).filter(|it| !it.1.is_empty())
            {
                let filter = filters.bind(planner, select, device)?;
                sources.push(Source { device: device.path.clone(), lanes, filter });
            }
            return Ok((sources, Vec::new()));
        }
        if select.tags.is_empty() {
            let lanes: Vec<_> = lanes.collect();
            let filter = planner.shared_filter(select, condition, !lanes.is_empty())?;
            return Ok((
                (!lanes.is_empty()).then(|| merged(lanes, filter)).into_iter().collect(),
                Vec::new(),
            ));
        }
        // A missing value comes after all others.
        let mut groups = BTreeMap::<Vec<(bool, Option<Arc<str>>)>, Vec<Lane>>::new();
        for lane in lanes {
            let value = |key: &String| lane.series.labels.as_ref()?.tags.get(&**key).cloned();
            let values = select.tags.iter().map(value).map(|it| (it.is_none(), it)).collect();
            groups.entry(values).or_default().push(lane);
        }
        let each = |(values, lanes): (Vec<(_, _)>, _)| {
            (merged(lanes, None), values.into_iter().map(|it| it.1).collect::<TagValues>())
        };
        Ok(groups.into_iter().map(each).unzip())
    }
}

fn by_measurement(found: &Found) -> (String, usize) {
    (Path::quote(found.name()).into(), 0)
}

/// A match for each name that `label` gives, with its group, in the order in which they first come.
fn gather(found: Vec<Found>, mut label: impl FnMut(&Found) -> (String, usize)) -> Vec<Match> {
    let (mut places, mut gathered) = (HashMap::default(), Vec::new());
    for found in found {
        let place = *places.entry(label(&found)).or_insert_with_key(|label| {
            gathered.push((label.clone(), Vec::new()));
            gathered.len() - 1
        });
        gathered[place].1.push(found.series);
    }
    gathered.into_iter().map(|((name, group), series)| Match::new(name, series, group)).collect()
}
