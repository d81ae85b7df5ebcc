//! `dendro check`: what an [`Inspection`] of a data directory has found, in words.

use std::fmt::Write;

use chrono::{DateTime, SecondsFormat};
use dendro_storage::{Inspection, Loss, Path, Precision, TimeRange, Timestamp};

use crate::error::{Result, SqlState};
use crate::server::require_data_dir;
use crate::store::StoreUrl;

pub struct Verdict {
    /// A line for each damaged file, an indented one for each loss, and a summary.
    pub report: String,
    /// Whether the directory has no damage now.
    pub is_sound: bool,
}

/// Verifies a directory while no server runs. With `repair` it gives up what is damaged.
pub async fn check(
    data_dir: &std::path::Path,
    store: Option<&StoreUrl>,
    repair: bool,
) -> Result<Verdict> {
    let store = store.filter(|url| !url.is_inside(data_dir));
    let inspection = match store {
        Some(url) => Inspection::of_shared(data_dir, url.open()?).await,
        None => {
            require_data_dir(data_dir)?;
            Inspection::of(data_dir).await
        }
    };
    let inspection = inspection.map_err(|error| {
        let error = crate::Error::from(error);
        match error.state {
            SqlState::DataCorrupted => {
                error.with_hint("No copy of it is sound, so no repair can help. Restore a backup.")
            }
            _ => error,
        }
    })?;
    let mut report = String::new();
    for finding in &inspection.findings {
        _ = writeln!(report, "{}", finding.error);
        for loss in &finding.losses {
            _ = writeln!(report, "  lost: {}", describe(loss, inspection.precision()));
        }
        if finding.losses.is_empty() {
            report.push_str("  nothing is lost\n");
        }
    }
    _ = writeln!(
        report,
        "Read {} in {}, and {} in the log.",
        counted(inspection.stored_points, "point"),
        counted(inspection.chunk_files as u64, "chunk file"),
        counted(inspection.commits, "commit"),
    );
    let is_sound = inspection.findings.is_empty();
    if is_sound {
        report.push_str("Nothing is damaged.");
    } else if repair {
        inspection.repair(&report).await?;
        let store = store.map_or(data_dir.join("store").display().to_string(), StoreUrl::to_string);
        let folder = format!("{}/{}", store.trim_end_matches('/'), Inspection::SET_ASIDE);
        _ = write!(report, "Repaired. The damaged files and this report are in {folder}.");
    } else {
        report.push_str("Nothing was changed. `dendro check --repair` gives up what is lost, and keeps the rest.");
    }
    Ok(Verdict { report, is_sound: is_sound || repair })
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn describe(loss: &Loss, precision: Precision) -> String {
    let place = |paths: &[Path], times: TimeRange| {
        let paths = match paths {
            [] => "series that a lost commit made".into(),
            paths => Vec::from_iter(paths.iter().map(Path::as_str)).join(", "),
        };
        let [first, last] = [times.first, times.last].map(|time| instant(time, precision));
        format!("{paths} from {first} to {last}")
    };
    match loss {
        Loss::Points { paths, times, count, uncovers } => {
            let note =
                if *uncovers { "; any values that they had overwritten show again" } else { "" };
            format!("{} of {}{note}", counted(*count, "point"), place(paths, *times))
        }
        Loss::Unreadable(Some(count)) => {
            format!(
                "{} (writes, deletions or schema changes) that cannot be read",
                counted(*count, "step")
            )
        }
        Loss::Unreadable(None) => "any commits from there to the end of the log".into(),
        Loss::Change(words) => words.clone(),
        Loss::Deletion { paths, times } => format!("a deletion in {}", place(paths, *times)),
    }
}

/// In a form that a query takes.
fn instant(time: Timestamp, precision: Precision) -> String {
    let per_second = precision.ticks_per_second();
    let nanos = time.rem_euclid(per_second) * precision.nanos_per_tick();
    DateTime::from_timestamp(time.div_euclid(per_second), nanos as u32)
        .map_or_else(|| time.to_string(), |it| it.to_rfc3339_opts(SecondsFormat::AutoSi, true))
}
