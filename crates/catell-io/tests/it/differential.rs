//! Files that other libraries write, against what those read back. `tests/differential` writes them.

use std::collections::BTreeSet;
use std::process::Command;

use catell::Table as _;
use catell_io::{CatalogFile, MapOptions, inspect, map_info, read_map};

use super::*;

/// One line of `expected.tsv`.
struct Check<'a> {
    path: PathBuf,
    hdu: Option<String>,
    what: &'a str,
    column: &'a str,
    /// A word of the refusal, if catell may refuse it.
    refusal: &'a str,
    expected: &'a str,
}

impl Check<'_> {
    fn table_options(&self) -> TableOptions {
        TableOptions { hdu: self.hdu.clone(), ..TableOptions::default() }
    }

    fn map_options(&self) -> MapOptions {
        let columns = self.column.split_whitespace().map(Into::into).collect();
        MapOptions { hdu: self.hdu.clone(), columns, ..MapOptions::default() }
    }

    fn values(&self) -> Result<Vec<f64>> {
        let request = match self.what {
            "map" => return Ok(read_map(&self.path, &self.map_options())?.columns.concat()),
            "longitude" => Request::longitude(self.column, None),
            "latitude" => Request::latitude(self.column, None),
            _ => Request::number(self.column),
        };
        let requests = [request];
        // Parts and chunks that start anywhere within the file's own.
        let table = Table::open(&[&self.path], &self.table_options())?.with_chunk_rows(17);
        let part = |part| Ok(gather(table.read_part(&requests, part, 3)?, 1)?.concat());
        Ok((0..3).map(part).collect::<Result<Vec<_>>>()?.concat())
    }

    /// Whether catell reads what the library does, or else its refusal.
    fn agrees(&self) -> catell::Result<bool> {
        let frame = match self.column.split_once(' ') {
            _ if self.what == "map frame" => map_info(&self.path, &self.map_options())?.frame,
            Some((lon, lat)) if self.what == "frame" => {
                CatalogFile::open(&[&self.path], lon, lat, None, &self.table_options())?.frame()?
            }
            _ => {
                let expected = self.expected.split(' ').map(|text| text.parse::<f64>().unwrap());
                // A float32 that went through text comes back as the float64 of its digits.
                let is_text = self.is_text();
                let is_same = |(a, b): (&f64, f64)| {
                    let is_rounded = is_text && f64::from(*a as f32) == b;
                    a.is_nan() && b.is_nan() || (a - b).abs() <= 1e-13 * b.abs() || is_rounded
                };
                let found = self.values()?;
                return Ok(found.len() == expected.clone().count()
                    && found.iter().zip(expected).all(is_same));
            }
        };
        Ok(frame.map_or("None".into(), |frame| format!("{frame:?}")) == self.expected)
    }

    fn is_text(&self) -> bool {
        let start = std::fs::read(&self.path).unwrap_or_default();
        start.starts_with(b"# %ECSV") || start.starts_with(&[0x1f, 0x8b]) || start.is_ascii()
    }
}

#[test]
fn every_file_reads_as_its_library_reads_it_or_is_refused_by_name() {
    let Ok(python) = std::env::var("CATELL_PYTHON") else {
        return eprintln!("skipped: CATELL_PYTHON is not set");
    };
    let scratch = Scratch::new();
    let (folder, seed) = (scratch.0.path(), std::env::var("CATELL_SEED").unwrap_or("0".into()));
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/differential/write.py");
    assert!(Command::new(python).arg(script).arg(folder).arg(seed).status().unwrap().success());

    let (mut files, mut refused, mut faults) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
    let listed = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    for line in listed.lines() {
        let cells: Vec<&str> = line.split('\t').collect();
        let [name, hdu, what, column, refusal, expected] = cells[..] else { panic!("{line}") };
        let hdu = (!hdu.is_empty()).then(|| hdu.into());
        let check = Check { path: folder.join(name), hdu, what, column, refusal, expected };
        let is_foreseen = |message: &str| {
            let has_reason = message.to_lowercase().contains(check.refusal);
            !check.refusal.is_empty() && has_reason && message.contains(name)
        };
        match check.agrees().map_err(|error| error.to_string()) {
            Ok(true) => {}
            Ok(false) => faults.push(format!("{name}: {what} {column} is misread")),
            Err(message) if is_foreseen(&message) => _ = refused.insert(name),
            Err(message) => faults.push(format!("{name}: {what} {column}: {message}")),
        }
        if files.insert(name) && refusal.is_empty() {
            faults
                .extend(inspect(&check.path, &check.table_options()).err().map(|e| e.to_string()));
        }
    }
    eprintln!("{} files, of which {} are refused by name", files.len(), refused.len());
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
    assert!(files.len() - refused.len() >= 500);
}
