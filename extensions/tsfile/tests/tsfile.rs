//! Files that Apache's libraries wrote give the points that went in, and damaged ones an error.

use std::alloc::{GlobalAlloc, Layout, System};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use dendro_tsfile::{Error, Problem, Reach, TsFile, Values, sort_by_precedence, split_path};
use rand::prelude::*;
use tempfile::TempDir;

static LARGEST: AtomicUsize = AtomicUsize::new(0);

struct Watched;

// SAFETY: every call goes to the system's allocator as it came.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGEST.fetch_max(layout.size(), Ordering::Relaxed);
        // SAFETY: the caller's promises are those that the system needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System.alloc`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watched = Watched;

const FIXTURES: [(&str, usize); 4] =
    [("java-0.12", 26), ("java-0.13", 30), ("java-2", 49), ("python", 41)];

type Points = BTreeMap<String, Vec<(i64, String)>>;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/{name}.tsfile"))
}

fn read(path: &Path) -> Result<Points, Error> {
    read_with(path, None)
}

fn read_with(path: &Path, reach: Option<Reach>) -> Result<Points, Error> {
    fn shown<T: ToString>(values: Vec<T>) -> Vec<String> {
        values.iter().map(T::to_string).collect()
    }
    let (file, mut points) = (TsFile::open(path, reach)?, Points::new());
    file.each_series(|series| {
        file.each_page(series, |page| {
            let values = match page.values {
                Values::Boolean(values) => shown(values),
                Values::Int32(values) | Values::Date(values) => shown(values),
                Values::Int64(values) => shown(values),
                Values::Float(values) => shown(values),
                Values::Double(values) => shown(values),
                Values::Text(texts) => {
                    texts.iter().map(|it| String::from_utf8_lossy(it).into()).collect()
                }
                Values::Blob(blobs) => blobs.iter().map(|it| format!("{it:?}")).collect(),
            };
            assert_eq!(values.len(), page.times.len());
            let name = format!("{}.{}", series.device.join("."), series.name);
            points.entry(name).or_default().extend(page.times.into_iter().zip(values));
            Ok::<_, Error>(())
        })
    })?;
    Ok(points)
}

fn time(row: i64) -> i64 {
    1_700_000_000_000 + row * 1000 + row % 3
}

/// What the fixtures' scripts write.
fn written(path: &str) -> Vec<(i64, String)> {
    let (kind, encoding) = path.rsplit('.').next().unwrap().split_once('_').unwrap();
    let value = |row: i64| {
        let mixed = if row / 10 == 2 { 7 } else { row * row * 7919 % 20011 - 10000 };
        match kind {
            _ if encoding == "REGULAR" => ((row + row / 50) * 5).to_string(),
            "BOOLEAN" => (mixed % 3 == 1).to_string(),
            "INT32" => (mixed * 1001).to_string(),
            "INT64" | "TIMESTAMP" => (mixed * 1_000_000_007).to_string(),
            "FLOAT" | "DOUBLE" => (mixed as f64 / 4.0).to_string(),
            "DATE" => (20_240_101 + row % 28).to_string(),
            "BLOB" => format!("[{row}, 255]"),
            _ => format!("泵{}", mixed % 3),
        }
    };
    let has_value =
        |row: &i64| !path.contains("aligned") || kind == "INT32" || (*row >= 30 && row % 4 != 0);
    (0..70).filter(has_value).map(|row| (time(row), value(row))).collect()
}

#[test]
fn every_type_encoding_and_compressor_gives_what_was_written() {
    for (name, series) in FIXTURES {
        let points = read(&fixture(name)).unwrap();
        for (path, points) in &points {
            assert!(path.starts_with("root.plant."), "{path}");
            assert_eq!(*points, written(path), "{name}: {path}");
        }
        assert_eq!(points.len(), series, "{name}");
    }
}

#[test]
fn deletions_hide_what_was_written_before_them() {
    let directory = TempDir::new().unwrap();
    let (path, mods) = (directory.path().join("a.tsfile"), directory.path().join("a.tsfile.mods"));
    std::fs::copy(fixture("java-0.13"), &path).unwrap();
    let lines = [
        format!("root.plant.all.INT32_RLE,999999,{},{}", time(2), time(68)),
        format!("root.**.align*.*,999999,{},{}", i64::MIN, time(68)),
        format!("root.plant.LZ4.INT64_PLAIN,999999,{}", time(67)),
        // The file had no chunk yet, and `**` is at least one level.
        format!("root.plant.GZIP.INT64_PLAIN,7,0,{}", i64::MAX),
        format!("root.plant.GZIP.**.INT64_PLAIN,999999,0,{}", i64::MAX),
    ];
    std::fs::write(&mods, lines.map(|line| format!("DELETION,{line}\r\n")).concat()).unwrap();
    let points = read(&path).unwrap();
    let times = |series: &str| {
        Vec::from_iter(points[&format!("root.plant.{series}")].iter().map(|it| it.0))
    };
    assert_eq!(times("all.INT32_RLE"), [0, 1, 69].map(time));
    assert_eq!(times("line.one.aligned.TEXT_PLAIN"), [time(69)]);
    assert_eq!(times("LZ4.INT64_PLAIN"), [68, 69].map(time));
    assert_eq!(times("GZIP.INT64_PLAIN").len(), 70);

    std::fs::write(&mods, "DELETION,root.plant.all.INT32_RLE,99").unwrap();
    assert!(
        read(&path)
            .unwrap_err()
            .to_string()
            .ends_with("a.tsfile.mods: the file is damaged: line 1 is no deletion")
    );
}

#[test]
fn a_deletion_of_version_0_12_reaches_all_below_its_path() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("a.tsfile");
    std::fs::copy(fixture("java-0.13"), &path).unwrap();
    let left = |target: &str, reach| {
        let line = format!("DELETION,{target},999999,0,{}", i64::MAX);
        std::fs::write(path.with_added_extension("mods"), line).unwrap();
        read_with(&path, reach).map(|points| points.len())
    };
    // Of the 30 series, three are those of root.plant.line.one.aligned.
    assert_eq!(left("root.plant.line", None).unwrap(), 27);
    assert_eq!(left("root.*.line.*", None).unwrap(), 27);
    assert_eq!(left("root.plant.li*", None).unwrap(), 30);
    assert_eq!(left("root.plant.LZ4.*", None).unwrap(), 29);
    assert!(matches!(left("root.plant.*.*", None).unwrap_err().problem, Problem::OpenReach(_)));
    assert_eq!(left("root.plant.*.*", Some(Reach::Matches)).unwrap(), 3);
    assert_eq!(left("root.plant.*.*", Some(Reach::Subtree)).unwrap(), 0);
}

#[test]
fn a_file_that_cannot_be_read_whole_is_named() {
    let directory = TempDir::new().unwrap();
    let (path, whole) =
        (directory.path().join("a.tsfile"), std::fs::read(fixture("java-0.13")).unwrap());
    let problem = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        let error = read(&path).unwrap_err();
        assert_eq!(error.path, path);
        error.problem
    };
    for length in [0, 3, 7, 500, whole.len() - 1] {
        assert!(matches!(problem(&whole[..length]), Problem::Unsealed), "{length}");
    }
    assert!(matches!(problem(b"time,value\n1,2\n3,4\n"), Problem::Damaged(_)));
    assert!(matches!(problem(b"TsFile000002.........."), Problem::Unsupported(_)));
    let table = problem(&std::fs::read(fixture("python-table")).unwrap());
    assert_eq!(table.to_string(), "the file is unsupported: it has the table model");

    let value = (-2081.0_f64 / 4.0).to_be_bytes();
    let mut changed = whole.clone();
    changed[whole.windows(8).position(|it| it == value).unwrap() + 2] ^= 1;
    assert!(
        problem(&changed).to_string().contains("not as recorded, in root.plant.all.DOUBLE_PLAIN")
    );
}

#[test]
fn no_damage_causes_a_panic_or_a_huge_allocation() {
    let (directory, mut rng) = (TempDir::new().unwrap(), StdRng::seed_from_u64(1));
    let rounds = std::env::var("DENDRO_ROUNDS").map_or(150, |it| it.parse().unwrap());
    let (path, mut noticed) = (directory.path().join("a.tsfile"), 0);
    for (name, _) in FIXTURES {
        let whole = std::fs::read(fixture(name)).unwrap();
        for _ in 0..rounds {
            let mut bytes = whole.clone();
            for _ in 0..3 {
                let at = rng.random_range(0..bytes.len() - 5);
                match rng.random_range(0..4) {
                    0 => bytes[at] ^= 1 << rng.random_range(0..8),
                    1 => bytes[at] = rng.random(),
                    2 => bytes[at..at + 5].copy_from_slice(b"\xff\xff\xff\xff\x07"),
                    _ => bytes[at..at + 4].fill(*[0, 0xff].choose(&mut rng).unwrap()),
                }
            }
            std::fs::write(&path, bytes).unwrap();
            noticed += usize::from(read(&path).is_err_and(|error| error.path == path));
        }
    }
    assert!(noticed > rounds * 3, "{noticed}");
    assert!(LARGEST.load(Ordering::Relaxed) <= 128 << 20);
}

#[test]
fn later_files_win_and_quoted_names_keep_their_dots() {
    let ordered = [
        "/d/sequence/root.a/0/0/1700000000009-2-1-0.tsfile",
        "/d/sequence/root.a/0/0/1700000000001-10-0-0.tsfile",
        "/unsequence/d/sequence/root.a/0/0/1700000000001-11-0-0.tsfile",
        "/d/unsequence/root.a/0/0/1700000000002-3-0-0.tsfile",
    ];
    let mut paths = [3, 2, 1, 0].map(|index| PathBuf::from(ordered[index]));
    sort_by_precedence(&mut paths);
    assert_eq!(paths, ordered.map(PathBuf::from));
    assert_eq!(split_path(r#"root."a.\".b".`c.``d`.e"f"#), ["root", "a.\".b", "c.`d", "e\"f"]);
}
