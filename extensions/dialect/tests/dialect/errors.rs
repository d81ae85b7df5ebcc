//! What errors say and where they point. `^` in a case marks the position.

use dendro_dialect::{Access, ErrorKind, ParseError, Statement};

use crate::{error, statement};

#[track_caller]
fn error_at_mark(marked: &str) -> ParseError {
    let error = error(&marked.replace('^', ""));
    assert_eq!(Some(error.offset), marked.find('^'), "{marked}: {error}");
    error
}

#[test]
fn messages_list_what_was_expected() {
    for (sql, message) in [
        ("SELECT s ^FORM root.a", r#"at or near "FORM": expected AS, "," or FROM"#),
        ("SELECT s FROM root.a WHERE^", "at end of input: expected a condition"),
        ("^SELEC s FROM root.a", r#"at or near "SELEC": expected an SQL statement"#),
        ("SELECT 1 +^", "at end of input: expected an expression"),
        ("SHOW CHILD ^PATH", r#"at or near "PATH": expected PATHS or NODES"#),
        (
            "INSERT INTO root.a(time, a) VALUES (1, 2), ^(3)",
            r#"at or near "(": expected 2 values in row 2, but it has 1"#,
        ),
    ] {
        assert_eq!(error_at_mark(sql).message, format!("syntax error {message}"));
    }
}

#[test]
fn errors_have_a_kind_and_a_position() {
    let syntax = [
        "SHOW ^TIMESERIE x y",
        "SELECT ^FROM root.a",
        "SELECT ^time, a FROM root.a",
        "SELECT count(a ^FROM root.a",
        "SELECT a + ^FROM root.a",
        "SELECT a < b ^< c FROM root.a",
        "SELECT CASE WHEN a THEN 1 ^FROM root.a",
        "SELECT f(a, 'k'='1', ^b) FROM root.a",
        "SELECT a FROM root.a WHERE a NOT ^= 1",
        "SELECT a FROM root.a WHERE time BETWEEN 1 AND ^2.5",
        "SELECT sum(a) FROM root.a GROUP BY (1h), ^SESSION(1h)",
        "SELECT sum(a) FROM root.a GROUP BY LEVEL = 1, ^TAGS(k)",
        "SELECT a INTO root.b.^* FROM root.a",
        "SELECT a INTO root.b.c^${x} FROM root.a",
        "SELECT a INTO ^b(c) FROM root.a",
        "CREATE CQ q BEGIN SELECT a ^FROM root.a END",
        "SELECT a FROM root.a.^.b",
        "SELECT a FROM root.a.^timestamp",
        "SELECT a FROM root.^``",
        "SELECT a FROM root.a LIMIT ^-1",
        "SELECT a FROM root.a LIMIT 1 ^LIMIT 2",
        "SELECT a FROM root.a ALIGN BY DEVICE ^WHERE time > 1",
        "SELECT a FROM root.a GROUP BY ([1, 2^], 1s)",
        "SELECT a FROM root.a GROUP BY (^'[1, 2]', 1s)",
        "SELECT a FROM root.a WHERE a = ^'open",
        "SELECT a FROM root.a WHERE a = ^E'\\0'",
        "SELECT a FROM root.a WHERE a = ^'x'::int",
        "FLUSH ^/* open",
        "FLUSH; SELECT 'é',\n 'é' FROM t WHERE ^) x",
        "INSERT INTO ^root.*(time, a) VALUES (1, 2)",
        "INSERT INTO root.a(time, ^time) VALUES (1, 2)",
        "INSERT INTO root.a(a) VALUES (1), ^(2)",
        "INSERT INTO root.a(time, a) VALUES (^1.5, 2)",
        "INSERT INTO root.a(time, a) VALUES (1, 2) ^(3, 4)",
        "CREATE TIMESERIES root.a.b ^INT8",
        "CREATE TIMESERIES root.a.b INT32 ENCODING=RLE ^ENCODING=PLAIN",
        "CREATE SCHEMA TEMPLATE t(g(a TEXT), ^g.b TEXT)",
        "COPY t FROM STDIN DELIMITER ^'ab'",
        "COPY (^) TO STDOUT",
        "DECLARE c CURSOR FOR ^DECLARE d CURSOR FOR SELECT 1",
    ];
    let unsupported = [
        "EXPLAIN SELECT a ^INTO b FROM root.a",
        "CREATE CQ q TIMEOUT POLICY ^DISCARD BEGIN SELECT a INTO b FROM root.a END",
        "CREATE CQ q BEGIN SELECT a + $1 INTO b FROM root.a ^END",
        "SHOW ^TRIGGERS",
        "CREATE ^FUNCTION f AS 'a.B'",
        "STOP ^TRIGGER t",
        "COPY t TO ^'t.csv'",
        "COPY root.a (b, time) ^TO STDOUT",
        "DECLARE c ^SCROLL CURSOR FOR SELECT 1",
        "FETCH ^BACKWARD 1 FROM c",
        "COPY t FROM ^'t.csv'",
        "COPY t FROM STDIN (ENCODING ^'LATIN1')",
    ];
    let datetimes = [
        "INSERT INTO root.a(time, a) VALUES (^2023-02-29T00:00:00, 1)",
        "DELETE FROM root.a WHERE time < ^'soon'",
    ];
    let ranges = [
        "DELETE FROM root.a WHERE time < ^9223372036854775808",
        "DELETE FROM root.a WHERE time < now() - ^999999999999y",
        "DELETE FROM root.a WHERE time < ^$0",
        "SELECT ^$65536",
    ];
    for (kind, cases) in [
        (ErrorKind::Syntax, &syntax[..]),
        (ErrorKind::Unsupported, &unsupported),
        (ErrorKind::InvalidDatetime, &datetimes),
        (ErrorKind::OutOfRange, &ranges),
    ] {
        for sql in cases {
            assert_eq!(error_at_mark(sql).kind, kind, "{sql}");
        }
    }
}

#[test]
fn passwords_are_never_shown() {
    let created = statement("CREATE USER ann 'hunter2'");
    assert!(!format!("{created} {created:?}").contains("hunter2"));
    let Statement::Access(Access::CreateUser { password, .. }) = created else { panic!() };
    assert_eq!(password.expose(), "hunter2");

    for sql in [
        "CREATE USER ann hunter2",
        "CREATE USER 'hunter2'",
        "CREATE USER ann 'hunter2",
        "CREATE USER ann 'x'hunter2'",
        "CREATE USER ann E'hunter2\\u12'",
        "CREATE USR ann 'hunter2'",
        "CREATE ROLE ops 'hunter2'",
        "ALTER USER ann SET 'hunter2'",
        "ALTER ROLE ann PASSWORD 'hunter2'",
    ] {
        assert!(!format!("{:?}", error(sql)).contains("hunter2"), "{sql}");
    }
}
