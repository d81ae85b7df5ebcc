//! Repair: sets the damaged files aside, and commits a manifest that names what is sound of them.
//!
//! Until that manifest it only adds files, so it can be interrupted and run again.

use std::fs::File;
use std::sync::Arc;

use object_store::ObjectStoreExt;
use object_store::path::Path as Location;

use super::Inspection;
use crate::chunk_file::ChunkWriter;
use crate::engine::lock_directory;
use crate::envelope::Kind;
use crate::local_store::settle_dir;
use crate::manifest::{self, Manifest};
use crate::wal::{Break, End, Wal, segments_from};
use crate::{Error, Options, Result, objects};

impl Inspection {
    /// The folder of the store that takes damaged files. Nothing ever reads or empties it.
    pub const SET_ASIDE: &str = "damaged";

    /// Gives up the losses of all findings. `report` is kept beside the damaged files.
    pub async fn repair(mut self, report: &str) -> Result<()> {
        if self.findings.is_empty() {
            return Ok(());
        }
        if let Some((root, lock)) = &mut self.directory {
            if lock.is_none() {
                let file = File::create(root.join("LOCK"));
                *lock =
                    Some(lock_directory(root, file.map_err(Error::io("open", root.display()))?)?);
            }
            settle_dir(&root.join("wal")).map_err(Error::io("open", root.display()))?;
        }
        self.set_aside("report.txt", Vec::from(report)).await?;
        let chunks = self.damaged_chunks.iter().map(|file| &file.location);
        let damaged: Vec<_> = chunks.chain(&self.damaged_twins).collect();
        for location in damaged.iter().filter(|it| self.listed.contains(it)) {
            let bytes = objects::get(&*self.store, location).await?;
            self.set_aside(location.filename().unwrap_or_default(), bytes.into()).await?;
        }
        let mut next = self.salvage().await?;
        if let Some(at) = &self.broken_log {
            (next.wal_segment, next.wal_is_begun) = (self.salvage_log(at).await?, true);
        }
        next.save(&*self.store).await?;
        // They are garbage now, which the next start would remove as well.
        for location in damaged {
            _ = self.store.delete(location).await;
        }
        _ = Wal::remove_before(&*self.disk, next.wal_segment);
        Ok(())
    }

    /// A copy that is there already comes from an earlier try, when the file was at least as whole.
    async fn set_aside(&self, name: &str, bytes: Vec<u8>) -> Result<()> {
        let location =
            Location::from(format!("{}/{name}.{}", Self::SET_ASIDE, self.manifest.number));
        if self.store.head(&location).await.is_ok() {
            return Ok(());
        }
        objects::put(&*self.store, &location, bytes).await
    }

    /// Sets the log aside, writes what is kept of it to a new segment, and returns the number of that.
    async fn salvage_log(&self, at: &Break) -> Result<u64> {
        let mut last = self.manifest.wal_segment;
        for (number, name) in segments_from(&*self.disk, last)? {
            let failed = Error::io("read", self.disk.describe(&name));
            self.set_aside(&name, self.disk.read(&name).map_err(failed)?).await?;
            last = number;
        }
        let mut wal = Wal::open(self.disk.clone(), last + 1, End::Empty)?;
        self.sift_log(at, |record| wal.append(record).and_then(|()| wal.write()))?;
        wal.begin().map(|()| last + 1)
    }

    /// Stores new files in place of the damaged ones, and returns the manifest for them.
    async fn salvage(&self) -> Result<Manifest> {
        let mut next = self.manifest.clone();
        (next.number, next.next_id) = (next.number + 1, next.unused_id(&self.listed));
        let mut new_id = || {
            next.next_id += 1;
            next.next_id - 1
        };

        let mut files = Vec::new();
        for file in self.manifest.files.iter() {
            if !self.damaged_chunks.iter().any(|damaged| damaged.id == file.id) {
                files.push(file.clone());
                continue;
            }
            let mut writer = ChunkWriter::new(Options::default().page_points);
            self.chunk_reader().read(file, |series, points| writer.push(series, points)).await?;
            let place = (file.group, file.partition);
            if let Some((new, bytes)) =
                writer.finish(new_id(), place, file.seq, file.clean_through())
            {
                objects::put(&*self.store, &new.location, bytes).await?;
                files.push(Arc::new(new));
            }
        }
        if self.manifest.schema.is_some() {
            let (id, bytes) = (new_id(), Kind::SCHEMA.wrap(|out| self.schema.encode(out)));
            manifest::put_twins(&*self.store, Manifest::schema_location(id), bytes).await?;
            next.schema = Some(id);
        }
        next.files = Arc::new(files);
        Ok(next)
    }
}
