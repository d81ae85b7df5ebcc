//! Prints rows as they come: as an aligned table, as CSV, or as one JSON object a line.

use std::io::{Result, Write};

use serde_json::Value;
use tokio_postgres::types::Type;
use unicode_width::UnicodeWidthStr;

/// A table is laid out this many rows at a time, so that a result need not fit in memory.
const PAGE_ROWS: usize = 1000;

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Csv,
    /// One object a line
    Json,
}

fn rows(count: u64) -> String {
    format!("{count} row{}", if count == 1 { "" } else { "s" })
}

impl Format {
    /// Reports a statement without rows, unless the output is meant for a program.
    pub fn done(self, count: u64, out: &mut impl Write) -> Result<()> {
        match (self, count) {
            (Self::Table, 0) => writeln!(out, "OK"),
            (Self::Table, _) => writeln!(out, "OK, {}", rows(count)),
            _ => Ok(()),
        }
    }
}

pub struct Printer {
    format: Format,
    names: Vec<String>,
    /// Known only for JSON.
    types: Vec<Type>,
    page: Vec<Vec<String>>,
    /// Empty until the table's heading is printed.
    widths: Vec<usize>,
    count: u64,
}

/// Control characters would break the table, or drive the terminal.
pub fn printable(text: &str) -> String {
    text.chars().fold(String::new(), |mut shown, c| {
        if c.is_control() {
            shown.extend(c.escape_default())
        } else {
            shown.push(c)
        }
        shown
    })
}

/// NULL is an empty field, and an empty text is quoted, as `COPY` reads them.
fn write_csv<'a>(
    values: impl Iterator<Item = Option<&'a str>>,
    out: &mut impl Write,
) -> Result<()> {
    let field = |value: Option<&str>| match value {
        Some(text) if text.is_empty() || text.contains([',', '"', '\n', '\r']) => {
            format!("\"{}\"", text.replace('"', "\"\""))
        }
        _ => value.unwrap_or_default().to_owned(),
    };
    writeln!(out, "{}", values.map(field).collect::<Vec<_>>().join(","))
}

/// A number keeps the server's digits. JSON has none for NaN and the infinities, so those are text.
fn json(value: Option<&str>, own: Option<&Type>) -> String {
    const NUMBERS: [Type; 6] =
        [Type::INT2, Type::INT4, Type::INT8, Type::FLOAT4, Type::FLOAT8, Type::NUMERIC];
    match (value, own) {
        (Some(text), Some(&Type::BOOL)) => (text == "t").to_string(),
        (Some(text), Some(own)) if NUMBERS.contains(own) && text.ends_with(char::is_numeric) => {
            text.into()
        }
        _ => Value::from(value).to_string(),
    }
}

impl Printer {
    pub fn start(
        format: Format,
        names: Vec<String>,
        types: Vec<Type>,
        out: &mut impl Write,
    ) -> Result<Self> {
        if format == Format::Csv {
            write_csv(names.iter().map(|name| Some(&**name)), out)?;
        }
        Ok(Self { format, names, types, page: Vec::new(), widths: Vec::new(), count: 0 })
    }

    pub fn row<'a>(
        &mut self,
        values: impl Iterator<Item = Option<&'a str>>,
        out: &mut impl Write,
    ) -> Result<()> {
        self.count += 1;
        match self.format {
            Format::Csv => write_csv(values, out),
            Format::Json => {
                let member = |(index, value): (usize, _)| {
                    format!(
                        "{}:{}",
                        Value::from(&*self.names[index]),
                        json(value, self.types.get(index))
                    )
                };
                writeln!(
                    out,
                    "{{{}}}",
                    values.enumerate().map(member).collect::<Vec<_>>().join(",")
                )
            }
            Format::Table => {
                self.page.push(values.map(|value| printable(value.unwrap_or_default())).collect());
                if self.page.len() < PAGE_ROWS { Ok(()) } else { self.write_page(out) }
            }
        }
    }

    pub fn finish(&mut self, out: &mut impl Write) -> Result<()> {
        if self.format == Format::Table {
            self.write_page(out)?;
            writeln!(out, "({})", rows(self.count))?;
        }
        Ok(())
    }

    fn write_page(&mut self, out: &mut impl Write) -> Result<()> {
        let (page, is_first) = (std::mem::take(&mut self.page), self.widths.is_empty());
        let names: Vec<_> = self.names.iter().map(|name| printable(name)).collect();
        self.widths.resize(names.len(), 0);
        let mut is_numeric = vec![true; names.len()];
        for (column, width) in self.widths.iter_mut().enumerate() {
            let cells = || page.iter().map(|row| &row[column]);
            *width = cells().chain([&names[column]]).map(|it| it.width()).fold(*width, usize::max);
            is_numeric[column] = cells().all(|it| it.is_empty() || it.parse::<f64>().is_ok());
        }
        let line = |row: &[String]| {
            let padded =
                row.iter().zip(&self.widths).zip(&is_numeric).map(|((text, width), &right)| {
                    let padding = " ".repeat(width - text.width());
                    if right { padding + text } else { format!("{text}{padding}") }
                });
            padded.collect::<Vec<_>>().join(" | ").trim_end().to_owned()
        };
        if is_first {
            let rules: Vec<_> = self.widths.iter().map(|&width| "-".repeat(width)).collect();
            writeln!(out, "{}\n{}", line(&names), rules.join("-+-"))?;
        }
        page.iter().try_for_each(|row| writeln!(out, "{}", line(row)))
    }
}
