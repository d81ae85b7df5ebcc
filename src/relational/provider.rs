//! Gives DataFusion a [`Table`] to scan.
//!
//! A row exists wherever one of a device's series has a point, whichever columns a query reads. So
//! a scan reads them all, unless a filter on values says which of them a row must have.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result as DataFusionResult;
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableScan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use dendro_storage::{Order, Snapshot, TimeSet};
use futures::StreamExt;

use super::restriction::{self, Restriction};
use super::table::{KEYS, Table};
use crate::error::Result;
use crate::exec::{
    Batches, Lane, Predicate, RowColumn, RowScan, Scan, ScanExec, Selection, Source,
};

#[derive(Clone, Debug)]
pub(super) struct GroupTable {
    pub table: Arc<Table>,
    pub snapshot: Snapshot,
    pub schema: SchemaRef,
    pub order: Order,
    /// No more rows of any one device are wanted.
    pub limit_per_device: Option<usize>,
}

impl GroupTable {
    pub fn of(scan: &TableScan) -> Option<Arc<Self>> {
        let provider: Arc<dyn std::any::Any + Send + Sync> =
            source_as_provider(&scan.source).ok()?;
        provider.downcast().ok()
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
        if selection.sources.iter().any(|source| source.filter.is_some()) {
            let narrowed = |source: &Source| {
                let is_read =
                    |it: &&Lane| projection.contains(&(KEYS + it.target)) || makes_rows(source, it);
                let lanes = source.lanes.iter().filter(is_read).cloned().collect();
                Source { device: source.device.clone(), lanes, filter: source.filter.clone() }
            };
            selection.sources = selection.sources.iter().map(narrowed).collect();
        }
        let column = |&index: &usize| match index {
            0 => RowColumn::Time,
            1 => RowColumn::Device,
            _ => RowColumn::Target(index - KEYS),
        };
        let rows = Arc::new(RowScan {
            selection,
            columns: projection.iter().map(column).collect(),
            schema: Arc::new(self.schema.project(&projection)?),
            limit: self.limit_per_device.or(limit),
        });
        Ok(Arc::new(match self.limit_per_device {
            Some(_) if rows.selection.sources.len() > 1 => {
                ScanExec::new(Arc::new(EachDevice(rows)))
            }
            _ => ScanExec::new(rows),
        }))
    }
}

/// Reads every device on its own, so that each has the scan's limit to itself.
#[derive(Debug)]
struct EachDevice(Arc<RowScan>);

impl Scan for EachDevice {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        RowScan { limit: None, ..RowScan::clone(&self.0) }.morsels()
    }

    fn read(self: Arc<Self>, sources: Range<usize>) -> Batches {
        futures::stream::iter(sources).flat_map(move |it| self.0.clone().read(it..it + 1)).boxed()
    }
}

impl fmt::Display for EachDevice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} each", self.0)
    }
}
