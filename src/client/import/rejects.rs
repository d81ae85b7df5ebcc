//! The file of `--skip-bad-rows`: each bad row under its header, so that it can be mended and imported.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use super::source::Inputs;
use crate::client::Result;
use crate::client::tally::some;

/// The reason is shown for so many rows.
const EXPLAINED: usize = 20;

pub struct Rejects {
    path: PathBuf,
    out: Box<dyn Write>,
    header: String,
    count: usize,
}

impl Rejects {
    pub fn new(path: &Path, inputs: &Inputs, is_dry_run: bool) -> Result<Self> {
        if inputs.include(path) {
            return Err(
                format!("--skip-bad-rows would overwrite the input {}", path.display()).into()
            );
        }
        let out: Box<dyn Write> = match is_dry_run {
            true => Box::new(std::io::sink()),
            false => Box::new(BufWriter::new(File::create(path).map_err(|it| failed(path, it))?)),
        };
        Ok(Self { path: path.into(), out, header: String::new(), count: 0 })
    }

    pub fn add(
        &mut self,
        header: &str,
        row: &str,
        reason: String,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        self.count += 1;
        warnings.extend((self.count <= EXPLAINED).then(|| format!("skipped {reason}")));
        if self.header != header {
            header.clone_into(&mut self.header);
            writeln!(self.out, "{header}").map_err(|it| failed(&self.path, it))?;
        }
        Ok(writeln!(self.out, "{row}").map_err(|it| failed(&self.path, it))?)
    }

    pub fn flush(&mut self) -> Result<()> {
        Ok(self.out.flush().map_err(|it| failed(&self.path, it))?)
    }

    pub fn summary(&self) -> Option<String> {
        (self.count > 0)
            .then(|| format!("; {} for {}", some(self.count, "bad row"), self.path.display()))
    }
}

fn failed(path: &Path, error: std::io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}
