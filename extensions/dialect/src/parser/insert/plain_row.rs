//! The quick way through an `INSERT`'s row of plain numbers, such as `(1700000000000, 21.5, -3)`.
//!
//! It takes only what the grammar would read in the same way, and leaves all else to it.

use crate::{Insert, Literal, Number, TimeBase};

const ONES: u64 = 0x0101_0101_0101_0101;

/// How much text is looked at for each value.
const WINDOW: usize = 64;

/// Adds the row whose `(` is at `open`, and returns the offset after its `)`; or adds nothing.
pub(super) fn read(sql: &str, open: usize, insert: &mut Insert, time: usize) -> Option<usize> {
    let before = (insert.times.len(), insert.values.len());
    let end = read_values(sql.as_bytes(), open, insert, time);
    if end.is_none() {
        insert.times.truncate(before.0);
        insert.values.truncate(before.1);
    }
    end
}

fn read_values(sql: &[u8], open: usize, insert: &mut Insert, time: usize) -> Option<usize> {
    let (mut at, last) = (open + 1, insert.measurements.len());
    for column in 0..=last {
        if sql.get(at) == Some(&b' ') {
            at += 1;
        }
        let text: &[u8; WINDOW] = sql.get(at..)?.first_chunk()?;
        let len = number_length(text)?;
        if text[len] != if column == last { b')' } else { b',' } {
            return None;
        }
        if column == time {
            let time = str::from_utf8(&text[..len]).ok()?.parse().ok()?;
            insert.times.push(TimeBase::Integer(time).into());
        } else {
            insert.values.push(Literal::Number(Number::from_prefix(text, len)?));
        }
        at += len + 1;
    }
    Some(at)
}

/// The length of `-?digits(.digits)?`. Eight bytes are tested at once.
#[inline]
fn number_length(text: &[u8; WINDOW]) -> Option<usize> {
    let others = |at: usize| {
        let values = u64::from_le_bytes(*text.get(at..)?.first_chunk()?) ^ (ONES * u64::from(b'0'));
        Some((((values & (ONES * 0x7f)) + ONES * 0x76) | values) & (ONES * 0x80))
    };
    let (mut start, mut has_point) = (usize::from(text[0] == b'-'), false);
    let (mut base, mut found) = (start, others(start)?);
    loop {
        while found == 0 {
            base += 8;
            found = others(base)?;
        }
        let end = base + found.trailing_zeros() as usize / 8;
        if end == start {
            return None;
        }
        if has_point || text[end] != b'.' {
            return Some(end);
        }
        (start, has_point, found) = (end + 1, true, found & (found - 1));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 2000,
            rng_seed: proptest::test_runner::RngSeed::Fixed(7),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        /// A tab after each `(` keeps a row from the quick way, and moves nothing that a space would not.
        #[test]
        fn it_reads_what_the_grammar_reads(
            time in 0_usize..2,
            rows in proptest::collection::vec(
                "( ?-?[0-9]{1,20}(\\.[0-9]{1,16})?|[-+.0-9e ,)é]{0,4}),( ?-?[0-9]{1,20}(\\.[0-9]{0,3})?)",
                1..4,
            ),
        ) {
            let columns = ["time, a", "a, time"][time];
            let parse = |open: &str| {
                let rows: Vec<_> = rows.iter().map(|row| format!("{open}{row})")).collect();
                crate::parse(&format!("INSERT INTO root.g.d({columns}) VALUES {}{:64}", rows.join(","), ""))
            };
            prop_assert_eq!(parse("( "), parse("(\t"));
        }
    }
}
