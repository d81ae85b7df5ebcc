//! Session settings. Names are in lower case; `TIME ZONE` is `timezone`, and
//! `TRANSACTION ISOLATION LEVEL` is `transaction_isolation`.

#[derive(Debug, Clone, PartialEq)]
pub enum Setting {
    /// The value is `None` for `DEFAULT`. It keeps its case, and a list is joined by `", "`.
    Set {
        name: String,
        value: Option<String>,
    },
    /// `SET LOCAL`, which lasts until the transaction ends.
    SetLocal {
        name: String,
        value: Option<String>,
    },
    Show {
        name: String,
    },
    ShowAll,
    Reset {
        name: String,
    },
    ResetAll,
}
