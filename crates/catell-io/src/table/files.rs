//! Lists and patterns of files.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::error::{Result, bad};

/// The files that `paths` name: at least one, and none twice.
pub fn expand(paths: &[impl AsRef<Path>]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths.iter().map(AsRef::as_ref) {
        if path.exists() || !path.to_string_lossy().contains(['*', '?']) {
            files.push(path.to_path_buf());
        } else {
            files.extend(matches(path)?);
        }
    }
    let mut seen = HashSet::new();
    match files.iter().find(|file| file.canonicalize().is_ok_and(|real| !seen.insert(real))) {
        Some(file) => {
            Err(bad!("{}: the file is listed twice, which would repeat its rows", file.display()))
        }
        None if files.is_empty() => Err(bad!("the list of files is empty")),
        None => Ok(files),
    }
}

fn matches(path: &Path) -> Result<Vec<PathBuf>> {
    let refuse = |why: &dyn std::fmt::Display| bad!("{}: {why}", path.display());
    // Directories that exist are literal, whatever their names hold.
    let base = path.ancestors().find(|ancestor| ancestor.is_dir()).unwrap_or(Path::new(""));
    let escaped = PathBuf::from(glob::Pattern::escape(&base.to_string_lossy()));
    let pattern = escaped.join(path.strip_prefix(base).unwrap_or(path));
    let options =
        glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let found =
        glob::glob_with(&pattern.to_string_lossy(), options).map_err(|cause| refuse(&cause))?;
    let mut files = found.collect::<Result<Vec<_>, _>>().map_err(|cause| refuse(&cause))?;
    files.retain(|file| !file.is_dir());
    files.sort();
    if files.is_empty() { Err(refuse(&"no file matches the pattern")) } else { Ok(files) }
}
