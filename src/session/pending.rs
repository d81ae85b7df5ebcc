//! The writes of a transaction that has not committed.
//!
//! They name series by path, because a series that one of them makes has no id before the commit.
//! Each is rehearsed when it is added, so that an error comes from the statement that caused it.

use std::sync::Arc;

use dendro_storage::{Change, DeviceRows, Path, Result, Schema, Snapshot, TimeSet, Transaction};

#[derive(Clone)]
pub(super) enum Write {
    Rows(DeviceRows),
    Delete {
        series: Vec<Path>,
        times: TimeSet,
    },
    /// Makes a storage group, unless it exists.
    Group(Path),
}

impl Write {
    /// Makes the series and groups that the write needs.
    pub fn prepare(&self, transaction: &mut Transaction) -> Result<()> {
        match self {
            Self::Rows(rows) => transaction.prepare(rows),
            Self::Group(path) if transaction.schema().group_at(path).is_err() => {
                transaction.change(Change::CreateGroup(path.clone()))
            }
            Self::Group(_) | Self::Delete { .. } => Ok(()),
        }
    }

    pub fn apply(self, transaction: &mut Transaction) -> Result<()> {
        match self {
            Self::Rows(rows) => transaction.write(rows),
            Self::Delete { series, times } => {
                let series: Vec<_> =
                    series.iter().flat_map(|path| transaction.schema().series(path)).collect();
                transaction.delete(&series, &times);
                Ok(())
            }
            Self::Group(_) => self.prepare(transaction),
        }
    }
}

#[derive(Default)]
pub(super) struct Pending {
    writes: Vec<Write>,
    /// The indices of the writes that make series or groups.
    defining: Vec<usize>,
    /// A committed schema, and what those writes make of it.
    draft: Option<(Arc<Schema>, Arc<Schema>)>,
}

impl Pending {
    pub fn len(&self) -> usize {
        self.writes.len()
    }

    pub fn schema(&mut self, snapshot: &Snapshot) -> Result<Arc<Schema>> {
        let committed = snapshot.schema();
        match &self.draft {
            _ if self.defining.is_empty() => Ok(committed.clone()),
            Some((base, draft)) if Arc::ptr_eq(base, committed) => Ok(draft.clone()),
            _ => {
                let mut rehearsal = snapshot.rehearse(committed.clone());
                self.defining
                    .iter()
                    .try_for_each(|&index| self.writes[index].prepare(&mut rehearsal))?;
                Ok(self.draft.insert((committed.clone(), rehearsal.schema().clone())).1.clone())
            }
        }
    }

    /// What a read sees: the snapshot, with these writes on top.
    pub fn over(&self, snapshot: Snapshot) -> Result<Snapshot> {
        if self.writes.is_empty() {
            return Ok(snapshot);
        }
        let mut rehearsal = snapshot.rehearse(snapshot.schema().clone());
        self.writes.iter().try_for_each(|write| write.clone().apply(&mut rehearsal))?;
        Ok(snapshot.with(rehearsal))
    }

    /// Adds all of one statement's writes, or none.
    pub fn add(
        &mut self,
        snapshot: &Snapshot,
        writes: impl IntoIterator<Item = Write>,
    ) -> Result<()> {
        let (before, first) = (self.schema(snapshot)?, self.writes.len());
        let mut rehearsal = snapshot.rehearse(before.clone());
        let writes: Vec<_> = writes.into_iter().collect();
        writes.iter().try_for_each(|write| write.prepare(&mut rehearsal))?;
        self.writes.extend(writes);
        if !Arc::ptr_eq(&before, rehearsal.schema()) {
            self.defining.extend(first..self.writes.len());
            self.draft = Some((snapshot.schema().clone(), rehearsal.schema().clone()));
        }
        Ok(())
    }

    pub fn truncate(&mut self, len: usize) {
        self.writes.truncate(len);
        self.defining.retain(|&index| index < len);
        self.draft = None;
    }

    pub fn take(&mut self) -> Vec<Write> {
        std::mem::take(self).writes
    }

    /// Copies of the writes that make series or groups. The caller makes those at once.
    pub fn take_definitions(&mut self) -> Vec<Write> {
        self.draft = None;
        self.defining.drain(..).map(|index| self.writes[index].clone()).collect()
    }

    /// Forgets writes to series and groups that have been dropped, so that the commit does not make them again.
    pub fn retain_existing(&mut self, schema: &Schema) {
        for write in &mut self.writes {
            match write {
                Write::Rows(rows) => {
                    let device = schema.device(&rows.device);
                    rows.columns
                        .retain(|(name, _)| device.is_some_and(|it| it.index_of(name).is_some()));
                }
                Write::Delete { series, .. } => series.retain(|path| schema.series(path).is_ok()),
                Write::Group(_) => {
                    *write = Write::Delete { series: Vec::new(), times: TimeSet::all() }
                }
            }
        }
    }
}
