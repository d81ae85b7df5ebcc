//! Finds the delimiter and the header among a file's first rows, below any title and above any units.

use encoding_rs::Encoding;

use super::encoding::Decoded;
use super::records::{Escape, Records};
use crate::client::Result;
use crate::client::import::columns::{may_name_clock, time_rank};
use crate::client::import::dates::is_clock;
use crate::client::import::options::Options;
use crate::client::import::source::Source;
use crate::client::import::times::Look;

const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header is looked for among so many rows that are not blank.
const FIRST_ROWS: usize = 100;
/// Or among fewer, if they take more than this.
const FIRST_BYTES: usize = 8 << 20;
/// So many of the rows below it tell what the columns look like.
const TELLING_ROWS: usize = 20;

#[derive(Clone, Copy)]
pub struct Dialect {
    pub encoding: &'static Encoding,
    pub delimiter: u8,
    pub escape: Escape,
}

impl Dialect {
    pub fn open(self, source: &Source) -> Result<Records> {
        Ok(Records::new(Decoded::new(source.read()?, self.encoding), self.delimiter, self.escape))
    }
}

#[derive(Clone, Default)]
struct Row {
    line: usize,
    raw: String,
    has_quotes: bool,
    cells: Vec<String>,
    looks: Vec<Look>,
}

impl Row {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// How many cells there are up to the last that is not empty.
    fn width(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    fn look(&self, field: usize) -> Look {
        self.looks.get(field).copied().unwrap_or(Look::Other)
    }

    fn has_only_words(&self) -> bool {
        self.looks.iter().all(|look| *look == Look::Other)
    }

    fn time_rank(&self, options: &Options) -> u8 {
        let is_given =
            |cell: &String| options.time_column.iter().any(|it| it.eq_ignore_ascii_case(cell));
        self.cells
            .iter()
            .map(|cell| if is_given(cell) { 3 } else { time_rank(cell) })
            .max()
            .unwrap_or(0)
    }

    fn has_units(&self) -> bool {
        self.cells.iter().any(|cell| cell.starts_with(['[', '(', '°', '%']) || cell == "-")
    }
}

pub struct Header {
    /// None if a flag gives the names.
    pub line: Option<usize>,
    pub raw: String,
    /// Whether a name is between quotes.
    pub has_quotes: bool,
    pub names: Vec<String>,
    pub looks: Vec<Look>,
    /// The lines below it that hold units or the like. The data starts after them.
    pub unit_lines: Vec<usize>,
    /// How well the delimiter explains the rows.
    merit: (bool, Look, usize),
}

/// Returns the rows that are not blank.
fn first_rows(source: &Source, dialect: Dialect, options: &Options) -> Result<Vec<Row>> {
    let (mut records, mut rows) = (dialect.open(source)?, Vec::new());
    let mut bytes = 0;
    while rows.len() < FIRST_ROWS
        && bytes < FIRST_BYTES
        && let Some(record) = records.next()?
    {
        let cells: Vec<String> = record.texts().map(Into::into).collect();
        if cells.iter().any(|cell| !cell.is_empty()) && Some(record.line) >= options.header_line {
            bytes += record.raw.len();
            let looks =
                cells.iter().map(|cell| Look::of(cell, options.time_format.as_ref())).collect();
            rows.push(Row {
                line: record.line,
                raw: record.raw.into(),
                has_quotes: (0..record.len()).any(|field| record.is_quoted(field)),
                cells,
                looks,
            });
        }
    }
    Ok(rows)
}

/// The index of the row that names the columns.
fn find_names(rows: &[Row], options: &Options) -> Option<usize> {
    // Data starts where the column that looks most like times does.
    let weight = |look| match look {
        Look::Moment | Look::Day => 4,
        Look::Epoch => 3,
        Look::Number => 2,
        Look::Clock => 1,
        Look::Other => 0,
    };
    let fields = (0..rows.iter().map(Row::width).max()?).rev();
    let anchor = fields
        .max_by_key(|&field| rows.iter().map(|row| weight(row.look(field))).sum::<usize>())?;
    let is_data = |row: &Row| row.look(anchor) != Look::Other;
    let could_be = |row: &Row| row.width() >= 2 && !is_data(row);
    let first = rows.iter().position(could_be)?;
    let data = (first..rows.len()).find(|&index| is_data(&rows[index]));
    let width = data.map_or(0, |index| rows[index].width());
    let merit = |&index: &usize| {
        let row = &rows[index];
        let has_date = row.looks.iter().any(|look| *look >= Look::Clock);
        (
            !has_date,
            row.width() >= width,
            row.time_rank(options),
            row.has_only_words(),
            !row.has_units(),
            row.filled(),
        )
    };
    let above = first..data.unwrap_or(rows.len());
    let best = above.filter(|&index| could_be(&rows[index])).max_by_key(merit)?;
    // Else it may be a bad row in a file that has no header.
    let is_in_place =
        data.is_some() && !rows[..best].iter().any(is_data) && (best > 0 || merit(&best).0);
    (is_in_place || rows[best].time_rank(options) > 0).then_some(best)
}

fn column_looks(names: &[String], rows: &[Row]) -> Vec<Look> {
    let telling = |field: usize| {
        let is_filled = move |row: &&Row| row.cells.get(field).is_some_and(|it| !it.is_empty());
        rows.iter().filter(is_filled).take(TELLING_ROWS)
    };
    let look = |field| Look::of_most(telling(field).map(|row| row.look(field)));
    let mut looks: Vec<_> = (0..names.len()).map(look).collect();
    // 10.03.04 could be a date, but not under `Time` beside a `Date`.
    let (clocks, dates): (Vec<_>, Vec<_>) = (0..names.len())
        .filter(|&field| looks[field] == Look::Day)
        .partition(|&field| may_name_clock(&names[field]));
    for field in clocks.into_iter().filter(|_| !dates.is_empty()) {
        if telling(field).any(|row| is_clock(&row.cells[field].replace('.', ":"))) {
            looks[field] = Look::Clock;
        }
    }
    looks
}

impl Header {
    fn new(rows: &[Row], delimiter: u8, options: &Options) -> Option<Self> {
        let (mut header, mut below) = (Row::default(), rows);
        if options.columns.is_empty() {
            let index = if options.header_line.is_some() { 0 } else { find_names(rows, options)? };
            (header, below) = (rows.get(index)?.clone(), &rows[index + 1..]);
            // As numpy writes it.
            if let Some(name) = header.cells[0].strip_prefix("# ") {
                header.cells[0] = name.trim().into();
            }
        } else {
            header.cells.clone_from(&options.columns);
            header.raw = header.cells.join(&char::from(delimiter).to_string());
        }
        let looks = column_looks(&header.cells, below);
        let is_units = |row: &&Row| {
            let over_numbers = row
                .cells
                .iter()
                .zip(&looks)
                .any(|(cell, look)| !cell.is_empty() && *look == Look::Number);
            row.has_only_words() && over_numbers && row.cells != header.cells && header.line > 0
        };
        let unit_lines = below.iter().take(3).take_while(is_units).map(|row| row.line).collect();
        let fitting = below
            .iter()
            .filter(|row| (row.width()..=row.cells.len()).contains(&header.width()))
            .count();
        let merit = (fitting * 2 >= below.len(), looks.iter().copied().max()?, header.width());
        let Row { line, raw, has_quotes, cells: names, .. } = header;
        Some(Self {
            line: Some(line).filter(|&it| it > 0),
            raw,
            has_quotes,
            names,
            looks,
            unit_lines,
            merit,
        })
    }

    /// Nothing if the file is blank.
    pub fn find(
        source: &Source,
        encoding: &'static Encoding,
        options: &Options,
    ) -> Result<Option<(Dialect, Self)>> {
        let (mut best, mut given) = (None::<(Dialect, Self)>, options.delimiter);
        for usual in DELIMITERS {
            let escape = options.escape.unwrap_or(Escape::Quote);
            let mut dialect = Dialect { encoding, delimiter: given.unwrap_or(usual), escape };
            let mut rows = first_rows(source, dialect, options)?;
            let Some(first) = rows.first() else { return Ok(None) };
            // As Excel is told it.
            if let (None, &[b's', b'e', b'p', b'=', told]) = (given, first.raw.as_bytes()) {
                (given, dialect.delimiter) = (Some(told), told);
                rows = first_rows(source, dialect, options)?;
            }
            if let Some(header) = Self::new(&rows, dialect.delimiter, options)
                && best.as_ref().is_none_or(|it| it.1.merit < header.merit)
            {
                best = Some((dialect, header));
            }
            if given.is_some() {
                break;
            }
        }
        let lacking = "no header was found above the rows. Give its --header-line, or name the columns as in \
                       --columns time,pressure; see also --delimiter and --time-format";
        Ok(Some(best.ok_or(lacking)?))
    }
}
