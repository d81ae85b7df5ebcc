//! Finds the files, and opens each as often as its reader needs. What a file is comes from its first bytes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use flate2::read::MultiGzDecoder;
use indicatif::ProgressBar;

use crate::client::Result;

const STANDARD_INPUT: &str = "-";
/// What is taken from a directory, with or without `.gz`.
const EXTENSIONS: [&str; 5] = ["csv", "tsv", "tab", "parquet", "pq"];
/// How files start that are not read: zip and old Excel, and then zstd, xz, bzip2 and 7z.
const PACKED: [&[u8]; 6] = [
    b"PK\x03\x04",
    b"\xd0\xcf\x11\xe0",
    b"\x28\xb5\x2f\xfd",
    b"\xfd7zXZ",
    b"BZh91AY",
    b"7z\xbc\xaf",
];
const BUFFER_BYTES: usize = 256 << 10;

#[derive(Default)]
pub struct Inputs {
    pub tsfiles: Vec<PathBuf>,
    /// CSV and Parquet.
    pub tables: Vec<PathBuf>,
    pub bytes: u64,
}

fn unreadable(path: &Path, error: io::Error) -> String {
    format!("cannot read {}: {error}", path.display())
}

fn starts_with(file: &File, magic: &[u8]) -> io::Result<bool> {
    let mut head = vec![0; magic.len()];
    Ok(file.read_at(&mut head, 0)? == magic.len() && head == magic)
}

/// A file's name without its extension, and that extension, both without `.gz`.
fn split_name(path: &Path) -> (String, String) {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.strip_suffix(".gz").or(name.strip_suffix(".GZ")).unwrap_or(&name);
    let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
    (stem.into(), extension.to_lowercase())
}

/// Lists the files below a directory by name, hidden ones aside.
fn walk(directory: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    let entries = directory.read_dir().and_then(|it| it.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| unreadable(directory, error))?;
    paths.retain(|path| !path.file_name().unwrap_or_default().as_encoded_bytes().starts_with(b"."));
    paths.sort();
    for path in paths {
        match path.metadata().map_err(|error| unreadable(&path, error))?.is_dir() {
            true => walk(&path, files)?,
            false => files.push(path),
        }
    }
    Ok(())
}

impl Inputs {
    pub fn find(paths: &[PathBuf]) -> Result<Self> {
        let mut inputs = Self::default();
        for path in paths {
            if path == STANDARD_INPUT {
                inputs.tables.push(path.clone());
            } else if path.is_dir() {
                inputs.add_directory(path)?;
            } else {
                inputs.add(path).map_err(|error| unreadable(path, error))?;
            }
        }
        Ok(inputs)
    }

    fn add_directory(&mut self, directory: &Path) -> Result<()> {
        let mut files = Vec::new();
        walk(directory, &mut files)?;
        // Beside IoTDB's own files, a CSV file is an export or a log.
        let is_iotdb = files.iter().any(|path| dendro_tsfile::is_in_data_directory(path));
        files.retain(|path| match &*split_name(path).1 {
            "tsfile" => true,
            other => !is_iotdb && EXTENSIONS.contains(&other),
        });
        if files.is_empty() {
            return Err(
                format!("{} has no CSV, TSV, Parquet or TsFile file", directory.display()).into()
            );
        }
        Ok(files
            .iter()
            .try_for_each(|path| self.add(path).map_err(|error| unreadable(path, error)))?)
    }

    fn add(&mut self, path: &Path) -> io::Result<()> {
        let metadata = path.metadata()?;
        self.bytes += metadata.len();
        let is_tsfile = metadata.is_file()
            && (split_name(path).1 == "tsfile"
                || starts_with(&File::open(path)?, dendro_tsfile::MAGIC)?);
        if is_tsfile { &mut self.tsfiles } else { &mut self.tables }.push(path.into());
        Ok(())
    }

    /// Whether a file is one of them, under any name.
    pub fn include(&self, path: &Path) -> bool {
        let identity = |path: &Path| {
            let path = if path == STANDARD_INPUT { Path::new("/dev/stdin") } else { path };
            path.metadata().ok().filter(|it| it.is_file()).map(|it| (it.dev(), it.ino()))
        };
        let own = identity(path);
        own.is_some() && self.tsfiles.iter().chain(&self.tables).any(|input| identity(input) == own)
    }
}

pub struct Source {
    pub name: String,
    pub stem: String,
    pub length: u64,
    pub file: File,
    progress: ProgressBar,
    /// Where this file starts in the progress bar.
    start: u64,
}

impl Source {
    pub fn new(path: &Path, progress: &ProgressBar) -> Result<Self> {
        let open = || -> io::Result<Self> {
            let is_input = path == STANDARD_INPUT;
            let (name, mut file) = match is_input {
                true => {
                    ("the standard input".into(), io::stdin().as_fd().try_clone_to_owned()?.into())
                }
                false => (path.display().to_string(), File::open(path)?),
            };
            // Telling what a file holds can take more than one pass, which a pipe does not give.
            let is_pipe = !file.metadata()?.is_file() || file.stream_position()? > 0;
            if is_pipe {
                let mut copy = tempfile::tempfile()?;
                io::copy(&mut file, &mut copy)?;
                file = copy;
            }
            let length = file.metadata()?.len();
            progress.inc_length(if is_pipe || is_input { length } else { 0 });
            let (stem, start) = (split_name(path).0, progress.position());
            Ok(Self { name, stem, length, file, progress: progress.clone(), start })
        };
        Ok(open().map_err(|error| unreadable(path, error))?)
    }

    pub fn is_parquet(&self) -> Result<bool> {
        for magic in PACKED {
            if starts_with(&self.file, magic)? {
                return Err("this is a workbook or an archive: save or unpack it as CSV".into());
            }
        }
        if starts_with(&self.file, dendro_tsfile::MAGIC)? {
            return Err("a TsFile cannot come through a pipe: give its path".into());
        }
        Ok(starts_with(&self.file, b"PAR1")?)
    }

    /// The bytes from the start, unzipped. An earlier reader cannot be used after this.
    pub fn read(&self) -> io::Result<Box<dyn BufRead>> {
        let mut file = self.file.try_clone()?;
        file.rewind()?;
        self.show_progress(0.0);
        let mut bytes: Box<dyn Read> = Box::new(self.progress.wrap_read(file));
        if starts_with(&self.file, b"\x1f\x8b")? {
            bytes = Box::new(MultiGzDecoder::new(bytes));
        }
        Ok(Box::new(BufReader::with_capacity(BUFFER_BYTES, bytes)))
    }

    pub fn show_progress(&self, share: f64) {
        self.progress.set_position(self.start + (self.length as f64 * share) as u64);
    }
}
