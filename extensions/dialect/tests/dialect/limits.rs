//! Deep and long input fails cleanly, or works, within a test thread's stack.

use dendro_dialect::{ErrorKind, MAX_NAME_BYTES, MAX_PATH_DEPTH, Statement, parse};

use crate::{error, statement};

const MANY: usize = 5_000;

/// A head, then a part that may be repeated, a middle, and a part that closes each repeat.
const NESTINGS: [[&str; 4]; 29] = [
    ["SELECT a FROM root.a WHERE ", "a + ", "a > 1", ""],
    ["SELECT a FROM root.a WHERE ", "- ", "a", ""],
    ["SELECT a FROM root.a WHERE ", "(", "a", " * 2 * 2 * 2 + 1 + 1)"],
    ["SELECT a FROM root.a WHERE ", "f(a, ", "a", ")"],
    ["SELECT a FROM root.a WHERE ", "a IN ((", "a", "))"],
    ["SELECT a FROM root.a WHERE ", "(a OR a AND ", "a", " BETWEEN 1 AND 2)"],
    ["SELECT a FROM root.a HAVING ", "CASE WHEN a THEN ", "a", " END"],
    ["SELECT a FROM root.a ORDER BY ", "f(", "a", ")"],
    ["SELECT a INTO root", ".${1}", " FROM root.a", ""],
    ["SELECT a FROM root.a WHERE ", "(", "a > 1", ")"],
    ["SELECT a FROM root.a WHERE ", "NOT ", "a > 1", ""],
    ["CREATE SCHEMA TEMPLATE t(", "g(", "a TEXT)", ")"],
    ["SELECT a FROM root", ".a", "", ""],
    ["SELECT ", "(", "1", ")"],
    ["SELECT ", "1 + ", "1", ""],
    ["SELECT ", "(1 + ", "1", ") + 1 + 1"],
    ["SELECT ", "NOT ", "a", ""],
    ["SELECT ", "CASE WHEN a THEN 1 END + ", "1", ""],
    ["SELECT ", "a.when + a.or + ", "1", ""],
    ["SELECT a", " BETWEEN 1 AND 2", "", ""],
    ["SELECT 1", "::int", "", ""],
    ["SELECT 1::int", "[]", "", ""],
    ["SELECT 1::", "ARRAY<", "int", " >"],
    ["SELECT ", "INTERVAL ", "'1'", ""],
    ["SELECT ", "CASE WHEN a THEN ", "1", " END"],
    ["SELECT 1, 2", " UNION SELECT 1, 2", "", ""],
    ["SELECT 1 FROM t", " JOIN t", "", " ON a"],
    ["SELECT * FROM ", "(SELECT * FROM ", "t", ") t"],
    ["", "EXPLAIN ", "SELECT 1", ""],
];

fn nested([head, open, middle, close]: [&str; 4], depth: usize) -> String {
    format!("{head}{}{middle}{}", open.repeat(depth), close.repeat(depth))
}

#[test]
fn deep_statements_are_too_complex() {
    for nesting in NESTINGS {
        assert_eq!(error(&nested(nesting, MANY)).kind, ErrorKind::TooComplex, "{nesting:?}");
    }
}

#[test]
fn no_depth_below_the_limits_overflows_the_stack() {
    for nesting in NESTINGS {
        for depth in [3, 9, 20, 30, 38, 47, 63, 120, 190, 240, 490, 990] {
            for parsed in parse(&nested(nesting, depth)).into_iter().flatten() {
                if !matches!(parsed.statement, Statement::Standard(_)) {
                    assert_eq!(statement(&parsed.statement.to_string()), parsed.statement.clone());
                }
            }
        }
    }
}

#[test]
fn long_flat_statements_parse() {
    statement(&format!("SELECT a FROM root.a WHERE a = 1{}", " OR 9 IN (1)".repeat(MANY)));
    statement(&nested(["INSERT INTO root.a(a) VALUES ", "(", "1", ")"], MANY));
    statement(&format!("SELECT CASE{} END FROM root.a", " WHEN a = 1 THEN 2".repeat(MANY)));
    statement(&nested(["FLUSH ", "/*", " ", "*/"], MANY));
    statement(&format!("SELECT 1{}", ", f(a + 1)".repeat(MANY)));
    statement(&format!("SELECT CASE{} END", " WHEN a = 1 THEN 2".repeat(MANY)));
    statement(&format!("SELECT 1 WHERE a = 1{}", " OR (a = 1)".repeat(MANY)));
}

#[test]
fn paths_and_names_are_bounded() {
    let deepest = format!("FLUSH root{}", ".a".repeat(MAX_PATH_DEPTH));
    statement(&deepest);
    assert_eq!(error(&format!("{deepest}.a")).kind, ErrorKind::TooComplex);
    let longest = format!("FLUSH root.{}", "a".repeat(MAX_NAME_BYTES));
    statement(&longest);
    assert_eq!(error(&format!("{longest}a")).kind, ErrorKind::OutOfRange);
    assert_eq!(error("FLUSH root.`a\0`").kind, ErrorKind::Syntax);
}
