//! Seeded properties: any text parses or fails cleanly, and what parses prints back.

use dendro_dialect::{Access, Path, Statement, parse, quote_name};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::{printing, statement};

#[rustfmt::skip]
const FRAGMENTS: &[&str] = &[
    "", " ", "'", "\"", "`", "$$", "$1", "E'", "\\", "(", ")", "[", "]", ",", ".", ";", "*", "-", "+",
    "--", "/*", "::", "=", "!", "é", "\u{a0}", "\0", "\n", "9", "1e", "5m", "2020-01-01", "T00:00",
    "99999999999999999999", "root", "time", " NOT ", " FROM ", " AS ", " last ", " NULL ",
    " * ", "/", "${1}", " AND ", " CASE ", " IS ", " INTO ", " - 1d",
];

#[rustfmt::skip]
const KEYWORDS: &[&str] = &[
    "root", "time", "from", "last", "as", "not", "in", "like", "and", "null", "nan", "now", "user",
    "to", "on", "with", "password", "tags", "aligned", "values", "select", "distinct", "into", "e",
    "public", "set", "privileges", "encoding", "9", "1e5", "1d", "2020-01-01", "case", "when",
    "end", "is", "between", "or", "device", "desc", "inf", "having", "keep", "every", "begin",
];

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

fn check(sql: &str) {
    match parse(sql) {
        Err(error) => assert!(sql.is_char_boundary(error.offset), "{sql}: {error:?}"),
        Ok(statements) => statements.into_iter().for_each(|parsed| {
            assert!(sql.get(parsed.span).is_some());
            match parsed.statement {
                Statement::Standard(_)
                | Statement::Access(Access::CreateUser { .. } | Access::SetPassword { .. }) => {}
                iotdb => assert_eq!(statement(&iotdb.to_string()), iotdb, "{sql}"),
            }
        }),
    }
}

fn name() -> impl Strategy<Value = String> {
    let characters =
        select(&['a', 'E', '7', '_', '-', '.', '*', '`', '"', '\'', ' ', '泵', '$'][..]);
    prop_oneof![
        select(KEYWORDS).prop_map(str::to_owned),
        prop::collection::vec(characters, 1..5).prop_map(String::from_iter),
    ]
}

#[test]
fn every_prefix_of_a_statement_parses_or_fails_cleanly() {
    for (sql, _) in printing::cases() {
        sql.char_indices().for_each(|(end, _)| check(&sql[..end]));
    }
}

proptest! {
    #![proptest_config(config(20_000))]

    #[test]
    fn mutated_statements_parse_or_fail_cleanly(
        case in select(printing::cases().collect::<Vec<_>>()),
        edits in prop::collection::vec((any::<Index>(), 0..4_usize, select(FRAGMENTS)), 1..4),
    ) {
        let mut sql = case.0.to_owned();
        for (place, length, fragment) in edits {
            let start = sql.floor_char_boundary(place.index(sql.len() + 1));
            sql.replace_range(start..sql.floor_char_boundary(start + length), fragment);
        }
        check(&sql);
    }
}

proptest! {
    #![proptest_config(config(500))]

    #[test]
    fn any_name_survives_printing(name in name()) {
        let path: Path = format!("root.{0}.{0}", quote_name(&name)).parse().unwrap();
        prop_assert_eq!(path.nodes, [name.as_str(); 2]);

        for form in [
            "SELECT @, f(@), @.@ AS @ FROM root.@ WHERE @ > 1 AND NOT @ IN (1) OR @ NOT LIKE 'a'",
            "SELECT LAST @ AS @ FROM root.a",
            "SELECT @ FROM root.a",
            "SELECT -@ * @, CASE @ WHEN @ THEN @ ELSE @ END FROM root.a WHERE NOT @ ORDER BY @, @",
            "SELECT f(@, @) FROM root.a GROUP BY COUNT(@, 2), TAGS(@) HAVING @ BETWEEN @ AND @",
            "CREATE CQ @ BEGIN SELECT @ INTO @, root.@.@, ALIGNED root.@(@) FROM root.a END",
            "INSERT INTO root.@(time, @) VALUES (1, 2)",
            "COPY root.@ (@) FROM STDIN",
            "COPY @.@ FROM STDIN",
            "CREATE TIMESERIES root.a.@(@) TEXT TAGS(@=@)",
            "CREATE SCHEMA TEMPLATE @(@ TEXT, @(@ TEXT), @.x.@ TEXT)",
            "GRANT @ TO @",
            "REVOKE USER @ PRIVILEGES @ ON root",
        ] {
            let sql = form.replace('@', &format!("`{}`", name.replace('`', "``")));
            let parsed = statement(&sql);
            prop_assert_eq!(statement(&parsed.to_string()), parsed);
        }
    }
}
