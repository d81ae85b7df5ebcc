//! A doubt stops an import and names the flag that settles it. A bad row stops it and names its place.

use super::{assert_has, with_desk};

#[test]
fn an_ambiguous_file_names_the_flag_that_settles_it() {
    let autumn = b"time,v\n2024-10-27 02:30:00,1\n2024-10-27 02:30:00,2\n";
    // A file, the flags that it comes with, the one that it needs, and what it then gives.
    let cases: [(&[u8], &str, &str, &str); 17] = [
        (b"time,v\n03/04/2024,1\n", "", "--time-format dmy", "2024-04-03 00:00:00+00 1"),
        (b"time,v\n03/04/2024,1\n", "", "--time-format mdy", "2024-03-04 00:00:00+00 1"),
        (
            b"time,v\n31/12/22,1\n31/12/23,2\n",
            "",
            "--time-format dmy",
            "2022-12-31 00:00:00+00 1;2023-12-31 00:00:00+00 2",
        ),
        (
            b"time,v\n1/31/2024 8 AM,1.5\n1/31/2024 1 PM,2\n2024-01-31T14,Bad\n",
            "",
            "--type v=TEXT",
            "2024-01-31 08:00:00+00 1.5;2024-01-31 13:00:00+00 2;2024-01-31 14:00:00+00 Bad",
        ),
        (b"hour,v\n5,1\n", "", "--time-format s", "1970-01-01 00:00:05+00 1"),
        (
            b"date,start,v\n2024-01-31,08:00,1\n",
            "",
            "--time-column date --time-column start",
            "2024-01-31 08:00:00+00 1",
        ),
        (b"time,v\n45322.5,1\n", "", "--time-format excel", "2024-01-31 12:00:00+00 1"),
        (b"time,v\n0.5,1\n", "", "--time-format s", "1970-01-01 00:00:00.5+00 1"),
        (b"time,v\n2024|031|08h,1\n", "", "--time-format %Y|%j|%Hh", "2024-01-31 08:00:00+00 1"),
        (autumn, " --time-zone Europe/Berlin", "--repeated-time later", "2024-10-27 01:30:00+00 2"),
        (
            autumn,
            " --time-zone Europe/Berlin",
            "--repeated-time in-order",
            "2024-10-27 00:30:00+00 1;2024-10-27 01:30:00+00 2",
        ),
        (b"date,v\n2024-01-31,\"1,234\"\n", "", "--decimal point", "2024-01-31 00:00:00+00 1234"),
        (b"date;v\n2024-01-31;1.234\n", "", "--decimal comma", "2024-01-31 00:00:00+00 1234"),
        (
            b"start,end\n2024-01-30,2024-01-31\n",
            "",
            "--time-column end",
            "2024-01-31 00:00:00+00 2024-01-30",
        ),
        (b"2024-01-31,1\n", "", "--columns time,v", "2024-01-31 00:00:00+00 1"),
        (b"date,v,v\n2024-01-31,1,2\n", "", "--skip-column v", "2024-01-31 00:00:00+00 2"),
        (
            b"date,v\n2024-01-31,\xed\xe0\xf1\xee\xf1 \xf1\xf2\xee\xe8\xf2\n",
            "",
            "--encoding windows-1251",
            "2024-01-31 00:00:00+00 насос стоит",
        ),
    ];
    with_desk(async |desk| {
        for (index, (bytes, given, needed, expected)) in cases.into_iter().enumerate() {
            desk.write("a.csv", bytes);
            let arguments = format!("a.csv --device root.a.d{index}{given}");
            let error = desk.import(&arguments).await.unwrap_err();
            assert_has(&error, &["a.csv: ", needed.split(' ').next().unwrap()]);
            desk.import(&format!("{arguments} {needed}")).await.unwrap();
            assert_eq!(
                desk.contents(&format!("root.a.d{index}")).await[1..].join(";"),
                expected,
                "{needed}"
            );
        }
    });
}

#[test]
fn a_bad_row_is_named_and_nothing_of_its_file_is_stored() {
    let good: String = (1..=5).map(|day| format!("2024-03-0{day} 00:00:00,{day},ok é\n")).collect();
    let cases: [(&[u8], &str); 9] = [
        (
            b"2024-03-09 00:00:00,high,x",
            "column 2 (v): 'high' does not fit the series, which is DOUBLE",
        ),
        (b"2024-03-09 00:00:00,#DIV/0!,x", "column 2 (v): '#DIV/0!' does not fit"),
        (b"2024-02-30 00:00:00,1,x", "column 1 (time): '2024-02-30 00:00:00' is not a time"),
        (
            b"2024-03-31 02:30:00,1,x",
            "column 1 (time): clocks in Europe/Berlin skip 2024-03-31 02:30:00",
        ),
        (b"Total,15,", "column 1 (time): 'Total' is not a time"),
        (b"2024-03-09 00:00:00,1", "column 3 (note): the row has 2 fields, and the header 3"),
        (b"2024-03-09 00:00:00,1,5,x", "column 4: the header has no name for 'x'"),
        (b"2024-03-09 00:00:00,1,\"x", "column 3 (note): a quote is not closed"),
        (b"2024-03-09 00:00:00,1,\xc3\xa4\xc3\xb6 \xeb", "column 3 (note): the text is not UTF-8"),
    ];
    with_desk(async |desk| {
        let flags = "--device root.a.d --time-zone Europe/Berlin";
        let head = format!("time,v,note\n2024-03-08 00:00:00,0,\"two\nlines\"\n{good}");
        for (row, complaint) in cases {
            desk.write("a.csv", [head.as_bytes(), row, b"\n"].concat());
            let error = desk.import(&format!("a.csv {flags}")).await.unwrap_err();
            assert_has(
                &error,
                &[&format!("a.csv: line 9, {complaint}"), "Nothing of this file was stored"],
            );
        }
        assert_eq!(desk.rows("COUNT STORAGE GROUP").await, ["0"]);

        let bad = cases.map(|it| [it.0, b"\n"].concat()).concat();
        desk.write(
            "a.csv",
            [b"time,v,note\n", &bad[..], good.as_bytes(), good.replace("-03-", "-04-").as_bytes()]
                .concat(),
        );
        let error =
            desk.import(&format!("a.csv {flags} --skip-bad-rows ./a.csv")).await.unwrap_err();
        assert_has(&error, &["would overwrite"]);
        let (summary, warnings) =
            desk.import(&format!("a.csv {flags} --skip-bad-rows bad.csv")).await.unwrap();
        assert_has(&summary, &["2 series, 20 points", "9 bad rows"]);
        assert_has(&warnings, &["skipped line 2, column 2 (v)"]);
        assert_eq!(desk.read("bad.csv"), format!("time,v,note\n{}", String::from_utf8_lossy(&bad)));
        assert_eq!(
            desk.rows("SELECT count(v), count(note), sum(v) FROM root.a.d").await,
            ["10 10 30"]
        );
    });
}

#[test]
fn a_file_that_fails_after_a_batch_has_gone_leaves_nothing() {
    with_desk(async |desk| {
        // A batch is 16 MiB, which is far quicker to read as Parquet than as text.
        let query = "SELECT to_timestamp(nullif(n, 18)) AS time, repeat('x', 1048576) AS v \
            FROM generate_series(1, 18) AS numbers(n)";
        desk.run(&["export", query, "-o", "2.parquet"], b"").await.unwrap();
        desk.write("1.csv", "date,v\n2024-01-31,1\n");
        let error = desk.import("1.csv 2.parquet --device root.{}.d").await.unwrap_err();
        assert_has(&error, &["2.parquet: row 18", "The 1 file before it went in whole"]);
        assert_eq!(desk.rows("SHOW STORAGE GROUP").await, ["root.1"]);

        desk.import("2.parquet --device root.2.d --skip-bad-rows bad.csv").await.unwrap();
        assert_eq!(desk.rows("SELECT count(v) FROM root.2.d").await, ["17"]);
        assert!(desk.read("bad.csv").starts_with("time,\"v(TEXT)\"\n,\"xxx"));
    });
}

#[test]
fn no_point_is_lost_in_silence() {
    with_desk(async |desk| {
        desk.write("a.csv", "time,v\n2024-01-31 00:00:00.0001,1\n2024-01-31 00:00:00.0002,2\n");
        assert_has(
            &desk.import("a.csv --device root.a.d").await.unwrap_err(),
            &["line 3", "--time-precision"],
        );
        desk.write("a.csv", "time,v\n2024-01-30,1\n2024-01-31,2\n2024-01-30,3\n");
        let (summary, warnings) = desk.import("a.csv --device root.c.d").await.unwrap();
        assert_has(&(summary + &warnings), &["1 series, 2 points", "1 point gave way"]);
        desk.write("a.csv", "time,v\n2024-01-31,1\n2024-01-30,2\n");
        assert_eq!(desk.import("a.csv --device root.c.d").await.unwrap().1, "");
        let (_, warnings) = desk.import("a.csv a.csv --device root.c.d").await.unwrap();
        assert_has(&warnings, &["times of root.c.d.v lie among those of earlier rows or files"]);

        desk.write("a.csv", "time,V\n");
        let (_, warnings) = desk.import("a.csv --device root.c.d").await.unwrap();
        assert_has(&warnings, &["root.c.d.V is a new series beside v", "the file gave no points"]);

        desk.write("a.csv", "timestamp,datetime\n1706659200,2024-01-31 00:00:00\n");
        assert_has(&desk.import("a.csv --device root.e.d").await.unwrap().1, &["is timestamp_"]);
        let expected = ["timestamp_ DOUBLE", "2024-01-31 00:00:00+00 1706659200"];
        assert_eq!(desk.contents("root.e.d").await, expected);

        desk.write("a.csv", "time,pump,v\n2024-01-31,p1,1\n2024-01-31,p2,2\n");
        let (summary, warnings) = desk.import("a.csv --device root.a.d").await.unwrap();
        assert_has(
            &(summary + &warnings),
            &["2 series, 2 points", "2 points gave way", "--device-column"],
        );
        let (summary, _) = desk.import("a.csv --device root.b --device-column pump").await.unwrap();
        assert_has(&summary, &["2 series, 2 points"]);

        let limited =
            "CREATE USER ann 'secret'; GRANT USER ann PRIVILEGES INSERT_TIMESERIES ON root.b.p1";
        desk.client.batch_execute(limited).await.unwrap();
        let as_ann =
            "a.csv --device root.b --device-column pump --url postgres://ann:secret@127.0.0.1";
        assert_has(
            &desk.import(as_ann).await.unwrap_err(),
            &["a.csv: permission denied", "root.b.p2.v"],
        );
    });
}
