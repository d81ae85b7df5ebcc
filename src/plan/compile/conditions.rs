//! Comparisons, their connectives, and `CASE`. A comparison with NULL is NULL, as in SQL.

use std::sync::Arc;

use dendro_dialect::{Case, Check, Comparison, Expr, Literal};
use dendro_functions::TextPattern;
use dendro_storage::{DataType, Value};

use super::{BOOLEAN, Compiler, Kind, Operand};
use crate::constant::Constant;
use crate::error::{Result, SqlState};
use crate::exec::{Slot, Step, Test};
use crate::plan::filter::comparison_test;

impl Compiler<'_> {
    pub(super) fn predicate(&mut self, expr: &Expr) -> Result<Slot> {
        let (slot, negated) = match expr {
            Expr::Compare(comparison, pair) => {
                let (a, b) = (self.operand(&pair[0])?, self.operand(&pair[1])?);
                (self.compare(*comparison, &a, &b)?, false)
            }
            Expr::And(parts) => (self.connect(parts, "AND", Step::And)?, false),
            Expr::Or(parts) => (self.connect(parts, "OR", Step::Or)?, false),
            Expr::Not(inner) => (self.condition(inner, "NOT")?, true),
            Expr::Check { subject, negated, check } => (self.check(subject, check)?, *negated),
            _ => unreachable!("it is a predicate"),
        };
        Ok(if negated { self.program.add(Step::Not(slot)) } else { slot })
    }

    fn connect(
        &mut self,
        parts: &[Expr],
        word: &str,
        step: fn(Slot, Slot) -> Step,
    ) -> Result<Slot> {
        let mut all = self.condition(&parts[0], word)?;
        for part in &parts[1..] {
            let next = self.condition(part, word)?;
            all = self.program.add(step(all, next));
        }
        Ok(all)
    }

    fn truth(&mut self, truth: Option<bool>) -> Slot {
        self.program.add(Step::Constant(truth.map(Value::Boolean), DataType::Boolean))
    }

    /// The test of a series against a constant, unless that is NULL.
    fn test(
        &self,
        comparison: Comparison,
        literal: &Literal,
        of: DataType,
    ) -> Result<Option<Test>> {
        let constant = self.bindings.constant(literal, of)?;
        if matches!(constant, Constant::Null) {
            return Ok(None);
        }
        comparison_test(comparison, constant, of).map(Some).ok_or_else(|| {
            SqlState::DatatypeMismatch
                .error(format!("cannot compare {of} with {}", constant.quoted()))
        })
    }

    fn compare(&mut self, comparison: Comparison, a: &Operand, b: &Operand) -> Result<Slot> {
        match (a, b) {
            (Operand::Constant(_), Operand::Slot(..)) => self.compare(comparison.swapped(), b, a),
            (&Operand::Slot(slot, Kind::Value(data_type)), Operand::Constant(literal)) => {
                Ok(match self.test(comparison, literal, data_type)? {
                    Some(test) => self.program.add(Step::Test(Arc::new(test), slot)),
                    None => self.truth(None),
                })
            }
            _ => {
                let kind = self.common(&[a, b], "a comparison")?;
                let step = Step::Compare(comparison, self.widen(a, kind)?, self.widen(b, kind)?);
                Ok(self.program.add(step))
            }
        }
    }

    fn check(&mut self, subject: &Expr, check: &Check) -> Result<Slot> {
        let step = match check {
            Check::Null => Step::IsNull(self.value(subject, DataType::Text)?.0),
            Check::Between(bounds) => {
                let subject = self.operand(subject)?;
                let (low, high) = (self.operand(&bounds[0])?, self.operand(&bounds[1])?);
                let above = self.compare(Comparison::GtEq, &subject, &low)?;
                Step::And(above, self.compare(Comparison::LtEq, &subject, &high)?)
            }
            Check::In(members) => return self.membership(subject, members),
            Check::Like(literal) | Check::Regexp(literal) => {
                let is_like = matches!(check, Check::Like(_));
                let slot = self.text(subject, if is_like { "LIKE" } else { "REGEXP" })?;
                let pattern = match self.bindings.constant(literal, DataType::Text)? {
                    Constant::Null => return Ok(self.truth(None)),
                    text if is_like => TextPattern::like(&text.to_string())?,
                    text => TextPattern::regexp(&text.to_string())?,
                };
                Step::Test(Arc::new(Test::Pattern { pattern, negated: false }), slot)
            }
        };
        Ok(self.program.add(step))
    }

    pub(super) fn text(&mut self, expr: &Expr, user: &str) -> Result<Slot> {
        match self.value(expr, DataType::Text)? {
            (slot, Kind::Value(DataType::Text)) => Ok(slot),
            (_, kind) => Err(self.misfit(user, expr, kind)),
        }
    }

    /// The constants among the members are one test, however many they are.
    fn membership(&mut self, subject: &Expr, members: &[Expr]) -> Result<Slot> {
        let (subject, mut values, mut parts) = (self.operand(subject)?, Vec::new(), Vec::new());
        for member in members {
            match (&subject, self.operand(member)?) {
                (&Operand::Slot(_, Kind::Value(data_type)), Operand::Constant(literal)) => {
                    match self.test(Comparison::Eq, &literal, data_type)? {
                        Some(Test::Compare(_, value)) => values.push(value),
                        Some(_) => {}
                        None => parts.push(self.truth(None)),
                    }
                }
                (_, member) => parts.push(self.compare(Comparison::Eq, &subject, &member)?),
            }
        }
        if let Operand::Slot(slot, Kind::Value(_)) = subject {
            values.sort_by(Test::order);
            parts.push(
                self.program.add(Step::Test(Arc::new(Test::In { values, negated: false }), slot)),
            );
        }
        let any = parts.into_iter().reduce(|a, b| self.program.add(Step::Or(a, b)));
        Ok(any.expect("there is a member"))
    }

    pub(super) fn case(&mut self, case: &Case) -> Result<Operand> {
        let subject = case.subject.as_ref().map(|it| self.operand(it)).transpose()?;
        let (outer, never) = (self.guard, self.truth(Some(false)));
        let mut undecided = outer.unwrap_or_else(|| self.truth(Some(true)));
        let (mut conditions, mut results) = (Vec::new(), Vec::new());
        for [condition, result] in &case.branches {
            self.guard = Some(undecided);
            let condition = match &subject {
                Some(subject) => {
                    let value = self.operand(condition)?;
                    self.compare(Comparison::Eq, subject, &value)?
                }
                None => self.condition(condition, "WHEN")?,
            };
            self.guard = Some(self.program.add(Step::And(undecided, condition)));
            results.push(self.operand(result)?);
            conditions.push(condition);
            undecided = self.program.add(Step::Choose(condition, never, undecided));
        }
        self.guard = Some(undecided);
        let otherwise = case.otherwise.as_ref().map(|it| self.operand(it)).transpose()?;
        let otherwise = otherwise.unwrap_or(Operand::Constant(Literal::Null));
        self.guard = outer;

        let kind = self.common(&results.iter().chain([&otherwise]).collect::<Vec<_>>(), "CASE")?;
        let mut chosen = self.widen(&otherwise, kind)?;
        for (condition, result) in conditions.into_iter().zip(&results).rev() {
            let step = Step::Choose(condition, self.widen(result, kind)?, chosen);
            chosen = self.program.add(step);
        }
        Ok(Operand::Slot(chosen, kind))
    }

    /// A condition that is false where it would be NULL.
    pub(in crate::plan) fn known(&mut self, condition: Slot) -> Slot {
        let (yes, no) = (self.truth(Some(true)), self.truth(Some(false)));
        self.program.add(Step::Choose(condition, yes, no))
    }

    pub(super) fn boolean(&mut self, step: Step) -> Operand {
        self.add(step, BOOLEAN)
    }
}
