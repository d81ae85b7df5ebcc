//! `dendro import` and `dendro export`, as a user runs them.

mod iotdb;
mod refusals;
mod round_trip;
mod spellings;

use std::io::Write;

use tempfile::TempDir;
use tokio_postgres::Client;

use crate::client::dendro;
use crate::harness::{TestServer, project_path, rows, run, shared_file};

/// A server, and a directory in which the commands run.
struct Desk {
    server: TestServer,
    client: Client,
    directory: TempDir,
}

fn at_desk(precision: dendro::Precision, test: impl AsyncFnOnce(&Desk)) {
    run(async {
        let server = TestServer::start_with(|it| it.storage.precision = Some(precision)).await;
        let desk = Desk {
            client: server.connect("root").await,
            server,
            directory: TempDir::new().unwrap(),
        };
        test(&desk).await;
        desk.server.stop().await;
    });
}

fn with_desk(test: impl AsyncFnOnce(&Desk)) {
    at_desk(dendro::Precision::Millis, test);
}

impl Desk {
    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.directory.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.directory.path().join(name)).unwrap()
    }

    async fn run(&self, arguments: &[&str], input: &[u8]) -> Result<(String, String), String> {
        dendro(&self.server, self.directory.path(), arguments, input).await
    }

    /// The arguments have spaces between them.
    async fn import(&self, arguments: &str) -> Result<(String, String), String> {
        self.run(&Vec::from_iter(["import"].into_iter().chain(arguments.split(' '))), b"").await
    }

    async fn rows(&self, sql: &str) -> Vec<String> {
        rows(&self.client, sql).await
    }

    /// The types of a device's series by name, and then its rows.
    async fn contents(&self, device: &str) -> Vec<String> {
        let series = self.rows(&format!("SHOW TIMESERIES {device}.*")).await;
        let typed = |row: &String| {
            let (name, rest) = row[device.len() + 1..].split_once(" NULL ").unwrap();
            format!("{name} {}", rest.split(' ').nth(1).unwrap())
        };
        let header = series.iter().map(typed).collect::<Vec<_>>().join(", ");
        [vec![header], self.rows(&format!("SELECT * FROM {device}")).await].concat()
    }
}

fn assert_has(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no {part:?} in: {text}"));
}

#[test]
fn each_layout_finds_its_devices() {
    with_desk(async |desk| {
        let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        zipped.write_all(b"time\tdevice\tv\n1000\troot.b.d1\t1\n1000\troot.c.`d 2`\t2\n").unwrap();
        desk.write("in/named.tsv.gz", zipped.finish().unwrap());
        desk.write(
            "in/relative.csv",
            "Device ID,ts,v\npump 1,1700000000,3\nline.p2,1700000000,4\n",
        );
        desk.write("in/notes.txt", "not a table");
        desk.write(
            "in/wide.csv",
            "Time,root.e.d1.n(INT32),root.e.d1.s(TEXT),root.f.\"d.2\".on(BOOLEAN)\n\
             1970-01-01T08:00:00.001+08:00,5,\"a\\,b \"c\"\\nd\",\n1970-01-01T08:00:00.002+08:00,,\"7\",true\n",
        );
        desk.write(
            "in/by_device.csv",
            "Time,Device,s,n\n1,root.g.d,\"123\",100\n2,root.g.d,\"4\",null\n",
        );
        let (summary, _) = desk.import("in --device root.a.{}").await.unwrap();
        let range = "1970-01-01T00:00:00.001Z to 2023-11-14T22:13:20Z";
        assert!(
            summary.starts_with(&format!("Imported 9 series, 11 points, {range}, in ")),
            "{summary}"
        );
        desk.run(&["import", "-", "--device", "root.h.d"], b"time,Flow rate (m3/h)\n9,1.5\n")
            .await
            .unwrap();
        desk.client.batch_execute("SET time_display_type = long").await.unwrap();
        for (device, expected) in [
            ("root.b.d1", &["v DOUBLE", "1000 1"][..]),
            ("root.c.`d 2`", &["v DOUBLE", "1000 2"]),
            ("root.a.relative.`pump 1`", &["v DOUBLE", "1700000000000 3"]),
            ("root.a.relative.line.p2", &["v DOUBLE", "1700000000000 4"]),
            ("root.e.d1", &["n INT32, s TEXT", "1 5 a,b \"c\"\nd", "2 NULL 7"]),
            ("root.f.`d.2`", &["on BOOLEAN", "2 t"]),
            ("root.g.d", &["n DOUBLE, s TEXT", "1 100 123", "2 NULL 4"]),
            ("root.h.d", &["`Flow rate (m3/h)` DOUBLE", "9 1.5"]),
        ] {
            assert_eq!(desk.contents(device).await, expected, "{device}");
        }
    });
}

#[test]
fn a_series_keeps_its_type_and_a_new_one_is_typed_from_all_its_values() {
    with_desk(async |desk| {
        let schema = "CREATE TIMESERIES root.a.d.count(n) INT32; CREATE TIMESERIES root.a.d.label TEXT; \
            CREATE SCHEMA TEMPLATE t(code TEXT, gps(lat FLOAT)); SET SCHEMA TEMPLATE t TO root.t; \
            SET time_display_type = long";
        desk.client.batch_execute(schema).await.unwrap();
        desk.write(
            "small.csv",
            "time,n,label,serial,big,late,on,mixed,forced,root.t.x.code,root.t.x.gps.lat\n\
             1,7.0,1.50,123,1,1,TRUE,12,1,1.50,0.1\n2,008,NA,007,9007199254740993,2.5,false,A7,2,,\n",
        );
        let (_, warnings) =
            desk.import("small.csv --device root.a.d --type forced=INT64").await.unwrap();
        assert_has(&warnings, &["'mixed' is TEXT, since 'A7' on line 3"]);
        assert_eq!(
            desk.rows("SELECT n, label, serial, big, late, on, mixed, forced FROM root.a.d").await,
            ["1 7 1.50 123 1 1 t 12 1", "2 8 NULL 007 9007199254740993 2.5 f A7 2"]
        );
        let types = "SELECT data_type FROM dendro.timeseries ORDER BY timeseries";
        let expected = "INT64 INT32 INT64 TEXT DOUBLE TEXT BOOLEAN TEXT TEXT FLOAT";
        assert_eq!(desk.rows(types).await.join(" "), expected);
        assert_eq!(desk.rows("SELECT code FROM root.t.x").await, ["1 1.50"]);

        // What only the last row shows, long after the first survey has ended.
        let filler = "x".repeat(200);
        let body: String = (0..3000)
            .map(|row| {
                format!("01/02/2024 08:{:02}:{:02};{row};{row};;{filler}\n", row / 60, row % 60)
            })
            .collect();
        let last = b"13/02/2024 00:00:00;007;1,5;gr\xf6\xdfer;x\n";
        desk.write(
            "large.csv",
            [b"time;serial;level;note;filler\n", body.as_bytes(), last].concat(),
        );
        let (summary, _) = desk.import("large.csv --device root.b.d").await.unwrap();
        assert_has(
            &summary,
            &["4 series, 9004 points, 2024-02-01T08:00:00Z to 2024-02-13T00:00:00Z"],
        );
        let latest = desk.rows("SELECT LAST serial, level, note FROM root.b.d").await;
        assert_has(
            &latest.join("\n"),
            &["serial 007 TEXT", "level 1.5 DOUBLE", "note größer TEXT"],
        );
    });
}

#[test]
fn many_devices_keep_their_types_too() {
    with_desk(async |desk| {
        desk.client.batch_execute("CREATE TIMESERIES root.a.d99.v INT32").await.unwrap();
        let body: String = (0..100).map(|device| format!("1,root.a.d{device},2\n")).collect();
        desk.write("a.csv", format!("time,device,v\n{body}"));
        desk.import("a.csv").await.unwrap();
        let types = "SELECT data_type, count(*) FROM dendro.timeseries GROUP BY 1 ORDER BY 1";
        assert_eq!(desk.rows(types).await, ["DOUBLE 99", "INT32 1"]);
    });
}

#[test]
fn a_dry_run_shows_what_was_detected_and_stores_nothing() {
    with_desk(async |desk| {
        desk.write("a.csv", "Report\n\nDatum;Uhrzeit;Druck\n31.01.2024;08:00;1,5\n");
        let (shown, _) = desk
            .import("a.csv --device root.a.d --dry-run --time-zone Europe/Berlin")
            .await
            .unwrap();
        let expected = [
            "delimiter: ';'",
            "decimal mark: comma",
            "header: line 3",
            "time: column Datum and Uhrzeit, as dates in the order dmy",
            "series: root.a.d.Druck DOUBLE (new)",
            "row: 2024-01-31T08:00:00+01:00 root.a.d Druck=1.5",
            "Would import 1 series, 1 point,",
        ];
        assert_has(&shown, &expected);
        assert_eq!(desk.rows("COUNT STORAGE GROUP").await, ["0"]);
    });
}

#[test]
fn real_feeds_need_no_flag_but_the_device() {
    if shared_file("data/nab/LICENSE.txt").is_none() {
        return;
    }
    with_desk(async |desk| {
        let directory = project_path("../shared/data/nab");
        desk.run(&["import", directory.to_str().unwrap(), "--device", "root.nab.{}"], b"")
            .await
            .unwrap();
        let folders = directory.read_dir().unwrap().flat_map(|it| it.unwrap().path().read_dir());
        let files: Vec<_> = folders.flatten().map(|it| it.unwrap().path()).collect();
        assert_eq!(desk.rows("COUNT TIMESERIES").await, [files.len().to_string()]);
        for file in files {
            let text = std::fs::read_to_string(&file).unwrap();
            let points = text.lines().skip(1).map(|line| line.split_once(',').unwrap());
            let points: std::collections::BTreeMap<_, f64> =
                points.map(|(time, it)| (time, it.parse().unwrap())).collect();
            let ((first, _), (_, last)) =
                (points.first_key_value().unwrap(), points.last_key_value().unwrap());
            let device = format!("root.nab.`{}`", file.file_stem().unwrap().display());
            let sql =
                format!("SELECT count(value), min_time(value), last_value(value) FROM {device}");
            assert_eq!(
                desk.rows(&sql).await,
                [format!("{} {first}+00 {last}", points.len())],
                "{device}"
            );
        }
    });
}
