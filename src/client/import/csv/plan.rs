//! How a file is to be read, as a survey of its first rows or of all of them tells.

use std::borrow::Cow;

use dendro::shared::Zone;
use dendro_storage::{DataType, Precision};
use encoding_rs::{GBK, WINDOWS_1252};

use super::encoding;
use super::header::{Dialect, Header};
use super::records::{Escape, Flaw, Record, Records};
use crate::client::Result;
use crate::client::import::columns::Columns;
use crate::client::import::fault::{Checked, Kind, quoted};
use crate::client::import::options::Options;
use crate::client::import::source::Source;
use crate::client::import::times::{Look, TimeFormat, TimeSurvey};
use crate::client::import::values::{Reading, Survey, usual_mark};
use crate::client::tally::some;

/// How much of a file the first survey reads.
const HEAD_BYTES: usize = 512 << 10;

pub struct Plan {
    pub dialect: Dialect,
    pub header: Header,
    pub columns: Columns,
    /// The fields without a name, which must be empty.
    pub unnamed: Vec<usize>,
    pub time_format: TimeFormat,
    /// For each measurement, the type of a new series and how its cells are read.
    pub types: Vec<DataType>,
    pub readings: Vec<Reading>,
    /// Whether some fields go without quotes, so that those around `""` or `"NA"` make it text.
    pub has_telling_quotes: bool,
    /// Whether the file may be IoTDB's export, and its escapes have yet to show.
    may_have_escapes: bool,
    /// Whether no row can change it.
    pub is_final: bool,
    pub warnings: Vec<String>,
}

#[derive(PartialEq, Eq)]
pub enum Line {
    Data,
    /// Blank, a comment, or the header again where files have been joined.
    Filler,
}

#[derive(Default)]
struct Findings {
    times: TimeSurvey,
    values: Vec<Survey>,
    has_bare_fields: bool,
    /// How many signs of IoTDB's escapes there are, less those against them.
    escapes: isize,
    has_seen_all: bool,
}

/// How much a record speaks for IoTDB's escapes, or against them.
fn escapes(record: &Record) -> isize {
    if !record.has_quotes {
        return 0;
    }
    let (mut bytes, mut score) =
        (record.raw.bytes().peekable(), isize::from(record.flaw != Flaw::None));
    while bytes.any(|byte| byte == b'\\') {
        score += match bytes.next() {
            Some(b'"') if matches!(bytes.peek(), None | Some(b',')) => -1,
            Some(b',' | b'"' | b'\\' | b'n' | b'r') => 1,
            _ => -2,
        };
    }
    score
}

impl Plan {
    /// Nothing if the file is blank.
    pub fn new(
        source: &Source,
        options: &Options,
        precision: Precision,
        is_whole: bool,
    ) -> Result<Option<Self>> {
        let limit = if is_whole { usize::MAX } else { HEAD_BYTES };
        let encoding = options
            .encoding
            .map_or_else(|| encoding::detect(&mut source.read()?, limit as u64), Ok)?;
        let Some((dialect, header)) = Header::find(source, encoding, options)? else {
            return Ok(None);
        };
        let columns = Columns::new(header.names.clone(), &header.looks, &source.stem, options)?;
        // A first column without a name is the index that pandas and R write.
        let is_unnamed = |field: &usize| columns.names[*field].is_empty() && *field != columns.time;
        let mut plan = Self {
            unnamed: (1..columns.names.len()).filter(is_unnamed).collect(),
            may_have_escapes: columns.is_export && !header.has_quotes && options.escape.is_none(),
            time_format: TimeFormat::Dates(None),
            types: Vec::new(),
            readings: Vec::new(),
            has_telling_quotes: false,
            is_final: false,
            warnings: Vec::new(),
            dialect,
            header,
            columns,
        };
        let mut findings = plan.survey(source, limit)?;
        if plan.may_have_escapes && findings.escapes > 0 {
            (plan.dialect.escape, plan.may_have_escapes) = (Escape::Backslash, false);
            plan.warn("quoted text was read with IoTDB's backslash escapes; --escape quote reads it as it is");
            findings = plan.survey(source, limit)?;
        }
        plan.is_final =
            findings.has_seen_all && (is_whole || source.length < HEAD_BYTES as u64 / 2);
        plan.may_have_escapes &= !plan.is_final;
        plan.has_telling_quotes = findings.has_bare_fields;
        plan.time_format = match &options.time_format {
            Some(given) => given.clone(),
            None => findings.times.conclude(
                &plan.columns,
                precision,
                plan.is_final,
                &mut plan.warnings,
            )?,
        };
        plan.choose_types(&findings.values, options)?;
        if options.encoding.is_none() && [GBK, WINDOWS_1252].contains(&encoding) {
            plan.warn(format!(
                "the text is not UTF-8, and was read as {}; --encoding names another",
                encoding.name()
            ));
        }
        for line in plan.header.unit_lines.clone() {
            plan.warn(format!("line {line} was taken for the columns' units, and left out"));
        }
        if plan.columns.names[0].is_empty()
            && plan.columns.time != 0
            && plan.header.looks[0] != Look::Other
        {
            plan.warn("the first column has no name, and was left out");
        }
        Ok(Some(plan))
    }

    fn warn(&mut self, warning: impl Into<String>) {
        self.warnings.push(warning.into());
    }

    /// The records below the header.
    pub fn body(&self, source: &Source) -> Result<Records> {
        let mut records = self.dialect.open(source)?;
        let last_line = self.header.unit_lines.last().copied().or(self.header.line).unwrap_or(0);
        while records.line() <= last_line && records.next()?.is_some() {}
        Ok(records)
    }

    fn survey(&self, source: &Source, limit: usize) -> Result<Findings> {
        let values = vec![Survey::default(); self.columns.measurements.len()];
        let (mut records, mut read) = (self.body(source)?, 0_usize);
        let mut findings = Findings { values, ..Findings::default() };
        while let Some(record) = records.next()? {
            read += record.raw.len() + 1;
            if read > limit {
                return Ok(findings);
            }
            findings.escapes += if self.may_have_escapes { escapes(&record) } else { 0 };
            let time = self.time_text(&record);
            // A row without a time, such as one of totals, says nothing of the others.
            if self.classify(&record) == Line::Filler
                || self.check_fields(&record).is_err()
                || !time.contains(|it: char| it.is_ascii_digit())
            {
                continue;
            }
            findings.times.see(&time);
            findings.has_bare_fields |=
                (0..record.len()).any(|it| !record.is_quoted(it) && !record.get(it).is_empty());
            for (survey, it) in findings.values.iter_mut().zip(&self.columns.measurements) {
                survey.see(record.get(it.field).trim(), record.is_quoted(it.field), record.line);
            }
        }
        Ok(Findings { has_seen_all: true, ..findings })
    }

    fn choose_types(&mut self, surveys: &[Survey], options: &Options) -> Result<()> {
        let (measurements, delimiter) = (&self.columns.measurements, self.dialect.delimiter);
        let mut file_marks = [0; 2];
        for (survey, measurement) in surveys.iter().zip(measurements) {
            // In a file with commas between its fields, a number with a comma has to be quoted.
            let quotes_mean_text =
                self.columns.is_export && self.has_telling_quotes && survey.marks[1] == 0;
            let data_type =
                measurement.declared.unwrap_or_else(|| survey.data_type(quotes_mean_text));
            if data_type.is_numeric() {
                file_marks = [0, 1].map(|mark| file_marks[mark] + survey.marks[mark]);
            } else if let (DataType::Text, None, Some(reason)) =
                (data_type, measurement.declared, survey.surprise(quotes_mean_text))
            {
                let name = quoted(&measurement.name);
                self.warnings.push(format!(
                    "a new series of {name} is TEXT, since {reason}; --type gives another type"
                ));
            }
            self.types.push(data_type);
        }
        for ((survey, measurement), data_type) in surveys.iter().zip(measurements).zip(&self.types)
        {
            let mark = match (options.decimal, survey.mark(file_marks, delimiter)) {
                (Some(given), _) => Some(given),
                (None, Err(open)) if data_type.is_numeric() => {
                    return Err(format!("column {}: {open}", quoted(&measurement.name)).into());
                }
                (None, found) => found.unwrap_or(None),
            };
            self.readings.push(Reading {
                mark: mark.unwrap_or(usual_mark(delimiter)),
                is_mark_known: mark.is_some(),
                is_guess: !self.is_final && measurement.declared.is_none(),
            });
        }
        Ok(())
    }

    #[inline]
    pub fn time_text<'a>(&self, record: &Record<'a>) -> Cow<'a, str> {
        let time = record.get(self.columns.time).trim_ascii();
        match self.columns.clock.map(|field| record.get(field).trim()) {
            // Without its time of day, a date is not the time.
            Some("") => "".into(),
            Some(clock) => format!("{time} {clock}").into(),
            None => time.into(),
        }
    }

    pub fn classify(&self, record: &Record) -> Line {
        let is_comment =
            record.raw.starts_with("# ") || (record.raw.starts_with('#') && record.len() == 1);
        let is_header = record.raw.trim_start_matches('\u{feff}') == self.header.raw;
        if is_comment || is_header || record.texts().all(str::is_empty) {
            Line::Filler
        } else {
            Line::Data
        }
    }

    /// For a record that has quotes, or not just the header's fields.
    pub fn check_shape(&self, record: &Record) -> Checked<()> {
        if self.may_have_escapes && escapes(record) > 0 {
            return Err(Kind::Doubtful.because("the row has IoTDB's escapes; see --escape"));
        }
        self.check_fields(record)
    }

    fn check_fields(&self, record: &Record) -> Checked<()> {
        if let Flaw::Unclosed(field) = record.flaw {
            return Err(Kind::Bad.because("a quote is not closed; see --escape").at(field));
        }
        let names = &self.columns.names;
        let lacking = (record.len()..names.len()).find(|&field| !names[field].is_empty());
        let mut extra = self.unnamed.iter().copied().chain(names.len()..record.len());
        match (lacking, extra.find(|&field| !record.get(field).is_empty())) {
            (Some(field), _) => {
                let message = format!(
                    "the row has {}, and the header {}",
                    some(record.len(), "field"),
                    names.len()
                );
                Err(Kind::Bad.because(message).at(field))
            }
            (_, Some(field)) => {
                let message = format!("the header has no name for {}", quoted(record.get(field)));
                Err(Kind::Bad.because(message).at(field))
            }
            _ => Ok(()),
        }
    }

    /// What to do about a bad row.
    pub fn advice(&self, field: Option<usize>) -> String {
        let measurement = self.columns.measurements.iter().find(|it| Some(it.field) == field);
        let other = measurement
            .map(|_| ", and --type NAME=TEXT makes a new series text")
            .unwrap_or_default();
        format!("--skip-bad-rows FILE goes on without such rows{other}.")
    }

    pub fn describe(&self, zone: Zone) -> Vec<String> {
        let Columns { names, time, clock, .. } = &self.columns;
        let clock = clock.map(|field| format!(" and {}", names[field])).unwrap_or_default();
        let has_commas = self.readings.iter().any(|it| it.mark == ',' && it.is_mark_known);
        vec![
            format!("encoding: {}", self.dialect.encoding.name()),
            format!("delimiter: {:?}", char::from(self.dialect.delimiter)),
            format!("decimal mark: {}", if has_commas { "comma" } else { "point" }),
            format!(
                "header: {}",
                self.header.line.map_or("from --columns".into(), |it| format!("line {it}"))
            ),
            format!(
                "time: column {}{clock}, as {}; {zone} where no offset is given",
                names[*time], self.time_format
            ),
        ]
    }
}
