//! The operators above a scan that go to the workers with it, and run there on each piece.
//!
//! Filters and projections go whole. Above those, an aggregation or a limited sort goes as its first
//! half, and the server runs the second.

use std::sync::Arc;

use arrow::datatypes::DataType as ArrowType;
use bytes::Bytes;
use datafusion::common::{Result as DataFusionResult, not_impl_datafusion_err, not_impl_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::execution_plan::{ChildrenPropertiesMode, ReplaceChildrenOptions};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use super::Plan;
use crate::error::Result;
use crate::exec::ScanExec;
use crate::relational::integer_arithmetic;

/// A plan, as what is done of each piece and what is then left to do.
pub(super) struct Split {
    pub work: Plan,
    /// The nodes of `work` above the scan, from the lowest up.
    pub operators: Vec<Plan>,
    pub leaf: Plan,
    /// Whether the pieces' rows, one after another, have the order that each piece's have.
    pub ordered: bool,
    pub finish: Finish,
}

pub(super) enum Finish {
    Nothing,
    Limit(usize),
    Merge,
    Sort,
}

/// The same operator on another input, with no state from an earlier run.
pub(super) fn over(operator: &Plan, input: Plan) -> Result<Plan> {
    let options = ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute);
    Ok(operator.clone().replace_children(vec![input], options)?.reset_state()?)
}

/// One step of an aggregation that the planner has made in one.
fn step(whole: &AggregateExec, mode: AggregateMode, input: Plan) -> Result<Plan> {
    let keys = whole.group_expr();
    let keys = if mode == AggregateMode::Final { keys.as_final() } else { keys.clone() };
    let (calls, filters) = (whole.aggr_expr().to_vec(), whole.filter_expr().to_vec());
    Ok(Arc::new(AggregateExec::try_new(mode, keys, calls, filters, input, whole.input_schema())?))
}

/// Whether an aggregation's states can be made piece by piece.
fn is_divisible(aggregate: &AggregateExec) -> bool {
    matches!(aggregate.mode(), AggregateMode::Single | AggregateMode::Partial)
        && aggregate.limit_options().is_none()
        && aggregate.aggr_expr().iter().all(|call| call.order_bys().is_empty())
}

impl Split {
    pub fn of(node: &Plan) -> Result<Option<Self>> {
        let aggregate = node.downcast_ref::<AggregateExec>().filter(|it| is_divisible(it));
        let finish = match (aggregate.map(AggregateExec::mode), node.fetch()) {
            (Some(AggregateMode::Single), _) => Some(Finish::Merge),
            (Some(_), _) => Some(Finish::Nothing),
            (_, Some(rows)) if node.is::<FilterExec>() => Some(Finish::Limit(rows)),
            (_, Some(_)) if node.is::<SortExec>() => Some(Finish::Sort),
            _ => None,
        };
        let (mut leaf, mut operators) = (node, Vec::new());
        if finish.is_some() {
            leaf = node.children()[0];
        }
        while !leaf.is::<ScanExec>() {
            if leaf.is::<ProjectionExec>() || (leaf.is::<FilterExec>() && leaf.fetch().is_none()) {
                operators.insert(0, leaf.clone());
            } else if !leaf.is::<CooperativeExec>() {
                return Ok(None);
            }
            leaf = leaf.children()[0];
        }
        let work = match (aggregate, &finish) {
            (Some(it), Some(Finish::Merge)) => {
                step(it, AggregateMode::Partial, it.input().clone())?
            }
            _ => node.clone(),
        };
        operators.extend(finish.is_some().then(|| work.clone()));
        let finish = finish.unwrap_or(Finish::Nothing);
        let ordered = !matches!(finish, Finish::Sort);
        Ok(Some(Self { work, operators, leaf: leaf.clone(), ordered, finish }))
    }
}

impl Finish {
    /// What stands for `node`, unless the plan above could tell them apart.
    pub fn over(self, node: &Plan, gathered: Plan) -> Result<Option<Plan>> {
        let new = match (self, node.downcast_ref()) {
            (Self::Merge, Some(whole)) => step(whole, AggregateMode::Final, gathered)?,
            (Self::Limit(rows), _) => Arc::new(GlobalLimitExec::new(gathered, 0, Some(rows))),
            (Self::Sort, _) => return over(node, gathered).map(Some),
            _ => gathered,
        };
        let is_alike =
            new.schema() == node.schema() && new.output_ordering() == node.output_ordering();
        Ok(is_alike.then_some(new))
    }
}

/// An operator without its input, if a worker would read the same one from the bytes. Functions go
/// by name, so one that was made for the statement does not, and its operator stays on the server.
pub(super) fn encode(operator: &Plan, context: &TaskContext) -> Option<Bytes> {
    let nothing = Arc::new(EmptyExec::new(operator.children()[0].schema()));
    let bytes =
        physical_plan_to_bytes_with_extension_codec(over(operator, nothing).ok()?, &Codec).ok()?;
    let copy = decode(&bytes, context).ok()?;
    let pair = (operator, &copy);
    let is_same = (operator.schema(), operator.fetch()) == (copy.schema(), copy.fetch())
        && (agree(pair, |it: &FilterExec| (it.predicate().clone(), it.projection().clone()))
            || agree(pair, |it: &ProjectionExec| it.expr().to_vec())
            || agree(pair, |it: &SortExec| it.expr().clone())
            || agree(pair, |it: &AggregateExec| {
                let calls = it.aggr_expr().iter();
                let calls = calls.map(|it| (it.clone(), it.is_distinct(), it.ignore_nulls()));
                (it.group_expr().clone(), calls.collect::<Vec<_>>(), it.filter_expr().to_vec())
            }));
    is_same.then_some(bytes)
}

pub(super) fn decode(bytes: &[u8], context: &TaskContext) -> Result<Plan> {
    Ok(physical_plan_from_bytes_with_extension_codec(bytes, context, &Codec)?)
}

/// Adds the arithmetic of integers, which goes by its name and its type, to DataFusion's functions.
#[derive(Debug)]
struct Codec;

const INTEGERS: [ArrowType; 3] = [ArrowType::Int16, ArrowType::Int32, ArrowType::Int64];

impl PhysicalExtensionCodec for Codec {
    fn try_encode_udf(&self, function: &ScalarUDF, out: &mut Vec<u8>) -> DataFusionResult<()> {
        let is_it =
            |own| integer_arithmetic(function.name(), own).is_some_and(|it| *it == *function);
        out.extend(INTEGERS.into_iter().position(is_it).map(|place| place as u8));
        Ok(())
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> DataFusionResult<Arc<ScalarUDF>> {
        let own = bytes.first().and_then(|&place| INTEGERS.into_iter().nth(place.into()));
        let function = own.and_then(|own| integer_arithmetic(name, own));
        function.ok_or_else(|| not_impl_datafusion_err!("a worker has no function {name}"))
    }

    fn try_encode(
        &self,
        node: Plan,
        _: &mut Vec<u8>,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> DataFusionResult<()> {
        not_impl_err!("a worker cannot run {}", node.name())
    }

    fn try_decode(
        &self,
        _: &[u8],
        _: &[Plan],
        _: &TaskContext,
        _: &dyn PhysicalProtoConverterExtension,
    ) -> DataFusionResult<Plan> {
        not_impl_err!("a worker runs only DataFusion's own operators")
    }
}

/// Whether both are a `T`, and have the same parts.
fn agree<T: ExecutionPlan, P: PartialEq>((a, b): (&Plan, &Plan), parts: impl Fn(&T) -> P) -> bool {
    a.downcast_ref().zip(b.downcast_ref()).is_some_and(|(a, b)| parts(a) == parts(b))
}
