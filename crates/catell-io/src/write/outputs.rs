//! Several files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::error::{Error, Result, bad};

/// Files that are staged beside their targets and renamed together.
///
/// Until [`commit`](Self::commit) no target is touched, and dropping removes what was staged.
#[derive(Debug, Default)]
pub struct Outputs {
    staged: Vec<(TempPath, PathBuf)>,
    stale: Vec<PathBuf>,
}

fn directory(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn failure(path: &Path, cause: io::Error) -> Error {
    use io::ErrorKind::{AlreadyExists, InvalidInput, IsADirectory, NotADirectory};
    match cause.kind() {
        InvalidInput | IsADirectory | NotADirectory | AlreadyExists => {
            bad!("cannot write {}: {cause}", path.display())
        }
        _ => Error::Write { path: path.into(), cause },
    }
}

impl Outputs {
    /// No files yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Has `write` fill a temporary file for `path`, and syncs it to disk. Makes the directory
    /// if need be.
    pub fn stage(
        &mut self,
        path: impl AsRef<Path>,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let path = path.as_ref();
        let stage = || {
            if path.is_dir() {
                return Err(io::ErrorKind::IsADirectory.into());
            }
            fs::create_dir_all(directory(path))?;
            // Made by hand, the file gets the usual permissions and not a temporary file's.
            let (file, temporary) = tempfile::Builder::new()
                .prefix(".catell-")
                .suffix(".tmp")
                .make_in(directory(path), |name| File::create_new(name))?
                .into_parts();
            let mut out = BufWriter::with_capacity(1 << 18, file);
            write(&mut out)?;
            out.into_inner()?.sync_all()?;
            Ok(temporary)
        };
        self.staged.push((stage().map_err(|cause| failure(path, cause))?, path.into()));
        Ok(())
    }

    /// Has [`commit`](Self::commit) remove this file, if it is there.
    pub fn remove(&mut self, path: impl Into<PathBuf>) {
        self.stale.push(path.into());
    }

    /// Checks that files could be written in `directory`, and leaves nothing behind.
    pub fn check(directory: &Path) -> Result<()> {
        let existing = directory.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
        match tempfile::tempfile_in(existing) {
            Ok(_) => Ok(()),
            Err(cause) => Err(failure(directory, cause)),
        }
    }

    /// Renames every staged file over its target.
    pub fn commit(self) -> Result<()> {
        for path in self.stale.iter().filter(|path| path.is_file()) {
            fs::remove_file(path).map_err(|cause| failure(path, cause))?;
        }
        let mut directories = Vec::new();
        for (temporary, path) in self.staged {
            temporary.persist(&path).map_err(|cause| failure(&path, cause.error))?;
            directories.push(directory(&path).to_path_buf());
        }
        directories.dedup();
        for directory in directories {
            // Not every system can sync a directory, and the files are whole either way.
            let _ = File::open(directory).and_then(|handle| handle.sync_all());
        }
        Ok(())
    }
}
