//! Statements that operate the server: flushes and merges, retention, partitions and running queries.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use arrow::datatypes::DataType as ArrowType;
use dendro_dialect::{Admin, PathPattern};
use dendro_storage::{
    Change, Group, PartitionUsage, Path, Pattern, Snapshot, Step, TimeRange, Timestamp,
};
use futures::StreamExt;

use super::reply::{integers, texts};
use super::schema::{existing_groups, groups_to_empty};
use super::show::or_all;
use super::{Call, Reply, Rows, Session};
use crate::access::Privilege;
use crate::error::{Result, fail};
use crate::exec::time_array;
use crate::plan;

fn times(values: impl Iterator<Item = Timestamp>, shown: &ArrowType) -> ArrayRef {
    time_array(values.collect(), None, shown)
}

impl Session {
    pub(super) async fn administer(&mut self, statement: &Admin, call: &Call<'_>) -> Result<Reply> {
        let (engine, scope) = (self.database.engine.clone(), &call.scope);
        match statement {
            // All groups share one log, and only a flush of them all frees it.
            Admin::Flush { groups, .. } => {
                existing_groups(&*self.schema()?, groups, scope)?;
                self.flush("FLUSH").await
            }
            Admin::Merge { full } => {
                self.settle().await?;
                if *full { engine.merge_fully().await } else { engine.merge().await }?;
                Reply::done("MERGE")
            }
            Admin::ClearCache => {
                engine.clear_cache();
                self.database.remote.iter().for_each(|store| store.cache().clear());
                Reply::done("CLEAR CACHE")
            }
            Admin::SetSystem { read_only } => {
                self.settle().await?;
                engine.check_owner()?;
                engine.set_read_only(*read_only);
                Reply::done("SET SYSTEM")
            }
            Admin::Backup { url } => self.back_up(url, call).await,
            Admin::SetTtl { group, millis } => match i64::try_from(*millis) {
                Ok(millis @ 1..) => self.set_ttl("SET TTL", group, Some(millis), call).await,
                _ => fail!(InvalidParameterValue, "a TTL is from 1 to {} milliseconds", i64::MAX),
            },
            Admin::UnsetTtl { group } => self.set_ttl("UNSET TTL", group, None, call).await,
            Admin::ShowTtl { groups: patterns } => {
                let schema = self.schema()?;
                let mut groups = scope.groups(&schema, &Pattern::all());
                if !patterns.is_empty() {
                    let named = existing_groups(&schema, patterns, scope)?;
                    groups.retain(|group| named.binary_search(&group.path).is_ok());
                }
                let paths = texts(groups.iter().map(|group| group.path.as_str()));
                Reply::listing([
                    ("storage group", paths),
                    ("ttl", integers(groups.iter().map(|it| it.ttl))),
                ])
            }
            Admin::DeletePartitions { group, partitions } => {
                let (path, partitioning) = (plan::path(group), engine.snapshot().partitioning());
                let times =
                    partitions.iter().map(|&partition| partitioning.times(partition)).collect();
                self.change("DROP PARTITION", move |transaction| {
                    transaction.delete_in_group(transaction.schema().group_at(&path)?.id, &times);
                    Ok(())
                })
                .await
            }
            Admin::ShowPartitions(pattern) => self.show_partitions(pattern.as_ref(), call),
            Admin::ShowVersion => Reply::listing([("version", texts([env!("CARGO_PKG_VERSION")]))]),
            Admin::ShowMergeInfo => self.show_merges(call),
            Admin::ShowQueries => {
                let queries = self.database.activity.queries(scope);
                Reply::listing([
                    ("Time", times(queries.iter().map(|it| it.started), &call.bindings.time_type)),
                    ("queryId", integers(queries.iter().map(|it| it.id as i64))),
                    ("statement", texts(queries.iter().map(|it| &it.text))),
                ])
            }
            Admin::KillQuery(id) => match (self.database.activity.kill(*id, scope), id) {
                (0, Some(id)) => fail!(UndefinedObject, "query {id} is not running"),
                _ => Reply::done("KILL QUERY"),
            },
        }
    }

    pub(super) async fn flush(&mut self, tag: &'static str) -> Result<Reply> {
        self.settle().await?;
        self.database.engine.flush().await?;
        Reply::done(tag)
    }

    async fn set_ttl(
        &mut self,
        tag: &'static str,
        groups: &PathPattern,
        millis: Option<i64>,
        call: &Call<'_>,
    ) -> Result<Reply> {
        let (patterns, scope) = ([groups.clone()], call.scope.clone());
        self.change(tag, move |transaction| {
            let groups = groups_to_empty(transaction.schema(), &patterns, &scope)?;
            Ok(groups
                .into_iter()
                .try_for_each(|group| transaction.change(Change::SetTtl { group, millis }))?)
        })
        .await
    }

    fn show_merges(&self, call: &Call) -> Result<Reply> {
        let mut merges = self.database.engine.compactions();
        merges.retain(|merge| call.scope.sees_node(&merge.group));
        let names = merges
            .iter()
            .map(|it| format!("merge {}: {} files of partition {}", it.id, it.files, it.partition));
        let flags = |flags: Vec<bool>| Arc::new(BooleanArray::from(flags)) as ArrayRef;
        Reply::listing([
            ("storage group", texts(merges.iter().map(|it| it.group.as_str()))),
            ("task name", texts(names)),
            ("created time", times(merges.iter().map(|it| it.started), &call.bindings.time_type)),
            ("progress", texts(merges.iter().map(|it| format!("{}%", it.percent)))),
            ("cancelled", flags(merges.iter().map(|it| it.cancelled).collect())),
            ("done", flags(merges.iter().map(|it| it.done).collect())),
        ])
    }

    /// A partition tells of all of a group's series, so it is shown to those who may read them all.
    fn show_partitions(&mut self, pattern: Option<&PathPattern>, call: &Call) -> Result<Reply> {
        let (snapshot, time_type) = (self.snapshot()?, call.bindings.time_type.clone());
        let groups = snapshot.schema().find_groups(&or_all(pattern)).into_iter();
        let groups: Vec<_> = groups
            .filter(|it| call.scope.holds(Privilege::ReadTimeseries, &it.path))
            .cloned()
            .collect();
        let columns = describe_partitions(&Path::root(), &[], &time_type)?.schema();
        let batches = futures::stream::iter(groups)
            .then(move |it| partitions(snapshot.clone(), it, time_type.clone()));
        Ok(Reply::Rows(self.database.activity.track(Rows::new(&columns, batches.boxed()), call)))
    }
}

async fn partitions(snapshot: Snapshot, group: Group, time_type: ArrowType) -> Result<RecordBatch> {
    let found = snapshot.schema().find_series(&Pattern::from(&group.path).join(&[Step::Levels]));
    let series: Vec<_> = found.into_iter().map(|found| found.series).collect();
    let usage = snapshot.partitions(group.id, &series).await?.into_iter();
    let rows: Vec<_> =
        usage.map(|(id, usage)| (id, snapshot.partitioning().times(id), usage)).collect();
    describe_partitions(&group.path, &rows, &time_type)
}

fn describe_partitions(
    group: &Path,
    rows: &[(i64, TimeRange, PartitionUsage)],
    time_type: &ArrowType,
) -> Result<RecordBatch> {
    Ok(RecordBatch::try_from_iter([
        ("storage group", texts(rows.iter().map(|_| group.as_str()))),
        ("partition", integers(rows.iter().map(|row| row.0))),
        ("start", times(rows.iter().map(|row| row.1.first), time_type)),
        ("end", times(rows.iter().map(|row| row.1.last.saturating_add(1)), time_type)),
        ("points", integers(rows.iter().map(|row| row.2.points as i64))),
        ("bytes", integers(rows.iter().map(|row| row.2.bytes as i64))),
    ])?)
}
