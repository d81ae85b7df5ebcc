//! Respells what DataFusion's planner would refuse, or would read otherwise than PostgreSQL.

use std::ops::ControlFlow;

use dendro_dialect::sqlparser::ast::{
    CastKind, DataType, Expr, Query, Select, SelectItem, SetExpr, Value, VisitMut, VisitorMut,
};

use super::names;
use crate::error::{Error, Result, SqlState};

pub(super) fn adapt(query: &mut Query) -> Result<()> {
    match query.visit(&mut Adapter { depth: 0 }) {
        ControlFlow::Break(error) => Err(error),
        ControlFlow::Continue(()) => Ok(()),
    }
}

struct Adapter {
    /// How many queries are open.
    depth: usize,
}

fn refuse(what: &str) -> ControlFlow<Error> {
    ControlFlow::Break(SqlState::FeatureNotSupported.error(format!("{what} is not supported")))
}

fn writes(body: &SetExpr) -> bool {
    match body {
        SetExpr::SetOperation { left, right, .. } => writes(left) || writes(right),
        SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_) => true,
        _ => false,
    }
}

impl VisitorMut for Adapter {
    type Break = Error;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        self.depth += 1;
        if writes(&query.body) {
            return refuse("a write inside a query");
        }
        if !query.locks.is_empty() {
            return refuse("locking rows");
        }
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, _: &mut Query) -> ControlFlow<Error> {
        self.depth -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        if select.into.is_some() {
            return refuse("SELECT INTO");
        }
        names::name_items(&mut select.projection, self.depth == 1);
        // Drivers check a connection by reading `SELECT 1` as a four-byte integer.
        for item in &mut select.projection {
            if let SelectItem::ExprWithAlias { expr, .. } = item
                && let Expr::Value(value) = expr
                && matches!(&value.value, Value::Number(digits, _) if digits.parse::<i32>().is_ok())
                && self.depth == 1
            {
                *expr = cast(expr.clone(), DataType::Int(None));
            }
        }
        ControlFlow::Continue(())
    }
}

fn cast(expr: Expr, data_type: DataType) -> Expr {
    Expr::Cast { kind: CastKind::Cast, expr: expr.into(), data_type, array: false, format: None }
}
