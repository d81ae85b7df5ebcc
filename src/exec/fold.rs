//! Summarises one series window by window.
//!
//! A page that lies within a window gives its statistics and is never decoded. Any other is decoded
//! once, and each window takes a slice of it.

use std::collections::VecDeque;
use std::ops::Range;

use dendro_storage::{
    Cursor, DataType, Order, Page, Points, Segment, Summary, TimeRange, Timestamp, Wanted,
};

use super::Grid;
use super::align::Aligner;
use crate::error::Result;

pub(super) enum Feed {
    Series(Cursor),
    /// The points of one series of this type that pass a filter.
    Filtered(Aligner, DataType),
}

enum Held {
    Page(Page),
    /// Points, and those of them that a window may still want.
    Points(Points, Range<usize>),
}

impl Held {
    fn times(&self) -> TimeRange {
        match self {
            Self::Page(page) => page.times(),
            Self::Points(points, left) => {
                TimeRange::new(points.times()[left.start], points.times()[left.end - 1])
            }
        }
    }

    fn points(points: Points) -> Self {
        let all = 0..points.len();
        Self::Points(points, all)
    }
}

/// How many of the ascending `times` are before `time`. A right guess saves the search.
#[inline]
fn count_before(times: &[Timestamp], time: Timestamp, guess: usize) -> usize {
    let is_before = |index: usize| times.get(index).is_some_and(|&it| it < time);
    if (guess == 0 || is_before(guess - 1)) && !is_before(guess) {
        return guess;
    }
    times.partition_point(|&it| it < time)
}

#[inline]
fn locate(window: TimeRange, times: &[Timestamp], guess: usize) -> Range<usize> {
    let start = count_before(times, window.first, 0);
    match window.last.checked_add(1) {
        Some(end) => start..start + count_before(&times[start..], end, guess),
        None => start..times.len(),
    }
}

pub(super) struct Folder {
    feed: Feed,
    wanted: Wanted,
    /// What has been read and is not behind us, in the order of the read.
    held: VecDeque<Held>,
    /// That of the first window which has not been summarised and may have points.
    position: i64,
    /// How many points the last window took. With even readings the next takes as many.
    guess: usize,
}

impl Folder {
    pub fn new(feed: Feed, wanted: Wanted, grid: &Grid) -> Self {
        Self { feed, wanted, held: VecDeque::new(), position: grid.read().start, guess: 0 }
    }

    async fn pull(&mut self) -> Result<bool> {
        let held = match &mut self.feed {
            Feed::Series(cursor) => cursor.next().await?.map(|segment| match segment {
                Segment::Page(page) => Held::Page(page),
                Segment::Points(points) => Held::points(points),
            }),
            Feed::Filtered(aligner, data_type) => {
                Box::pin(aligner.next()).await?.map(|mut rows| {
                    let values = rows
                        .columns
                        .swap_remove(0)
                        .expect("each row has a point of the one series");
                    Held::points(Points::new(rows.times, values, *data_type))
                })
            }
        };
        Ok(held.map(|held| self.held.push_back(held)).is_some())
    }

    /// The position of the next window that may have points.
    pub async fn peek(&mut self, grid: &Grid) -> Result<Option<i64>> {
        if self.position >= grid.read().end || (self.held.is_empty() && !self.pull().await?) {
            return Ok(None);
        }
        let first = grid.order().keys(self.held[0].times()).0;
        let found = grid.seek(self.position, first);
        self.position = found.unwrap_or(i64::MAX);
        Ok(found)
    }

    /// The summaries of the windows before position `end` that have points.
    pub async fn fold(&mut self, grid: &Grid, end: i64) -> Result<Vec<(i64, Summary)>> {
        let mut summaries =
            Vec::with_capacity(end.saturating_sub(self.position).clamp(0, 64) as usize);
        while let Some(position) = self.peek(grid).await?.filter(|&position| position < end) {
            self.position += 1;
            let later = (self.position < grid.read().end).then(|| grid.times(self.position));
            self.window(position, grid.times(position), later, grid.order(), &mut summaries)
                .await?;
        }
        Ok(summaries)
    }

    /// Adds the summary of one window, if it has points, and lets go of those before the `later` one.
    async fn window(
        &mut self,
        position: i64,
        window: TimeRange,
        later: Option<TimeRange>,
        order: Order,
        summaries: &mut Vec<(i64, Summary)>,
    ) -> Result<()> {
        let (leaves, kept_from) = (order.keys(window).1, later.map(|it| order.keys(it).0));
        let mut add = |part: Summary| match summaries.last_mut() {
            Some((own, total)) if *own == position => total.merge(&part),
            _ => summaries.push((position, part)),
        };
        let mut at = 0;
        while at < self.held.len() || self.pull().await? {
            let held = &mut self.held[at];
            let (first, last) = order.keys(held.times());
            if first > leaves {
                break;
            }
            if let Held::Page(page) = held
                && page.times().overlaps(window)
            {
                match (page.summary().filter(|it| window.covers(it.times)), &self.feed) {
                    (Some(summary), _) => add(summary.clone()),
                    (None, Feed::Series(cursor)) => *held = Held::points(cursor.read(page).await?),
                    (None, Feed::Filtered(..)) => unreachable!("a filter gives points, not pages"),
                }
            }
            let mut is_spent = kept_from.is_none_or(|kept_from| last < kept_from);
            if let Held::Points(points, left) = held {
                let times = &points.times()[left.clone()];
                let inside = locate(window, times, self.guess);
                self.guess = inside.len();
                if !inside.is_empty() {
                    let inside = left.start + inside.start..left.start + inside.end;
                    add(Summary::of(points, inside, self.wanted));
                }
                match (kept_from.filter(|_| !is_spent), order) {
                    (Some(key), Order::Ascending) => {
                        left.start += count_before(times, key, self.guess)
                    }
                    (Some(key), _) => {
                        left.end = left.start + times.partition_point(|&it| !it >= key)
                    }
                    (None, _) => {}
                }
                is_spent |= left.start == left.end;
            }
            if is_spent {
                self.held.remove(at);
            } else {
                at += 1;
            }
            if last >= leaves {
                break;
            }
        }
        Ok(())
    }
}
