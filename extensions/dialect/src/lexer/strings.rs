//! Quoted text, by PostgreSQL's rules: a quote is doubled, and only `E'..'` has backslash escapes.

use super::byte;
use crate::{ErrorKind, ParseError};

/// The end of the text that opens with the quote at `start`.
pub(crate) fn quoted_end(bytes: &[u8], start: usize, backslashes: bool) -> Option<usize> {
    let quote = bytes[start];
    let mut at = start + 1;
    loop {
        at += bytes.get(at..)?.iter().position(|&b| b == quote || (backslashes && b == b'\\'))?;
        if bytes[at] == quote && byte(bytes, at + 1) != quote {
            return Some(at + 1);
        }
        at += 2;
    }
}

/// The value of a string lexeme that stands at `offset`. An error never quotes the text.
pub(crate) fn decode(text: &str, offset: usize) -> Result<String, ParseError> {
    match text.as_bytes()[0] {
        b'$' => {
            let tag_length = text[1..].find('$').map_or(0, |at| at + 2);
            Ok(text[tag_length..text.len() - tag_length].to_owned())
        }
        b'e' | b'E' => unescape(&text.as_bytes()[2..text.len() - 1]).ok_or_else(|| {
            let message = "invalid escape in a string: it must give UTF-8 text without NUL";
            ParseError::new(ErrorKind::Syntax, message, offset)
        }),
        _ => Ok(unquote(text)),
    }
}

/// Removes the outer quotes, of whichever kind, and halves those within.
pub(crate) fn unquote(text: &str) -> String {
    let (quote, body) = (&text[..1], &text[1..text.len() - 1]);
    if body.as_bytes().contains(&text.as_bytes()[0]) {
        body.replace(&quote.repeat(2), quote)
    } else {
        body.to_owned()
    }
}

fn unescape(mut rest: &[u8]) -> Option<String> {
    let mut value = Vec::with_capacity(rest.len());
    while let Some(&first) = rest.split_off_first() {
        match (first, byte(rest, 0)) {
            (b'\\', b'0'..=b'7') => value.push(u8::try_from(digits(&mut rest, 8, 1, 3)?).ok()?),
            (b'\\', b'x') if byte(rest, 1).is_ascii_hexdigit() => {
                rest = &rest[1..];
                value.push(digits(&mut rest, 16, 1, 2)? as u8);
            }
            (b'\\', b'u' | b'U') => {
                value.extend(unicode(&mut rest)?.encode_utf8(&mut [0; 4]).as_bytes());
            }
            (b'\\', _) => value.push(match *rest.split_off_first()? {
                b'b' => 8,
                b'f' => 12,
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                other => other,
            }),
            (b'\'', _) => value.push(*rest.split_off_first()?),
            _ => value.push(first),
        }
    }
    String::from_utf8(value).ok().filter(|value| !value.contains('\0'))
}

/// `uXXXX`, `UXXXXXXXX`, or a surrogate pair of the first form.
fn unicode(rest: &mut &[u8]) -> Option<char> {
    let width = if *rest.split_off_first()? == b'u' { 4 } else { 8 };
    let code = digits(rest, 16, width, width)?;
    if !(0xD800..0xDC00).contains(&code) {
        return char::from_u32(code);
    }
    *rest = rest.strip_prefix(b"\\u")?;
    let low = digits(rest, 16, 4, 4)?;
    char::decode_utf16([code as u16, low as u16]).next()?.ok()
}

fn digits(rest: &mut &[u8], radix: u32, least: usize, most: usize) -> Option<u32> {
    let (count, value) = rest
        .iter()
        .take(most)
        .map_while(|&b| char::from(b).to_digit(radix))
        .fold((0, 0), |(count, value), digit| (count + 1, value * radix + digit));
    *rest = &rest[count..];
    (count >= least).then_some(value)
}
