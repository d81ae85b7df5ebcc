//! Cursors in the extended protocol, and the statements that let go of what a connection holds.

use crate::protocol::with_raw;

#[test]
fn a_cursor_takes_parameters_is_described_and_is_fetched_in_any_format() {
    with_raw(async |raw, _| {
        raw.ask("BEGIN").await;
        raw.parse("", "DECLARE c CURSOR FOR SELECT v AS v FROM root.lab.d WHERE v > $1", &[]);
        assert_eq!(
            raw.describe("S").bind("", "", &["10"]).execute("", 0).describe("Pc").sync().await,
            "parsed; takes 701; no data; bound; DECLARE CURSOR; columns Time:20,v:701; ready T"
        );
        raw.parse("", "FETCH c", &[])
            .describe("S")
            .bind_formats("", "", &[], &[0, 1])
            .execute("", 0);
        assert_eq!(
            raw.bind("", "", &[]).execute("", 0).sync().await,
            "parsed; takes ; columns Time:20,v:701; bound; row 2,4034000000000000; FETCH 1; bound; row 3,30; FETCH 1; ready T"
        );
        assert_eq!(raw.close("Pc").describe("Pc").sync().await, "closed; error 34000; ready E");
    });
}

#[test]
fn steps_cross_batches_without_losing_a_row() {
    with_raw(async |raw, _| {
        raw.ask("BEGIN; DECLARE c CURSOR FOR SELECT count(v) FROM root.lab.d GROUP BY ([0, 100000), 1ms)").await;
        for step in 1..10 {
            let replies = raw.ask("MOVE 9999 IN c; FETCH 1 FROM c").await;
            assert!(
                replies.contains(&format!("; row {},0; FETCH 1", step * 10_000 - 1)),
                "{replies}"
            );
        }
        assert_eq!(raw.ask("MOVE ALL c; MOVE c").await, "MOVE 10000; MOVE 0; ready T");
    });
}

#[test]
fn statements_and_portals_can_be_let_go_of_in_sql() {
    with_raw(async |raw, _| {
        for (sql, tag, left) in [
            ("DEALLOCATE A", "DEALLOCATE", "closed; bound; ready I"),
            ("DEALLOCATE PREPARE ALL", "DEALLOCATE ALL", "closed; error 26000; ready I"),
            ("DISCARD ALL", "DISCARD ALL", "closed; error 26000; ready I"),
        ] {
            raw.close("Sb").parse("a", "FLUSH", &[]).parse("b", "FLUSH", &[]).sync().await;
            assert_eq!(raw.ask(sql).await, format!("{tag}; ready I"));
            assert_eq!(raw.ask("DEALLOCATE a").await, "error 26000; ready I");
            assert_eq!(raw.close("Pp").bind("p", "b", &[]).sync().await, left);
        }
        for sql in ["CLOSE p", "CLOSE ALL", "COMMIT AND CHAIN"] {
            raw.ask("ROLLBACK; BEGIN").await;
            raw.parse("", "SHOW ALL", &[]).bind("p", "", &[]).sync().await;
            assert!(raw.ask(sql).await.ends_with("; ready T"), "{sql}");
            assert_eq!(raw.execute("p", 0).sync().await, "error 34000; ready E", "{sql}");
        }
    });
}
