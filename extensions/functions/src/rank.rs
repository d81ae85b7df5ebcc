//! Finds the least or greatest of some points, for the functions that need to know which one it is.

use std::cmp::Ordering;
use std::ops::Range;

use datafusion::arrow::array::AsArray;
use dendro_storage::{Number, Points, Value, match_type};

/// The index of the first point in a run whose value no other's compares with as `wanted`, in the
/// order of [`Value::total_cmp`]. The run is not empty.
pub fn best(points: &Points, run: Range<usize>, wanted: Ordering) -> usize {
    fn first(run: Range<usize>, beats: impl Fn(usize, usize) -> bool) -> usize {
        run.clone().fold(run.start, |best, index| if beats(index, best) { index } else { best })
    }
    let values = points.values().as_ref();
    match_type!(points.data_type(),
        T => {
            let values = T::slice(values);
            first(run, |a, b| match values[a].partial_cmp(&values[b]) {
                Some(Ordering::Equal) | None => {
                    Value::from(values[a]).total_cmp(&values[b].into()) == wanted
                }
                Some(order) => order == wanted,
            })
        },
        Boolean => {
            let values = values.as_boolean();
            first(run, |a, b| values.value(a).cmp(&values.value(b)) == wanted)
        },
        Text => {
            let values = values.as_string::<i64>();
            first(run, |a, b| values.value(a).cmp(values.value(b)) == wanted)
        },
    )
}

/// The memory that a value holds beyond its own size.
pub fn held_bytes(value: &Value) -> usize {
    value.as_text().map_or(0, str::len)
}
