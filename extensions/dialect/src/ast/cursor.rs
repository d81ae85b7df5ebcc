//! Cursors, over a query in either language. They only move forward. `CLOSE` is standard SQL.

use super::Statement;

#[derive(Debug, Clone, PartialEq)]
pub enum CursorStatement {
    /// With `hold` the cursor outlives the commit of its transaction.
    Declare {
        name: String,
        hold: bool,
        query: Box<Statement>,
    },
    /// The count is `None` for `ALL`.
    Fetch {
        name: String,
        count: Option<u64>,
    },
    Move {
        name: String,
        count: Option<u64>,
    },
}
