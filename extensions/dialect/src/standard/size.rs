//! Measures a parsed tree: its true depth, and the size that it will have once it is planned.
//!
//! A `WITH` query is planned anew for each use, so thirty of them can stand for a billion scans.

use std::collections::HashMap;
use std::ops::ControlFlow;

use sqlparser::ast::{Expr, ObjectName, Query, Statement, Visit, Visitor};

use super::depth::MAX_DEPTH;
use crate::parser::too_complex;
use crate::{ErrorKind, ParseError};

/// How large a plan may be, in expressions: a few for each token, and these.
const SPARE_SIZE: usize = 200_000;
const SIZE_PER_TOKEN: usize = 8;
const TABLE_SIZE: usize = 50;
/// How many times over `= ANY` and `= ALL` have their operands once they are planned.
const QUANTIFIER_COPIES: usize = 4;

enum Stop {
    TooDeep,
    TooLarge,
    /// At the end of the first operand's first operand, and so on.
    Bottom,
}

#[derive(Default)]
struct Gauge {
    most: usize,
    only_descends: bool,
    depth: usize,
    size: usize,
    /// The size when each open query or quantifier began.
    starts: Vec<usize>,
    /// The name of each `WITH` query that is yet to end, by its address.
    unmeasured: HashMap<*const Query, String>,
    /// The largest size of a `WITH` query of each name.
    measured: HashMap<String, usize>,
}

/// Whether an expression is at the end of so long a chain of operators that it must take no more.
pub(super) fn chains_too_long(expr: &Expr) -> bool {
    let mut gauge = Gauge { most: usize::MAX, only_descends: true, ..Gauge::default() };
    matches!(expr.visit(&mut gauge), ControlFlow::Break(Stop::TooDeep))
}

pub(super) fn check(statement: &Statement, tokens: usize, offset: usize) -> Result<(), ParseError> {
    let mut gauge = Gauge { most: SPARE_SIZE + SIZE_PER_TOKEN * tokens, ..Gauge::default() };
    match statement.visit(&mut gauge) {
        ControlFlow::Break(Stop::TooDeep) => Err(too_complex(offset)),
        ControlFlow::Break(Stop::TooLarge) => {
            let message = "the statement is too large once its WITH queries, CUBEs, ANYs and ALLs are written out";
            Err(ParseError::new(ErrorKind::TooComplex, message, offset))
        }
        _ => Ok(()),
    }
}

impl Gauge {
    fn grow(&mut self, more: usize) -> ControlFlow<Stop> {
        self.size = self.size.saturating_add(more);
        if self.size > self.most {
            ControlFlow::Break(Stop::TooLarge)
        } else {
            ControlFlow::Continue(())
        }
    }

    /// The size of the query or quantifier that ends here.
    fn close(&mut self) -> usize {
        self.size - self.starts.pop().expect("it was opened")
    }
}

impl Visitor for Gauge {
    type Break = Stop;

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Stop> {
        for named in query.with.iter().flat_map(|with| &with.cte_tables) {
            self.unmeasured.insert(&raw const *named.query, named.alias.name.value.to_lowercase());
        }
        self.starts.push(self.size);
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &Query) -> ControlFlow<Stop> {
        let own = self.close();
        if let Some(name) = self.unmeasured.remove(&std::ptr::from_ref(query)) {
            let known = self.measured.entry(name).or_default();
            *known = own.max(*known);
            self.size -= own;
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_relation(&mut self, name: &ObjectName) -> ControlFlow<Stop> {
        let name = name.0.last().and_then(|part| part.as_ident());
        let named = name.and_then(|name| self.measured.get(&name.value.to_lowercase()));
        self.grow(TABLE_SIZE + named.unwrap_or(&0))
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Stop> {
        self.depth += 1;
        match expr {
            _ if self.depth > MAX_DEPTH => return ControlFlow::Break(Stop::TooDeep),
            Expr::AnyOp { .. } | Expr::AllOp { .. } => self.starts.push(self.size),
            Expr::Cube(items) => self.grow(2_usize.saturating_pow(items.len() as u32))?,
            _ => {}
        }
        self.grow(1)
    }

    fn post_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Stop> {
        self.depth -= 1;
        match expr {
            _ if self.only_descends => ControlFlow::Break(Stop::Bottom),
            Expr::AnyOp { .. } | Expr::AllOp { .. } => {
                let own = self.close();
                self.grow(own * (QUANTIFIER_COPIES - 1))
            }
            _ => ControlFlow::Continue(()),
        }
    }
}
