//! What a file records about the points of a page, a chunk or a series.
//!
//! ```text
//! count: varint, first time: i64, last time: i64, and then by type
//!   numbers    least, greatest, first, last, sum (i64 for 32-bit integers, else f64)
//!   BOOLEAN    first, last, sum: i64
//!   TEXT       first, last, each after its length: i32. STRING adds the least and the greatest.
//! ```

use crate::error::Parsed;
use crate::input::Input;
use crate::values::Type;

#[derive(Clone, Copy, Debug)]
pub struct Statistics {
    pub count: usize,
    pub first_time: i64,
    pub last_time: i64,
    /// Of numbers: the least, the greatest and the sum.
    summary: Option<[f64; 3]>,
}

impl Statistics {
    pub fn read(input: &mut Input, data_type: Type) -> Parsed<Self> {
        let (count, first_time, last_time) =
            (input.count()?, input.number(8)? as i64, input.number(8)? as i64);
        let mut summary = None;
        match data_type {
            Type::Times | Type::Blob => {}
            Type::Boolean => _ = input.take(10)?,
            Type::Text | Type::String => {
                for _ in 0..if data_type == Type::Text { 2 } else { 4 } {
                    input.number(4).and_then(|length| input.take(length as usize))?;
                }
            }
            _ => {
                let width = data_type.bits() as usize / 8;
                let [least, greatest] =
                    [input.number(width)?, input.number(width)?].map(|it| data_type.to_f64(it));
                input.take(2 * width)?;
                let sum_type =
                    if width == 4 && !data_type.is_float() { Type::Int64 } else { Type::Double };
                summary = Some([least, greatest, sum_type.to_f64(input.number(8)?)]);
            }
        }
        Ok(Self { count, first_time, last_time, summary })
    }

    pub fn fit_times(&self, times: &[i64]) -> bool {
        times.len() == self.count
            && times.is_sorted()
            && times.first().is_none_or(|&first| {
                (first, times[self.count - 1]) == (self.first_time, self.last_time)
            })
    }

    /// Whether numbers that were stored without rounding are those that were counted.
    pub fn fit_numbers(&self, data_type: Type, bits: &[u64]) -> bool {
        let Some([least, greatest, sum]) = self.summary else { return true };
        let (mut own_sum, mut magnitude, mut are_within) = (0.0, 0.0, true);
        for number in bits.iter().map(|&it| data_type.to_f64(it)) {
            (own_sum, magnitude) = (own_sum + number, magnitude + number.abs());
            are_within &= (least..=greatest).contains(&number);
        }
        // After a NaN or an overflow, the statistics say nothing. Writers add in different orders.
        !(sum.is_finite() || magnitude < 1e300)
            || (are_within && (own_sum - sum).abs() <= magnitude * 1e-9)
    }
}
