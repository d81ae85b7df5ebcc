//! `GROUP BY ([start, end), interval, step)`.

use dendro_dialect::{Bounds, Window};
use dendro_storage::{Order, TimeRange};

use super::Planner;
use crate::error::{Result, fail};
use crate::exec::{Closed, Grid};

impl Planner<'_> {
    pub(super) fn grid(&self, window: &Window, order: Order) -> Result<Grid> {
        let (mut start, mut end) =
            (self.bindings.time(&window.start)?, self.bindings.time(&window.end)?);
        if start >= end && !self.bindings.is_bound() {
            // A parameter's stand-in is at fault, and any range describes the result as well.
            (start, end) = (0, 1);
        }
        let (origin, range, closed) = match &window.bounds {
            Bounds::Closed { origin } if start <= end => {
                (self.bindings.time(origin)?, TimeRange::new(start, end), Closed::Left)
            }
            Bounds::LeftClosed if start < end => {
                (start, TimeRange::new(start, end - 1), Closed::Left)
            }
            Bounds::RightClosed if start < end => {
                (start, TimeRange::new(start + 1, end), Closed::Right)
            }
            _ => fail!(InvalidParameterValue, "the range of GROUP BY must start before it ends"),
        };
        let lengths = (window.interval, window.step.unwrap_or(window.interval));
        Grid::new(self.bindings.calendar, origin, range, lengths, closed, order)
    }
}
