//! Translates Java's character classes. Every result is in brackets, and so can stand alone or
//! inside another class.

use super::source::{Flags, Parsed, Source, hex_escape, invalid};

/// A class that no character is in.
pub const NOTHING: &str = r"[^\x{0}-\x{10ffff}]";

/// The POSIX classes: the name, the ASCII members, and the members under `(?U)`.
const POSIX: &[(&str, &str, &str)] = &[
    ("Lower", "a-z", r"\p{Lowercase}"),
    ("Upper", "A-Z", r"\p{Uppercase}"),
    ("ASCII", r"\x00-\x7f", r"\x00-\x7f"),
    ("Alpha", "a-zA-Z", r"\p{Alphabetic}"),
    ("Digit", "0-9", r"\p{Nd}"),
    ("Alnum", "a-zA-Z0-9", r"\p{Alphabetic}\p{Nd}"),
    ("Punct", r"\x21-\x2f\x3a-\x40\x5b-\x60\x7b-\x7e", r"\p{P}"),
    ("Graph", r"\x21-\x7e", r"[^\s\p{Cc}\p{Cn}]"),
    ("Print", r"\x20-\x7e", r"[^\p{Cc}\p{Cn}\p{Zl}\p{Zp}]"),
    ("Blank", r"\x20\x09", r"\p{Zs}\x09"),
    ("Cntrl", r"\x00-\x1f\x7f", r"\p{Cc}"),
    ("XDigit", "0-9a-fA-F", r"\p{Nd}\p{Hex_Digit}"),
    ("Space", r"\x20\x09-\x0d", r"\s"),
];

/// Java's own names, most of them for methods of `Character`.
const JAVA: &[(&str, &str)] = &[
    ("all", r"\x{0}-\x{10ffff}"),
    ("L1", r"\x{0}-\x{ff}"),
    ("LD", r"\p{L}\p{Nd}"),
    ("IsWord", r"\w"),
    ("javaLowerCase", r"\p{Lowercase}"),
    ("javaUpperCase", r"\p{Uppercase}"),
    ("javaTitleCase", r"\p{Lt}"),
    ("javaAlphabetic", r"\p{Alphabetic}"),
    ("javaIdeographic", r"\p{Ideographic}"),
    ("javaDigit", r"\p{Nd}"),
    ("javaDefined", r"\P{Cn}"),
    ("javaLetter", r"\p{L}"),
    ("javaLetterOrDigit", r"\p{L}\p{Nd}"),
    ("javaSpaceChar", r"\p{Z}"),
    ("javaWhitespace", r"\x09-\x0d\x1c-\x1f[\p{Z}&&[^\x{a0}\x{2007}\x{202f}]]"),
    ("javaISOControl", r"\p{Cc}"),
    ("javaMirrored", r"\p{Bidi_Mirrored}"),
];

/// Translates a class whose `[` has been read.
pub fn bracketed(source: &mut Source) -> Parsed<String> {
    source.enter()?;
    let negated = source.eat("^");
    let mut operands = Vec::new();
    let mut members = String::new();
    loop {
        // A `]` that would leave the class empty is a member.
        if !(members.is_empty() && operands.is_empty()) && source.eat("]") {
            break;
        } else if source.eat("&&") {
            operands.push(std::mem::take(&mut members));
        } else {
            members += &member(source)?;
        }
    }
    source.leave();
    operands.push(members);
    operands.retain(|operand| !operand.is_empty());
    if operands.is_empty() {
        return invalid("&& has no class on either side");
    }
    Ok(brackets(&operands.join("&&"), negated))
}

fn member(source: &mut Source) -> Parsed<String> {
    let low = match source.take() {
        None => return invalid("a closing ] is missing"),
        Some('[') => return bracketed(source),
        Some('\\') => {
            let letter = source.escaped()?;
            match named(source, letter)? {
                Some(class) => return Ok(class),
                None => source.code_point(letter)?,
            }
        }
        Some(c) => c.into(),
    };
    let mut high = low;
    let mut ahead = *source;
    if ahead.eat("-")
        && let Some(c) = ahead.take().filter(|c| !matches!(c, '[' | ']'))
    {
        *source = ahead;
        high = match c {
            '\\' => source.escaped().and_then(|letter| source.code_point(letter))?,
            c => c.into(),
        };
    }
    if high < low {
        return invalid("a range of characters runs backwards");
    }
    Ok(range(low, high, source.flags))
}

/// The code points from `low` to `high`. Case is folded here for ASCII, since the `i` flag of
/// fancy-regex folds all of Unicode.
pub fn range(low: u32, high: u32, flags: Flags) -> String {
    let mut members = String::new();
    let mut add = |first: u32, last: u32, shift: i32| {
        let (low, high) = (low.max(first), high.min(last));
        if low <= high {
            let [low, high] = [low, high].map(|code| hex_escape(code.wrapping_add_signed(shift)));
            members += &format!("{low}-{high}");
        }
    };
    // Text holds no surrogates.
    add(0, 0xd7ff, 0);
    add(0xe000, char::MAX.into(), 0);
    if flags.ignore_case {
        add('A'.into(), 'Z'.into(), 32);
        add('a'.into(), 'z'.into(), -32);
    }
    if members.is_empty() { NOTHING.into() } else { brackets(&members, false) }
}

/// The class that a backslash and this letter begin, if they begin one.
pub fn named(source: &mut Source, letter: char) -> Parsed<Option<String>> {
    let unicode = source.flags.unicode_classes;
    let members = match letter.to_ascii_lowercase() {
        class @ ('d' | 's' | 'w') if unicode => format!(r"\{class}"),
        'd' => "0-9".into(),
        's' => r"\x20\x09-\x0d".into(),
        'w' => "a-zA-Z0-9_".into(),
        'h' => r"\x09\x{180e}\p{Zs}".into(),
        'v' => r"\x0a-\x0d\x{85}\x{2028}\x{2029}".into(),
        'p' if source.eat("{") => property(source.until('}')?, source.flags)?,
        'p' => property(&String::from_iter(source.take()), source.flags)?,
        _ => return Ok(None),
    };
    Ok(Some(brackets(&members, letter.is_ascii_uppercase())))
}

fn property(name: &str, flags: Flags) -> Parsed<String> {
    let members = members_of(name, flags.unicode_classes);
    let Some(members) = members else {
        return invalid(format!(r"the property \p{{{name}}} is unknown or not supported"));
    };
    Ok(match members.as_str() {
        _ if !flags.ignore_case => members,
        "a-z" | "A-Z" => "a-zA-Z".into(),
        r"\p{Lu}" | r"\p{Ll}" | r"\p{Lt}" => r"\p{LC}".into(),
        r"\p{Lowercase}" | r"\p{Uppercase}" => r"\p{Cased}".into(),
        _ => members,
    })
}

fn members_of(name: &str, unicode: bool) -> Option<String> {
    let prefixed = name.strip_prefix("Is");
    if let Some(&(_, ascii, wide)) = POSIX.iter().find(|row| row.0 == prefixed.unwrap_or(name)) {
        return Some(if unicode || prefixed.is_some() { wide } else { ascii }.into());
    }
    if let Some(&(_, members)) = JAVA.iter().find(|row| row.0 == name) {
        return Some(members.into());
    }
    let name = match (name.split_once('='), prefixed) {
        (Some(("sc" | "script" | "gc" | "general_category", value)), _) => value,
        (None, Some(name)) => name,
        // Only a general category goes without a prefix.
        (None, None) if name.len() <= 2 && name.starts_with(char::is_uppercase) => name,
        _ => return None,
    };
    let members = format!(r"\p{{{name}}}");
    let is_word = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    (is_word && fancy_regex::Regex::new(&members).is_ok()).then_some(members)
}

fn brackets(members: &str, negated: bool) -> String {
    format!("[{}{members}]", if negated { "^" } else { "" })
}
