//! Files that are not as they were written: the answer is right, or an error names the file.

use std::collections::BTreeSet;

use dendro_storage::*;

use crate::fixture::*;
use crate::machine::Machine;
use crate::model::Model;

/// A crashed engine's files: of every kind, with tombstones, and with two segments of log. With
/// them comes what it held at its last flush, and after each commit from then on.
pub async fn populated() -> (Machine, Vec<Model>) {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    write(&engine, "g.d.s", (95..105).map(|time| (time, time * time))).await.unwrap();
    let texts = rows("g.e.t", [(1, Value::Text("on".into())), (2, Value::Text("off".into()))]);
    engine.commit(Durability::Synced, |it| it.write(texts)).await.unwrap();
    engine.flush().await.unwrap();
    let delete = |transaction: &mut Transaction| {
        let series = transaction.schema().series(&path("g.d.s"))?;
        transaction.delete(&[series], &TimeRange::at(97).into());
        Ok::<_, Error>(())
    };
    engine.commit(Durability::Synced, delete).await.unwrap();
    engine.flush().await.unwrap();

    let mut history = Vec::new();
    let mut write_next = async |series, point| {
        history.push(Model::of(&engine.snapshot()).await.unwrap());
        write(&engine, series, [point]).await.unwrap();
    };
    write_next("g.d.s", (96, 0)).await;
    machine.state().full = true;
    engine.flush().await.unwrap_err();
    machine.state().full = false;
    write_next("g.d.u", (1, 1)).await;
    write_next("g.d.u", (2, 2)).await;
    history.push(Model::of(&engine.snapshot()).await.unwrap());
    engine.halt().await;
    let counts = [".wal", ".chunk", ".manifest", ".schema"].map(|it| machine.names(it).len());
    assert_eq!(counts, [2, 2, 1, 1]);
    (machine, history)
}

pub async fn contents(machine: &Machine) -> Result<Model> {
    Model::of(&machine.open(&tiny()).await?.snapshot()).await
}

/// The length of a segment without the zeros at its end.
pub fn used(bytes: &[u8]) -> usize {
    bytes.iter().rposition(|&byte| byte != 0).unwrap() + 1
}

/// Copies of the machine, each with one byte changed, in up to two ways: the file, the offset and the copy.
pub fn flips(machine: &Machine, ways: usize) -> impl Iterator<Item = (String, usize, Machine)> {
    machine.names("").into_iter().flat_map(move |name| {
        let bytes = machine.bytes(&name);
        let end = used(&bytes) + 40;
        // A segment's padding is all alike, so a part stands for the rest.
        let offsets = (0..bytes.len()).filter(move |&at| at < end || at % 97 == 0);
        let masks = move |at: usize| [(at, 1 << (at % 8)), (at, 0xff)].into_iter().take(ways);
        offsets.flat_map(masks).map(move |(offset, mask)| {
            let copy = machine.copy();
            copy.edit(&name, |bytes| bytes[offset] ^= mask);
            (name.clone(), offset, copy)
        })
    })
}

#[tokio::test]
async fn any_flipped_byte_gives_the_right_answer_or_names_the_file() {
    let (machine, history) = populated().await;
    let mut noticed = BTreeSet::new();
    for (name, offset, copy) in flips(&machine, 2) {
        match contents(&copy).await {
            Ok(found) => assert_eq!(Some(&found), history.last(), "{name} at {offset}"),
            failed => {
                assert_damaged(failed, &name);
                noticed.insert(name);
            }
        }
    }
    // The others have a twin.
    assert_eq!(Vec::from_iter(noticed), [machine.names(".wal"), machine.names(".chunk")].concat());
}

#[tokio::test]
async fn a_lost_twin_is_made_again_and_two_are_an_error() {
    let (machine, history) = populated().await;
    for name in [machine.names(".manifest"), machine.names(".schema")].concat() {
        let copy = machine.copy();
        copy.remove(&name).unwrap();
        let both = copy.copy();
        copy.open(&tiny()).await.unwrap().close().await.unwrap();
        assert_eq!([".manifest", ".schema", ".copy"].map(|it| copy.names(it).len()), [1, 1, 2]);
        assert_eq!(Some(&contents(&copy).await.unwrap()), history.last());

        both.edit(&format!("{name}.copy"), |bytes| bytes[20] ^= 1);
        assert_damaged(contents(&both).await, &name);
    }
}

#[tokio::test]
async fn a_log_that_is_removed_or_emptied_is_missed_unless_the_stop_was_clean() {
    let machine = Machine::new(0);
    for flushes in [false, true, false] {
        let engine = machine.open(&tiny()).await.unwrap();
        if flushes {
            write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
            engine.flush().await.unwrap();
        }
        write(&engine, "g.d.s", [(2, 2)]).await.unwrap();
        let [name] = &machine.names(".wal")[..] else { panic!("there is one segment") };
        let (removed, emptied) = (machine.copy(), machine.copy());
        removed.remove(name).unwrap();
        emptied.edit(name, Vec::clear);
        for copy in [removed, emptied] {
            assert_damaged(contents(&copy).await, name);
        }
        engine.close().await.unwrap();
        assert!(machine.names(".wal").is_empty());
    }
}

#[tokio::test]
async fn a_torn_tail_is_cut_and_the_log_goes_on() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
    let name = &machine.names(".wal")[0];
    let before = machine.bytes(name);
    let rows = rows("g.d.s", [(2, -1i64)]);
    engine.commit(Durability::Written, |it| it.write(rows)).await.unwrap();
    let after = machine.bytes(name);

    let changed = (0..after.len()).filter(|&at| before[at] != after[at]);
    for (offset, truncated) in changed.flat_map(|at| [(at, true), (at, false)]) {
        let copy = machine.copy();
        copy.edit(name, |bytes| match truncated {
            true => bytes.truncate(offset),
            false => bytes[offset] = before[offset],
        });
        write(&copy.open(&tiny()).await.unwrap(), "g.d.s", [(3, 3)]).await.unwrap();
        let snapshot = copy.open(&tiny()).await.unwrap().snapshot();
        assert_eq!(read(&snapshot, "g.d.s").await.unwrap(), [(1, 1), (3, 3)], "at {offset}");
    }
}

#[tokio::test]
async fn damage_to_any_synced_record_is_an_error_even_after_a_restart() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    let values = [0x1122_3344_5566_7788, 0x7766_5544_3322_1100];
    for value in values {
        write(&engine, "g.d.s", [(1, value)]).await.unwrap();
    }
    let name = &machine.names(".wal")[0];
    for _ in 0..3 {
        for value in values {
            let copy = machine.copy();
            copy.edit(name, |bytes| {
                let at = bytes.windows(8).position(|it| it == value.to_le_bytes()).unwrap();
                bytes[at] ^= 1;
            });
            let damaged = copy.bytes(name);
            assert_damaged(copy.open(&tiny()).await, name);
            assert_eq!(copy.bytes(name), damaged, "the evidence is kept");
        }
        machine.cut_power();
        machine.open(&tiny()).await.unwrap();
    }
}

#[tokio::test]
async fn a_record_with_a_sound_checksum_must_still_make_sense() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    change(&engine, create("g.d", Measurement::auto("s", DataType::Boolean))).await.unwrap();
    engine.flush().await.unwrap();
    let name = &machine.names(".wal")[0];
    let with_record = async |record: &[u8]| {
        let (copy, offset) = (machine.copy(), 16u64.to_le_bytes());
        let (len, checksum) = (record.len() as u32, crc32fast::hash(record));
        let header = [&len.to_le_bytes()[..], &offset, &checksum.to_le_bytes()].concat();
        let checksum = crc32fast::hash(&[&header[..], &offset].concat()).to_le_bytes();
        copy.edit(name, |bytes| *bytes = [&bytes[..16], &header, &checksum, record].concat());
        contents(&copy).await
    };
    // Entry 2 writes one row, at time 0.
    let write = |device: u8, columns: &[&[u8]]| {
        [&[2, 1, 1, device, 1][..], &[0; 8], &[columns.len() as u8], &columns.concat()].concat()
    };
    let sound: &[u8] = &[0, 0, 1, 0, 1, 1];
    assert_eq!(with_record(&write(0, &[sound])).await.unwrap().series["g.d.s"].points.len(), 1);
    for (_fault, record) in [
        ("no entry", vec![2, 0]),
        ("no column", write(0, &[])),
        ("no value", write(0, &[&[0, 0, 0]])),
        ("another device", write(1, &[sound])),
        ("another series", write(0, &[&[1, 0, 1, 0, 1, 1]])),
        ("another type", write(0, &[&[0, 1, 1, 0, 1, 7, 0, 0, 0]])),
        ("a series twice", write(0, &[sound, sound])),
        ("a tombstone with another number", vec![2, 1, 2, 9, 0, 0, 1, 0, 0]),
        ("a group that exists", vec![2, 1, 0, 0, 1, 1, b'g']),
    ] {
        assert_damaged(with_record(&record).await, name);
    }
}

#[tokio::test]
async fn a_missing_file_is_named() {
    let (machine, _) = populated().await;
    let first_segment = machine.names(".wal").remove(0);
    for name in [machine.names(".chunk"), vec![first_segment]].concat() {
        let copy = machine.copy();
        copy.remove(&name).unwrap();
        assert_damaged(contents(&copy).await, &name);
    }
    for name in [machine.names(".manifest"), machine.names(".manifest.copy")].concat() {
        machine.remove(&name).unwrap();
    }
    assert_damaged(contents(&machine).await, "store");
    assert_eq!(machine.names(".chunk").len(), 2, "nothing is taken for garbage");
}

#[tokio::test]
async fn a_truncated_or_missing_chunk_file_spares_other_data() {
    let dir = tempfile::tempdir().unwrap();
    let engine = Engine::open(dir.path(), tiny()).await.unwrap();
    write(&engine, "lost.d.s", [(1, 1)]).await.unwrap();
    engine.flush().await.unwrap();
    let file = dir.path().join("store/chunks").read_dir().unwrap().next().unwrap().unwrap();
    write(&engine, "kept.d.s", [(2, 2)]).await.unwrap();
    engine.close().await.unwrap();

    let bytes = std::fs::read(file.path()).unwrap();
    for len in [Some(bytes.len() - 1), Some(bytes.len() / 2), Some(0), None] {
        match len {
            Some(len) => std::fs::write(file.path(), &bytes[..len]).unwrap(),
            None => std::fs::remove_file(file.path()).unwrap(),
        }
        let engine = Engine::open(dir.path(), tiny()).await.unwrap();
        let snapshot = engine.snapshot();
        assert_damaged(read(&snapshot, "lost.d.s").await, file.file_name().to_str().unwrap());
        assert_eq!(read(&snapshot, "kept.d.s").await.unwrap(), [(2, 2)]);
        engine.close().await.unwrap();
    }
}

#[tokio::test]
async fn a_merge_keeps_a_damaged_file_and_does_the_other_partitions() {
    let machine = Machine::new(0);
    let engine = machine.open(&tiny()).await.unwrap();
    for time in [1, 2] {
        write(&engine, "g.d.s", [(time, 0), (time + 100, 0)]).await.unwrap();
        engine.flush().await.unwrap();
    }
    let before = machine.names(".chunk");
    machine.edit(&before[0], |bytes| bytes[17] ^= 1);
    assert_damaged(engine.merge().await, &before[0]);
    let after = machine.names(".chunk");
    assert_eq!((after.len(), &after[..2]), (3, &before[..2]));
}

#[tokio::test]
async fn a_newer_format_is_refused_by_name() {
    let (machine, _) = populated().await;
    for name in machine.names("").into_iter().filter(|name| !name.ends_with(".copy")) {
        let copy = machine.copy();
        copy.edit(&name, |bytes| {
            let headers: Vec<_> =
                (0..bytes.len()).filter(|&at| bytes[at..].starts_with(b"DNDR")).collect();
            for at in headers {
                bytes[at + 8] = 2;
                let checksum = crc32fast::hash(&bytes[at..at + 12]);
                bytes[at + 12..at + 16].copy_from_slice(&checksum.to_le_bytes());
            }
        });
        let error = contents(&copy).await.unwrap_err();
        assert!(
            matches!(&error, Error::NewerFormat { file, version: 2 } if *file == name),
            "{error}"
        );
    }
}
