//! Takes a piece from each worker in turn, which puts the pieces in order.
//!
//! The server runs a lost worker's remaining pieces itself. Only if some rows of a piece have
//! already gone on, and not all, does the query fail.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::common::spawn_buffered;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::StreamExt;

use crate::gather::Assignment;
use crate::task::Plan;
use crate::{Error, marks};

#[derive(Clone, Debug)]
pub(crate) struct InTurnExec {
    pub assignment: Arc<Assignment>,
    /// Has a partition for each worker.
    pub input: Plan,
    pub properties: Arc<PlanProperties>,
}

struct Turns {
    plan: InTurnExec,
    /// For each worker, the rows of its pieces, and whether they still come from it.
    shares: Vec<(SendableRecordBatchStream, bool)>,
    piece: usize,
    is_begun: bool,
}

impl Turns {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let assignment = self.plan.assignment.clone();
        while self.piece < assignment.job.pieces() {
            let turn = self.piece % self.shares.len();
            let ((rows, is_remote), link) = (&mut self.shares[turn], &assignment.links[turn]);
            let short = || Err(exec_datafusion_err!("its rows have stopped short"));
            match rows.next().await.unwrap_or_else(short) {
                Ok(batch) => return Ok(Some(self.pass(batch))),
                Err(error) if !*is_remote => return Err(error),
                Err(error) => {
                    let error = Error::of(&link.address, &error);
                    let is_lost = matches!(error, Error::Lost(..));
                    if is_lost {
                        tracing::warn!("{error}");
                        link.note_loss();
                    }
                    if self.is_begun || !is_lost {
                        return Err(error.into());
                    }
                    *rows = assignment.run_on_server(assignment.share_from(self.piece))?;
                    *is_remote = false;
                }
            }
        }
        Ok(None)
    }

    fn pass(&mut self, batch: RecordBatch) -> RecordBatch {
        let InTurnExec { assignment, input, .. } = &self.plan;
        self.is_begun = !marks::is_end(&batch);
        self.piece += usize::from(!self.is_begun);
        if self.piece == assignment.job.pieces() {
            let metrics = input.metrics().unwrap_or_default();
            let values = metrics.iter().map(|metric| metric.value());
            let received = values.filter(|value| value.name() == "bytes_transferred");
            assignment.bytes_received.add(received.map(|value| value.as_usize()).sum());
        }
        batch
    }
}

impl DisplayAs for InTurnExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for InTurnExec {
    fn name(&self) -> &str {
        "InTurnExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self { input: children.swap_remove(0), ..Self::clone(&self) }))
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        // A worker starts when its rows are first asked for, so all are asked at once.
        let share =
            |turn| Ok((spawn_buffered(self.input.execute(turn, context.clone())?, 1), true));
        let shares = (0..self.assignment.links.len()).map(share).collect::<Result<_>>()?;
        let turns = Turns { plan: self.clone(), shares, piece: 0, is_begun: false };
        let batches = futures::stream::try_unfold(turns, |mut turns| async move {
            Ok(turns.next().await?.map(|batch| (batch, turns)))
        });
        // It is dropped, and never ends. At its end `DistributedExec` would report lost workers,
        // and that can overtake the last rows.
        let batches = batches.chain(futures::stream::pending());
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
