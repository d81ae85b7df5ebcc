//! Bit-packing: up to 128 words as offsets from the least of them, all of one width.
//!
//! ```text
//! frame = least:signed width:u8 offset:width bits ...
//! ```
//!
//! Offsets fill each byte from its low bit, and zeros pad the last. Eight offsets take exactly
//! `width` bytes, so the loops go by groups of eight, in which every shift is a constant.

#[cfg(target_arch = "x86_64")]
mod avx2;

use crate::binary::{Decoded, Input, Malformed, Put};
use crate::simd;

/// The most words in a frame.
pub const LEN: usize = 128;

const GROUP: usize = 8;

/// The loops load and store whole machine words, and so reach this far past a frame's end.
const SLACK: usize = 80;

/// Runs the body with `$width` as a constant, if it is narrow enough to be common.
macro_rules! specialise {
    ($width:ident => $body:expr) => {
        specialise!($width => $body; 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24)
    };
    ($width:ident => $body:expr; $($constant:literal)+) => {
        match $width {
            $($constant => { let $width = $constant; $body })+
            _ => $body,
        }
    };
}

/// The least of the words, and the bits that an offset from it needs.
pub fn bounds(words: &[i64]) -> (i64, usize) {
    let (least, most) = simd::widest(
        #[inline(always)]
        |_| {
            let (mut least, mut most) = (i64::MAX, i64::MIN);
            for &word in words {
                (least, most) = (least.min(word), most.max(word));
            }
            (least, most)
        },
    );
    (least, (64 - most.wrapping_sub(least).leading_zeros()) as usize)
}

/// Appends a frame of 1 to [`LEN`] words.
pub fn write(words: &[i64], out: &mut Vec<u8>) {
    let (least, width) = bounds(words);
    out.put_signed(least);
    out.push(width as u8);

    let (groups, tail) = words.as_chunks::<GROUP>();
    let start = out.len();
    out.resize(start + groups.len() * width + SLACK, 0);
    let packed = &mut out[start..];
    specialise!(width => pack(groups, least, width, packed));
    if !tail.is_empty() {
        let mut last = [least; GROUP];
        last[..tail.len()].copy_from_slice(tail);
        pack(&[last], least, width, &mut packed[groups.len() * width..]);
    }
    out.truncate(start + (words.len() * width).div_ceil(8));
}

/// Reads a frame of `len` words into the front of `out`. Whole groups of eight are written.
pub fn read(input: &mut Input, len: usize, out: &mut [i64]) -> Decoded<()> {
    read_with(input, len, out, |packed, least, width, groups| {
        specialise!(width => unpack(packed, least, width, groups, |word| word));
    })
}

/// Reads a frame of `len` differences, and puts their running total from `sum` in `out`.
pub fn read_sums(input: &mut Input, len: usize, sum: i64, out: &mut [i64]) -> Decoded<()> {
    read_with(input, len, out, |packed, least, width, groups| {
        #[cfg(target_arch = "x86_64")]
        if width <= avx2::MAX_WIDTH && is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has AVX2.
            return unsafe { avx2::unpack_sums(packed, least, width, sum, groups) };
        }
        unpack_sums(packed, least, width, sum, groups);
    })
}

fn unpack_sums(packed: &[u8], least: i64, width: usize, mut sum: i64, groups: &mut [[i64; GROUP]]) {
    let add = move |delta| {
        sum = sum.wrapping_add(delta);
        sum
    };
    specialise!(width => unpack(packed, least, width, groups, add));
}

fn read_with(
    input: &mut Input,
    len: usize,
    out: &mut [i64],
    unpack: impl FnOnce(&[u8], i64, usize, &mut [[i64; GROUP]]),
) -> Decoded<()> {
    let least = input.signed()?;
    let width = usize::from(input.byte()?);
    if width > 64 {
        return Err(Malformed("packed numbers are wider than 64 bits"));
    }
    let mut packed = input.clone().rest();
    let exact = input.take((len * width).div_ceil(8))?;
    let mut padded;
    if packed.len() < exact.len() + SLACK {
        padded = [0; LEN * 8 + SLACK];
        padded[..exact.len()].copy_from_slice(exact);
        packed = &padded;
    }
    let groups = &mut out.as_chunks_mut().0[..len.div_ceil(GROUP)];
    unpack(packed, least, width, groups);
    Ok(())
}

#[inline(always)]
fn pack(groups: &[[i64; GROUP]], least: i64, width: usize, packed: &mut [u8]) {
    for (index, group) in groups.iter().enumerate() {
        let mut limbs = [0u64; GROUP + 1];
        for (i, word) in group.iter().enumerate() {
            let offset = word.wrapping_sub(least) as u64;
            let (limb, shift) = (i * width / 64, i * width % 64);
            limbs[limb] |= offset << shift;
            if shift + width > 64 {
                limbs[limb + 1] |= offset >> (64 - shift);
            }
        }
        let window = &mut packed[index * width..][..width.next_multiple_of(8)];
        for (bytes, limb) in window.as_chunks_mut().0.iter_mut().zip(limbs) {
            *bytes = limb.to_le_bytes();
        }
    }
}

#[inline(always)]
fn unpack(
    packed: &[u8],
    least: i64,
    width: usize,
    groups: &mut [[i64; GROUP]],
    mut map: impl FnMut(i64) -> i64,
) {
    let mask = ((1u128 << width) - 1) as u64;
    for (index, group) in groups.iter_mut().enumerate() {
        let window = &packed[index * width..][..width + 9];
        for (i, word) in group.iter_mut().enumerate() {
            let (byte, shift) = (i * width / 8, i * width % 8);
            let limb = window[byte..].first_chunk().expect("the window has slack");
            let mut offset = u64::from_le_bytes(*limb) >> shift;
            if shift + width > 64 {
                offset |= u64::from(window[byte + 8]) << (64 - shift);
            }
            *word = map(least.wrapping_add((offset & mask) as i64));
        }
    }
}
