//! Queries in standard SQL, and their `EXPLAIN`.

use std::sync::Arc;

use dendro_dialect::sqlparser::ast::{self, Statement, UtilityOption};
use futures::{StreamExt, TryStreamExt};

use super::select::explanation;
use super::{Call, Reply, Rows, Session, Settings};
use crate::access::Privilege;
use crate::error::{Result, fail};
use crate::plan::Query;
use crate::relational::{Catalog, Embedded, Planner, SettingChange, SettingList, name_of};

struct SessionSettings {
    current: Arc<Settings>,
    initial: Arc<Settings>,
}

impl SettingList for SessionSettings {
    fn all(&self) -> Vec<(String, String, String)> {
        let initial = |name: &str| self.initial.shown.get(name).cloned().unwrap_or_default();
        self.current.shown.iter().map(|it| (it.0.clone(), it.1.clone(), initial(it.0))).collect()
    }

    fn value(&self, name: &str) -> Result<String> {
        Ok(self.current.get(name)?.1.into())
    }

    fn check(&self, name: &str, value: &str) -> Result<String> {
        let mut changed = Settings::clone(&self.current);
        changed.set(name, value)?;
        Ok(changed.get(name)?.1.into())
    }
}

impl Session {
    pub(super) fn planner<'a>(&mut self, call: &'a Call<'a>) -> Result<Planner<'a>> {
        let (snapshot, calendar) = (self.snapshot()?, self.settings.calendar);
        let (schema, tables) = (snapshot.schema().clone(), self.database.tables.clone());
        let (current, initial) = (self.settings.clone(), self.initial_settings.clone());
        let settings = Arc::new(SessionSettings { current, initial });
        let catalog = Catalog::new(schema, call.scope.clone(), tables, calendar, settings);
        Ok(Planner {
            environment: self.database.environments.get(calendar.zone),
            bindings: &call.bindings,
            snapshot,
            catalog: Arc::new(catalog),
            privileges: Privilege::ReadTimeseries.into(),
            pushdown: self.settings.pushdown,
            embedded: Vec::new(),
            reads: Default::default(),
        })
    }

    /// A planner that has the query's IoTDB subqueries ready, all in its own snapshot.
    async fn planner_for<'a>(
        &mut self,
        query: &ast::Query,
        call: &'a Call<'a>,
    ) -> Result<Planner<'a>> {
        let mut planner = self.planner(call)?;
        let runtime = &self.database.runtime;
        for (text, select) in Embedded::find(query)? {
            let (snapshot, scope, bindings) = (&planner.snapshot, &call.scope, &call.bindings);
            let Query { mut plan, names } = crate::plan::Planner { snapshot, scope, bindings }
                .select(&select, runtime.memory())
                .await?;
            if planner.pushdown {
                plan = runtime.push_down(plan)?;
            }
            let plan = self.database.spread(runtime.physical(&plan).await?, &self.settings).await?;
            planner.embedded.push(Embedded::new(text, &names, plan, runtime.clone()));
        }
        Ok(planner)
    }

    pub(super) async fn query(&mut self, query: &ast::Query, call: &Call<'_>) -> Result<Rows> {
        let planner = self.planner_for(query, call).await?;
        let Query { plan, names } = planner.query(query)?;
        if !call.bindings.is_bound() {
            let none = futures::stream::empty().boxed();
            return Ok(Rows::named(names, plan.schema().as_arrow(), none));
        }
        let plan = planner.physical(&planner.optimize(plan)?).await?;
        let plan = self.database.spread(plan, &self.settings).await?;
        let mut rows = Rows::named(names, &plan.schema(), planner.environment.run(plan));
        if let Some(changes) = planner.catalog.changes.get() {
            // The session is out of reach once rows stream, so such a query runs now.
            let batches: Vec<_> = rows.batches.by_ref().take(2).try_collect().await?;
            if batches.len() > 1 {
                fail!(FeatureNotSupported, "set_config belongs in a query of a few rows");
            }
            rows.batches = futures::stream::iter(batches).map(Ok).boxed();
            for SettingChange { name, value, local } in changes.lock().drain(..) {
                self.set(&name, Some(&value), local)?;
            }
        }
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
        let planner = self.planner_for(query, call).await?;
        let logical = planner.optimize(planner.query(query)?.plan)?;
        let physical =
            self.database.spread(planner.physical(&logical).await?, &self.settings).await?;
        let run = planner.environment.run(physical.clone());
        let rows = explanation(&logical, physical, analyze.then_some(run), verbose)?;
        Ok(Reply::Rows(self.database.activity.track(rows, call)))
    }
}
