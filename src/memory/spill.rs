//! Where queries keep what does not fit in memory: the data directory's `spill` folder.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::common::Result as DataFusionResult;
use datafusion::execution::disk_manager::{DiskManager, DiskManagerMode};
use datafusion::execution::{SpillFile, TempFileFactory};
use parking_lot::Mutex;

use crate::error::Result;

/// Makes its folder with the first file, so that a server can start on a full disk.
pub struct Spill {
    folder: PathBuf,
    files: Mutex<Option<Arc<DiskManager>>>,
}

impl Spill {
    /// The caller holds the data directory, so what DataFusion has there is left from a crash.
    pub fn new(data_dir: &Path) -> Result<Self> {
        let folder = data_dir.join("spill");
        for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with("datafusion-") {
                fs::remove_dir_all(entry.path())?;
            }
        }
        Ok(Self { folder, files: Mutex::default() })
    }
}

impl TempFileFactory for Spill {
    fn create_temp_file(&self, description: &str) -> DataFusionResult<Arc<dyn SpillFile>> {
        let files = &mut *self.files.lock();
        let files = match files {
            Some(files) => files,
            None => {
                let mode = DiskManagerMode::Directories(vec![self.folder.clone()]);
                let builder = DiskManager::builder().with_max_temp_directory_size(u64::MAX);
                files.insert(Arc::new(builder.with_mode(mode).build()?))
            }
        };
        files.create_tmp_file(description)
    }
}
