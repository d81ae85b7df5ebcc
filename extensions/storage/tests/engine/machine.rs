//! A simulated machine: a disk for the log and an object store, which fail as a seed decides.
//!
//! It promises what [`Disk`] and [`Engine::open_on`] ask for and no more. A write that is not
//! synced may be lost, torn or reordered; a removal may be undone; an operation that reports
//! failure may have happened; and, as on Linux, a failed sync forgets what it did not store.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::{fmt, io};

use async_trait::async_trait;
use bytes::Bytes;
use dendro_storage::{Disk, DiskFile, Engine, Options};
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use object_store::path::Path as Location;
use object_store::*;
use parking_lot::{Mutex, MutexGuard};
use rand::prelude::*;

/// Far smaller than a real one, so that small records are torn too.
const SECTOR: usize = 32;

#[derive(Clone)]
pub struct Machine(Arc<Mutex<State>>);

#[derive(Clone)]
pub struct State {
    rng: StdRng,
    /// The log's segments by name, and the store's objects by location.
    files: BTreeMap<String, File>,
    /// What a power cut may bring back.
    removed: BTreeMap<String, File>,
    /// The chance that a change fails.
    pub flakiness: f64,
    pub full: bool,
    pub fail_next_sync: bool,
    /// How many more changes succeed before the machine stops.
    pub fuse: Option<u32>,
    pub stopped: bool,
    /// Every change that was tried.
    pub trace: Vec<String>,
    /// How many operations have failed, and how many of those were syncs.
    pub faults: usize,
    pub failed_syncs: usize,
    /// Whether a file was used again after its sync had failed.
    pub retried: bool,
    pub skipped_sync: Option<SkippedSync>,
    /// The length of each part of an object that was read.
    pub reads: Vec<u64>,
}

/// A sync that the machine leaves out, as code that lacked it would.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SkippedSync {
    Segment,
    SegmentName,
    Object,
    ObjectName,
}

#[derive(Clone, Default)]
struct File {
    /// What a read returns.
    cached: Vec<u8>,
    stored: Vec<u8>,
    unsynced: Vec<(usize, Vec<u8>)>,
    name_is_durable: bool,
}

fn overwrite(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    file.resize(file.len().max(offset), 0);
    let inside = bytes.len().min(file.len() - offset);
    file[offset..offset + inside].copy_from_slice(&bytes[..inside]);
    file.extend_from_slice(&bytes[inside..]);
}

impl File {
    fn durable(bytes: Vec<u8>) -> Self {
        Self { cached: bytes.clone(), stored: bytes, unsynced: Vec::new(), name_is_durable: true }
    }

    fn store_all(&mut self) {
        for (offset, bytes) in self.unsynced.drain(..) {
            overwrite(&mut self.stored, offset, &bytes);
        }
    }

    fn store_some(&mut self, rng: &mut StdRng) {
        let share = *[0.0, 0.5, 0.9, 1.0].choose(rng).unwrap();
        for (offset, bytes) in self.unsynced.drain(..) {
            let (head, rest) = bytes.split_at(bytes.len().min(SECTOR - offset % SECTOR));
            let mut at = offset;
            for sector in [head].into_iter().chain(rest.chunks(SECTOR)) {
                if rng.random_bool(share) {
                    overwrite(&mut self.stored, at, sector);
                }
                at += sector.len();
            }
        }
    }
}

impl State {
    fn check_running(&self) -> io::Result<()> {
        if self.stopped { Err(io::Error::other("the machine has stopped")) } else { Ok(()) }
    }

    /// Decides on a change. The outer error means that it never began; after the inner one, any
    /// part of it may happen.
    fn attempt(&mut self, action: &str, name: &str, grows: bool) -> io::Result<io::Result<()>> {
        self.check_running()?;
        self.trace.push(format!("{action} {name}"));
        self.stopped = self.fuse == Some(0);
        self.fuse = self.fuse.and_then(|left| left.checked_sub(1));
        let doomed = action == "sync" && std::mem::take(&mut self.fail_next_sync);
        let outcome = if grows && self.full {
            Err(io::ErrorKind::StorageFull.into())
        } else if doomed || self.rng.random_bool(self.flakiness) {
            Err(io::Error::other("the device failed"))
        } else {
            self.check_running()
        };
        self.faults += usize::from(outcome.is_err());
        Ok(outcome)
    }

    fn add(&mut self, action: &str, name: &str, bytes: Vec<u8>) -> io::Result<()> {
        let outcome = self.attempt(action, name, true)?;
        if self.files.contains_key(name) {
            return Err(io::ErrorKind::AlreadyExists.into());
        }
        if outcome.is_ok() || (!self.full && self.rng.random()) {
            self.removed.remove(name);
            let mut file = File { name_is_durable: outcome.is_ok(), ..File::durable(bytes) };
            match (self.skipped_sync, action) {
                (Some(SkippedSync::SegmentName), "create")
                | (Some(SkippedSync::ObjectName), "put") => file.name_is_durable = false,
                (Some(SkippedSync::Object), "put") => {
                    file.unsynced.push((0, std::mem::take(&mut file.stored)));
                }
                _ => {}
            }
            self.files.insert(name.into(), file);
        }
        outcome
    }

    fn remove(&mut self, name: &str) -> io::Result<()> {
        let outcome = self.attempt("remove", name, false)?;
        if outcome.is_ok() || self.rng.random() {
            self.removed.extend(self.files.remove_entry(name));
        }
        outcome
    }

    fn read(&self, name: &str) -> io::Result<&[u8]> {
        self.check_running()?;
        Ok(&self.files.get(name).ok_or(io::ErrorKind::NotFound)?.cached)
    }
}

impl Machine {
    pub fn new(seed: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            rng: StdRng::seed_from_u64(seed),
            files: BTreeMap::new(),
            removed: BTreeMap::new(),
            flakiness: 0.0,
            full: false,
            fail_next_sync: false,
            fuse: None,
            stopped: false,
            trace: Vec::new(),
            faults: 0,
            failed_syncs: 0,
            retried: false,
            skipped_sync: None,
            reads: Vec::new(),
        })))
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    /// Another machine with the same files.
    pub fn copy(&self) -> Self {
        Self(Arc::new(Mutex::new(self.state().clone())))
    }

    pub async fn open(&self, options: &Options) -> dendro_storage::Result<Engine> {
        // What a directory's store does by syncing its folders.
        for (name, file) in &mut self.state().files {
            file.name_is_durable |= !name.ends_with(".wal");
        }
        Engine::open_on(Arc::new(self.clone()), Arc::new(self.clone()), options.clone()).await
    }

    pub fn cut_power(&self) {
        let State { rng, files, removed, .. } = &mut *self.state();
        files.retain(|_, file| file.name_is_durable || rng.random());
        files.extend(std::mem::take(removed).into_iter().filter(|_| rng.random_bool(0.3)));
        for file in files.values_mut() {
            file.store_some(rng);
            *file = File::durable(std::mem::take(&mut file.stored));
        }
    }

    /// The files whose names end in `suffix`.
    pub fn names(&self, suffix: &str) -> Vec<String> {
        self.state().files.keys().filter(|name| name.ends_with(suffix)).cloned().collect()
    }

    /// The size of all files whose names end in `suffix`.
    pub fn size(&self, suffix: &str) -> usize {
        let state = self.state();
        let files = state.files.iter().filter(|(name, _)| name.ends_with(suffix));
        files.map(|(_, file)| file.cached.len()).sum()
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        self.state().files[name].cached.clone()
    }

    pub fn edit(&self, name: &str, edit: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = self.bytes(name);
        edit(&mut bytes);
        self.state().files.insert(name.into(), File::durable(bytes));
    }

    fn handle(&self, name: &str) -> Box<dyn DiskFile> {
        Box::new(Handle { machine: self.clone(), name: name.into(), sync_failed: false })
    }
}

impl Disk for Machine {
    fn describe(&self, name: &str) -> String {
        name.into()
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.state().check_running()?;
        Ok([".wal", ".writer"].map(|suffix| self.names(suffix)).concat())
    }

    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        self.state().read(name).map(Vec::from)
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        self.state().add("create", name, Vec::new())?;
        Ok(self.handle(name))
    }

    fn reopen(&self, name: &str, len: u64) -> io::Result<Box<dyn DiskFile>> {
        let state = &mut *self.state();
        let outcome = state.attempt("reopen", name, false)?;
        let file = state.files.get_mut(name).ok_or(io::ErrorKind::NotFound)?;
        if outcome.is_ok() {
            file.store_all();
            file.name_is_durable = true;
        } else {
            file.store_some(&mut state.rng);
        }
        if outcome.is_ok() || state.rng.random() {
            file.cached.truncate(len as usize);
        }
        outcome?;
        file.stored.resize(len as usize, 0);
        Ok(self.handle(name))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.state().remove(name)
    }
}

struct Handle {
    machine: Machine,
    name: String,
    sync_failed: bool,
}

impl DiskFile for Handle {
    fn write_at(&mut self, offset: u64, mut bytes: &[u8]) -> io::Result<()> {
        let (state, offset) = (&mut *self.machine.state(), offset as usize);
        state.retried |= self.sync_failed;
        let room = state.read(&self.name)?.len().saturating_sub(offset);
        let outcome = state.attempt("write", &self.name, bytes.len() > room)?;
        if outcome.is_err() {
            // Records come before their padding, so short prefixes are the telling ones.
            let most =
                if state.full { room } else { *[100, 5_000].choose(&mut state.rng).unwrap() };
            bytes = &bytes[..state.rng.random_range(0..=most.min(bytes.len()))];
        }
        let file = state.files.get_mut(&self.name).unwrap();
        overwrite(&mut file.cached, offset, bytes);
        file.unsynced.push((offset, bytes.into()));
        outcome
    }

    fn sync(&mut self) -> io::Result<()> {
        let state = &mut *self.machine.state();
        state.retried |= self.sync_failed;
        let outcome = state.attempt("sync", &self.name, false)?;
        let file = state.files.get_mut(&self.name).unwrap();
        if outcome.is_err() {
            file.store_some(&mut state.rng);
            state.failed_syncs += 1;
            self.sync_failed = true;
        } else if state.skipped_sync != Some(SkippedSync::Segment) {
            file.store_all();
        }
        outcome
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the simulated store")
    }
}

impl fmt::Debug for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

fn failed(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => Error::NotFound { path: String::new(), source: error.into() },
        _ => Error::Generic { store: "simulated", source: error.into() },
    }
}

fn unused<T>() -> Result<T> {
    Err(failed(io::ErrorKind::Unsupported.into()))
}

fn meta(location: Location, size: usize) -> ObjectMeta {
    let last_modified = Default::default();
    ObjectMeta { location, last_modified, size: size as u64, e_tag: None, version: None }
}

#[async_trait]
impl ObjectStore for Machine {
    async fn put_opts(&self, at: &Location, data: PutPayload, _: PutOptions) -> Result<PutResult> {
        self.state().add("put", at.as_ref(), Bytes::from(data).into()).map_err(failed)?;
        Ok(PutResult { e_tag: None, version: None })
    }

    async fn get_opts(&self, at: &Location, _: GetOptions) -> Result<GetResult> {
        let bytes = Bytes::copy_from_slice(self.state().read(at.as_ref()).map_err(failed)?);
        Ok(GetResult {
            meta: meta(at.clone(), bytes.len()),
            range: 0..bytes.len() as u64,
            attributes: Attributes::new(),
            payload: GetResultPayload::Stream(stream::iter([Ok(bytes)]).boxed()),
        })
    }

    async fn get_ranges(&self, at: &Location, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let mut state = self.state();
        state.reads.extend(ranges.iter().map(|range| range.end - range.start));
        let bytes = state.read(at.as_ref()).map_err(failed)?;
        let part = |range: &Range<u64>| bytes.get(range.start as usize..range.end as usize);
        let parts: Option<_> =
            ranges.iter().map(|it| part(it).map(Bytes::copy_from_slice)).collect();
        parts.ok_or_else(|| failed(io::ErrorKind::UnexpectedEof.into()))
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, Result<Location>>,
    ) -> BoxStream<'static, Result<Location>> {
        let machine = self.clone();
        let remove = move |at: Location| machine.state().remove(at.as_ref()).map(|()| at);
        locations.map(move |at| remove(at?).map_err(failed)).boxed()
    }

    fn list(&self, folder: Option<&Location>) -> BoxStream<'static, Result<ObjectMeta>> {
        let state = self.state();
        let prefix = folder.map_or(String::new(), |folder| format!("{folder}/"));
        let files = state.files.iter().filter(|(name, _)| name.starts_with(&prefix));
        let found = files.map(|(name, file)| Ok(meta(name.as_str().into(), file.cached.len())));
        let stopped = state.check_running().err().map(|error| Err(failed(error)));
        stream::iter(Vec::from_iter(found.chain(stopped))).boxed()
    }

    async fn put_multipart_opts(
        &self,
        _: &Location,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        unused()
    }

    async fn list_with_delimiter(&self, _: Option<&Location>) -> Result<ListResult> {
        unused()
    }

    async fn copy_opts(&self, _: &Location, _: &Location, _: CopyOptions) -> Result<()> {
        unused()
    }
}
