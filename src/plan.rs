//! Lowers an IoTDB `SELECT` to a DataFusion plan.
//!
//! Patterns are resolved first, into a [`Layout`](layout::Layout) of sources and columns. Each query
//! shape then puts a scan and a few operators over it. Columns are `c0`, `c1`, .. inside the plan,
//! because IoTDB's names may repeat.

mod aggregate;
mod bindings;
mod fill;
mod filter;
mod last;
mod layout;
mod paths;
mod raw;
mod window;

use std::sync::Arc;

use arrow::datatypes::{DataType as ArrowType, Field, Schema, SchemaRef};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident, lit};
use dendro_dialect::{Align, Select, SelectExpr};
use dendro_storage::{Order, Snapshot};

pub use self::bindings::{Bindings, Parameter};
pub use self::filter::times_of;
use self::layout::{Content, Layout};
pub use self::paths::{data_type, path, pattern};
use crate::access::Scope;
use crate::error::{Result, SqlState, fail};

/// The protocol counts a row's columns in 16 signed bits.
const MAX_COLUMNS: usize = 32_767;

pub struct Planner<'a> {
    pub snapshot: &'a Snapshot,
    pub scope: &'a Scope,
    pub bindings: &'a Bindings<'a>,
}

pub struct Query {
    pub plan: LogicalPlan,
    /// What the client calls each column.
    pub names: Vec<String>,
}

/// `OFFSET` and `LIMIT`.
#[derive(Clone, Copy)]
struct Paging {
    offset: usize,
    limit: Option<usize>,
}

impl Paging {
    /// How many rows must be made.
    fn rows(self) -> Option<usize> {
        self.limit.map(|limit| limit.saturating_add(self.offset))
    }
}

impl Planner<'_> {
    pub fn select(&self, select: &Select) -> Result<Query> {
        let aggregates = check_clauses(select)?;
        let offset = self.bindings.count(select.offset)?.unwrap_or(0);
        let paging = Paging { offset, limit: self.bindings.count(select.limit)? };
        let Query { mut plan, names } = match (select.last, aggregates) {
            (true, _) => self.last(select)?,
            (_, true) => self.aggregate(select, paging)?,
            (_, false) => self.raw(select, paging)?,
        };
        if names.len() > MAX_COLUMNS {
            let message =
                format!("the result has {} columns; the most is {MAX_COLUMNS}", names.len());
            let hint = "Page through the columns with SLIMIT and SOFFSET, or use ALIGN BY DEVICE.";
            return Err(SqlState::TooManyColumns.error(message).with_hint(hint));
        }
        if paging.offset > 0 || paging.limit.is_some() {
            plan = LogicalPlanBuilder::new(plan).limit(paging.offset, paging.limit)?.build()?;
        }
        Ok(Query { plan, names })
    }
}

/// Refuses clauses that do not go together. Returns whether the query aggregates.
fn check_clauses(select: &Select) -> Result<bool> {
    let has = |wanted: fn(&SelectExpr) -> bool| select.items.iter().any(|item| wanted(&item.expr));
    let aggregates = has(|expr| matches!(expr, SelectExpr::Call { .. }));
    let groups = select.window.is_some() || !select.levels.is_empty();
    if select.last
        && (aggregates || groups || select.fill.is_some() || select.align != Align::ByTime)
    {
        fail!(
            SyntaxError,
            "SELECT LAST takes no aggregate, GROUP BY, FILL, ALIGN BY DEVICE or DISABLE ALIGN"
        );
    }
    if aggregates && has(|expr| matches!(expr, SelectExpr::Path(_))) {
        fail!(GroupingError, "a query cannot select both aggregates and raw series");
    }
    if groups && !aggregates {
        fail!(
            GroupingError,
            "GROUP BY needs an aggregate, such as count or avg, in the select list"
        );
    }
    match select.align {
        Align::ByDevice if !select.levels.is_empty() => {
            fail!(GroupingError, "GROUP BY LEVEL cannot be combined with ALIGN BY DEVICE")
        }
        Align::Disabled if aggregates || select.fill.is_some() => {
            fail!(SyntaxError, "DISABLE ALIGN takes no aggregate, GROUP BY or FILL")
        }
        Align::ByTime | Align::Disabled if has(|expr| matches!(expr, SelectExpr::Constant(_))) => {
            fail!(FeatureNotSupported, "a constant can be selected only with ALIGN BY DEVICE")
        }
        _ => Ok(aggregates),
    }
}

fn order(select: &Select) -> Order {
    match select.order {
        Some(dendro_dialect::Order::Descending) => Order::Descending,
        _ => Order::Ascending,
    }
}

fn numbered(types: impl IntoIterator<Item = ArrowType>) -> SchemaRef {
    let field = |(index, data_type)| Field::new(format!("c{index}"), data_type, true);
    Arc::new(Schema::new(types.into_iter().enumerate().map(field).collect::<Vec<_>>()))
}

/// Finishes a plan that has the `keys` and then every column of the layout but the constants.
fn finish(mut plan: LogicalPlan, keys: &[&str], layout: Layout) -> Result<Query> {
    if layout.columns.iter().any(|column| matches!(column.content, Content::Constant(_))) {
        let mut made = plan.schema().fields().iter().map(|field| ident(field.name()));
        let mut exprs: Vec<_> = made.by_ref().take(keys.len()).collect();
        for (index, column) in layout.columns.iter().enumerate() {
            exprs.extend(match &column.content {
                Content::Constant(text) => Some(lit(text).alias(format!("k{index}"))),
                _ => made.next(),
            });
        }
        drop(made);
        plan = LogicalPlanBuilder::new(plan).project(exprs)?.build()?;
    }
    let names = keys.iter().map(|&key| key.to_owned());
    Ok(Query { plan, names: names.chain(layout.columns.into_iter().map(|it| it.name)).collect() })
}
