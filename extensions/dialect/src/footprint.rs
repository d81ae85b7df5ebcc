//! How much memory a text will take once it is parsed, told without parsing it.

use crate::lexer::{Kind, Lexer};

/// For each lexeme of an IoTDB `INSERT`, whose rows go straight into literals, and of any other
/// statement, whose tree is copied as it is planned.
const INSERT_BYTES: usize = 32;
const TREE_BYTES: usize = 640;

/// An estimate for the trees of all statements in `sql`, and for the plans that are made of them.
pub fn footprint(sql: &str) -> usize {
    let (mut lexer, mut bytes) = (Lexer::new(sql, 0), 2 * sql.len());
    let (mut place, mut is_insert, mut each) = (0, false, TREE_BYTES);
    loop {
        let lexeme = lexer.next_lexeme();
        match (lexeme.kind, place) {
            (Kind::End, _) => return bytes,
            (_, 0) => (is_insert, each) = (lexeme.is_word(sql, "INSERT"), TREE_BYTES),
            (_, 2) if is_insert && lexeme.is_rooted(sql) => each = INSERT_BYTES,
            _ => {}
        }
        place = if lexeme.ends_statement() { 0 } else { place + 1 };
        bytes += each;
    }
}
