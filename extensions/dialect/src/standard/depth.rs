//! Refuses from its tokens a statement that would nest too deeply for sqlparser to read.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Location, Token, TokenWithSpan};

/// How deep a statement's tree may be, in operators.
pub(super) const MAX_DEPTH: usize = 1000;
/// The most `AND`s and `OR`s. Their chains are parsed into flat trees, but planned as deep ones.
const MAX_CONNECTIVES: usize = 5000;
/// What a construct counts for if sqlparser recurses on it with a large stack frame.
const NESTING_COST: usize = 25;
const SET_OPERATION_COST: usize = 4;
/// A `WITH` query may read the one before it, so their plans chain.
const WITH_COST: usize = 2;

/// An upper estimate of the depth of the tree within one pair of brackets.
#[derive(Default)]
struct Level {
    /// Set operations and joins, which chain across commas.
    chained: usize,
    /// Whether this is within `FROM`, where a comma is a join.
    lists_tables: bool,
    /// The operators of the current list item, and the deepest bracket in it.
    operators: usize,
    inner: usize,
    /// The deepest finished list item.
    deepest: usize,
}

impl Level {
    fn depth(&self) -> usize {
        self.chained + self.deepest.max(self.operators + self.inner)
    }

    fn end_item(&mut self) {
        self.deepest = self.deepest.max(self.operators + self.inner);
        (self.operators, self.inner) = (0, 0);
    }
}

/// sqlparser limits its own recursion only in part, and builds `1 + 1 + ..` in a loop into a tree
/// as deep as the chain is long. Dropping or walking such a tree would overflow the stack.
/// Returns the count of `AND`s and `OR`s.
pub(super) fn check(tokens: &[TokenWithSpan]) -> Result<usize, Location> {
    let mut outer: Vec<Level> = Vec::new();
    let mut level = Level::default();
    // The cost of the levels in `outer` that lie on the way to this one.
    let mut above = 0;
    let entry_cost = |level: &Level| level.chained + level.operators + NESTING_COST;
    let (mut previous, mut connectives) = (Keyword::NoKeyword, 0);
    for token in tokens.iter().filter(|token| !matches!(token.token, Token::Whitespace(_))) {
        let keyword = match &token.token {
            Token::Word(word) => word.keyword,
            _ => Keyword::NoKeyword,
        };
        match (&token.token, keyword) {
            (Token::Comma, _) if level.lists_tables => level.chained += SET_OPERATION_COST,
            (Token::LParen, _) if matches!(previous, Keyword::AS | Keyword::MATERIALIZED) => {
                level.chained += WITH_COST
            }
            (_, Keyword::FROM) if previous != Keyword::DISTINCT => level.lists_tables = true,
            (_, Keyword::SELECT | Keyword::BY | Keyword::VALUES) => level.lists_tables = false,
            _ => {}
        }
        match (&token.token, keyword) {
            (Token::LParen | Token::LBracket | Token::LBrace, _) => {
                level.operators += usize::from(token.token == Token::LBracket);
                above += entry_cost(&level);
                outer.push(std::mem::take(&mut level));
            }
            (Token::RParen | Token::RBracket | Token::RBrace, _) => {
                if let Some(parent) = outer.pop() {
                    let depth = level.depth() + NESTING_COST;
                    level = parent;
                    above -= entry_cost(&level);
                    level.inner = level.inner.max(depth);
                }
            }
            (Token::Comma, _) | (_, Keyword::WHEN | Keyword::SELECT) => level.end_item(),
            (_, Keyword::AND | Keyword::OR) => {
                connectives += 1;
                level.end_item();
            }
            (_, Keyword::UNION | Keyword::EXCEPT | Keyword::INTERSECT | Keyword::MINUS) => {
                level.chained += SET_OPERATION_COST;
            }
            (_, Keyword::JOIN) => level.chained += SET_OPERATION_COST,
            (_, Keyword::EXPLAIN | Keyword::PREPARE) => level.chained += 4 * NESTING_COST,
            (Token::Lt, _) if matches!(previous, Keyword::ARRAY | Keyword::STRUCT) => {
                level.chained += NESTING_COST;
            }
            (_, Keyword::INTERVAL) if previous == Keyword::INTERVAL => {
                level.operators += NESTING_COST;
            }
            (Token::Word(_), Keyword::NoKeyword)
            | (Token::Number(..) | Token::SingleQuotedString(_) | Token::Placeholder(_), _)
            | (Token::Period, _) => {}
            _ => level.operators += 1,
        }
        if above + level.depth() > MAX_DEPTH || connectives > MAX_CONNECTIVES {
            return Err(token.span.start);
        }
        previous = keyword;
    }
    Ok(connectives)
}
