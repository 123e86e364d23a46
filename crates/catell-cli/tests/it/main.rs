//! Tests of the program, through its binary.

mod bad_input;
mod cache;
mod faults;
mod formats;
mod inspect;
mod limits;
mod options;
mod outputs;
mod real_files;
mod simulate;
mod sky;
mod terms;
mod warnings;

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use catell::{Frame, Results};
use catell_io::{FitsTableWriter, TableOptions, read_columns, write_map};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

const BINARY: &str = env!("CARGO_BIN_EXE_catell");
const BINS: &str = "[bins]\nedges = [2, 10, 20, 30]\n";
const CATALOG: &str = "[catalogs.c]\npath = 'c.csv'\nlon = 'ra'\nlat = 'dec'\n";
const FIELD: &str = "[fields.f]\nkind = 'sampled'\ncatalog = 'c'\nvalues = ['e1']\n";

/// A scalar field `f` on the catalogue `c.csv`, followed by `more`.
fn basic(more: &str) -> String {
    format!("{BINS}{CATALOG}{FIELD}{more}\n")
}

/// Named columns of numbers.
#[derive(Clone)]
struct Columns(Vec<(&'static str, Vec<f64>)>);

impl Columns {
    /// Sources all over the sky, with noise for values.
    fn random(rows: usize, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut draw = |f: fn(f64) -> f64| (0..rows).map(|_| f(rng.random())).collect();
        Self(vec![
            ("ra", draw(|u| 360.0 * u)),
            ("dec", draw(|u| (2.0 * u - 1.0).asin().to_degrees())),
            ("e1", draw(|u| u - 0.5)),
            ("e2", draw(|u| u - 0.5)),
            ("w", draw(|u| u + 0.5)),
            ("zbin", draw(|u| (2.0 * u).floor())),
        ])
    }

    fn get(&self, name: &str) -> Vec<f64> {
        self.0.iter().find(|column| column.0 == name).unwrap().1.clone()
    }

    /// Replaces each value of a column by `f(row, value)`.
    fn with(mut self, name: &str, f: impl Fn(usize, f64) -> f64) -> Self {
        let column = &mut self.0.iter_mut().find(|column| column.0 == name).unwrap().1;
        column.iter_mut().enumerate().for_each(|(row, value)| *value = f(row, *value));
        self
    }

    fn csv(&self) -> String {
        let header: Vec<&str> = self.0.iter().map(|column| column.0).collect();
        let row = |i: usize| Vec::from_iter(self.0.iter().map(|c| c.1[i].to_string())).join(",");
        let rows = (0..self.0[0].1.len()).map(row);
        [header.join(",")].into_iter().chain(rows).map(|line| line + "\n").collect()
    }

    fn fits(&self) -> Vec<u8> {
        let (names, columns): (Vec<_>, Vec<_>) = self.0.iter().map(|c| ((c.0, ""), &c.1)).unzip();
        let mut bytes = Vec::new();
        let mut table = FitsTableWriter::new(&mut bytes, &names, columns[0].len()).unwrap();
        table.write(&columns).unwrap();
        table.finish().unwrap();
        bytes
    }
}

/// The pixels of a map of nside 16.
const PIXELS: usize = 3072;

/// How a run ended.
#[derive(Debug)]
struct Outcome {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Outcome {
    fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
        assert!(!stderr.contains("panicked"), "{stderr}");
        Self { status: output.status.code(), stdout, stderr }
    }

    #[track_caller]
    fn succeeded(self) -> Self {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        self
    }

    /// It ended as bad input, with all of `words` in its error.
    #[track_caller]
    fn refused(&self, words: &[&str]) {
        let error = self.stderr.split_once("error: ").map_or("", |parts| parts.1);
        assert!(
            self.status == Some(2) && words.iter().all(|word| error.contains(word)),
            "{self:?} lacks some of {words:?}"
        );
    }

    /// The passes over catalogues.
    fn reads(&self) -> usize {
        self.stderr.lines().filter(|line| line.starts_with("reading ")).count()
    }
}

/// A directory to run in, with 2,000 random sources in `c.csv`.
struct Project {
    directory: TempDir,
    sources: Columns,
}

impl Project {
    fn new() -> Self {
        let project =
            Self { directory: TempDir::new().unwrap(), sources: Columns::random(2000, 1) };
        project.write("c.csv", project.sources.csv());
        project
    }

    fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn map(&self, name: &str, columns: &[(&str, &[f64])], frame: Option<Frame>) {
        write_map(fs::File::create(self.path(name)).unwrap(), columns, frame).unwrap();
    }

    /// A table from ℓ = 0 to `lmax`, with the cells after ℓ that `row` gives.
    fn table(&self, name: &str, header: &str, lmax: usize, row: impl Fn(f64) -> String) {
        let mut out = fs::File::create(self.path(name)).unwrap();
        writeln!(out, "# ell {header}").unwrap();
        (0..=lmax).for_each(|ell| writeln!(out, "{ell} {}", row(ell as f64)).unwrap());
    }

    fn catell(&self, arguments: &[&str]) -> Outcome {
        Outcome::of(Command::new(BINARY).args(arguments).current_dir(&self.directory))
    }

    /// Runs a configuration, with its results in `out`.
    fn run(&self, config: &str, more: &[&str]) -> Outcome {
        self.write("analysis.toml", config);
        self.catell(&[&["run", "analysis.toml", "--out", "out"], more].concat())
    }

    /// A column of the last run's spectra.csv.
    fn column(&self, name: &str) -> Vec<f64> {
        read_columns(self.path("out/spectra.csv"), &[name], &TableOptions::default())
            .unwrap()
            .remove(0)
    }

    #[track_caller]
    fn bandpowers(&self, config: &str) -> Vec<f64> {
        self.run(config, &[]).succeeded();
        self.column("c_ell")
    }

    /// The configuration is bad input, names `words`, and leaves nothing.
    #[track_caller]
    fn refuses(&self, config: &str, words: &[&str]) {
        let _ = fs::remove_dir_all(self.path("out"));
        self.run(config, &[]).refused(words);
        assert!(!self.path("out").exists());
    }

    /// The names and contents of the files in a directory.
    fn files(&self, directory: &str) -> Vec<(String, Vec<u8>)> {
        let entries = fs::read_dir(self.path(directory)).unwrap().map(Result::unwrap);
        let file =
            |e: fs::DirEntry| (e.file_name().into_string().unwrap(), fs::read(e.path()).unwrap());
        let mut files: Vec<_> = entries.map(file).collect();
        files.sort();
        files
    }
}

/// Equal to within `tolerance` of the largest expected value.
#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, context: &str) {
    let size = expected.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
    let close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * size);
    assert!(
        size > 0.0 && found.len() == expected.len() && close,
        "{context}: found {found:?}, expected {expected:?}"
    );
}

/// A file that astropy, h5py, healpy or pyarrow wrote for the tests of the readers.
fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../catell-io/tests/data").join(name)
}

/// A path as a TOML string.
fn quoted(path: PathBuf) -> String {
    format!("{:?}", path.to_str().unwrap())
}
