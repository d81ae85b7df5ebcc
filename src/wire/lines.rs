//! Rows in `COPY`'s text and CSV formats, a CopyData message for each.

use crate::transfer::Syntax;

pub struct Lines {
    syntax: Syntax,
    /// By byte, whether a field that holds it must be escaped or quoted.
    is_special: [bool; 256],
}

const CONTROLS: &[u8] = b"\x08\x0c\n\r\t\x0b";

impl Lines {
    pub fn new(syntax: Syntax) -> Self {
        let special = match syntax.quoting {
            Some((quote, _)) => vec![syntax.delimiter, quote, b'\n', b'\r'],
            None => [&[syntax.delimiter, b'\\'], CONTROLS].concat(),
        };
        Self { is_special: std::array::from_fn(|byte| special.contains(&(byte as u8))), syntax }
    }

    pub fn write<'a>(&self, values: impl Iterator<Item = Option<&'a [u8]>>, out: &mut Vec<u8>) {
        for (index, value) in values.enumerate() {
            out.extend((index > 0).then_some(self.syntax.delimiter));
            let start = out.len();
            out.extend_from_slice(value.unwrap_or(self.syntax.null.as_bytes()));
            if value.is_some() {
                self.protect(start, out);
            }
        }
        out.push(b'\n');
    }

    pub fn header<'a>(&self, names: impl Iterator<Item = &'a str>) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(names.map(|name| Some(name.as_bytes())), &mut out);
        out
    }

    /// Escapes or quotes the field that starts at `start`, if it could be read as anything else.
    #[inline]
    fn protect(&self, start: usize, out: &mut Vec<u8>) {
        let field = &out[start..];
        let is_ambiguous = field == self.syntax.null.as_bytes() || field == b"\\.";
        if !is_ambiguous && !field.iter().any(|&byte| self.is_special[usize::from(byte)]) {
            return;
        }
        let (field, quoting) = (out.split_off(start), self.syntax.quoting);
        out.extend(quoting.map(|(quote, _)| quote));
        for byte in field {
            match quoting {
                Some((quote, escape)) if byte == quote || byte == escape => {
                    out.extend([escape, byte])
                }
                None if self.is_special[usize::from(byte)] => {
                    let control = CONTROLS.iter().position(|&it| it == byte);
                    out.extend([b'\\', control.map_or(byte, |index| b"bfnrtv"[index])]);
                }
                _ => out.push(byte),
            }
        }
        out.extend(quoting.map(|(quote, _)| quote));
    }
}
