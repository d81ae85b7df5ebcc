//! Queries whose results are stored: `SELECT .. INTO`, and continuous queries.

use super::{Duration, Select, TimeExpr};

#[derive(Debug, Clone, PartialEq)]
pub struct SelectInto {
    pub select: Select,
    pub targets: Vec<Target>,
}

/// The path of a series to write, which may borrow names from the series that is read.
/// `device(a, b)` is two of these.
#[derive(Debug, Clone, PartialEq)]
pub struct Target {
    pub aligned: bool,
    /// Whether the nodes are those below `root`.
    pub rooted: bool,
    /// One or more.
    pub nodes: Vec<TargetNode>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum TargetNode {
    /// The parts of one name.
    Name(Vec<NamePart>),
    /// `::`. As the last node it is the source's measurement, and otherwise the rest of its device.
    Same,
}

#[derive(Debug, Clone, PartialEq)]
pub enum NamePart {
    Text(String),
    /// `${2}`: the source's name at this level, of which `root` is 0.
    Level(usize),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Continuous {
    Create(Box<ContinuousQuery>),
    Drop { name: String },
    Show,
}

#[derive(Debug, Clone, PartialEq)]
pub struct ContinuousQuery {
    pub name: String,
    pub every: Option<Duration>,
    pub coverage: Option<Coverage>,
    pub boundary: Option<TimeExpr>,
    pub query: SelectInto,
}

/// The times that one run of a continuous query reads.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Coverage {
    /// `FOR length`, with the boundary at the start of a run's times.
    For(Duration),
    /// `RANGE from [, to]`: how long before the run its times start and end. The boundary is at a run.
    Range(Duration, Option<Duration>),
}
