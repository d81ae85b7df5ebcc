//! The first or last point of series, which is what `LAST` asks of thousands at a time.
//!
//! Each memtable and index knows a series' outermost point. If the outermost of those is wanted and
//! not deleted, it is what a cursor would return first. In any other case a cursor is asked.

use std::cmp::Reverse;

use super::{Reader, Segment};
use crate::{Order, Result, Seq, SeriesRef, TimeRange, TimeSet, Timestamp, Value};

type Point = (Timestamp, Value);

/// The outermost point that has been seen of a series.
#[derive(Clone)]
struct Edge {
    /// The least wins: the first key, and then the latest write.
    rank: (i64, Reverse<Seq>),
    /// Long text is not in the index.
    value: Option<Value>,
}

fn beats(rank: (i64, Reverse<Seq>), edge: &Option<Edge>) -> bool {
    edge.as_ref().is_none_or(|edge| rank < edge.rank)
}

impl Reader {
    /// The point that a read in `order` meets first: with `Descending`, the latest. It usually comes
    /// from the index or from one row of the memtable.
    pub async fn leading(
        &self,
        series: &SeriesRef,
        times: &TimeSet,
        order: Order,
    ) -> Result<Option<Point>> {
        let mut point = None;
        self.leading_on_device(&[series], times, order, &mut [None], |it| point = it).await?;
        Ok(point)
    }

    /// [`leading`](Self::leading) for each series. Neighbours on one device share their look-ups.
    pub async fn leading_each(
        &self,
        series: &[&SeriesRef],
        times: &TimeSet,
        order: Order,
    ) -> Result<Vec<Option<Point>>> {
        let (mut points, mut edges) = (Vec::with_capacity(series.len()), Vec::new());
        while let rest @ [first, ..] = &series[points.len()..] {
            let len = rest.iter().take_while(|it| it.device().id == first.device().id).count();
            edges.resize(len, None);
            self.leading_on_device(&rest[..len], times, order, &mut edges, |it| points.push(it))
                .await?;
        }
        Ok(points)
    }

    /// `edges` is room to work in: `None` for each series, before and after.
    async fn leading_on_device(
        &self,
        series: &[&SeriesRef],
        times: &TimeSet,
        order: Order,
        edges: &mut [Option<Edge>],
        mut found: impl FnMut(Option<Point>),
    ) -> Result<()> {
        let (snapshot, group) = (&self.0.snapshot, series[0].device().group);
        if snapshot.has_staged {
            for series in series {
                found(Box::pin(self.leading_by_cursor(series, times, order)).await?);
            }
            return Ok(());
        }
        let retained = snapshot.retained(group);
        self.edges_in_memory(series, order, edges);
        self.edges_in_files(series, times.hull().intersect(retained), order, edges).await?;
        for (series, edge) in series.iter().zip(edges) {
            let Some(Edge { rank: (key, _), value }) = edge.take() else {
                found(None);
                continue;
            };
            let (time, at) = (order.key(key), TimeRange::at(order.key(key)));
            let mut tombstones = snapshot.version.tombstones.iter();
            let stands = retained.contains(time)
                && times.overlaps(at)
                && !tombstones.any(|it| it.times.overlaps(at) && it.names(group, series.id()));
            found(match value {
                Some(value) if stands => Some((time, value)),
                _ => Box::pin(self.leading_by_cursor(series, times, order)).await?,
            });
        }
        Ok(())
    }

    fn edges_in_memory(&self, series: &[&SeriesRef], order: Order, edges: &mut [Option<Edge>]) {
        for (memtable, visible) in self.0.snapshot.memtables() {
            memtable.view(series[0].device().id, visible, |rows| {
                for (series, edge) in series.iter().zip(&mut *edges) {
                    // A memtable is newer than those before it, and than every file.
                    if let Some((time, value)) = rows.leading(series.slot, order)
                        && edge.as_ref().is_none_or(|edge| order.key(time) <= edge.rank.0)
                    {
                        let rank = (order.key(time), Reverse(Seq::MAX));
                        *edge = Some(Edge { rank, value: Some(value) });
                    }
                }
            });
        }
    }

    async fn edges_in_files(
        &self,
        series: &[&SeriesRef],
        times: TimeRange,
        order: Order,
        edges: &mut [Option<Edge>],
    ) -> Result<()> {
        let (snapshot, device) = (&self.0.snapshot, series[0].device());
        let ascending = order == Order::Ascending;
        let mut files = snapshot.version.files[snapshot.files_of(device.group, times)].iter();
        while let Some(file) = if ascending { files.next() } else { files.next_back() } {
            let may_win = |range, seq| {
                edges.iter().any(|edge| beats((order.keys(range).0, Reverse(seq)), edge))
            };
            if !file.times.overlaps(times) || !may_win(file.times, file.seq) {
                if may_win(snapshot.partitioning.times(file.partition), Seq::MAX) {
                    continue;
                }
                break;
            }
            let Some(block) = snapshot.chunks.block_of(file, device.id).await? else { continue };
            let mut next = 0;
            for (series, edge) in series.iter().zip(&mut *edges) {
                let pages = block.chunk(series.id(), &mut next);
                let Some(page) = (if ascending { pages.first() } else { pages.last() }) else {
                    continue;
                };
                let rank = (order.keys(page.times.range).0, Reverse(file.seq));
                if beats(rank, edge) {
                    let summary = page.summary.as_ref();
                    let value = summary.map(|it| if ascending { &it.first } else { &it.last });
                    *edge = Some(Edge { rank, value: value.cloned() });
                }
            }
        }
        Ok(())
    }

    async fn leading_by_cursor(
        &self,
        series: &SeriesRef,
        times: &TimeSet,
        order: Order,
    ) -> Result<Option<Point>> {
        let mut cursor = self.cursor(series, times, order);
        let Some(segment) = cursor.next().await? else { return Ok(None) };
        if let Segment::Page(page) = &segment
            && let Some(point) = page.leading(order)
        {
            return Ok(Some(point));
        }
        let points = cursor.load(segment).await?;
        Ok(Some(points.get(if order == Order::Ascending { 0 } else { points.len() - 1 })))
    }
}
