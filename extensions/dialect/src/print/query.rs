//! `SELECT` and its clauses.

use std::fmt::{self, Display, Formatter};

use super::names::name;
use super::{commas, flag, optional};
use crate::{
    Align, Bounds, Comparison, Expr, Fill, FillMethod, Filter, Grouping, Order, SegmentRule,
    Select, SelectItem, SortBy, SortKey, TypedFill, Window, WithoutNull,
};

impl Display for Select {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.list(), self.clauses())
    }
}

impl Select {
    /// All that comes before `FROM`.
    pub(super) fn list(&self) -> impl Display {
        fmt::from_fn(|f| write!(f, "SELECT {}{}", flag(self.last, "LAST "), commas(&self.items)))
    }

    pub(super) fn clauses(&self) -> impl Display {
        fmt::from_fn(|f| {
            write!(f, "FROM {}{}", commas(&self.from), optional(" WHERE ", self.filter.as_ref()))?;
            self.group_by(f)?;
            optional(" HAVING ", self.having.as_ref()).fmt(f)?;
            optional(" ", self.fill.as_ref()).fmt(f)?;
            optional(" ORDER BY time ", self.order).fmt(f)?;
            write!(f, "{}{}", flag(!self.sort.is_empty(), " ORDER BY "), commas(&self.sort))?;
            optional(" ", self.without_null.as_ref()).fmt(f)?;
            write!(f, "{}{}", optional(" LIMIT ", self.limit), optional(" OFFSET ", self.offset))?;
            optional(" SLIMIT ", self.slimit).fmt(f)?;
            optional(" SOFFSET ", self.soffset).fmt(f)?;
            f.write_str(match self.align {
                Align::ByTime => "",
                Align::ByDevice => " ALIGN BY DEVICE",
                Align::Disabled => " DISABLE ALIGN",
            })
        })
    }

    fn group_by(&self, f: &mut Formatter<'_>) -> fmt::Result {
        optional(" GROUP BY ", self.window.as_ref()).fmt(f)?;
        optional(" GROUP BY ", self.grouping.as_ref()).fmt(f)?;
        let cuts_time = self.window.is_some() || self.grouping.is_some();
        let opening = if cuts_time { "," } else { " GROUP BY" };
        if !self.levels.is_empty() {
            write!(f, "{opening} LEVEL = {}", commas(&self.levels))?;
        }
        if !self.tags.is_empty() {
            write!(f, "{opening} TAGS({})", commas(self.tags.iter().map(|tag| name(tag))))?;
        }
        Ok(())
    }
}

impl Display for SelectItem {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.expr.as_subject(), optional(" AS ", self.alias.as_deref().map(name)))
    }
}

impl Display for Grouping {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (control, rule, ignore_null) = match self {
            Self::Windows { interval, step } => {
                return write!(f, "({interval}{})", optional(", ", *step));
            }
            Self::Session(gap) => return write!(f, "SESSION({gap})"),
            Self::Segments { control, rule, ignore_null } => {
                (control.as_subject(), rule, ignore_null)
            }
        };
        match rule {
            SegmentRule::Variation(delta) => {
                write!(f, "VARIATION({control}{}", optional(", ", delta.as_ref()))
            }
            SegmentRule::Condition(None) => write!(f, "CONDITION({control}"),
            SegmentRule::Condition(Some((comparison, rows))) => {
                write!(f, "CONDITION({control}, KEEP {comparison} {rows}")
            }
            SegmentRule::Count(rows) => write!(f, "COUNT({control}, {rows}"),
        }?;
        write!(f, "{})", flag(!ignore_null, ", ignoreNull=false"))
    }
}

impl Display for SortKey {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.by {
            SortBy::Device => f.write_str("DEVICE"),
            SortBy::Expr(expr) => expr.as_subject().fmt(f),
        }?;
        write!(f, " {}{}", self.order, flag(self.nulls_first, " NULLS FIRST"))
    }
}

impl Display for Order {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Ascending { "ASC" } else { "DESC" })
    }
}

impl Display for WithoutNull {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "WITHOUT NULL {}", if self.any { "ANY" } else { "ALL" })?;
        if !self.columns.is_empty() {
            write!(f, " ({})", commas(self.columns.iter().map(Expr::as_subject)))?;
        }
        Ok(())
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
        Expr::from(self).fmt(f)
    }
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
