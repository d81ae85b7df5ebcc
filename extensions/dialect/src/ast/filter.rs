//! The `WHERE` tree of `SELECT` and `DELETE`. Its leaves are the forms that a scan can use to skip
//! pages, with the constant moved to the right, and any other expression.

use super::{Check, Expr, Literal, PathRef, TimeExpr};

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
    Expr(Expr),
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

impl From<Expr> for Filter {
    fn from(expr: Expr) -> Self {
        let each = |parts: Vec<Expr>| parts.into_iter().map(Self::from).collect();
        match expr {
            Expr::And(parts) => Self::And(each(parts)),
            Expr::Or(parts) => Self::Or(each(parts)),
            Expr::Not(inner) => Self::Not(Box::new(Self::from(*inner))),
            _ => Self::leaf(&expr).unwrap_or(Self::Expr(expr)),
        }
    }
}

impl Filter {
    fn leaf(expr: &Expr) -> Option<Self> {
        match expr {
            Expr::Compare(op, pair) => Self::comparison(&pair[0], *op, &pair[1])
                .or_else(|| Self::comparison(&pair[1], op.swapped(), &pair[0])),
            Expr::Check { subject, negated, check } => Self::check(subject, *negated, check),
            _ => None,
        }
    }

    fn comparison(subject: &Expr, op: Comparison, constant: &Expr) -> Option<Self> {
        match (subject, constant) {
            (Expr::Time, Expr::Moment(time)) => Some(Self::Time { op, time: time.clone() }),
            (Expr::Path(path), Expr::Literal(value)) => {
                Some(Self::Value { path: path.clone(), op, value: value.clone() })
            }
            _ => None,
        }
    }

    fn check(subject: &Expr, negated: bool, check: &Check) -> Option<Self> {
        Some(match (subject, check) {
            (_, Check::Between(bounds)) => {
                let within = Self::And(vec![
                    Self::comparison(subject, Comparison::GtEq, &bounds[0])?,
                    Self::comparison(subject, Comparison::LtEq, &bounds[1])?,
                ]);
                if negated { Self::Not(Box::new(within)) } else { within }
            }
            (Expr::Time, Check::In(members)) => {
                let time =
                    |it: &Expr| if let Expr::Moment(it) = it { Some(it.clone()) } else { None };
                Self::TimeIn { negated, times: members.iter().map(time).collect::<Option<_>>()? }
            }
            (Expr::Path(path), Check::In(members)) => {
                let value =
                    |it: &Expr| if let Expr::Literal(it) = it { Some(it.clone()) } else { None };
                let values = members.iter().map(value).collect::<Option<_>>()?;
                Self::In { path: path.clone(), negated, values }
            }
            (Expr::Path(path), Check::Like(pattern)) => {
                Self::Like { path: path.clone(), negated, pattern: pattern.clone() }
            }
            (Expr::Path(path), Check::Regexp(pattern)) => {
                Self::Regexp { path: path.clone(), negated, pattern: pattern.clone() }
            }
            _ => return None,
        })
    }
}

impl From<&Filter> for Expr {
    fn from(filter: &Filter) -> Self {
        let check =
            |subject, negated, check| Self::Check { subject: Box::new(subject), negated, check };
        let each = |parts: &[Filter]| parts.iter().map(Self::from).collect();
        match filter {
            Filter::And(parts) => return Self::And(each(parts)),
            Filter::Or(parts) => return Self::Or(each(parts)),
            Filter::Not(inner) => return Self::Not(Box::new(Self::from(&**inner))),
            _ => {}
        }
        match filter.clone() {
            Filter::Time { op, time } => {
                Self::Compare(op, Box::new([Self::Time, Self::Moment(time)]))
            }
            Filter::TimeIn { negated, times } => {
                check(Self::Time, negated, Check::In(times.into_iter().map(Self::Moment).collect()))
            }
            Filter::Value { path, op, value } => {
                Self::Compare(op, Box::new([Self::Path(path), Self::Literal(value)]))
            }
            Filter::In { path, negated, values } => {
                let members = values.into_iter().map(Self::Literal).collect();
                check(Self::Path(path), negated, Check::In(members))
            }
            Filter::Like { path, negated, pattern } => {
                check(Self::Path(path), negated, Check::Like(pattern))
            }
            Filter::Regexp { path, negated, pattern } => {
                check(Self::Path(path), negated, Check::Regexp(pattern))
            }
            Filter::Expr(expr) => expr,
            Filter::And(_) | Filter::Or(_) | Filter::Not(_) => unreachable!("it is a leaf"),
        }
    }
}
