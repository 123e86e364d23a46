//! Transforms kept on disk between runs.

use std::path::{Path, PathBuf};

use crate::{Outputs, Result};

/// A directory with a file for each entry. Entries appear whole or not at all, so runs may share
/// it, and any file in it may be deleted at any time.
#[derive(Clone, Debug)]
pub struct DirectoryCache {
    directory: PathBuf,
}

impl DirectoryCache {
    /// Checks that the directory can be written. It is made with its first entry.
    pub fn open(directory: impl AsRef<Path>) -> Result<Self> {
        Outputs::check(directory.as_ref())?;
        Ok(Self { directory: directory.as_ref().into() })
    }

    fn path(&self, key: u128) -> PathBuf {
        self.directory.join(format!("{key:032x}.catell"))
    }
}

impl catell::Cache for DirectoryCache {
    fn get(&self, key: u128) -> Option<Vec<u8>> {
        std::fs::read(self.path(key)).ok()
    }

    fn put(&self, key: u128, bytes: &[u8]) -> catell::Result<()> {
        let mut outputs = Outputs::new();
        outputs.stage(self.path(key), |out| out.write_all(bytes))?;
        Ok(outputs.commit()?)
    }
}
