//! Tests of the readers and writers. The files in `tests/data` come from its `make.py`.

mod damage;
mod differential;
mod maps;
mod properties;
mod real_files;
mod tables;
mod text;
mod theory;
mod writers;

use std::fmt::Debug;
use std::path::{Path, PathBuf};

use catell_io::{Chunks, Request, Result, Table, TableOptions};
use tempfile::TempDir;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)
}

/// A directory for the files of one test.
struct Scratch(TempDir);

impl Scratch {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn file(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, bytes).unwrap();
        path
    }
}

fn gather(chunks: Chunks, count: usize) -> Result<Vec<Vec<f64>>> {
    let mut columns = vec![Vec::new(); count];
    for chunk in chunks {
        columns.iter_mut().zip(chunk?.columns).for_each(|(all, more)| all.extend(more));
    }
    Ok(columns)
}

fn read_with(path: &Path, options: &TableOptions, requests: &[Request]) -> Result<Vec<Vec<f64>>> {
    gather(Table::open(&[path], options)?.read(requests)?, requests.len())
}

fn read(path: &Path, requests: &[Request]) -> Result<Vec<Vec<f64>>> {
    read_with(path, &TableOptions::default(), requests)
}

fn numbers(names: &[&str]) -> Vec<Request> {
    names.iter().map(|name| Request::number(name)).collect()
}

fn select(conditions: &[&str]) -> Request {
    Request::selection(conditions).unwrap()
}

/// Equal to rounding, with NaN in the same places.
#[track_caller]
fn assert_same(found: &[f64], expected: &[f64], context: impl Debug) {
    let same = |(a, b): (&f64, &f64)| a.is_nan() && b.is_nan() || (a - b).abs() <= 1e-13 * b.abs();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(same),
        "{context:?}: found {found:?}, expected {expected:?}"
    );
}

/// The result is bad input, and its message has all of `words`.
#[track_caller]
fn assert_refused<T: Debug>(result: Result<T>, words: &[&str]) {
    let error = result.unwrap_err();
    let message = error.to_string();
    assert!(
        error.is_bad_input() && words.iter().all(|word| message.contains(word)),
        "{message:?} lacks some of {words:?}"
    );
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

/// The bytes of a fixture, unpacked if it is gzipped.
fn unpacked(name: &str) -> Vec<u8> {
    let bytes = std::fs::read(fixture(name)).unwrap();
    if !name.ends_with(".gz") {
        return bytes;
    }
    let mut plain = Vec::new();
    std::io::copy(&mut flate2::read::GzDecoder::new(&bytes[..]), &mut plain).unwrap();
    plain
}

/// Replaces the first `old` by `new`, which is as long.
fn patched(mut bytes: Vec<u8>, old: &str, new: &str) -> Vec<u8> {
    let at = memchr::memmem::find(&bytes, old.as_bytes()).unwrap();
    bytes[at..at + old.len()].copy_from_slice(new.as_bytes());
    bytes
}
