//! Every kind of statement, as a user with all privileges but the right one, with none, and with just that one.

use crate::harness::{TestServer, ask, connect, rows, run, state};

const SET_UP: &str = "
    INSERT INTO root.mill.p1(time, rpm, old) VALUES (1, 10, 1); INSERT INTO root.spare.d(time, n) VALUES (1, 1);
    CREATE SCHEMA TEMPLATE idle(a INT32); CREATE USER bruno 'bruno-secret'; CREATE ROLE crew;
    GRANT USER bruno PRIVILEGES READ_TIMESERIES ON root.mill; GRANT ROLE crew PRIVILEGES READ_TIMESERIES ON root.mill";

/// What to grant, on which path, and the statement that it allows. Each runs on what those before it left.
const CASES: &[(&str, &str, &str)] = &[
    ("READ_TIMESERIES", "root.mill.p1.rpm", "SELECT rpm FROM root.mill.p1"),
    ("READ_TIMESERIES", "root.mill.p1.rpm", "SELECT LAST rpm FROM root.mill.p1"),
    ("READ_TIMESERIES", "root.mill.p1.rpm", "SELECT count(rpm) FROM root.mill.p1 ALIGN BY DEVICE"),
    ("READ_TIMESERIES", "root.mill.p1", "SELECT * FROM root.mill.p1 WHERE rpm > 1"),
    ("READ_TIMESERIES", "root.mill", "EXPLAIN SELECT rpm FROM root.mill.p1"),
    ("INSERT_TIMESERIES", "root.mill.p1.rpm", "INSERT INTO root.mill.p1(time, rpm) VALUES (2, 20)"),
    ("INSERT_TIMESERIES", "root.new", "INSERT INTO root.new.d(time, made) VALUES (2, 20)"),
    ("DELETE_TIMESERIES", "root.mill.p1.rpm", "DELETE FROM root.mill.p1.rpm WHERE time = 2"),
    ("DELETE_TIMESERIES", "root.mill", "DELETE FROM root.mill.** WHERE time = 3"),
    ("SET_STORAGE_GROUP", "root.yard", "SET STORAGE GROUP TO root.yard"),
    ("CREATE_TIMESERIES", "root.yard.d.a", "CREATE TIMESERIES root.yard.d.a INT32"),
    ("CREATE_TIMESERIES", "root.yard.e", "CREATE ALIGNED TIMESERIES root.yard.e(a INT32, b INT32)"),
    ("UPDATE_TIMESERIES", "root.mill.p1.rpm", "ALTER TIMESERIES root.mill.p1.rpm ADD TAGS a=b"),
    ("DELETE_TIMESERIES", "root.mill.p1.old", "DELETE TIMESERIES root.mill.p1.old"),
    ("DELETE_TIMESERIES", "root.spare", "DELETE PARTITION root.spare 7"),
    ("DELETE_TIMESERIES", "root.spare", "SET TTL TO root.spare 1000"),
    ("DELETE_TIMESERIES", "root.spare", "UNSET TTL TO root.spare"),
    ("DELETE_TIMESERIES", "root.spare", "DELETE STORAGE GROUP root.spare"),
    ("CREATE_TIMESERIES", "root", "CREATE SCHEMA TEMPLATE pump(a INT32)"),
    ("CREATE_TIMESERIES", "root.yard.f", "SET SCHEMA TEMPLATE idle TO root.yard.f"),
    ("CREATE_TIMESERIES", "root.yard.f", "UNSET SCHEMA TEMPLATE idle FROM root.yard.f"),
    ("CREATE_TIMESERIES", "root.yard.f", "SET SCHEMA TEMPLATE pump TO root.yard.f"),
    ("CREATE_TIMESERIES", "root.yard.f", "CREATE TIMESERIES OF SCHEMA TEMPLATE ON root.yard.f"),
    ("CREATE_TIMESERIES", "root", "DROP SCHEMA TEMPLATE idle"),
    ("CREATE_USER", "root", "CREATE USER carla 'carla-secret'"),
    ("MODIFY_PASSWORD", "root", "ALTER USER carla SET PASSWORD 'other'"),
    ("CREATE_ROLE", "root", "CREATE ROLE guests"),
    ("GRANT_USER_ROLE", "root", "GRANT guests TO carla"),
    ("LIST_USER", "root", "LIST USER"),
    ("LIST_USER", "root", "LIST ALL USER OF ROLE guests"),
    ("LIST_USER", "root", "LIST USER PRIVILEGES bruno"),
    ("LIST_USER", "root", "LIST PRIVILEGES USER bruno ON root.mill"),
    ("LIST_ROLE", "root", "LIST ROLE"),
    ("LIST_ROLE", "root", "LIST ALL ROLE OF USER carla"),
    ("LIST_ROLE", "root", "LIST ROLE PRIVILEGES crew"),
    ("LIST_ROLE", "root", "LIST PRIVILEGES ROLE crew ON root.mill"),
    ("REVOKE_USER_ROLE", "root", "REVOKE guests FROM carla"),
    ("GRANT_USER_PRIVILEGE", "root", "GRANT USER carla PRIVILEGES GRANT_USER_PRIVILEGE ON root"),
    ("GRANT_ROLE_PRIVILEGE", "root", "GRANT ROLE guests PRIVILEGES GRANT_ROLE_PRIVILEGE ON root"),
    ("REVOKE_USER_PRIVILEGE", "root", "REVOKE USER bruno PRIVILEGES READ_TIMESERIES ON root.mill"),
    ("REVOKE_ROLE_PRIVILEGE", "root", "REVOKE ROLE crew PRIVILEGES READ_TIMESERIES ON root.mill"),
    ("DELETE_ROLE", "root", "DROP ROLE guests"),
    ("DELETE_USER", "root", "DROP USER carla"),
    ("ALL", "root", "FLUSH"),
    ("ALL", "root", "MERGE"),
    ("ALL", "root", "FULL MERGE"),
    ("ALL", "root", "CLEAR CACHE"),
    ("ALL", "root", "CREATE SNAPSHOT FOR SCHEMA"),
    ("ALL", "root", "SET SYSTEM TO WRITABLE"),
];

/// Statements that anyone may run, and that show nothing of the tree to a user with no privileges.
const LISTINGS: &[&str] = &[
    "SELECT * FROM root.**",
    "SELECT LAST ** FROM root",
    "SELECT count(*) FROM root.** ALIGN BY DEVICE",
    "SHOW STORAGE GROUP",
    "SHOW TIMESERIES",
    "SHOW LATEST TIMESERIES",
    "SHOW TIMESERIES WHERE unit = rpm",
    "SHOW DEVICES",
    "SHOW CHILD PATHS",
    "SHOW CHILD NODES root.mill",
    "SHOW ALL TTL",
    "SHOW PARTITIONS",
    "SHOW MERGE INFO",
    "SHOW PATHS SET SCHEMA TEMPLATE idle",
    "SHOW PATHS USING SCHEMA TEMPLATE idle",
    "COUNT TIMESERIES root.** GROUP BY LEVEL = 1",
];

async fn refusal(client: &tokio_postgres::Client, sql: &str) -> Option<String> {
    ask(client, sql).await.err().map(|error| state(&error).unwrap_or("lost").to_owned())
}

#[test]
fn each_statement_needs_its_privilege_and_no_other() {
    run(async {
        let server = TestServer::start().await;
        let root = server.connect("root").await;
        root.batch_execute(&format!("{SET_UP}; CREATE USER alice 'alice-secret'")).await.unwrap();
        let alice = server.connect("alice").await;
        for (privilege, path, sql) in CASES {
            let change = async |verb: &str, privilege: &str, path: &str| {
                root.batch_execute(&format!("{verb} USER alice PRIVILEGES {privilege} ON {path}"))
                    .await
                    .unwrap();
            };
            assert_eq!(refusal(&alice, sql).await.as_deref(), Some("42501"), "{sql} with nothing");
            change("GRANT", "ALL", "root").await;
            change("REVOKE", if *privilege == "ALL" { "LIST_ROLE" } else { privilege }, "root")
                .await;
            assert_eq!(refusal(&alice, sql).await.as_deref(), Some("42501"), "{sql} with all else");
            change("REVOKE", "ALL", "root").await;
            change("GRANT", privilege, path).await;
            assert_eq!(refusal(&alice, sql).await, None, "{sql} with {privilege}");
            change("REVOKE", privilege, path).await;
        }
        server.stop().await;
    });
}

#[test]
fn listings_reveal_only_what_the_user_has_a_privilege_on() {
    run(async {
        let server = TestServer::start().await;
        let root = server.connect("root").await;
        let more = "ALTER TIMESERIES root.mill.p1.rpm ADD TAGS unit=rpm; SET SCHEMA TEMPLATE idle TO root.mill.p2;
            INSERT INTO root.mill.p2(time, a) VALUES (1, 1); FLUSH; INSERT INTO root.mill.p2(time, a) VALUES (2, 1);
            FULL MERGE; CREATE USER alice 'alice-secret'";
        root.batch_execute(&format!("{SET_UP}; {more}")).await.unwrap();
        let alice = server.connect("alice").await;
        for sql in LISTINGS {
            assert!(!rows(&root, sql).await.is_empty(), "{sql}");
            assert_eq!(rows(&alice, sql).await, [""; 0], "{sql}");
        }
        root.batch_execute("GRANT USER alice PRIVILEGES INSERT_TIMESERIES ON root.mill.p1.old")
            .await
            .unwrap();
        for (sql, seen) in [
            ("COUNT TIMESERIES", "1"),
            ("COUNT DEVICES", "1"),
            ("COUNT STORAGE GROUP", "1"),
            ("COUNT NODES root.** LEVEL = 2", "1"),
            ("SHOW CHILD PATHS root.mill.*", "root.mill.p1.old"),
            ("EXPLAIN SELECT LAST ** FROM root", "LastScan: series=0, time=all"),
        ] {
            assert_eq!(rows(&alice, sql).await, [seen], "{sql}");
        }
        server.stop().await;
    });
}

#[test]
fn nobody_grants_more_than_they_hold_or_changes_roots_password() {
    run(async {
        let server = TestServer::start().await;
        let root = server.connect("root").await;
        let grants = "CREATE USER alice 'alice-secret'; GRANT USER alice PRIVILEGES READ_TIMESERIES ON root.mill.p1;
            GRANT USER alice PRIVILEGES GRANT_USER_PRIVILEGE, GRANT_USER_ROLE, MODIFY_PASSWORD ON root";
        root.batch_execute(&format!("{SET_UP}; {grants}")).await.unwrap();
        let alice = server.connect("alice").await;
        for sql in [
            "GRANT USER alice PRIVILEGES READ_TIMESERIES ON root.mill",
            "GRANT USER bruno PRIVILEGES ALL ON root.mill.p1",
            "GRANT crew TO alice",
            "ALTER USER root SET PASSWORD 'mine'",
        ] {
            assert_eq!(refusal(&alice, sql).await.as_deref(), Some("42501"), "{sql}");
        }
        assert_eq!(
            refusal(&alice, "GRANT USER bruno PRIVILEGES READ_TIMESERIES ON root.mill.p1.rpm")
                .await,
            None
        );
        server.stop().await;
    });
}

#[test]
fn open_connections_and_their_statements_lose_what_is_taken_away() {
    run(async {
        let server = TestServer::start().await;
        let root = server.connect("root").await;
        root.batch_execute(SET_UP).await.unwrap();
        let bruno = server.connect("bruno").await;
        let select = bruno.prepare("SELECT rpm FROM root.mill.p1").await.unwrap();
        assert_eq!(bruno.query(&select, &[]).await.unwrap().len(), 1);

        root.batch_execute("REVOKE USER bruno PRIVILEGES READ_TIMESERIES ON root.mill")
            .await
            .unwrap();
        assert_eq!(state(&bruno.query(&select, &[]).await.unwrap_err()), Some("42501"));

        // A new user of the same name is someone else.
        let again =
            "DROP USER bruno; CREATE USER bruno 'changed'; GRANT USER bruno PRIVILEGES ALL ON root";
        root.batch_execute(again).await.unwrap();
        assert_eq!(state(&bruno.query(&select, &[]).await.unwrap_err()), Some("28000"));

        let mut messages = Vec::new();
        for user in ["bruno", "nobody"] {
            let error = connect(server.port(), user, "bruno-secret").await.unwrap_err();
            assert_eq!(state(&error), Some("28P01"));
            messages.push(error.as_db_error().unwrap().message().replace(user, ""));
        }
        assert_eq!(messages[0], messages[1]);
        server.stop().await;
    });
}

#[test]
fn errors_never_quote_a_password() {
    run(async {
        let server = TestServer::start().await;
        let root = server.connect("root").await;
        for sql in [
            "CREATE USER root 'hunter2'",
            "CREATE USER 'hunter2'",
            "CREATE USER a 'hunter2' 'hunter2'",
            "CREATE USER a hunter2",
            "CREATE USER a 'hunter2",
            "CREATE USER a WITH PASSWORD 'hunter2' hunter2",
            "ALTER USER root SET 'hunter2'",
            "ALTER USER nobody SET PASSWORD 'hunter2'",
        ] {
            let error = format!("{:?}", ask(&root, sql).await.err().expect(sql));
            assert!(!error.contains("hunter2"), "{sql}: {error}");
        }
        server.stop().await;
    });
}
