//! Swinging-door trending: drops the points that lie within a deviation of a straight line between
//! two kept ones.

use arrow_buffer::BooleanBufferBuilder;

use crate::{Points, SwingingDoor};

impl SwingingDoor {
    /// The points to keep; always the first and the last.
    ///
    /// Two doors hinge at the pivot, one deviation above and below it, and open just far enough to
    /// take each point in. Once they are parallel or wider, no line from the pivot fits all the
    /// points, so the one before becomes the next pivot.
    pub(crate) fn thin(&self, points: &Points) -> Points {
        let times = points.times();
        let value = |index| points.get(index).1.as_f64().unwrap_or(f64::NAN);
        let apart = |from: usize, to: usize| times[to].abs_diff(times[from]);
        let slopes = |pivot: usize, index: usize| {
            let (rise, run) = (value(index) - value(pivot), apart(pivot, index) as f64);
            ((rise - self.deviation) / run, (rise + self.deviation) / run)
        };
        const SHUT: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

        let mut keep = BooleanBufferBuilder::new(points.len());
        keep.append_n(points.len(), false);
        keep.set_bit(0, true);
        keep.set_bit(points.len() - 1, true);
        let (mut pivot, mut doors) = (0, SHUT);
        for index in 1..points.len() {
            let (upper, lower) = slopes(pivot, index);
            doors = (doors.0.max(upper), doors.1.min(lower));
            // No line leads to or from a NaN or an infinity.
            let fits = doors.0 < doors.1 && upper.is_finite();
            if !fits && apart(pivot, index - 1) > self.min_time.unsigned_abs() {
                pivot = index - 1;
                keep.set_bit(pivot, true);
                doors = slopes(pivot, index);
                if !doors.0.is_finite() {
                    doors = (SHUT.1, SHUT.0);
                }
            } else if !fits {
                doors = (SHUT.1, SHUT.0);
            }
            if apart(pivot, index) >= self.max_time.unsigned_abs() {
                (pivot, doors) = (index, SHUT);
                keep.set_bit(pivot, true);
            }
        }
        points.filter(&keep.finish().into())
    }
}
