//! `COPY .. FROM STDIN`, into a device and into a table.

use bytes::Bytes;
use futures::SinkExt;
use rand::prelude::*;
use tokio_postgres::Client;

use crate::harness::{ask, rows, state};
use crate::protocol::with_raw;

/// Sends each piece as a message of its own.
pub async fn copy_in(
    client: &Client,
    sql: &str,
    pieces: impl IntoIterator<Item = impl AsRef<[u8]>>,
) -> Result<u64, tokio_postgres::Error> {
    let mut sink = std::pin::pin!(client.copy_in(sql).await?);
    for piece in pieces {
        sink.send(Bytes::copy_from_slice(piece.as_ref())).await?;
    }
    sink.finish().await
}

pub async fn connect(server: &crate::harness::TestServer) -> Client {
    let client = server.connect("root").await;
    client.batch_execute("SET time_display_type = long").await.unwrap();
    client
}

#[test]
fn each_syntax_is_read_wherever_the_input_is_cut() {
    let cases: [(&str, &str, &[&str]); 6] = [
        (
            "",
            "1\t1.5\ta\\tb\\\\\\x41\\101\n2\t\\N\tgrö\\\nße\n",
            &["1 1.5 a\tb\\AA", "2 NULL grö\nße"],
        ),
        ("", "1\t1\t\r\n2\t2\t\\N\r\n\\.\r\nignored", &["1 1 ", "2 2 NULL"]),
        ("CSV", "1,,\"\"\n2,2,\n3,\"3\",last", &["1 NULL ", "2 2 NULL", "3 3 last"]),
        ("CSV HEADER", "\u{feff}a,b,c\r\n1,1,\"x,\"\"y\"\"\r\nz\"\r\n", &["1 1 x,\"y\"\r\nz"]),
        (
            "CSV",
            "1970-01-01T01:00:01+01:00,-1e3,温度\r2,NaN,\\N\r",
            &["2 NaN \\N", "1000 -1000 温度"],
        ),
        (
            r"(FORMAT csv, DELIMITER ';', NULL 'NA', QUOTE '''', ESCAPE '\')",
            r"1;NA;'it\'s;\\'
2;2;'NA'",
            &[r"1 NULL it's;\", "2 2 NA"],
        ),
    ];
    with_raw(async |_, server| {
        let client = connect(server).await;
        client
            .batch_execute("CREATE ALIGNED TIMESERIES root.lab.c(n DOUBLE, s TEXT)")
            .await
            .unwrap();
        for (options, data, expected) in cases {
            let (sql, data) =
                (format!("COPY root.lab.c (time, n, s) FROM STDIN {options}"), data.as_bytes());
            let halves = (0..data.len()).map(|cut| vec![&data[..cut], &data[cut..]]);
            for pieces in halves.chain([data.chunks(1).collect()]) {
                client.batch_execute("BEGIN").await.unwrap();
                assert_eq!(copy_in(&client, &sql, &pieces).await.unwrap(), expected.len() as u64);
                let found = rows(&client, "SELECT n, s FROM root.lab.c; ROLLBACK").await;
                assert_eq!(found, expected, "{pieces:?}");
            }
        }
    });
}

#[test]
fn rows_of_short_decimals_keep_their_places_among_other_rows() {
    with_raw(async |_, server| {
        let (client, mut rng) = (connect(server).await, StdRng::seed_from_u64(1));
        let (mut data, mut expected) = (String::new(), [Vec::new(), Vec::new(), Vec::new()]);
        for time in 0..1_200 {
            // The first device has only such rows, the second a few others, and the third many.
            for (device, chance) in [0.0, 0.002, 0.3].into_iter().enumerate() {
                let [a, b] =
                    [0; 2].map(|_| (f64::from(rng.random_range(-9999..9999)) / 100.0).to_string());
                let (written, shown) = match rng.random_bool(chance) {
                    true => {
                        *[("", "NULL"), ("1e3", "1000"), ("\"7\"", "7")].choose(&mut rng).unwrap()
                    }
                    false => (&*b, &*b),
                };
                data += &format!("{a},root.lab.d{device},{time},{written}\n");
                expected[device].push(format!("{time} {a} {shown}"));
            }
        }
        let sql = "COPY lab (a, device, time, b) FROM STDIN CSV";
        assert_eq!(copy_in(&client, sql, data.as_bytes().chunks(5_000)).await.unwrap(), 3_600);
        for (device, expected) in expected.iter().enumerate() {
            let found = rows(&client, &format!("SELECT a, b FROM root.lab.d{device}")).await;
            assert_eq!(&found, expected);
        }
    });
}

#[test]
fn only_one_byte_order_mark_is_skipped_wherever_the_input_is_cut() {
    with_raw(async |_, server| {
        let (client, data) = (connect(server).await, "\u{feff}\u{feff}x,1\n".as_bytes());
        for cut in 0..data.len() {
            let sql = "COPY root.lab.c (s, time) FROM STDIN CSV";
            copy_in(&client, sql, [&data[..cut], &data[cut..]]).await.unwrap();
            assert_eq!(rows(&client, "SELECT s FROM root.lab.c").await, ["1 \u{feff}x"], "{cut}");
        }
    });
}

#[test]
fn a_table_takes_rows_of_many_devices_and_makes_their_series() {
    with_raw(async |_, server| {
        let client = connect(server).await;
        let data =
            "on,Device,time,rpm\ntrue,root.farm.a,1,5\n,root.farm.n.b,1,6\nf,root.farm.a,1,\n";
        assert_eq!(copy_in(&client, "COPY farm FROM STDIN CSV HEADER", [data]).await.unwrap(), 3);
        // With no list, the columns are those that the table has.
        copy_in(&client, "COPY farm FROM STDIN", ["2\troot.farm.a\tt\t7\n"]).await.unwrap();
        assert_eq!(
            rows(&client, "SELECT `on`, rpm FROM root.farm.a, root.farm.n.b ALIGN BY DEVICE").await,
            ["1 root.farm.a f 5", "2 root.farm.a t 7", "1 root.farm.n.b NULL 6"]
        );
    });
}

#[test]
fn a_bad_row_fails_the_statement_and_is_named() {
    let cases: [(&[u8], &str, &str); 9] = [
        (b"9,root.lab.d,high,x", "22P02", "line 3, column v"),
        (b"9,root.lab.d,1e999,x", "22003", "line 3, column v"),
        (b"noon,root.lab.d,1,x", "22007", "line 3, column time"),
        (b",root.lab.d,1,x", "23502", "line 3, column time"),
        (b"9,root.other.d,1,x", "22023", "line 3, column device"),
        (b"9,root.lab.d,1", "22P04", "line 3, column s"),
        (b"9,root.lab.d,1,x,y", "22P04", "line 3"),
        (b"9,root.lab.d,1,\"x", "22P04", "line 3"),
        (b"9,root.lab.d,1,\xff", "22021", "line 3"),
    ];
    with_raw(async |_, server| {
        let client = connect(server).await;
        for (row, code, place) in cases {
            let pieces = [b"8,root.lab.d,1,\"two\nlines\"\n", row, b"\n"];
            let sql = "COPY lab (time, device, v, s) FROM STDIN CSV";
            let error = copy_in(&client, sql, pieces).await.unwrap_err();
            assert_eq!(state(&error), Some(code), "{error:?}");
            let message = error.as_db_error().unwrap().message();
            assert!(message.ends_with(&format!("({place})")), "{message}");
            assert_eq!(rows(&client, "SELECT count(*) FROM root.lab.d").await, ["3"]);
        }
    });
}

#[test]
fn a_copy_that_is_given_up_or_fails_leaves_nothing() {
    with_raw(async |raw, _| {
        let sql = "COPY root.lab.d FROM STDIN";
        raw.query(sql).message(b'd', b"9\t9\n").message(b'f', b"no more\0");
        assert_eq!(raw.until("ready").await, "copy in 0; error 57014; ready I");
        raw.query(sql).message(b'd', b"9\tx\n").message(b'd', b"10\t1\n").message(b'c', &[]);
        assert_eq!(raw.until("ready").await, "copy in 0; error 22P02; ready I");
        assert!(raw.ask("SELECT count(v) FROM root.lab.d").await.contains("; row 3; "));
        for (sql, code) in [
            ("COPY root.lab.d (v) FROM STDIN", "42703"),
            ("COPY lab (time, v) FROM STDIN", "42703"),
            ("COPY root.lab.d (time, v, v) FROM STDIN", "42701"),
            ("COPY root.lab.d FROM STDIN CSV DELIMITER '\"'", "22023"),
            ("COPY root.lab.d FROM 'rows.csv'", "0A000 at 22"),
        ] {
            assert_eq!(raw.ask(sql).await, format!("error {code}; ready I"), "{sql}");
        }
    });
}

/// Text that is mostly what the formats must escape.
pub fn awkward_text(rng: &mut StdRng) -> String {
    const PARTS: [&str; 13] = [
        "\\",
        "\"",
        ",",
        "\t",
        "\n",
        "\r",
        "\\N",
        "\\.",
        " ",
        "é",
        "温",
        "a",
        "a longer run of text",
    ];
    (0..rng.random_range(0..8)).map(|_| *PARTS.choose(rng).unwrap()).collect()
}

#[test]
fn random_rows_come_back_as_they_were_sent() {
    with_raw(async |_, server| {
        let client = connect(server).await;
        for seed in 0..20 {
            let (rng, is_csv) = (&mut StdRng::seed_from_u64(seed), seed % 2 == 0);
            let row = |time: i32| {
                let text = rng.random_bool(0.9).then(|| awkward_text(rng));
                vec![Some(time.to_string()), text, Some(rng.random::<i64>().to_string())]
            };
            let expected: Vec<_> = (0..200).map(row).collect();
            let field = |value: &Option<String>| match value {
                None => if is_csv { "" } else { "\\N" }.to_owned(),
                Some(text)
                    if !text.is_empty() && !text.contains(['\\', '"', ',', '\t', '\n', '\r']) =>
                {
                    text.clone()
                }
                Some(text) if is_csv => format!("\"{}\"", text.replace('"', "\"\"")),
                Some(text) => text
                    .replace('\\', "\\\\")
                    .replace('\t', "\\t")
                    .replace('\n', "\\n")
                    .replace('\r', "\\r"),
            };
            let line = |row: &Vec<_>| {
                row.iter().map(field).collect::<Vec<_>>().join(if is_csv { "," } else { "\t" })
            };
            let data = expected
                .iter()
                .map(line)
                .collect::<Vec<_>>()
                .join(["\n", "\r\n"].choose(rng).unwrap());

            let device = format!("root.lab.r{seed}");
            client
                .batch_execute(&format!("CREATE ALIGNED TIMESERIES {device}(s TEXT, n INT64)"))
                .await
                .unwrap();
            let sql = format!(
                "COPY {device} (time, s, n) FROM STDIN {}",
                if is_csv { "CSV" } else { "" }
            );
            copy_in(&client, &sql, data.as_bytes().chunks(rng.random_range(1..2000)))
                .await
                .unwrap();
            let found = ask(&client, &format!("SELECT s, n FROM {device}")).await.unwrap();
            assert_eq!(found.rows, expected, "seed {seed}");
        }
    });
}
