//! Expressions over the points of series, as a [`Calculation`].

use std::sync::Arc;

use dendro_dialect::{Call, Expr, Literal, PathRef};
use dendro_functions::Selector;
use dendro_storage::DataType;
use foldhash::HashMap;

use super::namespace::{Match, Namespace};
use crate::error::Result;
use crate::exec::{Calculation, Program, Slot, Step};
use crate::plan::compile::{Compiler, Context, Kind, Operand};
use crate::plan::expansion::Choice;

/// A calculation in the making.
#[derive(Default)]
pub(super) struct Draft {
    pub program: Program,
    inputs: Inputs,
}

#[derive(Default)]
struct Inputs {
    targets: Vec<usize>,
    by_target: HashMap<usize, Operand>,
    selectors: Vec<(Selector, Arc<Calculation>)>,
}

struct Points<'a> {
    space: &'a Namespace<'a>,
    choice: &'a Choice<'a, Match>,
    inputs: &'a mut Inputs,
}

/// What a path is called in a column's name.
pub(super) fn name_in(choice: &Choice<Match>, path: &PathRef) -> String {
    choice.get(path).map_or_else(|| path.to_string(), |matched| matched.name.clone())
}

impl Draft {
    /// Adds expressions, in which the paths stand for the matches of a choice.
    pub fn compile<T>(
        &mut self,
        space: &Namespace,
        choice: &Choice<Match>,
        work: impl FnOnce(&mut Compiler) -> Result<T>,
    ) -> Result<T> {
        let mut context = Points { space, choice, inputs: &mut self.inputs };
        work(&mut Compiler::new(space.planner.bindings, &mut self.program, &mut context))
    }

    pub fn finish(self, outputs: Vec<Slot>) -> Calculation {
        let Inputs { targets, selectors, .. } = self.inputs;
        Calculation { targets, selectors, program: self.program, outputs }
    }
}

impl Context for Points<'_> {
    fn path(&mut self, path: &PathRef, program: &mut Program) -> Result<Operand> {
        let matched = self.choice.get(path).expect("every path here stands for series");
        if matched.series.is_empty() {
            return Ok(Operand::Constant(Literal::Null));
        }
        let (target, data_type) = self.space.target(matched);
        let Inputs { targets, by_target, .. } = &mut *self.inputs;
        let read = || {
            targets.push(target);
            let slot = program.add(Step::Input(targets.len() - 1, data_type));
            Operand::Slot(slot, data_type.map_or(Kind::Mixed, Kind::Value))
        };
        Ok(by_target.entry(target).or_insert_with(read).clone())
    }

    fn name(&self, path: &PathRef) -> String {
        name_in(self.choice, path)
    }

    fn choose(
        &mut self,
        call: &Call,
        selector: Selector,
        program: &mut Program,
    ) -> Result<Operand> {
        let (mut draft, argument): (_, &Expr) = (Draft::default(), &call.arguments[0]);
        let (slot, kind, data_type) =
            draft.compile(self.space, self.choice, |it| it.typed(argument, DataType::Double))?;
        self.inputs.selectors.push((selector, Arc::new(draft.finish(vec![slot]))));
        Ok(Operand::Slot(
            program.add(Step::Chosen(self.inputs.selectors.len() - 1, data_type)),
            kind,
        ))
    }
}
