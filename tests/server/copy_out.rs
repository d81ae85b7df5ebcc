//! `COPY .. TO STDOUT`, and the binary format in both directions.

use futures::TryStreamExt;
use rand::prelude::*;
use tokio_postgres::Client;

use crate::copy::{awkward_text, connect, copy_in};
use crate::harness::{ask, rows, state};
use crate::protocol::with_raw;

const HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";

async fn copy_out(client: &Client, sql: &str) -> Vec<u8> {
    let pieces: Vec<_> = client.copy_out(sql).await.unwrap().try_collect().await.unwrap();
    pieces.concat()
}

fn binary_row(fields: &[&[u8]]) -> Vec<u8> {
    let sized = fields.iter().flat_map(|it| [&(it.len() as u32).to_be_bytes(), *it].concat());
    (fields.len() as u16).to_be_bytes().into_iter().chain(sized).collect()
}

#[test]
fn each_format_is_written_as_postgres_does() {
    with_raw(async |raw, server| {
        let client = connect(server).await;
        let insert =
            r#"INSERT INTO root.lab.e(time, n, s) VALUES (1, 1.5, E'a\t"b",\\'), (2, NULL, '')"#;
        client.batch_execute(insert).await.unwrap();
        for (options, expected) in [
            ("", "1\t1.5\ta\\t\"b\",\\\\\n2\t\\N\t\n"),
            ("CSV HEADER", "Time,n,s\n1,1.5,\"a\t\"\"b\"\",\\\"\n2,,\"\"\n"),
            (
                "(FORMAT csv, DELIMITER '.', NULL 'NA', ESCAPE '\\')",
                "1.\"1.5\".\"a\t\\\"b\\\",\\\\\"\n2.NA.\n",
            ),
        ] {
            let data =
                copy_out(&client, &format!("COPY root.lab.e (time, n, s) TO STDOUT {options}"))
                    .await;
            assert_eq!(String::from_utf8(data).unwrap(), expected);
        }
        let header = "5047434f50590aff0d0a000000000000000000";
        assert_eq!(
            raw.ask("COPY (SELECT count(v) FROM root.lab.d) TO STDOUT BINARY").await,
            format!(
                "copy out 1; data {header}0001000000080000000000000003; data ffff; copy done; COPY 1; ready I"
            )
        );
        assert_eq!(
            raw.ask("COPY (SELECT v FROM root.lab.d WHERE v < 0) TO STDOUT BINARY").await,
            format!("copy out 1; data {header}ffff; copy done; COPY 0; ready I")
        );
        assert_eq!(
            raw.ask("COPY root.lab.d TO STDOUT BINARY HEADER").await,
            "error 42601; ready I"
        );
    });
}

#[test]
fn what_is_copied_out_can_be_copied_in_again() {
    with_raw(async |_, server| {
        let (client, rng) = (server.connect("root").await, &mut StdRng::seed_from_u64(1));
        let insert = "INSERT INTO root.lab.all(time, b, i, l, f, d, t) VALUES ($1 + 1ms, $2, $3, $4, $5, $6, $7)";
        let insert =
            client.prepare_typed(insert, &[tokio_postgres::types::Type::INT8]).await.unwrap();
        client.batch_execute("BEGIN").await.unwrap();
        for _ in 0..100 {
            let (time, b, i, l, f, d): (i32, bool, i32, i64, f32, f64) = rng.random();
            let text = rng.random_bool(0.9).then(|| awkward_text(rng));
            client
                .execute(&insert, &[&(i64::from(time) * 999), &b, &i, &l, &f, &d, &text])
                .await
                .unwrap();
        }
        client.batch_execute("COMMIT; SET TIME ZONE 'Asia/Kolkata'").await.unwrap();
        let all = async || ask(&client, "SELECT * FROM root.lab.all").await.unwrap().rows;
        let expected = all().await;
        for options in
            ["", "HEADER DELIMITER ' '", "CSV HEADER", "CSV QUOTE '''' ESCAPE '\\'", "BINARY"]
        {
            let data = copy_out(&client, &format!("COPY root.lab.all TO STDOUT {options}")).await;
            for size in [7, data.len()] {
                client.batch_execute("DELETE FROM root.lab.all.*").await.unwrap();
                let sql = format!("COPY root.lab.all FROM STDIN {options}");
                assert_eq!(copy_in(&client, &sql, data.chunks(size)).await.unwrap(), 100);
                assert_eq!(all().await, expected, "{options}");
            }
        }
    });
}

#[test]
fn binary_data_for_a_table_comes_in_the_types_of_its_columns() {
    with_raw(async |_, server| {
        let client = connect(server).await;
        client.batch_execute("CREATE TIMESERIES root.lab.narrow.v INT32").await.unwrap();
        let row = |device: &str| binary_row(&[&[0; 8], device.as_bytes(), &7_f64.to_be_bytes()]);
        let data = [HEADER, &row("root.lab.narrow"), &row("root.lab.new"), &[0xff; 2]].concat();
        let sql = "COPY lab (time, device, v) FROM STDIN BINARY";
        assert_eq!(copy_in(&client, sql, data.chunks(1)).await.unwrap(), 2);
        assert_eq!(
            rows(&client, "SELECT narrow.v, new.v FROM root.lab").await,
            ["946684800000 7 7"]
        );
    });
}

#[test]
fn bad_binary_data_is_refused() {
    with_raw(async |_, server| {
        let client = connect(server).await;
        let good = [HEADER, &binary_row(&[&[0; 8], &[0; 8]])].concat();
        let cut = (0..good.len())
            .filter(|&it| it != HEADER.len())
            .map(|it| (good[..it].to_vec(), "22P04"));
        let others = [
            (b"1\t2\n".to_vec(), "22P04"),
            ([&good, &b"\xff\xffmore"[..]].concat(), "22P04"),
            ([&good, &b"\0\x02\xff\xff\xff\xf0"[..]].concat(), "22P04"),
            ([good.clone(), binary_row(&[&[0; 8]])].concat(), "22P04"),
            ([good.clone(), binary_row(&[&[0; 8], &[0; 4]])].concat(), "22P03"),
            ([&good, &b"\0\x02"[..], &[0xff; 8]].concat(), "23502"),
        ];
        for (data, code) in cut.chain(others) {
            let error =
                copy_in(&client, "COPY root.lab.d FROM STDIN BINARY", [&data]).await.unwrap_err();
            assert_eq!(state(&error), Some(code), "{data:?}");
        }
        assert_eq!(rows(&client, "SELECT count(v) FROM root.lab.d").await, ["3"]);
        let error =
            ask(&client, "COPY root.lab.d (time, new) FROM STDIN BINARY").await.err().unwrap();
        assert_eq!(state(&error), Some("42703"));
    });
}
