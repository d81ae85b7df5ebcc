//! Any chunk file is found sound or is repaired, and then every series can be read. Any manifest or
//! schema snapshot is decoded or refused.
//!
//! An input is a byte that chooses the file, and its contents. Its checksums are put right.

#![no_main]

use std::ops::Range;
use std::sync::LazyLock;

use dendro_fuzz::{Files, PLANT, read_everything, run, seed};
use dendro_storage::{Error, Inspection};

libfuzzer_sys::fuzz_target!(init: seed("store", examples()), |input: &[u8]| run(check(input)));

const SUFFIXES: [&str; 4] = [".chunk", ".chunk", ".manifest", ".schema"];
const HEADER_LEN: usize = 16;

/// The parts of the plant's first chunk file, each with the checksum that ends it.
static PARTS: LazyLock<Vec<Range<usize>>> = LazyLock::new(|| {
    let files = &*PLANT;
    let (_, bytes) = run(files.find(".chunk"));
    let (mut parts, mut start) = (Vec::new(), 0);
    for end in 0..=bytes.len() {
        if end > start + 4 && bytes[end - 4..end] == checksum(&bytes[start..end - 4]) {
            parts.push(std::mem::replace(&mut start, end)..end);
        }
    }
    assert_eq!(start, bytes.len());
    parts
});

fn checksum(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}

fn examples() -> impl Iterator<Item = Vec<u8>> {
    LazyLock::force(&PARTS);
    SUFFIXES
        .iter()
        .zip(0..)
        .map(|(suffix, number)| [vec![number], run(PLANT.find(suffix)).1].concat())
}

fn seal(bytes: &mut [u8], part: Range<usize>) {
    if let Some((body, end)) = bytes.get_mut(part).and_then(<[u8]>::split_last_chunk_mut) {
        *end = checksum(body);
    }
}

async fn inspect(files: &Files) -> Result<Inspection, Error> {
    Inspection::on(files.store.clone(), files.log.clone()).await
}

async fn check(input: &[u8]) {
    let [number, ref contents @ ..] = *input else { return };
    let (files, suffix) = (PLANT.copy(), SUFFIXES[usize::from(number) % SUFFIXES.len()]);
    let (name, mut bytes) = (files.find(suffix).await.0, contents.to_vec());
    match suffix {
        ".chunk" => PARTS.iter().for_each(|part| seal(&mut bytes, part.clone())),
        _ => seal(&mut bytes, HEADER_LEN..contents.len()),
    }
    files.replace(&name, bytes).await;

    let inspection = match inspect(&files).await {
        Ok(inspection) => inspection,
        Err(Error::NewerFormat { .. }) => return,
        Err(error) => return assert!(suffix == ".manifest", "{error}"),
    };
    if suffix == ".chunk" {
        if !inspection.findings.is_empty() {
            inspection.repair("").await.unwrap();
            assert!(inspect(&files).await.unwrap().findings.is_empty());
        }
        read_everything(&files.open().await.unwrap()).await.unwrap();
    }
}
