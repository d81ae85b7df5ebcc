//! Refuses a plan that the optimizer would blow up.
//!
//! It writes `x BETWEEN a AND b` and `coalesce(x, a)` with `x` twice, and puts a column's definition in
//! its place as it moves a filter down. Nested, each of those doubles an expression at each level.

use arrow::datatypes::DataType as ArrowType;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::{Case, Exists, InSubquery};
use datafusion::logical_expr::{Expr, LogicalPlan};
use foldhash::HashMap;

use super::check_capacity;
use super::patterns::{bound_patterns, is_costly_match};
use crate::checkpoint::step_aside;
use crate::error::{Error, Result, SqlState};
use crate::relational::environment::Environment;

/// How many expressions a plan may grow to: a few for each that it has, and these.
const SPARE_SIZE: usize = 200_000;
const GROWTH: usize = 8;
/// A plan of this size takes long enough to hold up other sockets.
const LARGE_SIZE: usize = 1000;

/// The size of each computed column's definition.
type Definitions<'a> = HashMap<&'a str, usize>;

/// An expression's size once it is simplified, and that with its columns' definitions in their place.
#[derive(Clone, Copy)]
struct Size {
    own: usize,
    inlined: usize,
}

#[derive(Default)]
struct Gauge {
    written: usize,
    grown: usize,
    has_costly_match: bool,
    refusal: Option<Error>,
}

impl Environment {
    /// The plan, if it is fit for the optimizer.
    pub(in crate::relational) fn admit(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let mut gauge = Gauge::default();
        gauge.plan(&plan);
        gauge.judge()?;
        if gauge.has_costly_match { bound_patterns(plan, &self.state) } else { Ok(plan) }
    }
}

/// For an expression that is simplified on its own.
pub fn check_expr(expr: &Expr) -> Result<()> {
    let mut gauge = Gauge::default();
    gauge.grown = gauge.expr(expr, &Definitions::default()).own;
    gauge.judge()
}

/// For an expression that has been made of copies, and may be copied in turn.
pub fn check_copies(expr: &Expr) -> Result<()> {
    let grown = Gauge::default().expr(expr, &Definitions::default()).own;
    Gauge { grown, ..Gauge::default() }.judge()
}

/// How often an expression has its operand at this place once it is simplified.
fn copies(expr: &Expr, place: usize) -> usize {
    let is_doubled = match expr {
        Expr::Between(_) => place == 0,
        Expr::ScalarFunction(call) if matches!(call.name(), "coalesce" | "nvl") => {
            place + 1 < call.args.len()
        }
        // A short one of truth values becomes `(a AND b) OR (NOT a AND c)`.
        Expr::Case(Case { expr: None, when_then_expr: arms, else_expr }) if arms.len() < 3 => {
            let mut results = arms.iter().map(|arm| &arm.1).chain(else_expr);
            place.is_multiple_of(2) && place < 2 * arms.len() && results.all(|it| may_be_truth(it))
        }
        _ => false,
    };
    1 + usize::from(is_doubled)
}

fn may_be_truth(expr: &Expr) -> bool {
    match expr {
        Expr::Literal(value, _) => matches!(value, ScalarValue::Boolean(_) | ScalarValue::Null),
        Expr::BinaryExpr(it) => !it.op.is_numerical_operators(),
        Expr::Cast(it) => *it.field.data_type() == ArrowType::Boolean,
        _ => true,
    }
}

impl Gauge {
    fn judge(&mut self) -> Result<()> {
        self.refusal.take().map_or(Ok(()), Err)?;
        if self.grown > SPARE_SIZE + GROWTH * self.written {
            return Err(SqlState::StatementTooComplex
                .error("the statement's expressions are too large once they are written out")
                .with_hint("Nest fewer expressions and subqueries that use one value twice."));
        }
        if self.grown > LARGE_SIZE {
            step_aside();
        }
        Ok(())
    }

    fn plan<'a>(&mut self, plan: &'a LogicalPlan) -> Definitions<'a> {
        let mut below = Definitions::default();
        for input in plan.inputs() {
            let mut own = self.plan(input);
            if matches!(plan, LogicalPlan::Union(_)) && !own.is_empty() {
                let names = plan.schema().fields().iter().zip(input.schema().fields());
                own = names
                    .filter_map(|(to, from)| Some((&**to.name(), *own.get(&**from.name())?)))
                    .collect();
            }
            for (name, size) in own {
                below.entry(name).and_modify(|known| *known = size.max(*known)).or_insert(size);
            }
        }
        let is_condition = matches!(plan, LogicalPlan::Filter(_) | LogicalPlan::Join(_));
        let defines = match plan {
            LogicalPlan::Projection(it) => it.expr.len(),
            LogicalPlan::Aggregate(it) => it.group_expr.len(),
            _ => 0,
        };
        let (mut defined, mut names) =
            (Definitions::default(), plan.schema().fields().iter().take(defines));
        _ = plan.apply_expressions(|expr| {
            let Size { own, inlined } = self.expr(expr, &below);
            self.grown = self.grown.saturating_add(if is_condition { inlined } else { own });
            defined.extend(names.next().filter(|_| inlined > 1).map(|it| (&**it.name(), inlined)));
            Ok(TreeNodeRecursion::Continue)
        });
        match plan {
            LogicalPlan::Projection(_) | LogicalPlan::Aggregate(_) | LogicalPlan::Limit(_) => {
                defined
            }
            _ => below,
        }
    }

    fn expr(&mut self, expr: &Expr, columns: &Definitions) -> Size {
        self.written += 1;
        if let Err(refusal) = check_capacity(expr) {
            self.refusal = Some(refusal);
        }
        self.has_costly_match |= is_costly_match(expr);
        let mut size = match expr {
            Expr::Column(it) => Size { own: 1, inlined: *columns.get(&*it.name).unwrap_or(&1) },
            Expr::Alias(_) => Size { own: 0, inlined: 0 },
            Expr::ScalarSubquery(subquery)
            | Expr::Exists(Exists { subquery, .. })
            | Expr::InSubquery(InSubquery { subquery, .. }) => {
                let outer = std::mem::take(&mut self.grown);
                self.plan(&subquery.subquery);
                let own = std::mem::replace(&mut self.grown, outer);
                Size { own, inlined: own }
            }
            _ => Size { own: 1, inlined: 1 },
        };
        let mut place = 0;
        _ = expr.apply_children(|operand| {
            let (part, copies) = (self.expr(operand, columns), copies(expr, place));
            place += 1;
            size.own = size.own.saturating_add(part.own.saturating_mul(copies));
            size.inlined = size.inlined.saturating_add(part.inlined.saturating_mul(copies));
            Ok(TreeNodeRecursion::Continue)
        });
        size
    }
}
