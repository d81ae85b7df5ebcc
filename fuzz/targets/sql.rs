//! Any text parses or fails cleanly, and an IoTDB statement prints in a form that parses back.

#![no_main]

use dendro_dialect::{Access, Statement, parse, split};
use dendro_fuzz::{project_path, seed};

libfuzzer_sys::fuzz_target!(init: seed("sql", statements()), |sql: &str| check(sql));

/// Each form of statement, from the dialect's tests, and the manual's examples.
fn statements() -> Vec<Vec<u8>> {
    let read = |path| std::fs::read_to_string(project_path(path)).unwrap();
    let pages = ["extensions/dialect/tests/dialect/printing.rs", "docs/sql.md", "README.md"];
    let text = pages.map(read).concat();
    let lines = text.lines().flat_map(|line| line.split(" => "));
    lines.filter(|line| parse(line).is_ok()).map(Vec::from).collect()
}

/// Whether printing is ours, and withholds nothing.
fn prints_whole(statement: &Statement) -> bool {
    let is_secret = matches!(
        statement,
        Statement::Access(Access::CreateUser { .. } | Access::SetPassword { .. })
    );
    // Standard SQL may also lie inside a COPY, a DECLARE or an EXPLAIN.
    !is_secret && !format!("{statement:?}").contains("Standard(")
}

fn check(sql: &str) {
    assert!(split(sql).0.into_iter().all(|span| sql.get(span).is_some()));
    let statements = match parse(sql) {
        Ok(statements) => statements,
        Err(error) => return assert!(sql.is_char_boundary(error.offset), "{error:?}"),
    };
    for parsed in statements {
        assert!(sql.get(parsed.span).is_some());
        let printed = parsed.statement.to_string();
        if prints_whole(&parsed.statement) {
            let again = parse(&printed).unwrap_or_else(|error| panic!("{printed}: {error:?}"));
            assert!(again.iter().map(|it| &it.statement).eq([&parsed.statement]), "{printed}");
        }
    }
}
