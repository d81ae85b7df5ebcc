//! The directory that holds the log, behind a trait so that tests can make it fail.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

const PAGE_BYTES: usize = 4 << 10;

pub trait Disk: Send + Sync {
    /// How messages name a file.
    fn describe(&self, name: &str) -> String;
    fn list(&self) -> io::Result<Vec<String>>;
    fn read(&self, name: &str) -> io::Result<Vec<u8>>;
    /// Makes an empty file whose name is durable.
    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>>;
    /// Opens a file and shortens it to `len`. Its name and that length are then durable.
    fn reopen(&self, name: &str, len: u64) -> io::Result<Box<dyn DiskFile>>;
    fn remove(&self, name: &str) -> io::Result<()>;
}

pub trait DiskFile: Send {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;

    /// The same as [`write_at`](Self::write_at), for bytes that small writes will replace.
    fn write_by_pages_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_at(offset, bytes)
    }
}

pub struct LocalDisk(pub PathBuf);

impl Disk for LocalDisk {
    fn describe(&self, name: &str) -> String {
        self.0.join(name).display().to_string()
    }

    fn list(&self) -> io::Result<Vec<String>> {
        if !self.0.try_exists()? {
            return Ok(Vec::new());
        }
        fs::read_dir(&self.0)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn read(&self, name: &str) -> io::Result<Vec<u8>> {
        fs::read(self.0.join(name))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let file = File::create_new(self.0.join(name))?;
        File::open(&self.0)?.sync_all()?;
        Ok(Box::new(file))
    }

    fn reopen(&self, name: &str, len: u64) -> io::Result<Box<dyn DiskFile>> {
        let file = File::options().write(true).open(self.0.join(name))?;
        file.set_len(len)?;
        file.sync_all()?;
        File::open(&self.0)?.sync_all()?;
        Ok(Box::new(file))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.0.join(name))
    }
}

impl DiskFile for File {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }

    /// Linux caches a large write in large folios, and each later sync of a few bytes walks a whole one.
    fn write_by_pages_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut pages = bytes.chunks(PAGE_BYTES).zip((offset..).step_by(PAGE_BYTES));
        pages.try_for_each(|(page, offset)| self.write_all_at(page, offset))
    }
}

/// For whoever only reads a store: a log that is empty, and stays so.
pub struct NoDisk;

impl Disk for NoDisk {
    fn describe(&self, name: &str) -> String {
        name.into()
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(Vec::new())
    }

    fn read(&self, _: &str) -> io::Result<Vec<u8>> {
        Err(io::ErrorKind::NotFound.into())
    }

    fn create(&self, _: &str) -> io::Result<Box<dyn DiskFile>> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn reopen(&self, name: &str, _: u64) -> io::Result<Box<dyn DiskFile>> {
        self.create(name)
    }

    fn remove(&self, _: &str) -> io::Result<()> {
        Err(io::ErrorKind::NotFound.into())
    }
}
