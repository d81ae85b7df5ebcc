//! The examples in the docs run, in order. Where a `result` block follows one, it is the answer.

use crate::harness::{TestServer, ask, project_path, run};

/// Returns how many examples there are.
async fn run_examples(page: &str, demo: bool) -> usize {
    let text = std::fs::read_to_string(project_path(page)).unwrap();
    let server = TestServer::start_with(|config| config.demo = demo).await;
    let client = server.connect("root").await;
    let (mut count, mut shown) = (0, Vec::new());
    for block in text.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("sql", sql) => {
                let answer = ask(&client, sql)
                    .await
                    .unwrap_or_else(|error| panic!("{page}: {sql}: {error:?}"));
                assert!(
                    !demo || answer.columns.is_none() || !answer.rows.is_empty(),
                    "{page}: no rows from {sql}"
                );
                let rows = answer.rows.into_iter().map(|row| {
                    row.into_iter().map(|it| it.unwrap_or_default().trim().to_owned()).collect()
                });
                shown = answer.columns.into_iter().chain(rows).collect::<Vec<Vec<String>>>();
                count += 1;
            }
            ("result", table) => {
                let cells = |line: &'_ str| {
                    line.split('|').map(|cell| cell.trim().to_owned()).collect::<Vec<_>>()
                };
                assert_eq!(shown, table.lines().map(cells).collect::<Vec<_>>(), "{page}");
            }
            _ => {}
        }
    }
    server.stop().await;
    count
}

#[test]
fn the_sql_reference_tells_the_truth() {
    assert!(run(run_examples("docs/sql.md", false)) > 20);
    assert!(run(run_examples("docs/expressions.md", false)) > 10);
    assert!(run(run_examples("docs/rollups.md", false)) > 4);
}

#[test]
fn the_standard_sql_examples_run_on_the_demo_plant() {
    assert!(run(run_examples("docs/standard-sql.md", true)) > 1);
}

#[test]
fn the_statements_of_a_migration_run() {
    assert!(run(run_examples("docs/from-iotdb.md", false)) > 1);
}

#[test]
fn the_readme_tour_runs_on_the_demo_plant() {
    assert!(run(run_examples("README.md", true)) > 4);
}
