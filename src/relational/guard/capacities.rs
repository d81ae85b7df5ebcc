//! Constants by which DataFusion allocates before it has seen a row. An allocation that fails would
//! end the process.

use arrow::datatypes::DataType as ArrowType;
use datafusion::logical_expr::Expr;

use super::constant;
use crate::error::{Result, fail};

const MAX_CAPACITY: usize = 10_000;

pub fn check_capacity(expr: &Expr) -> Result<()> {
    let (capacity, what) = match expr {
        Expr::AggregateFunction(it) => (centroids(it.func.name(), &it.params.args), "centroids"),
        Expr::WindowFunction(it) => (centroids(it.fun.name(), &it.params.args), "centroids"),
        Expr::Cast(it) => (items(it.field.data_type()), "items of a type"),
        Expr::TryCast(it) => (items(it.field.data_type()), "items of a type"),
        Expr::ScalarFunction(it) if matches!(it.name(), "arrow_cast" | "arrow_try_cast") => {
            let named = it.args.last().and_then(|it| constant(it)?.try_as_str()??.parse().ok());
            (named.as_ref().map_or(0, items), "items of a type")
        }
        _ => return Ok(()),
    };
    if capacity > MAX_CAPACITY {
        fail!(LimitExceeded, "the number of {what} must be a constant of at most {MAX_CAPACITY}");
    }
    Ok(())
}

fn centroids(function: &str, arguments: &[Expr]) -> usize {
    let given = match function {
        "approx_percentile_cont" => arguments.get(2),
        "approx_percentile_cont_with_weight" => arguments.get(3),
        _ => None,
    };
    let count = |it| u64::try_from(constant(it)?.cast_to(&ArrowType::UInt64).ok()?).ok();
    given.map_or(0, |it| count(it).map_or(usize::MAX, |count| count as usize))
}

/// How many items each value of a type has room for, even a NULL.
fn items(data_type: &ArrowType) -> usize {
    match data_type {
        ArrowType::FixedSizeBinary(size) => *size as usize,
        ArrowType::FixedSizeList(item, size) => {
            items(item.data_type()).saturating_mul(*size as usize)
        }
        ArrowType::List(item) | ArrowType::LargeList(item) => items(item.data_type()),
        ArrowType::Struct(fields) => {
            fields.iter().map(|it| items(it.data_type())).fold(0, usize::saturating_add)
        }
        _ => 1,
    }
}
