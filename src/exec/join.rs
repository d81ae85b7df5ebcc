//! Joins streams of rows on time, where [`align`](super::align) joins stored series.

use arrow::array::{ArrayRef, UInt32Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::take;
use dendro_storage::Timestamp;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use super::align::Aligned;
use super::batch_rows;
use crate::error::Result;

/// Batches that are not empty.
pub(super) type Rows = BoxStream<'static, Result<Aligned>>;

struct Side {
    /// Gone once it has ended.
    rows: Option<Rows>,
    head: Option<Aligned>,
    width: usize,
}

/// A row for each time that any stream has, with the columns of one stream after another's. Each comes
/// with its number of columns. Times must ascend, unless there is only one.
pub(super) fn join(mut streams: Vec<(Rows, usize)>) -> Rows {
    if streams.len() == 1 {
        return streams.swap_remove(0).0;
    }
    let side = |(rows, width)| Side { rows: Some(rows), head: None, width };
    let sides: Vec<_> = streams.into_iter().map(side).collect();
    futures::stream::try_unfold(sides, |mut sides| async move {
        Ok(next(&mut sides).await?.map(|rows| (rows, sides)))
    })
    .boxed()
}

async fn next(sides: &mut [Side]) -> Result<Option<Aligned>> {
    for side in sides.iter_mut().filter(|side| side.head.is_none()) {
        let Some(rows) = &mut side.rows else { continue };
        side.head = rows.try_next().await?;
        side.rows.take_if(|_| side.head.is_none());
    }
    let most = batch_rows(sides.iter().map(|side| side.width).sum());
    let heads = sides.iter().filter_map(|side| Some(&side.head.as_ref()?.times));
    let Some(times) = union(heads, most) else { return Ok(None) };
    let mut columns = Vec::new();
    for side in sides {
        let width = columns.len() + side.width;
        if let Some(head) = side.head.take() {
            let used = head.times.partition_point(|&time| time <= times[times.len() - 1]);
            columns.extend(spread(head.slice(0..used), &times)?);
            side.head = (used < head.times.len()).then(|| head.slice(used..head.times.len()));
        }
        columns.resize(width, None);
    }
    Ok(Some(Aligned { times, columns }))
}

/// The first times of all the heads, as far as each of them reaches.
fn union<'a>(
    heads: impl Iterator<Item = &'a ScalarBuffer<Timestamp>> + Clone,
    most: usize,
) -> Option<ScalarBuffer<Timestamp>> {
    let horizon = heads.clone().map(|times| times[times.len().min(most) - 1]).min()?;
    let parts = heads.map(|times| times.slice(0, times.partition_point(|&time| time <= horizon)));
    let mut parts: Vec<_> = parts.filter(|part| !part.is_empty()).collect();
    parts.dedup_by(|a, b| a[..] == b[..]);
    if parts.len() == 1 {
        return parts.pop();
    }
    let mut times: Vec<_> = parts.iter().flat_map(|part| part.iter().copied()).collect();
    // The stable sort finds the sorted runs, and only merges them.
    times.sort();
    times.dedup();
    times.truncate(most);
    Some(times.into())
}

/// The columns of `rows` at `times`, which include theirs.
fn spread(rows: Aligned, times: &[Timestamp]) -> Result<Vec<Option<ArrayRef>>> {
    match rows.times.len() {
        0 => return Ok(Vec::new()),
        all if all == times.len() => return Ok(rows.columns),
        _ => {}
    }
    let mut own = rows.times.iter().zip(0..).peekable();
    let index = |time| own.next_if(|(own, _)| *own == time).map(|(_, index)| index);
    let indices = UInt32Array::from(times.iter().map(index).collect::<Vec<Option<u32>>>());
    let spread = |values: Option<ArrayRef>| values.map(|it| take(&it, &indices, None)).transpose();
    Ok(rows.columns.into_iter().map(spread).collect::<Result<_, _>>()?)
}
