//! Any log is replayed or reported as damaged. What is replayed can be read and flushed, and what is
//! damaged can be repaired.
//!
//! An input is a whole segment or, if it starts with [`SEPARATOR`], records that get sound frames.

#![no_main]

use dendro_fuzz::{PLANT, read_everything, run, seed};
use dendro_storage::{Error, Inspection};

libfuzzer_sys::fuzz_target!(init: seed("wal", examples()), |input: &[u8]| run(check(input)));

const SEPARATOR: &[u8] = b"\xfe\xed\xfa\xce";
const HEADER_LEN: usize = 16;
const FRAME_HEADER_LEN: usize = 20;

fn examples() -> [Vec<u8>; 2] {
    let files = &*PLANT;
    let (_, mut segment) = run(files.find(".wal"));
    let (mut records, mut offset) = (Vec::new(), HEADER_LEN);
    while let len @ 1.. = u32::from_le_bytes(*segment[offset..].first_chunk().unwrap()) as usize {
        records.extend([SEPARATOR, &segment[offset + FRAME_HEADER_LEN..][..len]].concat());
        offset += FRAME_HEADER_LEN + len;
    }
    segment.truncate(offset + 2 * FRAME_HEADER_LEN);
    [segment, records]
}

/// Appends a frame that vouches for all before it.
fn put_frame(record: &[u8], segment: &mut Vec<u8>) {
    let offset = (segment.len() as u64).to_le_bytes();
    let (len, checksum) = (record.len() as u32, crc32fast::hash(record));
    let header = [&len.to_le_bytes()[..], &offset, &checksum.to_le_bytes()].concat();
    let checksum = crc32fast::hash(&[&header[..], &offset].concat());
    segment.extend([&header[..], &checksum.to_le_bytes(), record].concat());
}

async fn check(input: &[u8]) {
    let files = PLANT.copy();
    let (name, mut segment) = files.find(".wal").await;
    if input.starts_with(SEPARATOR) {
        segment.truncate(HEADER_LEN);
        let starts: Vec<_> = memchr::memmem::find_iter(input, SEPARATOR).collect();
        for (start, &end) in starts.iter().zip(starts[1..].iter().chain([&input.len()])) {
            put_frame(&input[start + SEPARATOR.len()..end], &mut segment);
        }
    } else {
        segment = input.into();
    }
    files.replace(&name, segment).await;

    let engine = match files.open().await {
        Ok(engine) => engine,
        Err(Error::NewerFormat { .. }) => return,
        Err(error) => {
            assert!(matches!(&error, Error::Damaged { file, .. } if *file == name), "{error}");
            let inspection = Inspection::on(files.store.clone(), files.log.clone()).await.unwrap();
            inspection.repair("").await.unwrap();
            files.open().await.unwrap();
            return;
        }
    };
    read_everything(&engine).await.unwrap();
    engine.close().await.unwrap();
    let inspection = Inspection::on(files.store.clone(), files.log.clone()).await.unwrap();
    assert!(inspection.findings.is_empty(), "{:?}", inspection.findings);
}
