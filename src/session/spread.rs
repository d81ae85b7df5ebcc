//! Gives a plan to the cluster, if the server has one.

use std::sync::Arc;

use datafusion::physical_plan::ExecutionPlan;

use super::{Database, Settings};
use crate::cluster::Distribution;
use crate::error::{Result, SqlState};

impl Database {
    pub(super) async fn spread(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        settings: &Settings,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        match (&self.cluster, settings.distribution) {
            (None, Distribution::Always) => Err(SqlState::WrongState
                .error("dendro.distribute is always, but this server has no workers")
                .with_hint("Start it with --workers.")),
            (None, _) | (_, Distribution::Off) => Ok(plan),
            (Some(cluster), distribution) => {
                let zone = settings.calendar.zone;
                let context = self.environments.get(zone).context();
                Box::pin(cluster.spread(plan, distribution, (zone, context))).await
            }
        }
    }
}
