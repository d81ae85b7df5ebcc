//! An IoTDB `SELECT` within standard SQL. It is planned on its own, and DataFusion sees only a scan,
//! so no optimizer rule can disturb the order that its operators depend on.

use std::fmt;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::physical_plan::{ExecutionPlan, displayable};
use dendro_dialect::sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, Query, TableFactor, Value, Visit, Visitor,
};
use dendro_dialect::{IOTDB_QUERY, Select, parse_select_at};
use foldhash::HashSet;
use futures::StreamExt;

use super::names;
use crate::error::{Result, fail};
use crate::exec::{Batches, Runtime, Scan};

#[derive(Clone)]
pub struct Embedded {
    pub(super) text: String,
    plan: Arc<dyn ExecutionPlan>,
    runtime: Arc<Runtime>,
    schema: SchemaRef,
}

struct Texts(Vec<String>);

impl Visitor for Texts {
    type Break = ();

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
        if let TableFactor::Table { name, args: Some(arguments), .. } = factor
            && names::last_name(name) == IOTDB_QUERY
            && let [FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Value(it)))] = &*arguments.args
            && let Value::SingleQuotedString(text) = &it.value
        {
            self.0.push(text.clone());
        }
        ControlFlow::Continue(())
    }
}

impl Embedded {
    /// The IoTDB queries in a query, each with its text.
    pub fn find(query: &Query) -> Result<Vec<(String, Select)>> {
        let mut texts = Texts(Vec::new());
        _ = query.visit(&mut texts);
        let parse = |text: String| match parse_select_at(&text, 0) {
            Ok((select, end)) if end == text.len() => Ok((text, select)),
            _ => fail!(SyntaxError, "{IOTDB_QUERY} takes the text of one IoTDB SELECT"),
        };
        texts.0.into_iter().map(parse).collect()
    }

    pub fn new(
        text: String,
        names: &[String],
        plan: Arc<dyn ExecutionPlan>,
        runtime: Arc<Runtime>,
    ) -> Self {
        let (mut taken, own) = (HashSet::default(), plan.schema());
        let fields = names.iter().zip(own.fields()).enumerate().map(|(number, (name, field))| {
            let name = if taken.insert(name) { name.clone() } else { names::marked(name, number) };
            Field::new(name, field.data_type().clone(), true)
        });
        Self { text, plan, runtime, schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())) }
    }
}

impl Scan for Embedded {
    fn name(&self) -> &'static str {
        "IotdbQuery"
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn morsels(&self) -> Vec<Range<usize>> {
        std::iter::once(0..1).collect()
    }

    fn read(self: Arc<Self>, _: Range<usize>) -> Batches {
        let batches = self.runtime.run(self.plan.clone());
        batches
            .map(move |it| Ok(RecordBatch::try_new(self.schema(), it?.columns().to_vec())?))
            .boxed()
    }
}

impl fmt::Display for Embedded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = displayable(self.plan.as_ref()).indent(false).to_string();
        f.write_str(&lines.lines().map(str::trim).collect::<Vec<_>>().join(" <- "))
    }
}

impl fmt::Debug for Embedded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}
