//! Any bytes decode or are refused, and what they decode to survives every encoding, to the bit.
//!
//! An input is a type, an encoding, a compressor, a count (`u16`, less one) and a page. The
//! encoding and the compressor also choose a part to decode.

#![no_main]

use dendro_fuzz::seed;
use dendro_storage::binary::Input;
use dendro_storage::{Compressor, DataType, Encoding, codec};

libfuzzer_sys::fuzz_target!(init: seed("codecs", pages()), |input: &[u8]| check(input));

/// Longer pages are only decoded, which leaves the time for many more inputs.
const MAX_ENCODED: usize = 1_100;

/// `PLAIN` pages of smooth and of rough values.
fn plain(data_type: DataType, count: usize, is_rough: bool) -> Vec<u8> {
    let mut page = vec![0];
    for row in 0..count as i64 {
        let number = if is_rough { row * row * 7_919 % 1_013 } else { row / 4 * 25 };
        match data_type {
            DataType::Boolean if row % 8 == 0 => page.push(number as u8),
            DataType::Boolean => {}
            DataType::Int32 => page.extend((number as i32).to_le_bytes()),
            DataType::Int64 => page.extend((number << (row % 2 * 40)).to_le_bytes()),
            DataType::Float => page.extend((number as f32 / 100.0).to_le_bytes()),
            DataType::Double if is_rough => page.extend((number as f64).sqrt().to_le_bytes()),
            DataType::Double => page.extend((number as f64 / 100.0).to_le_bytes()),
            DataType::Text => unreachable!("text is made as an array"),
        }
    }
    page
}

fn pages() -> Vec<Vec<u8>> {
    let mut inputs = Vec::new();
    for &data_type in DataType::ALL {
        for (count, is_rough) in [(8, true), (40, false), (264, true), (1_024, false)] {
            let values = if data_type == DataType::Text {
                let text = |row| format!("泵{}", if is_rough { row } else { row / 9 % 3 });
                std::sync::Arc::new(arrow_array::LargeStringArray::from_iter_values(
                    (0..count).map(text),
                ))
            } else {
                codec::decode_values(&plain(data_type, count, is_rough), data_type, count).unwrap()
            };
            for (&encoding, &compressor) in
                Encoding::ALL.iter().flat_map(|it| std::iter::repeat(it).zip(Compressor::ALL))
            {
                let mut input = vec![data_type as u8, encoding as u8, compressor as u8];
                input.extend((count as u16 - 1).to_le_bytes());
                codec::encode_values(&values, encoding, compressor, &mut input);
                inputs.push(input);
            }
        }
    }
    inputs
}

fn pick<T: Copy>(all: &[T], byte: u8) -> T {
    all[usize::from(byte) % all.len()]
}

fn check(input: &[u8]) {
    let [data_type, encoding, compressor, low, high, ref page @ ..] = *input else { return };
    let data_type = pick(DataType::ALL, data_type);
    let count = usize::from(u16::from_le_bytes([low, high])) + 1;
    if data_type == DataType::Double
        && let Ok(numbers) = codec::unpack::<f64>(&mut Input::new(page), count)
    {
        let mut packed = Vec::new();
        codec::pack(&numbers, &mut packed);
        let again = codec::unpack::<f64>(&mut Input::new(&packed), count).unwrap();
        assert!(again.into_iter().map(f64::to_bits).eq(numbers.into_iter().map(f64::to_bits)));
    }

    _ = codec::decode_part(page, data_type, count, count / 3..count / 2 + 1);
    let Ok(values) = codec::decode_values(page, data_type, count) else { return };
    values.to_data().validate_full().unwrap();
    assert_eq!((values.len(), values.data_type()), (count, &data_type.arrow()));
    let start = usize::from(encoding) * count / 256;
    let len = 1 + usize::from(compressor) * (count - start) / 256;
    let part = codec::decode_part(page, data_type, count, start..start + len).unwrap();
    assert_eq!(&part, &values.slice(start, len));
    if count <= MAX_ENCODED && values.get_buffer_memory_size() < 1 << 20 {
        let (encoding, compressor) =
            (pick(Encoding::ALL, encoding), pick(Compressor::ALL, compressor));
        let mut encoded = Vec::new();
        codec::encode_values(&values, encoding, compressor, &mut encoded);
        // Arrow compares floats by their bits.
        assert_eq!(&codec::decode_values(&encoded, data_type, count).unwrap(), &values);
    }
}
