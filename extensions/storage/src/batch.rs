//! The writes of a transaction that has not committed: its own reads see them, and nobody else does.
//!
//! They name series by path, because a series that one of them makes has no id before the commit.
//! Each is rehearsed when it is added, so that an error comes from the statement that caused it.
//! Rows that outgrow memory are [staged](Batch::stage) as chunk files.

use std::ops::Range;
use std::sync::Arc;

use crate::staged::Staged;
use crate::{
    Change, DeviceRows, Durability, Engine, Error, Path, Result, Schema, Snapshot, TimeSet,
    Transaction,
};

/// How often a commit renumbers its files before it gives way to those who keep dropping its series.
const RENUMBERINGS: usize = 4;

#[derive(Clone)]
pub enum Write {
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

#[derive(Clone)]
enum Work {
    Write(Write),
    Staged(Arc<Staged>),
}

impl Work {
    fn prepare(&self, transaction: &mut Transaction) -> Result<()> {
        match self {
            Self::Write(write) => write.prepare(transaction),
            Self::Staged(staged) => staged.prepare(transaction).map(drop),
        }
    }

    fn apply(self, transaction: &mut Transaction) -> Result<()> {
        match self {
            Self::Write(write) => write.apply(transaction),
            Self::Staged(staged) => staged.apply(transaction),
        }
    }
}

#[derive(Clone)]
struct Step {
    work: Work,
    /// The batch's [mark](Batch::mark) before the step.
    mark: usize,
    /// Whether it may make series or groups.
    defines: bool,
}

impl Step {
    fn is_staged(&self) -> bool {
        matches!(self.work, Work::Staged(_))
    }

    fn is_rows(&self) -> bool {
        matches!(self.work, Work::Write(Write::Rows(_)))
    }

    fn bytes(&self) -> usize {
        size_of::<Self>()
            + match &self.work {
                Work::Write(Write::Rows(rows)) => rows.bytes(),
                Work::Write(Write::Delete { series, .. }) => {
                    series.iter().map(|path| 2 * size_of::<Path>() + path.as_str().len()).sum()
                }
                Work::Write(Write::Group(_)) => 0,
                Work::Staged(staged) => staged.bytes(),
            }
    }
}

fn rehearse(steps: &[Step], mut transaction: Transaction) -> Result<Transaction> {
    steps.iter().try_for_each(|step| step.work.clone().apply(&mut transaction))?;
    Ok(transaction)
}

#[derive(Default)]
pub struct Batch {
    steps: Vec<Step>,
    mark: usize,
    bytes: usize,
    fresh_bytes: usize,
    /// Whether any step does.
    defines: bool,
    /// A committed schema, and what the steps make of it.
    draft: Option<(Arc<Schema>, Arc<Schema>)>,
}

impl Batch {
    /// A place to [`truncate`](Self::truncate) to.
    pub fn mark(&self) -> usize {
        self.mark
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// About how much memory the batch takes.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The part of that which has come since the batch was last staged.
    pub fn fresh_bytes(&self) -> usize {
        self.fresh_bytes
    }

    /// The snapshot's schema, with the series that the writes will make.
    pub fn schema(&mut self, snapshot: &Snapshot) -> Result<Arc<Schema>> {
        let committed = snapshot.schema();
        match &self.draft {
            _ if !self.defines => Ok(committed.clone()),
            Some((base, draft)) if Arc::ptr_eq(base, committed) => Ok(draft.clone()),
            _ => {
                let mut rehearsal = snapshot.rehearse(committed.clone());
                let mut defining = self.steps.iter().filter(|step| step.defines);
                defining.try_for_each(|step| step.work.prepare(&mut rehearsal))?;
                Ok(self.draft.insert((committed.clone(), rehearsal.schema().clone())).1.clone())
            }
        }
    }

    /// What a read sees: the snapshot, with these writes on top.
    pub fn over(&self, snapshot: Snapshot) -> Result<Snapshot> {
        if self.is_empty() {
            return Ok(snapshot);
        }
        Ok(snapshot.with(rehearse(&self.steps, snapshot.rehearse(snapshot.schema().clone()))?))
    }

    /// Adds all of the writes, or none.
    pub fn add(
        &mut self,
        snapshot: &Snapshot,
        writes: impl IntoIterator<Item = Write>,
    ) -> Result<()> {
        let before = self.schema(snapshot)?;
        let mut rehearsal = snapshot.rehearse(before.clone());
        let writes: Vec<_> = writes.into_iter().collect();
        writes.iter().try_for_each(|write| write.prepare(&mut rehearsal))?;
        let (mark, defines) = (self.mark, !Arc::ptr_eq(&before, rehearsal.schema()));
        let mut bytes = 0;
        let steps = writes.into_iter().map(|it| Step { work: Work::Write(it), mark, defines });
        self.steps.extend(steps.inspect(|step| bytes += step.bytes()));
        self.mark += 1;
        self.bytes += bytes;
        self.fresh_bytes += bytes;
        if defines {
            self.defines = true;
            self.draft = Some((snapshot.schema().clone(), rehearsal.schema().clone()));
        }
        Ok(())
    }

    /// Takes back what came after a mark. Each staging since then must have been told of the mark.
    pub fn truncate(&mut self, mark: usize) {
        let kept = self.steps.partition_point(|step| step.mark < mark);
        self.bytes -= self.steps.drain(kept..).map(|step| step.bytes()).sum::<usize>();
        self.fresh_bytes = self.fresh_bytes.min(self.bytes);
        (self.mark, self.draft) = (mark, None);
    }

    /// Work that makes the series and groups of these writes, if they need any. The caller commits
    /// it at once.
    pub fn take_definitions(
        &mut self,
    ) -> Option<impl FnOnce(&mut Transaction) -> Result<()> + Send + use<>> {
        (self.defines, self.draft) = (false, None);
        let take = |step: &mut Step| std::mem::take(&mut step.defines).then(|| step.work.clone());
        let defining: Vec<_> = self.steps.iter_mut().filter_map(take).collect();
        (!defining.is_empty()).then_some(move |transaction: &mut Transaction| {
            defining.iter().try_for_each(|work| work.prepare(transaction))
        })
    }

    /// Forgets writes to series and groups that have been dropped, so that the commit does not make them again.
    pub fn retain_existing(&mut self, schema: &Schema) {
        self.steps.retain_mut(|step| {
            match &mut step.work {
                Work::Write(Write::Rows(rows)) => {
                    let device = schema.device(&rows.device);
                    rows.columns
                        .retain(|(name, _)| device.is_some_and(|it| it.index_of(name).is_some()));
                }
                Work::Write(Write::Delete { series, .. }) => {
                    series.retain(|path| schema.series(path).is_ok())
                }
                Work::Write(Write::Group(_)) => return false,
                Work::Staged(staged) => *staged = Arc::new(staged.within(schema)),
            }
            true
        });
        self.count_bytes();
    }

    fn count_bytes(&mut self) {
        self.bytes = self.steps.iter().map(Step::bytes).sum();
        self.fresh_bytes = self.fresh_bytes.min(self.bytes);
    }

    /// Moves rows out of memory, into chunk files that no manifest names. The batch can still be
    /// truncated to the `marks`, which ascend. Rows between two of them stay if they take less than
    /// `least_bytes`. If this fails or is dropped, the batch means what it did before.
    pub async fn stage(
        &mut self,
        engine: &Engine,
        marks: &[usize],
        least_bytes: usize,
    ) -> Result<()> {
        let mut start = 0;
        while start < self.steps.len() {
            let (mut len, bytes) = self.run_from(start, marks);
            if bytes >= least_bytes.max(1) {
                len = self.stage_run(engine, start..start + len).await?;
            }
            start += len;
        }
        self.fresh_bytes = 0;
        Ok(())
    }

    /// How many steps can be staged as one, and the bytes of their rows.
    fn run_from(&self, start: usize, marks: &[usize]) -> (usize, usize) {
        let section = |step: &Step| marks.partition_point(|&mark| mark <= step.mark);
        let together =
            |a: &Step, b: &Step| !a.is_staged() && !b.is_staged() && section(a) == section(b);
        let run = self.steps[start..].chunk_by(together).next().unwrap_or_default();
        (run.len(), run.iter().filter(|step| step.is_rows()).map(Step::bytes).sum())
    }

    /// The files hold what is left of the run's rows after its deletions. So those can come first,
    /// where they hide only earlier points. Returns how many steps the run has become.
    async fn stage_run(&mut self, engine: &Engine, run: Range<usize>) -> Result<usize> {
        let snapshot = engine.snapshot();
        let draft = snapshot.rehearse(self.schema(&snapshot)?);
        let (before, steps) = (&self.steps[..run.start], &self.steps[run.clone()]);
        let rehearsed = rehearse(steps, draft)?;
        let schema = rehearsed.schema().clone();
        let earlier = || Ok(snapshot.with(rehearse(before, snapshot.rehearse(schema))?));
        let staged = engine.stage(&snapshot, rehearsed, earlier).await?;

        let (mark, defines) = (steps[0].mark, steps.iter().any(|step| step.defines));
        let others = steps.iter().filter(|step| !step.is_rows());
        let mut left: Vec<_> = others.map(|step| Step { mark, ..step.clone() }).collect();
        left.push(Step { work: Work::Staged(Arc::new(staged)), mark, defines });
        let len = left.len();
        self.steps.splice(run, left);
        self.count_bytes();
        Ok(len)
    }

    /// Publishes the writes, whole. If some are staged, that is always synced.
    ///
    /// Staged files hold the ids that new series were expected to get. If others have made series
    /// meanwhile, the batch's own are committed first, and the files are written again. A failure
    /// after that leaves those series, with no points.
    pub async fn commit(mut self, engine: &Engine, durability: Durability) -> Result<()> {
        if !self.steps.iter().any(Step::is_staged) {
            let mut steps = self.steps.into_iter();
            let apply = move |it: &mut _| steps.try_for_each(|step| step.work.apply(it));
            return engine.commit(durability, apply).await;
        }
        Box::pin(async move {
            self.stage(engine, &[], 0).await?;
            for _ in 0..RENUMBERINGS {
                let steps = self.steps.clone();
                if engine.publish_staged(move |it| rehearse(&steps, it)).await? {
                    return Ok(());
                }
                self.renumber(engine).await?;
            }
            Err(Error::InUse("the transaction's series keep being dropped as it commits".into()))
        })
        .await
    }

    async fn renumber(&mut self, engine: &Engine) -> Result<()> {
        let steps = self.steps.clone();
        let define = move |it: &mut _| steps.iter().try_for_each(|step| step.work.prepare(it));
        engine.commit(Durability::Synced, define).await?;
        for step in &mut self.steps {
            if let Work::Staged(staged) = &mut step.work
                && let Some(renumbered) = engine.restage(staged).await?
            {
                *staged = Arc::new(renumbered);
            }
        }
        Ok(())
    }
}
