//! The manifest: the one commit point for flushes and compactions.
//!
//! Each is whole, and written under the next number; the highest counts. Whatever it names is
//! durable before it is written, and whatever it does not name is garbage.
//!
//! One bad byte in a manifest or a schema snapshot would cost all the data, so each is stored twice.
//! Either of the twins is enough.
//!
//! ```text
//! precision, partition width, flushed sequence number, first WAL segment, schema snapshot?,
//! next file id, [chunk file], [tombstone], whether that segment is begun, latest time, custody
//! ```

use std::collections::BTreeSet;
use std::sync::Arc;

use object_store::ObjectStore;
use object_store::path::Path as Location;

use crate::binary::{Decoded, Input, Malformed, Put};
use crate::chunk_file::ChunkFile;
use crate::custody::Custody;
use crate::envelope::Kind;
use crate::objects::{self, get, put};
use crate::tombstone::Tombstone;
use crate::{Error, Partitioning, Precision, Result, Schema, Seq, Timestamp};

const MANIFESTS: &str = "manifest";
const SCHEMAS: &str = "schema";
const COPY: &str = "copy";

#[derive(Clone, Debug)]
pub struct Manifest {
    pub number: u64,
    pub precision: Precision,
    pub partitioning: Partitioning,
    /// Everything up to here is in the files that this manifest names. The rest is in the WAL.
    pub flushed: Seq,
    pub wal_segment: u64,
    /// Whether that segment is on disk with its header, so that a start can miss it.
    pub wal_is_begun: bool,
    /// What had expired by this time may be freed.
    pub latest_time: Timestamp,
    /// The id of the schema's snapshot as of `flushed`; none while it is empty.
    pub schema: Option<u64>,
    pub next_id: u64,
    /// Sorted by [`ChunkFile::sort_key`].
    pub files: Arc<Vec<Arc<ChunkFile>>>,
    /// Ascending, and none above `flushed`.
    pub tombstones: Vec<Arc<Tombstone>>,
    pub custody: Custody,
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
            wal_is_begun: false,
            latest_time: Timestamp::MIN,
            schema: None,
            next_id: 1,
            files,
            tombstones,
            custody: Custody::default(),
        }
    }

    pub fn location(number: u64) -> Location {
        format!("{MANIFESTS}/{number:020}.manifest").into()
    }

    pub fn schema_location(id: u64) -> Location {
        format!("{SCHEMAS}/{id}.schema").into()
    }

    /// The twins of the manifest and of its schema snapshot.
    pub fn own_locations(&self) -> impl Iterator<Item = Location> + use<> {
        let schema = self.schema.map(Self::schema_location);
        [Self::location(self.number)].into_iter().chain(schema).flat_map(twins)
    }

    /// The manifest and the files that it names.
    pub fn locations(&self) -> BTreeSet<Location> {
        self.own_locations().chain(self.files.iter().map(|file| file.location.clone())).collect()
    }

    /// An id above all that are in use. A crash may have left files that no manifest has counted.
    pub fn unused_id(&self, listed: &[Location]) -> u64 {
        let ids = listed.iter().filter_map(|it| {
            it.filename()?.split('.').next()?.rsplit('-').next()?.parse::<u64>().ok()
        });
        ids.map(|id| id.saturating_add(1)).fold(self.next_id, u64::max)
    }

    /// Every file of the engine's that is in the store.
    pub async fn list(store: &dyn ObjectStore) -> Result<Vec<Location>> {
        let mut all = Vec::new();
        for (folder, extension) in Self::FOLDERS {
            let is_own = |it: &Location| original_name(it).ends_with(&format!(".{extension}"));
            all.extend(objects::list(store, folder).await?.into_iter().filter(is_own));
        }
        Ok(all)
    }

    /// Reads the newest of the listed manifests.
    pub async fn load(store: &dyn ObjectStore, listed: &[Location]) -> Result<Option<Self>> {
        let Some(number) = highest(listed) else { return Ok(None) };
        let decode = |input: &mut Input| Self::decode(number, input);
        read_either(store, Self::location(number), Kind::MANIFEST, decode).await.map(Some)
    }

    /// Reads the newest manifest of a store that may have a writer, if that is later than `known`.
    pub async fn newest(store: &dyn ObjectStore, known: Option<u64>) -> Result<Option<Self>> {
        let mut listed = objects::list(store, MANIFESTS).await?;
        loop {
            let number = highest(&listed);
            if number <= known {
                return Ok(None);
            }
            let outcome = Self::load(store, &listed).await;
            if outcome.is_err() {
                // The writer may just have replaced it.
                listed = objects::list(store, MANIFESTS).await?;
            }
            if highest(&listed) == number {
                return outcome;
            }
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        Kind::MANIFEST.wrap(|out| self.encode(out))
    }

    pub async fn save(&self, store: &dyn ObjectStore) -> Result<()> {
        put_twins(store, Self::location(self.number), self.to_bytes()).await
    }

    pub async fn load_schema(&self, store: &dyn ObjectStore) -> Result<Schema> {
        let Some(location) = self.schema.map(Self::schema_location) else {
            return Ok(Schema::default());
        };
        read_either(store, location, Kind::SCHEMA, Schema::decode).await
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
        out.push(self.wal_is_begun.into());
        out.put_signed(self.latest_time);
        self.custody.encode(out);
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
            // A manifest may end before these.
            wal_is_begun: !input.is_empty() && input.flag()?,
            latest_time: if input.is_empty() { Timestamp::MIN } else { input.signed()? },
            custody: if input.is_empty() { Custody::default() } else { Custody::decode(input)? },
        })
    }
}

fn highest(listed: &[Location]) -> Option<u64> {
    listed.iter().filter_map(|it| original_name(it).strip_suffix(".manifest")?.parse().ok()).max()
}

/// The error for a store that has been used, and has no manifest.
pub fn absent(store: &dyn ObjectStore) -> Error {
    Error::Damaged { file: store.to_string(), reason: "it has data but no manifest" }
}

/// Where a manifest or a schema snapshot is stored: there, and as a copy beside it.
pub fn twins(location: Location) -> [Location; 2] {
    let copy = format!("{location}.{COPY}").into();
    [location, copy]
}

fn original_name(location: &Location) -> &str {
    let name = location.filename().unwrap_or_default();
    name.rsplit_once('.').filter(|(_, last)| *last == COPY).map_or(name, |(original, _)| original)
}

pub async fn put_twins(store: &dyn ObjectStore, location: Location, bytes: Vec<u8>) -> Result<()> {
    let [original, copy] = twins(location);
    let (first, second) =
        futures::join!(put(store, &original, bytes.clone()), put(store, &copy, bytes));
    first.and(second)
}

async fn read_either<T>(
    store: &dyn ObjectStore,
    location: Location,
    kind: Kind,
    decode: impl Fn(&mut Input) -> Decoded<T>,
) -> Result<T> {
    let [original, copy] = twins(location);
    let error =
        match get(store, &original).await.and_then(|it| kind.unwrap(&original, &it, &decode)) {
            Err(error) if !matches!(error, Error::NewerFormat { .. }) => error,
            outcome => return outcome,
        };
    match get(store, &copy).await.and_then(|it| kind.unwrap(&copy, &it, &decode)) {
        Ok(found) => {
            tracing::warn!("{error}; its copy is used");
            Ok(found)
        }
        Err(Error::Damaged { .. }) => Err(error),
        Err(other) => Err(other),
    }
}

/// Reads one of the twins of a manifest or a schema snapshot.
pub async fn verify(store: &dyn ObjectStore, location: &Location) -> Result<()> {
    let bytes = get(store, location).await?;
    match original_name(location).ends_with(".schema") {
        true => Kind::SCHEMA.unwrap(location, &bytes, Schema::decode).map(drop),
        false => Kind::MANIFEST.unwrap(location, &bytes, |it| Manifest::decode(0, it)).map(drop),
    }
}
