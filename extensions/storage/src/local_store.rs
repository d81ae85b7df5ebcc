//! An object store on a local directory whose puts survive a power cut.
//!
//! `object_store`'s own never syncs, and for each read it opens the file on another thread. This
//! one replaces those two operations and leaves it the rest.

use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, path};

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use quick_cache::sync::Cache;

use crate::manifest::Manifest;
use crate::objects::unique;

const OPEN_FILES: usize = 256;
/// Where objects are written before they get their names.
const STAGING: &str = "staging";
/// In a shared store, a staged file this old is taken for what a crash left.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Debug)]
pub struct LocalStore {
    root: path::PathBuf,
    inner: LocalFileSystem,
    open: Arc<Cache<Path, Arc<File>>>,
}

/// Makes a directory and its missing ancestors, and makes its name and the names in it durable.
/// One that exists is synced too, since a process may have died between a change and its sync.
pub fn settle_dir(dir: &path::Path) -> io::Result<()> {
    let parent = dir.parent().unwrap_or(dir);
    let existed = dir.is_dir();
    if !parent.is_dir() {
        settle_dir(parent)?;
    }
    fs::create_dir_all(dir)?;
    File::open(dir)?.sync_all()?;
    match File::open(parent) {
        // A directory that was made for the server may lie in one that it cannot read.
        Err(error) if existed && error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        parent => parent?.sync_all(),
    }
}

impl LocalStore {
    /// Whatever the store lists in `folders` is durable.
    ///
    /// The caller must be the directory's only user, and `root` absolute, in a settled parent.
    pub(crate) fn open(root: path::PathBuf, folders: &[&str]) -> io::Result<Self> {
        for folder in folders.iter().chain([&STAGING]).map(|folder| root.join(folder)) {
            fs::create_dir_all(&folder)?;
            File::open(folder)?.sync_all()?;
        }
        settle_dir(&root)?;
        for unfinished in fs::read_dir(root.join(STAGING))? {
            fs::remove_file(unfinished?.path())?;
        }
        Self::as_it_is(root)
    }

    /// A store that other processes use too, in a directory that may have other files.
    pub fn shared(root: &path::Path) -> io::Result<Self> {
        let root = path::absolute(root)?;
        settle_dir(&root)?;
        for folder in Manifest::FOLDERS.map(|(folder, _)| root.join(folder)) {
            if folder.is_dir() {
                File::open(folder)?.sync_all()?;
            }
        }
        for entry in fs::read_dir(root.join(STAGING)).into_iter().flatten().flatten() {
            let age = entry.metadata().and_then(|it| it.modified()).map(|it| it.elapsed());
            let is_ours = entry.path().extension().is_some_and(|it| it == "staged");
            if is_ours && matches!(age, Ok(Ok(age)) if age > ABANDONED_AFTER) {
                _ = fs::remove_file(entry.path());
            }
        }
        Self::as_it_is(root)
    }

    /// Changes nothing in the directory, and so is only good for reading.
    pub fn as_it_is(root: path::PathBuf) -> io::Result<Self> {
        let inner = LocalFileSystem::new_with_prefix(&root)?;
        Ok(Self { root, inner, open: Arc::new(Cache::new(OPEN_FILES)) })
    }
}

fn put_durably(
    staged: &path::Path,
    target: &path::Path,
    payload: &PutPayload,
    overwrite: bool,
) -> io::Result<()> {
    let dir = target.parent().ok_or(io::ErrorKind::InvalidInput)?;
    let put = || {
        for folder in staged.parent().into_iter().chain([dir]).filter(|it| !it.is_dir()) {
            settle_dir(folder)?;
        }
        let mut file = File::create(staged)?;
        payload.iter().try_for_each(|part| file.write_all(part))?;
        file.sync_all()?;
        // Only a link keeps two processes from taking one name, but some file systems have none.
        if overwrite || fs::hard_link(staged, target).is_err() {
            if !overwrite && target.try_exists()? {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
            fs::rename(staged, target)?;
        }
        File::open(dir)?.sync_all()
    };
    let outcome = put();
    _ = fs::remove_file(staged);
    outcome
}

fn failed(location: &Path, error: io::Error) -> Error {
    let path = location.to_string();
    match error.kind() {
        io::ErrorKind::NotFound => Error::NotFound { path, source: error.into() },
        io::ErrorKind::AlreadyExists => Error::AlreadyExists { path, source: error.into() },
        _ => Error::Generic { store: "directory", source: error.into() },
    }
}

fn unsynced<T>(operation: &str) -> Result<T> {
    Err(Error::NotImplemented { operation: operation.into(), implementer: "LocalStore".into() })
}

impl fmt::Display for LocalStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.root.display().fmt(f)
    }
}

#[async_trait]
impl ObjectStore for LocalStore {
    async fn put_opts(
        &self,
        location: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        let overwrite = match options.mode {
            PutMode::Overwrite => true,
            PutMode::Create => false,
            PutMode::Update(_) => return unsynced("conditional update"),
        };
        let target = self.inner.path_to_filesystem(location)?;
        let staged = self.root.join(STAGING).join(format!("{:016x}.staged", unique()));
        let put =
            tokio::task::spawn_blocking(move || put_durably(&staged, &target, &payload, overwrite));
        put.await?.map_err(|error| failed(location, error))?;
        self.open.remove(location);
        Ok(PutResult { e_tag: None, version: None })
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        unsynced("multipart upload")
    }

    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        self.inner.get_opts(location, options).await
    }

    /// Reads on the calling thread: a page takes a microsecond from the page cache, a hop many times that.
    async fn get_ranges(&self, location: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let file = self.open.get_or_insert_with(location, || {
            let file = File::open(self.inner.path_to_filesystem(location)?);
            file.map(Arc::new).map_err(|error| failed(location, error))
        })?;
        let read = |range: &Range<u64>| {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            file.read_exact_at(&mut bytes, range.start).map_err(|error| failed(location, error))?;
            Ok(bytes.into())
        };
        ranges.iter().map(read).collect()
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let open = self.open.clone();
        self.inner.delete_stream(
            locations.inspect_ok(move |location| drop(open.remove(location))).boxed(),
        )
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.inner.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.inner.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        unsynced("copy")
    }
}
