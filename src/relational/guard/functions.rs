//! The functions whose memory or time is out of all proportion to their arguments, such as `repeat`.
//! Each works out what a row will cost before it pays, and takes a costly batch in slices.

use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::concat;
use arrow::datatypes::DataType as ArrowType;
use datafusion::common::Result as DataFusionResult;
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
};
use dendro_functions::{MAX_PATTERN_WORK, pattern_states};

use super::{SLICE_BYTES, make_room, sizes};
use crate::checkpoint::checkpoint;
use crate::error::{Result, fail};

/// The steps between two checkpoints, unless one row takes more.
const SLICE_WORK: usize = 1 << 26;
/// The steps that it takes to compile one state.
const COMPILE_WORK: f64 = 10_000.0;

/// What is taken of an argument.
#[derive(Clone, Copy, Debug)]
enum Measure {
    Bytes,
    Number,
    States,
}

/// The most bytes that a row's result takes, and the most steps, from its measures. Those of
/// arguments that are not given are NaN.
type Cost = fn([f64; 3]) -> (f64, f64);

const COSTS: [(&[&str], &[Measure], Cost); 10] = {
    use Measure::*;
    [
        (&["repeat", "array_repeat"], &[Bytes, Number], |[size, count, _]| {
            (size.max(1.0) * count, 0.0)
        }),
        (&["lpad", "rpad"], &[Bytes, Number], |[_, length, _]| (length, 0.0)),
        (&["array_resize"], &[Bytes, Number, Bytes], |[_, count, size]| {
            (count * size.max(16.0), 0.0)
        }),
        (&["range", "generate_series"], &[Number; 3], |[start, stop, step]| {
            let (start, stop) = if stop.is_nan() { (0.0, start) } else { (start, stop) };
            (8.0 * if step.is_nan() { stop - start } else { steps(stop - start, step) }, 0.0)
        }),
        (&["replace"], &[Bytes; 3], |[text, from, to]| (text * (to / from.max(1.0)).max(1.0), 0.0)),
        (&["array_to_string"], &[Bytes; 2], |[array, between, _]| {
            (array * (1.0 + between / 4.0), 0.0)
        }),
        (&["levenshtein", "like", "ilike"], &[Bytes; 2], |[a, b, _]| (0.0, a * b)),
        (&["regexp_like", "regexp_match"], &[Bytes, States], |[text, states, _]| {
            (0.0, text * states)
        }),
        (&["regexp_count", "regexp_instr"], &[Bytes, States], |[text, states, _]| {
            (0.0, text * states)
        }),
        (&["regexp_replace"], &[Bytes, States, Bytes], |[text, states, to]| {
            ((text + 1.0) * (to + 1.0), text * states)
        }),
    ]
};

fn steps(distance: f64, step: f64) -> f64 {
    if step == 0.0 { f64::INFINITY } else { distance / step }
}

#[derive(Debug)]
struct Bounded {
    inner: Arc<ScalarUDF>,
    measures: &'static [Measure],
    cost: Cost,
    pool: Arc<dyn MemoryPool>,
}

pub fn bound_functions(state: &mut SessionState) {
    for function in super::patterns::like_functions() {
        state.register_udf(function.into()).expect("a state takes any function");
    }
    for (names, measures, cost) in COSTS {
        for name in names {
            let (inner, pool) = (state.udf(name), state.runtime_env().memory_pool.clone());
            let bounded = Bounded { inner: inner.expect("the state has it"), measures, cost, pool };
            state.register_udf(Arc::new(bounded.into())).expect("a state takes any function");
        }
    }
}

impl Measure {
    fn of(self, values: &ArrayRef) -> Result<Vec<f64>> {
        match self {
            Self::Bytes => sizes::bytes(values),
            Self::Number => sizes::numbers(values),
            Self::States => {
                let patterns = arrow::compute::cast(values, &ArrowType::Utf8View)?;
                let states = |it: Option<&str>| it.map_or(0, pattern_states) as f64;
                Ok(patterns.as_string_view().iter().map(states).collect())
            }
        }
    }
}

/// Rows that are worked out together.
#[derive(Default)]
struct Slice {
    rows: Range<usize>,
    bytes: usize,
    largest: usize,
    work: usize,
}

impl Bounded {
    fn slices(&self, call: &ScalarFunctionArgs, rows: usize) -> Result<Vec<Slice>> {
        let (mut measured, mut compiles) = (Vec::new(), false);
        for (measure, argument) in self.measures.iter().zip(&call.args) {
            compiles |= matches!((measure, argument), (Measure::States, ColumnarValue::Array(_)));
            measured.push(match argument {
                ColumnarValue::Array(values) => measure.of(values)?,
                ColumnarValue::Scalar(value) => measure.of(&value.to_array()?)?,
            });
        }
        let (mut slices, mut slice) = (Vec::new(), Slice::default());
        for row in 0..rows {
            let at =
                |place: usize| measured.get(place).and_then(|all| all.get(row).or(all.first()));
            let measures = [0, 1, 2].map(|place| at(place).copied().unwrap_or(f64::NAN));
            let (bytes, work) = (self.cost)(measures);
            // A cast takes NaN and what is negative to zero.
            let (bytes, work) = (bytes as usize, work as usize);
            if work > MAX_PATTERN_WORK {
                fail!(
                    StatementTooComplex,
                    "matching would take too long: use a smaller pattern, or shorter text"
                );
            }
            if slice.bytes >= SLICE_BYTES || slice.work >= SLICE_WORK {
                slices.push(std::mem::replace(
                    &mut slice,
                    Slice { rows: row..row, ..Slice::default() },
                ));
            }
            let compiling = if compiles { (measures[1] * COMPILE_WORK) as usize } else { 0 };
            slice.rows.end += 1;
            slice.bytes = slice.bytes.saturating_add(bytes);
            slice.largest = slice.largest.max(bytes);
            slice.work = (slice.work + work).saturating_add(compiling);
        }
        slices.push(slice);
        Ok(slices)
    }

    fn invoke(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let varies = call.args.iter().any(|it| matches!(it, ColumnarValue::Array(_)));
        let slices = self.slices(&call, if varies { call.number_rows } else { 1 })?;
        checkpoint();
        if let [slice] = &slices[..] {
            let _room = make_room(&self.pool, slice.bytes, slice.largest)?;
            return Ok(self.inner.invoke_with_args(call)?);
        }
        // The estimates can be far too high, so what has been made counts as it is.
        let (mut parts, mut made) = (Vec::new(), 0_usize);
        for Slice { rows, bytes, largest, .. } in slices {
            let _room = make_room(&self.pool, made.saturating_add(bytes), largest)?;
            let cut = |argument: &ColumnarValue| match argument {
                ColumnarValue::Array(values) => values.slice(rows.start, rows.len()).into(),
                constant => constant.clone(),
            };
            let (args, number_rows) = (call.args.iter().map(cut).collect(), rows.len());
            let part = ScalarFunctionArgs { args, number_rows, ..call.clone() };
            let part = self.inner.invoke_with_args(part)?.into_array(number_rows)?;
            made += part.get_buffer_memory_size();
            parts.push(part);
            checkpoint();
        }
        Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?.into())
    }
}

impl ScalarUDFImpl for Bounded {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn aliases(&self) -> &[String] {
        self.inner.aliases()
    }

    fn signature(&self) -> &Signature {
        self.inner.signature()
    }

    fn return_type(&self, arguments: &[ArrowType]) -> DataFusionResult<ArrowType> {
        self.inner.return_type(arguments)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        Ok(self.invoke(call)?)
    }
}

impl PartialEq for Bounded {
    fn eq(&self, other: &Self) -> bool {
        self.inner == other.inner
    }
}

impl Eq for Bounded {}

impl Hash for Bounded {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.inner.hash(state);
    }
}
