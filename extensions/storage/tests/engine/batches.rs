//! Open transactions, in memory and staged, while others commit around them.

use dendro_storage::*;
use rand::prelude::*;

use crate::fixture::{Seed, change, create, path, read, rows, tiny, write};
use crate::machine::Machine;
use crate::model::{Model, Step, perform};
use crate::workload::Workload;

/// A batch, and the steps that it should amount to.
#[derive(Default)]
pub struct Open {
    pub batch: Batch,
    steps: Vec<Step>,
    /// The batch's mark, and the number of steps, at each savepoint.
    savepoints: Vec<(usize, usize)>,
}

impl Open {
    /// What the batch makes of `committed`.
    pub fn over(&self, committed: &Model, now: Timestamp) -> Model {
        let mut model = committed.clone();
        self.steps.iter().for_each(|step| model.apply(step, now));
        model
    }

    /// What is left of a commit that failed after it had made its series.
    pub fn definitions_over(&self, committed: &Model, now: Timestamp) -> Model {
        let mut model = self.over(committed, now);
        for (name, series) in &mut model.series {
            series.points =
                committed.series.get(name).map(|it| it.points.clone()).unwrap_or_default();
        }
        model
    }

    /// Whether another's commit leaves the batch able to commit.
    pub fn tolerates(&self, steps: &[Step], after: &Model) -> bool {
        let fits = |step: &Step| {
            let Step::Write { device, columns, .. } = step else { return true };
            columns.iter().all(|cells| {
                let series = after.series.get(&format!("{device}.{}", cells.name));
                series.is_none_or(|it| it.measurement.data_type == cells.data_type)
            })
        };
        !steps.iter().any(|step| matches!(step, Step::SetTtl(..))) && self.steps.iter().all(fits)
    }

    /// Writes, deletes, sets a savepoint, goes back to one, or stages.
    pub async fn act(
        &mut self,
        engine: &Engine,
        committed: &Model,
        random: &mut Workload,
    ) -> Result<()> {
        match random.rng.random_range(0..10) {
            0..5 => {
                let step = random.write_or_delete(&self.over(committed, random.now));
                self.batch.add(&engine.snapshot(), [step.clone().into_write()])?;
                self.steps.push(step);
            }
            5 => self.savepoints.push((self.batch.mark(), self.steps.len())),
            6 => {
                let Some((mark, steps)) = self.savepoints.pop() else { return Ok(()) };
                self.batch.truncate(mark);
                self.steps.truncate(steps);
            }
            _ => {
                let marks: Vec<_> = self.savepoints.iter().map(|it| it.0).collect();
                let least = *[0, 0, 800].choose(&mut random.rng).unwrap();
                self.batch.stage(engine, &marks, least).await?;
            }
        }
        Ok(())
    }

    /// Acts for a while among other commits, flushes and merges, which bring `committed` along.
    pub async fn among_others(
        engine: &Engine,
        committed: &mut Model,
        random: &mut Workload,
    ) -> Self {
        let mut open = Self::default();
        for _ in 0..random.rng.random_range(1..20) {
            match random.rng.random_range(0..20) {
                0..3 => {
                    let (steps, after) = random.commit(committed);
                    if open.tolerates(&steps, &after) {
                        engine.commit(Durability::Written, |it| perform(steps, it)).await.unwrap();
                        *committed = after;
                    }
                }
                3 => engine.merge_fully().await.unwrap(),
                _ => open.act(engine, committed, random).await.unwrap(),
            }
        }
        open
    }
}

async fn stage(engine: &Engine, batch: &mut Batch, series: &str, points: &[(Timestamp, i64)]) {
    batch.add(&engine.snapshot(), [Write::Rows(rows(series, points.to_vec()))]).unwrap();
    batch.stage(engine, &[], 0).await.unwrap();
}

#[tokio::test]
async fn batches_that_make_series_side_by_side_all_commit() {
    for seed in 0..60 {
        let (_seed, machine, mut random) = (Seed(seed), Machine::new(seed), Workload::new(seed));
        let (engine, mut model) = (machine.open(&random.options).await.unwrap(), Model::default());
        let open = Open::among_others(&engine, &mut model, &mut random).await;
        let (own, expected) = (open.batch.over(engine.snapshot()).unwrap(), open.over(&model, 0));
        assert_eq!(Model::of(&engine.snapshot()).await.unwrap(), model);
        open.batch.commit(&engine, Durability::Synced).await.unwrap();
        engine.merge_fully().await.unwrap();
        assert_eq!(Model::of(&own).await.unwrap(), expected);
        engine.halt().await;
        machine.cut_power();
        let engine = machine.open(&random.options).await.unwrap();
        assert_eq!(Model::of(&engine.snapshot()).await.unwrap(), expected);
    }
}

#[tokio::test]
async fn staged_files_go_with_their_batch_and_with_a_crash() {
    let machine = Machine::new(0);
    let (engine, mut batch) = (machine.open(&tiny()).await.unwrap(), Batch::default());
    stage(&engine, &mut batch, "a.d.s", &[(1, 1), (150, 2)]).await;
    let own = batch.over(engine.snapshot()).unwrap();
    drop(batch);
    engine.flush().await.unwrap();
    assert_eq!(read(&own, "a.d.s").await.unwrap(), [(1, 1), (150, 2)]);
    drop(own);
    engine.flush().await.unwrap();
    assert_eq!(machine.names(".chunk").len(), 0);

    let mut batch = Batch::default();
    stage(&engine, &mut batch, "a.d.s", &[(1, 1), (150, 2)]).await;
    engine.halt().await;
    assert_eq!(machine.names(".chunk").len(), 2);
    let engine = machine.open(&tiny()).await.unwrap();
    assert_eq!(machine.names(".chunk").len(), 0);
    assert_eq!(Model::of(&engine.snapshot()).await.unwrap(), Model::default());
}

#[tokio::test]
async fn a_series_that_is_dropped_stays_dropped_only_if_the_batch_is_told() {
    for is_told in [false, true] {
        let (engine, mut batch) = (Machine::new(0).open(&tiny()).await.unwrap(), Batch::default());
        write(&engine, "a.d.s1", [(1, 1)]).await.unwrap();
        let both = ["a.d.s1", "a.e.s2"].map(|series| Write::Rows(rows(series, [(2, 2i64)])));
        batch.add(&engine.snapshot(), both).unwrap();
        batch.stage(&engine, &[], 0).await.unwrap();
        engine.commit(Durability::Synced, batch.take_definitions().unwrap()).await.unwrap();
        let drop = Change::DropSeries { device: path("a.d"), names: vec!["s1".into()] };
        change(&engine, drop).await.unwrap();
        if is_told {
            batch.retain_existing(engine.snapshot().schema());
        }
        batch.commit(&engine, Durability::Synced).await.unwrap();
        let snapshot = engine.snapshot();
        assert_eq!(read(&snapshot, "a.e.s2").await.unwrap(), [(2, 2)]);
        assert_eq!(read(&snapshot, "a.d.s1").await.ok(), (!is_told).then(|| vec![(2, 2)]));
    }
}

#[tokio::test]
async fn a_commit_is_refused_whole_if_a_series_has_come_with_another_type() {
    let (engine, mut batch) = (Machine::new(0).open(&tiny()).await.unwrap(), Batch::default());
    stage(&engine, &mut batch, "a.d.s1", &[(1, 1)]).await;
    stage(&engine, &mut batch, "a.d.s2", &[(1, 1)]).await;
    change(&engine, create("a.d", Measurement::auto("s2", DataType::Text))).await.unwrap();
    let before = Model::of(&engine.snapshot()).await.unwrap();
    let outcome = batch.commit(&engine, Durability::Synced).await;
    assert!(matches!(outcome, Err(Error::TypeMismatch { .. })), "{outcome:?}");
    assert_eq!(Model::of(&engine.snapshot()).await.unwrap(), before);
}

#[tokio::test]
async fn staged_points_are_thinned_unless_they_are_late() {
    let (engine, mut batch) = (Machine::new(0).open(&tiny()).await.unwrap(), Batch::default());
    let thinning = Some(SwingingDoor { deviation: 1.0, min_time: 0, max_time: i64::MAX });
    let lossy = Measurement { thinning, ..Measurement::auto("s", DataType::Int64) };
    change(&engine, create("a.d", lossy)).await.unwrap();
    write(&engine, "a.d.s", [(2, 99)]).await.unwrap();
    stage(&engine, &mut batch, "a.d.s", &Vec::from_iter((1..9).map(|time| (time, 7)))).await;
    batch.commit(&engine, Durability::Synced).await.unwrap();
    assert_eq!(read(&engine.snapshot(), "a.d.s").await.unwrap(), [1, 2, 3, 8].map(|it| (it, 7)));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_commit_is_lost_beside_a_staged_one() {
    let dir = tempfile::tempdir().unwrap();
    let engine = Engine::open(dir.path(), Options { upkeep: true, ..tiny() }).await.unwrap();
    let small = engine.clone();
    let small = tokio::spawn(async move {
        for time in 0..200 {
            write(&small, "a.d.small", [(time, time)]).await.unwrap();
        }
    });
    for time in 0..10 {
        let mut batch = Batch::default();
        stage(&engine, &mut batch, "a.d.large", &[(time, time)]).await;
        batch.commit(&engine, Durability::Synced).await.unwrap();
    }
    small.await.unwrap();
    engine.halt().await;
    let snapshot = Engine::open(dir.path(), tiny()).await.unwrap().snapshot();
    for (series, count) in [("a.d.small", 200), ("a.d.large", 10)] {
        let expected = Vec::from_iter((0..count).map(|time| (time, time)));
        assert_eq!(read(&snapshot, series).await.unwrap(), expected);
    }
}
