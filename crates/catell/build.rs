//! Hashes the code that computes, so that no cache entry or task outlives a change to it.

use std::path::{Path, PathBuf};

fn files(path: &Path, found: &mut Vec<PathBuf>) {
    match path.read_dir() {
        Ok(entries) => entries.flatten().for_each(|entry| files(&entry.path(), found)),
        Err(_) if path.extension().is_some_and(|end| end == "rs") => found.push(path.into()),
        Err(_) => {}
    }
}

/// Sets `CATELL_REVISION` for the crate that is being built.
pub fn main() {
    let mut found = Vec::new();
    for directory in ["src", "../catell-sht/src"].map(Path::new) {
        println!("cargo::rerun-if-changed={}", directory.display());
        files(directory, &mut found);
    }
    found.sort();
    let mut hash = xxhash_rust::xxh3::Xxh3::new();
    hash.update(env!("CARGO_PKG_VERSION").as_bytes());
    for path in found {
        hash.update(&std::fs::read(path).expect("the sources can be read"));
    }
    println!("cargo::rustc-env=CATELL_REVISION={}", hash.digest() as u32);
}
