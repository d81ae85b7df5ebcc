//! One machine's way to a store that others use too. It can be cut, and lose requests or answers.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use object_store::memory::InMemory;
use object_store::path::Path as Location;
use object_store::*;
use parking_lot::{Mutex, MutexGuard};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mishap {
    Refused,
    /// The store does what it is asked, but the answer is an error.
    AnswerLost,
    Hangs,
}

#[derive(Debug, Default)]
pub struct Weather {
    pub is_cut: bool,
    pub ignores_conditions: bool,
    /// The first try of each request meets the next of these, round and round.
    pub mishaps: Vec<Mishap>,
    /// Requests that have met theirs.
    retries: Vec<String>,
    pub gets: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Link {
    store: Arc<InMemory>,
    weather: Arc<Mutex<Weather>>,
}

impl Link {
    /// Another machine's link to the same store.
    pub fn beside(&self) -> Self {
        Self { store: self.store.clone(), weather: Arc::default() }
    }

    /// A link to a copy of the store.
    pub fn to_copy(&self) -> Self {
        Self { store: Arc::new(self.store.fork()), weather: Arc::default() }
    }

    pub fn weather(&self) -> MutexGuard<'_, Weather> {
        self.weather.lock()
    }

    pub async fn names(&self, suffix: &str) -> Vec<String> {
        let all: Vec<_> = self.store.list(None).try_collect().await.unwrap();
        all.iter().map(|it| it.location.to_string()).filter(|it| it.ends_with(suffix)).collect()
    }

    async fn carry<T>(&self, name: String, request: impl Future<Output = Result<T>>) -> Result<T> {
        let mishap = {
            let weather = &mut *self.weather();
            match weather.retries.iter().position(|it| *it == name) {
                _ if weather.is_cut => Some(Mishap::Refused),
                _ if weather.mishaps.is_empty() => None,
                Some(at) => {
                    weather.retries.remove(at);
                    None
                }
                None => {
                    weather.retries.push(name);
                    weather.mishaps.rotate_left(1);
                    weather.mishaps.last().copied()
                }
            }
        };
        match mishap {
            None => return request.await,
            Some(Mishap::Refused) => {}
            Some(Mishap::AnswerLost) => drop(request.await),
            Some(Mishap::Hangs) => std::future::pending().await,
        }
        Err(Error::Generic { store: "link", source: "the network failed".into() })
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the shared store")
    }
}

#[async_trait]
impl ObjectStore for Link {
    async fn put_opts(
        &self,
        at: &Location,
        data: PutPayload,
        how: PutOptions,
    ) -> Result<PutResult> {
        let how = if self.weather().ignores_conditions { PutOptions::default() } else { how };
        self.carry(format!("put {at}"), self.store.put_opts(at, data, how)).await
    }

    async fn get_opts(&self, at: &Location, options: GetOptions) -> Result<GetResult> {
        self.weather().gets += usize::from(!options.head);
        self.carry(format!("get {at}"), self.store.get_opts(at, options)).await
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, Result<Location>>,
    ) -> BoxStream<'static, Result<Location>> {
        let link = self.clone();
        let delete = move |at: Location| {
            let link = link.clone();
            async move {
                link.carry(format!("delete {at}"), link.store.delete(&at)).await?;
                Ok(at)
            }
        };
        locations.and_then(delete).boxed()
    }

    fn list(&self, folder: Option<&Location>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (link, name, found) =
            (self.clone(), format!("list {folder:?}"), self.store.list(folder));
        stream::once(async move { link.carry(name, async { Ok(found) }).await })
            .try_flatten()
            .boxed()
    }

    async fn put_multipart_opts(
        &self,
        at: &Location,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.store.put_multipart_opts(at, options).await
    }

    async fn list_with_delimiter(&self, folder: Option<&Location>) -> Result<ListResult> {
        self.store.list_with_delimiter(folder).await
    }

    async fn copy_opts(&self, from: &Location, to: &Location, how: CopyOptions) -> Result<()> {
        self.store.copy_opts(from, to, how).await
    }
}
