//! What one scan read last. A device's series are read side by side, so each run of
//! its times is decoded or copied once, and their buffers are then the very same.

use std::collections::VecDeque;

use arrow_buffer::ScalarBuffer;
use parking_lot::Mutex;

use crate::Timestamp;
use crate::chunk_file::ReadAhead;

const KEPT: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TimesAt {
    File {
        id: u64,
        offset: u64,
    },
    /// `table` is an address, which the scan's snapshot keeps from being used again.
    Memory {
        table: usize,
        block: usize,
        rows: (usize, usize),
    },
}

#[derive(Default)]
pub struct Recent {
    pub times: RecentTimes,
    pub bytes: ReadAhead,
}

#[derive(Default)]
pub struct RecentTimes(Mutex<VecDeque<(TimesAt, ScalarBuffer<Timestamp>)>>);

impl RecentTimes {
    pub fn get(&self, place: TimesAt) -> Option<ScalarBuffer<Timestamp>> {
        self.0.lock().iter().find(|(it, _)| *it == place).map(|(_, times)| times.clone())
    }

    pub fn put(&self, place: TimesAt, times: Vec<Timestamp>) -> ScalarBuffer<Timestamp> {
        let times = ScalarBuffer::from(times);
        let mut recent = self.0.lock();
        recent.truncate(KEPT - 1);
        recent.push_front((place, times.clone()));
        times
    }
}
