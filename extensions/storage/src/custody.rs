//! Who may write a store: what its manifest says of that, its claims, and the name of a log.
//!
//! A writer of a shared store first creates the next claim, `claims/N.claim`, which only one can do.
//! Its manifests are numbered from `N << 32`, so nothing that an earlier writer still stores counts.
//!
//! ```text
//! custody  stage, writer?, [writer, flushed sequence number, first WAL segment], origin?
//! ```

use object_store::path::Path as Location;
use object_store::{ObjectStore, ObjectStoreExt, PutMode};

use crate::binary::{Decoded, Input, Malformed, Put};
use crate::objects::{self, unique};
use crate::wal::Disk;
use crate::{Error, Result, Seq};

pub const CLAIMS: &str = "claims";
pub const EPOCH_SHIFT: u32 = 32;
const REMEMBERED_TERMS: usize = 32;

#[derive(Clone, Debug, Default)]
pub struct Custody {
    pub stage: Stage,
    /// Whose log goes on from the manifest. None in the store of a data directory, and in a backup.
    pub writer: Option<WriterId>,
    /// The writers before it, oldest first.
    pub former: Vec<Term>,
    /// Tells this database's backups from those of others. It is set by the first.
    pub origin: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stage {
    #[default]
    Serving,
    /// The writer has seen a later claim, and is flushing for its successor.
    Leaving,
    /// The store has all that the writer acknowledged.
    Left,
    /// It is a copy that nobody has served from.
    Backup,
}

/// How much of a writer's log the store had when another took over.
#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub writer: WriterId,
    pub flushed: Seq,
    pub wal_segment: u64,
}

/// Names one log on one store. It is the name of an empty file beside the segments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WriterId(u64);

impl WriterId {
    fn file(self) -> String {
        format!("{:016x}.writer", self.0)
    }

    pub fn of(disk: &dyn Disk) -> Result<Option<Self>> {
        let names = disk.list().map_err(Error::io("list", disk.describe("")))?;
        let parse = |name: &String| u64::from_str_radix(name.strip_suffix(".writer")?, 16).ok();
        Ok(names.iter().find_map(parse).map(Self))
    }

    /// Gives a log that has no segments a new name.
    pub fn renew(disk: &dyn Disk) -> Result<Self> {
        if let Some(name) = Self::of(disk)?.map(Self::file) {
            disk.remove(&name).map_err(Error::io("remove", disk.describe(&name)))?;
        }
        let new = Self(unique());
        disk.create(&new.file()).map_err(Error::io("write", disk.describe(&new.file())))?;
        Ok(new)
    }
}

impl Custody {
    pub fn is_held_by(&self, writer: Option<WriterId>) -> bool {
        writer.is_some() && self.writer == writer
    }

    /// `flushed` and `wal_segment` are those of the manifest that the last writer leaves.
    pub fn pass_to(&mut self, next: WriterId, flushed: Seq, wal_segment: u64) {
        let last = self.writer.replace(next);
        self.former.extend(last.map(|writer| Term { writer, flushed, wal_segment }));
        self.former.retain(|term| term.writer != next);
        self.former.drain(..self.former.len().saturating_sub(REMEMBERED_TERMS));
        self.stage = Stage::Serving;
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.stage as u8);
        out.put_option(self.writer.map(|it| it.0), Vec::put_varint);
        out.put_list(&self.former, |out, term| {
            for number in [term.writer.0, term.flushed, term.wal_segment] {
                out.put_varint(number);
            }
        });
        out.put_option(self.origin, Vec::put_varint);
    }

    pub fn decode(input: &mut Input) -> Decoded<Self> {
        let stages = [Stage::Serving, Stage::Leaving, Stage::Left, Stage::Backup];
        Ok(Self {
            stage: *stages.get(usize::from(input.byte()?)).ok_or(Malformed("unknown stage"))?,
            writer: input.option(Input::varint)?.map(WriterId),
            former: input.list(|input| {
                let writer = WriterId(input.varint()?);
                Ok(Term { writer, flushed: input.varint()?, wal_segment: input.varint()? })
            })?,
            origin: input.option(Input::varint)?,
        })
    }
}

fn claim_location(epoch: u64) -> Location {
    format!("{CLAIMS}/{epoch:010}.claim").into()
}

/// Creates the claim that follows all others, and the epoch `known`. Returns its number.
pub async fn claim(store: &dyn ObjectStore, known: u64) -> Result<u64> {
    let claims = objects::list(store, CLAIMS).await?;
    let numbers =
        claims.iter().filter_map(|it| it.filename()?.strip_suffix(".claim")?.parse().ok());
    let epoch = numbers.fold(known, u64::max).saturating_add(1);
    let (location, token) = (claim_location(epoch), || Vec::from(unique().to_le_bytes()));
    match objects::put(store, &location, token()).await {
        Err(error) if error.is_taken() => return Err(Error::Fenced),
        outcome => outcome?,
    }
    // Some S3 servers accept the condition and ignore it.
    match store.put_opts(&location, token().into(), PutMode::Create.into()).await {
        Err(object_store::Error::AlreadyExists { .. }) => Ok(epoch),
        Err(error) => Err(Error::store("write", location)(error)),
        Ok(_) => Err(Error::Unfit(format!(
            "{store} overwrites objects in spite of If-None-Match, so it cannot keep two writers apart"
        ))),
    }
}

/// Whether a writer has come after the one of this epoch. Claims are never removed.
pub async fn is_superseded(store: &dyn ObjectStore, epoch: u64) -> Result<bool> {
    let next = claim_location(epoch + 1);
    match store.head(&next).await {
        Ok(_) => Ok(true),
        Err(object_store::Error::NotFound { .. }) => Ok(false),
        Err(error) => Err(Error::store("look for", next)(error)),
    }
}
