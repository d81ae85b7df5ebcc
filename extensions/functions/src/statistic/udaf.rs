//! The statistics as aggregates of standard SQL, in which the time is an argument.
//!
//! Rows come in any order there. So a group keeps those that can matter, and sorts them when it is
//! evaluated. DataFusion charges them to its memory pool, and can spill them as the group's state.

use std::cmp::Ordering;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, UInt64Array, new_empty_array};
use datafusion::arrow::compute::{cast, concat, take};
use datafusion::arrow::datatypes::{DataType as ArrowType, Field, FieldRef, Int64Type, TimeUnit};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result, ScalarValue, exec_datafusion_err, plan_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr::expressions::Literal;
use dendro_storage::{DataType, Number, Points, Value};

use super::{Join, Keep, Samples, Statistic};
use crate::pointwise::type_of;
use crate::rank::best;

/// What an aggregate does with one of its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Role {
    Value,
    Time,
    Beside,
    /// A constant.
    Setting,
}

/// Each aggregate's name, its arguments as a message shows them, and the forms that they can take.
#[rustfmt::skip]
const FORMS: &[(&str, &str, &[&[Role]])] = {
    use Role::*;
    &[
        ("count_if", "condition [, time, n]", &[&[Value], &[Value, Time, Setting]]),
        ("mode", "value [, time]", &[&[Value], &[Value, Time]]),
        ("time_duration", "[value,] time", &[&[Time], &[Value, Time]]),
        ("max_by", "x, y", &[&[Beside, Value]]),
        ("min_by", "x, y", &[&[Beside, Value]]),
        ("percentile", "value, fraction", &[&[Value, Setting]]),
        ("time_weighted_avg", "value, time [, method]", &[&[Value, Time], &[Value, Time, Setting]]),
        ("integral", "value, time [, method]", &[&[Value, Time], &[Value, Time, Setting]]),
        ("increase", "value, time", &[&[Value, Time]]),
        ("rate", "value, time", &[&[Value, Time]]),
    ]
};

/// The aggregate of this name, of those that DataFusion lacks.
pub fn standard_aggregate(name: &str) -> Option<Arc<AggregateUDF>> {
    static ALL: LazyLock<Vec<Arc<AggregateUDF>>> = LazyLock::new(|| {
        let signature = Signature::user_defined(Volatility::Immutable);
        let new = |&(name, usage, forms)| Udaf { name, usage, forms, signature: signature.clone() };
        FORMS.iter().map(|form| Arc::new(new(form).into())).collect()
    });
    ALL.iter().find(|it| it.name() == name).cloned()
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Udaf {
    name: &'static str,
    usage: &'static str,
    forms: &'static [&'static [Role]],
    signature: Signature,
}

/// The series type in which the values of an Arrow type are worked on.
fn stored(arrow: &ArrowType) -> Option<DataType> {
    DataType::from_arrow(arrow).or(match arrow {
        ArrowType::Timestamp(..) => Some(DataType::Int64),
        ArrowType::Date32 => Some(DataType::Int32),
        ArrowType::Utf8 | ArrowType::Utf8View | ArrowType::Null => Some(DataType::Text),
        _ if arrow.is_integer() => Some(DataType::Int64),
        _ => arrow.is_numeric().then_some(DataType::Double),
    })
}

impl Udaf {
    fn roles(&self, arguments: usize) -> Result<&'static [Role]> {
        match self.forms.iter().find(|form| form.len() == arguments) {
            Some(form) => Ok(form),
            None => plan_err!("No function matches: the call is {}({})", self.name, self.usage),
        }
    }

    fn coerce(&self, role: Role, given: &ArrowType) -> Option<ArrowType> {
        let is_null = given.is_null();
        match (role, self.name) {
            (Role::Time, "integral" | "rate") if given.is_integer() => None,
            (Role::Time, _) if given.is_integer() => Some(ArrowType::Int64),
            (Role::Time, _) if *given == ArrowType::Date32 || is_null => {
                Some(ArrowType::Timestamp(TimeUnit::Millisecond, None))
            }
            (Role::Time, _) => matches!(given, ArrowType::Timestamp(..)).then(|| given.clone()),
            (Role::Setting, "count_if") => Some(ArrowType::Int64),
            (Role::Setting, "percentile") => Some(ArrowType::Float64),
            (Role::Setting, _) => Some(ArrowType::Utf8),
            (_, "count_if") => {
                (*given == ArrowType::Boolean || is_null).then_some(ArrowType::Boolean)
            }
            (_, "mode" | "time_duration" | "max_by" | "min_by") => {
                stored(given).map(|_| if is_null { ArrowType::Utf8 } else { given.clone() })
            }
            _ if given.is_integer() => Some(ArrowType::Int64),
            _ => (given.is_numeric() || is_null).then_some(ArrowType::Float64),
        }
    }

    /// `second` is the ticks of the time argument in a second.
    fn statistic(&self, setting: Option<&ScalarValue>, second: f64) -> Result<Statistic> {
        let invalid =
            |what| exec_datafusion_err!("the last argument of {} must be {what}", self.name);
        let join = || match setting {
            None => Ok(Join::Linear),
            Some(name) => (name.try_as_str().flatten().and_then(Join::from_name))
                .ok_or_else(|| invalid("'linear' or 'previous'")),
        };
        Ok(match (self.name, setting) {
            ("count_if", Some(&ScalarValue::Int64(Some(length)))) => {
                Statistic::CountIf(Some(Keep { length, when: [false, true, true] }))
            }
            ("count_if", _) => return Err(invalid("a constant number of rows")),
            ("percentile", Some(&ScalarValue::Float64(Some(rank @ 0.0..=1.0)))) => {
                Statistic::Percentile(rank)
            }
            ("percentile", _) => return Err(invalid("a constant from 0 to 1")),
            ("mode", _) => Statistic::Mode,
            ("time_duration", _) => Statistic::TimeDuration,
            ("max_by", _) => Statistic::By(Ordering::Greater),
            ("min_by", _) => Statistic::By(Ordering::Less),
            ("time_weighted_avg", _) => Statistic::TimeWeightedAvg(join()?),
            ("integral", _) => Statistic::Integral(join()?, second),
            ("increase", _) => Statistic::Increase,
            _ => Statistic::Rate(second),
        })
    }

    fn only_counts(&self, fields: &[FieldRef]) -> bool {
        self.name == "count_if" && fields.len() == 1
    }

    /// The role and type of each argument that differs from row to row. They come first.
    fn columns(&self, fields: &[FieldRef]) -> Result<Vec<(Role, ArrowType)>> {
        let roles = self.roles(fields.len())?.iter().filter(|role| **role != Role::Setting);
        let stored = |field: &FieldRef| stored(field.data_type()).unwrap_or(DataType::Text).arrow();
        Ok(roles.copied().zip(fields.iter().map(stored)).collect())
    }
}

impl AggregateUDFImpl for Udaf {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, given: &[ArrowType]) -> Result<Vec<ArrowType>> {
        let coerce = |(role, given): (&Role, &ArrowType)| match self.coerce(*role, given) {
            Some(coerced) => Ok(coerced),
            None => plan_err!("{}({}) does not take {given}", self.name, self.usage),
        };
        self.roles(given.len())?.iter().zip(given).map(coerce).collect()
    }

    fn return_type(&self, arguments: &[ArrowType]) -> Result<ArrowType> {
        Ok(match self.name {
            "count_if" | "time_duration" => ArrowType::Int64,
            "mode" | "max_by" | "min_by" => arguments[0].clone(),
            _ => ArrowType::Float64,
        })
    }

    fn default_value(&self, result: &ArrowType) -> Result<ScalarValue> {
        if self.name == "count_if" { Ok(0i64.into()) } else { ScalarValue::try_from(result) }
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        if self.only_counts(arguments.input_fields) {
            return Ok(vec![Field::new(arguments.name, ArrowType::Int64, true).into()]);
        }
        let field = |(role, data_type)| {
            let name = format!("{}[{role:?}]", arguments.name);
            Field::new_list(name, Field::new_list_field(data_type, true), true).into()
        };
        Ok(self.columns(arguments.input_fields)?.into_iter().map(field).collect())
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if arguments.is_distinct {
            return plan_err!("{} does not take DISTINCT", self.name);
        }
        if self.only_counts(arguments.expr_fields) {
            return Ok(Box::new(Truths(0)));
        }
        let columns = self.columns(arguments.expr_fields)?;
        let setting = arguments.exprs.get(columns.len()).map(|expr| {
            let expr: &dyn std::any::Any = expr.as_ref();
            expr.downcast_ref::<Literal>().map_or(&ScalarValue::Null, Literal::value)
        });
        let second = match arguments.expr_fields.get(1).map(|field| field.data_type()) {
            Some(ArrowType::Timestamp(TimeUnit::Millisecond, _)) => 1e3,
            Some(ArrowType::Timestamp(TimeUnit::Microsecond, _)) => 1e6,
            Some(ArrowType::Timestamp(TimeUnit::Nanosecond, _)) => 1e9,
            _ => 1.0,
        };
        Ok(Box::new(Rows {
            statistic: self.statistic(setting, second)?,
            result: arguments.return_type().clone(),
            columns,
            batches: Vec::new(),
            bytes: 0,
        }))
    }
}

/// How many rows are true.
#[derive(Debug)]
struct Truths(i64);

impl Accumulator for Truths {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        self.0 += arguments[0].as_boolean().true_count() as i64;
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0 += states[0].as_primitive::<Int64Type>().iter().flatten().sum::<i64>();
        Ok(())
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        self.0 -= arguments[0].as_boolean().true_count() as i64;
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.0.into()])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(self.0.into())
    }

    fn size(&self) -> usize {
        size_of::<Self>()
    }
}

#[derive(Debug)]
struct Rows {
    statistic: Statistic,
    result: ArrowType,
    columns: Vec<(Role, ArrowType)>,
    batches: Vec<Vec<ArrayRef>>,
    bytes: usize,
}

impl Rows {
    fn place(&self, role: Role) -> Option<usize> {
        self.columns.iter().position(|column| column.0 == role)
    }

    fn push(&mut self, batch: Vec<ArrayRef>) {
        self.bytes += batch.iter().map(|array| array.get_array_memory_size()).sum::<usize>();
        self.batches.push(batch);
    }

    fn whole(&self) -> Result<Vec<ArrayRef>> {
        let column = |(place, (_, data_type)): (usize, &(Role, ArrowType))| {
            let parts: Vec<_> = self.batches.iter().map(|batch| batch[place].as_ref()).collect();
            Ok(if parts.is_empty() { new_empty_array(data_type) } else { concat(&parts)? })
        };
        self.columns.iter().enumerate().map(column).collect()
    }

    /// The rows in the order of time.
    fn samples(&self) -> Result<Samples> {
        let mut columns = self.whole()?;
        let time = self.place(Role::Time);
        if let Some(times) = time.map(|it| i64::slice(&columns[it])).filter(|it| !it.is_sorted()) {
            let mut order: Vec<_> = (0..times.len()).collect();
            order.sort_by_key(|&row| times[row]);
            columns = rows_of(&columns, order)?;
        }
        let values = columns[self.place(Role::Value).unwrap_or(0)].clone();
        let times =
            time.map_or_else(|| vec![0; values.len()], |it| i64::slice(&columns[it]).into());
        let data_type = type_of(&values);
        let beside = self.place(Role::Beside).map(|place| columns[place].clone());
        Ok(Samples { points: Points::new(times.into(), values, data_type), beside })
    }

    /// Lets go of the rows that can no longer change the result.
    fn shrink(&mut self) -> Result<()> {
        if !matches!(self.statistic, Statistic::By(_) | Statistic::TimeDuration) {
            return Ok(());
        }
        let columns = self.whole()?;
        let key = &columns[columns.len() - 1];
        let keys = Points::new(vec![0; key.len()].into(), key.clone(), type_of(key));
        let wanted = match self.statistic {
            Statistic::By(wanted) => vec![wanted],
            _ => vec![Ordering::Less, Ordering::Greater],
        };
        let kept = rows_of(&columns, wanted.into_iter().map(|it| best(&keys, 0..keys.len(), it)))?;
        (self.batches, self.bytes) = (Vec::new(), 0);
        self.push(kept);
        Ok(())
    }
}

fn rows_of(columns: &[ArrayRef], rows: impl IntoIterator<Item = usize>) -> Result<Vec<ArrayRef>> {
    let rows = UInt64Array::from_iter_values(rows.into_iter().map(|row| row as u64));
    columns.iter().map(|column| Ok(take(column, &rows, None)?)).collect()
}

impl Accumulator for Rows {
    /// The rows are copied, so that a few of them do not hold on to a large batch.
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let stored =
            |(argument, (_, data_type)): (&ArrayRef, &(Role, ArrowType))| cast(argument, data_type);
        let columns: Vec<_> =
            arguments.iter().zip(&self.columns).map(stored).collect::<Result<_, _>>()?;
        let needed = &columns[self.place(Role::Beside).map_or(0, |place| place + 1)..];
        let is_whole = |&row: &usize| needed.iter().all(|column| column.is_valid(row));
        let batch = rows_of(&columns, (0..columns[0].len()).filter(is_whole))?;
        if batch[0].is_empty() {
            return Ok(());
        }
        self.push(batch);
        self.shrink()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        (0..states[0].len()).filter(|&row| states[0].is_valid(row)).try_for_each(|row| {
            let lists: Vec<_> = states.iter().map(|it| it.as_list::<i32>().value(row)).collect();
            self.update_batch(&lists)
        })
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let list = |column| SingleRowListArrayBuilder::new(column).build_list_scalar();
        Ok(self.whole()?.into_iter().map(list).collect())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let (samples, mut tally) = (self.samples()?, None);
        if !samples.points.is_empty() {
            self.statistic.add(&mut tally, &samples, 0..samples.points.len());
        }
        let value = tally.and_then(|tally| self.statistic.finish(tally));
        match value.or(self.statistic.counts().then_some(Value::Int64(0))) {
            Some(value) => {
                let array = Value::array(value.data_type(), [Some(&value)].into_iter());
                ScalarValue::try_from_array(&cast(&array, &self.result)?, 0)
            }
            None => ScalarValue::try_from(&self.result),
        }
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.bytes
    }
}
