//! `SHOW` and `COUNT` of the schema. They reveal only what the user has some privilege on.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::array::RecordBatch;
use dendro_dialect::{Count, PathPattern, Show, TagFilter};
use dendro_storage::{Device, Order, Path, Pattern, Schema, SeriesRef, Snapshot, Step, TimeSet};
use futures::{StreamExt, TryStreamExt};

use super::labels::json;
use super::reply::{integers, optional_texts, texts};
use super::{Call, Reply, Rows, Session};
use crate::access::{Privilege, Scope};
use crate::checkpoint::step_aside;
use crate::error::{Error, Result};
use crate::plan;

/// From here on a listing may take many milliseconds.
const MANY_DEVICES: usize = 10_000;

/// No pattern means everything.
pub(super) fn or_all(pattern: Option<&PathPattern>) -> Pattern {
    pattern.map_or_else(Pattern::all, plan::pattern)
}

/// The rows to skip, and how many to take.
fn page(limit: Option<Count>, offset: Option<Count>, call: &Call) -> Result<(usize, usize)> {
    Ok((
        call.bindings.count(offset)?.unwrap_or(0),
        call.bindings.count(limit)?.unwrap_or(usize::MAX),
    ))
}

fn count(column: &str, count: usize) -> Result<Reply> {
    Reply::listing([(column, integers([count as i64]))])
}

impl Session {
    pub(super) fn show(&mut self, statement: &Show, call: &Call) -> Result<Reply> {
        let (schema, scope) = (self.schema()?, &call.scope);
        if schema.device_count() > MANY_DEVICES {
            step_aside();
        }
        let devices = |pattern: &Option<PathPattern>| {
            schema
                .find_devices(&or_all(pattern.as_ref()))
                .into_iter()
                .filter(|it| scope.sees_device(it))
        };
        match statement {
            Show::Functions => super::functions::show_functions(),
            Show::StorageGroups(pattern) => {
                let groups = scope.groups(&schema, &or_all(pattern.as_ref()));
                Reply::listing([("storage group", texts(groups.iter().map(|it| it.path.as_str())))])
            }
            Show::CountStorageGroups(pattern) => {
                count("storage group", scope.groups(&schema, &or_all(pattern.as_ref())).len())
            }
            Show::Timeseries { latest, pattern, filter, limit, offset } => {
                let snapshot = self.snapshot()?;
                let series =
                    matching(snapshot.schema(), &or_all(pattern.as_ref()), filter.as_ref(), scope);
                let rows = list_series(
                    snapshot,
                    series,
                    latest.then(|| scope.clone()),
                    page(*limit, *offset, call)?,
                )?;
                Ok(Reply::Rows(rows))
            }
            Show::CountTimeseries { pattern, level } => {
                let found = scope.visible_series(&schema, &or_all(pattern.as_ref()));
                let Some(level) = *level else { return count("count", found.len()) };
                let mut counts: BTreeMap<Path, i64> = BTreeMap::new();
                for path in
                    found.iter().map(|it| it.series.path()).filter(|path| path.depth() >= level)
                {
                    *counts.entry(path.prefix(level)).or_default() += 1;
                }
                let (nodes, counts) =
                    (texts(counts.keys().map(Path::as_str)), integers(counts.values().copied()));
                Reply::listing([("column", nodes), ("count", counts)])
            }
            Show::Devices { pattern, with_storage_group, limit, offset } => {
                let (skipped, taken) = page(*limit, *offset, call)?;
                let found: Vec<_> = devices(pattern).skip(skipped).take(taken).collect();
                let groups = || optional_texts(found.iter().map(|it| group_of(&schema, it)));
                let columns = [
                    Some(("devices", texts(found.iter().map(|it| it.path.as_str())))),
                    with_storage_group.then(|| ("storage group", groups())),
                    Some(("isAligned", texts(found.iter().map(|it| it.aligned.to_string())))),
                ];
                Reply::listing(columns.into_iter().flatten())
            }
            Show::CountDevices(pattern) => count("devices", devices(pattern).count()),
            Show::ChildPaths(pattern) => {
                let children = children(&schema, pattern.as_ref(), scope);
                Reply::listing([("child paths", texts(children.iter().map(Path::as_str)))])
            }
            Show::ChildNodes(pattern) => {
                let children = children(&schema, pattern.as_ref(), scope);
                let names: BTreeSet<_> =
                    children.iter().filter_map(|path| path.names().last()).collect();
                Reply::listing([("child nodes", texts(names.iter().map(|name| Path::quote(name))))])
            }
            Show::CountNodes { pattern, level } => {
                let mut found = schema.find_paths(&plan::pattern(pattern));
                found.retain(|path| path.depth() >= *level && scope.sees_node(path));
                let mut nodes: Vec<_> = found.iter().map(|path| path.prefix(*level)).collect();
                nodes.dedup();
                count("count", nodes.len())
            }
        }
    }
}

fn group_of<'s>(schema: &'s Schema, device: &Device) -> Option<&'s str> {
    Some(schema.group(device.group)?.path.as_str())
}

fn children(schema: &Schema, parent: Option<&PathPattern>, scope: &Scope) -> Vec<Path> {
    let parent = parent.map_or_else(|| Pattern::new(Vec::new()), plan::pattern);
    let mut children = schema.find_paths(&parent.join(&[Step::Glob("*".into())]));
    children.retain(|path| scope.sees_node(path));
    children
}

fn matching(
    schema: &Schema,
    pattern: &Pattern,
    filter: Option<&TagFilter>,
    scope: &Scope,
) -> Vec<SeriesRef> {
    let Some(TagFilter { key, contains, value }) = filter else {
        return scope
            .visible_series(schema, pattern)
            .into_iter()
            .map(|found| found.series)
            .collect();
    };
    let mut tagged = schema.find_tagged(key, value, !contains);
    tagged.retain(|series| pattern.matches(&series.path()) && scope.sees(series));
    tagged
}

/// With a `reader`, the series whose points that user may read come first, the latest at the top.
fn list_series(
    snapshot: Snapshot,
    mut series: Vec<SeriesRef>,
    reader: Option<Scope>,
    (skipped, taken): (usize, usize),
) -> Result<Rows> {
    const BATCH_ROWS: usize = 4096;
    let schema = Arc::clone(snapshot.schema());
    let columns = describe_series(&schema, &[])?.schema();
    let ordered = async move {
        if let Some(scope) = reader {
            let (reader, all, mut timed) = (snapshot.reader(), TimeSet::all(), Vec::new());
            for one in series {
                let mut last = None;
                if scope.holds_on_series(
                    Privilege::ReadTimeseries.into(),
                    &one.device().path,
                    one.name(),
                ) {
                    last =
                        reader.leading(&one, &all, Order::Descending).await?.map(|(time, _)| time);
                }
                timed.push((Reverse(last), one));
                tokio::task::consume_budget().await;
            }
            timed.sort_by_key(|(last, _)| *last);
            series = timed.into_iter().map(|(_, series)| series).collect();
        }
        let batches =
            futures::stream::iter(series.into_iter().skip(skipped).take(taken)).chunks(BATCH_ROWS);
        Ok::<_, Error>(batches.map(move |series| describe_series(&schema, &series)))
    };
    Ok(Rows::new(&columns, futures::stream::once(ordered).try_flatten().boxed()))
}

fn describe_series(schema: &Schema, series: &[SeriesRef]) -> Result<RecordBatch> {
    let labels = || series.iter().map(|it| it.labels.as_deref());
    Ok(RecordBatch::try_from_iter([
        ("timeseries", texts(series.iter().map(|it| it.path().to_string()))),
        ("alias", optional_texts(series.iter().map(|it| it.alias()))),
        ("storage group", optional_texts(series.iter().map(|it| group_of(schema, it.device())))),
        ("dataType", texts(series.iter().map(|it| it.data_type().name()))),
        ("encoding", texts(series.iter().map(|it| it.measurement.encoding.name()))),
        ("compression", texts(series.iter().map(|it| it.measurement.compressor.name()))),
        ("tags", optional_texts(labels().map(|it| json(&it?.tags)))),
        ("attributes", optional_texts(labels().map(|it| json(&it?.attributes)))),
    ])?)
}
