//! Whole objects of a store, with errors that name them.

use std::hash::{BuildHasher, RandomState};

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::path::Path as Location;
use object_store::{ObjectStore, ObjectStoreExt, PutMode};

use crate::{Error, Result};

/// Requests that wait for the store at the same time.
pub const PARALLEL_REQUESTS: usize = 8;

/// A number that no other call and no other process gives.
pub fn unique() -> u64 {
    RandomState::new().hash_one(std::time::SystemTime::now())
}

pub async fn list(store: &dyn ObjectStore, folder: &str) -> Result<Vec<Location>> {
    let locations = store.list(Some(&folder.into())).map_ok(|it| it.location);
    locations.try_collect().await.map_err(Error::store("list", format!("{folder} in {store}")))
}

pub async fn get(store: &dyn ObjectStore, location: &Location) -> Result<Bytes> {
    async { store.get(location).await?.bytes().await }.await.map_err(Error::unreadable(location))
}

/// Stores a new object. None is ever overwritten.
pub async fn put(
    store: &dyn ObjectStore,
    location: &Location,
    bytes: impl Into<Bytes>,
) -> Result<()> {
    let put = store.put_opts(location, bytes.into().into(), PutMode::Create.into());
    put.await.map(drop).map_err(Error::store("write", location))
}

/// Says whether the object is gone. A failure is only logged, since the caller can try again later.
pub async fn remove(store: &dyn ObjectStore, location: &Location) -> bool {
    match store.delete(location).await {
        Ok(()) | Err(object_store::Error::NotFound { .. }) => true,
        Err(error) => {
            tracing::warn!("cannot remove {location}: {error}");
            false
        }
    }
}
