//! `AUTO` for numbers and timestamps: chooses a codec for each page, and has no layout of its own.
//!
//! Bit-packing is many times quicker than entropy coding, both ways. So a page is packed first, and
//! pco runs only if a sample says that it would do clearly better.

use super::number::{Number, Numbers};
use super::{Codec, regular, replace_if_shorter};

/// On fewer values, pco's tables cost more than they save.
const MIN_ENTROPY_COUNT: usize = 64;

/// About what pco's header and tables take.
const ENTROPY_OVERHEAD_BYTES: usize = 24;

/// A packed page may be this many times the estimated entropy, plus [`SPARE_BITS`] a value.
const TOLERANCE: f64 = 1.04;

/// What rounding a range up to a whole number of bits, and the frames' headers, tend to cost.
const SPARE_BITS: f64 = 0.55;

const SAMPLE: usize = 128;

/// The sampled words in one bin of the histogram.
const BIN: usize = 16;

pub fn encode<T: Number>(values: &[T], out: &mut Vec<u8>) -> Codec {
    let numbers = Numbers::new(values);
    let (words, count) = (numbers.words(), values.len());
    let mut best = Best { numbers: &numbers, start: out.len(), out, codec: None };

    let (_, mostly_regular) = regular::usual_step(words);
    if mostly_regular && best.offer(Codec::Regular) <= ENTROPY_OVERHEAD_BYTES + count / 128 {
        // So small that nothing could gain much.
    } else if count < MIN_ENTROPY_COUNT {
        best.offer(Codec::Delta);
        best.offer(Codec::Rle);
    } else if numbers.words_are_linear() {
        let of_words = estimate_entropy(count, |at| words[at]);
        let of_deltas = estimate_entropy(count - 1, |at| words[at + 1].wrapping_sub(words[at]));
        let size = best.offer(if of_deltas <= of_words { Codec::Delta } else { Codec::Rle });
        let entropy = of_words.min(of_deltas);
        let allowed = entropy * TOLERANCE + SPARE_BITS.min(entropy / 4.0);
        if size > ENTROPY_OVERHEAD_BYTES + (allowed * count as f64 / 8.0) as usize {
            best.offer(Codec::Entropy);
        }
    } else {
        best.offer(Codec::Entropy);
    }

    if best.size() >= size_of_val(values) {
        best.replace(Codec::Plain);
    }
    best.codec.expect("every branch offers a codec")
}

/// The shortest body so far, which lies at `out[start..]`.
struct Best<'a, T> {
    numbers: &'a Numbers<'a, T>,
    out: &'a mut Vec<u8>,
    start: usize,
    codec: Option<Codec>,
}

impl<T: Number> Best<'_, T> {
    fn size(&self) -> usize {
        self.out.len() - self.start
    }

    /// Keeps this codec's body if it is the shortest, and returns the size of the shortest.
    fn offer(&mut self, codec: Codec) -> usize {
        if self.codec.is_none() {
            self.replace(codec);
        } else if replace_if_shorter(self.out, self.start, |out| self.numbers.write(codec, out)) {
            self.codec = Some(codec);
        }
        self.size()
    }

    fn replace(&mut self, codec: Codec) {
        self.out.truncate(self.start);
        self.numbers.write(codec, self.out);
        self.codec = Some(codec);
    }
}

/// The bits a word that an entropy coder would need, judged from a histogram of a sample. As in
/// pco, a word costs the choice of its bin plus its place in the bin, and a common factor is free.
fn estimate_entropy(count: usize, word: impl Fn(usize) -> i64) -> f64 {
    let len = SAMPLE.min(count);
    let stride = count / len;
    let sample = &mut [0; SAMPLE][..len];
    for (i, slot) in sample.iter_mut().enumerate() {
        // An uneven spacing keeps the sample from locking on to a period in the data.
        *slot = word(i * count / len + i * 37 % 101 * stride / 101);
    }
    sample.sort_unstable();
    let factor = common_factor(sample);

    let mut bits = 0.0;
    let mut rest = &*sample;
    while let Some(&low) = rest.first() {
        let high = rest[BIN.min(rest.len()) - 1];
        let (bin, after) = rest.split_at(rest.partition_point(|&word| word <= high));
        let places = (high.abs_diff(low) / factor) as f64 + 1.0;
        let share = bin.len() as f64 / len as f64;
        bits += share * (places / share).log2();
        rest = after;
    }
    bits
}

/// The greatest common divisor of the gaps between the words; 1 if there are none.
fn common_factor(words: &[i64]) -> u64 {
    let mut factor = 0;
    for pair in words.windows(2) {
        let mut gap = pair[0].abs_diff(pair[1]);
        while gap != 0 {
            (factor, gap) = (gap, factor % gap);
        }
        if factor == 1 {
            break;
        }
    }
    factor.max(1)
}
