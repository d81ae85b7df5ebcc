//! The optimizer rule that moves an aggregation into its scan, where statistics can answer it.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::operator::input_of;
use super::pivot::Pivot;
use super::points::PointScan;
use super::scan::scan_of;
use super::summaries::SummaryScan;
use super::{Aggregation, Scan, Source};

impl Aggregation {
    /// The scan that gives `(source, position, outputs..)` by itself, in a schema like its own. A sum
    /// of integers is exact if that makes it a decimal.
    pub fn in_scan_as(self: Arc<Self>, schema: SchemaRef) -> Arc<SummaryScan> {
        Arc::new(SummaryScan::new(self, schema))
    }
}

#[derive(Debug)]
pub(super) struct AggregateInScan;

impl AggregateInScan {
    fn aggregation(plan: &LogicalPlan) -> Option<Arc<Aggregation>> {
        let mut input = input_of::<Pivot>(plan)?;
        if let LogicalPlan::Sort(sort) = input {
            input = &sort.input;
        }
        let LogicalPlan::Aggregate(aggregate) = input else { return None };
        Some(scan_of::<PointScan>(&aggregate.input)?.aggregation.clone())
    }

    /// The scan reads a filter's series once for each lane, which does not pay if both are many.
    fn pays(source: &Source) -> bool {
        const FEW: usize = 8;
        source.lanes.len() <= FEW || source.filter.as_ref().is_none_or(|it| it.series.len() <= FEW)
    }
}

impl OptimizerRule for AggregateInScan {
    fn name(&self) -> &str {
        "aggregate_in_scan"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        match Self::aggregation(&plan).filter(|it| it.selection.sources.iter().all(Self::pays)) {
            Some(aggregation) => {
                let scan = SummaryScan::new(aggregation, plan.schema().inner().clone());
                Ok(Transformed::yes(scan.into_plan()?))
            }
            None => Ok(Transformed::no(plan)),
        }
    }
}
