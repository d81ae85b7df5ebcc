//! A clock that steps back must not bring expired points back. Some are already freed, so what came
//! back would depend on where it lay, and could be a value that was overwritten.
//!
//! So TTLs count from the latest time that the clock has shown, which each manifest keeps. But a
//! clock that was once far ahead must not block writes for years either. The engine therefore
//! follows it back, once it has deleted what had expired.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Core, Durability, Engine};
use crate::read::{Version, expired_before};
use crate::{Error, GroupId, Pattern, Result, Schema, TimeRange, TimeSet, Timestamp, Transaction};

fn ttls(schema: &Schema) -> Vec<(GroupId, i64)> {
    let groups = schema.find_groups(&Pattern::all());
    groups.iter().filter_map(|group| Some((group.id, group.ttl?))).collect()
}

impl Core {
    /// The time from which TTLs count. The lock on the version keeps an old reading of the clock
    /// from arriving after a step back.
    pub(super) fn latest_time(&self, _locked: &Version) -> Timestamp {
        let now = self.now();
        self.latest_time.fetch_max(now, Ordering::Relaxed).max(now)
    }

    /// Does nothing unless the clock has stepped back, and commits are taken.
    pub(super) async fn follow_clock(self: &Arc<Self>) -> Result<()> {
        if self.snapshot().now <= self.now() {
            return Ok(());
        }
        let bury = |transaction: &mut Transaction| {
            let (ttls, latest) = (ttls(transaction.schema()), transaction.now);
            for &(group, ttl) in &ttls {
                let oldest = expired_before(ttl, latest, transaction.precision);
                let kept = TimeSet::from(TimeRange::new(oldest, Timestamp::MAX));
                transaction.delete_in_group(group, &kept.complement());
            }
            Ok((ttls, latest))
        };
        let (buried, latest) = match Engine(self.clone()).commit(Durability::Synced, bury).await {
            Err(Error::Closed | Error::ReadOnly | Error::Fenced) => return Ok(()),
            outcome => outcome?,
        };
        // A manifest has to say so first, or the next start would delete what is written from now on.
        self.apart(move |core| async move {
            let _running = core.flushing.lock().await;
            core.check_not_halted()?;
            let mut ledger = core.ledger.lock().await;
            let (next, now) = (ledger.manifest.clone(), core.now());
            let step_back = |version: &mut Version| {
                if ttls(&version.schema) == buried {
                    let time = &core.latest_time;
                    _ = time.compare_exchange(latest, now, Ordering::Relaxed, Ordering::Relaxed);
                }
            };
            core.commit_manifest_at(&mut ledger, next, now, step_back).await
        })
        .await
    }
}
