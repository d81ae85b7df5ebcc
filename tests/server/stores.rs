//! Real servers on shared stores: takeovers, replicas and backups.

use std::time::Duration;

use tempfile::TempDir;
use tokio_postgres::Client;

use crate::harness::{TestServer, ask, connect, password, rows, run, state};
use crate::process::{Process, dendro, refusal};
use crate::s3::{S3, new_url, s3};

const SET_UP: &str = "
    SET time_display_type = long;
    INSERT INTO root.mill.p1(time, rpm) VALUES (1, 10), (2, 20); INSERT INTO root.yard.d(time, n) VALUES (1, 1);
    CREATE USER ana 'ana-secret'; GRANT USER ana PRIVILEGES READ_TIMESERIES ON root.mill";
const COUNT: &str = "SELECT count(rpm) FROM root.mill.p1";

pub struct Node {
    pub process: Process,
    directory: TempDir,
}

impl Node {
    /// With an empty directory.
    pub fn start(s3: &S3, arguments: &[&str]) -> Self {
        let directory = TempDir::new().unwrap();
        let mut command = s3.dendro(directory.path(), &["serve", "--http-listen", "127.0.0.1:0"]);
        Self { process: Process::start(command.args(arguments)), directory }
    }

    pub async fn connect(&self, user: &str) -> Client {
        connect(self.process.port, user, &password(user)).await.unwrap()
    }
}

async fn refused(client: &Client, sql: &str) -> String {
    let error = ask(client, sql).await.err().unwrap_or_else(|| panic!("{sql} was accepted"));
    state(&error).unwrap().into()
}

/// The limit only ends a hang.
pub async fn eventually(client: &Client, sql: &str, expected: &[&str]) {
    for _ in 0..1200 {
        if rows(client, sql).await == expected {
            return;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    assert_eq!(rows(client, sql).await, expected);
}

#[test]
fn a_second_writer_fences_the_first_and_gets_all_that_it_acknowledged() {
    let (Some(s3), url) = (s3(), new_url("sound")) else { return };
    let first = Node::start(s3, &["--store", &url]);
    let writer = run(first.connect("root"));
    run(writer.batch_execute(SET_UP)).unwrap();
    let writing = std::thread::spawn(move || {
        run(async {
            for time in 3.. {
                let insert = format!("INSERT INTO root.mill.p1(time, rpm) VALUES ({time}, 1)");
                match ask(&writer, &insert).await {
                    Ok(_) => tokio::time::sleep(Duration::from_millis(20)).await,
                    Err(error) => return (time - 1, state(&error).unwrap().to_owned()),
                }
            }
            unreachable!()
        })
    });
    let second = Node::start(s3, &["--store", &url]);
    let (acknowledged, refusal) = writing.join().unwrap();
    assert_eq!(refusal, "25006");
    assert!(first.process.http("/health").contains("fenced"));
    run(async {
        // A commit that was under way may have been refused, and handed over all the same.
        let found: i32 = rows(&second.connect("ana").await, COUNT).await[0].parse().unwrap();
        assert!((acknowledged..=acknowledged + 1).contains(&found), "{found} of {acknowledged}");
        assert_eq!(refused(&first.connect("root").await, "FLUSH").await, "25006");
    });
}

#[test]
fn an_empty_machine_takes_over_from_a_dead_one_on_a_store_that_fails_often() {
    let (Some(s3), url) = (s3(), new_url("flaky")) else { return };
    let Node { process, directory } = Node::start(s3, &["--store", &url]);
    run(async {
        let client = connect(process.port, "root", &password("root")).await.unwrap();
        let more = "FLUSH; INSERT INTO root.mill.p1(time, rpm) VALUES (3, 30); FLUSH; MERGE";
        client.batch_execute(&format!("{SET_UP}; {more}")).await.unwrap();
        client.batch_execute("INSERT INTO root.mill.p1(time, rpm) VALUES (4, 40)").await.unwrap();
    });
    process.signal(libc::SIGKILL);
    assert!(refusal(&mut s3.dendro(directory.path(), &["serve"])).contains("give --store"));

    let successor = Node::start(s3, &["--store", &url]);
    run(async {
        assert_eq!(rows(&successor.connect("ana").await, COUNT).await, ["3"]);
        let change = "DELETE FROM root.mill.p1.rpm WHERE time = 1; FLUSH";
        successor.connect("root").await.batch_execute(change).await.unwrap();
    });
    let comeback = refusal(&mut s3.dendro(directory.path(), &["serve", "--store", &url]));
    assert!(comeback.contains("commits that never reached"), "{comeback}");
    run(async { successor.connect("root").await.batch_execute("FLUSH").await.unwrap() });
}

#[test]
fn a_replica_follows_with_the_same_users_and_keeps_the_files_of_its_queries() {
    let (Some(s3), url) = (s3(), new_url("sound")) else { return };
    let writer = Node::start(s3, &["--store", &url, "--flush-interval", "200ms"]);
    let replica = Node::start(s3, &["--store", &url, "--replica", "--cache-size", "0"]);
    run(async {
        let (writing, reading) = (writer.connect("root").await, replica.connect("root").await);
        writing.batch_execute(&format!("{SET_UP}; FLUSH")).await.unwrap();
        eventually(&reading, "LIST USER", &["ana", "root"]).await;
        let ana = replica.connect("ana").await;
        assert_eq!(rows(&ana, COUNT).await, ["2"]);
        assert_eq!(refused(&ana, "SELECT n FROM root.yard.d").await, "42501");
        assert_eq!(rows(&ana, "SELECT pg_is_in_recovery()").await, ["t"]);

        reading.batch_execute("SET default_transaction_read_only = off").await.unwrap();
        for sql in [
            "INSERT INTO root.mill.p1(time, rpm) VALUES (3, 30)",
            "INSERT INTO mill(time, device, rpm) VALUES (now(), 'root.mill.p1', 3)",
            "DELETE FROM root.mill.p1.rpm",
            "CREATE TIMESERIES root.mill.p1.flow DOUBLE",
            "CREATE USER bruno 'bruno-secret'",
            "SET TTL TO root.mill 1000",
            "SET SYSTEM TO WRITABLE",
            "FLUSH",
            "MERGE",
            "BACKUP TO 's3://sound/replica'",
        ] {
            assert_eq!(refused(&reading, sql).await, "25006", "{sql}");
        }

        // No FLUSH: the interval brings these over, while a transaction keeps its older snapshot.
        ana.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1 FROM mill")
            .await
            .unwrap();
        for (time, count) in [(3, "3"), (4, "4")] {
            let insert = format!("INSERT INTO root.mill.p1(time, rpm) VALUES ({time}, 1)");
            writing.batch_execute(&insert).await.unwrap();
            eventually(&reading, COUNT, &[count]).await;
            writing.batch_execute("MERGE").await.unwrap();
        }
        assert_eq!(rows(&ana, "SELECT rpm FROM mill ORDER BY time").await, ["10", "20"]);
    });
    assert!(
        replica.process.http("/metrics").contains("dendro_store_requests_total{method=\"get\"}")
    );
    assert!(replica.process.signal(libc::SIGTERM));
}

#[test]
fn a_backup_made_while_writes_go_on_is_restored_by_serving_it() {
    let Some(s3) = s3() else { return };
    let (source, folder) = (Node::start(s3, &[]), TempDir::new().unwrap());
    let (client, busy) = (run(source.connect("root")), run(source.connect("root")));
    run(client.batch_execute(SET_UP)).unwrap();
    let both = "INSERT INTO root.busy.a(time, n) VALUES (T, 1); INSERT INTO root.other.b(time, n) VALUES (T, 1)";
    run(busy.batch_execute(&both.replace("(T,", "(0,"))).unwrap();
    let mut times = 1..;
    for url in [new_url("sound"), format!("file://{}/copy", folder.path().display())] {
        let backup = format!("BACKUP TO '{url}'");
        let acknowledged = times.start;
        run(async {
            let writes = async {
                for time in times.by_ref() {
                    busy.batch_execute(&both.replace("(T,", &format!("({time},"))).await.unwrap();
                }
            };
            tokio::select! {
                _ = rows(&client, &backup) => {}
                () = writes => unreachable!(),
            }
        });
        let check = s3.dendro(folder.path(), &["check", "--store", &url]).output().unwrap();
        assert!(check.status.success(), "{check:?}");

        let restored = Node::start(s3, &["--store", &url]);
        run(async {
            assert_eq!(rows(&restored.connect("ana").await, COUNT).await, ["2"]);
            let sql = "SELECT (SELECT count(*) FROM busy), (SELECT count(*) FROM other)";
            let counts = rows(&restored.connect("root").await, sql).await.remove(0);
            let (first, second) = counts.split_once(' ').unwrap();
            // The write that was under way when the last backup ended may have been dropped.
            assert!(
                first == second && first.parse::<i32>().unwrap() >= acknowledged - 1,
                "{counts}"
            );
            assert_eq!(refused(&client, &backup).await, "55000");
        });
    }
}

#[test]
fn only_root_backs_up_and_a_repeat_copies_only_what_is_new() {
    run(async {
        let (server, folder) = (TestServer::start().await, TempDir::new().unwrap());
        let client = server.connect("root").await;
        let backup = format!("BACKUP TO 'file://{}/copy'", folder.path().display());
        client
            .batch_execute(&format!("{SET_UP}; GRANT USER ana PRIVILEGES ALL ON root"))
            .await
            .unwrap();
        assert_eq!(refused(&server.connect("ana").await, &backup).await, "42501");
        let prepared = client.prepare(&backup).await.unwrap();
        assert!(!folder.path().join("copy").exists());

        let copied = async || {
            let row = client.query_one(&prepared, &[]).await.unwrap();
            (row.get::<_, i64>("files"), row.get::<_, i64>("copied files"))
        };
        assert_eq!((copied().await, copied().await), ((2, 2), (2, 0)));
        client.batch_execute("INSERT INTO root.shed.d(time, n) VALUES (1, 1)").await.unwrap();
        assert_eq!(copied().await, (3, 1));

        for url in ["copy", "ftp://127.0.0.1/copy", ""] {
            assert_eq!(refused(&client, &format!("BACKUP TO '{url}'")).await, "22023");
        }
        let own = format!("BACKUP TO '{}/store'", server.directory().display());
        assert_eq!(refused(&client, &own).await, "55000");
        server.stop().await;
    });
}

#[test]
fn a_start_that_cannot_be_right_is_refused() {
    let (own, other, store) =
        (TempDir::new().unwrap(), TempDir::new().unwrap(), TempDir::new().unwrap());
    let (url, private) = (store.path().to_str().unwrap(), own.path().join("store"));
    let running = Process::start(&mut dendro(own.path(), &["serve"]));
    for (arguments, words) in [
        (&["serve", "--store", private.to_str().unwrap()][..], "whose server is running"),
        (&["serve", "--replica"], "a replica needs --store"),
        (&["serve", "--replica", "--store", url], "has no database"),
        (&["reset-password", "--store", url], "has no database"),
        (&["serve", "--store", "gs://bucket"], "another scheme"),
    ] {
        let said = refusal(&mut dendro(other.path(), arguments));
        assert!(said.contains(words), "{said}");
    }
    assert!(running.signal(libc::SIGTERM));
    assert!(
        refusal(&mut dendro(own.path(), &["serve", "--store", url])).contains("store of its own")
    );

    // With no keys nothing is asked of anyone, so this port is never tried.
    let mut keyless = dendro(other.path(), &["serve", "--store", "s3://bucket"]);
    assert!(
        refusal(keyless.env("AWS_ENDPOINT_URL", "http://127.0.0.1:9")).contains("no credentials")
    );
}
