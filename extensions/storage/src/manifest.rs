//! The manifest: the one commit point for flushes and compactions.
//!
//! Each is whole, and written under the next number; the highest counts. Whatever it names is
//! durable before it is written, and whatever it does not name is garbage.
//!
//! ```text
//! precision, partition width, flushed sequence number, first WAL segment, schema snapshot?,
//! next file id, [chunk file], [tombstone]
//! ```

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::TryStreamExt;
use object_store::path::Path as Location;
use object_store::{ObjectStore, ObjectStoreExt, PutMode};

use crate::binary::{Decoded, Input, Malformed, Put};
use crate::chunk_file::ChunkFile;
use crate::envelope::Kind;
use crate::tombstone::Tombstone;
use crate::{Error, Partitioning, Precision, Result, Schema, Seq};

const MANIFESTS: &str = "manifest";
const SCHEMAS: &str = "schema";

#[derive(Clone, Debug)]
pub struct Manifest {
    pub number: u64,
    pub precision: Precision,
    pub partitioning: Partitioning,
    /// Everything up to here is in the files that this manifest names. The rest is in the WAL.
    pub flushed: Seq,
    pub wal_segment: u64,
    /// The id of the schema's snapshot as of `flushed`; none while it is empty.
    pub schema: Option<u64>,
    pub next_id: u64,
    /// Sorted by [`ChunkFile::sort_key`].
    pub files: Arc<Vec<Arc<ChunkFile>>>,
    /// Ascending, and none above `flushed`.
    pub tombstones: Vec<Arc<Tombstone>>,
}

impl Manifest {
    /// The folders of a store, and the extension of the files in each.
    pub const FOLDERS: [(&str, &str); 3] =
        [(MANIFESTS, "manifest"), (SCHEMAS, "schema"), (ChunkFile::FOLDER, "chunk")];

    pub fn new(precision: Precision, partitioning: Partitioning) -> Self {
        let (files, tombstones) = Default::default();
        Self {
            number: 0,
            precision,
            partitioning,
            flushed: 0,
            wal_segment: 1,
            schema: None,
            next_id: 1,
            files,
            tombstones,
        }
    }

    pub fn location(number: u64) -> Location {
        format!("{MANIFESTS}/{number:020}.manifest").into()
    }

    pub fn schema_location(id: u64) -> Location {
        format!("{SCHEMAS}/{id}.schema").into()
    }

    /// The manifest and the files that it names.
    pub fn locations(&self) -> BTreeSet<Location> {
        let own =
            [Self::location(self.number)].into_iter().chain(self.schema.map(Self::schema_location));
        own.chain(self.files.iter().map(|file| file.location.clone())).collect()
    }

    /// Every file of the engine's that is in the store.
    pub async fn list(store: &dyn ObjectStore) -> Result<Vec<Location>> {
        let mut all = Vec::new();
        for (folder, extension) in Self::FOLDERS {
            let listed: Vec<_> = store
                .list(Some(&folder.into()))
                .try_collect()
                .await
                .map_err(Error::store("list", folder))?;
            all.extend(
                listed
                    .into_iter()
                    .map(|it| it.location)
                    .filter(|it| it.extension() == Some(extension)),
            );
        }
        Ok(all)
    }

    /// Reads the newest of the listed manifests.
    pub async fn load(store: &dyn ObjectStore, listed: &[Location]) -> Result<Option<Self>> {
        let numbers =
            listed.iter().filter_map(|it| it.filename()?.strip_suffix(".manifest")?.parse().ok());
        let Some(number) = numbers.max() else { return Ok(None) };
        let location = Self::location(number);
        let bytes = get(store, &location).await?;
        Kind::MANIFEST.unwrap(&location, &bytes, |input| Self::decode(number, input)).map(Some)
    }

    pub async fn save(&self, store: &dyn ObjectStore) -> Result<()> {
        put(store, &Self::location(self.number), Kind::MANIFEST.wrap(|out| self.encode(out))).await
    }

    pub async fn load_schema(&self, store: &dyn ObjectStore) -> Result<Schema> {
        let Some(location) = self.schema.map(Self::schema_location) else {
            return Ok(Schema::default());
        };
        let bytes = get(store, &location).await?;
        Kind::SCHEMA.unwrap(&location, &bytes, Schema::decode)
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.precision as u8);
        out.put_signed(self.partitioning.width);
        out.put_varint(self.flushed);
        out.put_varint(self.wal_segment);
        out.put_option(self.schema, Vec::put_varint);
        out.put_varint(self.next_id);
        out.put_list(self.files.iter(), |out, file| file.encode(out));
        out.put_list(&self.tombstones, |out, tombstone| tombstone.encode(out));
    }

    fn decode(number: u64, input: &mut Input) -> Decoded<Self> {
        Ok(Self {
            number,
            precision: Precision::from_byte(input.byte()?).ok_or(Malformed("unknown precision"))?,
            partitioning: match input.signed()? {
                width @ 1.. => Partitioning { width },
                _ => return Err(Malformed("partitions have no width")),
            },
            flushed: input.varint()?,
            wal_segment: input.varint()?,
            schema: input.option(Input::varint)?,
            next_id: input.varint()?,
            files: Arc::new(input.list(|input| ChunkFile::decode(input).map(Arc::new))?),
            tombstones: input.list(|input| Tombstone::decode(input).map(Arc::new))?,
        })
    }
}

async fn get(store: &dyn ObjectStore, location: &Location) -> Result<bytes::Bytes> {
    async { store.get(location).await?.bytes().await }.await.map_err(Error::unreadable(location))
}

/// Stores a new object. None is ever overwritten.
pub async fn put(store: &dyn ObjectStore, location: &Location, bytes: Vec<u8>) -> Result<()> {
    let put = store.put_opts(location, bytes.into(), PutMode::Create.into());
    put.await.map(drop).map_err(Error::store("write", location))
}
