//! The functions that choose some of a series' points: `top_k`, `bottom_k` and `m4`.

use std::cmp::Ordering;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use dendro_storage::{Points, Timestamp, Value};

use crate::rank::{best, held_bytes};

type Point = (Timestamp, Value);

#[derive(Clone, Copy, Debug)]
pub enum Selector {
    /// The points whose values compare in this way with the others'. Of equals, the earlier win.
    Best {
        count: usize,
        wanted: Ordering,
    },
    M4(Sliding),
}

/// Windows that start every `step` and are `size` long, in ticks or in points. Both are above zero.
#[derive(Clone, Copy, Debug)]
pub struct Sliding {
    pub by_time: bool,
    pub size: u64,
    pub step: u64,
    /// Where the first window starts, if not at the first point.
    pub begin: Option<Timestamp>,
    /// The first time that is left out.
    pub end: Option<Timestamp>,
}

/// A selector at work on one series.
#[derive(Debug)]
pub struct Sieve {
    selector: Selector,
    /// The best points so far, and some that have yet to be weighed against them.
    candidates: Vec<Point>,
    /// A value that enough points have reached.
    threshold: Option<Value>,
    /// The number of each window that may get more points, and its first, least, greatest and last.
    open: VecDeque<(u128, [Point; 4])>,
    chosen: BTreeMap<Timestamp, Value>,
    origin: Option<Timestamp>,
    seen: u64,
}

impl Sieve {
    pub fn new(selector: Selector) -> Self {
        let (candidates, threshold, open, chosen, origin, seen) = Default::default();
        Self { selector, candidates, threshold, open, chosen, origin, seen }
    }

    /// Takes the next points, and returns those that are now known to be chosen.
    pub fn add(&mut self, points: &Points) -> Vec<Point> {
        match self.selector {
            Selector::Best { count, wanted } => self.weigh(points, count, wanted),
            Selector::M4(sliding) => self.slide(points, sliding),
        }
        let undecided = self.open.front().map(|(_, [first, ..])| self.chosen.split_off(&first.0));
        std::mem::replace(&mut self.chosen, undecided.unwrap_or_default()).into_iter().collect()
    }

    /// The rest of the chosen points.
    pub fn finish(mut self) -> Vec<Point> {
        if let Selector::Best { count, wanted } = self.selector {
            self.prune(count, wanted);
        }
        self.chosen.extend(self.candidates);
        self.chosen.extend(self.open.into_iter().flat_map(|(_, points)| points));
        self.chosen.into_iter().collect()
    }

    pub fn bytes(&self) -> usize {
        let texts: usize = self.candidates.iter().map(|point| held_bytes(&point.1)).sum();
        texts
            + (self.candidates.capacity() + 5 * self.open.len() + self.chosen.len())
                * size_of::<Point>()
    }

    fn weigh(&mut self, points: &Points, count: usize, wanted: Ordering) {
        for point in (0..points.len()).map(|index| points.get(index)) {
            if self.threshold.as_ref().is_none_or(|it| point.1.total_cmp(it) == wanted) {
                self.candidates.push(point);
            }
            if self.candidates.len() / 2 >= count {
                self.prune(count, wanted);
            }
        }
    }

    fn prune(&mut self, count: usize, wanted: Ordering) {
        self.candidates.sort_by(|a, b| match wanted {
            Ordering::Greater => b.1.total_cmp(&a.1),
            _ => a.1.total_cmp(&b.1),
        });
        self.candidates.truncate(count);
        self.threshold = self.candidates.last().map(|point| point.1.clone());
    }

    /// Cuts the points into runs within which no window starts or ends.
    fn slide(&mut self, points: &Points, sliding: Sliding) {
        let times = points.times();
        let Some(&first) = times.first() else { return };
        let origin = *self.origin.get_or_insert(sliding.begin.unwrap_or(first));
        let (size, step) = (u128::from(sliding.size), u128::from(sliding.step));
        let mut start = times.partition_point(|&time| time < origin);
        let end = times.partition_point(|&time| sliding.end.is_none_or(|end| time < end));
        let offset = |time: Timestamp| u128::from(time.abs_diff(origin));
        while start < end {
            let at = if sliding.by_time { offset(times[start]) } else { self.seen.into() };
            let windows = at.checked_sub(size).map_or(0, |past| past / step + 1)..at / step + 1;
            let edge = (windows.start * step + size).min(windows.end * step);
            let length = match sliding.by_time {
                true => times[start..end].partition_point(|&time| offset(time) < edge),
                false => (edge - at).min((end - start) as u128) as usize,
            };
            self.add_run(points, start..start + length, windows);
            (start, self.seen) = (start + length, self.seen + length as u64);
        }
    }

    fn add_run(&mut self, points: &Points, run: Range<usize>, windows: Range<u128>) {
        while let Some((_, closed)) = self.open.pop_front_if(|it| it.0 < windows.start) {
            self.chosen.extend(closed);
        }
        let [least, greatest] =
            [Ordering::Less, Ordering::Greater].map(|it| best(points, run.clone(), it));
        let own = [run.start, least, greatest, run.end - 1].map(|index| points.get(index));
        for (_, [_, least, greatest, last]) in &mut self.open {
            if own[1].1.total_cmp(&least.1).is_lt() {
                least.clone_from(&own[1]);
            }
            if own[2].1.total_cmp(&greatest.1).is_gt() {
                greatest.clone_from(&own[2]);
            }
            last.clone_from(&own[3]);
        }
        let begun = self.open.back().map_or(windows.start, |(number, _)| number + 1);
        self.open.extend((begun..windows.end).map(|number| (number, own.clone())));
    }
}
