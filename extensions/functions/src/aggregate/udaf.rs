//! An [`Aggregate`] as DataFusion sees it.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType as ArrowType, Field, FieldRef};
use datafusion::common::{Result, ScalarValue, plan_datafusion_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDFImpl, GroupsAccumulator, Signature, Volatility,
};
use dendro_storage::DataType;

use super::single::Single;
use super::{Aggregate, Input};

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Udaf {
    pub aggregate: Aggregate,
    signature: Signature,
}

/// The series type that holds an Arrow type's values.
pub fn stored_type(arrow: &ArrowType) -> Result<DataType> {
    match arrow {
        ArrowType::Timestamp(..) => Ok(DataType::Int64),
        ArrowType::Utf8 | ArrowType::Utf8View => Ok(DataType::Text),
        _ => DataType::from_arrow(arrow)
            .ok_or_else(|| plan_datafusion_err!("this aggregate does not take {arrow}")),
    }
}

impl Udaf {
    pub fn new(aggregate: Aggregate) -> Self {
        let arguments = if aggregate.input() == Input::ValueAndTime { 2 } else { 1 };
        Self { aggregate, signature: Signature::any(arguments, Volatility::Immutable) }
    }

    fn empty_state(&self, result: &ArrowType) -> Result<Vec<ArrayRef>> {
        self.aggregate.states(result, [None].into_iter())
    }
}

impl AggregateUDFImpl for Udaf {
    fn name(&self) -> &str {
        self.aggregate.name()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[ArrowType]) -> Result<ArrowType> {
        let (name, argument) = (self.name(), &arguments[0]);
        match self.aggregate {
            Aggregate::Count => Ok(ArrowType::Int64),
            _ if !self.aggregate.accepts(stored_type(argument)?) => {
                Err(plan_datafusion_err!("{name} does not take {argument}"))
            }
            Aggregate::Sum | Aggregate::Avg => Ok(ArrowType::Float64),
            _ => Ok(argument.clone()),
        }
    }

    fn is_nullable(&self) -> bool {
        self.aggregate != Aggregate::Count
    }

    fn default_value(&self, result: &ArrowType) -> Result<ScalarValue> {
        if self.is_nullable() { ScalarValue::try_from(result) } else { Ok(0i64.into()) }
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let state = self.empty_state(arguments.return_type())?;
        let field = |(number, array): (usize, &ArrayRef)| {
            Field::new(format!("{}[{number}]", arguments.name), array.data_type().clone(), true)
                .into()
        };
        Ok(state.iter().enumerate().map(field).collect())
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if arguments.is_distinct {
            return Err(plan_datafusion_err!("{} does not take DISTINCT", self.name()));
        }
        let result = arguments.return_type();
        Ok(Box::new(Single::new(self.aggregate.accumulator(result)?, self.empty_state(result)?)?))
    }

    fn groups_accumulator_supported(&self, arguments: AccumulatorArgs) -> bool {
        !arguments.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        arguments: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(self.aggregate.accumulator(arguments.return_type())?)
    }
}
