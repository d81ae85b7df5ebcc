//! How replicas keep the writer from removing what they read.
//!
//! Each has one object, `pins/ID.pin`. It stores that before it reads a manifest, and the writer
//! reads the pins after it has stored one, so one of the two always sees the other.
//!
//! ```text
//! pin  header, sealed(manifest number, [older file that a query still reads], beat)
//! ```

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use bytes::Bytes;
use object_store::path::Path as Location;
use object_store::{ObjectStore, ObjectStoreExt};
use tokio::time::Instant;

use crate::binary::{Decoded, Input, Put};
use crate::envelope::Kind;
use crate::objects::{self, unique};
use crate::{Error, Result};

const PINS: &str = "pins";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pin {
    /// Holds the files of this manifest and of all later ones.
    pub manifest: u64,
    pub files: BTreeSet<Location>,
}

impl Pin {
    pub fn new_location() -> Location {
        format!("{PINS}/{:016x}.pin", unique()).into()
    }

    /// Whether it holds a file that the manifest numbered `dropped_by` no longer names.
    pub fn holds(&self, location: &Location, dropped_by: u64) -> bool {
        self.manifest < dropped_by || self.files.contains(location)
    }

    /// Each time with other bytes, which shows that the replica lives.
    pub async fn save(&self, store: &dyn ObjectStore, location: &Location) -> Result<()> {
        let bytes = Kind::PIN.wrap(|out| {
            out.put_varint(self.manifest);
            out.put_list(&self.files, |out, file| out.put_str(file.as_ref()));
            out.put_varint(unique());
        });
        store.put(location, bytes.into()).await.map(drop).map_err(Error::store("write", location))
    }

    fn decode(input: &mut Input) -> Decoded<Self> {
        let manifest = input.varint()?;
        let files = input.list(|input| input.str().map(Location::from))?;
        Ok(Self { manifest, files: files.into_iter().collect() })
    }
}

/// Each pin's bytes, and since when they have been the same. No two machines' clocks are compared.
#[derive(Default)]
pub struct Pins(HashMap<Location, (Bytes, Instant)>);

impl Pins {
    /// The pins that count. One that has not changed for `patience` is removed.
    pub async fn read(&mut self, store: &dyn ObjectStore, patience: Duration) -> Result<Vec<Pin>> {
        let listed = objects::list(store, PINS).await?;
        self.0.retain(|location, _| listed.contains(location));
        let mut pins = Vec::new();
        for location in listed.into_iter().filter(|it| it.extension() == Some("pin")) {
            let bytes = match objects::get(store, &location).await {
                Err(Error::Damaged { .. }) => continue,
                bytes => bytes?,
            };
            let since = self.0.get(&location).filter(|it| it.0 == bytes).map(|it| it.1);
            if since.is_some_and(|since| since.elapsed() > patience) {
                tracing::warn!("the replica of {location} is silent, and no longer waited for");
                objects::remove(store, &location).await;
                continue;
            }
            // One that cannot be read holds everything.
            pins.push(Kind::PIN.unwrap(&location, &bytes, Pin::decode).unwrap_or_default());
            self.0.insert(location, (bytes, since.unwrap_or_else(Instant::now)));
        }
        Ok(pins)
    }
}
