//! Walks sqlparser's tree. Each type of visitor compiles to a copy of the whole walk, so all go
//! through one.

use std::ops::ControlFlow;

use dendro_dialect::sqlparser::ast::{Expr, Query, Select, TableFactor, VisitMut, VisitorMut};

use crate::error::{Error, Result};

pub(super) enum Step<'a> {
    Enter(&'a mut Query),
    /// Before its parts.
    Select(&'a mut Select),
    /// This and the rest come after their parts.
    Factor(&'a mut TableFactor),
    Expr(&'a mut Expr),
    Leave(&'a mut Query),
}

struct Walker<'a>(&'a mut dyn FnMut(Step) -> Result<()>);

impl Walker<'_> {
    fn take(&mut self, step: Step) -> ControlFlow<Error> {
        self.0(step).map_or_else(ControlFlow::Break, ControlFlow::Continue)
    }
}

impl VisitorMut for Walker<'_> {
    type Break = Error;

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        self.take(Step::Enter(query))
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<Error> {
        self.take(Step::Select(select))
    }

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<Error> {
        self.take(Step::Factor(factor))
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Error> {
        self.take(Step::Expr(expr))
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Error> {
        self.take(Step::Leave(query))
    }
}

pub(super) fn walk(
    tree: &mut impl VisitMut,
    take: &mut dyn FnMut(Step) -> Result<()>,
) -> Result<()> {
    tree.visit(&mut Walker(take)).break_value().map_or(Ok(()), Err)
}

/// Visits each expression that is not within a subquery, after its parts.
pub(super) fn own_exprs(tree: &mut impl VisitMut, visit: &mut dyn FnMut(&mut Expr)) {
    let mut depth = 0;
    _ = walk(tree, &mut |step| {
        match step {
            Step::Enter(_) => depth += 1,
            Step::Leave(_) => depth -= 1,
            Step::Expr(expr) if depth == 0 => visit(expr),
            _ => {}
        }
        Ok(())
    });
}

/// An expression that has one must not be copied, or nested ones would double in size at each level.
pub(super) fn has_subquery(expr: &Expr) -> bool {
    let mut found = false;
    _ = walk(&mut expr.clone(), &mut |step| {
        found |= matches!(step, Step::Enter(_));
        Ok(())
    });
    found
}
