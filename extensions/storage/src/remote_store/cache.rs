//! Blocks of a remote store's objects, in memory or as files in a folder, within a bound.
//!
//! Only memory knows which file is which block, so nothing is synced and a start begins empty.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use futures::future::BoxFuture;
use object_store::Result;
use object_store::path::Path as Location;
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{DefaultHashBuilder, OptionsBuilder};

use super::failure;

/// S3 sends about this much in the time that it takes to answer at all.
const BLOCK_BYTES: u64 = 1 << 20;
/// What the smallest file takes on disk.
const LEAST_WEIGHT: u64 = 4 << 10;

/// An object, and the number of a block in it.
type Key = (Location, u64);

pub struct ReadCache {
    blocks: Cache<Key, Arc<Block>, BlockBytes>,
    folder: Option<PathBuf>,
    files_made: AtomicU64,
}

enum Block {
    Memory(Bytes),
    File { path: PathBuf, len: u64 },
}

#[derive(Clone)]
struct BlockBytes;

impl quick_cache::Weighter<Key, Arc<Block>> for BlockBytes {
    fn weight(&self, _: &Key, block: &Arc<Block>) -> u64 {
        block.len().max(1).next_multiple_of(LEAST_WEIGHT)
    }
}

impl Block {
    fn len(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::File { len, .. } => *len,
        }
    }

    fn read(&self, part: Range<u64>) -> io::Result<Bytes> {
        match self {
            Self::Memory(bytes) => Ok(bytes.slice(part.start as usize..part.end as usize)),
            Self::File { path, .. } => {
                let mut bytes = vec![0; (part.end - part.start) as usize];
                File::open(path)?.read_exact_at(&mut bytes, part.start)?;
                Ok(bytes.into())
            }
        }
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if let Self::File { path, .. } = self {
            _ = fs::remove_file(path);
        }
    }
}

impl ReadCache {
    pub fn in_memory(bytes: u64) -> Self {
        // One shard, so that a block fits even in a small cache.
        let options = OptionsBuilder::new()
            .shards(1)
            .weight_capacity(bytes)
            .estimated_items_capacity((bytes / BLOCK_BYTES).clamp(64, 1 << 20) as usize)
            .build()
            .expect("both capacities are given");
        let (hasher, lifecycle) = (DefaultHashBuilder::default(), DefaultLifecycle::default());
        let blocks = Cache::with_options(options, BlockBytes, hasher, lifecycle);
        Self { blocks, folder: None, files_made: 0.into() }
    }

    /// The caller must be the folder's only user.
    pub fn in_folder(folder: PathBuf, bytes: u64) -> io::Result<Self> {
        fs::create_dir_all(&folder)?;
        for entry in fs::read_dir(&folder)? {
            let path = entry?.path();
            if path.extension().is_some_and(|it| it == "block") {
                fs::remove_file(path)?;
            }
        }
        Ok(Self { folder: Some(folder), ..Self::in_memory(bytes) })
    }

    pub fn bytes(&self) -> u64 {
        self.blocks.weight()
    }

    pub fn clear(&self) {
        self.blocks.clear();
    }

    /// Nothing, if the disk does not take it.
    fn keep(&self, bytes: &[u8]) -> Option<Block> {
        let Some(folder) = &self.folder else {
            return Some(Block::Memory(Bytes::copy_from_slice(bytes)));
        };
        let path =
            folder.join(format!("{}.block", self.files_made.fetch_add(1, Ordering::Relaxed)));
        let written = fs::write(&path, bytes);
        Some(Block::File { path, len: bytes.len() as u64 }).filter(|_| written.is_ok())
    }

    /// Takes an object that was just stored, unless it would push too much else out.
    pub(super) fn offer(&self, location: &Location, bytes: &Bytes) {
        if bytes.len() as u64 <= self.blocks.capacity() / 4 {
            for (block, number) in bytes.chunks(BLOCK_BYTES as usize).zip(0..) {
                let Some(block) = self.keep(block) else { break };
                self.blocks.insert((location.clone(), number), Arc::new(block));
            }
        }
    }

    /// Drops an object's blocks as far as the first gap. Any others age out.
    pub(super) fn forget(&self, location: &Location) {
        _ = (0..).find(|&number| self.blocks.remove(&(location.clone(), number)).is_none());
    }

    /// `fetch` reads as much of a range as the object has.
    pub(super) async fn read<'a>(
        &self,
        location: &Location,
        range: Range<u64>,
        fetch: impl Fn(Range<u64>) -> BoxFuture<'a, Result<Bytes>>,
    ) -> Result<Bytes> {
        let mut parts = Vec::new();
        for number in range.start / BLOCK_BYTES..range.end.div_ceil(BLOCK_BYTES) {
            let (key, start) = ((location.clone(), number), number * BLOCK_BYTES);
            let part = range.start.saturating_sub(start)..(range.end - start).min(BLOCK_BYTES);
            let fetch = || fetch(start..start + BLOCK_BYTES);
            // Whoever holds the guard fetches the block, and others wait for that.
            let fetched = match self.blocks.get_value_or_guard_async(&key).await {
                Ok(block)
                    if part.end <= block.len()
                        && let Ok(bytes) = block.read(part.clone()) =>
                {
                    parts.push(bytes);
                    continue;
                }
                Ok(_) => {
                    self.blocks.remove(&key);
                    fetch().await?
                }
                Err(guard) => {
                    let fetched = fetch().await?;
                    _ = self.keep(&fetched).map(|block| guard.insert(Arc::new(block)));
                    fetched
                }
            };
            if part.end > fetched.len() as u64 {
                return Err(failure("the object ends before the range"));
            }
            parts.push(fetched.slice(part.start as usize..part.end as usize));
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { parts.concat().into() })
    }
}
