//! Expressions over series, aggregates and constants. Which calls are which is for the planner to say.

use super::{Comparison, Literal, PathRef, TimeExpr};

#[derive(Debug, Clone, PartialEq)]
pub enum Expr {
    Path(PathRef),
    Literal(Literal),
    /// The time of the row.
    Time,
    /// A datetime, `now()`, a constant with a duration added, or any constant that `time` is compared with.
    Moment(TimeExpr),
    Negative(Box<Expr>),
    Arithmetic(Operator, Box<[Expr; 2]>),
    Starred(Box<Starred>),
    Compare(Comparison, Box<[Expr; 2]>),
    /// Two operands or more.
    And(Vec<Expr>),
    /// Two operands or more.
    Or(Vec<Expr>),
    Not(Box<Expr>),
    Check {
        subject: Box<Expr>,
        negated: bool,
        check: Check,
    },
    Case(Box<Case>),
    Call(Call),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

/// Text such as `rpm*2`, which has two readings.
#[derive(Debug, Clone, PartialEq)]
pub struct Starred {
    pub text: String,
    pub pattern: PathRef,
    pub product: Expr,
}

/// What follows the subject of `IS NULL`, `BETWEEN` and their kin.
#[derive(Debug, Clone, PartialEq)]
pub enum Check {
    Null,
    Between(Box<[Expr; 2]>),
    In(Vec<Expr>),
    /// The pattern is a string or a parameter.
    Like(Literal),
    /// The pattern is a string or a parameter.
    Regexp(Literal),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Case {
    /// What each `WHEN` is compared with. Without it, each is a condition.
    pub subject: Option<Expr>,
    /// Each `WHEN` and its `THEN`.
    pub branches: Vec<[Expr; 2]>,
    pub otherwise: Option<Expr>,
}

/// `function(argument, .., 'key'='value', ..)`.
#[derive(Debug, Clone, PartialEq)]
pub struct Call {
    /// Spelt as it was written.
    pub function: String,
    pub arguments: Vec<Expr>,
    pub attributes: Vec<(String, Literal)>,
}

/// An expression's operands, by either kind of reference.
macro_rules! operands {
    ($expr:ident, $flattened:ident, $optional:ident, $($by:tt)+) => {{
        let (first, list, last): (Option<$($by)+ Expr>, $($by)+ [Expr], Option<$($by)+ Expr>) = match $expr {
            Expr::Path(_) | Expr::Literal(_) | Expr::Time | Expr::Moment(_) => Default::default(),
            Expr::Negative(inner) | Expr::Not(inner) => (Some($($by)+ **inner), $($by)+ [], None),
            Expr::Arithmetic(_, pair) | Expr::Compare(_, pair) => (None, $($by)+ pair[..], None),
            Expr::Starred(starred) => (Some($($by)+ starred.product), $($by)+ [], None),
            Expr::And(parts) | Expr::Or(parts) => (None, $($by)+ parts[..], None),
            Expr::Check { subject, check, .. } => {
                let others: $($by)+ [Expr] = match check {
                    Check::Between(bounds) => $($by)+ bounds[..],
                    Check::In(members) => members,
                    Check::Null | Check::Like(_) | Check::Regexp(_) => $($by)+ [],
                };
                (Some($($by)+ **subject), others, None)
            }
            Expr::Case(case) => {
                (case.subject.$optional(), case.branches.$flattened(), case.otherwise.$optional())
            }
            Expr::Call(call) => (None, $($by)+ call.arguments[..], None),
        };
        first.into_iter().chain(list).chain(last)
    }};
}

impl Expr {
    /// The expressions directly within this one, in the order of the text.
    pub fn operands(&self) -> impl Iterator<Item = &Self> {
        operands!(self, as_flattened, as_ref, &)
    }

    pub fn operands_mut(&mut self) -> impl Iterator<Item = &mut Self> {
        operands!(self, as_flattened_mut, as_mut, &mut)
    }

    /// Whether this expression, or any within it, is `wanted`.
    pub fn contains(&self, wanted: &dyn Fn(&Self) -> bool) -> bool {
        wanted(self) || self.operands().any(|operand| operand.contains(wanted))
    }

    pub(crate) fn height(&self) -> usize {
        1 + self.operands().map(Self::height).max().unwrap_or(0)
    }
}

impl Operator {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
        }
    }
}
