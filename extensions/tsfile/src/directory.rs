//! How IoTDB names its files and its series.
//!
//! ```text
//! data/sequence/GROUP/0/PARTITION/CREATED-VERSION-MERGES-MERGES.tsfile
//! data/unsequence/..                 points that came late
//! ```

use std::path::{Path, PathBuf};

/// Whether it holds points that came late, if it lies in a data directory.
fn is_unsequence(path: &Path) -> Option<bool> {
    let path = std::path::absolute(path).ok()?;
    path.ancestors().skip(1).find_map(|it| match it.file_name()?.to_str()? {
        "sequence" => Some(false),
        "unsequence" => Some(true),
        _ => None,
    })
}

pub fn is_in_data_directory(path: &Path) -> bool {
    path.extension().is_some_and(|it| it == "tsfile") && is_unsequence(path).is_some()
}

/// Orders files so that each wins over those before it: `unsequence` last, and then by version. Files with
/// other names stay in the order given.
pub fn sort_by_precedence(paths: &mut [PathBuf]) {
    paths.sort_by_cached_key(|path| {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let numbers: Option<Vec<u64>> = stem.split('-').map(|it| it.parse().ok()).collect();
        let version = match numbers.as_deref() {
            Some(&[created, version, merges, ..]) if created > 1 << 32 => {
                (version, created, merges)
            }
            _ => (u64::MAX, 0, 0),
        };
        (is_unsequence(path) == Some(true), version)
    });
}

/// A name without the double quotes of IoTDB 0.12 and 0.13, or the backquotes of later versions.
pub(crate) fn unquoted(name: &str) -> String {
    let within =
        |quote: char| name.strip_prefix(quote)?.strip_suffix(quote).filter(|it| !it.is_empty());
    let backquoted = || within('`').map(|it| it.replace("``", "`"));
    within('"')
        .map(|it| it.replace("\\\"", "\""))
        .or_else(backquoted)
        .unwrap_or_else(|| name.into())
}

/// The names in a path. A name that starts with a quote may hold dots.
pub fn split_path(path: &str) -> Vec<String> {
    let (mut names, mut rest) = (Vec::new(), Some(path));
    while let Some(text) = rest {
        let closes = |&(dot, _): &(usize, &str)| match &text.as_bytes()[..dot] {
            [b'"', inner @ ..] => inner.ends_with(b"\"") && !inner.ends_with(b"\\\""),
            name @ [b'`', ..] => name.iter().filter(|&&it| it == b'`').count() % 2 == 0,
            _ => true,
        };
        let dot = text.match_indices('.').find(closes).map(|it| it.0);
        names.push(unquoted(&text[..dot.unwrap_or(text.len())]));
        rest = dot.map(|dot| &text[dot + 1..]);
    }
    names
}
