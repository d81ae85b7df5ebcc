//! Quick ways between doubles and short decimals such as `-21.75`, which is what most readings are.
//!
//! A whole number below 10^15 and a power of ten are both exact in a double, so their quotient is the
//! correctly rounded value of the decimal; and no other decimal of up to 15 digits has that value.

const POWERS_OF_TEN: [f64; 8] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];

const ONES: u64 = 0x0101_0101_0101_0101;

/// Reads up to eight digits or seven and a point, perhaps after a minus sign. Any other text is for
/// a full parser. All digits are handled at once, so that no branch depends on how many there are.
#[inline(always)]
pub fn parse(text: &[u8]) -> Option<f64> {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let len = digits.len();
    let word = match (digits.first_chunk(), digits.last_chunk()) {
        _ if !(1..=8).contains(&len) || digits == b"." => return None,
        (Some(&head), Some(&tail)) => {
            u64::from(u32::from_le_bytes(head))
                | u64::from(u32::from_le_bytes(tail)) << (8 * (len - 4))
        }
        _ => [0, len / 2, len - 1]
            .iter()
            .fold(0, |word, &at| word | u64::from(digits[at]) << (8 * at)),
    };
    // Each digit's value, with the last in the top byte and zeros before the first.
    let mut values = (word ^ (ONES * u64::from(b'0'))) << (64 - 8 * len);
    let others = (values.wrapping_add(ONES * 0x76) | values) & (ONES * 0x80);
    let mut decimals = 0;
    if others != 0 {
        let point = others.trailing_zeros() - 7;
        if !others.is_power_of_two() || (values >> point) as u8 != b'.' ^ b'0' {
            return None;
        }
        let before = (1 << point) - 1;
        values = (values & before) << 8 | values & (!before << 8);
        decimals = 7 - point as usize / 8;
    }
    let pairs = (values * 10 + (values >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    let value = f64::from(fours as u32 * 10_000 + (fours >> 32) as u32) / POWERS_OF_TEN[decimals];
    Some(if len < text.len() { -value } else { value })
}

/// The shortest text of a double that has at most seven digits before its point and four after.
pub struct Short {
    bytes: [u8; 16],
    len: usize,
    pub is_whole: bool,
}

impl Short {
    #[inline]
    pub fn of(value: f64) -> Option<Self> {
        let scaled = (value.abs() * 1e4 + 0.5) as i64;
        if !(1..100_000_000_000).contains(&scaled) || scaled as f64 / 1e4 != value.abs() {
            return None;
        }
        let (whole, part) = ((scaled / 10_000) as u32, four_digits((scaled % 10_000) as u32));
        let whole =
            u64::from(four_digits(whole / 10_000)) | u64::from(four_digits(whole % 10_000)) << 32;
        let skipped = (whole | 1 << 56).trailing_zeros() as usize / 8;
        let decimals = 4 - part.leading_zeros() as usize / 8;

        let text = u128::from(whole)
            | u128::from(part) << 72
            | u128::from_le_bytes(*b"00000000.0000\0\0\0");
        let (text, len) = (text >> (8 * skipped), 8 - skipped + decimals + usize::from(part != 0));
        let (text, len) =
            if value < 0.0 { (text << 8 | u128::from(b'-'), len + 1) } else { (text, len) };
        Some(Self { bytes: text.to_le_bytes(), len, is_whole: part == 0 })
    }

    /// The text is the first so many of these bytes.
    #[inline]
    pub fn padded(self) -> ([u8; 16], usize) {
        (self.bytes, self.len)
    }

    /// A copy of fixed size and a cut cost less than a copy of the right size.
    #[inline]
    pub fn append_to(&self, out: &mut Vec<u8>) {
        let end = out.len() + self.len;
        out.extend_from_slice(&self.bytes);
        out.truncate(end);
    }
}

/// The values of a number's four digits, the first in the lowest byte.
#[inline]
fn four_digits(number: u32) -> u32 {
    let pairs = (number / 100) | (number % 100) << 16;
    let tens = ((pairs * 103) >> 10) & 0x000f_000f;
    tens | (pairs - tens * 10) << 8
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    #[test]
    fn the_quick_ways_agree_with_the_standard_library() {
        let (mut rng, mut quick) = (StdRng::seed_from_u64(1), 0);
        for _ in 0..50_000 {
            let value = (rng.random::<i64>() >> rng.random_range(8..64)) as f64
                / POWERS_OF_TEN[rng.random_range(0..7)];
            let text = value.to_string();
            assert!(
                parse(text.as_bytes()).is_none_or(|parsed| parsed.to_bits() == value.to_bits()),
                "{text}"
            );
            if let Some(short) = Short::of(value) {
                let mut out = Vec::new();
                short.append_to(&mut out);
                assert_eq!(
                    (str::from_utf8(&out).unwrap(), short.is_whole),
                    (&*text, value.fract() == 0.0)
                );
                assert!(out.len() > 8 || parse(&out) == Some(value), "{text}");
                quick += 1;
            }
        }
        assert!(quick > 10_000);
        for text in ["", "-", ".", "1.2.3", "1e3", " 1", "--1", "1/2", "1:2", "1é", "123456789"] {
            assert_eq!(parse(text.as_bytes()), None, "{text}");
        }
    }
}
