//! Gives DataFusion a [`Table`] to scan.
//!
//! A row exists wherever one of a device's series has a point, whichever columns a query reads. So
//! a scan reads the times of them all, unless a filter on values says which of them a row must have.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result as DataFusionResult;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableScan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use dendro_storage::{Order, Snapshot, TimeSet};

use super::restriction::{self, Restriction};
use super::rows::TableRows;
use super::table::{KEYS, Table};
use crate::error::Result;
use crate::exec::{Lane, Predicate, RowColumn, RowScan, ScanExec, Selection, Source};

#[derive(Clone, Debug)]
pub(super) struct GroupTable {
    pub table: Arc<Table>,
    pub snapshot: Snapshot,
    pub schema: SchemaRef,
    pub order: Order,
    pub outermost: Option<Outermost>,
}

/// All that a scan gives of each device, from the end of time at which its order begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outermost {
    Rows(usize),
    /// One row, with the outermost point of each series and the outermost of their times. The scan
    /// has no filter on values.
    Points,
}

impl GroupTable {
    pub fn of(scan: &TableScan) -> Option<Arc<Self>> {
        let provider: Arc<dyn std::any::Any + Send + Sync> =
            source_as_provider(&scan.source).ok()?;
        provider.downcast().ok()
    }

    pub fn read(&self, order: Order, outermost: Option<Outermost>) -> Self {
        Self { order, outermost, ..self.clone() }
    }

    /// The columns that expressions read, in the order in which they first do.
    pub fn projection_for<'a>(&self, exprs: impl Iterator<Item = &'a Expr>) -> Vec<usize> {
        let (mut projection, mut taken) = (Vec::new(), vec![false; self.schema.fields().len()]);
        for expr in exprs {
            _ = expr.apply(|expr| {
                let index = expr.try_as_col().and_then(|it| self.table.field(&it.name));
                projection.extend(index.filter(|&it| !std::mem::replace(&mut taken[it], true)));
                Ok(TreeNodeRecursion::Continue)
            });
        }
        projection
    }

    pub fn tests_values(&self, scan: &TableScan) -> bool {
        scan.filters.iter().any(|it| matches!(self.restriction(it), Some(Restriction::Values(_))))
    }

    fn restriction(&self, filter: &Expr) -> Option<Restriction> {
        Restriction::of(filter, &self.table, self.snapshot.precision())
    }

    /// Every series of the devices that pass the filters, which are ones that the table accepted.
    pub fn select(&self, filters: &[Expr], session: &dyn Session) -> Result<Selection> {
        let (mut times, mut chosen, mut tests) = (TimeSet::all(), None::<Vec<usize>>, Vec::new());
        for filter in filters {
            match self.restriction(filter) {
                Some(Restriction::Times(own)) => times = times.intersect(&own),
                Some(Restriction::Values(test)) => tests.push(test),
                Some(Restriction::Devices(condition)) => {
                    let mut own = restriction::devices(condition, &self.table, session)?;
                    own.retain(|it| {
                        chosen.as_ref().is_none_or(|all| all.binary_search(it).is_ok())
                    });
                    chosen = Some(own);
                }
                None => crate::error::fail!(FeatureNotSupported, "a scan cannot test {filter}"),
            }
        }
        let mut sources = self.table.sources.clone();
        if let Some(chosen) = chosen {
            sources = chosen.into_iter().map(|index| sources[index].clone()).collect();
        }
        if !tests.is_empty() {
            let condition = Predicate::All(tests);
            let filtered = |source: &Source| {
                let filter = Some(Arc::new(restriction::filter_for(source, &condition)?));
                Some(Source { filter, ..source.clone() })
            };
            sources = sources.iter().filter_map(filtered).collect();
        }
        Ok(Selection { snapshot: self.snapshot.clone(), sources, times, order: self.order })
    }
}

/// Whether a lane's points can make a row of its source.
pub(super) fn makes_rows(source: &Source, lane: &Lane) -> bool {
    source.filter.as_ref().is_none_or(|it| it.series.iter().any(|it| it.id() == lane.series.id()))
}

#[async_trait]
impl TableProvider for GroupTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> DataFusionResult<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match self.restriction(filter) {
            Some(_) => TableProviderFilterPushDown::Exact,
            None => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> DataFusionResult<Arc<dyn ExecutionPlan>> {
        let all = || (0..self.schema.fields().len()).collect();
        let projection: Vec<usize> = projection.cloned().unwrap_or_else(all);
        let mut selection = self.select(filters, session)?;
        let mut is_read = vec![false; self.schema.fields().len()];
        projection.iter().for_each(|&index| is_read[index] = true);
        if is_read[KEYS..].contains(&false) {
            let narrowed = |source: &Source| {
                let lane = |lane: &Lane| match source.filter {
                    _ if is_read[KEYS + lane.target] => Some(lane.clone()),
                    Some(_) => makes_rows(source, lane).then(|| lane.clone()),
                    None => Some(Lane { target: Lane::TIMES_ONLY, ..lane.clone() }),
                };
                let mut lanes: Vec<_> = source.lanes.iter().filter_map(lane).collect();
                lanes.sort_by_key(|lane| lane.target);
                Source { device: source.device.clone(), lanes, filter: source.filter.clone() }
            };
            selection.sources = selection.sources.iter().map(narrowed).collect();
        }
        let column = |&index: &usize| match index {
            0 => RowColumn::Time,
            1 => RowColumn::Device,
            _ => RowColumn::Target(index - KEYS),
        };
        let rows = RowScan {
            selection,
            columns: projection.iter().map(column).collect(),
            schema: Arc::new(self.schema.project(&projection)?),
            limit,
        };
        Ok(Arc::new(ScanExec::new(Arc::new(TableRows::new(rows, self.outermost)))))
    }
}
