//! Reads chunk files from the object store by byte range, with a bounded cache of index blocks.

use std::ops::Range;
use std::sync::{Arc, Weak};

use arrow_buffer::ScalarBuffer;
use bytes::Bytes;
use object_store::{ObjectStore, ObjectStoreExt};
use quick_cache::sync::Cache;

use super::ahead::{Lookup, ReadAhead};
use super::{ChunkFile, Extent, IndexBlock, PageEntry};
use crate::binary::{Input, Malformed};
use crate::envelope::{HEADER_LEN, Kind, unseal};
use crate::recent::{Recent, TimesAt};
use crate::{DataType, DeviceId, Error, Points, Result, TimeRange, Timestamp, codec};

/// A file's id, and an offset in it.
type Place = (u64, u64);

/// How many of the blocks that were last decoded can be found again while they are in use.
const LENT_BLOCKS: usize = 8 << 10;

pub struct ChunkStore {
    store: Arc<dyn ObjectStore>,
    blocks: Cache<Place, Arc<IndexBlock>, BlockBytes>,
    /// A cursor holds a block of each file in a partition, which may be more than the cache does.
    /// The cursors of a device's other series find them here.
    lent: Cache<Place, Weak<IndexBlock>>,
}

#[derive(Clone)]
struct BlockBytes;

impl quick_cache::Weighter<Place, Arc<IndexBlock>> for BlockBytes {
    fn weight(&self, _: &Place, block: &Arc<IndexBlock>) -> u64 {
        (size_of::<IndexBlock>() + block.bytes()) as u64
    }
}

fn check_within(file: &ChunkFile, range: &Range<u64>) -> Result<()> {
    if range.is_empty() || range.end > file.bytes {
        return Err(Error::damaged(&file.location)(Malformed("a part lies outside it")));
    }
    Ok(())
}

impl ChunkStore {
    pub fn new(store: Arc<dyn ObjectStore>, cache_bytes: usize) -> Self {
        let usual_block = 64 << 10;
        Self {
            store,
            blocks: Cache::with_weighter(
                cache_bytes.div_ceil(usual_block),
                cache_bytes as u64,
                BlockBytes,
            ),
            lent: Cache::new(LENT_BLOCKS),
        }
    }

    pub fn clear_cache(&self) {
        self.blocks.clear();
        self.lent.clear();
    }

    async fn read(&self, file: &ChunkFile, range: Range<u64>) -> Result<Bytes> {
        check_within(file, &range)?;
        match self.store.get_ranges(&file.location, &[range]).await {
            Ok(mut bytes) => Ok(bytes.pop().unwrap_or_default()),
            Err(error) => Err(Box::pin(self.explain(file, error)).await),
        }
    }

    /// A page's bytes. A time page may lie far behind the value pages that use it, so only those
    /// `lead` the reading ahead to another place.
    async fn read_page(
        &self,
        file: &ChunkFile,
        page: Extent,
        ahead: &ReadAhead,
        leads: bool,
    ) -> Result<Bytes> {
        let range = page.range();
        check_within(file, &range)?;
        match ahead.look_up(file.id, &range) {
            Lookup::Found(bytes) => return Ok(bytes),
            Lookup::Next(end) => {
                // If the fault is in what lies ahead, the page can still be read by itself.
                if let Ok(bytes) = self.read(file, range.start..end.min(file.bytes)).await {
                    return Ok(ahead.keep(file.id, &range, bytes));
                }
            }
            Lookup::Elsewhere => {}
        }
        let bytes = self.read(file, range.clone()).await?;
        Ok(if leads { ahead.keep(file.id, &range, bytes) } else { bytes })
    }

    /// Stores have no common error for a read past the end, so the file's size has to tell.
    async fn explain(&self, file: &ChunkFile, error: object_store::Error) -> Error {
        match self.store.head(&file.location).await {
            Ok(found) if found.size < file.bytes => {
                Error::damaged(&file.location)(Malformed("it ends too soon"))
            }
            _ => Error::unreadable(&file.location)(error),
        }
    }

    /// No read needs it, since the directory repeats it.
    pub async fn check_header(&self, file: &ChunkFile) -> Result<()> {
        let bytes = self.read(file, 0..HEADER_LEN as u64).await?;
        Kind::CHUNKS.check_header(&file.location, &bytes).map(drop)
    }

    pub async fn directory<'f>(&self, file: &'f ChunkFile) -> Result<&'f [(DeviceId, Extent)]> {
        if let Some(directory) = file.directory.get() {
            return Ok(directory);
        }
        let load = || async {
            let bytes = self.read(file, file.directory_offset..file.bytes).await?;
            file.decode_directory(&bytes)
        };
        Ok(Box::pin(file.directory.get_or_try_init(load)).await?)
    }

    async fn block_at(&self, file: &ChunkFile, extent: Extent) -> Result<Arc<IndexBlock>> {
        let place = (file.id, extent.offset);
        if let Some(block) = self.blocks.get(&place).or_else(|| self.lent.get(&place)?.upgrade()) {
            return Ok(block);
        }
        // Boxed, so that a hit does not pay for the size of a miss's future.
        let bytes = Box::pin(self.read(file, extent.range())).await?;
        let block = unseal(&bytes).and_then(|bytes| IndexBlock::decode(&mut Input::new(bytes)));
        let block = Arc::new(block.map_err(Error::damaged(&file.location))?);
        self.blocks.insert(place, block.clone());
        self.lent.insert(place, Arc::downgrade(&block));
        Ok(block)
    }

    /// The index block that has the device, if the file has it at all.
    pub async fn block_of(
        &self,
        file: &ChunkFile,
        device: DeviceId,
    ) -> Result<Option<Arc<IndexBlock>>> {
        let directory = self.directory(file).await?;
        match directory.partition_point(|(first, _)| *first <= device).checked_sub(1) {
            Some(number) => self.block_at(file, directory[number].1).await.map(Some),
            None => Ok(None),
        }
    }

    /// Shows the whole index, a block at a time.
    pub async fn each_block(
        &self,
        file: &ChunkFile,
        mut visit: impl FnMut(&IndexBlock),
    ) -> Result<()> {
        for (_, extent) in self.directory(file).await? {
            visit(&*self.block_at(file, *extent).await?);
        }
        Ok(())
    }

    pub async fn load_times(
        &self,
        file: &ChunkFile,
        page: &PageEntry,
        recent: &Recent,
    ) -> Result<ScalarBuffer<Timestamp>> {
        let place = TimesAt::File { id: file.id, offset: page.times.extent.offset };
        if let Some(times) = recent.times.get(place) {
            return Ok(times);
        }
        let bytes = self.read_page(file, page.times.extent, &recent.bytes, false).await?;
        let times =
            unseal(&bytes).and_then(|it| codec::decode_times(it, page.times.count as usize));
        Ok(recent.times.put(place, times.map_err(Error::damaged(&file.location))?))
    }

    /// Those of a page's points that lie `within` some times.
    pub async fn load(
        &self,
        file: &ChunkFile,
        page: &PageEntry,
        data_type: DataType,
        within: TimeRange,
        recent: &Recent,
    ) -> Result<Points> {
        let times = self.load_times(file, page, recent).await?;
        let bytes = self.read_page(file, page.values, &recent.bytes, true).await?;
        let count = page.times.count as usize;
        let part = if within.covers(page.times.range) { 0..count } else { within.locate(&times) };
        let values =
            unseal(&bytes).and_then(|it| codec::decode_part(it, data_type, count, part.clone()));
        let values = values.map_err(Error::damaged(&file.location))?;
        let times =
            if part.len() == times.len() { times } else { times.slice(part.start, part.len()) };
        Ok(Points::new(times, values, data_type))
    }
}
