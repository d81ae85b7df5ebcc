//! Reads a chunk file page by page, so that damage costs only the pages that it touches.

use std::ops::Range;

use super::{Finding, Loss, or_damage};
use crate::binary::Malformed;
use crate::chunk_file::{ChunkFile, ChunkStore, IndexBlock, PageEntry};
use crate::manifest::Manifest;
use crate::recent::Recent;
use crate::{DeviceId, Error, Path, Points, Result, Schema, SeriesRef, TimeRange};

pub struct Verifier<'a> {
    pub store: ChunkStore,
    pub schema: &'a Schema,
    pub manifest: &'a Manifest,
}

impl Verifier<'_> {
    /// Shows the sound pages, in the order that a writer takes. Those of dropped series are skipped.
    pub async fn read(
        &self,
        file: &ChunkFile,
        mut keep: impl FnMut(&SeriesRef, Points),
    ) -> Result<Option<Finding>> {
        let directory = match or_damage(self.directory(file).await)? {
            Ok(directory) => directory,
            Err(error) => {
                let group = self.schema.group(file.group).map(|group| group.path.clone());
                let loss = self.loss(file, Vec::from_iter(group), file.times, file.points);
                return Ok(Some(Finding { error, losses: vec![loss] }));
            }
        };
        let mut error = or_damage(self.store.check_header(file).await)?.err();
        let (mut losses, mut unindexed, mut indexed) = (Vec::new(), Vec::new(), 0);
        for devices in directory {
            let block = match or_damage(self.block(file, &devices).await)? {
                Ok(block) => block,
                Err(damage) => {
                    error.get_or_insert(damage);
                    let own = self.schema.devices_in(devices).filter(|it| it.group == file.group);
                    unindexed.extend(own.map(|device| device.path.clone()));
                    continue;
                }
            };
            let chunks: Vec<_> = block.chunks().collect();
            for chunks in chunks.chunk_by(|a, b| a.0.device == b.0.device) {
                let pages = chunks.iter().flat_map(|(_, pages)| *pages);
                indexed += pages.map(|page| u64::from(page.times.count)).sum::<u64>();
                let Some(device) = self.schema.device_by_id(chunks[0].0.device) else { continue };
                let recent = Recent::default();
                let mut all =
                    Vec::from_iter((0..device.series.len()).map(|it| device.series_at(it)));
                all.sort_unstable_by_key(SeriesRef::id);
                for (id, pages) in chunks {
                    let Ok(at) = all.binary_search_by_key(id, SeriesRef::id) else { continue };
                    for page in *pages {
                        match or_damage(self.page(file, &all[at], page, &recent).await)? {
                            Ok(points) => keep(&all[at], points),
                            Err(damage) => {
                                error.get_or_insert(damage);
                                let (times, count) = (page.times.range, page.times.count.into());
                                losses.push(self.loss(file, vec![all[at].path()], times, count));
                            }
                        }
                    }
                }
            }
        }
        if !unindexed.is_empty() {
            losses.push(self.loss(
                file,
                unindexed,
                file.times,
                file.points.saturating_sub(indexed),
            ));
        }
        Ok(error.map(|error| Finding { error, losses }))
    }

    /// The devices that each block is for.
    async fn directory(&self, file: &ChunkFile) -> Result<Vec<Range<DeviceId>>> {
        let firsts = self.store.directory(file).await?.iter().map(|&(first, _)| first);
        let ends = firsts.clone().skip(1).chain([DeviceId(u32::MAX)]);
        let ranges: Vec<_> = firsts.zip(ends).map(|(first, end)| first..end).collect();
        require(file, !ranges.is_empty() && !ranges.iter().any(Range::is_empty))?;
        Ok(ranges)
    }

    async fn block(
        &self,
        file: &ChunkFile,
        devices: &Range<DeviceId>,
    ) -> Result<std::sync::Arc<IndexBlock>> {
        let block = self.store.block_of(file, devices.start).await?;
        let block = block.expect("the directory has a block that starts there");
        let times = file.times.intersect(self.manifest.partitioning.times(file.partition));
        let is_sound = block.chunks().is_sorted_by(|a, b| a.0 < b.0)
            && block.chunks().all(|(series, pages)| {
                devices.contains(&series.device)
                    && self
                        .schema
                        .device_by_id(series.device)
                        .is_none_or(|it| it.group == file.group)
                    && pages.is_sorted_by(|a, b| a.times.range.last < b.times.range.first)
                    && pages.iter().all(|page| times.covers(page.times.range))
            });
        require(file, is_sound).map(|()| block)
    }

    async fn page(
        &self,
        file: &ChunkFile,
        series: &SeriesRef,
        page: &PageEntry,
        recent: &Recent,
    ) -> Result<Points> {
        let points =
            self.store.load(file, page, series.data_type(), TimeRange::ALL, recent).await?;
        let is_sound = points.times().is_sorted_by(|a, b| a < b)
            && points.range() == page.times.range
            && page.summary.as_ref().is_none_or(|it| it.first.data_type() == series.data_type());
        require(file, is_sound).map(|()| points)
    }

    fn loss(&self, file: &ChunkFile, paths: Vec<Path>, times: TimeRange, count: u64) -> Loss {
        let mut others = self.manifest.files.iter();
        let uncovers = others
            .any(|it| it.group == file.group && it.seq < file.seq && it.times.overlaps(times));
        Loss::Points { paths, times, count, uncovers }
    }
}

fn require(file: &ChunkFile, is_sound: bool) -> Result<()> {
    let reason = Malformed("its index does not agree with its contents");
    is_sound.then_some(()).ok_or_else(|| Error::damaged(&file.location)(reason))
}
