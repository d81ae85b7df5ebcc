//! Queries in standard SQL, and their `EXPLAIN`.

use dendro_dialect::sqlparser::ast::{self, Statement, UtilityOption};
use futures::StreamExt;

use super::select::explanation;
use super::{Call, Reply, Rows, Session};
use crate::error::{Result, fail};
use crate::plan::Query;
use crate::relational::{Planner, name_of};

impl Session {
    fn planner<'a>(&mut self, call: &'a Call<'a>) -> Result<Planner<'a>> {
        let environment = self.database.environments.get(self.settings.calendar.zone);
        Ok(Planner { environment, bindings: &call.bindings })
    }

    pub(super) async fn query(&mut self, query: &ast::Query, call: &Call<'_>) -> Result<Rows> {
        let planner = self.planner(call)?;
        let Query { plan, names } = planner.query(query)?;
        if !call.bindings.is_bound() {
            let none = futures::stream::empty().boxed();
            return Ok(Rows::named(names, plan.schema().as_arrow(), none));
        }
        let plan = planner.physical(&planner.optimize(plan)?).await?;
        let rows = Rows::named(names, &plan.schema(), planner.environment.run(plan));
        Ok(self.database.activity.track(rows, call))
    }

    pub(super) async fn explain_query(
        &mut self,
        statement: &Statement,
        (mut analyze, mut verbose): (bool, bool),
        options: &[UtilityOption],
        call: &Call<'_>,
    ) -> Result<Reply> {
        let Statement::Query(query) = statement else {
            fail!(FeatureNotSupported, "only a query can be explained");
        };
        for UtilityOption { name, arg } in options {
            let value = arg.as_ref().map_or("on".into(), |it| it.to_string().to_lowercase());
            match (&*name_of(name), &*value) {
                ("analyze", _) => analyze = !matches!(&*value, "false" | "off" | "0"),
                ("verbose", _) => verbose = !matches!(&*value, "false" | "off" | "0"),
                ("format", "text") => {}
                _ => {
                    fail!(FeatureNotSupported, "EXPLAIN takes ANALYZE and VERBOSE, and gives text")
                }
            }
        }
        let planner = self.planner(call)?;
        let logical = planner.optimize(planner.query(query)?.plan)?;
        let physical = planner.physical(&logical).await?;
        let run = planner.environment.run(physical.clone());
        let rows = explanation(&logical, physical, analyze.then_some(run), verbose)?;
        Ok(Reply::Rows(self.database.activity.track(rows, call)))
    }
}
