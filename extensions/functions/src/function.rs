//! Every function of IoTDB's `SELECT`: its name, what kind it is, and the line that describes it.

use crate::{Aggregate, Change, Spread};

#[derive(Clone, Copy, Debug)]
pub enum Function {
    /// Of one number, giving a DOUBLE.
    Math(fn(f64) -> f64),
    Round,
    Abs,
    Cast,
    StringContains,
    StringMatches,
    Const,
    /// This number, at each point of a series.
    Number(f64),
    Change(Change),
    TopK,
    BottomK,
    M4,
    /// One that statistics can answer.
    Aggregate(Aggregate),
    CountIf,
    Mode,
    TimeDuration,
    Spread(Spread),
    MaxBy,
    MinBy,
    Median,
    Percentile,
    TimeWeightedAvg,
    Integral,
    Increase,
    Rate,
}

/// What a function's value at one time depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// The point at that time.
    Point,
    /// That point and the one before it.
    Neighbour,
    /// Later points too.
    Series,
    /// All points of a group.
    Aggregate,
}

#[derive(Debug)]
pub struct Listing {
    /// A call of it, which starts with its name.
    pub usage: &'static str,
    pub description: &'static str,
    pub function: Function,
}

impl Listing {
    pub fn name(&self) -> &'static str {
        self.usage.split_once('(').map_or(self.usage, |(name, _)| name)
    }
}

impl Function {
    pub fn reach(self) -> Reach {
        use Function::*;
        match self {
            Math(_) | Round | Abs | Cast | StringContains | StringMatches | Const | Number(_) => {
                Reach::Point
            }
            Change(_) => Reach::Neighbour,
            TopK | BottomK | M4 => Reach::Series,
            Aggregate(_) | CountIf | Mode | TimeDuration | Spread(_) | MaxBy | MinBy | Median
            | Percentile | TimeWeightedAvg | Integral | Increase | Rate => Reach::Aggregate,
        }
    }
}

/// Finds a function by its name, in any letter case.
pub fn find_function(name: &str) -> Option<&'static Listing> {
    FUNCTIONS.iter().find(|listing| {
        let usage = listing.usage.as_bytes();
        usage.get(name.len()) == Some(&b'(')
            && usage[..name.len()].eq_ignore_ascii_case(name.as_bytes())
    })
}

/// Unlike `signum`, it leaves a zero as it is.
fn sign(value: f64) -> f64 {
    if value == 0.0 { value } else { value.signum() }
}

const fn listed(usage: &'static str, function: Function, description: &'static str) -> Listing {
    Listing { usage, description, function }
}

const fn basic(usage: &'static str, aggregate: Aggregate, description: &'static str) -> Listing {
    listed(usage, Function::Aggregate(aggregate), description)
}

const fn math(usage: &'static str, function: fn(f64) -> f64, description: &'static str) -> Listing {
    listed(usage, Function::Math(function), description)
}

#[rustfmt::skip]
pub static FUNCTIONS: &[Listing] = &[
    basic("count(x)", Aggregate::Count, "The number of points."),
    basic("sum(x)", Aggregate::Sum, "The sum of the values."),
    basic("avg(x)", Aggregate::Avg, "The mean of the values."),
    basic("min_value(x)", Aggregate::MinValue, "The least value."),
    basic("max_value(x)", Aggregate::MaxValue, "The greatest value."),
    basic("extreme(x)", Aggregate::Extreme, "The value of greatest magnitude; the positive one on a tie."),
    basic("first_value(x)", Aggregate::FirstValue, "The earliest value."),
    basic("last_value(x)", Aggregate::LastValue, "The latest value."),
    basic("min_time(x)", Aggregate::MinTime, "The earliest time."),
    basic("max_time(x)", Aggregate::MaxTime, "The latest time."),
    listed("count_if(condition [, KEEP >= n] [, 'ignoreNull'='false'])", Function::CountIf, "The number of points that pass or, with KEEP, of runs of so many."),
    listed("mode(x)", Function::Mode, "The most frequent value; the earliest on a tie."),
    listed("time_duration(x)", Function::TimeDuration, "The latest time less the earliest."),
    listed("stddev(x)", Function::Spread(Spread::SampleDeviation), "The same as stddev_samp."),
    listed("stddev_samp(x)", Function::Spread(Spread::SampleDeviation), "The standard deviation of a sample."),
    listed("stddev_pop(x)", Function::Spread(Spread::Deviation), "The standard deviation of a population."),
    listed("variance(x)", Function::Spread(Spread::SampleVariance), "The same as var_samp."),
    listed("var_samp(x)", Function::Spread(Spread::SampleVariance), "The variance of a sample."),
    listed("var_pop(x)", Function::Spread(Spread::Variance), "The variance of a population."),
    listed("max_by(x, y)", Function::MaxBy, "x where y is greatest; the earliest on a tie."),
    listed("min_by(x, y)", Function::MinBy, "x where y is least; the earliest on a tie."),
    listed("median(x)", Function::Median, "The middle value, or the mean of the middle two."),
    listed("percentile(x, fraction)", Function::Percentile, "The value with this fraction of the others below it, interpolated."),
    listed("time_weighted_avg(x [, 'method'='linear' | 'previous'])", Function::TimeWeightedAvg, "The mean height of the curve from the first point to the last."),
    listed("integral(x [, 'unit'='1s'] [, 'method'='linear' | 'previous'])", Function::Integral, "The area under the curve from the first point to the last."),
    listed("increase(x)", Function::Increase, "How much a counter has grown. After a drop it has started again at 0."),
    listed("rate(x [, 'unit'='1s'])", Function::Rate, "A counter's increase, divided by the time from its first point to its last."),
    listed("difference(x)", Function::Change(Change::Difference), "Each value less the one before it."),
    listed("non_negative_difference(x)", Function::Change(Change::AbsoluteDifference), "The magnitude of difference."),
    listed("derivative(x)", Function::Change(Change::Derivative), "difference divided by time_difference."),
    listed("non_negative_derivative(x)", Function::Change(Change::AbsoluteDerivative), "The magnitude of derivative."),
    listed("time_difference(x)", Function::Change(Change::TimeDifference), "Each point's time less that of the one before it."),
    listed("top_k(x, 'k'='n')", Function::TopK, "The n points with the greatest values."),
    listed("bottom_k(x, 'k'='n')", Function::BottomK, "The n points with the least values."),
    listed("m4(x, 'timeInterval'='t' | 'windowSize'='n' [, 'slidingStep'='s'] [, 'displayWindowBegin'='t'] [, 'displayWindowEnd'='t'])", Function::M4, "The first, last, least and greatest point of each window, for a chart."),
    listed("abs(x)", Function::Abs, "The magnitude, in the same type."),
    math("sign(x)", sign, "-1, 0 or 1."),
    math("ceil(x)", f64::ceil, "The nearest whole number that is no less."),
    math("floor(x)", f64::floor, "The nearest whole number that is no greater."),
    listed("round(x [, places])", Function::Round, "The nearest number with so many decimals; the even one on a tie."),
    math("sqrt(x)", f64::sqrt, "The square root."),
    math("exp(x)", f64::exp, "e to this power."),
    math("ln(x)", f64::ln, "The natural logarithm."),
    math("log10(x)", f64::log10, "The logarithm to base 10."),
    math("sin(x)", f64::sin, "The sine of an angle in radians."),
    math("cos(x)", f64::cos, "The cosine of an angle in radians."),
    math("tan(x)", f64::tan, "The tangent of an angle in radians."),
    math("asin(x)", f64::asin, "The angle in radians that has this sine."),
    math("acos(x)", f64::acos, "The angle in radians that has this cosine."),
    math("atan(x)", f64::atan, "The angle in radians that has this tangent."),
    math("sinh(x)", f64::sinh, "The hyperbolic sine."),
    math("cosh(x)", f64::cosh, "The hyperbolic cosine."),
    math("tanh(x)", f64::tanh, "The hyperbolic tangent."),
    math("degrees(x)", f64::to_degrees, "An angle in radians as degrees."),
    math("radians(x)", f64::to_radians, "An angle in degrees as radians."),
    listed("string_contains(x, 's'='text')", Function::StringContains, "Whether the value has this text in it."),
    listed("string_matches(x, 'regex'='pattern')", Function::StringMatches, "Whether the whole value matches a regular expression."),
    listed("cast(x, 'type'='INT32')", Function::Cast, "The value in another type."),
    listed("const(x, .., 'value'='7', 'type'='INT32')", Function::Const, "A constant, wherever one of the series has a point."),
    listed("pi(x, ..)", Function::Number(std::f64::consts::PI), "3.14159.., wherever one of the series has a point."),
    listed("e(x, ..)", Function::Number(std::f64::consts::E), "2.71828.., wherever one of the series has a point."),
];
