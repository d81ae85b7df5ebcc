//! The targets of `INTO`, and continuous queries.

use std::fmt::{self, Display, Formatter};

use super::names::name;
use super::{commas, flag, optional};
use crate::{Continuous, ContinuousQuery, Coverage, NamePart, SelectInto, Target, TargetNode};

impl Display for SelectInto {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { select, targets } = self;
        write!(f, "{} INTO {} {}", select.list(), commas(targets), select.clauses())
    }
}

impl Display for Target {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", flag(self.aligned, "ALIGNED "), flag(self.rooted, "root"))?;
        for (place, node) in self.nodes.iter().enumerate() {
            // In this form `ALIGNED` says nothing of the targets that follow, and `root.::` is no device.
            let is_last = place + 1 == self.nodes.len();
            let is_enclosed = self.rooted && is_last && (self.aligned || *node == TargetNode::Same);
            let is_first = is_enclosed || (place == 0 && !self.rooted);
            f.write_str(if is_enclosed { "(" } else { flag(!is_first, ".") })?;
            match node {
                TargetNode::Same => f.write_str("::")?,
                TargetNode::Name(parts) => match &parts[..] {
                    [NamePart::Text(text)] => name(text).fmt(f)?,
                    _ => parts.iter().try_for_each(|part| match part {
                        NamePart::Text(text) => f.write_str(text),
                        NamePart::Level(level) => write!(f, "${{{level}}}"),
                    })?,
                },
            }
            f.write_str(flag(is_enclosed, ")"))?;
        }
        Ok(())
    }
}

impl Display for Continuous {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Create(query) => query.fmt(f),
            Self::Drop { name: own } => write!(f, "DROP CONTINUOUS QUERY {}", name(own)),
            Self::Show => f.write_str("SHOW CONTINUOUS QUERIES"),
        }
    }
}

impl Display for ContinuousQuery {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { name: own, every, coverage, boundary, query } = self;
        let resamples = every.is_some() || coverage.is_some() || boundary.is_some();
        write!(f, "CREATE CONTINUOUS QUERY {}{}", name(own), flag(resamples, " RESAMPLE"))?;
        write!(f, "{}{}", optional(" EVERY ", *every), optional(" ", *coverage))?;
        write!(f, "{} BEGIN {query} END", optional(" BOUNDARY ", boundary.as_ref()))
    }
}

impl Display for Coverage {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::For(length) => write!(f, "FOR {length}"),
            Self::Range(from, to) => write!(f, "RANGE {from}{}", optional(", ", *to)),
        }
    }
}
