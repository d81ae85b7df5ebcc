//! The work of a match, which without backtracking is at most the pattern's states times the value's
//! bytes. Nothing can stop a match once it has begun.

use fancy_regex::Expr;

/// Lets a pattern of 64 states search the longest value that a series can hold.
pub const MAX_PATTERN_WORK: usize = 1 << 30;

/// The characters and classes of a regular expression, with counted repetitions written out.
pub fn pattern_states(regex: &str) -> usize {
    Expr::parse_tree(regex).map_or(regex.len(), |tree| states(&tree.expr))
}

fn states(expr: &Expr) -> usize {
    let inner = expr.children_iter().map(states).fold(0, usize::saturating_add).max(1);
    match *expr {
        Expr::Repeat { lo, hi: usize::MAX, .. } => inner.saturating_mul(lo.max(1)),
        Expr::Repeat { hi, .. } => inner.saturating_mul(hi),
        Expr::Literal { ref val, .. } => val.len(),
        _ => inner,
    }
}
