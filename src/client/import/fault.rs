//! Why a row cannot be stored.

use dendro::shared::excerpt;

use crate::client::output::printable;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// The row is bad, and may be skipped.
    Bad,
    /// The row is bad, unless a look at the whole file changes what its first rows suggested.
    Doubtful,
    /// The row is not to blame, so the import stops in any case.
    Fatal,
}

pub struct Fault {
    pub kind: Kind,
    pub field: Option<usize>,
    pub message: String,
}

pub type Checked<T> = Result<T, Box<Fault>>;

impl Kind {
    #[cold]
    pub fn because(self, message: impl Into<String>) -> Box<Fault> {
        Box::new(Fault { kind: self, field: None, message: message.into() })
    }
}

impl Fault {
    pub fn at(mut self: Box<Self>, field: usize) -> Box<Self> {
        self.field = Some(field);
        self
    }

    /// `place` is the line or row, and `names` are those of the fields.
    pub fn describe(&self, place: &str, names: &[String]) -> String {
        let column = self.field.map(|field| match names.get(field).filter(|it| !it.is_empty()) {
            Some(name) => format!(", column {} ({})", field + 1, printable(&excerpt(name))),
            None => format!(", column {}", field + 1),
        });
        format!("{place}{}: {}", column.unwrap_or_default(), self.message)
    }
}

/// A file's text as a message shows it.
pub fn quoted(text: &str) -> String {
    format!("'{}'", printable(&excerpt(text)))
}
