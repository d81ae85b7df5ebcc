//! What `dendro export` writes, `dendro import` reads back exactly.

use dendro::Precision;
use dendro::shared::Block;
use dendro_storage::{DataType, Path, Value};
use futures::TryStreamExt;
use rand::prelude::*;

use super::{Desk, assert_has, at_desk, with_desk};
use crate::copy::copy_in;

const TEXTS: [&str; 16] = [
    "",
    " ",
    "NA",
    "null",
    "\\N",
    "007",
    "1.50",
    "true",
    " padded ",
    "a,b;c\td",
    "\"",
    "say \"hi\"",
    "one\r\ntwo\rthree\n",
    "C:\\new\\,",
    "=1+1",
    "\u{feff}泵 🙂",
];
const DOUBLES: [u64; 8] =
    [0, 1 << 63, 1, 0x7ff0 << 48, 0xfff0 << 48, 0x7ff8 << 48, 0xfff8 << 48, 0x7ff0_0000_0000_beef];
const FLOATS: [u32; 5] = [1 << 31, 1, 0xff80 << 16, 0x7fc0 << 16, 0xff80_0001];

/// Two devices with series of every type, in which each value that is hard to write comes up.
async fn fill(desk: &Desk, start: i64) {
    let (mut rng, mut bytes) = (StdRng::seed_from_u64(1), Vec::new());
    let names = ["b", "i", "l", "f", "Flow, \"raw\" (m3/h)", "t"];
    for device in ["d1", "d 2"] {
        let mut block = Block::default();
        block.widen(names.len());
        for row in 0..200 {
            block.start_row(start + row as i64 * 1_000_003);
            let values = [
                Value::Boolean(rng.random()),
                Value::Int32(rng.random()),
                Value::Int64(rng.random()),
                Value::Float(f32::from_bits(FLOATS.get(row).copied().unwrap_or(rng.random()))),
                Value::Double(f64::from_bits(DOUBLES.get(row).copied().unwrap_or(rng.random()))),
                Value::Text(TEXTS[row % TEXTS.len()].into()),
            ];
            let present =
                values.iter().enumerate().filter(|_| row < TEXTS.len() || rng.random_bool(0.8));
            present.for_each(|(column, value)| block.push(column, value));
        }
        block.write(
            &Path::new(["a", device]),
            false,
            names.into_iter().zip(DataType::ALL.iter().copied()),
            &mut bytes,
        );
    }
    copy_in(&desk.client, "COPY root FROM STDIN (FORMAT blocks)", [bytes]).await.unwrap();
}

/// The series, and every bit of their points.
async fn everything(desk: &Desk) -> (Vec<String>, Vec<u8>) {
    let series = desk.rows("SHOW TIMESERIES").await;
    let stream = desk.client.copy_out("COPY (SELECT ** FROM root) TO STDOUT BINARY").await.unwrap();
    (series, stream.try_collect::<Vec<_>>().await.unwrap().concat())
}

#[test]
fn every_value_comes_back_in_each_format_and_layout() {
    for (precision, start) in
        [(Precision::Millis, -100_000_000), (Precision::Nanos, 1_706_688_000_123_456_789)]
    {
        at_desk(precision, async |desk| {
            desk.client.batch_execute("SET time_display_type = long").await.unwrap();
            fill(desk, start).await;
            let before = everything(desk).await;
            for (query, file) in [
                ("SELECT ** FROM root.a; -- all", "wide.csv"),
                ("SELECT * FROM root.a.* ALIGN BY DEVICE", "by_device.tsv.gz"),
                ("SELECT * FROM a", "table.csv"),
                ("SELECT ** FROM root.a", "wide.parquet"),
                ("SELECT * FROM a", "table.parquet"),
            ] {
                let arguments =
                    ["export", query, "--output", file, "--time-zone", "America/St_Johns"];
                let (exported, _) = desk.run(&arguments, b"").await.unwrap();
                desk.client.batch_execute("DELETE STORAGE GROUP root.a").await.unwrap();
                let (imported, warnings) =
                    desk.import(&format!("{file} --time-zone America/St_Johns")).await.unwrap();
                assert!(everything(desk).await == before, "{file} at {precision}");
                let figures =
                    |line: &str| line["Exported".len()..line.find(", in ").unwrap()].to_owned();
                assert_eq!((figures(&exported), &*warnings), (figures(&imported), ""));
                assert_has(&exported, &["Exported 12 series"]);
            }
        });
    }
}

#[test]
fn a_spreadsheet_gets_no_formula() {
    with_desk(async |desk| {
        let insert = "INSERT INTO root.a.d(time, n, `=t`) VALUES (0, -1.5, '=1+1'), (1500, -Infinity, ' @SUM(A1)'), \
            (2000, NULL, 'a;-2'), (3000, 1, E'\\t+x'), (4000, 1, 'plain - text')";
        desk.client.batch_execute(insert).await.unwrap();
        let arguments = [
            "export",
            "SELECT time, n, \"=t\" FROM a ORDER BY 1",
            "-o",
            "-",
            "--spreadsheet",
            "--time-zone",
            "+01:00",
        ];
        let (text, summary) = desk.run(&arguments, b"").await.unwrap();
        let expected = [
            "\u{feff}time,n,\"'=t\"",
            "1970-01-01 01:00:00,-1.5,\"'=1+1\"",
            "1970-01-01 01:00:01.500,'-Infinity,\"' @SUM(A1)\"",
            "1970-01-01 01:00:02,,\"a;'-2\"",
            "1970-01-01 01:00:03,1,\"'\t'+x\"",
            "1970-01-01 01:00:04,1,\"plain - text\"\r\n",
        ];
        assert_eq!(text, expected.join("\r\n"));
        assert_has(&summary, &["Exported 2 series, 9 points"]);
    });
}

#[test]
fn a_failed_export_leaves_the_old_file() {
    with_desk(async |desk| {
        desk.write("out.csv", "old");
        let dividing = "SELECT 1 / (20000 - n) FROM generate_series(1, 30000) AS numbers(n)";
        for (query, complaint) in [
            ("SELECT FROM root.a", "[42601]"),
            ("FLUSH", "COPY (FLUSH)"),
            (dividing, "[22012]"),
            ("SELECT 1; SELECT 2", "one query"),
        ] {
            assert_has(
                &desk.run(&["export", query, "-o", "out.csv"], b"").await.unwrap_err(),
                &[complaint],
            );
        }
        assert_eq!(
            (&*desk.read("out.csv"), desk.directory.path().read_dir().unwrap().count()),
            ("old", 1)
        );
        desk.run(&["export", "SELECT 1 AS n WHERE false", "-o", "out.csv", "--no-types"], b"")
            .await
            .unwrap();
        assert_eq!(desk.read("out.csv"), "n\n");
    });
}
