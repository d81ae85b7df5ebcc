//! Power cuts and failed syncs in a real directory, whose code the simulated machine stands in for.
//!
//! This binary has its own `fsync` and `fdatasync`, which the standard library then calls. They note
//! what a file or a folder holds at each call, and a power cut leaves exactly that.

use std::collections::BTreeMap;
use std::ffi::{OsString, c_int};
use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use dendro_storage::{Engine, LocalStore, Timestamp};
use parking_lot::Mutex;

use crate::fixture::{tiny, write};
use crate::model::Model;

type Inode = u64;

#[derive(Clone, Default)]
struct Moment {
    files: BTreeMap<Inode, Vec<u8>>,
    /// Each entry's name, its inode, and whether it is a folder.
    folders: BTreeMap<Inode, Vec<(OsString, Inode, bool)>>,
    acknowledged: Vec<Timestamp>,
}

#[derive(Default)]
struct Watch {
    /// What was durable after each sync.
    moments: Vec<Moment>,
    syncs: usize,
    /// The numbers of the syncs that fail. It is emptied when an engine stops after the first of them.
    failing: Range<usize>,
    /// Kept open, so that no inode's number is used again.
    seen: BTreeMap<Inode, File>,
}

static WATCHES: Mutex<BTreeMap<PathBuf, Watch>> = Mutex::new(BTreeMap::new());

#[unsafe(no_mangle)]
extern "C" fn fsync(descriptor: c_int) -> c_int {
    let link = PathBuf::from(format!("/proc/self/fd/{descriptor}"));
    let (path, mut watches) = (link.read_link().unwrap(), WATCHES.lock());
    let watch = watches.iter_mut().find(|(root, _)| path.starts_with(root));
    if watch.is_none_or(|(_, watch)| watch.sync(&link)) {
        return 0;
    }
    drop(watches);
    // SAFETY: the pointer is to this thread's own `errno`.
    unsafe { *libc::__errno_location() = libc::EIO };
    -1
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(descriptor: c_int) -> c_int {
    fsync(descriptor)
}

impl Watch {
    /// Says whether it succeeds.
    fn sync(&mut self, path: &Path) -> bool {
        self.syncs += 1;
        if self.failing.contains(&self.syncs) {
            return false;
        }
        let mut next = self.moments.last().cloned().unwrap_or_default();
        let mut identify = |path: &Path| {
            let file = File::open(path).ok()?;
            let metadata = file.metadata().unwrap();
            self.seen.insert(metadata.ino(), file);
            Some((metadata.ino(), metadata.is_dir()))
        };
        match identify(path).unwrap() {
            (inode, false) => _ = next.files.insert(inode, fs::read(path).unwrap()),
            (inode, true) => {
                let entries = path.read_dir().unwrap().flatten().filter_map(|entry| {
                    identify(&entry.path()).map(|found| (entry.file_name(), found.0, found.1))
                });
                next.folders.insert(inode, entries.collect());
            }
        }
        self.moments.push(next);
        true
    }
}

impl Moment {
    fn restore(&self, folder: Inode, to: &Path) {
        for (name, inode, is_folder) in self.folders.get(&folder).into_iter().flatten() {
            if *is_folder {
                fs::create_dir(to.join(name)).unwrap();
                self.restore(*inode, &to.join(name));
            } else {
                fs::write(to.join(name), self.files.get(inode).map_or(&[][..], |it| it)).unwrap();
            }
        }
    }

    async fn survives_a_power_cut(&self, root: Inode) -> dendro_storage::Result<bool> {
        let copy = tempfile::tempdir().unwrap();
        self.restore(root, copy.path());
        let engine = Engine::open(&copy.path().join("data"), tiny()).await?;
        let found = Model::of(&engine.snapshot()).await?.series.remove("g.d.s");
        let has = |time| found.as_ref().is_some_and(|it| it.points.contains_key(time));
        Ok(self.acknowledged.iter().all(has))
    }
}

/// Two lives of an engine that writes, flushes and merges. Returns the inode above its directory too.
async fn watch(failing: Range<usize>) -> (Watch, Inode) {
    let dir = tempfile::tempdir().unwrap();
    let root = dir.path().canonicalize().unwrap();
    WATCHES.lock().insert(root.clone(), Watch { failing, ..Watch::default() });
    for times in [0..3, 3..6] {
        WATCHES.lock().entry(root.clone()).and_modify(|watch| {
            if watch.failing.contains(&watch.syncs) {
                watch.failing = 0..0;
            }
        });
        let Ok(engine) = Engine::open(&root.join("data"), tiny()).await else { continue };
        for time in times {
            if write(&engine, "g.d.s", [(time, time)]).await.is_ok() {
                let mut watches = WATCHES.lock();
                let latest = watches.get_mut(&root).unwrap().moments.last_mut();
                latest.expect("something was synced").acknowledged.push(time);
            }
            match time {
                0 | 3 => _ = engine.flush().await,
                4 => _ = engine.merge().await,
                _ => {}
            }
        }
        engine.halt().await;
    }
    (WATCHES.lock().remove(&root).unwrap(), root.metadata().unwrap().ino())
}

#[tokio::test]
async fn a_power_cut_after_any_sync_loses_nothing_that_was_acknowledged() {
    let (watch, root) = watch(0..0).await;
    assert_eq!(watch.moments.last().unwrap().acknowledged, [0, 1, 2, 3, 4, 5]);
    for (number, moment) in watch.moments.iter().enumerate() {
        let outcome = moment.survives_a_power_cut(root).await;
        assert!(matches!(outcome, Ok(true)), "after sync {number}: {outcome:?}");
    }
}

#[tokio::test]
async fn no_failed_sync_is_taken_for_one_that_worked() {
    // If all further syncs fail too, the next engine finds what a crash of the process would leave.
    let count = watch(0..0).await.0.syncs;
    for failing in (1..=count).flat_map(|first| [first..first + 1, first..usize::MAX]) {
        let (watch, root) = watch(failing.clone()).await;
        assert!(watch.moments.last().unwrap().acknowledged.len() >= 3, "the engine goes on");
        // Those at which a write was acknowledged.
        for moments in watch.moments.chunk_by(|a, b| a.acknowledged == b.acknowledged) {
            let outcome = moments[0].survives_a_power_cut(root).await;
            assert!(matches!(outcome, Ok(true)), "if syncs {failing:?} fail: {outcome:?}");
        }
    }
}

/// A data directory of a process that died before the syncs of its log and of any name, and a watch on it.
async fn left_unsynced(root: &Path) -> Inode {
    let engine = Engine::open(&root.join("data"), tiny()).await.unwrap();
    write(&engine, "g.d.s", [(0, 0)]).await.unwrap();
    engine.flush().await.unwrap();
    write(&engine, "g.d.s", [(1, 1)]).await.unwrap();
    engine.halt().await;

    // An object is synced before it gets its name.
    let mut watch = Watch::default();
    for folder in root.join("data/store").read_dir().unwrap().flatten() {
        folder.path().read_dir().unwrap().for_each(|it| _ = watch.sync(&it.unwrap().path()));
    }
    WATCHES.lock().insert(root.into(), watch);
    root.metadata().unwrap().ino()
}

#[tokio::test]
async fn a_start_makes_durable_all_that_it_finds() {
    let dir = tempfile::tempdir().unwrap();
    let root = dir.path().canonicalize().unwrap();
    let inode = left_unsynced(&root).await;
    Engine::open(&root.join("data"), tiny()).await.unwrap().halt().await;
    let last = WATCHES.lock().remove(&root).unwrap().moments.pop().unwrap();
    let outcome = Moment { acknowledged: vec![0, 1], ..last }.survives_a_power_cut(inode).await;
    assert!(matches!(outcome, Ok(true)), "{outcome:?}");
}

#[tokio::test]
async fn a_shared_store_makes_durable_all_that_it_lists() {
    let (dir, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let root = dir.path().canonicalize().unwrap();
    left_unsynced(&root).await;
    let store = root.join("data/store");
    LocalStore::shared(&store).unwrap();
    let last = WATCHES.lock().remove(&root).unwrap().moments.pop().unwrap();
    last.restore(store.metadata().unwrap().ino(), copy.path());
    for folder in ["chunks", "manifest", "schema"] {
        let [listed, kept] =
            [&store, copy.path()].map(|it| it.join(folder).read_dir().unwrap().count());
        assert!(listed > 0 && kept == listed, "{kept} of {listed} are left in {folder}");
    }
}
