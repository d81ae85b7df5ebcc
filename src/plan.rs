//! Lowers an IoTDB `SELECT` to a DataFusion plan.
//!
//! Patterns are resolved first, into a [`Layout`](layout::Layout) of sources and columns. Each query
//! shape then puts a scan and a few operators over it. Columns are `c0`, `c1`, .. inside the plan,
//! because IoTDB's names may repeat. A query that has expressions, or clauses that need them, is
//! [`computed`].

mod aggregate;
mod bindings;
mod compile;
mod computed;
mod expansion;
mod fill;
mod filter;
mod formula;
mod into;
mod last;
mod layout;
mod paths;
mod raw;
mod readings;
mod window;

use std::sync::Arc;

use arrow::datatypes::{DataType as ArrowType, Field, Schema, SchemaRef};
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident, lit};
use dendro_dialect::{Align, Call, Expr, Grouping, Select, SortBy, TimeBase};
use dendro_functions::{Listing, find_function};
use dendro_storage::{Order, Snapshot};

pub use self::bindings::{Bindings, Parameter};
use self::expansion::{has_aggregate, looks_along};
pub use self::filter::times_of;
pub use self::into::{Route, Transcript};
use self::layout::{Content, Layout};
pub use self::paths::{data_type, path, pattern};
use crate::access::Scope;
use crate::error::{Result, SqlState, excerpt, fail};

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

    fn apply(self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if self.offset == 0 && self.limit.is_none() {
            return Ok(plan);
        }
        Ok(LogicalPlanBuilder::new(plan).limit(self.offset, self.limit)?.build()?)
    }
}

impl Planner<'_> {
    /// What the query holds of its points, it draws from `pool`. Planning reads only where windows
    /// take their range from the data.
    pub async fn select(&self, select: &Select, pool: &Arc<dyn MemoryPool>) -> Result<Query> {
        let select = &*self.disambiguate(select);
        let (grouped, paging) = (check_clauses(select)?, self.paging(select)?);
        let Query { plan, names } = match (select.last, is_plain(select, grouped), grouped) {
            (true, ..) => self.last(select)?,
            (_, true, true) => self.aggregate(select, paging)?,
            (_, true, false) => self.raw(select, paging)?,
            _ if select.align == Align::Disabled => {
                fail!(
                    FeatureNotSupported,
                    "DISABLE ALIGN takes no expressions, and can filter and order only by time"
                )
            }
            _ => {
                let computed = Box::pin(self.computed(select, grouped, paging, pool)).await?;
                computed.present(&self.bindings.time_type)?
            }
        };
        check_width(names.len())?;
        Ok(Query { plan: paging.apply(plan)?, names })
    }

    fn paging(&self, select: &Select) -> Result<Paging> {
        let offset = self.bindings.count(select.offset)?.unwrap_or(0);
        Ok(Paging { offset, limit: self.bindings.count(select.limit)? })
    }
}

fn function(call: &Call) -> Result<&'static Listing> {
    find_function(&call.function).ok_or_else(|| {
        SqlState::UndefinedFunction
            .error(format!("function {} does not exist", excerpt(&call.function)))
            .with_hint("SHOW FUNCTIONS lists them.")
    })
}

/// The expressions that are worked out for each row of the result.
fn result_exprs(select: &Select) -> impl Iterator<Item = &Expr> {
    let keys = select.sort.iter().filter_map(|key| match &key.by {
        SortBy::Expr(expr) => Some(expr),
        SortBy::Device => None,
    });
    select.items.iter().map(|item| &item.expr).chain(&select.having).chain(keys)
}

/// Whether each row of the result is of a group of points.
pub fn is_grouped(select: &Select) -> bool {
    result_exprs(select).any(has_aggregate)
}

/// Whether each row depends only on the points of its own time or window.
pub fn has_independent_rows(select: &Select) -> bool {
    let is_now = |expr: &Expr| matches!(expr, Expr::Moment(time) if time.base == TimeBase::Now);
    let filter = select.filter.as_ref().map(Expr::from);
    (select.fill.is_none() && select.limit.is_none() && select.offset.is_none())
        && !result_exprs(select).chain(&filter).any(|it| looks_along(it) || it.contains(&is_now))
}

/// Whether a query has just series or their ten aggregates, so that a scan gives its rows as they are.
fn is_plain(select: &Select, grouped: bool) -> bool {
    let is_plain = |expr: &Expr| match layout::parts(expr) {
        Some(Ok((_, call))) => call.is_some() == grouped,
        constant => constant.is_some() && select.align == Align::ByDevice,
    };
    (select.grouping.is_none() && select.tags.is_empty() && select.having.is_none())
        && (select.sort.is_empty() && select.without_null.is_none())
        && select.items.iter().all(|item| is_plain(&item.expr))
        && !select.filter.as_ref().is_some_and(|filter| filter::has(filter, &looks_along))
}

fn check_functions(expr: &Expr) -> Result<()> {
    if let Expr::Call(call) = expr {
        function(call)?;
    }
    expr.operands().try_for_each(check_functions)
}

pub fn check_width(columns: usize) -> Result<()> {
    if columns <= MAX_COLUMNS {
        return Ok(());
    }
    let message = format!("the result has {columns} columns; the most is {MAX_COLUMNS}");
    let hint = "Name fewer. Under root, page with SLIMIT and SOFFSET, or use ALIGN BY DEVICE.";
    Err(SqlState::TooManyColumns.error(message).with_hint(hint))
}

/// Refuses clauses that do not go together. Returns whether the query aggregates.
fn check_clauses(select: &Select) -> Result<bool> {
    let grouped = is_grouped(select);
    let merges = !select.levels.is_empty() || !select.tags.is_empty();
    let groups = computed::cuts_time(select) || merges || select.having.is_some();
    if !grouped {
        result_exprs(select).try_for_each(check_functions)?;
    }
    if select.last {
        let is_series = |item: &dendro_dialect::SelectItem| matches!(item.expr, Expr::Path(_));
        if (grouped || groups || select.fill.is_some() || select.without_null.is_some())
            || (select.align != Align::ByTime || !select.items.iter().all(is_series))
        {
            fail!(
                SyntaxError,
                "SELECT LAST takes series, and no GROUP BY, FILL, WITHOUT NULL, ALIGN BY DEVICE or DISABLE ALIGN"
            );
        }
    }
    if groups && !grouped {
        fail!(GroupingError, "GROUP BY and HAVING need an aggregate, such as count or avg");
    }
    if merges && matches!(select.grouping, Some(Grouping::Session(_) | Grouping::Segments { .. })) {
        fail!(GroupingError, "LEVEL and TAGS can be combined only with windows of time");
    }
    match select.align {
        Align::ByDevice if merges => {
            fail!(GroupingError, "GROUP BY LEVEL and TAGS cannot be combined with ALIGN BY DEVICE")
        }
        Align::Disabled if grouped || select.fill.is_some() => {
            fail!(SyntaxError, "DISABLE ALIGN takes no aggregate, GROUP BY or FILL")
        }
        _ if grouped && select.fill.is_some() && !computed::cuts_time(select) => {
            fail!(SyntaxError, "FILL on aggregates needs a GROUP BY window")
        }
        _ => Ok(grouped),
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
