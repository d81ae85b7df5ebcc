//! Runs a query a little ahead of its client, and keeps the encoded rows until they are asked for.
//!
//! While the client reads one step of a portal, the next is being made. Once a few chunks wait, the
//! query stops, so a slow client costs little memory.

use std::time::{Duration, Instant};

use futures::TryStreamExt;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::encoder::Encoder;
use super::ipc::Ipc;
use crate::checkpoint::caught;
use crate::error::{Result, SqlState};
use crate::exec::Batches;
use crate::session::Rows;
use crate::workers;

const CHUNK_BYTES: usize = 128 << 10;
const CHUNK_ROOM: usize = CHUNK_BYTES + (16 << 10);
const CHUNKS_AHEAD: usize = 16;
/// Long texts make a chunk this large. The query then waits until it has been taken.
const LARGE_BYTES: usize = 4 * CHUNK_BYTES;
/// Rows that trickle in are sent after this long, even if they fill no chunk.
const PATIENCE: Duration = Duration::from_millis(100);

/// Encoded rows.
#[derive(Default)]
struct Chunk {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

/// `None` is the end. A query that stops without it was cut short.
type Delivery = Result<Option<Chunk>>;

pub struct Pump {
    pub tag: &'static str,
    /// Gone after the last chunk.
    chunks: Option<mpsc::Receiver<Delivery>>,
    chunk: Chunk,
    /// How many rows of the chunk have been taken.
    taken: usize,
    killed: Option<CancellationToken>,
    _task: Option<workers::Task>,
}

impl Pump {
    pub fn start(rows: Rows, encoder: Encoder) -> Self {
        Self::spawn(rows, async move |batches, sender| produce(batches, &encoder, &sender).await)
    }

    /// The rows of a batch all end with its last byte, so they can only be taken together.
    pub fn of_batches(rows: Rows, mut ipc: Ipc) -> Self {
        Self::spawn(rows, async move |mut batches: Batches, sender: mpsc::Sender<_>| {
            while let Some(batch) = batches.try_next().await? {
                if batch.num_rows() > 0 {
                    ipc.write(&batch)?;
                    let bytes = ipc.take_messages();
                    let ends = vec![bytes.len(); batch.num_rows()];
                    deliver(Chunk { bytes, ends }, &sender).await;
                }
            }
            Ok(())
        })
    }

    fn spawn<Work: Future<Output = Result<()>> + Send>(
        rows: Rows,
        produce: impl FnOnce(Batches, mpsc::Sender<Delivery>) -> Work + Send + 'static,
    ) -> Self {
        let Rows { batches, tag, killed, .. } = rows;
        let (sender, chunks) = mpsc::channel(CHUNKS_AHEAD);
        let stop = killed.clone().unwrap_or_default();
        let task = workers::start(&stop.clone(), async move {
            let work = caught(produce(batches, sender.clone()));
            if let Some(outcome) = stop.run_until_cancelled(work).await {
                _ = sender.send(outcome.map(|()| None)).await;
            }
        });
        Self { tag, chunks: Some(chunks), chunk: Chunk::default(), taken: 0, killed, _task: task }
    }

    /// Waits for rows. Returns whether there are any left.
    pub async fn refill(&mut self) -> Result<bool> {
        let killed = || SqlState::QueryCanceled.error("canceling statement due to KILL QUERY");
        let Some(chunks) = &mut self.chunks else { return Ok(false) };
        if self.killed.as_ref().is_some_and(CancellationToken::is_cancelled) {
            return Err(killed());
        }
        if self.taken == self.chunk.ends.len() {
            match chunks.recv().await.ok_or_else(killed)?? {
                Some(chunk) => (self.chunk, self.taken) = (chunk, 0),
                None => self.chunks = None,
            }
        }
        Ok(self.chunks.is_some())
    }

    /// The bytes of up to `most` rows, and how many that is. [`refill`](Self::refill) comes first.
    pub fn take(&mut self, most: usize) -> (&[u8], usize) {
        let (ends, rows) = (&self.chunk.ends, most.min(self.chunk.ends.len() - self.taken));
        let start = self.taken.checked_sub(1).map_or(0, |last| ends[last]);
        self.taken += rows;
        (&self.chunk.bytes[start..ends[self.taken - 1]], rows)
    }
}

async fn deliver(chunk: Chunk, sender: &mpsc::Sender<Delivery>) {
    let is_large = chunk.bytes.len() > LARGE_BYTES;
    _ = sender.send(Ok(Some(chunk))).await;
    if is_large {
        _ = sender.reserve_many(CHUNKS_AHEAD).await;
    }
    // More may follow, so this is where the query leaves the socket's thread.
    tokio::task::yield_now().await;
}

async fn produce(
    mut batches: Batches,
    encoder: &Encoder,
    sender: &mpsc::Sender<Delivery>,
) -> Result<()> {
    let (mut chunk, mut since) = (Chunk::default(), Instant::now());
    while let Some(batch) = batches.try_next().await? {
        let mut rows = encoder.rows(&batch)?;
        // Room for numbers, so that the usual result is not copied as it grows.
        let room = (batch.num_rows() * (batch.num_columns() + 2) * 12).min(CHUNK_ROOM);
        chunk.bytes.reserve(room.saturating_sub(chunk.bytes.len()));
        while !rows.is_done() {
            rows.write_some(&mut chunk.bytes, &mut chunk.ends)?;
            if chunk.bytes.len() >= CHUNK_BYTES || (rows.is_done() && since.elapsed() > PATIENCE) {
                let next = Chunk {
                    bytes: Vec::with_capacity(CHUNK_ROOM),
                    ends: Vec::with_capacity(chunk.ends.len()),
                };
                deliver(std::mem::replace(&mut chunk, next), sender).await;
                since = Instant::now();
            }
        }
    }
    if !chunk.ends.is_empty() {
        _ = sender.send(Ok(Some(chunk))).await;
    }
    Ok(())
}
