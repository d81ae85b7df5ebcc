//! IoTDB's `SELECT`, and its `EXPLAIN`.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::physical_plan::display::DisplayableExecutionPlan;
use dendro_dialect::Select;
use futures::{StreamExt, TryStreamExt};

use super::reply::texts;
use super::{Call, Reply, Rows, Session};
use crate::error::Result;
use crate::plan::{Planner, Query};

impl Session {
    pub(super) fn plan(&mut self, select: &Select, call: &Call) -> Result<Query> {
        let snapshot = self.snapshot()?;
        let mut query =
            Planner { snapshot: &snapshot, scope: &call.scope, bindings: &call.bindings }
                .select(select)?;
        if self.settings.pushdown {
            query.plan = self.database.runtime.push_down(query.plan)?;
        }
        Ok(query)
    }

    pub(super) async fn select(&mut self, select: &Select, call: &Call<'_>) -> Result<Reply> {
        let Query { plan, names } = self.plan(select, call)?;
        let runtime = &self.database.runtime;
        let rows = Rows::named(
            names,
            plan.schema().as_arrow(),
            runtime.run(runtime.physical(&plan).await?),
        );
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
        let logical = self.plan(select, call)?.plan;
        let physical = self.database.runtime.physical(&logical).await?;
        let preface =
            if verbose { format!("{}\n\n", logical.display_indent()) } else { String::new() };
        let mut run = self.database.runtime.run(Arc::clone(&physical));
        let listing =
            |text: &str| RecordBatch::try_from_iter([("QUERY PLAN", texts(text.lines()))]);
        let lines = async move {
            while analyze && run.try_next().await?.is_some() {}
            drop(run);
            let shown = if analyze {
                DisplayableExecutionPlan::with_metrics
            } else {
                DisplayableExecutionPlan::new
            };
            Ok(listing(&format!("{preface}{}", shown(physical.as_ref()).indent(verbose)))?)
        };
        let rows = Rows::new(&listing("")?.schema(), futures::stream::once(lines).boxed());
        Ok(Reply::Rows(self.database.activity.track(rows, call)))
    }
}
