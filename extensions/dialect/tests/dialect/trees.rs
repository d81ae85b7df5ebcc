//! The exact trees and values that text stands for.

use dendro_dialect::*;

use crate::statement;

#[test]
fn statements_are_split_at_semicolons_whatever_the_brackets() {
    let parts = [
        "SELECT sum(a) FROM root.a GROUP BY ((1, $3], 2ms)",
        "INSERT INTO root.a(time, a) VALUES ($2, ';')",
        "SELECT a$b$, $1, $$;$$, E'\\';' FROM t",
        "SELECT sum(a) FROM root.a GROUP BY ([1, 9), 2ms)",
    ];
    let sql = format!("; /* é; */ {} -- ;", parts.join(" ;\n"));
    let parsed = parse(&sql).unwrap();
    assert_eq!(parsed.iter().map(|p| &sql[p.span.clone()]).collect::<Vec<_>>(), parts);
    assert_eq!(parsed.iter().map(|p| p.parameters).collect::<Vec<_>>(), [3, 2, 1, 0]);
    for empty in ["", " ;; ", "-- ping", "/* a /* b */ c */"] {
        assert_eq!(parse(empty), Ok(Vec::new()));
    }
}

#[test]
fn other_statements_are_standard() {
    for sql in [
        "SELECT 1",
        "SELECT*FROM t",
        "SELECT last FROM rooted",
        "SELECT extract(epoch FROM root.t), a IS DISTINCT FROM root.b FROM t root",
        "SELECT (SELECT root FROM t)",
        "EXPLAIN SELECT a FROM t",
        "INSERT INTO t (time, a) VALUES (1, 2)",
        "DELETE FROM t",
        "CREATE SCHEMA s",
        "SET SESSION CHARACTERISTICS AS TRANSACTION READ ONLY",
        "START TRANSACTION",
        "CLOSE ALL",
        "UNLISTEN *",
    ] {
        assert!(matches!(statement(sql), Statement::Standard(_)), "{sql}");
    }
}

#[test]
fn a_select_is_read_from_the_middle_of_a_text() {
    let sql = "SELECT * FROM (SELECT sum(a) FROM root.a GROUP BY ([1, 9), 2ms)) AS q";
    let (select, end) = parse_select_at(sql, 15).unwrap();
    assert_eq!(select.window.unwrap().bounds, Bounds::LeftClosed);
    assert_eq!(&sql[end..], ") AS q");
    assert!(parse_select_at(sql, 1000).is_err());
}

#[test]
fn patterns_tell_wildcards_from_names() {
    use PatternNode::*;
    let pattern: PathPattern = "Root.a-1.*.**.w*.`w*`".parse().unwrap();
    assert_eq!(
        pattern.nodes,
        [Name("a-1".into()), Any, AnyDepth, Glob("w*".into()), Name("w*".into())]
    );
    for bad in
        ["", "a.b", "root.", "root..a", "root.a b", "root.*", "root.``", "root.`a", "root.TIME"]
    {
        assert!(bad.parse::<Path>().is_err(), "{bad}");
    }
}

#[test]
fn names_are_quoted_only_where_they_must_be() {
    for bare in ["7", "8a", "line-1", "泵", "select", "root"] {
        assert_eq!(quote_name(bare), bare);
    }
    for quoted in ["a.b", "a-", "-a", "a--b", "a*", "Time", "a b"] {
        assert_eq!(quote_name(quoted), format!("`{quoted}`"));
    }
}

#[test]
fn insert_separates_times_from_values() {
    let long = "1".repeat(40);
    let sql = format!("INSERT INTO root.a(x, time, y) VALUES (-1, 10, 'a'), ({long}.5, 20, NULL)");
    let Statement::Insert(insert) = statement(&sql) else { panic!() };
    assert_eq!(insert.measurements, ["x", "y"]);
    assert_eq!(insert.times, [10, 20].map(|time| TimeExpr::from(TimeBase::Integer(time))));
    assert!(insert.column(1).eq(&[Literal::String("a".into()), Literal::Null]));
    let numbers = insert.column(0).map(|value| match value {
        Literal::Number(number) => (number.to_string(), number.is_integer()),
        other => panic!("{other}"),
    });
    assert!(numbers.eq([("-1".to_owned(), true), (format!("{long}.5"), false)]));
}

#[test]
fn durations_keep_months_and_days_apart() {
    let sql = "DELETE FROM root.a WHERE time < now() - 1y2mo3w4d5h6m7s8ms9us10ns";
    let Statement::Delete(delete) = statement(sql) else { panic!() };
    let duration = Duration { months: 14, days: 25, nanos: 18_367_008_009_010 };
    let time = TimeExpr { base: TimeBase::Now, offsets: vec![(Sign::Minus, duration)] };
    assert_eq!(delete.filter, Some(Filter::Time { op: Comparison::Lt, time }));
}

#[test]
fn datetimes_give_civil_seconds_and_an_offset() {
    for (text, seconds, nanosecond, offset) in [
        ("1970-01-01", 0, 0, None),
        ("1969-12-31 23:59:59.000000001", -1, 1, None),
        ("0001-01-01T00:00Z", -62_135_596_800, 0, Some(0)),
        ("2000-02-29 00:00:00.1234567899 UTC", 951_782_400, 123_456_789, Some(0)),
        ("2020-01-01 00:00:00+00", 1_577_836_800, 0, Some(0)),
        ("2020-01-01 00:01 +0530", 1_577_836_860, 0, Some(19_800)),
        ("9999-12-31 23:59:59-05:30:15", 253_402_300_799, 0, Some(-19_815)),
    ] {
        let value = DateTime::parse(text.as_bytes()).expect(text);
        assert_eq!(
            (value.civil_seconds(), value.nanosecond, value.utc_offset),
            (seconds, nanosecond, offset)
        );
    }
    for bad in [
        "",
        "1900-02-29",
        "2020-13-01",
        "2020-01-00",
        "2020-01/01",
        "2020-01-011",
        "2020-01-01T24:00:00",
        "2020-01-01T00:00:60",
        "2020-01-01T00:00:00+19",
        "2020-01-01T00:00:00+01:60",
        "2020-01-01T00:00:00Zx",
    ] {
        assert_eq!(DateTime::parse(bad.as_bytes()), None, "{bad}");
    }
}

#[test]
fn a_column_is_named_with_every_inner_operation_in_parentheses() {
    let sql = "SELECT (a + 1) * 2 / -b, top_k(a, 'k'='2') + 1, a > 1 AND NOT b FROM root.a";
    let Statement::Select(select) = statement(sql) else { panic!() };
    let name = |item: &SelectItem| item.expr.column_name(&|path| format!("root.a.{path}"));
    assert_eq!(
        select.items.iter().map(name).collect::<Vec<_>>(),
        [
            "((root.a.a + 1) * 2) / -root.a.b",
            r#"top_k(root.a.a, "k"="2") + 1"#,
            "(root.a.a > 1) AND (NOT root.a.b)"
        ]
    );
}
