//! The statistic that a call of an aggregate asks for.

use std::cmp::Ordering;

use dendro_dialect::{Call, Comparison, Expr, PathRef, PatternNode};
use dendro_functions::{Function, Join, Keep, Listing, Statistic};

use super::arguments::{Arguments, keep};
use crate::error::Result;
use crate::plan::Bindings;

pub(in crate::plan) struct Request<'e> {
    pub statistic: Statistic,
    /// The expression whose points it takes.
    pub points: &'e Expr,
    /// The one whose value it gives, if that is another.
    pub beside: Option<&'e Expr>,
    /// Whether a row on which the first is NULL counts as one on which it is false.
    pub nulls_fail: bool,
}

pub(in crate::plan) fn statistic<'e>(
    bindings: &Bindings,
    call: &'e Call,
    listing: &Listing,
) -> Result<Request<'e>> {
    let (count, keys): (_, &[&str]) = match listing.function {
        Function::CountIf => (1..=2, &["ignoreNull"]),
        Function::MaxBy | Function::MinBy => (2..=2, &[]),
        Function::Percentile => (1..=2, &["rank"]),
        Function::TimeWeightedAvg => (1..=1, &["method"]),
        Function::Integral => (1..=1, &["method", "unit"]),
        Function::Rate => (1..=1, &["unit"]),
        _ => (1..=1, &[]),
    };
    let arguments = Arguments::new(bindings, (call, listing), count, keys)?;
    let join = arguments.word("method", "linear or previous", Join::Linear, Join::from_name)?;
    let join = join.unwrap_or(Join::Linear);
    let unit = arguments.ticks("unit")?.unwrap_or(bindings.calendar.precision.ticks_per_second());
    let truth = |text: &str| text.to_ascii_lowercase().parse().ok();
    let nulls_fail = arguments.word("ignoreNull", "true or false", true, truth)? == Some(false);
    let statistic = match listing.function {
        Function::Aggregate(aggregate) => Statistic::Basic(aggregate),
        Function::CountIf => {
            let rule = call.arguments.get(1).map(|rule| run_length(bindings, rule, &arguments));
            Statistic::CountIf(rule.transpose()?)
        }
        Function::Mode => Statistic::Mode,
        Function::TimeDuration => Statistic::TimeDuration,
        Function::Spread(spread) => Statistic::Spread(spread),
        Function::MaxBy => Statistic::By(Ordering::Greater),
        Function::MinBy => Statistic::By(Ordering::Less),
        Function::Median => Statistic::Percentile(0.5),
        Function::Percentile => Statistic::Percentile(arguments.fraction("rank")?),
        Function::TimeWeightedAvg => Statistic::TimeWeightedAvg(join),
        Function::Integral => Statistic::Integral(join, unit as f64),
        Function::Increase => Statistic::Increase,
        Function::Rate => Statistic::Rate(unit as f64),
        _ => unreachable!("it is an aggregate"),
    };
    let (points, beside) = match (statistic, &call.arguments[..]) {
        (Statistic::By(_), [beside, points]) => (points, Some(beside)),
        _ => (&call.arguments[0], None),
    };
    Ok(Request { statistic, points, beside, nulls_fail })
}

/// `KEEP > n`, or `n` for `KEEP >= n`.
fn run_length(bindings: &Bindings, rule: &Expr, arguments: &Arguments) -> Result<Keep> {
    match rule {
        Expr::Literal(length) => return keep(bindings, Comparison::GtEq, length),
        Expr::Compare(comparison, pair) => {
            if let [Expr::Path(PathRef::Relative(nodes)), Expr::Literal(length)] = &**pair
                && matches!(&nodes[..], [PatternNode::Name(it)] if it.eq_ignore_ascii_case("keep"))
            {
                return keep(bindings, *comparison, length);
            }
        }
        _ => {}
    }
    Err(arguments.invalid("takes a number of rows, or a comparison of KEEP with one"))
}
