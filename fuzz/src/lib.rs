//! What the targets share: their first inputs, and a small database in memory.

mod files;
mod plant;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use tokio::runtime::{Builder, Runtime};

pub use crate::files::Files;
pub use crate::plant::{PLANT, read_everything};

pub fn project_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// Adds valid inputs to a target's corpus, before libFuzzer reads it.
pub fn seed(target: &str, inputs: impl IntoIterator<Item = Vec<u8>>) {
    let corpus = project_path("fuzz/corpus").join(target);
    std::fs::create_dir_all(&corpus).unwrap();
    for input in inputs {
        std::fs::write(corpus.join(format!("seed-{:08x}", crc32fast::hash(&input))), input)
            .unwrap();
    }
}

pub fn run<T>(work: impl Future<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().build().unwrap());
    RUNTIME.block_on(work)
}
