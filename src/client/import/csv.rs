//! Loads a CSV or TSV file by a plan that its first rows suggest. If a later row contradicts that plan, the
//! file is rolled back, surveyed whole, and loaded again.

mod encoding;
mod header;
mod plan;
mod records;

pub use self::records::Escape;

use self::plan::{Line, Plan};
use self::records::Record;
use super::Import;
use super::fault::{Checked, Kind};
use super::options::Options;
use super::sink::Sink;
use super::source::Source;
use super::table::{Lane, Table};
use super::times::TimeReader;
use crate::client::Result;

pub fn load(import: &mut Import, source: &Source, options: &Options) -> Result<()> {
    let precision = import.sink.precision();
    if let Ok(Some(plan)) = Plan::new(source, options, precision, false)
        && follow(&plan, import, source, options)?
    {
        return Ok(());
    }
    import.sink.roll_back()?;
    let Some(plan) = Plan::new(source, options, precision, true)? else { return Ok(()) };
    follow(&plan, import, source, options).map(drop)
}

/// Returns whether the plan held to the end.
fn follow(plan: &Plan, import: &mut Import, source: &Source, options: &Options) -> Result<bool> {
    let (columns, sink) = (&plan.columns, &mut import.sink);
    let zone = columns.zone.unwrap_or(import.zone);
    sink.notes.found.extend(plan.describe(zone));
    sink.notes.warnings.extend(plan.warnings.iter().cloned());
    let mut table = Table::new(columns, plan.types.clone(), options.repeated_time, zone, sink)?;
    let bare_unit = columns.is_typed.then(|| sink.precision().ticks_per_second());
    let doubts_unit = !plan.is_final && options.time_format.is_none();
    let mut times = TimeReader::new(plan.time_format.clone(), zone, doubts_unit, bare_unit);
    let mut records = plan.body(source)?;
    while let Some(record) = records.next()? {
        let Err(fault) = add_row(plan, &record, &mut times, &mut table, sink) else {
            sink.send_if_full()?;
            continue;
        };
        if plan.classify(&record) != Line::Data {
            continue;
        }
        let fault = match plan.dialect.encoding.name() {
            name if record.may_be_malformed && record.raw.contains('\0') => {
                let field = (0..record.len()).find(|&field| record.get(field).contains('\0'));
                let problem =
                    format!("the text is not {name}, as the rest of the file is; see --encoding");
                Kind::Doubtful.because(problem).at(field.unwrap_or(0))
            }
            _ => fault,
        };
        // No row is set aside under a plan that may yet change.
        let may_be_skipped = import.rejects.is_some() && fault.kind != Kind::Fatal;
        if !plan.is_final && (fault.kind == Kind::Doubtful || may_be_skipped) {
            return Ok(false);
        }
        let reason = fault.describe(&format!("line {}", record.line), &columns.names);
        match &mut import.rejects {
            Some(rejects) if may_be_skipped => {
                let row = record.raw.replace('\0', "\u{fffd}");
                rejects.add(&plan.header.raw, &row, reason, &mut sink.notes.warnings)?
            }
            _ if fault.kind == Kind::Fatal => return Err(reason.into()),
            _ => return Err(format!("{reason}\n{}", plan.advice(fault.field)).into()),
        }
    }
    Ok(true)
}

#[inline]
fn add_row(
    plan: &Plan,
    record: &Record,
    times: &mut TimeReader,
    table: &mut Table,
    sink: &mut Sink,
) -> Checked<()> {
    let columns = &plan.columns;
    if record.has_quotes || record.len() != columns.names.len() || !plan.unnamed.is_empty() {
        plan.check_shape(record)?;
    }
    let when = times.read(&plan.time_text(record)).map_err(|fault| fault.at(columns.time))?;
    let cell = |lane: Lane| {
        let is_literal = plan.has_telling_quotes && record.is_quoted(lane.field);
        plan.readings[lane.index].cell(record.get(lane.field), is_literal, lane.data_type)
    };
    table.add_row(when, columns.device.map(|field| record.get(field).trim()), cell, sink)
}
