//! The parts of scans. A type that keeps its fields to itself lists them in its own file.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType as ArrowType, Field, Schema};
use chrono_tz::Tz;
use datafusion_proto::protobuf;
use dendro_dialect::{Comparison, Duration, Operator};
use dendro_functions::{
    Aggregate, Change, FUNCTIONS, Function, Join, Keep, Listing, Pointwise, Selector, Sliding,
    Spread, Statistic, TextPattern,
};
use dendro_storage::binary::{Decoded, Malformed, Put};
use dendro_storage::{
    DataType, Order, Path, Precision, Sum, Summary, TimeRange, TimeSet, Value, Wanted,
};
use prost::Message;

use super::{Decoder, Encoder, Portable, portable, portable_by};
use crate::calendar::{Calendar, Zone};
use crate::exec::{
    Aggregation, Argument, CalculatedScan, Calculation, Closed, Cut, Formula, Lane, Measures,
    Output, Predicate, Reading, RowColumn, RowScan, SegmentScan, Selection, Source, Step,
    TallyScan, Test, ValueFilter,
};

portable!(
    enum Ordering {
        Less,
        Equal,
        Greater,
    }
);
portable!(
    enum DataType {
        Boolean,
        Int32,
        Int64,
        Float,
        Double,
        Text,
    }
);
portable!(
    enum Value {
        Boolean(it),
        Int32(it),
        Int64(it),
        Float(it),
        Double(it),
        Text(it),
    }
);
portable!(struct Sum { high, low });
portable!(struct Summary { count, times, first, last, bounds, sum });

portable!(
    enum Order {
        Ascending,
        Descending,
    }
);
portable!(
    enum Precision {
        Millis,
        Micros,
        Nanos,
    }
);
portable!(
    enum Zone {
        Fixed(east),
        Named(zone),
    }
);
portable!(
    enum Closed {
        Left,
        Right,
    }
);
portable!(struct Calendar { zone, precision });
portable!(struct Duration { months, days, nanos });
portable!(struct TimeRange { first, last });

portable!(
    enum Comparison {
        Eq,
        NotEq,
        Lt,
        LtEq,
        Gt,
        GtEq,
    }
);
portable!(enum Test { Always(passes), Compare(how, value), In { values, negated }, Pattern { pattern, negated } });
portable!(
    enum Predicate {
        All(parts),
        Any(parts),
        Time(times),
        Value(series, test),
        Formula(inputs, formula),
    }
);
portable!(struct ValueFilter { series, predicate });
portable!(struct Lane { series, target });
portable!(struct Source { device, lanes, filter });
portable!(struct Selection { snapshot, sources, times, order });
portable!(
    enum RowColumn {
        Time,
        Device,
        Source,
        Target(target),
    }
);
portable!(struct RowScan { selection, columns, schema, limit });

portable!(
    enum Aggregate {
        Count,
        Sum,
        Avg,
        MinValue,
        MaxValue,
        Extreme,
        FirstValue,
        LastValue,
        MinTime,
        MaxTime,
    }
);
portable!(struct Wanted { sum, bounds });
portable!(struct Output { function, target });
portable!(struct Aggregation { selection, grid, targets, outputs, time_type });

portable!(
    enum Operator {
        Add,
        Subtract,
        Multiply,
        Divide,
        Remainder,
    }
);
portable!(
    enum Pointwise {
        Math(function),
        Round(places),
        Negate,
        Abs,
        Cast(to),
        Contains(part),
    }
);
portable!(
    enum Change {
        Difference,
        AbsoluteDifference,
        Derivative,
        AbsoluteDerivative,
        TimeDifference,
    }
);
portable!(
    enum Step {
        Input(column, of),
        Chosen(column, of),
        Time,
        Source,
        Constant(value, of),
        OfSource(entries),
        Apply(function, a),
        Arithmetic(operator, a, b),
        Test(test, a),
        Compare(how, a, b),
        And(a, b),
        Or(a, b),
        Not(a),
        IsNull(a),
        Choose(condition, a, b),
        Change(change, a),
    }
);
portable!(struct Formula { program, result });
portable!(struct Sliding { by_time, size, step, begin, end });
portable!(enum Selector { Best { count, wanted }, M4(windows) });
portable!(struct Calculation { targets, selectors, program, outputs });
portable!(struct Reading { selection, gate, pool });
portable!(struct CalculatedScan { reading, calculation, wanted, schema });

portable!(
    enum Join {
        Linear,
        Previous,
    }
);
portable!(
    enum Spread {
        SampleDeviation,
        Deviation,
        SampleVariance,
        Variance,
    }
);
portable!(struct Keep { length, when });
portable!(
    enum Statistic {
        Basic(aggregate),
        CountIf(keep),
        Mode,
        TimeDuration,
        Spread(spread),
        By(wanted),
        Percentile(rank),
        TimeWeightedAvg(join),
        Integral(join, unit),
        Increase,
        Rate(unit),
    }
);
portable!(struct Argument { calculation, statistics });
portable!(struct Measures { reading, arguments, statistics });
portable!(struct TallyScan { measures, grid, merges, schema });
portable!(
    enum Cut {
        Session(gap, calendar),
        Variation(delta),
        Condition(keep),
        Count(rows),
    }
);
portable!(struct SegmentScan { measures, cut, control, schema });

portable_by! {
    Path: |it, out| it.encode(&mut out.bytes), |input| Self::decode(&mut input.bytes);
    TimeSet: |it, out| it.ranges().to_vec().put(out), |input| input.take().map(|it: Vec<TimeRange>| it.into_iter().collect());
    Tz: |it, out| out.bytes.put_str(it.name()), |input| input.bytes.str()?.parse().or(Err(Malformed("unknown zone")));
    // Only a step above a scan has an array.
    ArrayRef: |_, _| (), |_| Err(Malformed("an array is out of place"));
}

impl Portable for Schema {
    fn put(&self, out: &mut Encoder) {
        let schema = protobuf::Schema::try_from(self).expect("a scan's columns have plain types");
        out.bytes.put_bytes(&schema.encode_to_vec());
    }

    fn take(input: &mut Decoder) -> Decoded<Self> {
        let schema = protobuf::Schema::decode(input.bytes.bytes()?).ok();
        schema.and_then(|it| Self::try_from(&it).ok()).ok_or(Malformed("a schema is not valid"))
    }
}

impl Portable for ArrowType {
    fn put(&self, out: &mut Encoder) {
        Schema::new([Arc::new(Field::new("", self.clone(), true))]).put(out);
    }

    fn take(input: &mut Decoder) -> Decoded<Self> {
        let schema: Schema = input.take()?;
        Ok(schema.fields().first().ok_or(Malformed("a type is missing"))?.data_type().clone())
    }
}

impl Portable for TextPattern {
    fn put(&self, out: &mut Encoder) {
        self.is_like().put(out);
        out.bytes.put_str(self.text());
    }

    fn take(input: &mut Decoder) -> Decoded<Self> {
        let compile = if input.take()? { Self::like } else { Self::regexp };
        compile(input.bytes.str()?).or(Err(Malformed("a pattern is not valid")))
    }
}

/// It goes by its place in the list of functions, from which a scan's was copied.
impl Portable for fn(f64) -> f64 {
    fn put(&self, out: &mut Encoder) {
        let is_it = |listing: &Listing| matches!(listing.function, Function::Math(it) if std::ptr::fn_addr_eq(it, *self));
        FUNCTIONS.iter().position(is_it).unwrap_or(usize::MAX).put(out);
    }

    fn take(input: &mut Decoder) -> Decoded<Self> {
        match FUNCTIONS.get(input.take::<usize>()?) {
            Some(Listing { function: Function::Math(function), .. }) => Ok(*function),
            _ => Err(Malformed("unknown function")),
        }
    }
}
