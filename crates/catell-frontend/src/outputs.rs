//! The files of a run.

use std::borrow::Cow;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use catell::{Result, Results};
use catell_io::{Outputs, Sacc, write_covariance_terms, write_spectra_csv, write_windows};

use crate::config::{Config, OutputOptions};
use crate::report::report;

const SACC: &str = "spectra.sacc";
const CSV: &str = "spectra.csv";
const WINDOWS: &str = "spectra_windows.fits";
const TERMS: &str = "spectra_covariance.fits";
const LIKELIHOOD: &str = "spectra_likelihood.sacc";
const REPORT: &str = "report.html";

/// Refuses, before any work, a directory that cannot be written or whose files are inputs.
pub fn check_directory(directory: &Path, config: &Config) -> Result<()> {
    check_files(directory, &[SACC, CSV, WINDOWS, TERMS, LIKELIHOOD, REPORT], &config.inputs)
}

pub(crate) fn check_files(directory: &Path, names: &[&str], inputs: &[PathBuf]) -> Result<()> {
    let inputs: Vec<PathBuf> = inputs.iter().flat_map(|path| path.canonicalize()).collect();
    for path in names.iter().map(|name| directory.join(name)) {
        if path.canonicalize().is_ok_and(|real| inputs.contains(&real)) {
            refuse!("the input {} would be overwritten: choose another --out", path.display());
        }
    }
    Ok(Outputs::check(directory)?)
}

/// Writes every file of a run, whole or not at all, and returns their paths. Optional files of an
/// earlier run are removed. `config` is the text of the analysis.toml, for the report.
pub fn write_outputs(
    results: &Results,
    directory: impl AsRef<Path>,
    options: &OutputOptions,
    config: Option<&str>,
) -> Result<Vec<PathBuf>> {
    let mut results = Cow::Borrowed(results);
    if options.d_ell && !results.d_ell {
        results = Cow::Owned(results.into_owned().into_d_ell());
    }
    let likelihood = options.likelihood.then(|| Sacc::for_likelihood(&results)).transpose()?;
    let has_spin = results.fields.iter().any(|field| field.spin > 0);

    let (mut outputs, mut written) = (Outputs::new(), Vec::new());
    let mut file = |name: &str, wanted: bool, write: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
        let path = directory.as_ref().join(name);
        if !wanted {
            outputs.remove(path);
            return Ok(());
        }
        written.push(path.clone());
        outputs.stage(path, write)
    };
    file(SACC, true, &|out| Sacc::from_results(&results).write(out))?;
    file(CSV, true, &|out| write_spectra_csv(out, &results))?;
    file(WINDOWS, options.full_windows.unwrap_or(has_spin), &|out| write_windows(out, &results))?;
    let has_terms = results.joint.as_ref().is_some_and(|joint| joint.term_names().len() > 1);
    file(TERMS, has_terms, &|out| write_covariance_terms(out, &results))?;
    file(LIKELIHOOD, options.likelihood, &|out| {
        likelihood.iter().try_for_each(|s| s.write(&mut *out))
    })?;
    file(REPORT, true, &|out| out.write_all(report(&results, config).as_bytes()))?;
    outputs.commit()?;
    Ok(written)
}
