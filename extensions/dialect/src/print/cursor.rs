//! `DECLARE`, `FETCH` and `MOVE`.

use std::fmt::{self, Display, Formatter};

use super::{double_quoted, flag};
use crate::CursorStatement;

impl Display for CursorStatement {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (verb, name, count) = match self {
            Self::Declare { name, hold, query } => {
                let (name, hold) = (double_quoted(name), flag(*hold, " WITH HOLD"));
                return write!(f, "DECLARE {name} CURSOR{hold} FOR {query}");
            }
            Self::Fetch { name, count } => ("FETCH", name, count),
            Self::Move { name, count } => ("MOVE", name, count),
        };
        let count = count.map_or("ALL".into(), |count| count.to_string());
        write!(f, "{verb} {count} FROM {}", double_quoted(name))
    }
}
