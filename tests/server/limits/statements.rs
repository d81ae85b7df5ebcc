//! The size and shape of a statement, in both languages.

use super::{chained, listed, with_capped};
use crate::harness::ask;

/// A head, a part that is repeated, a middle, and a part that closes each repeat.
type Nesting = [&'static str; 4];

fn nested([head, open, middle, close]: Nesting, depth: usize) -> String {
    format!("{head}{}{middle}{}", open.repeat(depth), close.repeat(depth))
}

/// Each with a depth that works, and its answer.
const NESTINGS: [(Nesting, usize, &str); 17] = [
    (["SELECT count(v) FROM root.lab.d WHERE ", "(v > 10 AND ", "v < 99", ")"], 60, "2"),
    (["SELECT count(v) FROM root.lab.d WHERE ", "NOT ", "v > 10", ""], 60, "2"),
    (["SELECT count(v) FROM root.lab.d WHERE 0 < ", "abs(", "v", ")"], 60, "3"),
    (["SELECT count(v) FROM root.lab.d WHERE ", "v + ", "v > 3000", ""], 250, "2"),
    (["SELECT ", "(", "1", ")"], 36, "1"),
    (["SELECT ", "abs(", "-1", ")"], 36, "1"),
    (["SELECT ", "CAST(", "1", " AS int)"], 30, "1"),
    (["SELECT ", "coalesce(NULL, ", "1", ")"], 30, "1"),
    (["SELECT ", "NOT ", "true", ""], 40, "t"),
    (["SELECT ", "CASE WHEN true THEN ", "1", " END"], 40, "1"),
    (["SELECT ", "1 + ", "1", ""], 100, "101"),
    (["SELECT 1", "::int", "", ""], 490, "1"),
    (["SELECT ", "CASE WHEN true THEN 1 END + ", "1", ""], 60, "61"),
    (["SELECT ", "(SELECT ", "1", ")"], 15, "1"),
    (["SELECT * FROM ", "(SELECT * FROM ", "(SELECT 1) t", ") t"], 20, "1"),
    (["", "SELECT 1 EXCEPT ", "SELECT 2", ""], 20, ""),
    (["", "SELECT 1 WHERE false UNION ALL ", "SELECT 2", ""], 100, "2"),
];

#[test]
fn what_is_nested_or_chained_works_up_to_a_limit() {
    with_capped("--memory-limit 16GiB", async |server| {
        for (nesting, depth, answer) in NESTINGS {
            server.gives(&nested(nesting, depth), answer).await;
            server.gives(&nested(nesting, 3000), "54001").await;
        }
        let joins = |count, join: &str| {
            let tables = listed(count, join, |n| format!("(SELECT 1 AS c{n}) t{n}"));
            format!("SELECT count(*) FROM {tables}")
        };
        for join in [", ", " CROSS JOIN "] {
            server.gives(&joins(20, join), "1").await;
            server.gives(&joins(300, join), "54001").await;
        }
        let steps = |count| chained("SELECT 0 AS n", "SELECT n + 1 AS n FROM @", count);
        server.gives(&format!("{} SELECT n FROM t60", steps(60)), "60").await;
        server.gives(&format!("{} SELECT 1", steps(600)), "54001").await;
    });
}

#[test]
fn and_and_or_chains_may_be_long() {
    with_capped("", async |server| {
        let chain = |from: &str, count, joint, op: &str| {
            let terms = listed(count, joint, |n| format!("v {op} {}", n + 20));
            format!("SELECT count(v) FROM {from} WHERE {terms}")
        };
        for (joint, op, answer) in [(" OR ", "=", "2"), (" AND ", "<", "1")] {
            server.gives(&chain("root.lab.d", 20_000, joint, op), answer).await;
            server.gives(&chain("lab", 1000, joint, op), answer).await;
            server.gives(&chain("lab", 5002, joint, op), "54001").await;
        }
        let mixed =
            listed(150, " OR ", |n| format!("NOT v BETWEEN 0 AND {} AND v = {n}", n % 20 + 5));
        server.gives(&format!("SELECT v FROM lab WHERE {mixed} ORDER BY v"), "20; 30").await;
    });
}

#[test]
fn what_doubles_at_each_level_is_refused() {
    with_capped("", async |server| {
        let union = "SELECT * FROM @ UNION ALL SELECT * FROM @";
        let doubling =
            |count| format!("{} SELECT count(*) FROM t{count}", chained("SELECT 1", union, count));
        server.gives(&doubling(5), "32").await;
        let sums = |count| {
            let with = chained("SELECT v FROM lab", "SELECT v + v AS v FROM @", count);
            format!("{with} SELECT count(*) FROM t{count} WHERE v > 320")
        };
        server.gives(&sums(5), "2").await;
        for sql in [
            doubling(40),
            sums(40),
            nested(["SELECT ", "coalesce(", "random()", ", 1)"], 30),
            nested(["SELECT ", "(", "(random() > 1)", " BETWEEN true AND true)"], 30),
            nested(["SELECT ", "(", "true", " = ALL(ARRAY[true]))"], 25),
            nested(["SELECT ", "CASE WHEN ", "v > 1", " THEN v > 2 ELSE v > 3 END"], 30)
                + " FROM lab",
            nested(["SELECT ", "(", "true", " IN (SELECT true))"], 30),
            nested(["SELECT ", "CAST(", "1", ")"], 30),
            nested(["SELECT * FROM generate_series(1, ", "coalesce(", "random()", ", 1)"], 30)
                + ")",
            format!(
                "SELECT 1 FROM lab GROUP BY CUBE ({})",
                listed(40, ", ", |n| format!("v + {n}"))
            ),
        ] {
            server.gives(&sql, "54001").await;
        }
    });
}

#[test]
fn paths_names_and_texts_are_bounded() {
    with_capped("", async |server| {
        let insert = |path: &str| format!("INSERT INTO root.{path}(time, v) VALUES (1, 1)");
        let in_table = |path: &str| {
            format!("INSERT INTO lab (time, device, v) VALUES (now(), 'root.lab.{path}', 1)")
        };
        let (levels, name) =
            (|count| listed(count, ".", |_| "a".into()), |bytes| "n".repeat(bytes));
        server.run(&[insert(&levels(63)), insert(&format!("b.{}", name(1024)))].join(";")).await;
        server.gives(&insert(&levels(64)), "54000").await;
        server.gives(&insert(&levels(65)), "54001").await;
        server.gives(&insert(&format!("b.{}", name(1025))), "22003").await;
        for path in [levels(100), name(1025)] {
            assert!(ask(&server.client, &in_table(&path)).await.is_err());
        }

        // To try each way of sharing 63 levels among 30 would never end.
        let stars = listed(30, ".", |_| "**".into());
        server.gives(&format!("COUNT TIMESERIES root.{stars}.v"), "1").await;
        server.gives(&format!("COUNT TIMESERIES root.{stars}.none"), "0").await;
        server.gives(&format!("COUNT TIMESERIES root.b.{}x.v", "*n".repeat(300)), "0").await;

        let text = |bytes: usize| {
            format!(
                "INSERT INTO lab (time, device, t) VALUES (now(), 'root.lab.e', repeat('x', {bytes}))"
            )
        };
        server.gives(&text((16 << 20) + 1), "54000").await;
        server.run(&text(16 << 20)).await;
        server.gives("SELECT max(octet_length(t)) FROM lab", "16777216").await;
    });
}

#[test]
fn a_result_has_the_columns_that_the_protocol_carries() {
    with_capped("", async |server| {
        let (names, values) = (listed(127, ", ", |n| format!("m{n}")), ", 1".repeat(127));
        server.run(&format!("INSERT INTO root.wide.d(time, {names}) VALUES (1{values})")).await;
        let stars = |count| listed(count, ", ", |_| "*".into());
        let widest = ask(&server.client, &format!("SELECT {} FROM root.wide.d", stars(258))).await;
        assert_eq!(widest.unwrap().rows[0].len(), 32_767);
        for from in ["root.wide.d", "wide"] {
            let sql = format!("SELECT {}, m0 FROM {from}", stars(258));
            let error = ask(&server.client, &sql).await.err().unwrap();
            let error = error.as_db_error().unwrap();
            assert_eq!(error.code().code(), "54011");
            assert!(
                ["SLIMIT", "ALIGN BY DEVICE"].iter().all(|it| error.hint().unwrap().contains(it))
            );
        }
        let from = listed(500, ", ", |_| "root.**".into());
        server.gives(&format!("SELECT {} FROM {from}", stars(500)), "53200").await;
    });
}
