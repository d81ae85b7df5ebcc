//! What `.slt` files cannot say about expressions: parameters, many rows or series, and memory.

use tokio_postgres::types::Type;

use crate::harness::{TestServer, ask, project_path, rows, run, state};

#[test]
fn parameters_take_the_type_of_their_place() {
    run(async {
        let server = TestServer::start().await;
        let client = server.connect("root").await;
        let setup = "SET time_display_type = long; CREATE TIMESERIES root.m.a.n INT32;
            INSERT INTO root.m.a(time, n, s) VALUES (1, 10, 'a'), (2, 20, 'b'), (3, 40, 'c'), (9, 80, 'd')";
        client.batch_execute(setup).await.unwrap();

        let sql = "SELECT top_k(n, 'k'=$1) * $2, CASE WHEN n > $3 THEN $4 ELSE s END FROM root.m.a
                   WHERE n / $2 BETWEEN 1 AND $5 AND time < $6";
        let query = client.prepare(sql).await.unwrap();
        let types = [Type::INT8, Type::FLOAT8, Type::INT4, Type::TEXT, Type::FLOAT8, Type::INT8];
        assert_eq!(query.params(), types);
        let answer =
            client.query(&query, &[&1i64, &2.5f64, &15i32, &"high", &9f64, &5i64]).await.unwrap();
        let answer: Vec<(i64, Option<f64>, &str)> =
            answer.iter().map(|it| (it.get(0), it.get(1), it.get(2))).collect();
        assert_eq!(answer, [(1, None, "a"), (2, Some(50.0), "high")]);

        let sql = "SELECT percentile(n, $1), count_if(n > $2, KEEP >= $3) FROM root.m.a
                   GROUP BY COUNT(n, $3) HAVING max_time(n) > $4";
        let row = client.query_one(sql, &[&0.25f64, &15i32, &2i64, &2i64]).await.unwrap();
        assert_eq!((row.get(0), row.get(1), row.get(2)), (3i64, 50f64, 1i64));

        let sql = "SELECT sum(n) + $1 INTO total FROM root.m.a WHERE time >= $2 GROUP BY(5ms)";
        let copy = client.prepare(sql).await.unwrap();
        assert_eq!(rows(&client, "COUNT TIMESERIES").await, ["2"]);
        assert_eq!(client.execute(&copy, &[&0.5f64, &2i64]).await.unwrap(), 2);
        assert_eq!(rows(&client, "SELECT total FROM root.m.a").await, ["2 60.5", "7 80.5"]);
        server.stop().await;
    });
}

/// The times are 0 to 19,999. `v` is the time's last three digits, and `odd` has the odd times.
#[test]
fn answers_do_not_depend_on_where_batches_end() {
    run(async {
        let server = TestServer::start().await;
        let client = server.connect("root").await;
        let row = |time: i64| {
            format!("({time}, {}, {})", time % 1000, if time % 2 == 1 { "1" } else { "NULL" })
        };
        let points = (0..20_000).map(row).collect::<Vec<_>>().join(", ");
        let setup = format!(
            "SET time_display_type = long; INSERT INTO root.m.a(time, v, odd) VALUES {points}; FLUSH"
        );
        client.batch_execute(&setup).await.unwrap();
        for (query, expected) in [
            (
                "count(difference(v)), sum(difference(v)), count(v + odd) FROM root.m.a",
                "19999 999 10000",
            ),
            (
                "count(m4(v, 'timeInterval'='1500')), min_time(top_k(v, 'k'='30')) FROM root.m.a",
                "47 998",
            ),
            (
                "count_if(v > 9, KEEP = 990), increase(v), mode(v), median(v) FROM root.m.a",
                "20 19980 0 499.5",
            ),
            ("count(odd) FROM root.m.a WHERE difference(v) > 0 AND time > 500", "9749"),
            (
                "__endTime, count(odd) FROM root.m.a GROUP BY COUNT(v, 9000) OFFSET 1",
                "9000 17999 4500",
            ),
            ("count(v), count(odd) FROM root.m.a GROUP BY SESSION(1ms)", "0 20000 10000"),
            (
                "integral(v, 'unit'='1ms') FROM root.m.a GROUP BY(2ms, 1ms) LIMIT 1 OFFSET 16383",
                "16383 383.5",
            ),
            ("difference(sum(v)) FROM root.m.a GROUP BY(1ms) LIMIT 1 OFFSET 8192", "8192 1"),
            ("v + odd FROM root.m.a ORDER BY v DESC, time DESC LIMIT 1 OFFSET 19", "999 1000"),
        ] {
            assert_eq!(rows(&client, &format!("SELECT {query}")).await, [expected], "{query}");
        }
        assert_eq!(
            ask(&client, "SELECT v + odd INTO both FROM root.m.a").await.unwrap().count,
            10_000
        );
        assert_eq!(
            rows(&client, "SELECT count(both), sum(both) FROM root.m.a").await,
            ["10000 5010000"]
        );
        server.stop().await;
    });
}

#[test]
fn large_expressions_are_answered_or_refused() {
    run(async {
        let server = TestServer::start().await;
        let client = server.connect("root").await;
        let names: Vec<_> = (0..200).map(|it| format!("s{it}")).collect();
        let setup = format!(
            "INSERT INTO root.m.a(time, {}) VALUES (1{})",
            names.join(", "),
            ", 1".repeat(200)
        );
        client.batch_execute(&format!("SET time_display_type = long; {setup}")).await.unwrap();

        let branches: String = (2..3000).map(|it| format!(" WHEN s0 = {it} THEN {it}")).collect();
        for (item, expected) in [
            (names.join(" + "), "1 200"),
            (format!("CASE{branches} ELSE 7 END"), "1 7"),
            (format!("{}s0{}", "top_k(".repeat(60), ", 'k'='1')".repeat(60)), "1 1"),
            (format!("{}s0 > 0{}", "(".repeat(60), ") BETWEEN false AND true".repeat(60)), "1 t"),
        ] {
            assert_eq!(rows(&client, &format!("SELECT {item} FROM root.m.a")).await, [expected]);
        }
        for (query, expected) in [
            (format!("s0{} FROM root.m.a", " + s0".repeat(10_000)), "54001"),
            (format!("{}s0{} FROM root.m.a", "abs(".repeat(10_000), ")".repeat(10_000)), "54001"),
            (format!("*{} FROM root.m.a", " + *".repeat(20)), "54001"),
            ("s0 FROM root.m.a WHERE * + * + * > 0".into(), "54001"),
            ("* + * FROM root.m.a".into(), "54011"),
        ] {
            let error = client.batch_execute(&format!("SELECT {query}")).await.unwrap_err();
            assert_eq!(state(&error), Some(expected), "{error:?}");
        }
        server.stop().await;
    });
}

#[test]
fn the_points_that_a_percentile_holds_are_charged_to_the_memory_limit() {
    run(async {
        let server = TestServer::start_with(|it| it.memory_limit = "32MiB".parse().unwrap()).await;
        let client = server.connect("root").await;
        let points = (0..70_000).map(|time| format!("({time}, 1)")).collect::<Vec<_>>();
        for some in points.chunks(5_000) {
            let sql = format!("INSERT INTO root.m.a(time, v) VALUES {}", some.join(", "));
            client.batch_execute(&sql).await.unwrap();
        }
        let ranks: Vec<_> = (10..60).map(|it| format!("percentile(v, 0.{it})")).collect();
        let error =
            client.batch_execute(&format!("SELECT {} FROM root.m.a", ranks.join(", "))).await;
        assert_eq!(state(&error.unwrap_err()), Some("53200"));
        assert_eq!(rows(&client, "SELECT median(v) FROM root.m.a").await, ["1"]);
        server.stop().await;
    });
}

#[test]
fn every_function_is_listed_and_in_the_manual() {
    run(async {
        let server = TestServer::start().await;
        let listed = ask(&server.connect("root").await, "SHOW FUNCTIONS").await.unwrap().rows;
        let pages = ["docs/sql.md", "docs/expressions.md"];
        let manual =
            pages.map(|page| std::fs::read_to_string(project_path(page)).unwrap()).concat();
        assert!(listed.len() > 55);
        for row in listed {
            let [Some(name), _, _, Some(description)] = &row[..] else { panic!("{row:?}") };
            let is_there =
                manual.contains(&format!("`{name}`")) || manual.contains(&format!("`{name}("));
            assert!(is_there && description.ends_with('.'), "{name}");
        }
        server.stop().await;
    });
}
