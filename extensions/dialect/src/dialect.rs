//! IoTDB's language as sqlparser sees it: the dialect, and the token that each lexeme becomes.

use sqlparser::dialect::Dialect;
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, Word};

use crate::Comparison;
use crate::lexer::{Kind, Lexeme, names, strings};

/// The dialect of the sqlparser `Parser` that reads IoTDB's statements. sqlparser's own tokenizer
/// cuts paths, durations and datetimes apart under any dialect, so use [`crate::parse`] on text.
#[derive(Debug, Clone, Copy, Default)]
pub struct IotdbDialect;

impl Dialect for IotdbDialect {
    fn is_identifier_start(&self, c: char) -> bool {
        names::is_name_char(c)
    }

    fn is_identifier_part(&self, c: char) -> bool {
        names::is_name_char(c)
    }

    fn is_delimited_identifier_start(&self, c: char) -> bool {
        c == '`'
    }

    fn identifier_quote_style(&self, _identifier: &str) -> Option<char> {
        Some('`')
    }

    fn supports_nested_comments(&self) -> bool {
        true
    }

    fn supports_string_escape_constant(&self) -> bool {
        true
    }

    fn supports_bang_not_operator(&self) -> bool {
        true
    }
}

/// A whole path, duration or datetime is one word. Text that is malformed becomes a token that no
/// rule accepts, and is reported if the grammar gets that far.
pub(crate) fn token(sql: &str, lexeme: Lexeme) -> Token {
    let text = lexeme.text(sql);
    match lexeme.kind {
        Kind::Word => Token::make_word(text, None),
        Kind::Path | Kind::Duration | Kind::DateTime => {
            Token::Word(Word { value: text.into(), quote_style: None, keyword: Keyword::NoKeyword })
        }
        Kind::Number => Token::Number(text.into(), false),
        Kind::String | Kind::DoubleQuoted => {
            strings::decode(text, lexeme.start).map_or(Token::Char('\''), Token::SingleQuotedString)
        }
        Kind::Parameter => Token::Placeholder(text.into()),
        Kind::LeftParen => Token::LParen,
        Kind::RightParen => Token::RParen,
        Kind::LeftBracket => Token::LBracket,
        Kind::RightBracket => Token::RBracket,
        Kind::Comma => Token::Comma,
        Kind::Dot => Token::Period,
        Kind::Semicolon => Token::SemiColon,
        Kind::Plus => Token::Plus,
        Kind::Minus => Token::Minus,
        Kind::Cast => Token::DoubleColon,
        Kind::Compare(Comparison::Eq) => Token::Eq,
        Kind::Compare(Comparison::NotEq) => Token::Neq,
        Kind::Compare(Comparison::Lt) => Token::Lt,
        Kind::Compare(Comparison::LtEq) => Token::LtEq,
        Kind::Compare(Comparison::Gt) => Token::Gt,
        Kind::Compare(Comparison::GtEq) => Token::GtEq,
        Kind::And => Token::make_keyword("AND"),
        Kind::Or => Token::make_keyword("OR"),
        Kind::Not => Token::make_keyword("NOT"),
        Kind::Other | Kind::Unterminated => Token::Char(text.chars().next().unwrap_or_default()),
        Kind::End => Token::EOF,
    }
}
