//! The dialect's paths and types as storage's.

use dendro_dialect::{self as ast, PathRef, PatternNode};
use dendro_storage::{DataType, Found, Path, Pattern, Step};

use super::Planner;
use crate::access::Privilege;
use crate::error::Result;

pub fn data_type(data_type: ast::DataType) -> DataType {
    DataType::from_name(data_type.name()).expect("both crates know the same six types")
}

pub fn path(path: &ast::Path) -> Path {
    Path::new(&path.nodes)
}

pub fn pattern(pattern: &ast::PathPattern) -> Pattern {
    Pattern::new(pattern.nodes.iter().map(step).collect())
}

pub(super) fn step(node: &PatternNode) -> Step {
    match node {
        PatternNode::Name(name) => Step::Name(name.clone()),
        PatternNode::Glob(glob) => Step::Glob(glob.clone()),
        PatternNode::Any => Step::Glob("*".into()),
        PatternNode::AnyDepth => Step::Levels,
    }
}

/// The patterns that a path of the select list or of a filter stands for.
pub(super) fn joined(path: &PathRef, from: &[ast::PathPattern]) -> Vec<Pattern> {
    match path {
        PathRef::Absolute(whole) => vec![pattern(whole)],
        PathRef::Relative(suffix) => {
            let join =
                |prefix: &ast::PathPattern| prefix.nodes.iter().chain(suffix).map(step).collect();
            from.iter().map(join).map(Pattern::new).collect()
        }
    }
}

impl Planner<'_> {
    /// The series that the user may read of those that a path matches, in the order of `FROM`.
    pub(super) fn find(&self, path: &PathRef, from: &[ast::PathPattern]) -> Result<Vec<Found>> {
        let mut found = Vec::new();
        for pattern in joined(path, from) {
            let mut own =
                self.scope.series(self.snapshot.schema(), &pattern, Privilege::ReadTimeseries)?;
            self.bindings.count_matches(own.len())?;
            found.append(&mut own);
        }
        Ok(found)
    }
}
