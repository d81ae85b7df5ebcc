//! Sees through projections, aliases and filters to the table that a plan reads.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, DFSchemaRef};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{
    Expr, ExprSchemable, Filter, LogicalPlan, Projection, TableScan, TableScanBuilder, ident,
};

use super::provider::GroupTable;
use crate::error::Result;

/// A plan in terms of its scan. Expressions here have the table's bare column names.
pub(super) struct Trace<'a> {
    pub scan: &'a TableScan,
    pub table: Arc<GroupTable>,
    /// The filters above the scan.
    pub conditions: Vec<Expr>,
    /// What each of the plan's columns is, unless they are the scan's own.
    columns: Option<Vec<Expr>>,
    schema: &'a DFSchemaRef,
}

impl<'a> Trace<'a> {
    pub fn of(plan: &'a LogicalPlan) -> Option<Self> {
        let schema = plan.schema();
        match plan {
            LogicalPlan::TableScan(scan) if scan.fetch.is_none() => {
                let table = GroupTable::of(scan)?;
                Some(Self { scan, table, conditions: Vec::new(), columns: None, schema })
            }
            LogicalPlan::Projection(it) => {
                let below = Self::of(&it.input)?;
                Some(Self { columns: Some(below.exprs(&it.expr)?), schema, ..below })
            }
            LogicalPlan::SubqueryAlias(it) => {
                let below = Self::of(&it.input)?;
                // An alias renames columns whose names repeat, and a scan has none.
                Some(Self { schema, ..below })
            }
            LogicalPlan::Filter(it) => {
                let mut below = Self::of(&it.input)?;
                below.conditions.push(below.expr(&it.predicate)?);
                Some(below)
            }
            _ => None,
        }
    }

    /// The trace of a plan that has every row which its scan's filters pass.
    pub fn whole(plan: &'a LogicalPlan) -> Option<Self> {
        Self::of(plan).filter(|it| it.conditions.is_empty() && it.table.outermost.is_none())
    }

    pub fn column(&self, index: usize) -> Expr {
        match &self.columns {
            Some(columns) => columns[index].clone(),
            None => ident(self.schema.field(index).name()),
        }
    }

    /// Gives nothing for an expression that could not be worked out again elsewhere.
    pub fn expr(&self, expr: &Expr) -> Option<Expr> {
        let mut is_plain = true;
        let traced = expr.clone().transform_up(|expr| {
            is_plain &= !expr.is_volatile_node() && !reads_beyond_row(&expr);
            Ok(match expr {
                Expr::Column(it) => {
                    Transformed::yes(self.column(self.schema.index_of_column(&it)?))
                }
                Expr::Alias(it) => Transformed::yes(*it.expr),
                other => Transformed::no(other),
            })
        });
        traced.ok().filter(|_| is_plain).map(|it| it.data)
    }

    pub fn exprs(&self, exprs: &[Expr]) -> Option<Vec<Expr>> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    /// A plan of `columns` over another scan of the table, on the rows that pass `condition`.
    pub fn rescan(
        &self,
        (table, filters): (GroupTable, Vec<Expr>),
        condition: Option<Expr>,
        columns: Vec<Expr>,
        schema: &DFSchema,
    ) -> Result<LogicalPlan> {
        let projection = table.projection_for(columns.iter().chain(&condition));
        let source = provider_as_source(Arc::new(table));
        let scan = TableScanBuilder::new(self.scan.table_name.clone(), source)
            .with_projection(Some(projection))
            .with_filters(filters);
        let mut plan = LogicalPlan::TableScan(scan.build()?);
        if let Some(condition) = condition {
            plan = LogicalPlan::Filter(Filter::try_new(condition, Arc::new(plan))?);
        }
        shaped(plan, columns, schema)
    }
}

pub(super) fn unaliased(expr: &Expr) -> &Expr {
    if let Expr::Alias(alias) = expr { unaliased(&alias.expr) } else { expr }
}

pub(super) fn reads_beyond_row(expr: &Expr) -> bool {
    matches!(
        expr,
        Expr::ScalarSubquery(_)
            | Expr::Exists(_)
            | Expr::InSubquery(_)
            | Expr::SetComparison(_)
            | Expr::OuterReferenceColumn(..)
    )
}

/// A projection of `columns` that can stand in for a plan with this schema.
pub(super) fn shaped(
    plan: LogicalPlan,
    columns: impl IntoIterator<Item = Expr>,
    schema: &DFSchema,
) -> Result<LogicalPlan> {
    let mut named = Vec::with_capacity(schema.fields().len());
    for (expr, (table, field)) in columns.into_iter().zip(schema.iter()) {
        let expr = expr.cast_to(field.data_type(), plan.schema())?;
        named.push(expr.alias_qualified(table.cloned(), field.name()));
    }
    Ok(LogicalPlan::Projection(Projection::try_new(named, Arc::new(plan))?))
}

/// A plan of one scan, with that scan reading `table`.
pub(super) fn reading(plan: &LogicalPlan, table: GroupTable) -> Result<Arc<LogicalPlan>> {
    let source = provider_as_source(Arc::new(table));
    let changed = plan.clone().transform_down(|node| match node {
        LogicalPlan::TableScan(scan) => {
            let scan = TableScan { source: source.clone(), ..scan };
            Ok(Transformed::yes(LogicalPlan::TableScan(scan)))
        }
        other => Ok(Transformed::no(other)),
    })?;
    Ok(Arc::new(changed.data))
}
