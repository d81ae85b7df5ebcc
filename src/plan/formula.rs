//! An expression in `WHERE`, as a part of the filter that a scan applies to the series it reads.

use std::rc::Rc;
use std::sync::Arc;

use dendro_dialect::{Expr, Literal, PathRef};
use dendro_storage::{DataType, SeriesRef};

use super::Bindings;
use super::compile::{Compiler, Context, Kind, Operand};
use super::expansion::{Choice, Expansion, series_paths};
use crate::error::{Result, fail};
use crate::exec::{Formula, Predicate, Program, Step};

/// The most conditions that the wildcards of one expression can stand for.
const MAX_CONDITIONS: usize = 100_000;

/// The type of the series of each path, if it has one.
type Signature = Vec<Option<DataType>>;

pub(super) struct FormulaLeaf<'a> {
    expr: &'a Expr,
    negated: bool,
    paths: Vec<&'a PathRef>,
    /// Compiled once for all devices whose series have the same types.
    compiled: Vec<(Signature, Arc<Formula>)>,
}

/// Each path is the input with the number of its place.
struct Inputs<'a>(&'a Choice<'a, Option<SeriesRef>>);

impl Context for Inputs<'_> {
    fn path(&mut self, path: &PathRef, program: &mut Program) -> Result<Operand> {
        let place = self.0.place(path).expect("every path of a filter stands for series");
        Ok(self.0.matches[place].as_ref().map_or(Operand::Constant(Literal::Null), |series| {
            let data_type = series.data_type();
            Operand::Slot(program.add(Step::Input(place, Some(data_type))), Kind::Value(data_type))
        }))
    }

    fn name(&self, path: &PathRef) -> String {
        let series = self.0.get(path).and_then(Option::as_ref);
        series.map_or_else(|| path.to_string(), |series| series.path().to_string())
    }
}

impl<'a> FormulaLeaf<'a> {
    pub fn new(expr: &'a Expr, negated: bool) -> Self {
        Self { expr, negated, paths: series_paths(expr, false), compiled: Vec::new() }
    }

    /// It must hold for every combination of the series that `find` gives for its paths. `place` gives
    /// a series' index in the filter.
    pub fn predicate(
        &mut self,
        bindings: &Bindings,
        find: &mut dyn FnMut(&'a PathRef) -> Result<Vec<SeriesRef>>,
        place: &mut dyn FnMut(SeriesRef) -> usize,
    ) -> Result<Predicate> {
        let expansion = Expansion::new(&self.paths, |path| {
            let found = find(path)?;
            Ok(if found.is_empty() {
                Rc::from([None])
            } else {
                found.into_iter().map(Some).collect()
            })
        })?;
        if expansion.count().saturating_mul(self.paths.len()) > 4 * MAX_CONDITIONS
            || expansion.count() > MAX_CONDITIONS
        {
            fail!(
                StatementTooComplex,
                "the wildcards in WHERE combine in too many ways; ALIGN BY DEVICE filters each device on its own"
            );
        }
        let mut parts = Vec::new();
        for choice in (0..expansion.count()).map(|index| expansion.choice(index)) {
            let inputs = choice.matches.iter().map(|&series| series.clone().map(&mut *place));
            parts.push(Predicate::Formula(inputs.collect(), self.formula(&choice, bindings)?));
        }
        Ok(match parts.len() {
            1 => parts.swap_remove(0),
            _ if self.negated => Predicate::Any(parts),
            _ => Predicate::All(parts),
        })
    }

    fn formula(
        &mut self,
        choice: &Choice<Option<SeriesRef>>,
        bindings: &Bindings,
    ) -> Result<Arc<Formula>> {
        let types = choice.matches.iter().map(|it| it.as_ref().map(|series| series.data_type()));
        let signature: Signature = types.collect();
        if let Some((_, formula)) = self.compiled.iter().find(|it| it.0 == signature) {
            return Ok(formula.clone());
        }
        let mut program = Program::default();
        let mut result = Compiler::new(bindings, &mut program, &mut Inputs(choice))
            .condition(self.expr, "WHERE")?;
        if self.negated {
            result = program.add(Step::Not(result));
        }
        let formula = Arc::new(Formula { program, result });
        self.compiled.push((signature, formula.clone()));
        Ok(formula)
    }
}
