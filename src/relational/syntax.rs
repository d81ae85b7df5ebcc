//! Respells what DataFusion's planner would refuse, or would read otherwise than PostgreSQL.

use std::ops::ControlFlow;

use dendro_dialect::sqlparser::ast::{
    DataType, Expr, FunctionArg, FunctionArgExpr, Query, Select, SelectItem, SetExpr,
    TableAliasColumnDef, TableFactor, Value, VisitMut, VisitorMut,
};

use super::spelling::{call, cast, respell, unqualify};
use super::{Planner, catalog, names};
use crate::error::{Error, Result, SqlState};

impl Planner<'_> {
    pub(super) fn adapt(&self, tree: &mut impl VisitMut) -> Result<()> {
        let is_aggregate =
            &|name: &str| self.environment.state.aggregate_functions().contains_key(name);
        match tree.visit(&mut Adapter { depth: 0, is_aggregate }) {
            ControlFlow::Break(error) => Err(error),
            ControlFlow::Continue(()) => Ok(()),
        }
    }
}

struct Adapter<'a> {
    /// How many queries are open.
    depth: usize,
    is_aggregate: &'a dyn Fn(&str) -> bool,
}

/// DataFusion's table functions take only constants, where its array functions also take columns.
fn unnested(factor: &TableFactor) -> Option<TableFactor> {
    let TableFactor::Table { name, args: Some(arguments), alias, .. } = factor else { return None };
    let plain = |argument: &FunctionArg| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr.clone()),
        _ => None,
    };
    let arguments: Vec<_> = arguments.args.iter().map(plain).collect::<Option<_>>()?;
    let reads_column = |expr: &Expr| match expr {
        Expr::Identifier(_) | Expr::CompoundIdentifier(_) => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    };
    let varies = dendro_dialect::sqlparser::ast::visit_expressions(&arguments, reads_column);
    let array_exprs = match &*names::last_name(name) {
        "unnest" => arguments,
        "generate_series" if varies.is_break() => vec![call("generate_series", arguments)],
        _ => return None,
    };
    let (alias, with_offset_alias) = (alias.clone(), None);
    Some(TableFactor::UNNEST {
        alias,
        array_exprs,
        with_offset: false,
        with_offset_alias,
        with_ordinality: false,
    })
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

impl VisitorMut for Adapter<'_> {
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

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        self.depth -= 1;
        catalog::prune(query, self.is_aggregate);
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        respell(expr);
        ControlFlow::Continue(())
    }

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Error> {
        if let Some(unnested) = unnested(factor) {
            *factor = unnested;
        }
        let alias = match factor {
            TableFactor::UNNEST { alias, .. } => alias.as_mut(),
            TableFactor::Table { name, args: Some(_), alias, .. } => {
                unqualify(name);
                let is_series = names::last_name(name) == "generate_series";
                let own = name.0.last().and_then(|part| part.as_ident()).filter(|_| is_series);
                own.map(|own| {
                    alias.get_or_insert_with(|| dendro_dialect::sqlparser::ast::TableAlias {
                        explicit: true,
                        name: own.clone(),
                        columns: Vec::new(),
                        at: None,
                    })
                })
            }
            _ => None,
        };
        // The alias of a function with one column also names that column.
        if let Some(alias) = alias.filter(|alias| alias.columns.is_empty()) {
            alias.columns.push(TableAliasColumnDef { name: alias.name.clone(), data_type: None });
        }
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
