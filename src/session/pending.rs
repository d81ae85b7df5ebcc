//! Keeps a transaction's pending writes within its share of memory, by staging them on disk.

pub(super) use dendro_storage::Write;

use super::Session;
use crate::error::{Result, SqlState};

impl Session {
    /// What a session may hold without asking, so that large transactions cannot starve small ones.
    fn allowance(&self) -> usize {
        self.database.memory.stage_bytes() / 32
    }

    /// Reserves memory for the pending writes and `more`, and says whether there was enough.
    pub(super) fn reserve(&self, more: usize) -> bool {
        let bytes = self.transaction.pending.bytes() + more;
        self.reserved.try_resize(bytes.saturating_sub(self.allowance())).is_ok()
    }

    /// Whether a statement may go on holding this many bytes of rows. If not, it is to
    /// [`write`](Self::write) them and [`make_room`](Self::make_room).
    pub(super) fn may_hold(&self, bytes: usize) -> bool {
        self.transaction.pending.fresh_bytes() + bytes < self.database.memory.stage_bytes()
            && self.reserve(bytes)
    }

    /// Stages the pending writes if they are many, or if memory is short.
    pub(super) async fn make_room(&mut self) -> Result<()> {
        if self.may_hold(0)
            && self.transaction.pending.fresh_bytes() < self.database.memory.stage_bytes() / 2
        {
            return Ok(());
        }
        Box::pin(self.stage()).await
    }

    async fn stage(&mut self) -> Result<()> {
        let (database, marks, least) =
            (&self.database, self.transaction.marks(), self.allowance() / 4);
        let _turn = database.memory.stagings.acquire().await;
        self.transaction.pending.stage(&database.engine, &marks, least).await?;
        if self.reserve(0) {
            return Ok(());
        }
        let limit = database.memory.limit;
        Err(SqlState::OutOfMemory
            .error(format!(
                "open transactions have used up their share of the memory limit of {limit}"
            ))
            .with_hint("Commit more often, release savepoints, or raise --memory-limit."))
    }
}
