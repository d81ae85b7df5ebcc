//! Keeps a query in standard SQL within the server's means where DataFusion does not.
//!
//! Its sorts, joins and groupings ask for their memory. Its optimizer, its functions and its windows
//! do not, and some of its operators never let another task run.

mod capacities;
mod functions;
mod growth;
mod patterns;
mod sizes;
mod watch;

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use datafusion::logical_expr::Expr;
use dendro_dialect::sqlparser::ast::{Query, SelectItem, SetExpr, TableFactor};

pub(super) use self::capacities::check_capacity;
pub(super) use self::functions::bound_functions;
pub(super) use self::growth::{check_copies, check_expr};
pub(super) use self::watch::{watch, watch_join};
use super::table::KEYS;
use super::{Planner, name_of};
use crate::checkpoint::step_aside;
use crate::error::{Result, fail};
use crate::plan::check_width;

/// The largest text or array that an expression may make.
const MAX_VALUE_BYTES: usize = 256 << 20;
/// About the most that an expression makes at a time, unless one row is larger.
const SLICE_BYTES: usize = 8 << 20;
/// A value is copied this often on its way to the client.
const COPIES: usize = 3;
/// DataFusion's planning is quadratic in columns, and passes no checkpoint within one node.
pub(super) const MANY_COLUMNS: usize = 200;

/// The value of a constant, which the analyzer may have put in a cast.
fn constant(expr: &Expr) -> Option<&ScalarValue> {
    if let Expr::Cast(cast) = expr { constant(&cast.expr) } else { expr.as_literal() }
}

pub(super) fn check_value(bytes: usize) -> Result<()> {
    if bytes > MAX_VALUE_BYTES {
        fail!(
            LimitExceeded,
            "an expression can make a value of at most {} MiB",
            MAX_VALUE_BYTES >> 20
        );
    }
    Ok(())
}

/// Sets memory aside for values that are about to be made.
fn make_room(
    pool: &Arc<dyn MemoryPool>,
    bytes: usize,
    largest: usize,
) -> Result<MemoryReservation> {
    check_value(largest)?;
    let reserved = MemoryConsumer::new("an expression's result").register(pool);
    reserved.try_grow(bytes.saturating_mul(COPIES))?;
    Ok(reserved)
}

impl Planner<'_> {
    /// Refuses a result that is plainly too wide, before the long time that it takes to plan.
    pub(super) fn check_select_list(&self, query: &Query) -> Result<()> {
        let SetExpr::Select(select) = &*query.body else { return Ok(()) };
        let is_star =
            |it: &&SelectItem| matches!(it, SelectItem::Wildcard(it) if it.opt_except.is_none());
        let (stars, mut starred) = (select.projection.iter().filter(is_star).count(), 0);
        for from in select.from.iter().filter(|_| stars > 0 && query.with.is_none()) {
            let TableFactor::Table { name, args: None, .. } = &from.relation else { continue };
            let parts: Vec<_> = name.0.iter().filter_map(|it| it.as_ident()).map(name_of).collect();
            let super::Catalog { schema, scope, tables, .. } = &*self.catalog;
            let table = tables.find(schema, &parts, scope, self.privileges);
            starred += table.map_or(0, |table| KEYS + table.columns.len());
        }
        let width = select.projection.len() - stars + stars * starred;
        if width > MANY_COLUMNS {
            step_aside();
        }
        check_width(width)
    }
}
