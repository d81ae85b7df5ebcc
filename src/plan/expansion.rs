//! An expression whose paths have wildcards stands for one expression for each combination of their
//! matches, as in IoTDB. The last path varies fastest.

use std::rc::Rc;

use dendro_dialect::{Expr, PathRef};
use dendro_functions::{Function, Reach, find_function};
use foldhash::HashMap;

use crate::error::Result;

pub(super) struct Expansion<M> {
    /// By the address of each path, since one that is written twice is expanded twice.
    places: HashMap<*const PathRef, usize>,
    matches: Vec<Rc<[M]>>,
}

/// One match for each path.
pub(super) struct Choice<'a, M> {
    places: &'a HashMap<*const PathRef, usize>,
    pub matches: Vec<&'a M>,
}

/// Whether an expression itself is a call of a function with such a reach.
pub(super) fn calls(expr: &Expr, reaches: &[Reach]) -> bool {
    let Expr::Call(call) = expr else { return false };
    find_function(&call.function).is_some_and(|it| reaches.contains(&it.function.reach()))
}

pub(super) fn has_aggregate(expr: &Expr) -> bool {
    expr.contains(&|it| calls(it, &[Reach::Aggregate]))
}

/// Whether its value at one time depends on points at others.
pub(super) fn looks_along(expr: &Expr) -> bool {
    expr.contains(&|it| calls(it, &[Reach::Neighbour, Reach::Series]))
}

/// The paths that stand for series. Where rows are `grouped`, only those within aggregates do.
pub(super) fn series_paths(expr: &Expr, grouped: bool) -> Vec<&PathRef> {
    let (mut paths, mut pending) = (Vec::new(), vec![(expr, grouped)]);
    while let Some((expr, grouped)) = pending.pop() {
        let mut operands: Vec<_> = expr.operands().collect();
        match expr {
            Expr::Path(path) if !grouped => paths.push(path),
            // Its second argument is `KEEP >= n`.
            Expr::Call(call)
                if find_function(&call.function)
                    .is_some_and(|it| matches!(it.function, Function::CountIf)) =>
            {
                operands.truncate(1)
            }
            _ => {}
        }
        let grouped = grouped && !calls(expr, &[Reach::Aggregate]);
        pending.extend(operands.into_iter().rev().map(|operand| (operand, grouped)));
    }
    paths
}

impl<M> Expansion<M> {
    pub fn new<'e>(
        paths: &[&'e PathRef],
        find: impl FnMut(&'e PathRef) -> Result<Rc<[M]>>,
    ) -> Result<Self> {
        let places = paths.iter().map(|&path| std::ptr::from_ref(path)).zip(0..).collect();
        Ok(Self { places, matches: paths.iter().copied().map(find).collect::<Result<_>>()? })
    }

    pub fn count(&self) -> usize {
        self.matches.iter().fold(1, |count, matches| count.saturating_mul(matches.len()))
    }

    pub fn choice(&self, mut index: usize) -> Choice<'_, M> {
        let mut matches = Vec::with_capacity(self.matches.len());
        for all in self.matches.iter().rev() {
            matches.push(&all[index % all.len()]);
            index /= all.len();
        }
        matches.reverse();
        Choice { places: &self.places, matches }
    }
}

impl<M> Choice<'_, M> {
    /// The place of a path among the matches, if it stands for series.
    pub fn place(&self, path: &PathRef) -> Option<usize> {
        self.places.get(&std::ptr::from_ref(path)).copied()
    }

    pub fn get(&self, path: &PathRef) -> Option<&M> {
        Some(self.matches[self.place(path)?])
    }
}
