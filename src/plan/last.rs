//! `SELECT LAST`: a row for the latest point of each series.

use datafusion::logical_expr::{LogicalPlanBuilder, ident};
use dendro_dialect::{Expr, Order, Select, SortBy, SortKey};
use foldhash::HashSet;

use super::computed::bare_name;
use super::layout::check_alias;
use super::{Planner, Query, times_of};
use crate::error::{Result, fail};
use crate::exec::{LastScan, Scan};

const COLUMNS: [&str; 4] = ["Time", "timeseries", "value", "dataType"];

impl Planner<'_> {
    pub(super) fn last(&self, select: &Select) -> Result<Query> {
        let times = times_of(select.filter.as_ref(), self.bindings, "SELECT LAST")?;
        let mut series = Vec::new();
        for item in &select.items {
            let Expr::Path(path) = &item.expr else { continue };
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
        let by_time = select.order.map(|order| Ok((0, order)));
        let keys = by_time.into_iter().chain(select.sort.iter().map(sort_key));
        let keys: Vec<_> = keys.collect::<Result<_>>()?;
        if !keys.is_empty() {
            let keys = keys.into_iter().chain([(1, Order::Ascending)]).map(|(column, order)| {
                ident(plan.schema().field(column).name()).sort(order == Order::Ascending, false)
            });
            let keys: Vec<_> = keys.collect();
            plan = LogicalPlanBuilder::new(plan).sort(keys)?.build()?;
        }
        Ok(Query { plan, names: COLUMNS.map(String::from).into() })
    }
}

fn sort_key(key: &SortKey) -> Result<(usize, Order)> {
    let name = match &key.by {
        SortBy::Expr(Expr::Time) => Some(COLUMNS[0]),
        SortBy::Expr(Expr::Path(path)) => bare_name(path),
        _ => None,
    };
    match name.and_then(|name| COLUMNS.iter().position(|it| it.eq_ignore_ascii_case(name))) {
        Some(column) => Ok((column, key.order)),
        None => fail!(UndefinedColumn, "SELECT LAST can be ordered by {}", COLUMNS.join(", ")),
    }
}
