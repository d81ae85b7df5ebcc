//! `SELECT LAST`: a row for the latest point of each series.

use datafusion::logical_expr::{LogicalPlanBuilder, ident};
use dendro_dialect::{Order, Select, SelectExpr};
use foldhash::HashSet;

use super::layout::check_alias;
use super::{Planner, Query, times_of};
use crate::error::Result;
use crate::exec::{LastScan, Scan};

impl Planner<'_> {
    pub(super) fn last(&self, select: &Select) -> Result<Query> {
        let times = times_of(select.filter.as_ref(), self.bindings, "SELECT LAST")?;
        let mut series = Vec::new();
        for item in &select.items {
            let SelectExpr::Path(path) = &item.expr else { continue };
            let found = self.find(path, &select.from)?;
            item.alias.as_ref().map_or(Ok(()), |alias| check_alias(alias, found.len()))?;
            series.extend(found.into_iter().map(|found| (found, item.alias.clone())));
        }
        if select.items.len() * select.from.len() > 1 {
            let mut seen = HashSet::default();
            series.retain(|(found, alias)| {
                seen.insert((found.series.id(), found.by_alias, alias.clone()))
            });
        }
        self.page_columns(select, &mut series)?;

        let time_type = self.bindings.time_type.clone();
        let mut plan =
            LastScan::new(self.snapshot.clone(), series, times, time_type).into_plan()?;
        if let Some(order) = select.order {
            let keys = [
                ident("time").sort(order == Order::Ascending, false),
                ident("timeseries").sort(true, false),
            ];
            plan = LogicalPlanBuilder::new(plan).sort(keys)?.build()?;
        }
        Ok(Query {
            plan,
            names: ["Time", "timeseries", "value", "dataType"].map(String::from).into(),
        })
    }
}
