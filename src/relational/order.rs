//! Moves `ORDER BY time` and its limit into a table's scan.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlan, Sort, TableScan};
use dendro_storage::Order;

use super::provider::GroupTable;
use super::restriction::is_column;
use super::table::{DEVICE, TIME};

/// The scan below any projections and aliases, and an expression over `plan` as one over that scan,
/// with bare column names.
pub(super) fn traced<'a>(plan: &'a LogicalPlan, expr: &Expr) -> Option<(&'a TableScan, Expr)> {
    let below = |source: &dyn Fn(usize) -> Expr| {
        let replaced = expr.clone().transform_up(|expr| match &expr {
            Expr::Column(it) => Ok(Transformed::yes(source(plan.schema().index_of_column(it)?))),
            _ => Ok(Transformed::no(expr)),
        });
        replaced.ok().map(|it| it.data.unalias_nested().data)
    };
    match plan {
        LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
            let bare = |index| datafusion::logical_expr::ident(plan.schema().field(index).name());
            Some((scan, below(&bare)?))
        }
        LogicalPlan::Projection(it) => traced(&it.input, &below(&|index| it.expr[index].clone())?),
        LogicalPlan::SubqueryAlias(it) => {
            traced(&it.input, &below(&|index| it.input.schema().qualified_field(index).into())?)
        }
        _ => None,
    }
}

/// The sort stays. DataFusion drops it where the scan, having one device, says that it is sorted.
pub(super) fn order_in_scan(sort: &Sort) -> Result<Option<LogicalPlan>> {
    let keys = sort.expr.iter().map(|key| Some((traced(&sort.input, &key.expr)?, key.asc)));
    let first = keys.map_while(|key| key).find(|((_, expr), _)| !is_column(expr, DEVICE));
    let Some(((scan, expr), ascends)) = first else { return Ok(None) };
    let Some(table) = GroupTable::of(scan).filter(|_| is_column(&expr, TIME)) else {
        return Ok(None);
    };
    let order = if ascends { Order::Ascending } else { Order::Descending };
    let limit_per_device = sort.fetch.filter(|&rows| rows > 0);
    let source =
        provider_as_source(Arc::new(GroupTable { order, limit_per_device, ..(*table).clone() }));
    let input = LogicalPlan::clone(&sort.input).transform_down(|node| match node {
        LogicalPlan::TableScan(scan) => {
            let scan = TableScan { source: source.clone(), ..scan };
            Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
        }
        other => Ok(Transformed::no(other)),
    })?;
    Ok(Some(LogicalPlan::Sort(Sort { input: Arc::new(input.data), ..sort.clone() })))
}
