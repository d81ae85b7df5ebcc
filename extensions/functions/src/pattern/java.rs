//! Translates the syntax of `java.util.regex` to that of fancy-regex.
//!
//! The two look alike and differ in many details, so nothing is passed through: flags are resolved
//! here, names become numbers, and every class and anchor is spelt out.

use super::class::{self, NOTHING};
use super::source::{Parsed, Source, invalid, unquote};

/// The values that a translation must be right for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lines {
    /// Those with no line terminator.
    One,
    Many,
}

pub struct Translation {
    pub regex: String,
    /// Whether a back-reference ignores case beyond ASCII.
    pub folds_unicode: bool,
}

pub fn ends_line(c: char) -> bool {
    matches!(c, '\n' | '\r' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

/// The line terminators but `\n` and `\r`, as members of a class.
const RARE_ENDS: &str = r"\x{85}\x{2028}\x{2029}";

pub fn translate(pattern: &str, lines: Lines) -> Parsed<Translation> {
    let pattern = unquote(pattern);
    let pass = |all_groups| {
        let mut parser = Parser {
            source: Source::new(&pattern),
            lines,
            groups: Vec::new(),
            all_groups,
            folds_unicode: false,
        };
        let regex = parser.alternatives()?.regex;
        if parser.source.peek().is_some() {
            return invalid("a ) closes no group");
        }
        let translation = Translation { regex, folds_unicode: parser.folds_unicode };
        Ok((translation, parser.groups.len()))
    };
    // A back-reference may come before its group, so the first pass counts the groups.
    let (_, groups) = pass(0)?;
    Ok(pass(groups)?.0)
}

struct Piece {
    regex: String,
    /// fancy-regex refuses to repeat what consumes nothing, and Java does not.
    consumes: bool,
}

impl Piece {
    fn text(regex: impl Into<String>) -> Self {
        Self { regex: regex.into(), consumes: true }
    }

    fn assertion(regex: impl Into<String>) -> Self {
        Self { regex: regex.into(), consumes: false }
    }
}

struct Parser<'a> {
    source: Source<'a>,
    lines: Lines,
    /// The capturing groups opened so far, with their names.
    groups: Vec<Option<&'a str>>,
    all_groups: usize,
    folds_unicode: bool,
}

impl Parser<'_> {
    /// Reads up to a `)` or the end.
    fn alternatives(&mut self) -> Parsed<Piece> {
        let mut whole = Piece::assertion("");
        while !matches!(self.source.peek(), None | Some(')')) {
            if self.source.eat("|") {
                whole.regex.push('|');
            } else if let Some(atom) = self.atom()? {
                let piece = self.repeated(atom)?;
                whole.regex += &piece.regex;
                whole.consumes |= piece.consumes;
            }
        }
        Ok(whole)
    }

    /// `None` for a group that only sets flags.
    fn atom(&mut self) -> Parsed<Option<Piece>> {
        if self.source.peek() == Some('{') {
            // Java lets a count repeat nothing.
            return Ok(Some(Piece::assertion("")));
        }
        let flags = self.source.flags;
        Ok(Some(match self.source.take().expect("the caller saw a character") {
            '(' => return self.group(),
            '[' => {
                let class = class::bracketed(&mut self.source)?;
                self.folded(class)
            }
            '\\' => self.escape()?,
            '.' if flags.dot_all => Piece::text("(?s:.)"),
            '.' if flags.unix_lines => Piece::text(r"[^\n]"),
            '.' => Piece::text(format!(r"[^\n\r{RARE_ENDS}]")),
            '^' => self.line_start(),
            '$' => self.line_end(flags.multiline),
            c @ ('*' | '+' | '?') => return invalid(format!("a {c} has nothing to repeat")),
            c => self.literal(c.into()),
        }))
    }

    fn repeated(&mut self, atom: Piece) -> Parsed<Piece> {
        let (min, max) = if self.source.eat("*") {
            (0, None)
        } else if self.source.eat("+") {
            (1, None)
        } else if self.source.eat("?") {
            (0, Some(1))
        } else if self.source.eat("{") {
            self.counts()?
        } else {
            return Ok(atom);
        };
        let lazy = self.source.eat("?");
        let possessive = !lazy && self.source.eat("+");
        let Piece { regex, consumes } = atom;
        let regex = if consumes {
            let max = max.map(|max| max.to_string()).unwrap_or_default();
            format!("{regex}{{{min},{max}}}{}", if lazy { "?" } else { "" })
        } else if min == 0 {
            format!("(?:{regex}|)")
        } else {
            regex
        };
        let regex = if possessive { format!("(?>{regex})") } else { regex };
        Ok(Piece { regex, consumes })
    }

    fn counts(&mut self) -> Parsed<(u32, Option<u32>)> {
        let count = |source: &mut Source| source.number(10, usize::MAX, i32::MAX as u32);
        let min = count(&mut self.source);
        let max = if self.source.eat(",") { count(&mut self.source) } else { min };
        match min {
            Some(min) if self.source.eat("}") && max.is_none_or(|max| min <= max) => Ok((min, max)),
            _ => invalid(r"a { must begin {n}, {n,} or {n,m} with n <= m; write \{ for a brace"),
        }
    }

    fn group(&mut self) -> Parsed<Option<Piece>> {
        let outer_flags = self.source.flags;
        let look_around = ["?=", "?!", "?<=", "?<!"].into_iter().find(|kind| self.source.eat(kind));
        let kind = if let Some(kind) = look_around {
            kind
        } else if self.source.eat("?>") {
            "?>"
        } else if self.source.eat("?<") {
            self.named_group()?;
            ""
        } else if self.source.eat("?") {
            if !self.flags()? {
                return Ok(None);
            }
            "?:"
        } else {
            self.groups.push(None);
            ""
        };
        self.source.enter()?;
        let inner = self.alternatives()?;
        self.source.leave();
        if !self.source.eat(")") {
            return invalid("a closing ) is missing");
        }
        self.source.flags = outer_flags;
        let consumes = inner.consumes && look_around.is_none();
        Ok(Some(Piece { regex: format!("({kind}{})", inner.regex), consumes }))
    }

    fn named_group(&mut self) -> Parsed<()> {
        let name = self.source.until('>')?;
        if !name.starts_with(|c: char| c.is_ascii_alphabetic())
            || !name.chars().all(|c| c.is_ascii_alphanumeric())
        {
            return invalid(format!(
                "the group name <{name}> is not a letter, then letters and digits"
            ));
        }
        if self.groups.contains(&Some(name)) {
            return invalid(format!("two groups are named <{name}>"));
        }
        self.groups.push(Some(name));
        Ok(())
    }

    /// Reads the flags after `(?`, and tells whether they open a group.
    fn flags(&mut self) -> Parsed<bool> {
        let mut on = true;
        loop {
            match self.source.take() {
                Some(':') => return Ok(true),
                Some(')') => return Ok(false),
                Some('-') if on => on = false,
                Some(letter) if self.source.flags.set(letter, on) => {}
                Some(letter) => return invalid(format!("{letter} is not a flag")),
                None => return invalid("a closing ) is missing"),
            }
        }
    }

    fn escape(&mut self) -> Parsed<Piece> {
        let letter = self.source.escaped()?;
        if let Some(class) = class::named(&mut self.source, letter)? {
            return Ok(Piece::text(class));
        }
        Ok(match letter {
            // A value is searched once, so the last match ended at its start.
            'A' | 'G' => Piece::assertion(r"\A"),
            'z' => Piece::assertion(r"\z"),
            'Z' => self.line_end(false),
            'b' if self.source.eat("{g}") => return invalid(r"\b{g} is not supported"),
            'b' | 'B' => self.word_boundary(letter),
            'R' => Piece::text(format!(r"(?:\r\n|[\x0a-\x0d{RARE_ENDS}])")),
            '1'..='9' => {
                let (first, opened) =
                    (u32::from(letter) - u32::from('0'), self.groups.len() as u32);
                let group = self.source.extend_number(first, 10, usize::MAX, opened);
                self.back_reference(group as usize)
            }
            'k' if self.source.eat("<") => {
                let name = self.source.until('>')?;
                match self.groups.iter().position(|&group| group == Some(name)) {
                    Some(index) => self.back_reference(index + 1),
                    None => return invalid(format!("no earlier group is named <{name}>")),
                }
            }
            _ => {
                let code = self.source.code_point(letter)?;
                self.literal(code)
            }
        })
    }

    fn back_reference(&mut self, group: usize) -> Piece {
        if group > self.all_groups {
            return Piece::text(NOTHING);
        }
        self.folds_unicode |= self.source.flags.folds_unicode();
        let flag = if self.source.flags.ignore_case { "i" } else { "" };
        Piece::text(format!(r"(?{flag}:\{group})"))
    }

    fn literal(&self, code: u32) -> Piece {
        match char::from_u32(code) {
            Some(c) if c.is_alphanumeric() && !self.source.flags.ignore_case => Piece::text(c),
            _ => self.folded(class::range(code, code, self.source.flags)),
        }
    }

    fn folded(&self, class: String) -> Piece {
        Piece::text(if self.source.flags.folds_unicode() { format!("(?i:{class})") } else { class })
    }

    fn word_boundary(&self, letter: char) -> Piece {
        const WORD: &str = "[a-zA-Z0-9_]";
        Piece::assertion(match letter {
            _ if self.source.flags.unicode_classes => format!(r"\{letter}"),
            'b' => format!("(?:(?<={WORD})(?!{WORD})|(?<!{WORD})(?={WORD}))"),
            _ => format!("(?:(?<={WORD})(?={WORD})|(?<!{WORD})(?!{WORD}))"),
        })
    }

    /// No line starts at the end of the value, or between `\r` and `\n`.
    fn line_start(&self) -> Piece {
        let flags = self.source.flags;
        Piece::assertion(if !flags.multiline {
            r"\A".into()
        } else if self.lines == Lines::One {
            r"\A(?!\z)".into()
        } else if flags.unix_lines {
            r"(?<![^\n])(?!\z)".into()
        } else {
            format!(r"(?:(?<![^\n{RARE_ENDS}])|(?<=\r)(?!\n))(?!\z)")
        })
    }

    /// A line ends before its terminator, and not between `\r` and `\n`.
    fn line_end(&self, any_line: bool) -> Piece {
        let last = if any_line { "" } else { r"\z" };
        Piece::assertion(if self.lines == Lines::One {
            r"\z".into()
        } else if self.source.flags.unix_lines {
            format!(r"(?=\z|\n{last})")
        } else {
            format!(r"(?:(?=\z|(?:\r\n?|[{RARE_ENDS}]){last})|(?<!\r)(?=\n{last}))")
        })
    }
}
