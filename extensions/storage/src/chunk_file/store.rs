//! Reads chunk files from the object store by byte range, with a bounded cache of index blocks.

use std::ops::Range;
use std::sync::Arc;

use arrow_buffer::ScalarBuffer;
use bytes::Bytes;
use object_store::{ObjectStore, ObjectStoreExt};
use quick_cache::sync::Cache;

use super::{ChunkFile, Extent, IndexBlock, PageEntry};
use crate::binary::{Input, Malformed};
use crate::envelope::{HEADER_LEN, Kind, unseal};
use crate::recent::{RecentTimes, TimesAt};
use crate::{DataType, DeviceId, Error, Points, Result, TimeRange, Timestamp, codec};

/// A file's id, and an offset in it.
type Place = (u64, u64);

pub struct ChunkStore {
    store: Arc<dyn ObjectStore>,
    blocks: Cache<Place, Arc<IndexBlock>, BlockBytes>,
}

#[derive(Clone)]
struct BlockBytes;

impl quick_cache::Weighter<Place, Arc<IndexBlock>> for BlockBytes {
    fn weight(&self, _: &Place, block: &Arc<IndexBlock>) -> u64 {
        (size_of::<IndexBlock>() + block.bytes()) as u64
    }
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
        }
    }

    pub fn clear_cache(&self) {
        self.blocks.clear();
    }

    async fn read(&self, file: &ChunkFile, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        if ranges.iter().any(|range| range.is_empty() || range.end > file.bytes) {
            return Err(Error::damaged(&file.location)(Malformed("a part lies outside it")));
        }
        match self.store.get_ranges(&file.location, ranges).await {
            Ok(bytes) => Ok(bytes),
            Err(error) => Err(Box::pin(self.explain(file, error)).await),
        }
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
        let bytes = self.read(file, std::slice::from_ref(&(0..HEADER_LEN as u64))).await?;
        Kind::CHUNKS.check_header(&file.location, &bytes[0]).map(drop)
    }

    pub async fn directory<'f>(&self, file: &'f ChunkFile) -> Result<&'f [(DeviceId, Extent)]> {
        if let Some(directory) = file.directory.get() {
            return Ok(directory);
        }
        let load = || async {
            let bytes =
                self.read(file, std::slice::from_ref(&(file.directory_offset..file.bytes))).await?;
            file.decode_directory(&bytes[0])
        };
        Ok(Box::pin(file.directory.get_or_try_init(load)).await?)
    }

    async fn block_at(&self, file: &ChunkFile, extent: Extent) -> Result<Arc<IndexBlock>> {
        let place = (file.id, extent.offset);
        if let Some(block) = self.blocks.get(&place) {
            return Ok(block);
        }
        // Boxed, so that a hit does not pay for the size of a miss's future.
        let bytes = Box::pin(self.read(file, &[extent.range()])).await?;
        let block = unseal(&bytes[0]).and_then(|bytes| IndexBlock::decode(&mut Input::new(bytes)));
        let block = Arc::new(block.map_err(Error::damaged(&file.location))?);
        self.blocks.insert(place, block.clone());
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
        recent: &RecentTimes,
    ) -> Result<ScalarBuffer<Timestamp>> {
        let place = TimesAt::File { id: file.id, offset: page.times.extent.offset };
        if let Some(times) = recent.get(place) {
            return Ok(times);
        }
        let bytes = self.read(file, &[page.times.extent.range()]).await?;
        let times =
            unseal(&bytes[0]).and_then(|it| codec::decode_times(it, page.times.count as usize));
        Ok(recent.put(place, times.map_err(Error::damaged(&file.location))?))
    }

    /// Those of a page's points that lie `within` some times.
    pub async fn load(
        &self,
        file: &ChunkFile,
        page: &PageEntry,
        data_type: DataType,
        within: TimeRange,
        recent: &RecentTimes,
    ) -> Result<Points> {
        let place = TimesAt::File { id: file.id, offset: page.times.extent.offset };
        let known = recent.get(place);
        let ranges = [page.values.range(), page.times.extent.range()];
        let bytes = self.read(file, &ranges[..if known.is_some() { 1 } else { 2 }]).await?;
        let decode = || {
            let count = page.times.count as usize;
            let times = match known {
                Some(times) => times,
                None => recent.put(place, codec::decode_times(unseal(&bytes[1])?, count)?),
            };
            let part =
                if within.covers(page.times.range) { 0..count } else { within.locate(&times) };
            let values = codec::decode_part(unseal(&bytes[0])?, data_type, count, part.clone())?;
            Ok(Points::new(times.slice(part.start, part.len()), values, data_type))
        };
        decode().map_err(Error::damaged(&file.location))
    }
}
