//! Respells what DataFusion's planner would refuse, or would read otherwise than PostgreSQL.

use datafusion::logical_expr::planner::ContextProvider;
use dendro_dialect::sqlparser::ast::{
    DataType, Distinct, Expr, Fetch, GroupByExpr, LimitClause, Query, Select, SelectItem, SetExpr,
    TableAlias, TableAliasColumnDef, TableFactor, Value, VisitMut,
};

use super::shorthands::plain_arguments;
use super::spelling::{call, cast, respell, template, unqualify};
use super::using::{Usings, shares_names};
use super::walk::{Step, has_subquery, own_exprs, walk};
use super::{Planner, catalog, names};
use crate::error::{Result, fail};

impl Planner<'_> {
    /// Says whether the tree has more than one `SELECT`.
    pub(super) fn adapt(&self, tree: &mut impl VisitMut) -> Result<bool> {
        let is_aggregate =
            &|name: &str| self.environment.state.aggregate_functions().contains_key(name);
        let (mut depth, mut is_nested, mut has_using) = (0, false, false);
        walk(tree, &mut |step| {
            match step {
                Step::Enter(query) => {
                    depth += 1;
                    is_nested |= depth > 1 || matches!(*query.body, SetExpr::SetOperation { .. });
                    adapt_query(query)?;
                }
                Step::Select(select) => {
                    has_using |= select.from.iter_mut().any(shares_names);
                    adapt_select(select, depth == 1)?;
                }
                Step::Factor(factor) => self.adapt_factor(factor)?,
                Step::Expr(expr) => respell(expr, self.bindings.calendar.precision),
                Step::Leave(query) => {
                    depth -= 1;
                    names::sort_by_results(query);
                    catalog::prune(query, is_aggregate);
                }
            }
            Ok(())
        })?;
        if has_using {
            Usings::new(self).spell_out(tree)?;
        }
        Ok(is_nested)
    }

    /// A function in `FROM` that DataFusion knows only as one of values.
    fn as_values(&self, factor: &TableFactor) -> Option<TableFactor> {
        let TableFactor::Table { name, args: Some(arguments), alias, .. } = factor else {
            return None;
        };
        let (own, mut arguments) = (names::last_name(name), plain_arguments(&arguments.args)?);
        let mut varies = false;
        own_exprs(&mut arguments, &mut |expr| {
            varies |= matches!(
                expr,
                Expr::Identifier(_) | Expr::CompoundIdentifier(_) | Expr::Subquery(_)
            );
        });
        let name = name.0.last()?.as_ident()?.clone();
        let implied = TableAlias { explicit: true, name, columns: Vec::new(), at: None };
        let alias = Some(alias.clone().unwrap_or(implied));
        let array_exprs = match &*own {
            "unnest" => arguments,
            // Its table functions take only constants, where its array functions also take columns.
            "generate_series" if varies => vec![call("generate_series", arguments)],
            _ if self.environment.state.table_functions().contains_key(&own) => return None,
            _ => {
                self.get_function_meta(&own)?;
                let mut subquery = template("SELECT 1");
                if let SetExpr::Select(select) = &mut *subquery.body {
                    select.projection = vec![SelectItem::UnnamedExpr(call(&own, arguments))];
                }
                let alias = alias.map(|mut alias| {
                    name_column(&mut alias);
                    alias
                });
                return Some(TableFactor::Derived {
                    lateral: varies,
                    subquery,
                    alias,
                    sample: None,
                });
            }
        };
        Some(TableFactor::UNNEST {
            alias,
            array_exprs,
            with_offset: false,
            with_offset_alias: None,
            with_ordinality: false,
        })
    }

    fn adapt_factor(&self, factor: &mut TableFactor) -> Result<()> {
        if let Some(values) = self.as_values(factor) {
            *factor = values;
        }
        match factor {
            TableFactor::Table { sample: Some(_), .. }
            | TableFactor::Derived { sample: Some(_), .. } => {
                fail!(FeatureNotSupported, "TABLESAMPLE is not supported")
            }
            TableFactor::UNNEST { alias: Some(alias), .. } => name_column(alias),
            TableFactor::Table { name, args: Some(_), alias, .. } => {
                unqualify(name);
                let is_series = names::last_name(name) == "generate_series";
                if let Some(own) = name.0.last().and_then(|it| it.as_ident()).filter(|_| is_series)
                {
                    let name = own.clone();
                    let implied =
                        TableAlias { explicit: true, name, columns: Vec::new(), at: None };
                    name_column(alias.get_or_insert(implied));
                }
            }
            _ => {}
        }
        Ok(())
    }
}

/// The alias of a function with one column also names that column.
fn name_column(alias: &mut TableAlias) {
    if alias.columns.is_empty() {
        alias.columns.push(TableAliasColumnDef { name: alias.name.clone(), data_type: None });
    }
}

fn writes(body: &SetExpr) -> bool {
    match body {
        SetExpr::SetOperation { left, right, .. } => writes(left) || writes(right),
        SetExpr::Insert(_) | SetExpr::Update(_) | SetExpr::Delete(_) | SetExpr::Merge(_) => true,
        _ => false,
    }
}

fn adapt_query(query: &mut Query) -> Result<()> {
    if writes(&query.body) {
        fail!(FeatureNotSupported, "a write inside a query is not supported");
    }
    if !query.locks.is_empty() {
        fail!(FeatureNotSupported, "locking rows is not supported");
    }
    if let Some(Fetch { with_ties, percent, quantity }) = query.fetch.take() {
        let none = LimitClause::LimitOffset { limit: None, offset: None, limit_by: Vec::new() };
        match query.limit_clause.get_or_insert(none) {
            _ if with_ties || percent => {
                fail!(FeatureNotSupported, "FETCH takes neither WITH TIES nor PERCENT")
            }
            LimitClause::LimitOffset { limit: limit @ None, .. } => {
                *limit = Some(quantity.unwrap_or(Expr::value(Value::Number("1".into(), false))));
            }
            _ => fail!(SyntaxError, "a query cannot have both LIMIT and FETCH"),
        }
    }
    Ok(())
}

fn adapt_select(select: &mut Select, is_outermost: bool) -> Result<()> {
    if select.into.is_some() {
        fail!(FeatureNotSupported, "SELECT INTO is not supported");
    }
    // DataFusion reads a number as the place of a column only in a plain `GROUP BY` or `ORDER BY`.
    let mut keys: Vec<&mut Expr> = Vec::new();
    if let Some(Distinct::On(on)) = &mut select.distinct {
        keys.extend(on);
    }
    if let GroupByExpr::Expressions(groups, _) = &mut select.group_by {
        for group in groups {
            if let Expr::Rollup(sets) | Expr::Cube(sets) | Expr::GroupingSets(sets) = group {
                keys.extend(sets.iter_mut().flatten());
            }
        }
    }
    for key in keys {
        if let Expr::Value(it) = key
            && let Value::Number(place, _) = &it.value
            && let Some(SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. }) =
                place.parse::<usize>().ok().and_then(|it| select.projection.get(it.checked_sub(1)?))
            && !has_subquery(expr)
        {
            *key = expr.clone();
        }
    }
    names::name_items(&mut select.projection, is_outermost);
    for item in &mut select.projection {
        let SelectItem::ExprWithAlias { expr, .. } = item else { continue };
        match expr {
            // Drivers check a connection by reading `SELECT 1` as a four-byte integer.
            Expr::Value(it)
                if is_outermost
                    && matches!(&it.value, Value::Number(digits, _) if digits.parse::<i32>().is_ok()) =>
            {
                *expr = cast(expr.clone(), DataType::Int(None));
            }
            Expr::Function(it) if names::last_name(&it.name) == "generate_series" => {
                *expr = call("unnest", [expr.clone()]);
            }
            _ => {}
        }
    }
    Ok(())
}
