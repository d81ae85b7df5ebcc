//! Expressions over aggregates. Their program runs on a row for each group, whose inputs are the
//! group's last time and then the statistics.

use std::sync::Arc;

use dendro_dialect::{Call, Expr, PathRef};
use dendro_functions::{Aggregate, Input, Listing, Statistic};
use dendro_storage::DataType;
use foldhash::HashMap;

use super::namespace::{Match, Namespace};
use super::points::{Draft, name_in};
use super::{END_TIME, bare_name, cuts_time};
use crate::error::{Result, SqlState, fail};
use crate::exec::{Argument, Program, Step};
use crate::plan::compile::{Compiler, Context, Kind, Operand, Request, statistic};
use crate::plan::expansion::{Choice, series_paths};
use crate::plan::layout::keeps_name;

#[derive(Default)]
pub(super) struct Groups {
    pub program: Program,
    pub needs: Needs,
}

/// What the expressions read.
#[derive(Default)]
pub(super) struct Needs {
    pub arguments: Vec<Argument>,
    pub measures: Vec<Measure>,
    /// The argument that is just the series of each target.
    bare: HashMap<usize, usize>,
    /// The columns that `HAVING` and `ORDER BY` can name.
    pub aliases: HashMap<String, Operand>,
    /// Whether the next aggregate is a whole column, to be filled as the windows are made.
    pub fills: bool,
}

pub(super) struct Measure {
    pub statistic: Statistic,
    pub data_type: DataType,
    /// The first target that it reads, and whether it reads just the series of that.
    pub target: usize,
    pub is_bare: bool,
    pub is_filled: bool,
}

struct Rows<'a> {
    space: &'a Namespace<'a>,
    choice: &'a Choice<'a, Match>,
    needs: &'a mut Needs,
}

impl Groups {
    pub fn compile<T>(
        &mut self,
        space: &Namespace,
        choice: &Choice<Match>,
        work: impl FnOnce(&mut Compiler) -> Result<T>,
    ) -> Result<T> {
        let mut context = Rows { space, choice, needs: &mut self.needs };
        work(&mut Compiler::new(space.planner.bindings, &mut self.program, &mut context))
    }
}

impl Context for Rows<'_> {
    fn path(&mut self, path: &PathRef, program: &mut Program) -> Result<Operand> {
        match bare_name(path).map(|name| (name, self.needs.aliases.get(name))) {
            Some((_, Some(column))) => Ok(column.clone()),
            Some((name, _)) if name.eq_ignore_ascii_case(END_TIME) => {
                self.check_has_time()?;
                Ok(Operand::Slot(program.add(Step::Input(0, Some(DataType::Int64))), Kind::Time))
            }
            _ => Err(SqlState::GroupingError
                .error(format!("a query cannot use both aggregates and raw series, such as {path}"))
                .with_hint(format!("Put it in an aggregate, as in last_value({path})."))),
        }
    }

    fn name(&self, path: &PathRef) -> String {
        name_in(self.choice, path)
    }

    fn check_has_time(&self) -> Result<()> {
        if !cuts_time(self.space.select) {
            fail!(GroupingError, "aggregates have a time only where GROUP BY cuts time");
        }
        Ok(())
    }

    fn aggregate(
        &mut self,
        call: &Call,
        listing: &Listing,
        program: &mut Program,
    ) -> Result<Operand> {
        let request = statistic(self.space.planner.bindings, call, listing)?;
        self.check_paths(&request, listing)?;
        let mut draft = Draft::default();
        let (outputs, kind) =
            draft.compile(self.space, self.choice, |it| outputs(it, &request, listing.name()))?;
        let data_type = kind.data_type().expect("no statistic gives mixed types");
        let calculation = draft.finish(outputs);
        let first = calculation.targets.first().copied();
        let Some(target) = first.or_else(|| calculation.all_targets().first().copied()) else {
            return Ok(Operand::Slot(program.add(Step::Constant(None, data_type)), kind));
        };

        let Needs { arguments, measures, bare, fills, .. } = &mut *self.needs;
        let is_bare = matches!(request.points, Expr::Path(_))
            && calculation.program.steps() == 1
            && request.beside.is_none();
        let argument = match is_bare {
            true => *bare.entry(target).or_insert(arguments.len()),
            false => arguments.len(),
        };
        if argument == arguments.len() {
            arguments.push(Argument { calculation: Arc::new(calculation), statistics: Vec::new() });
        }
        let (statistic, is_filled) = (request.statistic, std::mem::take(fills));
        let is_same = |&&it: &&usize| {
            (measures[it].statistic, measures[it].is_filled) == (statistic, is_filled)
        };
        let measure = arguments[argument].statistics.iter().find(is_same).copied();
        let measure = measure.unwrap_or_else(|| {
            arguments[argument].statistics.push(measures.len());
            measures.push(Measure { statistic, data_type, target, is_bare, is_filled });
            measures.len() - 1
        });
        Ok(Operand::Slot(program.add(Step::Input(1 + measure, Some(data_type))), kind))
    }
}

impl Rows<'_> {
    fn check_paths(&self, request: &Request, listing: &Listing) -> Result<()> {
        let exprs = request.beside.into_iter().chain([request.points]);
        let paths: Vec<_> = exprs.flat_map(|expr| series_paths(expr, false)).collect();
        let name = listing.name();
        match paths.len() {
            0 => fail!(GroupingError, "{name} needs a series"),
            // The series of one device are paired by their names.
            2.. if !self.space.select.levels.is_empty()
                && !paths.iter().all(|it| keeps_name(it)) =>
            {
                fail!(
                    GroupingError,
                    "with GROUP BY LEVEL, {name} can pair only series that it names"
                )
            }
            _ => Ok(()),
        }
    }
}

/// The outputs of a statistic's argument, and the kind of its result.
fn outputs(compiler: &mut Compiler, request: &Request, name: &str) -> Result<(Vec<usize>, Kind)> {
    let Request { statistic, points, beside, nulls_fail } = *request;
    let beside = beside.map(|expr| compiler.typed(expr, DataType::Text)).transpose()?;
    let counts_truths = matches!(statistic, Statistic::CountIf(_));
    let (mut slot, kind) =
        compiler.value(points, if counts_truths { DataType::Boolean } else { DataType::Double })?;
    let reads_times_only = match statistic {
        Statistic::Basic(aggregate) => aggregate.input() == Input::Time,
        _ => statistic == Statistic::TimeDuration,
    };
    let data_type = kind.data_type().or(reads_times_only.then_some(DataType::Int64));
    let result = data_type.and_then(|data_type| statistic.result(data_type));
    let result = result.ok_or_else(|| compiler.misfit(name, points, kind))?;
    if nulls_fail {
        slot = compiler.known(slot);
    }
    let picks_value = match statistic {
        Statistic::Basic(aggregate) => {
            !reads_times_only && !matches!(aggregate, Aggregate::Sum | Aggregate::Avg)
        }
        _ => statistic == Statistic::Mode,
    };
    Ok(match (statistic, beside) {
        (_, Some((beside, kind, _))) => (vec![slot, beside], kind),
        (Statistic::Basic(aggregate), _) if aggregate.gives_time() => (vec![slot], Kind::Time),
        _ => (vec![slot], if picks_value { kind } else { Kind::Value(result) }),
    })
}
