//! The `WHERE` tree of `SELECT` and `DELETE`. A constant on the left is moved to the right.

use super::{Literal, PathRef, TimeExpr};

#[derive(Debug, Clone, PartialEq)]
pub enum Filter {
    /// Two operands or more.
    And(Vec<Filter>),
    /// Two operands or more.
    Or(Vec<Filter>),
    Not(Box<Filter>),
    Time {
        op: Comparison,
        time: TimeExpr,
    },
    TimeIn {
        negated: bool,
        times: Vec<TimeExpr>,
    },
    Value {
        path: PathRef,
        op: Comparison,
        value: Literal,
    },
    In {
        path: PathRef,
        negated: bool,
        values: Vec<Literal>,
    },
    /// The pattern is a string or a parameter.
    Like {
        path: PathRef,
        negated: bool,
        pattern: Literal,
    },
    /// The pattern is a string or a parameter.
    Regexp {
        path: PathRef,
        negated: bool,
        pattern: Literal,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    Eq,
    NotEq,
    Lt,
    LtEq,
    Gt,
    GtEq,
}

impl Comparison {
    /// The comparison that holds with the operands swapped.
    pub fn swapped(self) -> Self {
        match self {
            Self::Eq | Self::NotEq => self,
            Self::Lt => Self::Gt,
            Self::LtEq => Self::GtEq,
            Self::Gt => Self::Lt,
            Self::GtEq => Self::LtEq,
        }
    }
}
