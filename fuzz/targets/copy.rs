//! `COPY .. FROM STDIN` takes or refuses any bytes, and it does not matter how they are cut up.
//!
//! An input is the number of a statement, the size of the pieces, and the data. The loader is
//! compiled from the server's own files, which spares the rest of the server and DataFusion.

#![no_main]

extern crate self as arrow;

use std::sync::{Arc, LazyLock};

use arrow_schema as datatypes;
use dendro_dialect::{CopyFrom, Statement, parse};
use dendro_fuzz::{PLANT, run, seed};
use dendro_storage::{DataType, Precision, Schema};

use self::calendar::{Calendar, Zone};
use self::error::Error;
use self::server::*;

#[expect(dead_code, unused_imports, reason = "only the loader is used")]
#[path = "../../src"]
mod server {
    pub mod calendar;
    pub mod constant;
    pub mod decimal;
    pub mod error;
    pub mod transfer;
}

/// Stands in for the server's, with a user who may do anything.
mod access {
    use dendro_storage::{Found, Path, Pattern, Schema};

    use crate::error::Result;

    pub enum Privilege {
        InsertTimeseries,
    }

    #[derive(Clone)]
    pub struct Scope;

    impl Scope {
        pub fn require_on_series(&self, _: Privilege, _: &Path, _: &str) -> Result<()> {
            Ok(())
        }

        pub fn visible_series(&self, schema: &Schema, pattern: &Pattern) -> Vec<Found> {
            schema.find_series(pattern)
        }
    }
}

libfuzzer_sys::fuzz_target!(init: seed("copy", examples()), |input: &[u8]| check(input));

/// Each statement, and data that it takes.
const CASES: &[(&str, &[u8])] = &[
    ("COPY root.g.d FROM STDIN", b"1\tt\t1.5e3\tNaN\t7\t\\N\ta\\tb\\x41\\101\n\\.\n"),
    ("COPY root.g.d FROM STDIN CSV", b"2024-03-10 02:30:00.5+01,f,,-0.25,1,2,\"a,\"\"b\r\n\"\r\n"),
    ("COPY root.g.n FROM STDIN CSV HEADER", b"\xef\xbb\xbfTime,root.g.n.a,b\n1,2,x\n2021/3/4,,y"),
    ("COPY g FROM STDIN CSV HEADER", b"time,device,INT32,x\n1,root.g.d,5,true\n1,root.g.`e`,,\n"),
    (
        "COPY root.g.d (time, TEXT, INT64) FROM STDIN (FORMAT csv, DELIMITER ';', NULL '-', \
         QUOTE '|', ESCAPE '\\')",
        b"2020-01-01T00:00:00Z;|a\\|b|;-\n5;-;9223372036854775807\n",
    ),
    (
        "COPY root.g.d (time, BOOLEAN, FLOAT, TEXT) FROM STDIN (FORMAT binary)",
        b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0\0\x04\0\0\0\x08\0\0\0\0\0\0\x03\xe8\0\0\0\x01\x01\
          \xff\xff\xff\xff\0\0\0\x02on\xff\xff",
    ),
    (
        "COPY g (time, device, INT32) FROM STDIN (FORMAT binary)",
        b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0\0\x03\0\0\0\x08\0\0\0\0\0\0\0\0\0\0\0\x08root.g.e\
          \0\0\0\x04\0\0\0\x07\xff\xff",
    ),
    (
        "COPY root.g FROM STDIN (FORMAT blocks)",
        b"\x5e\0\0\0\x08\0\0\0root.g.n\0\x02\0\0\0\x01\0\0\0\0\0\0\0\x02\0\0\0\0\0\0\0\
          \x01\0\0\0a\x04\0\0\0TEXT\x01\0\0\0\x01\0\0\0\x01\0\0\0\x02\0\0\0on\
          \x01\0\0\0b\x05\0\0\0INT32\x01\0\0\0\0\0\0\0\x01\0\0\0\x07\0\0\0",
    ),
];

static SCHEMA: LazyLock<Arc<Schema>> = LazyLock::new(|| {
    let files = PLANT.copy();
    run(files.open()).unwrap().snapshot().schema().clone()
});

static STATEMENTS: LazyLock<Vec<CopyFrom>> = LazyLock::new(|| {
    let statement = |(sql, _): &(&str, _)| match parse(sql).unwrap().remove(0).statement {
        Statement::Copy(copy) => copy,
        other => panic!("{other} is no COPY"),
    };
    CASES.iter().map(statement).collect()
});

fn examples() -> impl Iterator<Item = Vec<u8>> {
    CASES.iter().zip(0..).map(|((sql, data), number)| {
        load(number, data.chunks(3)).unwrap_or_else(|error| panic!("{sql}: {error}"));
        [&[number, 3], *data].concat()
    })
}

/// The rows, as text. The number's high bits choose the precision and the zone.
fn load<'a>(number: u8, pieces: impl Iterator<Item = &'a [u8]>) -> error::Result<String> {
    let copy = &STATEMENTS[usize::from(number % 16) % CASES.len()];
    let precision = Precision::ALL[usize::from(number >> 4) % 3];
    let zone = if number < 128 { Zone::UTC } else { Zone::Named(chrono_tz::America::New_York) };
    let (schema, calendar) = (SCHEMA.clone(), Calendar { zone, precision });
    let mut loader =
        transfer::Loader::new(copy, schema, access::Scope, calendar, DataType::Double, false)?;
    for piece in pieces {
        loader.feed(piece)?;
    }
    let (devices, count) = loader.finish()?;
    assert_eq!(devices.iter().map(|rows| rows.times.len()).sum::<usize>(), count);
    Ok(format!("{devices:?}"))
}

fn check(input: &[u8]) {
    let [number, size, ref data @ ..] = *input else { return };
    let whole = load(number, [data].into_iter());
    let cut = load(number, data.chunks(usize::from(size.max(1))));
    assert_eq!(whole.map_err(|it| it.to_string()), cut.map_err(|it| it.to_string()));
}
