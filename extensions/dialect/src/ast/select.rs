//! IoTDB's `SELECT`. Which clauses may be combined is for the planner to say.

use super::{Count, DataType, Duration, Filter, Literal, PathPattern, PathRef, TimeExpr};

#[derive(Debug, Clone, PartialEq)]
pub struct Select {
    /// `SELECT LAST`.
    pub last: bool,
    pub items: Vec<SelectItem>,
    pub from: Vec<PathPattern>,
    pub filter: Option<Filter>,
    pub window: Option<Window>,
    /// `GROUP BY LEVEL = ..`; empty without it.
    pub levels: Vec<usize>,
    pub fill: Option<Fill>,
    /// `ORDER BY time`.
    pub order: Option<Order>,
    pub limit: Option<Count>,
    pub offset: Option<Count>,
    pub slimit: Option<Count>,
    pub soffset: Option<Count>,
    pub align: Align,
}

#[derive(Debug, Clone, PartialEq)]
pub struct SelectItem {
    pub expr: SelectExpr,
    pub alias: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum SelectExpr {
    Path(PathRef),
    /// `function(path)`, with the function spelt as it was written.
    Call {
        function: String,
        path: PathRef,
    },
    /// A string.
    Constant(String),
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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Align {
    /// The default.
    ByTime,
    /// `ALIGN BY DEVICE`.
    ByDevice,
    /// `DISABLE ALIGN`.
    Disabled,
}
