//! Lists, patterns and directories of files.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use crate::error::{Result, bad, in_file};
use crate::formats::{self, Format};

/// The limit on the depth of a dataset's directories, which also ends a loop of links.
const MAX_DEPTH: usize = 16;

/// The files that `paths` name: at least one, and none twice.
pub fn expand(paths: &[impl AsRef<Path>]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths.iter().map(AsRef::as_ref) {
        if path.is_dir() {
            files.extend(in_file(path, || dataset(path))?);
        } else if path.exists() || !path.to_string_lossy().contains(['*', '?']) {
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

/// The entries of a directory in alphabetical order, but for those that readers of Parquet skip.
fn entries(directory: &Path) -> Result<Vec<PathBuf>> {
    let mut all = Vec::new();
    for entry in directory.read_dir()? {
        let entry = entry?;
        if !entry.file_name().to_string_lossy().starts_with(['_', '.']) {
            all.push(entry.path());
        }
    }
    all.sort();
    Ok(all)
}

/// The Parquet files of a dataset: those of a HATS catalogue without its margins and indices, or
/// else all that a directory holds, at any depth.
pub fn dataset(directory: &Path) -> Result<Vec<PathBuf>> {
    let collection =
        std::fs::read_to_string(directory.join("collection.properties")).unwrap_or_default();
    let mut keys = collection.lines().filter_map(|line| line.split_once('='));
    let primary = keys.find(|(key, _)| key.trim() == "hats_primary_table_url");
    let directory = primary.map_or(directory.into(), |(_, name)| directory.join(name.trim()));
    let is_order = |path: &PathBuf| key_of(path).is_some_and(|(key, _)| key == "Norder");
    let inner = Some(directory.join("dataset")).filter(|inner| inner.is_dir());
    let mut orders = entries(&inner.unwrap_or(directory.clone()))?;
    orders.retain(is_order);
    let mut files = Vec::new();
    for path in if orders.is_empty() { entries(&directory)? } else { orders } {
        add_parquet(&path, 0, &mut files)?;
    }
    if files.is_empty() {
        return Err(bad!(
            "this directory holds no Parquet files; name others with a pattern like \"*.fits\""
        ));
    }
    Ok(files)
}

fn add_parquet(path: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        // A part that is damaged must be refused, not left out.
        let is_named_so = path.extension().is_some_and(|end| end == "parquet" || end == "pq");
        if is_named_so || matches!(formats::sniff(path), Ok(Format::Parquet)) {
            files.push(path.into());
        }
        return Ok(());
    } else if depth == MAX_DEPTH {
        return Err(bad!("its directories are past the limit of {MAX_DEPTH} levels"));
    }
    entries(path)?.iter().try_for_each(|inner| add_parquet(inner, depth + 1, files))
}

/// The key and value of a directory like `zbin=2`, with `%20` and the like undone.
fn key_of(directory: &Path) -> Option<(String, String)> {
    let plain = |text: &str| {
        let mut pieces = text.split('%');
        let mut bytes = pieces.next().unwrap_or("").as_bytes().to_vec();
        for piece in pieces {
            match piece.get(..2).and_then(|code| u8::from_str_radix(code, 16).ok()) {
                Some(byte) => bytes.extend([&[byte], &piece.as_bytes()[2..]].concat()),
                None => bytes.extend([b"%", piece.as_bytes()].concat()),
            }
        }
        String::from_utf8_lossy(&bytes).into_owned()
    };
    let (key, value) = directory.file_name()?.to_str()?.split_once('=')?;
    Some((
        plain(key),
        if value == "__HIVE_DEFAULT_PARTITION__" { String::new() } else { plain(value) },
    ))
}

/// The columns that a file of a hive-partitioned dataset has in its path, from the outermost on.
pub fn partition(file: &Path) -> Vec<(String, String)> {
    let mut keys: Vec<_> = file.ancestors().skip(1).map_while(key_of).collect();
    keys.reverse();
    keys
}
