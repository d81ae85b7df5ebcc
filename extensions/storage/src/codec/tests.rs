//! Seeded tests of whole pages: every type, encoding and compressor, on many shapes of data.

use arrow_array::{
    BooleanArray, Float32Array, Float64Array, Int32Array, Int64Array, LargeStringArray,
};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::*;

const PAGE: usize = 4096;

#[derive(Clone, Copy, Debug)]
enum Shape {
    Constant,
    Steps,
    Gaps,
    Jitter,
    Walk,
    Runs,
    Skewed,
    Noise,
    Extremes,
}

const SHAPES: [Shape; 9] = {
    use Shape::*;
    [Constant, Steps, Gaps, Jitter, Walk, Runs, Skewed, Noise, Extremes]
};

/// The ends of both integer types, which as floats are -0.0 and NaNs; infinities; signalling NaNs.
const EXTREMES: [i64; 11] = [
    i64::MIN,
    i64::MAX,
    i32::MIN as i64,
    i32::MAX as i64,
    -1,
    0,
    1,
    0x7ff0 << 48,
    0x7ff0 << 48 | 1,
    0x7f80 << 16,
    0x7f80 << 16 | 1,
];

fn words(shape: Shape, len: usize, rng: &mut StdRng) -> Vec<i64> {
    let mut word: i64 = rng.random_range(0..=10_000);
    let mut next = || match shape {
        Shape::Constant => word,
        Shape::Noise => rng.random(),
        Shape::Extremes => *EXTREMES.choose(rng).unwrap(),
        Shape::Skewed => rng.random_range(0..1 << 20) >> rng.random_range(8..20),
        Shape::Steps | Shape::Gaps | Shape::Jitter | Shape::Walk | Shape::Runs => {
            word += match shape {
                Shape::Gaps if rng.random_ratio(1, 100) => 1000 * rng.random_range(2..6),
                Shape::Jitter => 1000 + rng.random_range(-7..=7),
                Shape::Walk => rng.random_range(-50..=50),
                Shape::Runs if rng.random_ratio(1, 200) => rng.random_range(-999..999),
                Shape::Runs => 0,
                _ => 1000,
            };
            word
        }
    };
    (0..len).map(|_| next()).collect()
}

fn array(data_type: DataType, shape: Shape, len: usize, rng: &mut StdRng) -> ArrayRef {
    let words = words(shape, len, rng).into_iter();
    let as_bits = matches!(shape, Shape::Noise | Shape::Extremes);
    match data_type {
        DataType::Boolean => Arc::new(BooleanArray::from_iter(words.map(|w| Some(w & 1 == 1)))),
        DataType::Int32 => Arc::new(Int32Array::from_iter_values(words.map(|w| w as i32))),
        DataType::Int64 => Arc::new(Int64Array::from_iter_values(words)),
        DataType::Float => Arc::new(Float32Array::from_iter_values(
            words.map(|w| if as_bits { f32::from_bits(w as u32) } else { w as f32 / 100.0 }),
        )),
        DataType::Double => Arc::new(Float64Array::from_iter_values(
            words.map(|w| if as_bits { f64::from_bits(w as u64) } else { w as f64 / 100.0 }),
        )),
        DataType::Text => Arc::new(LargeStringArray::from_iter_values(
            words.map(|w| if w % 7 == 0 { String::new() } else { format!("泵 {w}") }),
        )),
    }
}

fn declarations() -> impl Iterator<Item = (DataType, Encoding)> {
    let all = DataType::ALL.iter().flat_map(|&t| Encoding::ALL.iter().map(move |&e| (t, e)));
    all.filter(|&(data_type, encoding)| encoding.supports(data_type))
}

/// Encodes after other bytes, checks the way back, and returns the page. Arrow compares bits.
#[track_caller]
fn round_trip(values: &dyn Array, encoding: Encoding, compressor: Compressor) -> Vec<u8> {
    let mut out = vec![0xaa; 3];
    encode_values(values, encoding, compressor, &mut out);
    let page = out.split_off(3);
    assert_eq!(out, [0xaa; 3]);
    let data_type = DataType::from_arrow(values.data_type()).unwrap();
    let decoded = decode_values(&page, data_type, values.len());
    assert_eq!(decoded.as_deref(), Ok(values), "{encoding} {compressor}");
    let (count, mut rng) = (values.len(), StdRng::seed_from_u64(page.len() as u64));
    let mut ends = [0; 2].map(|_| match rng.random() {
        true => rng.random_range(0..=count),
        false => (rng.random_range(0..=count / 128) * 128 + rng.random_range(0..3)).min(count),
    });
    ends.sort_unstable();
    let part = decode_part(&page, data_type, count, ends[0]..ends[1]);
    assert_eq!(part, Ok(values.slice(ends[0], ends[1] - ends[0])), "{encoding} {ends:?}");
    page
}

#[track_caller]
fn auto(values: &dyn Array) -> (Codec, usize) {
    let page = round_trip(values, Encoding::Auto, Compressor::Auto);
    (Codec::from_tag(page[0]).unwrap(), page.len())
}

#[track_caller]
fn size_of_times(times: &[i64]) -> usize {
    let mut page = Vec::new();
    encode_times(times, &mut page);
    assert_eq!(decode_times(&page, times.len()).as_deref(), Ok(times));
    page.len()
}

#[test]
fn every_declaration_round_trips_in_its_own_codec() {
    let rng = &mut StdRng::seed_from_u64(1);
    for (data_type, encoding) in declarations() {
        for shape in SHAPES {
            for &compressor in Compressor::ALL {
                let edge = *[2, 3, 8, 9, 63, 64, 127, 128, 129, 130, 257].choose(rng).unwrap();
                for len in [1, edge, rng.random_range(1..600)] {
                    let skip = rng.random_range(0..10);
                    let values = array(data_type, shape, skip + len + 2, rng).slice(skip, len);
                    let page = round_trip(&values, encoding, compressor);
                    if let Some(codec) = Codec::declared(encoding) {
                        assert_eq!(Codec::from_tag(page[0]), Ok(codec));
                    }
                }
            }
        }
    }
}

#[test]
fn the_longest_page_round_trips() {
    let rng = &mut StdRng::seed_from_u64(2);
    for (data_type, encoding) in declarations() {
        round_trip(
            &array(data_type, Shape::Runs, MAX_COUNT, rng),
            encoding,
            Compressor::Uncompressed,
        );
    }
}

#[test]
fn every_width_packs() {
    let rng = &mut StdRng::seed_from_u64(3);
    for width in 1..=64 {
        let words = (0..300 + width).map(|_| rng.random::<i64>() >> (64 - width));
        let values = Int64Array::from_iter_values(words);
        for encoding in [Encoding::Rle, Encoding::Ts2Diff, Encoding::Gorilla] {
            round_trip(&values, encoding, Compressor::Uncompressed);
        }
    }
}

#[test]
fn one_odd_float_among_decimals_survives() {
    for odd in [-0.0, f64::NAN, f64::INFINITY, 0.1 + 0.2, 1e-7, 1e15, 1e300, 5e-324] {
        let values = (0..400).map(|i| if i == 300 { odd } else { f64::from(i) / 10.0 });
        let doubles = Float64Array::from_iter_values(values.clone());
        let floats = Float32Array::from_iter_values(values.map(|value| value as f32));
        for encoding in [Encoding::Auto, Encoding::Rle, Encoding::Ts2Diff] {
            round_trip(&doubles, encoding, Compressor::Auto);
            round_trip(&floats, encoding, Compressor::Auto);
        }
    }
}

#[test]
fn declared_codecs_shrink_what_they_are_made_for() {
    let rng = &mut StdRng::seed_from_u64(4);
    for (data_type, shape, encoding, most) in [
        (DataType::Boolean, Shape::Runs, Encoding::Rle, 100),
        (DataType::Double, Shape::Runs, Encoding::Rle, 200),
        (DataType::Float, Shape::Walk, Encoding::Ts2Diff, PAGE),
        (DataType::Double, Shape::Runs, Encoding::Gorilla, 800),
        (DataType::Int32, Shape::Gaps, Encoding::Regular, 250),
        (DataType::Text, Shape::Runs, Encoding::Dictionary, 400),
    ] {
        let page =
            round_trip(&array(data_type, shape, PAGE, rng), encoding, Compressor::Uncompressed);
        assert!(page.len() <= most, "{data_type} {encoding}: {}", page.len());
    }
}

#[test]
fn compressors_run_only_where_they_gain() {
    let rng = &mut StdRng::seed_from_u64(5);
    let runs = array(DataType::Text, Shape::Runs, PAGE, rng);
    let noise = array(DataType::Int64, Shape::Noise, PAGE, rng);
    for (compressor, compression) in [
        (Compressor::Auto, Compression::Zstd),
        (Compressor::Uncompressed, Compression::None),
        (Compressor::Snappy, Compression::Snappy),
        (Compressor::Lz4, Compression::Lz4),
        (Compressor::Gzip, Compression::Deflate),
    ] {
        let page = round_trip(&runs, Encoding::Plain, compressor);
        assert_eq!(Compression::from_tag(page[0]), Ok(compression));
        assert_eq!(round_trip(&noise, Encoding::Plain, compressor).len(), 1 + 8 * PAGE);
    }
}

#[test]
fn auto_packs_a_random_walk() {
    let rng = &mut StdRng::seed_from_u64(6);
    for _ in 0..50 {
        let (codec, size) = auto(&array(DataType::Double, Shape::Walk, PAGE, rng));
        assert_eq!(codec, Codec::Delta);
        assert!(size <= PAGE * 92 / 100, "{size}");
    }
}

#[test]
fn auto_suits_the_codec_to_the_page() {
    let rng = &mut StdRng::seed_from_u64(7);
    for (data_type, shape, expected, most) in [
        (DataType::Double, Shape::Constant, Codec::Regular, 8),
        (DataType::Int32, Shape::Steps, Codec::Regular, 8),
        (DataType::Double, Shape::Skewed, Codec::Entropy, PAGE * 9 / 8),
        (DataType::Int64, Shape::Noise, Codec::Plain, 1 + 8 * PAGE),
        (DataType::Boolean, Shape::Constant, Codec::Rle, 4),
        (DataType::Boolean, Shape::Noise, Codec::Plain, 1 + PAGE / 8),
        (DataType::Text, Shape::Runs, Codec::Dictionary, 300),
        (DataType::Text, Shape::Steps, Codec::Plain, 3 * PAGE),
    ] {
        let (codec, size) = auto(&array(data_type, shape, PAGE, rng));
        assert_eq!(codec, expected, "{data_type} {shape:?}");
        assert!(size <= most, "{data_type} {shape:?}: {size}");
    }
}

#[test]
fn one_value_is_tiny() {
    assert_eq!(auto(&BooleanArray::from(vec![true])).1, 2);
    assert_eq!(auto(&Int64Array::from(vec![7])).1, 2);
    assert_eq!(auto(&Float64Array::from(vec![21.5])).1, 4);
    assert_eq!(auto(&Float64Array::from(vec![0.1 + 0.2])).1, 9);
    assert_eq!(auto(&LargeStringArray::from(vec!["on"])).1, 5);
    assert_eq!(size_of_times(&[1_700_000_000_000]), 7);
}

#[test]
fn times_are_small() {
    let rng = &mut StdRng::seed_from_u64(8);
    for (shape, most) in [(Shape::Steps, 12), (Shape::Gaps, 150), (Shape::Jitter, PAGE * 53 / 100)]
    {
        let times: Vec<_> = words(shape, PAGE, rng).iter().map(|w| w + 1_700_000_000_000).collect();
        let size = size_of_times(&times);
        assert!(size <= most, "{shape:?}: {size}");
    }
}

#[test]
fn any_times_round_trip() {
    let rng = &mut StdRng::seed_from_u64(9);
    size_of_times(&[i64::MIN, i64::MAX]);
    for shape in SHAPES {
        let mut times = words(shape, 500, rng);
        times.sort_unstable();
        times.dedup();
        size_of_times(&times);
    }
}

#[test]
fn bad_pages_are_refused() {
    let rng = &mut StdRng::seed_from_u64(10);
    for (data_type, encoding) in declarations() {
        let page = round_trip(
            &array(data_type, Shape::Skewed, 300, rng),
            encoding,
            Compressor::Uncompressed,
        );
        for count in [0, 200, 400, usize::MAX] {
            assert!(
                decode_values(&page, data_type, count).is_err(),
                "{data_type} {encoding} {count}"
            );
        }
        assert!(decode_values(&page[..page.len() - 1], data_type, 300).is_err());
        assert!(decode_values(&[&page[..], &[0]].concat(), data_type, 300).is_err());
    }
    // Two values of one byte each, which are UTF-8 only together.
    let split = decode_values(&[0, 4, 2, 0xc3, 0xa9], DataType::Text, 2);
    assert_eq!(split.unwrap_err(), Malformed("text is not UTF-8"));
}

#[test]
fn damaged_pages_never_panic() {
    let rng = &mut StdRng::seed_from_u64(11);
    for (data_type, encoding) in declarations() {
        for shape in SHAPES {
            let compressor = *Compressor::ALL.choose(rng).unwrap();
            let len = rng.random_range(1..300);
            let page = round_trip(&array(data_type, shape, len, rng), encoding, compressor);
            for _ in 0..40 {
                let (mut page, mut data_type, mut len) = (page.clone(), data_type, len);
                let reach = page.len().min(*[4, 32, usize::MAX].choose(rng).unwrap());
                let at = rng.random_range(0..reach);
                match rng.random_range(0..7) {
                    0 => page.truncate(at),
                    1 => rng.fill(&mut page[at..]),
                    2 => drop(page.splice(at..at, [0xff; 9])),
                    3 => data_type = *DataType::ALL.choose(rng).unwrap(),
                    4 => len = rng.random_range(1..600),
                    _ => page[at] ^= 1 << rng.random_range(0..8),
                }
                if let Ok(values) = decode_values(&page, data_type, len) {
                    assert_eq!((values.len(), values.data_type()), (len, &data_type.arrow()));
                }
                if let Ok(times) = decode_times(&page, len) {
                    assert_eq!(times.len(), len);
                }
            }
        }
    }
}
