//! A few rows' values as the protocol has them, each after its length.
//!
//! They are rendered a column at a time, and only then put in rows. Where one value goes then does
//! not depend on the length of the last, so the processor can work on many at once.

use std::ops::Range;

use arrow::array::OffsetSizeTrait;

const LENGTH_BYTES: usize = 4;
/// The length -1 stands at the start of every sheet.
const NULL: Range<usize> = 0..LENGTH_BYTES;
/// A value that has not been rendered.
const BLANK: Range<usize> = 0..0;
/// A value up to this size is copied with what follows it, since a copy of fixed size costs less.
pub const STRIDE: usize = 32;

#[derive(Default)]
pub struct Sheet {
    bytes: Vec<u8>,
    /// Column after column.
    cells: Vec<Range<usize>>,
    rows: usize,
}

/// One column of a sheet, while it is rendered.
pub struct SheetColumn<'a> {
    bytes: &'a mut Vec<u8>,
    cells: &'a mut [Range<usize>],
}

impl Sheet {
    pub fn fill(
        &mut self,
        rows: usize,
        columns: usize,
        mut render: impl FnMut(usize, SheetColumn),
    ) {
        self.rows = rows;
        self.bytes.clear();
        self.bytes.extend((-1_i32).to_be_bytes());
        self.cells.clear();
        self.cells.resize(rows * columns, BLANK);
        for (column, cells) in self.cells.chunks_mut(rows).enumerate() {
            render(column, SheetColumn { bytes: &mut self.bytes, cells });
        }
        self.bytes.extend([0; STRIDE]);
    }

    /// The size of all values, with their lengths.
    pub fn bytes(&self) -> usize {
        self.cells.iter().map(|cell| cell.end - cell.start).sum()
    }

    fn cells(&self, row: usize) -> impl Iterator<Item = &Range<usize>> {
        self.cells.chunks_exact(self.rows).map(move |column| &column[row])
    }

    /// A row's values, without their lengths.
    pub fn values(&self, row: usize) -> impl Iterator<Item = Option<&[u8]>> {
        self.cells(row)
            .map(|it| (*it != NULL).then(|| &self.bytes[it.start + LENGTH_BYTES..it.end]))
    }

    /// Copies a row to `out[at..]`, which has [`STRIDE`] bytes to spare. Returns where it ends.
    #[inline]
    pub fn copy_row(&self, row: usize, out: &mut [u8], mut at: usize) -> usize {
        for cell in self.cells(row) {
            let len = cell.end - cell.start;
            if len <= STRIDE {
                out[at..][..STRIDE].copy_from_slice(&self.bytes[cell.start..][..STRIDE]);
            } else {
                out[at..][..len].copy_from_slice(&self.bytes[cell.clone()]);
            }
            at += len;
        }
        at
    }
}

impl SheetColumn<'_> {
    /// Renders the values that `render` gives as some bytes and a count of those that matter.
    /// Returns whether that was all of them.
    #[inline]
    pub fn set_short<T: Copy, const N: usize>(
        &mut self,
        values: &[T],
        render: impl Fn(T) -> Option<([u8; N], usize)>,
    ) -> bool {
        let (first, slot_bytes, mut all) = (self.bytes.len(), LENGTH_BYTES + N, true);
        self.bytes.resize(first + values.len() * slot_bytes, 0);
        let slots = self.bytes[first..].chunks_exact_mut(slot_bytes);
        for (row, ((&value, slot), cell)) in
            values.iter().zip(slots).zip(&mut *self.cells).enumerate()
        {
            let Some((bytes, len)) = render(value) else {
                all = false;
                continue;
            };
            slot[..LENGTH_BYTES].copy_from_slice(&(len as u32).to_be_bytes());
            slot[LENGTH_BYTES..].copy_from_slice(&bytes);
            let start = first + row * slot_bytes;
            *cell = start..start + LENGTH_BYTES + len;
        }
        all
    }

    /// Renders texts that lie one after another in `joined`, between these offsets.
    pub fn set_joined<O: OffsetSizeTrait>(&mut self, offsets: &[O], joined: &[u8]) {
        let (first, base) = (self.bytes.len(), offsets[0].as_usize());
        let end =
            first + offsets[self.cells.len()].as_usize() - base + self.cells.len() * LENGTH_BYTES;
        self.bytes.resize(end + STRIDE, 0);
        for (row, (ends, cell)) in offsets.windows(2).zip(&mut *self.cells).enumerate() {
            let (from, len) = (ends[0].as_usize(), ends[1].as_usize() - ends[0].as_usize());
            let start = first + from - base + row * LENGTH_BYTES;
            let (length, text) = self.bytes[start..].split_at_mut(LENGTH_BYTES);
            length.copy_from_slice(&(len as u32).to_be_bytes());
            match joined[from..].first_chunk::<STRIDE>() {
                Some(padded) if len <= STRIDE => text[..STRIDE].copy_from_slice(padded),
                _ => text[..len].copy_from_slice(&joined[from..][..len]),
            }
            *cell = start..start + LENGTH_BYTES + len;
        }
        self.bytes.truncate(end);
    }

    #[inline]
    pub fn is_blank(&self, row: usize) -> bool {
        self.cells[row] == BLANK
    }

    #[inline]
    pub fn set_null(&mut self, row: usize) {
        self.cells[row] = NULL;
    }

    /// Gives a row the value of the one before.
    #[inline]
    pub fn repeat(&mut self, row: usize) {
        self.cells[row] = self.cells[row - 1].clone();
    }

    #[inline]
    pub fn set(&mut self, row: usize, write: impl FnOnce(&mut Vec<u8>)) {
        self.cells[row] = write_sized(self.bytes, write);
    }
}

/// Writes a value after its length. Returns where they are.
#[inline]
pub fn write_sized(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) -> Range<usize> {
    let start = out.len();
    out.extend_from_slice(&[0; LENGTH_BYTES]);
    write(out);
    let length = (out.len() - start - LENGTH_BYTES) as u32;
    out[start..][..LENGTH_BYTES].copy_from_slice(&length.to_be_bytes());
    start..out.len()
}
