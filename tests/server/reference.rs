//! The examples of IoTDB's SQL reference are accepted, and its counter-examples refused.

use crate::harness::{TestServer, ask, run, shared_file, state};

/// Each stage has more of what the examples name. A change must work in one of them.
const STAGES: [&str; 3] = [
    "",
    "CREATE TIMESERIES root.ln.wf01.wt01.status BOOLEAN; CREATE TIMESERIES root.ln.wf01.wt01.temperature FLOAT;
     CREATE TIMESERIES root.ln.wf01.wt01.hardware TEXT; CREATE TIMESERIES root.ln.wf01.wt01.power INT32;
     CREATE TIMESERIES root.turbine.d1.s1 FLOAT TAGS(tag1=a, tag2=b) ATTRIBUTES(attr1=c);
     INSERT INTO root.ln.wf01.wt01(time, status, temperature) VALUES (1509465800000, true, 23.5);
     INSERT INTO root.sg.d1(time, s1, s2, s3) VALUES (1, 'abc', 'def', 'ghi');
     CREATE TIMESERIES root.sg1.d0.s0 INT32; CREATE TIMESERIES root.sg1.d1.s0 INT32;
     CREATE TIMESERIES root.sg1.d1.s1 TEXT;
     CREATE TIMESERIES root.vehicle.d0.s0 INT32; CREATE TIMESERIES root.vehicle.d0.s4 INT32;
     CREATE TIMESERIES root.vehicle.d0.s5 INT32;
     SET STORAGE GROUP TO root.group1; SET STORAGE GROUP TO root.group2; SET STORAGE GROUP TO root.group3;
     CREATE SCHEMA TEMPLATE temp1(a INT32);
     CREATE USER xiaoming 'a'; CREATE USER tempuser 'a'; CREATE USER sgcc_wirte_user 'a';
     CREATE ROLE admin; CREATE ROLE temprole; CREATE ROLE actor; CREATE ROLE wirte_role; CREATE ROLE roleuser",
    "SET SCHEMA TEMPLATE temp1 TO root.beijing; GRANT temprole TO tempuser;
     GRANT USER tempuser PRIVILEGES DELETE_TIMESERIES ON root.ln;
     GRANT ROLE temprole PRIVILEGES DELETE_TIMESERIES ON root.ln",
];

/// The statement after a label, without the prompt, and without the heading that the text runs into.
fn statement(line: &str, labels: &[&str]) -> Option<String> {
    let rest = labels.iter().find_map(|label| line.strip_prefix(label))?;
    let rest = rest.trim_start_matches([':', '.', '：', '1', '2', ' ']);
    let rest = rest.trim_start_matches("IoTDB").trim_start_matches([' ', '>']);
    let ascii = rest.split(|c: char| !c.is_ascii()).next()?;
    let is_heading =
        |(before, after): &(&str, &str)| !before.ends_with(' ') && !after.contains('(');
    let ascii = ascii.rsplit_once("- ").filter(is_heading).map_or(ascii, |parts| parts.0);
    ascii.starts_with(char::is_alphabetic).then(|| ascii.trim().to_owned())
}

fn examples(reference: &str) -> Vec<String> {
    let (mut found, mut lines) = (Vec::new(), reference.lines().map(str::trim));
    while let Some(line) = lines.next() {
        let listed = line.strip_prefix("- ").unwrap_or(line);
        let bare = listed.starts_with("select ").then(|| statement(listed, &[""])).flatten();
        let Some(mut sql) = statement(line, &["Eg", "EG", "E.g", "正例", "IoTDB>"]).or(bare)
        else {
            continue;
        };
        if sql.ends_with('(') {
            sql.extend(lines.by_ref().take_while(|line| !line.starts_with(')')).chain([")"]));
        }
        found.push(sql);
    }
    found
}

async fn at_stage(stage: usize) -> (TestServer, tokio_postgres::Client) {
    let server = TestServer::start().await;
    let client = server.connect("root").await;
    client.batch_execute(&STAGES[..=stage].join(";")).await.unwrap();
    (server, client)
}

/// Returns the last refusal, if no stage takes the statement.
async fn try_in_stages(sql: &str, stages: std::ops::Range<usize>) -> Option<tokio_postgres::Error> {
    let mut refusal = None;
    for stage in stages {
        let (server, client) = at_stage(stage).await;
        let outcome = ask(&client, sql).await;
        server.stop().await;
        refusal = Some(outcome.err()?);
    }
    refusal
}

#[test]
fn examples_are_accepted_and_counter_examples_refused() {
    let Some(reference) = shared_file("reference/iotdb-0.13-sql-reference.txt") else { return };
    let examples = examples(&reference);
    let wrong: Vec<_> =
        reference.lines().filter_map(|line| statement(line.trim(), &["錯例"])).collect();
    assert!(
        examples.len() > 200 && wrong.len() == 9,
        "{} and {} were found",
        examples.len(),
        wrong.len()
    );
    run(async {
        let (server, client) = at_stage(STAGES.len() - 1).await;
        let mut failures = Vec::new();
        for sql in &examples {
            let starts =
                |words: &[&str]| words.iter().any(|word| sql.to_uppercase().starts_with(word));
            let reads = starts(&["SELECT", "SHOW", "COUNT", "LIST"]);
            let is_answered = reads && ask(&client, sql).await.is_ok();
            let refusal =
                if is_answered { None } else { try_in_stages(sql, 0..STAGES.len()).await };
            // No query is running, so the one that an example kills is not found.
            let refusal =
                refusal.filter(|error| !(starts(&["KILL"]) && state(error) == Some("42704")));
            failures.extend(refusal.map(|error| format!("{sql}: {:?}", error.as_db_error())));
        }
        client.batch_execute("CREATE TIMESERIES root.sg2.d3.s0 FLOAT").await.unwrap();
        for sql in &wrong {
            let refusal = ask(&client, sql).await.err();
            if refusal.as_ref().and_then(state).is_none_or(|state| state.starts_with("XX")) {
                failures.push(format!("{sql} is not refused: {refusal:?}"));
            }
        }
        assert!(failures.is_empty(), "{}", failures.join("\n"));
        server.stop().await;
    });
}
