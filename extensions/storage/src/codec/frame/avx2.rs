//! Running totals of narrow differences, a group at a time: the inner loop of most scans.

use std::arch::x86_64::*;

use super::GROUP;

/// Up to here a group fits in 16 bytes, and a frame's offsets add up within 32 bits.
pub const MAX_WIDTH: usize = 16;

/// Does what [`super::unpack_sums`] does.
#[target_feature(enable = "avx2")]
pub fn unpack_sums(packed: &[u8], least: i64, width: usize, sum: i64, groups: &mut [[i64; GROUP]]) {
    let each = _mm256_set1_epi32;
    // Each lane takes the four bytes from that in which its offset begins.
    let bits = _mm256_mullo_epi32(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), each(width as i32));
    let first_bytes = _mm256_mullo_epi32(_mm256_srli_epi32::<3>(bits), each(0x0101_0101));
    let picks = _mm256_add_epi32(first_bytes, each(0x0302_0100));
    let (shifts, mask) = (_mm256_and_si256(bits, each(7)), each((1 << width) - 1));

    // A total is the sum of the offsets so far, plus a base that grows by `least` with each word.
    let base = |words: i64| sum.wrapping_add(least.wrapping_mul(words));
    let mut low_bases = _mm256_setr_epi64x(base(1), base(2), base(3), base(4));
    let half_step = _mm256_set1_epi64x(least.wrapping_mul(4));
    let mut carry = _mm256_setzero_si256();
    for (index, group) in groups.iter_mut().enumerate() {
        let bytes = &packed[index * width..][..16];
        // SAFETY: the slice has the 16 bytes that are read, with no need of alignment.
        let bytes = _mm256_broadcastsi128_si256(unsafe { _mm_loadu_si128(bytes.as_ptr().cast()) });
        let offsets = _mm256_srlv_epi32(_mm256_shuffle_epi8(bytes, picks), shifts);
        let mut sums = _mm256_and_si256(offsets, mask);
        sums = _mm256_add_epi32(sums, _mm256_slli_si256::<4>(sums));
        sums = _mm256_add_epi32(sums, _mm256_slli_si256::<8>(sums));
        let ends = _mm256_shuffle_epi32::<0xff>(sums);
        sums = _mm256_add_epi32(sums, _mm256_permute2x128_si256::<0x08>(ends, ends));
        // Taken before the carry is added, so that one group waits on the last for one addition.
        let total = _mm256_permutevar8x32_epi32(sums, each(7));
        (sums, carry) = (_mm256_add_epi32(sums, carry), _mm256_add_epi32(carry, total));

        let high_bases = _mm256_add_epi64(low_bases, half_step);
        let low = _mm256_cvtepu32_epi64(_mm256_castsi256_si128(sums));
        let high = _mm256_cvtepu32_epi64(_mm256_extracti128_si256::<1>(sums));
        let out = group.as_mut_ptr().cast::<__m256i>();
        // SAFETY: a group is two vectors long, and the stores need no alignment.
        unsafe {
            _mm256_storeu_si256(out, _mm256_add_epi64(low, low_bases));
            _mm256_storeu_si256(out.add(1), _mm256_add_epi64(high, high_bases));
        }
        low_bases = _mm256_add_epi64(high_bases, half_step);
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::super::{LEN, SLACK};
    use super::*;

    #[test]
    fn it_agrees_with_the_portable_loop() {
        if !is_x86_feature_detected!("avx2") {
            return;
        }
        let mut rng = StdRng::seed_from_u64(6);
        for width in 0..=MAX_WIDTH {
            let noise = (0..LEN * 2 + SLACK).map(|_| rng.random()).collect();
            for packed in [noise, vec![u8::MAX; LEN * 2 + SLACK]] {
                let (least, sum) = rng.random();
                let [mut wide, mut portable] = [[[0; GROUP]; LEN / GROUP]; 2];
                // SAFETY: the processor has AVX2.
                unsafe { unpack_sums(&packed, least, width, sum, &mut wide) };
                super::super::unpack_sums(&packed, least, width, sum, &mut portable);
                assert_eq!(wide, portable, "width {width}");
            }
        }
    }
}
