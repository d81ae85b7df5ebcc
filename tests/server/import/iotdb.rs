//! IoTDB's own files.

use std::collections::BTreeMap;

use super::{assert_has, at_desk, with_desk};
use crate::harness::{project_path, shared_file};

#[test]
fn a_real_data_directory_gives_the_points_that_iotdb_does() {
    if shared_file("data/README.md").is_none() {
        return;
    }
    let directory = project_path("../shared/data/tsfile");
    let zipped = std::fs::File::open(directory.join("points.csv.gz")).unwrap();
    let mut expected = BTreeMap::<String, Vec<(String, String)>>::new();
    for point in csv::Reader::from_reader(flate2::read::GzDecoder::new(zipped)).records() {
        let point = point.unwrap();
        expected.entry(point[0].into()).or_default().push((point[1].into(), point[2].into()));
    }
    with_desk(async |desk| {
        desk.run(&["import", directory.to_str().unwrap()], b"").await.unwrap();
        desk.client.batch_execute("SET time_display_type = long").await.unwrap();
        assert_eq!(desk.rows("COUNT TIMESERIES").await, [expected.len().to_string()]);
        assert_eq!(desk.rows("SHOW DEVICES root.plant.gps").await, ["root.plant.gps true"]);
        for (series, points) in expected {
            let (device, name) = series.rsplit_once('.').unwrap();
            let shown = |(time, value): &(String, String)| match &**value {
                "true" | "false" => format!("{time} {}", &value[..1]),
                _ => format!("{time} {}", value.strip_suffix(".0").unwrap_or(value)),
            };
            let stored = desk.rows(&format!("SELECT {name} FROM {device}")).await;
            assert_eq!(stored, points.iter().map(shown).collect::<Vec<_>>(), "{series}");
        }
    });
}

#[test]
fn version_4_goes_in_and_a_bad_file_stops_all() {
    at_desk(dendro::Precision::Micros, async |desk| {
        let fixture = |name: &str| {
            std::fs::read(project_path(&format!("extensions/tsfile/tests/fixtures/{name}.tsfile")))
                .unwrap()
        };
        desk.write("data/sequence/a.tsfile", fixture("python"));
        desk.write("data/sequence/open.tsfile", &fixture("java-0.13")[..5000]);
        desk.write("data/unsequence/table.tsfile", fixture("python-table"));
        let error = desk.import("data").await.unwrap_err();
        assert_has(
            &error,
            &["open.tsfile: the file is unsealed", "table.tsfile: the file is unsupported"],
        );
        assert_eq!(desk.rows("COUNT STORAGE GROUP").await, ["0"]);

        desk.import("data/sequence/a.tsfile").await.unwrap();
        let first = "SELECT DATE_PLAIN, BLOB_PLAIN, STRING_DICTIONARY, FLOAT_GORILLA FROM root.plant.all LIMIT 1";
        assert_eq!(desk.rows(first).await, ["2023-11-14 22:13:20+00 2024-01-01 0x00ff 泵-1 -2500"]);

        desk.write("old/a.tsfile", fixture("java-0.13"));
        desk.write("old/a.tsfile.mods", format!("DELETION,root.plant.*.*,999999,0,{}", i64::MAX));
        assert_has(&desk.import("old").await.unwrap_err(), &["a.tsfile: ", "--iotdb-version"]);
        for (version, expected) in [("0.12.6", "Imported 0 series"), ("0.13", "Imported 3 series")]
        {
            let (summary, _) =
                desk.import(&format!("old --iotdb-version {version}")).await.unwrap();
            assert_has(&summary, &[expected]);
        }
    });
}
