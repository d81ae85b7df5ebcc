//! What is done of each piece of a scan, by a worker or by the server in its place.
//!
//! ```text
//! task  server id, excerpt of the snapshot, stage, [sources of a piece]
//! ```

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use datafusion::common::Result as DataFusionResult;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use dendro_cluster::{Job, Pieces, marks};
use dendro_storage::binary::Put;
use futures::{StreamExt, TryStreamExt};

use super::scans::SharedScan;
use super::{Plan, operators};
use crate::calendar::Zone;
use crate::error::Result;
use crate::exec::{Batches, Encoder, Portable, Scan, ScanExec, portable};

#[derive(Debug)]
pub(super) struct Stage {
    /// That of the operators' functions.
    pub zone: Zone,
    pub scan: SharedScan,
    /// That of the scan's rows, on which the operators may rely.
    pub ordering: Vec<(usize, bool)>,
    /// From the lowest up.
    pub operators: Vec<Bytes>,
}

portable!(struct Stage { zone, scan, ordering, operators });

impl Stage {
    /// The marked rows of some pieces, which are read on every core.
    pub fn run(
        &self,
        pieces: Vec<Range<usize>>,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let operators = self.operators.iter().map(|bytes| operators::decode(bytes, &context));
        let (scan, operators) = (self.scan.scan(), operators.collect::<Result<Vec<_>>>()?);
        let schema = operators.last().map_or(scan.schema(), |top| top.schema());
        let schema = marks::schema(&schema);
        let piece =
            |sources| Piece { scan: scan.clone(), ordering: self.ordering.clone(), sources };
        let pieces = pieces.into_iter().map(piece).map(Arc::new).collect();
        let share = Share { pieces, operators, context: context.clone(), schema };
        Ok(ScanExec::new(Arc::new(share)).execute(0, context)?)
    }
}

/// It holds the snapshot, so no file that a worker may read is removed before the query ends.
#[derive(Debug)]
pub(super) struct StageJob {
    pub server: u64,
    pub stage: Stage,
    /// The sources of each.
    pub pieces: Vec<Range<usize>>,
    pub context: Arc<TaskContext>,
}

impl StageJob {
    fn sources(&self, pieces: Pieces) -> Vec<Range<usize>> {
        pieces.map(|piece| self.pieces[piece].clone()).collect()
    }
}

impl Job for StageJob {
    fn pieces(&self) -> usize {
        self.pieces.len()
    }

    fn task(&self, pieces: Pieces) -> Vec<u8> {
        let (mut body, sources) = (Encoder::default(), self.sources(pieces));
        body.sources.clone_from(&sources);
        self.stage.put(&mut body);
        sources.put(&mut body);

        let (selection, mut task) = (self.stage.scan.selection(), Vec::new());
        task.put_varint(self.server);
        selection.snapshot.excerpt(&body.series, selection.times.hull(), &mut task);
        task.extend(body.bytes);
        task
    }

    fn run(&self, pieces: Pieces) -> DataFusionResult<SendableRecordBatchStream> {
        Ok(self.stage.run(self.sources(pieces), self.context.clone())?)
    }
}

/// Some sources of a scan.
#[derive(Debug)]
struct Piece {
    scan: Arc<dyn Scan>,
    ordering: Vec<(usize, bool)>,
    sources: Range<usize>,
}

impl Scan for Piece {
    fn name(&self) -> &'static str {
        self.scan.name()
    }

    fn schema(&self) -> SchemaRef {
        self.scan.schema()
    }

    fn ordering(&self) -> Vec<(usize, bool)> {
        self.ordering.clone()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        vec![self.sources.clone()]
    }

    fn read(self: Arc<Self>, sources: Range<usize>) -> Batches {
        self.scan.clone().read(sources)
    }
}

impl fmt::Display for Piece {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sources={:?}", self.sources)
    }
}

/// Some pieces, each put through the operators by itself.
#[derive(Debug)]
struct Share {
    pieces: Vec<Arc<Piece>>,
    operators: Vec<Plan>,
    context: Arc<TaskContext>,
    schema: SchemaRef,
}

impl Share {
    fn marked(&self, piece: usize) -> Result<Batches> {
        let scan: Plan = Arc::new(ScanExec::new(self.pieces[piece].clone()));
        let plan = self.operators.iter().try_fold(scan, |input, it| operators::over(it, input))?;
        let (schema, end) = (self.schema.clone(), marks::end(&self.schema));
        let rows = plan.execute(0, self.context.clone())?;
        let rows = rows.map(move |batch| marks::rows(&schema, &batch?));
        Ok(rows.chain(futures::stream::iter([end])).err_into().boxed())
    }
}

impl Scan for Share {
    fn name(&self) -> &'static str {
        "Share"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// The first is empty, since it is read on the caller's task, where no checkpoint can stop it.
    fn morsels(&self) -> Vec<Range<usize>> {
        (0..=self.pieces.len()).map(|end| end.saturating_sub(1)..end).collect()
    }

    fn read(self: Arc<Self>, pieces: Range<usize>) -> Batches {
        futures::stream::iter(pieces).map(move |piece| self.marked(piece)).try_flatten().boxed()
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "pieces={}", self.pieces.len())
    }
}
