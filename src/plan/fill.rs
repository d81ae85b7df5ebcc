//! `FILL`: the method for a column of each type.

use dendro_dialect::{self as ast, FillMethod, Select};
use dendro_storage::DataType;

use super::{Planner, data_type};
use crate::constant::Constant;
use crate::error::{Result, fail};
use crate::exec::Fill;

/// What becomes of a type that a typed `FILL` does not name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unnamed {
    Previous,
    Unfilled,
}

impl Planner<'_> {
    /// A method that does not suit the type is an error if it was asked for by that type's name.
    /// Otherwise it leaves the gaps.
    pub(super) fn fill(
        &self,
        select: &Select,
        column: DataType,
        unnamed: Unnamed,
    ) -> Result<Option<Fill>> {
        let (method, by_name) = match &select.fill {
            None => return Ok(None),
            Some(ast::Fill::Untyped(method)) => (method, false),
            Some(ast::Fill::Typed(fills)) => {
                let named = fills.iter().find(|fill| fill.data_type.map(data_type) == Some(column));
                match named.or_else(|| fills.iter().find(|fill| fill.data_type.is_none())) {
                    Some(fill) => (&fill.method, named.is_some()),
                    None => {
                        let previous = Fill::Previous { before: None, until_last: false };
                        return Ok((unnamed == Unnamed::Previous).then_some(previous));
                    }
                }
            }
        };
        Ok(match method {
            &FillMethod::Previous { before } => Some(Fill::Previous { before, until_last: false }),
            &FillMethod::PreviousUntilLast { before } => {
                Some(Fill::Previous { before, until_last: true })
            }
            &FillMethod::Linear { range } if column.is_numeric() => Some(Fill::Linear(range)),
            FillMethod::Linear { .. } if by_name => {
                fail!(DatatypeMismatch, "a linear fill needs numbers, not {column}")
            }
            FillMethod::Linear { .. } => None,
            FillMethod::Constant(literal) => {
                let constant = self.bindings.constant(literal, column)?;
                let value = constant.to_value(column);
                if by_name && value.is_none() && !matches!(constant, Constant::Null) {
                    fail!(DatatypeMismatch, "cannot fill {column} with {}", constant.quoted());
                }
                value.map(Fill::Constant)
            }
        })
    }
}
