//! The encodings of a page's times and values. A decoder is told how many there are, and gives each
//! number's bits; those above the type's width mean nothing.

mod delta;
mod runs;
mod xor;

use crate::error::{Parsed, Problem, damaged};
use crate::input::{Input, unzigzag};
use crate::values::Type;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Plain,
    Dictionary,
    Rle,
    Ts2Diff,
    GorillaV1,
    Regular,
    Gorilla,
    Zigzag,
    Chimp,
    Sprintz,
    /// As some versions of the C++ library write it, under the same number: a product does not wrap.
    WideSprintz,
    Rlbe,
}

impl Encoding {
    /// The usual one first.
    pub const OF_TIMES: [Self; 4] = [Self::Ts2Diff, Self::Plain, Self::Regular, Self::Rle];

    pub fn from_byte(byte: u8) -> Parsed<Self> {
        Ok(match byte {
            0 => Self::Plain,
            1 => Self::Dictionary,
            2 => Self::Rle,
            4 => Self::Ts2Diff,
            6 => Self::GorillaV1,
            7 => Self::Regular,
            8 => Self::Gorilla,
            9 => Self::Zigzag,
            10 => return Err(Problem::Unsupported("the encoding FREQ".into())),
            11 => Self::Chimp,
            12 => Self::Sprintz,
            13 => Self::Rlbe,
            14 => return Err(Problem::Unsupported("the encoding CAMEL".into())),
            _ => return Err(Problem::Unsupported(format!("encoding {byte}"))),
        })
    }

    /// Whether it stores floats as integers with a fixed number of decimals.
    pub fn rounds(self, data_type: Type) -> bool {
        data_type.is_float() && matches!(self, Self::Rle | Self::Ts2Diff)
    }
}

/// The numbers that have been decoded.
pub struct Output {
    numbers: Vec<u64>,
    count: usize,
}

impl Output {
    /// Calls `fill` until there are so many.
    fn of(count: usize, mut fill: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<Vec<u64>> {
        let mut output = Self { numbers: Vec::with_capacity(count.min(1 << 16)), count };
        while output.numbers.len() < count {
            fill(&mut output)?;
        }
        Ok(output.numbers)
    }

    #[inline]
    fn push(&mut self, number: u64) -> Parsed<()> {
        if self.numbers.len() == self.count {
            return damaged("a page has more values than times");
        }
        self.numbers.push(number);
        Ok(())
    }
}

pub fn texts(encoding: Encoding, bytes: &[u8], count: usize) -> Parsed<Vec<&[u8]>> {
    let input = &mut Input(bytes);
    match encoding {
        Encoding::Plain => (0..count).map(|_| input.text()).collect(),
        Encoding::Dictionary => {
            let words: Vec<_> =
                (0..unzigzag(input.varint()?)).map(|_| input.text()).collect::<Parsed<_>>()?;
            let word = |index| {
                words.get(index as usize).map_or_else(|| damaged("a word is unknown"), |it| Ok(*it))
            };
            Output::of(count, |out| runs::hybrid(input, 32, out))?.into_iter().map(word).collect()
        }
        _ => Err(Problem::Unsupported(format!("text in the encoding {encoding:?}"))),
    }
}

pub fn numbers(
    encoding: Encoding,
    data_type: Type,
    bytes: &[u8],
    count: usize,
) -> Parsed<Vec<u64>> {
    let (input, bits) = (&mut Input(bytes), data_type.bits());
    let scale = encoding.rounds(data_type).then(|| Scale::read(input)).transpose()?;
    let mut numbers = Output::of(count, |out| match (encoding, data_type) {
        (Encoding::Plain, Type::Boolean) => out.push(input.number(1)?),
        (Encoding::Plain, Type::Int32 | Type::Date) => out.push(unzigzag(input.varint()?) as u64),
        (Encoding::Plain, _) => out.push(input.number(bits as usize / 8)?),
        (Encoding::Rle, _) => runs::hybrid(input, bits, out),
        (Encoding::Ts2Diff, _) => delta::packed(input, bits, out),
        (Encoding::Regular, _) => delta::regular(input, bits, out),
        (Encoding::Zigzag, _) => {
            let (length, count) = (input.count()?, input.count()?);
            let block = &mut Input(input.take(length)?);
            (0..count).try_for_each(|_| out.push(unzigzag(block.varint()?) as u64))
        }
        (Encoding::Gorilla, _) => xor::gorilla(input.0, bits, out),
        (Encoding::GorillaV1, _) => xor::first_gorilla(input, bits, out),
        (Encoding::Chimp, _) => xor::chimp(input.0, bits, out),
        (Encoding::Sprintz, _) => delta::sprintz(input, data_type, false, out),
        (Encoding::WideSprintz, _) => delta::sprintz(input, data_type, true, out),
        (Encoding::Rlbe, _) => runs::by_width(input.0, bits, out),
        (Encoding::Dictionary, _) => Err(Problem::Unsupported("numbers in a dictionary".into())),
    })?;
    if let Some(scale) = scale {
        numbers
            .iter_mut()
            .enumerate()
            .for_each(|(index, it)| *it = scale.undo(index, *it, data_type));
    }
    Ok(numbers)
}

/// How floats were made integers. Where some would have overflowed, bitmaps say which were scaled all the
/// same, and which were stored as their bits; the rest were only rounded.
struct Scale<'a> {
    factor: f64,
    scaled: Option<&'a [u8]>,
    raw: &'a [u8],
}

impl<'a> Scale<'a> {
    const ONE_BITMAP: usize = i32::MAX as usize;
    const TWO_BITMAPS: usize = i32::MAX as usize - 1;

    fn read(input: &mut Input<'a>) -> Parsed<Self> {
        let (mut decimals, mut scaled, mut raw) = (input.count()?, None, &[][..]);
        if decimals == Self::ONE_BITMAP || decimals == Self::TWO_BITMAPS {
            let length = input.count()? / 8 + 1;
            scaled = Some(input.take(length)?);
            raw = input.take(if decimals == Self::TWO_BITMAPS { length } else { 0 })?;
            decimals = input.count()?;
        }
        Ok(Self { factor: 10_f64.powf(decimals as f64), scaled, raw })
    }

    fn undo(&self, index: usize, number: u64, data_type: Type) -> u64 {
        let marks =
            |bitmap: &[u8]| bitmap.get(index / 8).is_some_and(|byte| byte >> (index % 8) & 1 == 1);
        let factor = if self.scaled.is_none_or(marks) { self.factor } else { 1.0 };
        match data_type {
            _ if marks(self.raw) => number,
            Type::Float => ((f64::from(number as i32) / factor) as f32).to_bits().into(),
            _ => (number as i64 as f64 / factor).to_bits(),
        }
    }
}
