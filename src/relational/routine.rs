//! A function that is worked out by a closure, on whole arrays or a row at a time.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, new_empty_array};
use arrow::datatypes::{DataType as ArrowType, Field, FieldRef};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    TypeSignature, Volatility,
};

use crate::error::{Result, fail};

type OnRow = Box<dyn Fn(Arguments) -> Result<ScalarValue> + Send + Sync>;
type OnArrays = Box<dyn Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync>;

enum Body {
    Row(OnRow),
    /// It gives NULL only where an argument is NULL.
    Arrays(OnArrays),
}

pub(super) struct Routine {
    /// Two routines of one name and type in a statement do the same.
    name: String,
    /// Without one, it returns an item of its first argument.
    returns: Option<ArrowType>,
    signature: Signature,
    body: Body,
}

#[derive(Clone, Copy)]
pub(super) struct Arguments<'a>(pub &'a [ScalarValue]);

impl<'a> Arguments<'a> {
    pub fn text(self, place: usize) -> Option<&'a str> {
        self.0.get(place)?.try_as_str()?
    }

    pub fn integer(self, place: usize) -> Option<i64> {
        self.0.get(place)?.cast_to(&ArrowType::Int64).ok()?.try_into().ok()
    }

    pub fn number(self, place: usize) -> Result<f64> {
        match self.0.get(place).map(|it| it.cast_to(&ArrowType::Float64)) {
            Some(Ok(ScalarValue::Float64(Some(number)))) => Ok(number),
            _ => fail!(DatatypeMismatch, "argument {} must be a number", place + 1),
        }
    }

    pub fn is_true(self, place: usize) -> bool {
        self.0.get(place) == Some(&true.into())
    }
}

impl Routine {
    /// It takes any arguments, and its results are cast to `returns`.
    pub fn create<T: Into<ScalarValue>>(
        name: &str,
        returns: ArrowType,
        body: impl Fn(Arguments) -> Result<T> + Send + Sync + 'static,
    ) -> Arc<ScalarUDF> {
        Self::with(name, Some(returns), Body::Row(Box::new(move |it| body(it).map(Into::into))))
    }

    pub fn on_arrays(
        name: &str,
        returns: ArrowType,
        body: impl Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync + 'static,
    ) -> Arc<ScalarUDF> {
        Self::with(name, Some(returns), Body::Arrays(Box::new(body)))
    }

    /// `pick` gives the place of an item in the first argument, a list that it sees without its NULLs.
    pub fn of_items(name: &str, pick: fn(&ArrayRef, Arguments) -> Result<usize>) -> Arc<ScalarUDF> {
        let body = move |given: Arguments| {
            let items = match given.0.first() {
                Some(ScalarValue::List(list)) if list.is_valid(0) => list.value(0),
                _ => return Ok(ScalarValue::Null),
            };
            let items = arrow::compute::filter(&items, &arrow::compute::is_not_null(&items)?)?;
            if items.is_empty() {
                return Ok(ScalarValue::Null);
            }
            Ok(ScalarValue::try_from_array(&items, pick(&items, given)?)?)
        };
        Self::with(name, None, Body::Row(Box::new(body)))
    }

    fn with(name: &str, returns: Option<ArrowType>, body: Body) -> Arc<ScalarUDF> {
        let any = vec![TypeSignature::Nullary, TypeSignature::VariadicAny];
        let signature = Signature::one_of(any, Volatility::Stable);
        Arc::new(Self { name: name.into(), returns, signature, body }.into())
    }
}

impl ScalarUDFImpl for Routine {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[ArrowType]) -> DataFusionResult<ArrowType> {
        Ok(match (&self.returns, arguments) {
            (Some(returns), _) => returns.clone(),
            (None, [ArrowType::List(item), ..]) => item.data_type().clone(),
            _ => ArrowType::Null,
        })
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> DataFusionResult<FieldRef> {
        let types: Vec<_> = call.arg_fields.iter().map(|it| it.data_type().clone()).collect();
        let is_nullable =
            matches!(self.body, Body::Row(_)) || call.arg_fields.iter().any(|it| it.is_nullable());
        Ok(Arc::new(Field::new(&self.name, self.return_type(&types)?, is_nullable)))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        let is_constant = call.args.iter().all(|it| matches!(it, ColumnarValue::Scalar(_)));
        let body = match &self.body {
            Body::Row(body) => body,
            Body::Arrays(body) => {
                let results = body(&ColumnarValue::values_to_arrays(&call.args)?)?;
                return match is_constant {
                    true => ScalarValue::try_from_array(&results, 0).map(ColumnarValue::Scalar),
                    false => Ok(ColumnarValue::Array(results)),
                };
            }
        };
        let result = |row: usize| {
            let argument = |it: &ColumnarValue| match it {
                ColumnarValue::Array(array) => ScalarValue::try_from_array(array, row),
                ColumnarValue::Scalar(value) => Ok(value.clone()),
            };
            let arguments: Vec<_> = call.args.iter().map(argument).collect::<Result<_, _>>()?;
            body(Arguments(&arguments))?.cast_to(call.return_type())
        };
        if is_constant {
            return result(0).map(ColumnarValue::Scalar);
        }
        let results: Vec<_> = (0..call.number_rows).map(result).collect::<Result<_, _>>()?;
        Ok(ColumnarValue::Array(match results.is_empty() {
            true => new_empty_array(call.return_type()),
            false => ScalarValue::iter_to_array(results)?,
        }))
    }
}

impl std::fmt::Debug for Routine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.name)
    }
}

impl PartialEq for Routine {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.returns == other.returns
    }
}

impl Eq for Routine {}

impl Hash for Routine {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
