//! Tests of the dialect through its public interface.

mod allocations;
mod backtracking;
mod errors;
mod limits;
mod printing;
mod properties;
mod trees;

use dendro_dialect::{ParseError, Statement, parse};

#[track_caller]
fn statement(sql: &str) -> Statement {
    let mut parsed = parse(sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
    assert_eq!(parsed.len(), 1, "{sql}");
    parsed.remove(0).statement
}

#[track_caller]
fn error(sql: &str) -> ParseError {
    parse(sql).expect_err(sql)
}
