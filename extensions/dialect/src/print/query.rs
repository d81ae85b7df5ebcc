//! `SELECT` and its clauses.

use std::fmt::{self, Display, Formatter};

use super::names::name;
use super::{commas, flag, joined, optional, string};
use crate::{
    Align, Bounds, Comparison, Fill, FillMethod, Filter, Order, Select, SelectExpr, SelectItem,
    TypedFill, Window,
};

impl Display for Select {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "SELECT {}{}", flag(self.last, "LAST "), commas(&self.items))?;
        write!(f, " FROM {}{}", commas(&self.from), optional(" WHERE ", self.filter.as_ref()))?;
        optional(" GROUP BY ", self.window.as_ref()).fmt(f)?;
        if !self.levels.is_empty() {
            let opening = if self.window.is_some() { "," } else { " GROUP BY" };
            write!(f, "{opening} LEVEL = {}", commas(&self.levels))?;
        }
        optional(" ", self.fill.as_ref()).fmt(f)?;
        f.write_str(match self.order {
            None => "",
            Some(Order::Ascending) => " ORDER BY time ASC",
            Some(Order::Descending) => " ORDER BY time DESC",
        })?;
        write!(f, "{}{}", optional(" LIMIT ", self.limit), optional(" OFFSET ", self.offset))?;
        write!(f, "{}{}", optional(" SLIMIT ", self.slimit), optional(" SOFFSET ", self.soffset))?;
        f.write_str(match self.align {
            Align::ByTime => "",
            Align::ByDevice => " ALIGN BY DEVICE",
            Align::Disabled => " DISABLE ALIGN",
        })
    }
}

impl Display for SelectItem {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.expr, optional(" AS ", self.alias.as_deref().map(name)))
    }
}

impl Display for SelectExpr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Path(path) => path.fmt(f),
            Self::Call { function, path } => write!(f, "{function}({path})"),
            Self::Constant(text) => f.write_str(&string(text)),
        }
    }
}

impl Display for Window {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { start, end, bounds, interval, step } = self;
        let step = optional(", ", *step);
        match bounds {
            Bounds::LeftClosed => write!(f, "([{start}, {end}), {interval}{step})"),
            Bounds::RightClosed => write!(f, "(({start}, {end}], {interval}{step})"),
            Bounds::Closed { origin } => write!(f, "({interval}, {origin}, [{start}, {end}])"),
        }
    }
}

impl Display for Fill {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Untyped(method) => write!(f, "FILL({method})"),
            Self::Typed(fills) => write!(f, "FILL({})", commas(fills)),
        }
    }
}

impl Display for TypedFill {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{}]", self.data_type.map_or("ALL", |data_type| data_type.name()), self.method)
    }
}

impl Display for FillMethod {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Previous { before } => write!(f, "PREVIOUS{}", optional(", ", *before)),
            Self::PreviousUntilLast { before } => {
                write!(f, "PREVIOUSUNTILLAST{}", optional(", ", *before))
            }
            Self::Linear { range: None } => f.write_str("LINEAR"),
            Self::Linear { range: Some((before, after)) } => write!(f, "LINEAR, {before}, {after}"),
            Self::Constant(value) => value.fmt(f),
        }
    }
}

impl Display for Filter {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let not = |negated: &bool| flag(*negated, "NOT ");
        let within = |filter| operand(self, filter);
        match self {
            Self::And(filters) => joined(filters.iter().map(within), " AND ").fmt(f),
            Self::Or(filters) => joined(filters.iter().map(within), " OR ").fmt(f),
            Self::Not(filter) => write!(f, "NOT {}", within(filter)),
            Self::Time { op, time } => write!(f, "time {op} {time}"),
            Self::TimeIn { negated, times } => {
                write!(f, "time {}IN ({})", not(negated), commas(times))
            }
            Self::Value { path, op, value } => write!(f, "{path} {op} {value}"),
            Self::In { path, negated, values } => {
                write!(f, "{path} {}IN ({})", not(negated), commas(values))
            }
            Self::Like { path, negated, pattern } => {
                write!(f, "{path} {}LIKE {pattern}", not(negated))
            }
            Self::Regexp { path, negated, pattern } => {
                write!(f, "{path} {}REGEXP {pattern}", not(negated))
            }
        }
    }
}

/// Has parentheses only where the text had to, so that it nests no deeper than the text did.
fn operand<'a>(parent: &'a Filter, filter: &'a Filter) -> impl Display {
    fmt::from_fn(move |f| match (parent, filter) {
        (Filter::Or(_), Filter::And(_)) => filter.fmt(f),
        (_, Filter::And(_) | Filter::Or(_)) => write!(f, "({filter})"),
        _ => filter.fmt(f),
    })
}

impl Display for Comparison {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Eq => "=",
            Self::NotEq => "!=",
            Self::Lt => "<",
            Self::LtEq => "<=",
            Self::Gt => ">",
            Self::GtEq => ">=",
        })
    }
}
