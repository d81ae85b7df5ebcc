//! Checks the types of an expression, and adds its steps to a [`Program`].
//!
//! What a path or an aggregate stands for depends on the clause, and is for a [`Context`] to say.

mod arguments;
mod calls;
mod conditions;
mod statistics;

use std::fmt;

use dendro_dialect::{Call, Expr, Literal, Operator, PathRef, TimeBase};
use dendro_functions::{Listing, Pointwise, Selector};
use dendro_storage::{DataType, Value};

pub(super) use self::arguments::{keep, setting};
pub(super) use self::statistics::{Request, statistic};
use super::Bindings;
use crate::checkpoint::checkpoint;
use crate::constant::Constant;
use crate::error::{Error, Result, SqlState, excerpt, fail};
use crate::exec::{Program, Slot, Step};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Value(DataType),
    /// An INT64 that is shown as a time.
    Time,
    /// Series whose types have nothing in common.
    Mixed,
}

#[derive(Clone, Debug)]
pub(super) enum Operand {
    /// Its type is that of whatever it meets. A path with no series is NULL.
    Constant(Literal),
    Slot(Slot, Kind),
}

pub(super) trait Context {
    fn path(&mut self, path: &PathRef, program: &mut Program) -> Result<Operand>;

    /// What a message calls a path.
    fn name(&self, path: &PathRef) -> String;

    fn aggregate(&mut self, call: &Call, _: &Listing, _: &mut Program) -> Result<Operand> {
        let function = &call.function;
        fail!(
            GroupingError,
            "{function} cannot be in WHERE, in GROUP BY or within another aggregate"
        )
    }

    /// The points that a selector chooses of the first argument.
    fn choose(&mut self, call: &Call, _: Selector, _: &mut Program) -> Result<Operand> {
        fail!(FeatureNotSupported, "{} takes series, and no aggregate", call.function)
    }

    fn check_has_time(&self) -> Result<()> {
        Ok(())
    }
}

pub(super) struct Compiler<'a> {
    bindings: &'a Bindings<'a>,
    program: &'a mut Program,
    context: &'a mut dyn Context,
    /// Within `CASE`, the rows that come this way. Every branch runs on all rows, so a step that
    /// can fail is given NULL on the others.
    guard: Option<Slot>,
}

const BOOLEAN: Kind = Kind::Value(DataType::Boolean);
const DOUBLE: Kind = Kind::Value(DataType::Double);

impl Kind {
    /// How its values are held, unless they are mixed.
    pub fn data_type(self) -> Option<DataType> {
        match self {
            Self::Value(data_type) => Some(data_type),
            Self::Time => Some(DataType::Int64),
            Self::Mixed => None,
        }
    }

    fn common(self, other: Self) -> Option<Self> {
        let common = self.data_type()?.common(other.data_type()?)?;
        Some(if self == other { self } else { Self::Value(common) })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(data_type) => data_type.fmt(f),
            Self::Time => f.write_str("a time"),
            Self::Mixed => f.write_str("of different types on different devices"),
        }
    }
}

/// The kind of a constant that meets nothing else, if its text tells.
fn natural_kind(literal: &Literal) -> Option<Kind> {
    Some(Kind::Value(match literal {
        Literal::Null | Literal::Parameter(_) => return None,
        Literal::Boolean(_) => DataType::Boolean,
        Literal::Number(number) if number.as_str().parse::<i64>().is_ok() => DataType::Int64,
        Literal::Number(_) => DataType::Double,
        Literal::String(_) => DataType::Text,
    }))
}

impl<'a> Compiler<'a> {
    pub fn new(
        bindings: &'a Bindings,
        program: &'a mut Program,
        context: &'a mut dyn Context,
    ) -> Self {
        checkpoint();
        Self { bindings, program, context, guard: None }
    }

    /// The slot and kind of an expression. One that is only NULL or a parameter is `otherwise`.
    pub fn value(&mut self, expr: &Expr, otherwise: DataType) -> Result<(Slot, Kind)> {
        match self.operand(expr)? {
            Operand::Slot(slot, kind) => Ok((slot, kind)),
            Operand::Constant(literal) => {
                let kind = natural_kind(&literal).unwrap_or(Kind::Value(otherwise));
                Ok((self.constant(&literal, kind)?, kind))
            }
        }
    }

    /// [`value`](Self::value), for a place that needs one type.
    pub fn typed(&mut self, expr: &Expr, otherwise: DataType) -> Result<(Slot, Kind, DataType)> {
        let (slot, kind) = self.value(expr, otherwise)?;
        Ok((slot, kind, kind.data_type().ok_or_else(|| self.misfit("a column", expr, kind))?))
    }

    pub fn condition(&mut self, expr: &Expr, user: &str) -> Result<Slot> {
        match self.value(expr, DataType::Boolean)? {
            (slot, BOOLEAN) => Ok(slot),
            (_, kind) => Err(self.misfit(user, expr, kind)),
        }
    }

    pub fn misfit(&self, user: &str, expr: &Expr, kind: Kind) -> Error {
        let name = excerpt(&expr.column_name(&|path| self.context.name(path)));
        SqlState::DatatypeMismatch.error(format!("{user} does not take {name}: it is {kind}"))
    }

    fn operand(&mut self, expr: &Expr) -> Result<Operand> {
        Ok(match expr {
            Expr::Path(path) => self.context.path(path, self.program)?,
            Expr::Literal(literal) => Operand::Constant(literal.clone()),
            Expr::Time => {
                self.context.check_has_time()?;
                self.add(Step::Time, Kind::Time)
            }
            Expr::Moment(time) => {
                let time = Some(Value::Int64(self.bindings.time(time)?));
                self.add(Step::Constant(time, DataType::Int64), Kind::Time)
            }
            Expr::Negative(inner) => self.in_own_type(Pointwise::Negate, inner, "-")?,
            Expr::Arithmetic(operator, pair) => self.arithmetic(*operator, pair)?,
            Expr::Starred(starred) => self.operand(&starred.product)?,
            Expr::Case(case) => self.case(case)?,
            Expr::Call(call) => self.call(call)?,
            Expr::Compare(..) | Expr::And(_) | Expr::Or(_) | Expr::Not(_) | Expr::Check { .. } => {
                Operand::Slot(self.predicate(expr)?, BOOLEAN)
            }
        })
    }

    fn add(&mut self, step: Step, kind: Kind) -> Operand {
        Operand::Slot(self.program.add(step), kind)
    }

    fn arithmetic(&mut self, operator: Operator, pair: &[Expr; 2]) -> Result<Operand> {
        let (a, b) = (self.operand(&pair[0])?, self.operand(&pair[1])?);
        let (a, b) = match (operator, a, b) {
            // A double cannot hold a time in nanoseconds, but can hold what lies between two.
            (Operator::Subtract, Operand::Slot(a, Kind::Time), Operand::Slot(b, Kind::Time)) => {
                (a, b)
            }
            (_, a, b) => {
                let symbol = operator.symbol();
                (self.double(a, &pair[0], symbol)?, self.double(b, &pair[1], symbol)?)
            }
        };
        Ok(self.add(Step::Arithmetic(operator, a, b), DOUBLE))
    }

    fn double(&mut self, operand: Operand, expr: &Expr, user: &str) -> Result<Slot> {
        match operand {
            Operand::Slot(_, kind) if !kind.data_type().is_some_and(DataType::is_numeric) => {
                Err(self.misfit(user, expr, kind))
            }
            operand => self.widen(&operand, DOUBLE),
        }
    }

    /// A function of a number that keeps its type, and so can overflow.
    fn in_own_type(&mut self, function: Pointwise, expr: &Expr, user: &str) -> Result<Operand> {
        let (slot, kind) = self.value(expr, DataType::Double)?;
        let data_type = kind.data_type().filter(|it| it.is_numeric());
        let data_type = data_type.ok_or_else(|| self.misfit(user, expr, kind))?;
        let slot = self.guarded(slot, data_type);
        Ok(self.add(Step::Apply(function, slot), Kind::Value(data_type)))
    }

    fn guarded(&mut self, slot: Slot, data_type: DataType) -> Slot {
        let Some(guard) = self.guard else { return slot };
        let null = self.program.add(Step::Constant(None, data_type));
        self.program.add(Step::Choose(guard, slot, null))
    }

    /// An operand in a kind that holds its values, such as [`common`](Self::common) gives.
    fn widen(&mut self, operand: &Operand, wanted: Kind) -> Result<Slot> {
        match (operand, wanted.data_type()) {
            (Operand::Constant(literal), _) => self.constant(literal, wanted),
            (Operand::Slot(slot, kind), Some(wanted)) if kind.data_type() != Some(wanted) => {
                Ok(self.program.add(Step::Apply(Pointwise::Cast(wanted), *slot)))
            }
            (Operand::Slot(slot, _), _) => Ok(*slot),
        }
    }

    fn constant(&mut self, literal: &Literal, kind: Kind) -> Result<Slot> {
        let data_type = kind.data_type().expect("no constant is given mixed types");
        let value = match (literal, kind) {
            (Literal::String(text), Kind::Time) => Some(self.bindings.calendar.parse(text)?.into()),
            (Literal::Parameter(number), Kind::Time) => {
                Some(self.bindings.time(&TimeBase::Parameter(*number).into())?.into())
            }
            _ => match self.bindings.constant(literal, data_type)? {
                Constant::Null => None,
                given => Some(given.to_value(data_type).ok_or_else(|| {
                    SqlState::DatatypeMismatch.error(format!("{} is not {kind}", given.quoted()))
                })?),
            },
        };
        Ok(self.program.add(Step::Constant(value, data_type)))
    }

    /// The kind that holds all of some operands. Constants that fit that of the others take it.
    /// A parameter has no say, so that a result has the type that it was described with.
    fn common(&self, operands: &[&Operand], user: &str) -> Result<Kind> {
        let merge = |common: Option<Kind>, kind: Kind| match common.unwrap_or(kind).common(kind) {
            None if kind == Kind::Mixed => fail!(DatatypeMismatch, "{user} has a series {kind}"),
            None => {
                fail!(DatatypeMismatch, "{user} cannot mix {} with {kind}", common.unwrap_or(kind))
            }
            common => Ok(common),
        };
        let mut common = None;
        for operand in operands {
            if let Operand::Slot(_, kind) = operand {
                common = merge(common, *kind)?;
            }
        }
        let of_series = common;
        for operand in operands {
            let Operand::Constant(literal) = operand else { continue };
            let Some(kind) = natural_kind(literal) else { continue };
            let fits = match of_series {
                Some(Kind::Value(it)) => {
                    self.bindings.constant(literal, it)?.to_value(it).is_some()
                }
                Some(_) => matches!(kind, Kind::Value(DataType::Int64 | DataType::Text)),
                None => false,
            };
            if !fits {
                common = merge(common, kind)?;
            }
        }
        Ok(common.unwrap_or(Kind::Value(DataType::Text)))
    }
}
