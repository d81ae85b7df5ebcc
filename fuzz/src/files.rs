//! A data directory in memory.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use dendro_storage::{Clock, Disk, DiskFile, Engine, Options, Result};
use futures::TryStreamExt;
use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt};
use parking_lot::Mutex;

type Contents = Arc<Mutex<Vec<u8>>>;

#[derive(Default)]
pub struct Files {
    pub store: Arc<InMemory>,
    pub log: Arc<Segments>,
}

#[derive(Default)]
pub struct Segments(Mutex<BTreeMap<String, Contents>>);

struct Segment(Contents);

#[derive(Debug)]
struct Stopped;

impl Clock for Stopped {
    fn now_nanos(&self) -> i64 {
        0
    }
}

impl Files {
    pub async fn open(&self) -> Result<Engine> {
        let options = Options {
            partition: Duration::from_secs(1),
            page_points: 12,
            index_cache_bytes: 64 << 10,
            upkeep: false,
            clock: Arc::new(Stopped),
            ..Options::default()
        };
        Engine::open_on(self.store.clone(), self.log.clone(), options).await
    }

    pub fn copy(&self) -> Self {
        let copy = |(name, bytes): (&String, &Contents)| {
            (name.clone(), Arc::new(Mutex::new(bytes.lock().clone())))
        };
        let log = Segments(Mutex::new(self.log.0.lock().iter().map(copy).collect()));
        Self { store: Arc::new(self.store.fork()), log: Arc::new(log) }
    }

    /// The name and the bytes of the first file that ends in `suffix`.
    pub async fn find(&self, suffix: &str) -> (String, Vec<u8>) {
        if let Some((name, bytes)) = self.log.0.lock().iter().find(|it| it.0.ends_with(suffix)) {
            return (name.clone(), bytes.lock().clone());
        }
        let all: Vec<_> = self.store.list(None).try_collect().await.unwrap();
        let found = all.iter().find(|it| it.location.as_ref().ends_with(suffix)).unwrap();
        let bytes = self.store.get(&found.location).await.unwrap().bytes().await.unwrap();
        (found.location.to_string(), bytes.into())
    }

    pub async fn replace(&self, name: &str, bytes: Vec<u8>) {
        if name.ends_with(".wal") {
            self.log.0.lock().insert(name.into(), Arc::new(Mutex::new(bytes)));
        } else {
            self.store.put(&name.into(), bytes.into()).await.unwrap();
        }
    }
}

impl Segments {
    fn contents(&self, name: &str) -> io::Result<Contents> {
        self.0.lock().get(name).cloned().ok_or(io::ErrorKind::NotFound.into())
    }
}

impl Disk for Segments {
    fn describe(&self, name: &str) -> String {
        name.into()
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.0.lock().keys().cloned().collect())
    }

    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        Ok(self.contents(name)?.lock().clone())
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        self.0.lock().insert(name.into(), Contents::default());
        self.reopen(name, 0)
    }

    fn reopen(&self, name: &str, len: u64) -> io::Result<Box<dyn DiskFile>> {
        let contents = self.contents(name)?;
        contents.lock().resize(len as usize, 0);
        Ok(Box::new(Segment(contents)))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.0.lock().remove(name);
        Ok(())
    }
}

impl DiskFile for Segment {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut contents = io::Cursor::new(std::mem::take(&mut *self.0.lock()));
        contents.set_position(offset);
        io::Write::write_all(&mut contents, bytes)?;
        *self.0.lock() = contents.into_inner();
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }
}
