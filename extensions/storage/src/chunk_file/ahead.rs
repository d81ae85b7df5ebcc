//! Reading ahead. A scan of many of a device's series asks for pages that lie close together, and a
//! request to the store costs more than the bytes of a few pages.

use std::ops::Range;

use bytes::Bytes;
use parking_lot::Mutex;

/// Small enough that the bytes are still in the processor's cache when their turn comes.
const MOST_BYTES: u64 = 64 << 10;

/// What one scan read last.
#[derive(Default)]
pub struct ReadAhead(Mutex<Window>);

#[derive(Default)]
struct Window {
    file: u64,
    start: u64,
    bytes: Bytes,
    /// The end of the last part that was asked for.
    used: u64,
}

pub enum Lookup {
    Found(Bytes),
    /// The part comes soon after the last one, so it is worth reading on to this offset.
    Next(u64),
    Elsewhere,
}

impl ReadAhead {
    /// `part` is not empty.
    pub fn look_up(&self, file: u64, part: &Range<u64>) -> Lookup {
        let window = &mut *self.0.lock();
        let (start, len) = (window.start, window.bytes.len() as u64);
        if window.file != file || part.start < start {
            Lookup::Elsewhere
        } else if part.end - start <= len {
            window.used = part.end;
            Lookup::Found(
                window.bytes.slice((part.start - start) as usize..(part.end - start) as usize),
            )
        } else if (0..=2 * (part.end - part.start)).contains(&part.start.wrapping_sub(window.used))
        {
            Lookup::Next(part.end.max(part.start.saturating_add(MOST_BYTES.min(4 * len))))
        } else {
            Lookup::Elsewhere
        }
    }

    /// Takes bytes that begin with `part`, and returns that.
    pub fn keep(&self, file: u64, part: &Range<u64>, bytes: Bytes) -> Bytes {
        let own = bytes.slice(..bytes.len().min((part.end - part.start) as usize));
        // A page of long texts is not held on to.
        let bytes = if bytes.len() as u64 > MOST_BYTES { Bytes::new() } else { bytes };
        *self.0.lock() = Window { file, start: part.start, bytes, used: part.end };
        own
    }
}
