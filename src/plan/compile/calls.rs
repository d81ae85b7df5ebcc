//! Calls of functions. Aggregates and selectors read series of their own, which the context arranges.

use std::cmp::Ordering;
use std::sync::Arc;

use dendro_dialect::{Call, Expr};
use dendro_functions::{Function, Listing, Pointwise, Reach, Selector, Sliding, TextPattern};
use dendro_storage::{DataType, Value};

use super::arguments::Arguments;
use super::{Compiler, DOUBLE, Kind, Operand};
use crate::error::Result;
use crate::exec::{Slot, Step, Test};
use crate::plan::function;

/// The most points that `top_k` keeps.
const MAX_K: i64 = 1_000_000;
/// The most windows of `m4` that a point can be in.
const MAX_OVERLAP: i64 = 1_000;

const M4_KEYS: &[&str] =
    &["timeInterval", "windowSize", "slidingStep", "displayWindowBegin", "displayWindowEnd"];

impl Compiler<'_> {
    pub(super) fn call(&mut self, call: &Call) -> Result<Operand> {
        let listing = function(call)?;
        if listing.function.reach() == Reach::Aggregate {
            return self.context.aggregate(call, listing, self.program);
        }
        let (most, keys): (usize, &[&str]) = match listing.function {
            Function::Round => (2, &["places"]),
            Function::StringContains => (2, &["s"]),
            Function::StringMatches => (2, &["regex"]),
            Function::TopK | Function::BottomK => (2, &["k"]),
            Function::Cast => (1, &["type"]),
            Function::Const => (usize::MAX, &["value", "type"]),
            Function::Number(_) => (usize::MAX, &[]),
            Function::M4 => (1, M4_KEYS),
            _ => (1, &[]),
        };
        let arguments = Arguments::new(self.bindings, (call, listing), 1..=most, keys)?;
        match listing.function {
            Function::TopK | Function::BottomK => {
                let count = arguments.required("k", arguments.integer("k", 1..=MAX_K)?)? as usize;
                let is_top = matches!(listing.function, Function::TopK);
                let wanted = if is_top { Ordering::Greater } else { Ordering::Less };
                self.context.choose(call, Selector::Best { count, wanted }, self.program)
            }
            Function::M4 => {
                self.context.choose(call, Selector::M4(sliding(&arguments)?), self.program)
            }
            _ => self.pointwise(listing, &call.arguments, &arguments),
        }
    }

    fn pointwise(
        &mut self,
        listing: &Listing,
        series: &[Expr],
        arguments: &Arguments,
    ) -> Result<Operand> {
        let (name, subject) = (listing.name(), &series[0]);
        let mut of_double = |function| {
            let operand = self.operand(subject)?;
            let slot = self.double(operand, subject, name)?;
            Ok(self.add(Step::Apply(function, slot), DOUBLE))
        };
        match listing.function {
            Function::Math(function) => of_double(Pointwise::Math(function)),
            Function::Round => {
                let places = arguments.integer("places", -308..=308)?.unwrap_or(0);
                of_double(Pointwise::Round(places as i32))
            }
            Function::Abs => self.in_own_type(Pointwise::Abs, subject, name),
            Function::Cast => {
                let wanted = arguments.data_type()?;
                let (slot, _, data_type) = self.typed(subject, DataType::Text)?;
                let slot = self.guarded(slot, data_type);
                Ok(self.add(Step::Apply(Pointwise::Cast(wanted), slot), Kind::Value(wanted)))
            }
            Function::StringContains => {
                let contains = Pointwise::Contains(arguments.text("s")?.into());
                let step = Step::Apply(contains, self.text(subject, name)?);
                Ok(self.boolean(step))
            }
            Function::StringMatches => {
                let regex = arguments.text("regex")?;
                // On its own first, so that a bracket in it cannot close the one around it.
                TextPattern::regexp(&regex)?;
                let pattern = TextPattern::regexp(&format!(r"\A(?:{regex})\z"))?;
                let test = Arc::new(Test::Pattern { pattern, negated: false });
                let step = Step::Test(test, self.text(subject, name)?);
                Ok(self.boolean(step))
            }
            Function::Const => {
                let data_type = arguments.data_type()?;
                let value = arguments.required("value", arguments.attribute("value"))?;
                let constant = self.constant(value, Kind::Value(data_type))?;
                self.at_each_point(series, constant, data_type)
            }
            Function::Number(number) => {
                let constant = Step::Constant(Some(Value::Double(number)), DataType::Double);
                let constant = self.program.add(constant);
                self.at_each_point(series, constant, DataType::Double)
            }
            Function::Change(change) => {
                // It sees every point, also on the rows that take another branch of a CASE.
                let guard = self.guard.take();
                let (slot, kind, data_type) = self.typed(subject, DataType::Double)?;
                self.guard = guard;
                let result =
                    change.result(data_type).ok_or_else(|| self.misfit(name, subject, kind))?;
                Ok(self.add(Step::Change(change, slot), Kind::Value(result)))
            }
            _ => unreachable!("the context compiles aggregates and selectors"),
        }
    }

    /// A constant, wherever any of some series has a point.
    fn at_each_point(
        &mut self,
        series: &[Expr],
        constant: Slot,
        data_type: DataType,
    ) -> Result<Operand> {
        let mut values = self.program.add(Step::Constant(None, data_type));
        for expr in series {
            let absent = Step::IsNull(self.value(expr, DataType::Text)?.0);
            let absent = self.program.add(absent);
            values = self.program.add(Step::Choose(absent, values, constant));
        }
        Ok(Operand::Slot(values, Kind::Value(data_type)))
    }
}

fn sliding(arguments: &Arguments) -> Result<Sliding> {
    let (begin, end) = (arguments.time("displayWindowBegin")?, arguments.time("displayWindowEnd")?);
    let points = |key| arguments.integer(key, 1..=i64::MAX);
    let (by_time, size, step) = match (arguments.ticks("timeInterval")?, points("windowSize")?) {
        (Some(ticks), None) => (true, ticks, arguments.ticks("slidingStep")?),
        (None, Some(size)) => (false, size, points("slidingStep")?),
        _ => return Err(arguments.invalid("needs one of 'timeInterval' and 'windowSize'")),
    };
    let step = step.unwrap_or(size);
    if size / step > MAX_OVERLAP && arguments.is_bound() {
        return Err(arguments.invalid(&format!("takes windows of {MAX_OVERLAP} steps at most")));
    }
    Ok(Sliding { by_time, size: size as u64, step: step as u64, begin, end })
}
