//! What an import or an export has moved, for the line that ends it.

use std::time::Instant;

use dendro::shared::Zone;

use super::moment::Moment;

#[derive(Default)]
pub struct Tally {
    pub series: usize,
    pub points: usize,
    /// The first and the last time.
    pub range: Option<(Moment, Moment)>,
}

/// A count with its noun.
pub fn some(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Tally {
    pub fn cover(&mut self, (first, last): (Moment, Moment)) {
        let (before, after) = self.range.unwrap_or((first, last));
        self.range = Some((first.min(before), last.max(after)));
    }

    pub fn line(&self, verb: &str, zone: Zone, started: Instant) -> String {
        let range = self
            .range
            .map(|(first, last)| format!(", {} to {}", first.show(zone), last.show(zone)));
        format!(
            "{verb} {} series, {}{}, in {:.2} s",
            self.series,
            some(self.points, "point"),
            range.unwrap_or_default(),
            started.elapsed().as_secs_f64()
        )
    }
}
