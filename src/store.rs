//! Stores outside the data directory: their URLs, and the clients for them.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use dendro_storage::{LocalStore, ReadCache, RemoteStore};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::client::SpawnedReqwestConnector;
use object_store::path::Path as Location;
use object_store::prefix::PrefixStore;
use object_store::{ClientConfigKey, ObjectStore, RetryConfig};
use tokio::runtime::Handle;
use url::Url;

use crate::error::{Error, Result, SqlState, fail};

/// How long the first try of a request waits for its answer.
const PATIENCE: Duration = Duration::from_secs(5);
/// For a reader that has no directory.
const MEMORY_CACHE_BYTES: u64 = 64 << 20;

/// `s3://bucket/prefix`, `file:///directory`, or a directory's path.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StoreUrl {
    Directory(PathBuf),
    S3 { bucket: String, prefix: Location },
}

#[derive(Clone)]
pub struct Store {
    pub objects: Arc<dyn ObjectStore>,
    /// The same store, if it is across a network.
    pub remote: Option<RemoteStore>,
}

/// No message quotes the URL, in case someone has put a secret in it.
impl FromStr for StoreUrl {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let invalid = |reason: &str| {
            SqlState::InvalidParameterValue
                .error(format!("a store is s3://bucket/prefix or file:///directory; this {reason}"))
        };
        if !text.is_empty() && !text.contains("://") && !text.starts_with("file:") {
            return Ok(Self::Directory(text.into()));
        }
        let url = Url::parse(text).map_err(|_| invalid("is no URL"))?;
        let has_login = !url.username().is_empty() || url.password().is_some();
        if has_login || url.port().is_some() || url.query().is_some() || url.fragment().is_some() {
            return Err(invalid("has more; keys and endpoints come from the AWS_ variables"));
        }
        match (url.scheme(), url.host_str()) {
            ("file", _) => {
                url.to_file_path().map(Self::Directory).map_err(|()| invalid("lacks a third slash"))
            }
            ("s3", Some(bucket)) => match Location::from_url_path(url.path()) {
                Ok(prefix) => Ok(Self::S3 { bucket: bucket.into(), prefix }),
                Err(_) => Err(invalid("has an invalid prefix")),
            },
            ("s3", None) => Err(invalid("has no bucket")),
            _ => Err(invalid("has another scheme")),
        }
    }
}

impl fmt::Display for StoreUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Directory(path) => path.display().fmt(f),
            Self::S3 { bucket, prefix } => write!(f, "s3://{bucket}/{prefix}"),
        }
    }
}

impl StoreUrl {
    /// With no more than a small cache in memory.
    pub(crate) fn open(&self) -> Result<Arc<dyn ObjectStore>> {
        Ok(self.open_with(|| Ok(ReadCache::in_memory(MEMORY_CACHE_BYTES)))?.objects)
    }

    /// Requests run on the caller's runtime, wherever they are made. A directory needs no cache.
    pub(crate) fn open_with(&self, cache: impl FnOnce() -> io::Result<ReadCache>) -> Result<Store> {
        let failed = |error| Error::from(error).at(format!("opening {self}"));
        Ok(match self {
            Self::Directory(path) => {
                Store { objects: Arc::new(LocalStore::shared(path).map_err(failed)?), remote: None }
            }
            Self::S3 { bucket, prefix } => {
                let inner = Arc::new(PrefixStore::new(s3(bucket)?, prefix.clone()));
                let remote =
                    RemoteStore::new(self.to_string(), inner, cache().map_err(failed)?, PATIENCE);
                Store { objects: Arc::new(remote.clone()), remote: Some(remote) }
            }
        })
    }

    /// Whether it is where a data directory keeps its own store.
    pub(crate) fn is_inside(&self, data_dir: &std::path::Path) -> bool {
        let Self::Directory(path) = self else { return false };
        let own = data_dir.join("store").canonicalize();
        own.is_ok_and(|own| path.canonicalize().is_ok_and(|path| path == own))
    }
}

fn s3(bucket: &str) -> Result<AmazonS3> {
    let builder = AmazonS3Builder::from_env();
    // Left alone, the client would spend minutes on asking for an instance's role.
    let sources = [
        Key::AccessKeyId,
        Key::WebIdentityTokenFile,
        Key::ContainerCredentialsRelativeUri,
        Key::ContainerCredentialsFullUri,
        Key::MetadataEndpoint,
    ];
    if sources.iter().all(|key| builder.get_config_value(key).is_none()) {
        fail!(
            WrongState,
            "the server has no credentials for S3; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
             or AWS_METADATA_ENDPOINT for an instance's role"
        );
    }
    let endpoint =
        [Key::S3Endpoint, Key::Endpoint].iter().find_map(|it| builder.get_config_value(it));
    // The client retries throttling and server errors. Hangs and the rest are `RemoteStore`'s.
    let retry = RetryConfig { max_retries: 3, retry_timeout: PATIENCE, ..RetryConfig::default() };
    let is_plain = endpoint.is_some_and(|url| url.starts_with("http://"));
    builder
        .with_bucket_name(bucket)
        .with_allow_http(is_plain)
        .with_config(Key::Client(ClientConfigKey::Timeout), "1h")
        .with_retry(retry)
        .with_http_connector(SpawnedReqwestConnector::new(Handle::current()))
        .build()
        .map_err(|error| SqlState::WrongState.error(format!("cannot set up S3: {error}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_name_a_bucket_or_a_directory_and_nothing_else() {
        for (text, shown) in [
            ("s3://plant/a/b/", "s3://plant/a/b"),
            ("s3://plant", "s3://plant/"),
            ("file:///var/my%20store", "/var/my store"),
            ("store/a", "store/a"),
        ] {
            assert_eq!(text.parse::<StoreUrl>().unwrap().to_string(), shown);
        }
        for text in [
            "",
            "s3://",
            "s3://b/a//c",
            "s3://key:hush@b",
            "s3://b?key=hush",
            "file://a/b",
            "gs://b",
        ] {
            let error = text.parse::<StoreUrl>().unwrap_err();
            assert!(
                error.state == SqlState::InvalidParameterValue && !error.message.contains("hush")
            );
        }
    }
}
