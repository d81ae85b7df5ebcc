//! IoTDB's `SELECT`. Which clauses may be combined is for the planner to say.

use super::{Comparison, Count, DataType, Duration, Expr, Filter, Literal, PathPattern, TimeExpr};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Select {
    /// `SELECT LAST`.
    pub last: bool,
    pub items: Vec<SelectItem>,
    pub from: Vec<PathPattern>,
    pub filter: Option<Filter>,
    pub window: Option<Window>,
    /// Any other way to cut time. It is never set beside `window`.
    pub grouping: Option<Grouping>,
    /// `GROUP BY LEVEL = ..`; empty without it.
    pub levels: Vec<usize>,
    /// `GROUP BY TAGS(..)`; empty without it.
    pub tags: Vec<String>,
    pub having: Option<Expr>,
    pub fill: Option<Fill>,
    /// `ORDER BY time`, with no other key.
    pub order: Option<Order>,
    /// Any other `ORDER BY`.
    pub sort: Vec<SortKey>,
    pub without_null: Option<WithoutNull>,
    pub limit: Option<Count>,
    pub offset: Option<Count>,
    pub slimit: Option<Count>,
    pub soffset: Option<Count>,
    pub align: Align,
}

#[derive(Debug, Clone, PartialEq)]
pub struct SelectItem {
    pub expr: Expr,
    pub alias: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Grouping {
    /// `GROUP BY (interval, step)`, with no range.
    Windows { interval: Duration, step: Option<Duration> },
    /// `GROUP BY SESSION(gap)`.
    Session(Duration),
    /// Runs of rows that the values of `control` mark out.
    Segments { control: Expr, rule: SegmentRule, ignore_null: bool },
}

#[derive(Debug, Clone, PartialEq)]
pub enum SegmentRule {
    /// `VARIATION(control, delta)`.
    Variation(Option<Literal>),
    /// `CONDITION(control, KEEP >= rows)`.
    Condition(Option<(Comparison, Literal)>),
    /// `COUNT(control, rows)`.
    Count(Literal),
}

#[derive(Debug, Clone, PartialEq)]
pub struct SortKey {
    pub by: SortBy,
    pub order: Order,
    pub nulls_first: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum SortBy {
    Device,
    Expr(Expr),
}

/// `WITHOUT NULL ANY` or `ALL`.
#[derive(Debug, Clone, PartialEq)]
pub struct WithoutNull {
    pub any: bool,
    /// None means every column.
    pub columns: Vec<Expr>,
}

/// `GROUP BY ([start, end), interval, step)`.
#[derive(Debug, Clone, PartialEq)]
pub struct Window {
    pub start: TimeExpr,
    pub end: TimeExpr,
    pub bounds: Bounds,
    pub interval: Duration,
    pub step: Option<Duration>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Bounds {
    /// `[start, end)`.
    LeftClosed,
    /// `(start, end]`.
    RightClosed,
    /// The old form `(interval, origin, [start, end])`, which has no step.
    Closed { origin: TimeExpr },
}

#[derive(Debug, Clone, PartialEq)]
pub enum Fill {
    /// `FILL(previous)`.
    Untyped(FillMethod),
    /// `FILL(float[linear], text[previous])`.
    Typed(Vec<TypedFill>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct TypedFill {
    /// `None` for `ALL[..]`.
    pub data_type: Option<DataType>,
    pub method: FillMethod,
}

#[derive(Debug, Clone, PartialEq)]
pub enum FillMethod {
    Previous {
        before: Option<Duration>,
    },
    PreviousUntilLast {
        before: Option<Duration>,
    },
    /// `range` is how far to look before, and how far after.
    Linear {
        range: Option<(Duration, Duration)>,
    },
    Constant(Literal),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Ascending,
    Descending,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Align {
    #[default]
    ByTime,
    /// `ALIGN BY DEVICE`.
    ByDevice,
    /// `DISABLE ALIGN`.
    Disabled,
}
