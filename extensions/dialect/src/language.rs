//! Finds the lexemes of one statement, and decides from them which grammar reads it.
//!
//! A statement is IoTDB's if it starts with one of its keywords or its target is under `root`.

use crate::lexer::{Kind, Lexeme, Lexer};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Language {
    Iotdb,
    Standard,
}

/// The lexemes from `offset`, of which the last is the `;` or the end. Those of an IoTDB `INSERT`
/// stop after `VALUES`, because its rows are read straight from the text.
pub(crate) fn lex_statement(sql: &str, offset: usize) -> Vec<Lexeme> {
    let mut lexer = Lexer::new(sql, offset);
    let mut lexemes: Vec<Lexeme> = Vec::with_capacity(32);
    let mut depth = 0_isize;
    loop {
        let lexeme = lexer.next_lexeme();
        lexemes.push(lexeme);
        depth += nesting(lexeme);
        if lexeme.ends_statement() {
            return lexemes;
        }
        if depth == 0 && lexeme.is_word(sql, "VALUES") && is_iotdb_insert(sql, &lexemes) {
            lexemes.push(Lexeme { kind: Kind::End, start: lexeme.end, end: lexeme.end });
            return lexemes;
        }
    }
}

pub(crate) fn of(sql: &str, lexemes: &[Lexeme]) -> Language {
    if is_iotdb(sql, lexemes) { Language::Iotdb } else { Language::Standard }
}

fn is_iotdb(sql: &str, lexemes: &[Lexeme]) -> bool {
    let at = |n: usize, words: &[&str]| lexemes.get(n).is_some_and(|l| l.is_any_word(sql, words));
    if lexemes[0].kind != Kind::Word {
        return false;
    }
    match lexemes[0].text(sql).to_ascii_uppercase().as_str() {
        "INSERT" => is_iotdb_insert(sql, lexemes),
        "SELECT" => is_iotdb_select(sql, lexemes),
        "EXPLAIN" => lexemes
            .iter()
            .position(|lexeme| lexeme.is_word(sql, "SELECT"))
            .filter(|&select| (1..select).all(|n| is_explain_option(sql, lexemes, n)))
            .is_some_and(|select| is_iotdb_select(sql, &lexemes[select..])),
        "DELETE" => !at(1, &["FROM"]) || lexemes[2].is_rooted(sql),
        "CREATE" | "DROP" | "ALTER" => {
            at(1, &["TIMESERIES", "ALIGNED", "STORAGE", "SNAPSHOT", "USER", "ROLE"])
                || at(1, &["FUNCTION", "TRIGGER", "STATELESS", "STATEFUL", "CONTINUOUS", "CQ"])
                || (at(1, &["SCHEMA"]) && at(2, &["TEMPLATE"]))
                || (!at(1, &["TABLE", "VIEW"]) && has_root_target(sql, lexemes))
        }
        "SET" => {
            !(at(1, &["TRANSACTION", "ROLE", "CONSTRAINTS"])
                || (at(1, &["SESSION"]) && at(2, &["CHARACTERISTICS", "AUTHORIZATION", "ROLE"])))
        }
        "SHOW" => !at(1, &["TABLES", "COLUMNS", "CREATE"]),
        "MERGE" => !at(1, &["INTO"]),
        "START" => at(1, &["TRIGGER"]),
        "CLEAR" | "COPY" | "COUNT" | "FLUSH" | "FULL" | "GRANT" | "KILL" | "LIST" | "RESET"
        | "DECLARE" | "FETCH" | "MOVE" | "REVOKE" | "STOP" | "UNSET" | "BACKUP" => true,
        _ => false,
    }
}

/// With `INTO` misspelt or missing it is IoTDB's all the same, and fails in that grammar.
fn is_iotdb_insert(sql: &str, lexemes: &[Lexeme]) -> bool {
    lexemes[0].is_word(sql, "INSERT") && lexemes.iter().take(3).any(|l| l.is_rooted(sql))
}

fn has_root_target(sql: &str, lexemes: &[Lexeme]) -> bool {
    lexemes.get(2).is_some_and(|lexeme| lexeme.kind == Kind::Path && lexeme.is_rooted(sql))
}

/// Whether the lexeme at `n`, which is before a `SELECT`, can belong to the options of `EXPLAIN`.
fn is_explain_option(sql: &str, lexemes: &[Lexeme], n: usize) -> bool {
    match lexemes[n].kind {
        Kind::LeftParen => n == 1 && !lexemes[2].is_word(sql, "SELECT"),
        Kind::RightParen | Kind::Comma | Kind::Number => true,
        Kind::Word => !lexemes[n].is_any_word(sql, &["WITH", "INSERT", "CREATE", "DELETE"]),
        _ => false,
    }
}

/// The query's own `FROM` decides. Where a slip has hidden that, a path under `root` does.
fn is_iotdb_select(sql: &str, lexemes: &[Lexeme]) -> bool {
    let (mut depth, mut has_subquery, mut has_root, mut has_from) = (0, false, false, false);
    for window in lexemes.windows(3) {
        let (before, lexeme, after) = (window[0], window[1], window[2]);
        depth += nesting(lexeme);
        if depth <= 0 && lexeme.is_word(sql, "FROM") && !before.is_word(sql, "DISTINCT") {
            if after.is_rooted(sql) {
                return true;
            }
            // A series may be named `from`, but only in the select list.
            has_from = true;
            if !(before.is_any_word(sql, &["SELECT", "LAST", "AS"]) || before.kind == Kind::Comma) {
                return false;
            }
        }
        has_subquery |= depth > 0 && lexeme.is_word(sql, "SELECT");
        has_root |= lexeme.is_rooted(sql) && !before.is_word(sql, "AS");
    }
    has_root && !has_subquery && !has_from
}

fn nesting(lexeme: Lexeme) -> isize {
    match lexeme.kind {
        Kind::LeftParen | Kind::LeftBracket => 1,
        Kind::RightParen | Kind::RightBracket => -1,
        _ => 0,
    }
}
