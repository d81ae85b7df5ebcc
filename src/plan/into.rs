//! `SELECT .. INTO`: the series that each column of a query goes to.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::execution::memory_pool::MemoryPool;
use datafusion::logical_expr::LogicalPlan;
use dendro_dialect::{
    Align, MAX_NAME_BYTES, MAX_PATH_DEPTH, NamePart, SelectInto, Target, TargetNode,
};
use dendro_storage::{DataType, Path};
use foldhash::{HashMap, HashSet};

use super::computed::{Computed, Shown};
use super::{Planner, check_clauses, pattern};
use crate::error::{Result, SqlState, fail};
use crate::exec::Source;

/// A query whose rows are to be written.
pub struct Transcript {
    /// Its rows are `(source, time, columns..)`.
    pub plan: LogicalPlan,
    /// If not, the time of the rows means nothing.
    pub has_time: bool,
    pub types: Vec<DataType>,
    /// For each source.
    pub routes: Vec<Vec<Route>>,
}

/// The columns of one source that go to one device.
pub struct Route {
    pub device: Path,
    pub aligned: bool,
    /// The measurement that each goes to, and its index.
    pub columns: Vec<(String, usize)>,
}

/// The names of the series that a column reads first, from level 1 to the measurement. Where it merges
/// series that differ at a level, it has none there.
struct Origin<'a>(Vec<Option<Cow<'a, str>>>);

impl<'a> Origin<'a> {
    /// Nothing if the source lacks the column's series.
    fn of(source: &'a Source, column: &Shown) -> Option<Self> {
        let Some(target) = column.target else {
            return Some(Self(source.device.names().map(Some).chain([None]).collect()));
        };
        let mut paths = source
            .lanes_to(target)
            .iter()
            .map(|lane| lane.series.device().path.names().chain([lane.series.name().into()]));
        let mut names: Vec<_> = paths.next()?.map(Some).collect();
        for (place, name) in paths.flat_map(Iterator::enumerate) {
            names[place].take_if(|own| *own != name);
        }
        Some(Self(names))
    }

    fn name(&self, level: usize) -> Result<&str> {
        let Some(below) = level.checked_sub(1) else { return Ok("root") };
        match self.0.get(below) {
            Some(Some(name)) => Ok(name),
            Some(None) => fail!(
                InvalidParameterValue,
                "INTO needs the name at level {level}, but a column has no one name there"
            ),
            None => fail!(
                InvalidParameterValue,
                "INTO needs the name at level {level}, but a series ends at level {}",
                self.0.len()
            ),
        }
    }

    /// The names of a target's series. `base` is what a relative one is joined to, unless that is the
    /// origin's own device.
    fn resolve(&self, target: &Target, base: &Base) -> Result<Vec<String>> {
        let levels =
            |levels: std::ops::Range<usize>| levels.map(|level| self.name(level).map(String::from));
        let mut names: Vec<String> = match base {
            _ if target.rooted => Vec::new(),
            Base::Path(path) => path.names().map(String::from).collect(),
            Base::Levels(last) => {
                levels(1..self.0.len().min(last.saturating_add(1))).collect::<Result<_>>()?
            }
        };
        for (place, node) in target.nodes.iter().enumerate() {
            match node {
                TargetNode::Same if place + 1 == target.nodes.len() => {
                    names.push(self.name(self.0.len())?.into())
                }
                TargetNode::Same => {
                    let rest = levels(names.len() + 1..self.0.len()).collect::<Result<Vec<_>>>()?;
                    names.extend(rest)
                }
                TargetNode::Name(parts) => {
                    let text = parts.iter().map(|part| match part {
                        NamePart::Text(text) => Ok(&**text),
                        NamePart::Level(level) => self.name(*level),
                    });
                    names.push(text.collect::<Result<_>>()?);
                }
            }
        }
        if names.len() > MAX_PATH_DEPTH || names.iter().any(|name| name.len() > MAX_NAME_BYTES) {
            fail!(
                LimitExceeded,
                "INTO makes a path of over {MAX_PATH_DEPTH} levels, or a name of over {MAX_NAME_BYTES} bytes"
            );
        }
        Ok(names)
    }
}

/// What a relative target is joined to.
enum Base {
    Path(Path),
    /// The origin's device, down to this level at most.
    Levels(usize),
}

/// The targets of each of several sources, if each has a device named for it, with one target or one for each column.
fn one_list_each(targets: &[Target], sources: usize, columns: usize) -> Vec<&[Target]> {
    fn device(target: &Target) -> &[TargetNode] {
        &target.nodes[..target.nodes.len() - 1]
    }
    let is_text = |node: &TargetNode| matches!(node, TargetNode::Name(parts) if matches!(parts[..], [NamePart::Text(_)]));
    let fits = |list: &&[Target]| {
        [1, columns].contains(&list.len()) && list[0].rooted && device(&list[0]).iter().all(is_text)
    };
    let lists: Vec<_> = targets.chunk_by(|a, b| device(a) == device(b)).collect();
    if sources > 1 && lists.len() == sources && lists.iter().all(fits) { lists } else { Vec::new() }
}

impl Planner<'_> {
    pub async fn transcript(
        &self,
        query: &SelectInto,
        pool: &Arc<dyn MemoryPool>,
    ) -> Result<Transcript> {
        let (select, targets) = (&*self.disambiguate(&query.select), &query.targets);
        if select.last || !select.tags.is_empty() || select.align == Align::Disabled {
            fail!(
                FeatureNotSupported,
                "INTO cannot be combined with LAST, GROUP BY TAGS or DISABLE ALIGN"
            );
        }
        let paging = self.paging(select)?;
        let Computed { rows, columns, sources, has_time, .. } =
            self.computed(select, check_clauses(select)?, paging, pool).await?;
        let exact = if let [only] = &select.from[..] { pattern(only).exact() } else { None };
        let base = match (select.levels.iter().max(), exact) {
            (None, Some(path)) => Base::Path(path),
            (level, _) => Base::Levels(level.copied().unwrap_or(usize::MAX)),
        };
        let lists = one_list_each(targets, sources.len(), columns.len());
        let target_of = |source: usize, column: usize| match targets.len() {
            _ if !lists.is_empty() => Ok(lists[source].get(column).unwrap_or(&lists[source][0])),
            // First, since by chance one item can make up for the columns that another lacks.
            given if given == select.items.len() => Ok(&targets[columns[column].item]),
            given if given == columns.len() => Ok(&targets[column]),
            given if given == columns.len() * sources.len() => {
                Ok(&targets[source * columns.len() + column])
            }
            1 => Ok(&targets[0]),
            given => fail!(SyntaxError, "INTO has {given} targets for {} columns", columns.len()),
        };

        let (mut routes, mut taken) = (Vec::new(), HashSet::default());
        for (index, source) in sources.iter().enumerate() {
            let (mut own, mut places) = (Vec::<Route>::new(), HashMap::default());
            for (column, shown) in columns.iter().enumerate() {
                let Some(origin) = Origin::of(source, shown) else { continue };
                let target = target_of(index, column)?;
                let mut names = origin.resolve(target, &base)?;
                let name = names.pop().expect("a target has a node");
                let device = Path::new(names);
                if let Some(twice) = taken.replace(device.child(&name)) {
                    return Err(SqlState::DuplicateColumn
                        .error(format!("INTO would write more than one column to {twice}"))
                        .with_hint(
                            "Give each column a target, or tell them apart with ${level}.",
                        ));
                }
                let place = *places.entry(device.clone()).or_insert(own.len());
                own.resize_with(places.len(), || Route {
                    device: device.clone(),
                    aligned: false,
                    columns: Vec::new(),
                });
                own[place].aligned |= target.aligned;
                own[place].columns.push((name, column));
            }
            routes.push(own);
        }
        let types = columns.iter().map(|column| column.data_type).collect();
        Ok(Transcript { plan: paging.apply(rows)?, has_time, types, routes })
    }
}
