//! What the engine does without being asked: flush when full or due, sync lazy commits, compact.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Core;
use super::compaction::{Effort, MAX_TOMBSTONES};
use crate::Error;
use crate::wal::Wal;

const TICK: Duration = Duration::from_millis(500);
/// With no commit for this long, the engine counts as idle.
const IDLE_AFTER: Duration = Duration::from_secs(5);
/// Even a busy engine gets a thorough pass this often.
const THOROUGH_EVERY: Duration = Duration::from_secs(60);

impl Core {
    pub(super) fn start_upkeep(self: &Arc<Self>) {
        let mut tasks = self.tasks.lock();
        tasks.spawn(self.clone().keep_flushing());
        tasks.spawn(self.clone().keep_syncing());
        tasks.spawn(self.clone().keep_following_the_clock());
        tasks.spawn(self.clone().keep_tenure());
        if self.options.auto_compact {
            tasks.spawn(self.clone().keep_compacting());
        }
    }

    /// Waits for a tick, and says whether the engine is still open, and not fenced.
    pub(super) async fn tick(&self) -> bool {
        self.unless_closed(sleep(TICK)).await.is_some()
            && !matches!(self.check_owner(), Err(Error::Fenced))
    }

    async fn keep_flushing(self: Arc<Self>) {
        let mut last_flush = Instant::now();
        loop {
            let time_left = self.options.flush_interval.saturating_sub(last_flush.elapsed());
            tokio::select! {
                biased;
                open = self.tick() => if !open { return },
                () = self.flush_wanted.notified() => {}
                () = sleep(time_left.max(TICK / 50)) => {}
            }
            if self.is_closed() || self.check_owner().is_err() {
                return;
            }
            if last_flush.elapsed() >= self.options.flush_interval || self.needs_flush().await {
                last_flush = Instant::now();
                if let Err(error) = self.apart(|core| async move { core.flush().await }).await {
                    tracing::error!("flush failed: {error}");
                    self.flush_news.send_replace(Some(error));
                    self.tick().await;
                }
            }
        }
    }

    async fn needs_flush(&self) -> bool {
        if self.stalled.load(std::sync::atomic::Ordering::Acquire) {
            return true;
        }
        let ledger = self.ledger.lock().await;
        let version = self.version.lock().clone();
        let unflushed_tombstones = version.tombstones.len() - ledger.manifest.tombstones.len();
        let dropped_group = || {
            version
                .files
                .chunk_by(|a, b| a.group == b.group)
                .any(|files| version.schema.group(files[0].group).is_none())
        };
        let left_over = version.memtables.len() > 1 && self.flushing.try_lock().is_ok();
        left_over || unflushed_tombstones > MAX_TOMBSTONES || dropped_group()
    }

    async fn keep_syncing(self: Arc<Self>) {
        while self.tick().await {
            let sync = self.apart(|core| async move {
                let mut log = core.log.lock();
                let synced = if log.failure.is_none() { log.attempt(Wal::sync) } else { Ok(()) };
                core.stall_if_needed(&log);
                synced
            });
            if let Err(error) = sync.await {
                tracing::error!("{error}");
            }
        }
    }

    async fn keep_following_the_clock(self: Arc<Self>) {
        while self.tick().await {
            if let Err(error) = self.follow_clock().await {
                tracing::error!("cannot follow the clock, which has stepped back: {error}");
            }
        }
    }

    async fn keep_compacting(self: Arc<Self>) {
        let (mut last_commit, mut last_thorough) = (Instant::now(), Instant::now());
        let (mut seq, mut last_pass) = (0, None);
        while self.tick().await {
            let now = self.version.lock().seq;
            if std::mem::replace(&mut seq, now) != now {
                last_commit = Instant::now();
            }
            let overdue = last_thorough.elapsed() >= THOROUGH_EVERY;
            let effort = if overdue || last_commit.elapsed() >= IDLE_AFTER {
                Effort::Idle
            } else {
                Effort::Busy
            };
            // A pass finds something new only after a manifest, or as time takes a TTL further.
            let pass = Some((self.ledger.lock().await.manifest.flushed, effort));
            if overdue {
                last_thorough = Instant::now();
            }
            let outcome = if std::mem::replace(&mut last_pass, pass) != pass || overdue {
                self.apart(move |core| async move { core.compact(effort).await }).await
            } else {
                self.apart(|core| async move {
                    let dropped = core.drop_expired().await;
                    core.sweep().await;
                    dropped
                })
                .await
            };
            match outcome {
                Ok(()) | Err(Error::Closed | Error::Fenced) => {}
                Err(error) => tracing::error!("compaction failed: {error}"),
            }
        }
    }
}
