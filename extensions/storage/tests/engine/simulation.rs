//! The real engine on a machine that fails, replayable from a seed.
//!
//! `DENDRO_SIMULATION_SEEDS` is a count of seeds, or a range such as `17..18`.

use std::ops::Range;
use std::panic::AssertUnwindSafe;

use dendro_storage::{Durability, Engine, Result};
use futures::FutureExt;
use rand::prelude::*;

use crate::batches::Open;
use crate::fixture::Seed;
use crate::machine::{Machine, SkippedSync};
use crate::model::{Model, Step, perform};
use crate::repair::inspect;
use crate::workload::Workload;

fn seeds() -> Range<u64> {
    let Ok(setting) = std::env::var("DENDRO_SIMULATION_SEEDS") else { return 0..300 };
    let (first, end) = setting.split_once("..").unwrap_or(("0", &setting));
    let number = |text: &str| text.parse().expect("DENDRO_SIMULATION_SEEDS is a count or a range");
    number(first)..number(end)
}

#[tokio::test]
async fn acknowledged_commits_survive_and_others_are_whole_or_absent() {
    let mut total = Tally::default();
    for seed in seeds() {
        total.add(&Simulation::run(seed, None).await);
    }
    println!("{total:?}");
}

#[tokio::test]
async fn a_sync_that_is_left_out_is_caught() {
    use SkippedSync::*;
    for skipped in [Segment, SegmentName, Object, ObjectName] {
        let mut caught = None;
        for seed in 0..20 {
            let run = AssertUnwindSafe(Simulation::run(seed, Some(skipped))).catch_unwind();
            caught = run.await.err();
            if caught.is_some() {
                break;
            }
        }
        let panic = caught.unwrap_or_else(|| panic!("nothing shows that {skipped:?} is needed"));
        let said = panic.downcast_ref::<String>().unwrap().to_lowercase();
        assert!(
            said.contains("a state that is not possible") || said.contains("damaged"),
            "{said}"
        );
    }
}

#[tokio::test]
async fn a_seed_replays_exactly_and_reaches_every_kind_of_fault() {
    let mut total = Tally::default();
    for seed in 0..12 {
        let (first, second) =
            (Simulation::run(seed, None).await, Simulation::run(seed, None).await);
        assert_eq!(first.machine.state().trace, second.machine.state().trace, "seed {seed}");
        assert_eq!(first.tally, second.tally, "seed {seed}");
        total.add(&first);
    }
    assert!(!total.counts().contains(&&mut 0), "a count is zero");
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Tally {
    commits: usize,
    batches: usize,
    power_cuts: usize,
    failed_starts: usize,
    refused_for_room: usize,
    failed_syncs: usize,
}

impl Tally {
    fn counts(&mut self) -> [&mut usize; 6] {
        let Self { commits, batches, power_cuts, failed_starts, refused_for_room, failed_syncs } =
            self;
        [commits, batches, power_cuts, failed_starts, refused_for_room, failed_syncs]
    }

    fn add(&mut self, run: &Simulation) {
        let mut more = Self { failed_syncs: run.machine.state().failed_syncs, ..run.tally };
        self.counts().into_iter().zip(more.counts()).for_each(|(sum, more)| *sum += *more);
    }
}

struct Simulation {
    machine: Machine,
    workload: Workload,
    /// With every acknowledged commit: what readers must see.
    current: Model,
    /// Before each commit that was acknowledged without a sync. A power cut may go back to these.
    unsynced: Vec<Model>,
    /// After each commit that failed. Any crash may go forward to one of these.
    doubtful: Vec<Model>,
    tally: Tally,
}

impl Simulation {
    async fn run(seed: u64, skipped_sync: Option<SkippedSync>) -> Self {
        let _seed = Seed(seed);
        let mut this = Self {
            machine: Machine::new(seed),
            workload: Workload::new(seed),
            current: Model::default(),
            unsynced: Vec::new(),
            doubtful: Vec::new(),
            tally: Tally::default(),
        };
        this.machine.state().skipped_sync = skipped_sync;
        for _ in 0..5 {
            let engine = this.recover().await;
            for _ in 0..this.workload.rng.random_range(0..20) {
                this.inject();
                this.act(&engine).await;
                if this.machine.state().stopped {
                    break;
                }
            }
            if this.workload.rng.random_ratio(1, 8) {
                _ = this.settle(engine.close().await);
            }
            engine.halt().await;
        }
        let engine = this.recover().await;
        this.heal(&engine).await;
        this
    }

    fn inject(&mut self) {
        let (rng, mut machine) = (&mut self.workload.rng, self.machine.state());
        match rng.random_range(0..40) {
            0..2 => machine.fuse = Some(rng.random_range(0..12)),
            2..4 => machine.fail_next_sync = true,
            4 => machine.full = true,
            5 => machine.flakiness = 0.15,
            6..16 => (machine.full, machine.flakiness) = (false, 0.0),
            _ => {}
        }
    }

    async fn act(&mut self, engine: &Engine) {
        let faults = self.machine.state().faults;
        let outcome = match self.workload.rng.random_range(0..100) {
            0..12 => self.commit_batch(engine).await,
            12..66 => self.commit(engine).await,
            66..82 => self.settle(engine.flush().await),
            82..89 => engine.merge().await,
            89..92 => self.settle(engine.merge_fully().await),
            92..94 => self.turn_clock_back(engine).await,
            _ => {
                self.workload.let_time_pass();
                let all = self.unsynced.iter_mut().chain(&mut self.doubtful);
                all.chain([&mut self.current]).for_each(|model| model.expire(self.workload.now));
                Ok(())
            }
        };
        let Err(error) = outcome else { return };
        // The engine mends an earlier fault before it gives up, so each error needs one of its own.
        assert!(self.machine.state().faults > faults, "no fault explains this: {error}");
        self.tally.refused_for_room += usize::from(error.is_disk_full());
        if !self.machine.state().stopped {
            assert_eq!(
                Model::of(&engine.snapshot()).await.unwrap(),
                self.current,
                "after: {error}"
            );
        }
    }

    async fn commit(&mut self, engine: &Engine) -> Result<()> {
        let (steps, after) = self.workload.commit(&self.current);
        self.commit_steps(engine, steps, after).await
    }

    async fn commit_steps(
        &mut self,
        engine: &Engine,
        steps: Vec<Step>,
        after: Model,
    ) -> Result<()> {
        let lazy = self.workload.rng.random_ratio(1, 3);
        let durability = if lazy { Durability::Written } else { Durability::Synced };
        let outcome = engine.commit(durability, |transaction| perform(steps, transaction)).await;
        if outcome.is_err() {
            self.doubtful.push(after);
            return outcome;
        }
        self.unsynced.push(std::mem::replace(&mut self.current, after));
        self.doubtful.clear();
        self.tally.commits += 1;
        if lazy { outcome } else { self.settle(outcome) }
    }

    /// A transaction that stages some of its writes, and is now and then rolled back.
    async fn commit_batch(&mut self, engine: &Engine) -> Result<()> {
        let mut open = Open::default();
        for _ in 0..self.workload.rng.random_range(1..10) {
            open.act(engine, &self.current, &mut self.workload).await?;
        }
        let (steps, after) = self.workload.commit(&self.current);
        if self.workload.rng.random() && open.tolerates(&steps, &after) {
            self.commit_steps(engine, steps, after).await?;
        }
        if self.workload.rng.random_ratio(1, 5) {
            return Ok(());
        }
        let now = self.workload.now;
        let (defined, after) =
            (open.definitions_over(&self.current, now), open.over(&self.current, now));
        let outcome = open.batch.commit(engine, Durability::Synced).await;
        if outcome.is_err() {
            // Only a batch that has to renumber its files makes its series first.
            if Model::of(&engine.snapshot()).await.is_ok_and(|it| it == defined) {
                self.current = defined.clone();
            }
            self.doubtful.extend([defined, after]);
        } else if after != self.current {
            self.current = after;
            self.tally.batches += 1;
            return self.settle(outcome);
        }
        outcome
    }

    /// If the engine cannot follow the clock, the clock goes forward again.
    async fn turn_clock_back(&mut self, engine: &Engine) -> Result<()> {
        let latest = engine.snapshot().now();
        let earlier = latest - self.workload.rng.random_range(1..60);
        self.workload.set_time(earlier);
        let outcome = engine.flush().await;
        if outcome.is_err() {
            self.workload.set_time(latest);
        }
        self.settle(outcome)
    }

    /// Notes the outcome of something that makes the current state the only possible one.
    fn settle(&mut self, outcome: Result<()>) -> Result<()> {
        if outcome.is_ok() {
            self.unsynced.clear();
            self.doubtful.clear();
        }
        outcome
    }

    /// Starts the engine after a crash, as often as it takes, and checks what it holds.
    async fn recover(&mut self) -> Engine {
        let mut possible = std::mem::take(&mut self.doubtful);
        possible.push(self.current.clone());
        let engine = loop {
            let rng = &mut self.workload.rng;
            if rng.random() {
                self.machine.cut_power();
                self.tally.power_cuts += 1;
                possible.append(&mut self.unsynced);
            }
            self.machine.state().stopped = false;
            let is_new = self.machine.names(".manifest").is_empty();
            if !is_new && rng.random_ratio(1, 6) {
                let findings = inspect(&self.machine).await.unwrap().findings;
                assert!(findings.is_empty(), "a crash is taken for damage: {findings:?}");
            }
            let troubled = {
                let mut machine = self.machine.state();
                assert!(!machine.retried, "a file was used again after its sync had failed");
                machine.flakiness = 0.0;
                machine.fuse = rng.random_ratio(1, 3).then(|| rng.random_range(0..9));
                machine.fail_next_sync = rng.random_ratio(1, 8);
                // A full disk keeps only a new directory from opening.
                machine.full &= !is_new;
                machine.fuse.is_some() || machine.fail_next_sync
            };
            match self.machine.open(&self.workload.options).await {
                Ok(engine) if !self.machine.state().stopped => break engine,
                Ok(engine) => engine.halt().await,
                Err(error) => {
                    assert!(troubled && !error.to_string().contains("damaged"), "{error}")
                }
            }
            self.tally.failed_starts += 1;
        };
        let found = Model::of(&engine.snapshot()).await.unwrap();
        assert!(
            possible.contains(&found),
            "recovered a state that is not possible:\n{found:?}\nacknowledged:\n{:?}",
            self.current,
        );
        self.current = found;
        self.unsynced.clear();
        engine
    }

    /// With the faults gone everything works again, and no file is left over.
    async fn heal(&mut self, engine: &Engine) {
        {
            let mut machine = self.machine.state();
            (machine.fuse, machine.full, machine.fail_next_sync) = (None, false, false);
        }
        self.commit(engine).await.unwrap();
        engine.merge_fully().await.unwrap();
        let snapshot = engine.snapshot();
        assert_eq!(Model::of(&snapshot).await.unwrap(), self.current);

        let mut named = 0;
        for group in snapshot.schema().find_groups(&dendro_storage::Pattern::all()) {
            let usage = snapshot.partitions(group.id, &[]).await.unwrap();
            named += usage.values().map(|partition| partition.bytes as usize).sum::<usize>();
        }
        assert_eq!(self.machine.size(".chunk"), named);
        let left = [".wal", ".manifest", ".schema", ".copy"].map(|it| self.machine.names(it).len());
        assert_eq!(left, [1, 1, 1, 2]);
    }
}
