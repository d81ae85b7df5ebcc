//! Tells a file's encoding, and decodes it.
//!
//! A byte-order mark or valid UTF-8 settles it. Windows-1252 and GBK are taken where the bytes have their
//! shape, and any other code page must be named.

use std::collections::BTreeSet;
use std::io::{self, BufRead, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, GBK, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::client::Result;
use crate::client::import::fault::quoted;

const CHUNK_BYTES: u64 = 64 << 10;
const SAMPLE_BYTES: usize = 16 << 10;

/// The distinct fields that have more than ASCII, a line each.
fn sample(input: &mut dyn BufRead, limit: u64) -> io::Result<Vec<u8>> {
    let (mut fields, mut size, mut chunk, mut read) = (BTreeSet::new(), 0, Vec::new(), 0);
    // No character of any code page holds such a byte.
    let ends_field = |byte: &u8| b",;\t\r\n\"".contains(byte);
    while size < SAMPLE_BYTES && read < limit {
        let count = input.take(CHUNK_BYTES).read_to_end(&mut chunk)? as u64;
        read += count;
        let last_end = chunk.iter().rposition(ends_field).filter(|_| count == CHUNK_BYTES);
        let rest = chunk.split_off(last_end.map_or(chunk.len(), |end| end + 1));
        if !chunk.is_ascii() {
            for field in chunk.split(ends_field).filter(|field| !field.is_ascii()) {
                if size < SAMPLE_BYTES && fields.insert(field.to_vec()) {
                    size += field.len();
                }
            }
        }
        if count < CHUNK_BYTES {
            break;
        }
        chunk = rest;
    }
    Ok(Vec::from_iter(fields).join(&b'\n'))
}

/// Whether the bytes pair up as GB2312's punctuation and common characters do, and as Korean does not.
fn has_shape_of_gbk(sample: &[u8]) -> bool {
    let (mut rest, mut pairs) = (sample, Vec::new());
    while let Some(at) = rest.iter().position(|byte| !byte.is_ascii()) {
        let Some((&pair, after)) = rest[at..].split_first_chunk::<2>() else { return false };
        pairs.push(pair);
        rest = after;
    }
    let is_common =
        |pair: &&[u8; 2]| matches!(pair, [0xa1..=0xa3 | 0xa6 | 0xb0..=0xd7, 0xa1..=0xfe]);
    // Korean has its syllables in the lower half of the same range, and spaces between its words.
    let is_korean = pairs.iter().all(|pair| pair[0] <= 0xc8)
        && sample.windows(3).any(|it| it[1] == b' ' && !it[0].is_ascii() && !it[2].is_ascii());
    pairs.iter().filter(is_common).count() * 3 >= pairs.len() * 2 && !is_korean
}

/// Looks at the first `limit` bytes.
pub fn detect(input: &mut dyn BufRead, limit: u64) -> Result<&'static Encoding> {
    let head = input.fill_buf()?;
    if let Some((marked, _)) = Encoding::for_bom(head) {
        return Ok(marked);
    }
    let head = &head[..head.len().min(200)];
    for (encoding, high) in [(UTF_16LE, 1), (UTF_16BE, 0)] {
        if head.iter().skip(high).step_by(2).filter(|&&byte| byte == 0).count() * 4 > head.len() {
            return Ok(encoding);
        }
    }
    let sample = sample(input, limit)?;
    let (mut good, mut bad) = (0, 0);
    for chunk in sample.utf8_chunks() {
        good += chunk.valid().chars().filter(|it| !it.is_ascii()).count();
        bad += chunk.invalid().len();
    }
    let decode = |encoding: &'static Encoding| {
        encoding.decode_without_bom_handling_and_without_replacement(&sample)
    };
    if bad == 0 || good >= 10 * bad {
        return Ok(UTF_8);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, true);
    let guess = detector.guess(None, Utf8Detection::Deny);
    // On a few characters the detector's statistics say little, and their shape says more.
    let high = sample.iter().filter(|byte| !byte.is_ascii()).count();
    if decode(GBK).is_some() && has_shape_of_gbk(&sample) && (guess == GBK || high < 60) {
        return Ok(GBK);
    }
    if good >= bad {
        return Ok(UTF_8);
    }
    let western = decode(WINDOWS_1252).unwrap_or_default();
    let is_usual =
        |it: char| it.is_ascii() || "°µ²³±€£§·×–—‘’“”\u{a0}äöüÄÖÜßéèàçñáíóú".contains(it);
    let is_sparse = !sample.windows(4).any(|run| run.iter().all(|byte| !byte.is_ascii()));
    if is_sparse && (decode(guess).is_some_and(|it| it == western) || western.chars().all(is_usual))
    {
        return Ok(WINDOWS_1252);
    }
    let (name, example) = (guess.name(), guess.decode(&sample).0);
    let example = quoted(example.lines().next().unwrap_or_default());
    Err(format!("the text is not UTF-8, and its encoding is unclear. As {name} it has {example}: if that is right, give --encoding {name}").into())
}

pub struct Decoded {
    input: Box<dyn BufRead>,
    decoder: Decoder,
    /// Bytes that are not of the encoding become a zero, which no value can hold.
    pub has_malformed: bool,
}

impl Decoded {
    pub fn new(input: Box<dyn BufRead>, encoding: &'static Encoding) -> Self {
        Self { input, decoder: encoding.new_decoder(), has_malformed: false }
    }

    /// Appends some text. Returns whether there may be more; if not, it must not be called again.
    pub fn fill(&mut self, text: &mut String) -> io::Result<bool> {
        let mut bytes = self.input.fill_buf()?;
        let (length, is_last) = (bytes.len(), bytes.is_empty());
        loop {
            text.reserve(bytes.len() + 16);
            let (outcome, read) =
                self.decoder.decode_to_string_without_replacement(bytes, text, is_last);
            bytes = &bytes[read..];
            match outcome {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => {
                    self.has_malformed = true;
                    text.push('\0');
                }
            }
        }
        self.input.consume(length);
        Ok(!is_last)
    }
}
