//! Schema templates.

use std::sync::Arc;

use dendro_dialect::{Template as Statement, TemplateDevice};
use dendro_storage::{Change, Labels, Path, Template, TemplatePart};

use super::labels::labels;
use super::measurement::measurement;
use super::reply::texts;
use super::{Call, Reply, Session};
use crate::error::{Result, fail};
use crate::plan;

impl Session {
    pub(super) async fn template(
        &mut self,
        statement: &Statement,
        call: &Call<'_>,
    ) -> Result<Reply> {
        let (tag, change) = match statement.clone() {
            Statement::Create { name, devices } => {
                let parts = devices.into_iter().map(part).collect::<Result<_>>()?;
                (
                    "CREATE SCHEMA TEMPLATE",
                    Change::CreateTemplate(Arc::new(Template { name, parts })),
                )
            }
            Statement::Drop { name } => ("DROP SCHEMA TEMPLATE", Change::DropTemplate(name)),
            Statement::Set { name, path } => {
                ("SET SCHEMA TEMPLATE", Change::SetTemplate { name, path: plan::path(&path) })
            }
            Statement::Unset { name, path } => {
                ("UNSET SCHEMA TEMPLATE", Change::UnsetTemplate { name, path: plan::path(&path) })
            }
            Statement::Activate { path } => {
                ("CREATE TIMESERIES", Change::UseTemplate(plan::path(&path)))
            }
            Statement::ShowAll => {
                return Reply::listing([(
                    "template name",
                    texts(self.schema()?.templates().map(|it| &it.name)),
                )]);
            }
            Statement::ShowNodes { name } => return nodes(self.schema()?.template(&name)?),
            Statement::ShowPathsSet { name } | Statement::ShowPathsUsing { name } => {
                let paths = self.schema()?.template_paths(&name)?;
                let paths = if matches!(statement, Statement::ShowPathsSet { .. }) {
                    paths.set
                } else {
                    paths.using
                };
                let seen = paths.iter().filter(|path| call.scope.sees_node(path));
                return Reply::listing([("child paths", texts(seen.map(Path::as_str)))]);
            }
        };
        self.apply(tag, change).await
    }
}

fn part(device: TemplateDevice) -> Result<TemplatePart> {
    let mut measurements = Vec::with_capacity(device.measurements.len());
    for written in &device.measurements {
        if labels(written)? != Labels::default() {
            fail!(
                FeatureNotSupported,
                "{} is in a template, so it takes no alias, tag or attribute",
                written.name
            );
        }
        measurements.push(measurement(written)?);
    }
    Ok(TemplatePart::new(device.path, device.aligned, measurements))
}

fn nodes(template: &Template) -> Result<Reply> {
    let mut nodes = Vec::new();
    for part in &template.parts {
        for series in part.series.iter() {
            let names = part.below.iter().map(String::as_str).chain([series.name()]);
            nodes.push((names.map(Path::quote).collect::<Vec<_>>().join("."), &series.measurement));
        }
    }
    nodes.sort_by(|a, b| a.0.cmp(&b.0));
    Reply::listing([
        ("child nodes", texts(nodes.iter().map(|(name, _)| name))),
        ("dataType", texts(nodes.iter().map(|(_, it)| it.data_type.name()))),
        ("encoding", texts(nodes.iter().map(|(_, it)| it.encoding.name()))),
        ("compression", texts(nodes.iter().map(|(_, it)| it.compressor.name()))),
    ])
}
