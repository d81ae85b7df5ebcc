//! `JOIN .. USING` and `NATURAL JOIN`, spelt out with `ON`.
//!
//! Each shared name stands for one column, which comes first in `*` and has the value of whichever
//! side has a row. DataFusion takes it from one side, and finds the name ambiguous in `WHERE`.

use datafusion::sql::planner::SqlToRel;
use dendro_dialect::sqlparser::ast::{
    BinaryOperator, Expr, Ident, JoinConstraint, JoinOperator, OrderByKind, Query, Select,
    SelectItem, SetExpr, Statement, TableAlias, TableFactor, TableWithJoins, Value, VisitMut,
    WildcardAdditionalOptions, With,
};

use super::Planner;
use super::names::{self, last_name, name_of};
use super::spelling::{call, template};
use super::walk::{Step, own_exprs, walk};
use crate::error::{Result, fail};

#[derive(Clone)]
struct Column {
    name: String,
    value: Expr,
    is_shared: bool,
}

/// A join's constraint, and whether its left and its right side have a row in every result.
fn parts(operator: &mut JoinOperator) -> Option<(&mut JoinConstraint, [bool; 2])> {
    Some(match operator {
        JoinOperator::Join(it) | JoinOperator::Inner(it) | JoinOperator::CrossJoin(it) => {
            (it, [true, true])
        }
        JoinOperator::Left(it) | JoinOperator::LeftOuter(it) => (it, [true, false]),
        JoinOperator::Right(it) | JoinOperator::RightOuter(it) => (it, [false, true]),
        JoinOperator::FullOuter(it) => (it, [false, false]),
        _ => return None,
    })
}

pub(super) fn shares_names(from: &mut TableWithJoins) -> bool {
    let is_nested = |factor: &mut TableFactor| {
        matches!(factor, TableFactor::NestedJoin { .. }) && nested(factor).is_some_and(shares_names)
    };
    is_nested(&mut from.relation)
        || from.joins.iter_mut().any(|join| {
            let constraint = parts(&mut join.join_operator).map(|it| it.0);
            matches!(constraint, Some(JoinConstraint::Using(_) | JoinConstraint::Natural))
                || is_nested(&mut join.relation)
        })
}

fn nested(factor: &mut TableFactor) -> Option<&mut TableWithJoins> {
    let TableFactor::NestedJoin { table_with_joins, alias: None } = factor else { return None };
    Some(table_with_joins)
}

fn quoted(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

fn binary(left: Expr, op: BinaryOperator, right: Expr) -> Expr {
    Expr::BinaryOp { left: left.into(), op, right: right.into() }
}

fn shared<'a>(expr: &Expr, columns: &'a [Column]) -> Option<&'a Column> {
    let Expr::Identifier(name) = expr else { return None };
    let name = name_of(name);
    let mut found = columns.iter().filter(|it| it.name == name);
    found.next().filter(|it| it.is_shared && found.next().is_none())
}

fn resolve(tree: &mut impl VisitMut, columns: &[Column]) {
    own_exprs(tree, &mut |expr| {
        if let Some(column) = shared(expr, columns) {
            *expr = column.value.clone();
        }
    });
}

fn take(columns: &mut Vec<Column>, name: &str) -> Result<Expr> {
    match columns.iter().filter(|it| it.name == name).count() {
        0 => fail!(UndefinedColumn, "column \"{name}\" of USING is not on both sides of the join"),
        1 => Ok(columns.remove(columns.iter().take_while(|it| it.name != name).count()).value),
        _ => fail!(AmbiguousColumn, "column \"{name}\" of USING is on one side more than once"),
    }
}

pub(super) struct Usings<'a> {
    planner: &'a Planner<'a>,
    /// The CTEs of each open query, as far as they have been spelt out.
    scopes: Vec<Option<With>>,
    aliases: usize,
}

impl<'a> Usings<'a> {
    pub fn new(planner: &'a Planner<'a>) -> Self {
        Self { planner, scopes: Vec::new(), aliases: 0 }
    }

    pub fn spell_out(&mut self, tree: &mut impl VisitMut) -> Result<()> {
        walk(tree, &mut |step| match step {
            Step::Enter(query) => self.enter(query),
            Step::Leave(query) => self.leave(query),
            _ => Ok(()),
        })
    }

    fn enter(&mut self, query: &mut Query) -> Result<()> {
        let ctes = query.with.as_mut().map(|with| std::mem::take(&mut with.cte_tables));
        self.scopes.push(query.with.take());
        for mut cte in ctes.into_iter().flatten() {
            self.spell_out(&mut *cte.query)?;
            if let Some(Some(with)) = self.scopes.last_mut() {
                with.cte_tables.push(cte);
            }
        }
        Ok(())
    }

    fn leave(&mut self, query: &mut Query) -> Result<()> {
        let columns = self.body(&mut query.body)?;
        if let (SetExpr::Select(select), Some(order)) = (&*query.body, &mut query.order_by)
            && let OrderByKind::Expressions(keys) = &mut order.kind
        {
            // A key that is the name of a result column means that column.
            let is_output = |key: &Expr| {
                let named = |item: &SelectItem| {
                    matches!((item, key),
                    (SelectItem::ExprWithAlias { alias, .. }, Expr::Identifier(key))
                        if name_of(alias) == name_of(key))
                };
                select.projection.iter().any(named)
            };
            keys.iter_mut().filter(|it| !is_output(&it.expr)).for_each(|it| resolve(it, &columns));
        }
        query.with = self.scopes.pop().flatten();
        Ok(())
    }

    fn body(&mut self, body: &mut SetExpr) -> Result<Vec<Column>> {
        match body {
            SetExpr::Select(select) => self.select(select),
            SetExpr::SetOperation { left, right, .. } => self.body(left).and(self.body(right)),
            _ => Ok(Vec::new()),
        }
    }

    fn select(&mut self, select: &mut Select) -> Result<Vec<Column>> {
        if !select.from.iter_mut().any(shares_names) {
            return Ok(Vec::new());
        }
        let (mut from, mut columns) = (select.from.clone(), Vec::new());
        for joined in &mut from {
            let Some(own) = self.joined(joined)? else { return Ok(Vec::new()) };
            columns.extend(own);
        }
        let named = |it: &Column| SelectItem::ExprWithAlias {
            expr: it.value.clone(),
            alias: quoted(&it.name),
        };
        for mut item in std::mem::take(&mut select.projection) {
            match &item {
                SelectItem::Wildcard(it) if *it == WildcardAdditionalOptions::default() => {
                    select.projection.extend(columns.iter().map(named));
                }
                SelectItem::UnnamedExpr(it) if let Some(column) = shared(it, &columns) => {
                    select.projection.push(named(column));
                }
                _ => {
                    resolve(&mut item, &columns);
                    select.projection.push(item);
                }
            }
        }
        names::name_items(&mut select.projection, self.scopes.len() == 1);
        select.from = from;
        resolve(&mut select.selection, &columns);
        resolve(&mut select.group_by, &columns);
        resolve(&mut select.having, &columns);
        resolve(&mut select.distinct, &columns);
        resolve(&mut select.named_window, &columns);
        Ok(columns)
    }

    /// The columns of `*`, unless some part cannot be planned on its own, as a lateral one cannot.
    fn joined(&mut self, from: &mut TableWithJoins) -> Result<Option<Vec<Column>>> {
        let Some(mut left) = self.factor(&mut from.relation)? else { return Ok(None) };
        for join in &mut from.joins {
            let (Some(mut right), Some((constraint, always))) =
                (self.factor(&mut join.relation)?, parts(&mut join.join_operator))
            else {
                return Ok(None);
            };
            let names: Vec<_> = match constraint {
                JoinConstraint::Using(names) => names.iter().map(last_name).collect(),
                JoinConstraint::Natural => {
                    let names = left.iter().map(|it| it.name.clone());
                    names.filter(|name| right.iter().any(|it| it.name == *name)).collect()
                }
                JoinConstraint::On(_) | JoinConstraint::None => {
                    left.extend(right);
                    resolve(constraint, &left);
                    continue;
                }
            };
            let (mut all, mut equal) = (Vec::new(), Vec::new());
            for name in names {
                let (a, b) = (take(&mut left, &name)?, take(&mut right, &name)?);
                equal.push(binary(a.clone(), BinaryOperator::Eq, b.clone()));
                let value = match always {
                    [true, _] => a,
                    [_, true] => b,
                    _ => call("coalesce", [a, b]),
                };
                all.push(Column { name, value, is_shared: true });
            }
            let on = equal.into_iter().reduce(|a, b| binary(a, BinaryOperator::And, b));
            *constraint = JoinConstraint::On(on.unwrap_or(Expr::value(Value::Boolean(true))));
            left = [all, left, right].concat();
        }
        Ok(Some(left))
    }

    fn factor(&mut self, factor: &mut TableFactor) -> Result<Option<Vec<Column>>> {
        if let Some(from) = nested(factor) {
            return self.joined(from);
        }
        if let TableFactor::Derived { alias: alias @ None, .. } = factor {
            self.aliases += 1;
            let name = quoted(&names::marked("subquery", self.aliases));
            *alias = Some(TableAlias { explicit: true, name, columns: Vec::new(), at: None });
        }
        let mut query = template("SELECT *");
        if let SetExpr::Select(select) = &mut *query.body {
            select.from = vec![TableWithJoins { relation: factor.clone(), joins: Vec::new() }];
        }
        for with in self.scopes.iter().rev().flatten().filter(|it| !it.cte_tables.is_empty()) {
            let mut outer = template("SELECT *");
            (outer.with, *outer.body) = (Some(with.clone()), SetExpr::Query(query));
            query = outer;
        }
        let planned = SqlToRel::new(self.planner).sql_statement_to_plan_with_context(
            Statement::Query(query),
            &mut self.planner.context(),
        );
        let Ok(plan) = planned else { return Ok(None) };
        let columns = plan.schema().iter().map(|(table, field)| {
            let name = quoted(field.name());
            let value = match table {
                Some(table) => Expr::CompoundIdentifier(vec![quoted(table.table()), name]),
                None => Expr::Identifier(name),
            };
            Column { name: field.name().clone(), value, is_shared: false }
        });
        Ok(Some(columns.collect()))
    }
}
