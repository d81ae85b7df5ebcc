//! Reads Apache IoTDB's TsFiles, of version 3 and of version 4's tree model, a page at a time.
//!
//! ```text
//! "TsFile", version | chunk.. | series' entries | index nodes | root, length: i32 | "TsFile"
//! ```
//!
//! A file is read through its index, since a merge can leave chunks behind that no longer count. The format
//! has no checksums, so each page is checked against the statistics that were written beside it.

mod chunk;
mod compression;
mod deletions;
mod directory;
mod encoding;
mod error;
mod index;
mod input;
mod statistics;
mod values;

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use self::deletions::Deletions;
pub use self::deletions::Reach;
pub use self::directory::{is_in_data_directory, sort_by_precedence, split_path};
pub use self::error::{Error, Problem};
use self::error::{Parsed, damaged};
pub use self::index::Series;
pub use self::values::{Page, Values};

pub const MAGIC: &[u8] = b"TsFile";
/// The magic and the version.
const HEAD_BYTES: u64 = MAGIC.len() as u64 + 1;
/// The root's length and the magic.
const TAIL_BYTES: u64 = 4 + MAGIC.len() as u64;

pub struct TsFile {
    path: PathBuf,
    bytes: Bytes,
    version: u8,
    root: Range<u64>,
    deletions: Deletions,
}

struct Bytes {
    file: File,
    length: u64,
}

impl Bytes {
    fn read(&self, range: Range<u64>) -> Parsed<Vec<u8>> {
        if range.start > range.end || range.end > self.length {
            return damaged("an offset lies outside it");
        }
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.file.read_exact_at(&mut bytes, range.start)?;
        Ok(bytes)
    }
}

impl TsFile {
    /// Opens a sealed file, with the deletions in the `.mods` file beside it. Their reach is detected
    /// unless it is given.
    pub fn open(path: &Path, reach: Option<Reach>) -> Result<Self, Error> {
        let (bytes, version, root) = Self::frame(path).map_err(|problem| problem.in_file(path))?;
        let deletions = Deletions::beside(path)?;
        let mut file = Self { path: path.into(), bytes, version, root, deletions };
        let reach = reach.map_or_else(|| file.deletions.detect_reach(&file), Ok)?;
        file.deletions.reach_subtrees = reach == Reach::Subtree;
        Ok(file)
    }

    fn frame(path: &Path) -> Parsed<(Bytes, u8, Range<u64>)> {
        let file = File::open(path)?;
        let bytes = Bytes { length: file.metadata()?.len(), file };
        let head = bytes.read(0..HEAD_BYTES.min(bytes.length))?;
        let version = match head.strip_prefix(MAGIC) {
            Some(&[version @ (3 | 4)]) => version,
            // Older versions are six digits.
            Some([b'0']) => {
                return Err(Problem::Unsupported(
                    "a version before 3, from IoTDB 0.11 or older".into(),
                ));
            }
            Some([other]) => {
                return Err(Problem::Unsupported(format!("version {other} of the format")));
            }
            _ if MAGIC.starts_with(&head) => return Err(Problem::Unsealed),
            _ => return damaged("it does not start as a TsFile does"),
        };
        let end = bytes.length.checked_sub(TAIL_BYTES).ok_or(Problem::Unsealed)?;
        let tail = bytes.read(end..bytes.length)?;
        let length = tail.strip_suffix(MAGIC).ok_or(Problem::Unsealed)?;
        match end.checked_sub(input::Input(length).number(4)?) {
            Some(start @ HEAD_BYTES..) => Ok((bytes, version, start..end)),
            _ => damaged("its index is longer than it is"),
        }
    }

    pub fn version(&self) -> u8 {
        self.version
    }

    /// Goes through the index, device by device.
    pub fn each_series<E: From<Error>>(
        &self,
        mut visit: impl FnMut(&Series) -> Result<(), E>,
    ) -> Result<(), E> {
        let named = |problem: Problem| problem.in_file(&self.path);
        let mut walk =
            index::Walk::new(&self.bytes, self.version, self.root.clone()).map_err(named)?;
        while let Some(device) = walk.next_device().map_err(named)? {
            device.iter().try_for_each(&mut visit)?;
        }
        Ok(())
    }

    /// Gives the points of a series that have not been deleted. Of two at one time, the later to come counts.
    pub fn each_page<E: From<Error>>(
        &self,
        series: &Series,
        mut visit: impl FnMut(Page) -> Result<(), E>,
    ) -> Result<(), E> {
        let named = |problem: Problem| problem.of_series(series).in_file(&self.path);
        for entry in &series.chunks {
            let deleted = self.deletions.of(series, entry.offset);
            let mut pages = chunk::Pages::new(&self.bytes, series, entry).map_err(named)?;
            while let Some(mut page) = pages.next().map_err(named)? {
                page.delete(&deleted);
                if !page.times.is_empty() {
                    visit(page)?;
                }
            }
        }
        Ok(())
    }
}
