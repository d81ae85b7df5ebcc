//! Statements that make, change and drop storage groups and series.

use dendro_dialect::{self as ast, PathPattern};
use dendro_storage::{Change, Path, Pattern, Schema};

use super::measurement::measurement;
use super::{Call, Reply, Session, labels};
use crate::access::{Privilege, Scope};
use crate::error::{Result, fail};
use crate::plan;

impl Session {
    pub(super) async fn define(
        &mut self,
        statement: &ast::Schema,
        call: &Call<'_>,
    ) -> Result<Reply> {
        let scope = call.scope.clone();
        match statement {
            ast::Schema::CreateStorageGroup(path) => {
                self.apply("CREATE STORAGE GROUP", Change::CreateGroup(plan::path(path))).await
            }
            ast::Schema::CreateTimeseries { device, measurement } => {
                self.apply(
                    "CREATE TIMESERIES",
                    creation(device, std::slice::from_ref(measurement), false)?,
                )
                .await
            }
            ast::Schema::CreateAlignedTimeseries { device, measurements } => {
                self.apply("CREATE TIMESERIES", creation(device, measurements, true)?).await
            }
            ast::Schema::DeleteStorageGroups(patterns) => {
                let patterns = patterns.clone();
                self.change("DROP STORAGE GROUP", move |transaction| {
                    let groups = groups_to_empty(transaction.schema(), &patterns, &scope)?;
                    Ok(groups
                        .into_iter()
                        .try_for_each(|path| transaction.change(Change::DropGroup(path)))?)
                })
                .await
            }
            ast::Schema::DeleteTimeseries(patterns) => {
                let patterns: Vec<_> = patterns.iter().map(plan::pattern).collect();
                self.change("DROP TIMESERIES", move |transaction| {
                    let mut series = Vec::new();
                    for pattern in &patterns {
                        series.extend(existing(
                            transaction.schema(),
                            pattern,
                            &scope,
                            Privilege::DeleteTimeseries,
                        )?);
                    }
                    Ok(transaction.drop_series(&series)?)
                })
                .await
            }
            ast::Schema::AlterTimeseries { path, change } => {
                let (pattern, alteration) = (Pattern::from(&plan::path(path)), change.clone());
                self.change("ALTER TIMESERIES", move |transaction| {
                    for series in existing(
                        transaction.schema(),
                        &pattern,
                        &scope,
                        Privilege::UpdateTimeseries,
                    )? {
                        let mut labels = series.labels.as_deref().cloned().unwrap_or_default();
                        labels::alter(&mut labels, &alteration)
                            .map_err(|error| error.at(series.path()))?;
                        transaction.change(Change::SetLabels { series: series.path(), labels })?;
                    }
                    Ok(())
                })
                .await
            }
            // The schema and the points share one log, so cutting it takes a whole flush.
            ast::Schema::CreateSnapshot => self.flush("CREATE SNAPSHOT").await,
        }
    }

    pub(super) async fn apply(&mut self, tag: &'static str, change: Change) -> Result<Reply> {
        self.change(tag, move |transaction| Ok(transaction.change(change)?)).await
    }
}

fn creation(device: &ast::Path, written: &[ast::Measurement], aligned: bool) -> Result<Change> {
    let series = written.iter().map(|it| Ok((measurement(it)?, labels::labels(it)?)));
    Ok(Change::CreateSeries {
        device: plan::path(device),
        aligned,
        series: series.collect::<Result<_>>()?,
    })
}

/// The series that a pattern matches: at least one.
fn existing(
    schema: &Schema,
    pattern: &Pattern,
    scope: &Scope,
    privilege: Privilege,
) -> Result<Vec<dendro_storage::SeriesRef>> {
    let found = scope.series(schema, pattern, privilege)?;
    if found.is_empty() {
        fail!(UndefinedObject, "timeseries {pattern} does not exist");
    }
    Ok(found.into_iter().map(|found| found.series).collect())
}

/// The storage groups that the patterns match, each once. Every pattern must match one.
pub(super) fn existing_groups(
    schema: &Schema,
    patterns: &[PathPattern],
    scope: &Scope,
) -> Result<Vec<Path>> {
    let mut groups = Vec::new();
    for pattern in patterns.iter().map(plan::pattern) {
        let found = scope.groups(schema, &pattern);
        if found.is_empty() {
            fail!(UndefinedObject, "storage group {pattern} does not exist");
        }
        groups.extend(found.into_iter().map(|group| group.path.clone()));
    }
    groups.sort();
    groups.dedup();
    Ok(groups)
}

/// [`existing_groups`], for a statement that may delete any of their points.
pub(super) fn groups_to_empty(
    schema: &Schema,
    patterns: &[PathPattern],
    scope: &Scope,
) -> Result<Vec<Path>> {
    let require = |path: &Path| scope.require(Privilege::DeleteTimeseries, path);
    patterns
        .iter()
        .filter_map(|it| plan::pattern(it).exact())
        .try_for_each(|path| require(&path))?;
    let groups = existing_groups(schema, patterns, scope)?;
    groups.iter().try_for_each(require)?;
    Ok(groups)
}
