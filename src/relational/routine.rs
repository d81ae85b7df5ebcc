//! A function that is worked out a row at a time by a closure, as suits those of the catalog.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::new_empty_array;
use arrow::datatypes::DataType as ArrowType;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, TypeSignature,
    Volatility,
};

use crate::error::Result;

type Body = Box<dyn Fn(Arguments) -> Result<ScalarValue> + Send + Sync>;

pub(super) struct Routine {
    /// Two routines of one name in a statement do the same.
    name: String,
    returns: ArrowType,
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
        let any = vec![TypeSignature::Nullary, TypeSignature::VariadicAny];
        let signature = Signature::one_of(any, Volatility::Stable);
        let body: Body = Box::new(move |arguments| body(arguments).map(Into::into));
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

    fn return_type(&self, _: &[ArrowType]) -> DataFusionResult<ArrowType> {
        Ok(self.returns.clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        let result = |row: usize| {
            let argument = |it: &ColumnarValue| match it {
                ColumnarValue::Array(array) => ScalarValue::try_from_array(array, row),
                ColumnarValue::Scalar(value) => Ok(value.clone()),
            };
            let arguments: Vec<_> = call.args.iter().map(argument).collect::<Result<_, _>>()?;
            (self.body)(Arguments(&arguments))?.cast_to(&self.returns)
        };
        if call.args.iter().all(|it| matches!(it, ColumnarValue::Scalar(_))) {
            return result(0).map(ColumnarValue::Scalar);
        }
        let results: Vec<_> = (0..call.number_rows).map(result).collect::<Result<_, _>>()?;
        Ok(ColumnarValue::Array(match results.is_empty() {
            true => new_empty_array(&self.returns),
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
        self.name == other.name
    }
}

impl Eq for Routine {}

impl Hash for Routine {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
