//! Distributed queries: the server moves a plan's large scans to its workers.
//!
//! It works on the finished physical plan, so both languages are served alike. A scan's sources are
//! cut into pieces, and their rows come back in order. So what lies above sees the rows that the
//! scan would have given, and is left as it is.

mod operators;
mod scans;
mod stage;
mod worker;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use dendro_cluster::{Secret, Team, Workers};

use self::operators::Split;
use self::scans::SharedScan;
use self::stage::{Stage, StageJob};
pub use self::worker::{Worker, WorkerConfig};
use crate::calendar::Zone;
use crate::error::{Result, SqlState};
use crate::exec::ScanExec;

type Plan = Arc<dyn ExecutionPlan>;

/// Enough to keep a worker's cores busy, and to even out devices of different sizes.
const PIECES_PER_WORKER: usize = 32;
/// A piece's rows wait for their turn, so it stays small.
const PIECE_SOURCES: usize = 32;

/// Which scans go to the workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Distribution {
    Off,
    /// Those of several devices that decode about so many points from chunk files, or more.
    From(u64),
    /// All that a worker can run.
    Always,
}

impl Distribution {
    /// A smaller scan is over so soon that handing it to workers would gain little.
    pub const AUTO: Self = Self::From(5_000_000);
}

pub struct Cluster {
    workers: Workers,
    /// Tells the workers' caches this run of this server from any other.
    id: u64,
}

/// Moves the scans of one plan.
struct Mover<'a> {
    team: Team<'a>,
    server: u64,
    zone: Zone,
    context: Arc<TaskContext>,
    chosen: Vec<(Plan, SharedScan)>,
    stages: usize,
}

impl Cluster {
    pub fn new((addresses, secret): &(Vec<String>, Secret)) -> Result<Self> {
        let workers = Workers::new(addresses, secret)
            .map_err(|error| SqlState::InvalidParameterValue.error(error.message()))?;
        Ok(Self { workers, id: rand::random() })
    }

    /// `context` is that of standard SQL in the session's zone.
    pub async fn spread(
        &self,
        plan: Plan,
        distribution: Distribution,
        (zone, context): (Zone, Arc<TaskContext>),
    ) -> Result<Plan> {
        let Some(team) = self.workers.team() else { return Ok(plan) };
        let (mut chosen, mut below) = (Vec::new(), vec![plan.clone()]);
        while let Some(node) = below.pop() {
            below.extend(node.children().into_iter().cloned());
            let Some(scan) = node.downcast_ref::<ScanExec>() else { continue };
            let parts = team.size() * PIECES_PER_WORKER;
            if let Some(shared) = SharedScan::choose(scan.scan(), distribution, parts).await? {
                chosen.push((node, shared));
            }
        }
        if chosen.is_empty() {
            return Ok(plan);
        }
        let mut mover = Mover { team, server: self.id, zone, context, chosen, stages: 0 };
        let moved = plan.transform_down(|node| {
            Ok(match mover.moved(&node)? {
                Some(gathered) => Transformed::new(gathered, true, TreeNodeRecursion::Jump),
                None => Transformed::no(node),
            })
        });
        Ok(moved?.data)
    }
}

impl Mover<'_> {
    /// What stands for a node, if workers can run all from a chosen scan up to it.
    fn moved(&mut self, node: &Plan) -> Result<Option<Plan>> {
        let Some(Split { work, operators, leaf, ordered, finish }) = Split::of(node)? else {
            return Ok(None);
        };
        let Some((_, shared)) = self.chosen.iter().find(|(it, _)| Arc::ptr_eq(it, &leaf)) else {
            return Ok(None);
        };
        let shared = shared.clone();
        if let SharedScan::Parts(parts) = &shared {
            if !Arc::ptr_eq(node, &leaf) {
                return Ok(None);
            }
            let work: Plan = Arc::new(ScanExec::new(parts.clone()));
            let gathered = self.gather(&shared, &work, &[], work.clone(), true)?;
            return gathered.map(|gathered| parts.assemble(gathered)).transpose();
        }
        match self.gather(&shared, &leaf, &operators, work, ordered)? {
            Some(gathered) => finish.over(node, gathered),
            None => Ok(None),
        }
    }

    fn gather(
        &mut self,
        shared: &SharedScan,
        leaf: &Plan,
        operators: &[Plan],
        work: Plan,
        ordered: bool,
    ) -> Result<Option<Plan>> {
        let encoded = operators.iter().map(|it| operators::encode(it, &self.context));
        let Some(operators) = encoded.collect() else { return Ok(None) };
        let scan = leaf.downcast_ref::<ScanExec>().expect("it was chosen as one").scan();
        let sources = shared.selection().sources.len();
        // A scan that wants few rows has one morsel, and reads no further than it must.
        let size = match scan.morsels().len() {
            1 => sources,
            _ => sources.div_ceil(self.team.size() * PIECES_PER_WORKER).min(PIECE_SOURCES),
        };
        let pieces = (0..sources).step_by(size).map(|it| it..sources.min(it + size)).collect();
        let stage =
            Stage { zone: self.zone, scan: shared.clone(), ordering: scan.ordering(), operators };
        let job = StageJob { server: self.server, stage, pieces, context: self.context.clone() };
        let properties = match ordered {
            true => work.properties().clone(),
            false => crate::exec::properties(work.schema(), Vec::new()),
        };
        self.stages += 1;
        Ok(Some(self.team.gather(Arc::new(job), properties, self.stages, work)?))
    }
}
