//! Makes a store across a network fit for the engine.
//!
//! A request that fails or hangs is made again, and a put that had succeeded all the same counts as
//! a success. Byte ranges are read in large blocks through a [cache](cache), so a scan's many small
//! reads become a few requests. Only objects that never change may be read by range.

mod cache;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload,
    PutResult, Result,
};

pub use self::cache::ReadCache;
use crate::chunk_file::ChunkFile;

/// Each try waits three times as long for its answer as the last, so a slow store gets there.
const TRIES: u32 = 4;
/// A transfer may take as much longer as it would at this speed.
const SLOWEST_BYTES_PER_SECOND: u64 = 1 << 20;

#[derive(Clone, Copy)]
enum Method {
    Get,
    Head,
    Put,
    List,
    Delete,
}

#[derive(Clone)]
pub struct RemoteStore(Arc<Remote>);

struct Remote {
    name: String,
    inner: Arc<dyn ObjectStore>,
    cache: ReadCache,
    patience: Duration,
    requests: [AtomicU64; 5],
    read_bytes: AtomicU64,
}

impl RemoteStore {
    /// `patience` is how long a first try waits for its answer.
    pub fn new(
        name: String,
        inner: Arc<dyn ObjectStore>,
        cache: ReadCache,
        patience: Duration,
    ) -> Self {
        let (requests, read_bytes) = Default::default();
        Self(Arc::new(Remote { name, inner, cache, patience, requests, read_bytes }))
    }

    /// How many have been made, by method.
    pub fn requests(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let counts = self.0.requests.iter().map(|count| count.load(Ordering::Relaxed));
        ["get", "head", "put", "list", "delete"].into_iter().zip(counts)
    }

    pub fn read_bytes(&self) -> u64 {
        self.0.read_bytes.load(Ordering::Relaxed)
    }

    pub fn cache(&self) -> &ReadCache {
        &self.0.cache
    }
}

fn failure(message: &str) -> Error {
    Error::Generic { store: "remote", source: message.into() }
}

async fn within<T>(time: Duration, bytes: u64, work: impl Future<Output = Result<T>>) -> Result<T> {
    let time = time + Duration::from_secs(bytes / SLOWEST_BYTES_PER_SECOND);
    let outcome = tokio::time::timeout(time, work).await;
    outcome.unwrap_or_else(|_| Err(failure(&format!("no answer within {time:?}"))))
}

impl Remote {
    /// `request` is given the time that it may wait. Only errors of no known kind can pass by themselves.
    async fn persist<T, F>(&self, method: Method, request: impl Fn(Duration) -> F) -> Result<T>
    where
        F: Future<Output = Result<T>>,
    {
        let mut tried = 0;
        loop {
            let time = self.patience * 3_u32.pow(tried);
            self.requests[method as usize].fetch_add(1, Ordering::Relaxed);
            tried += 1;
            match request(time).await {
                Err(error @ Error::Generic { .. }) if tried < TRIES => {
                    tracing::debug!("trying {} again: {error}", self.name);
                    tokio::time::sleep(time / 50).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// The body is part of the try, so it comes whole.
    async fn get(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        let (method, options) = (if options.head { Method::Head } else { Method::Get }, &options);
        let request = |time| async move {
            let found = within(time, 0, self.inner.get_opts(location, options.clone())).await?;
            if options.head {
                return Ok(found);
            }
            let (meta, range) = (found.meta.clone(), found.range.clone());
            let attributes = found.attributes.clone();
            let bytes = within(time, range.end - range.start, found.bytes()).await?;
            self.read_bytes.fetch_add(bytes.len() as u64, Ordering::Relaxed);
            let payload = GetResultPayload::Stream(stream::iter([Ok(bytes)]).boxed());
            Ok(GetResult { payload, meta, range, attributes })
        };
        self.persist(method, request).await
    }

    /// After a conditional put that was refused: an earlier try of it may be the cause.
    async fn find_own(
        &self,
        location: &Path,
        own: &PutPayload,
        refusal: Error,
    ) -> Result<PutResult> {
        let found = match self.get(location, GetOptions::default()).await {
            Err(Error::NotFound { .. }) => return Err(failure("an earlier put is under way")),
            found => found?,
        };
        let (e_tag, version) = (found.meta.e_tag.clone(), found.meta.version.clone());
        let is_own = found.bytes().await? == Bytes::from(own.clone());
        if is_own { Ok(PutResult { e_tag, version }) } else { Err(refusal) }
    }
}

fn unused<T>(operation: &str) -> Result<T> {
    Err(Error::NotImplemented { operation: operation.into(), implementer: "RemoteStore".into() })
}

impl fmt::Display for RemoteStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.name)
    }
}

impl fmt::Debug for RemoteStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[async_trait]
impl ObjectStore for RemoteStore {
    async fn put_opts(&self, at: &Path, data: PutPayload, how: PutOptions) -> Result<PutResult> {
        let (remote, data, how) = (&*self.0, &data, &how);
        let request = |time| async move {
            let put = remote.inner.put_opts(at, data.clone(), how.clone());
            match within(time, data.content_length() as u64, put).await {
                Err(error @ Error::AlreadyExists { .. }) => remote.find_own(at, data, error).await,
                outcome => outcome,
            }
        };
        let stored = remote.persist(Method::Put, request).await?;
        if at.prefix_matches(&ChunkFile::FOLDER.into()) {
            remote.cache.offer(at, &data.clone().into());
        }
        Ok(stored)
    }

    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        self.0.get(location, options).await
    }

    async fn get_ranges(&self, location: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let mut parts = Vec::with_capacity(ranges.len());
        for range in ranges {
            let fetch = |block| self.get_range(location, block).boxed();
            parts.push(self.0.cache.read(location, range.clone(), fetch).await?);
        }
        Ok(parts)
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let remote = self.0.clone();
        let delete = move |location: Path| {
            let remote = remote.clone();
            async move {
                remote.cache.forget(&location);
                let request = |time| within(time, 0, remote.inner.delete(&location));
                remote.persist(Method::Delete, request).await?;
                Ok(location)
            }
        };
        locations.and_then(delete).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (remote, prefix) = (self.0.clone(), prefix.cloned());
        let all = async move {
            let request = |time| {
                let mut listing = remote.inner.list(prefix.as_ref());
                async move {
                    let mut all = Vec::new();
                    while let Some(found) = within(time, 0, listing.try_next()).await? {
                        all.push(Ok(found));
                    }
                    Ok(all)
                }
            };
            remote.persist(Method::List, request).await.map(stream::iter)
        };
        stream::once(all).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, _: Option<&Path>) -> Result<ListResult> {
        unused("listing by delimiter")
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        unused("multipart upload")
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        unused("copy")
    }
}
