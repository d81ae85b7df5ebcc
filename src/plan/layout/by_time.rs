//! A column for each series, or with `GROUP BY LEVEL` for each group of series. All share one source.

use std::borrow::Cow;
use std::sync::Arc;

use dendro_dialect::{PathRef, PatternNode, Select};
use dendro_storage::{Found, Path, SeriesId, SeriesRef};
use foldhash::HashMap;

use super::{
    Call, Column, Content, Resolved, check_accepts, check_alias, column_name, keeps_type, parts,
    type_clash,
};
use crate::error::{Result, fail};
use crate::exec::{Lane, Source, ValueFilter};
use crate::plan::filter::Condition;
use crate::plan::{Planner, paths};

struct Candidate<'a> {
    name: String,
    call: Call<'a>,
    series: Vec<SeriesRef>,
}

impl Planner<'_> {
    pub(super) fn by_time(
        &self,
        select: &Select,
        condition: Option<Condition>,
    ) -> Result<Resolved> {
        let mut candidates = if select.levels.is_empty() {
            self.each_series(select)
        } else {
            self.each_group(select)
        }?;
        self.page_columns(select, &mut candidates)?;

        let (mut lanes, mut targets, mut columns) = (Vec::new(), Vec::new(), Vec::new());
        let mut known = HashMap::<Vec<SeriesId>, usize>::default();
        for Candidate { name, call, series } in candidates {
            let mut common = Some(series[0].data_type());
            for one in &series {
                check_accepts(call, one)?;
                common = common.and_then(|common| common.common(one.data_type()));
                if common.is_none() && keeps_type(call) {
                    return Err(type_clash(&name, &series[0], one));
                }
            }
            let target =
                *known.entry(series.iter().map(SeriesRef::id).collect()).or_insert(targets.len());
            if target == targets.len() {
                targets.push(common);
                lanes.extend(series.into_iter().map(|series| Lane { series, target }));
            }
            columns
                .push(Column { name, content: Content::Target(target, call.map(|call| call.0)) });
        }

        let filter = self.shared_filter(select, condition, !lanes.is_empty())?;
        let source = (!lanes.is_empty()).then(|| Source { device: Path::root(), lanes, filter });
        Ok(Resolved { sources: source.into_iter().collect(), targets, columns })
    }

    /// The filter of a source that has all of a query's series. If it `has_series`, so must each path.
    pub(in crate::plan) fn shared_filter(
        &self,
        select: &Select,
        condition: Option<Condition>,
        has_series: bool,
    ) -> Result<Option<Arc<ValueFilter>>> {
        let mut find = |path: &PathRef| {
            let found = self.find(path, &select.from)?;
            if found.is_empty() && has_series {
                let pattern = &paths::joined(path, &select.from)[0];
                fail!(
                    UndefinedColumn,
                    "the filter reads {pattern}, but there is no such timeseries"
                );
            }
            Ok(found.into_iter().map(|found| found.series).collect())
        };
        condition.map(|mut it| it.bind(self.bindings, &mut find)).transpose()
    }

    fn each_series<'s>(&self, select: &'s Select) -> Result<Vec<Candidate<'s>>> {
        let mut candidates = Vec::new();
        for item in &select.items {
            let Some(Ok((path, call))) = parts(&item.expr) else { continue };
            let found = self.find(path, &select.from)?;
            item.alias.as_ref().map_or(Ok(()), |alias| check_alias(alias, found.len()))?;
            candidates.extend(found.into_iter().map(|found| Candidate {
                name:
                    item.alias.clone().unwrap_or_else(|| column_name(call, found.path().as_str())),
                call,
                series: vec![found.series],
            }));
        }
        Ok(candidates)
    }

    /// Columns come by group, and within a group in the order of the select list. Items that give
    /// the same column name share the column.
    fn each_group<'s>(&self, select: &'s Select) -> Result<Vec<Candidate<'s>>> {
        let mut candidates: Vec<(usize, Candidate)> = Vec::new();
        let (mut groups, mut places) = (HashMap::default(), HashMap::default());
        for item in &select.items {
            let Some(Ok((path, call))) = parts(&item.expr) else { continue };
            let mut own = Vec::new();
            for found in self.find(path, &select.from)? {
                let (group, last) = level_label(&found, &select.levels, keeps_name(path));
                let name = column_name(call, &format!("{group}.{last}"));
                let next = groups.len();
                let group = *groups.entry(group).or_insert(next);
                let place = *places.entry((name.clone(), &item.alias)).or_insert(candidates.len());
                if place == candidates.len() {
                    let name = item.alias.clone().unwrap_or(name);
                    candidates.push((group, Candidate { name, call, series: Vec::new() }));
                }
                candidates[place].1.series.push(found.series);
                own.push(place);
            }
            own.sort_unstable();
            own.dedup();
            item.alias.as_ref().map_or(Ok(()), |alias| check_alias(alias, own.len()))?;
        }
        candidates.sort_by_key(|(group, _)| *group);
        for (_, candidate) in &mut candidates {
            let mut seen = foldhash::HashSet::default();
            candidate.series.retain(|series| seen.insert(series.id()));
        }
        Ok(candidates.into_iter().map(|(_, candidate)| candidate).collect())
    }
}

/// Whether a path tells series apart by their last name.
pub(in crate::plan) fn keeps_name(path: &PathRef) -> bool {
    let (PathRef::Absolute(dendro_dialect::PathPattern { nodes }) | PathRef::Relative(nodes)) =
        path;
    !matches!(nodes.last(), Some(PatternNode::Any | PatternNode::AnyDepth))
}

/// A series' device and its last name, with `*` at each level that does not tell groups apart.
pub(in crate::plan) fn level_label<'f>(
    found: &'f Found,
    levels: &[usize],
    keeps_name: bool,
) -> (String, Cow<'f, str>) {
    let (mut label, mut level) = (String::from("root"), 1);
    for name in found.series.device().path.names() {
        label.push('.');
        label.push_str(&if levels.contains(&level) { Path::quote(&name) } else { "*".into() });
        level += 1;
    }
    (
        label,
        if keeps_name || levels.contains(&level) { Path::quote(found.name()) } else { "*".into() },
    )
}
