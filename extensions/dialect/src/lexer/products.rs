//! The lexer takes a `*` that touches a name for a wildcard. In an expression, one that stands between
//! two operands multiplies: `a*b`, `2*(a + b)`, `sum(a)*100`.

use super::{Kind, Lexeme, Lexer, names};

/// The words after which an operand comes.
#[rustfmt::skip]
const OPENERS: &[&str] = &[
    "SELECT", "LAST", "WHERE", "HAVING", "BY", "AND", "OR", "NOT", "BETWEEN", "CASE", "WHEN", "THEN", "ELSE",
];

/// Where in a statement the next lexeme is.
#[derive(Default)]
struct Place {
    previous: Option<Lexeme>,
    is_in_query: bool,
    is_in_from: bool,
}

impl Place {
    /// Moves past a lexeme. Returns the offset of its first `*` that multiplies.
    fn pass(&mut self, sql: &str, lexeme: Lexeme) -> Option<usize> {
        let previous = self.previous.replace(lexeme)?;
        self.is_in_query |= previous.is_word(sql, "SELECT");
        self.is_in_from = (previous.is_word(sql, "FROM") && lexeme.is_rooted(sql))
            || (self.is_in_from && [previous.kind, lexeme.kind].contains(&Kind::Comma));
        // Each factor costs a look at the rest of the lexeme.
        let is_short = (2..=names::MAX_NAME_BYTES).contains(&(lexeme.end - lexeme.start));
        if lexeme.kind != Kind::Path || !self.is_in_query || self.is_in_from || !is_short {
            return None;
        }
        let (text, mut is_quoted) = (lexeme.text(sql), false);
        let multiplies = |&(at, next): &(usize, char)| {
            is_quoted ^= next == '`';
            let follows_operand = || {
                if at == 0 {
                    is_operand(sql, previous)
                } else {
                    text[..at].ends_with(names::is_name_char)
                }
            };
            next == '*'
                && !is_quoted
                && follows_operand()
                && starts_operand(&sql[lexeme.start + at + 1..])
        };
        text.char_indices().find(multiplies).map(|(at, _)| lexeme.start + at)
    }
}

fn is_operand(sql: &str, lexeme: Lexeme) -> bool {
    match lexeme.kind {
        Kind::RightParen | Kind::Number | Kind::Parameter | Kind::String => true,
        Kind::Path => lexeme.text(sql) != "*",
        Kind::Word => !lexeme.is_any_word(sql, OPENERS),
        _ => false,
    }
}

/// After a space a word may be a keyword, and a sign an operator.
fn starts_operand(text: &str) -> bool {
    let touches = |text: &str| text.starts_with(|it| it == '`' || names::is_name_char(it));
    touches(text.strip_prefix('-').unwrap_or(text))
        || text.trim_start().starts_with(|it: char| it.is_ascii_digit() || "($".contains(it))
}

/// The lexemes of a statement, with each `*` that multiplies on its own.
pub(crate) fn split(sql: &str, lexemes: Vec<Lexeme>) -> Vec<Lexeme> {
    let mut place = Place::default();
    if lexemes.iter().all(|&lexeme| place.pass(sql, lexeme).is_none()) {
        return lexemes;
    }
    let (mut lexer, last) = (Lexer::new(sql, lexemes[0].start), lexemes[lexemes.len() - 1]);
    let (mut place, mut split) = (Place::default(), Vec::with_capacity(lexemes.len()));
    while let lexeme = lexer.next_lexeme()
        && lexeme.start < last.start
    {
        let Some(star) = place.pass(sql, lexeme) else {
            split.push(lexeme);
            continue;
        };
        if star > lexeme.start {
            let kind = Lexer::kind_of(&sql[lexeme.start..star]).unwrap_or(Kind::Path);
            split.push(Lexeme { kind, end: star, ..lexeme });
        }
        split.push(Lexeme { kind: Kind::Path, start: star, end: star + 1 });
        (lexer, place.previous) = (Lexer::new(sql, star + 1), split.last().copied());
    }
    split.push(last);
    split
}
