//! IoTDB's `SELECT`, and its `EXPLAIN`.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use dendro_dialect::Select;
use futures::{StreamExt, TryStreamExt};

use super::reply::texts;
use super::{Call, Reply, Rows, Session};
use crate::error::Result;
use crate::exec::Batches;
use crate::plan::{Planner, Query};

impl Session {
    pub(super) async fn plan(&mut self, select: &Select, call: &Call<'_>) -> Result<Query> {
        let snapshot = self.snapshot()?;
        let mut query =
            Planner { snapshot: &snapshot, scope: &call.scope, bindings: &call.bindings }
                .select(select, self.database.runtime.memory())
                .await?;
        if self.settings.pushdown {
            query.plan = self.database.runtime.push_down(query.plan)?;
        }
        Ok(query)
    }

    pub(super) async fn select(&mut self, select: &Select, call: &Call<'_>) -> Result<Reply> {
        let Query { plan, names } = self.plan(select, call).await?;
        let runtime = &self.database.runtime;
        let physical = self.database.spread(runtime.physical(&plan).await?, &self.settings).await?;
        let rows = Rows::named(names, plan.schema().as_arrow(), runtime.run(physical));
        Ok(Reply::Rows(self.database.activity.track(rows, call)))
    }

    /// A row for each line of the physical plan, as in PostgreSQL. `VERBOSE` puts the logical plan first.
    pub(super) async fn explain(
        &mut self,
        select: &Select,
        analyze: bool,
        verbose: bool,
        call: &Call<'_>,
    ) -> Result<Reply> {
        let logical = self.plan(select, call).await?.plan;
        let physical = self.database.runtime.physical(&logical).await?;
        let physical = self.database.spread(physical, &self.settings).await?;
        let run = analyze.then(|| self.database.runtime.run(Arc::clone(&physical)));
        let rows = explanation(&logical, physical, run, verbose)?;
        Ok(Reply::Rows(self.database.activity.track(rows, call)))
    }
}

/// With a `run` of the plan, it is read to its end first, and the lines have its counts.
pub(super) fn explanation(
    logical: &LogicalPlan,
    physical: Arc<dyn ExecutionPlan>,
    run: Option<Batches>,
    verbose: bool,
) -> Result<Rows> {
    let preface = if verbose { format!("{}\n\n", logical.display_indent()) } else { String::new() };
    let listing = |text: &str| RecordBatch::try_from_iter([("QUERY PLAN", texts(text.lines()))]);
    let lines = async move {
        let shown = match run {
            Some(mut run) => {
                while run.try_next().await?.is_some() {}
                DisplayableExecutionPlan::with_metrics
            }
            None => DisplayableExecutionPlan::new,
        };
        let text = format!("{preface}{}", shown(physical.as_ref()).indent(verbose));
        // Standard SQL marks repeated column names with a zero byte, which no client can read.
        Ok(listing(&text.replace('\0', "#"))?)
    };
    Ok(Rows::new(&listing("")?.schema(), futures::stream::once(lines).boxed()))
}
