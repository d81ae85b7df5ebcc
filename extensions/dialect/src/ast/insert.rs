//! `INSERT` into one device. There is one time per row, and one value per row and measurement.

use super::{Literal, Path, TimeExpr};

#[derive(Debug, Clone, PartialEq)]
pub struct Insert {
    pub device: Path,
    /// The columns other than time: at least one. A name may be repeated.
    pub measurements: Vec<String>,
    pub aligned: bool,
    /// `now()` for the single row of a statement without a time column.
    pub times: Vec<TimeExpr>,
    /// Row after row.
    pub values: Vec<Literal>,
}

impl Insert {
    /// The values of each row, in the order of `measurements`.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[Literal]> {
        self.values.chunks_exact(self.measurements.len())
    }

    /// The values of the measurement at `index`, in the order of `times`.
    pub fn column(&self, index: usize) -> impl ExactSizeIterator<Item = &Literal> {
        self.rows().map(move |row| &row[index])
    }
}
