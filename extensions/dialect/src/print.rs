//! `Display` for the AST: text that parses to the same tree, with keywords in upper case.

mod access;
mod admin;
mod cursor;
mod expr;
mod names;
mod query;
mod rollup;
mod schema;
mod values;
mod write;

use std::fmt::{self, Display, Formatter};

use crate::Statement;

impl Display for Statement {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Select(select) => select.fmt(f),
            Self::Explain { analyze, verbose, select } => {
                write!(
                    f,
                    "EXPLAIN{}{} {select}",
                    flag(*analyze, " ANALYZE"),
                    flag(*verbose, " VERBOSE")
                )
            }
            Self::SelectInto(query) => query.fmt(f),
            Self::Continuous(continuous) => continuous.fmt(f),
            Self::Insert(insert) => insert.fmt(f),
            Self::Copy(copy) => copy.fmt(f),
            Self::CopyTo(copy) => {
                write!(f, "COPY ({}) TO STDOUT WITH ({})", copy.query, copy.options)
            }
            Self::Cursor(cursor) => cursor.fmt(f),
            Self::Delete(delete) => delete.fmt(f),
            Self::Schema(schema) => schema.fmt(f),
            Self::Template(template) => template.fmt(f),
            Self::Show(show) => show.fmt(f),
            Self::Access(access) => access.fmt(f),
            Self::Admin(admin) => admin.fmt(f),
            Self::Setting(setting) => setting.fmt(f),
            Self::Standard(statement) => statement.fmt(f),
        }
    }
}

fn joined<I>(items: I, separator: &str) -> impl Display
where
    I: IntoIterator<Item: Display> + Clone,
{
    fmt::from_fn(move |f| {
        for (n, item) in items.clone().into_iter().enumerate() {
            write!(f, "{}{item}", flag(n > 0, separator))?;
        }
        Ok(())
    })
}

fn commas(items: impl IntoIterator<Item: Display> + Clone) -> impl Display {
    joined(items, ", ")
}

/// `prefix` and the value, or nothing.
fn optional(prefix: &str, value: Option<impl Display>) -> impl Display {
    fmt::from_fn(move |f| value.as_ref().map_or(Ok(()), |value| write!(f, "{prefix}{value}")))
}

fn flag(present: bool, text: &str) -> &str {
    if present { text } else { "" }
}

fn string(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

fn double_quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}
