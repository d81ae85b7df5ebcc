//! How much a read would find, from a few looks at the index.

use super::Snapshot;
use crate::{Result, SeriesRef, TimeRange};

impl Snapshot {
    /// About how many points within `times` the chunk files have of a series like these. It looks
    /// at one file for each.
    pub async fn usual_points(&self, sample: &[&SeriesRef], times: TimeRange) -> Result<f64> {
        /// A prime, so that neighbours in the sample look at files far apart.
        const STRIDE: usize = 7919;
        let looks = sample.iter().enumerate().map(|(number, series)| async move {
            let group = series.device().group;
            let times = times.intersect(self.retained(group));
            let files = &self.version.files[self.files_of(group, times)];
            let file = &files[(number * STRIDE).checked_rem(files.len())?];
            let id = file.id_of(series.id()).filter(|_| file.times.overlaps(times))?;
            let block = self.chunks.block_of(file, id.device).await.transpose()?;
            Some(block.map(|block| {
                let length = |range: TimeRange| range.last.abs_diff(range.first) as f64 + 1.0;
                let pages = block.pages[block.pages_of(id, times)].iter().map(|page| page.times);
                let points = pages.map(|page| {
                    f64::from(page.count) * length(page.range.intersect(times)) / length(page.range)
                });
                points.sum::<f64>() * files.len() as f64
            }))
        });
        let found = futures::future::join_all(looks).await.into_iter().flatten();
        Ok(found.sum::<Result<f64>>()? / sample.len().max(1) as f64)
    }
}
