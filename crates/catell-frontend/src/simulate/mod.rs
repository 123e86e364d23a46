//! The files, figures and tables of simulations and of the validation.

mod figures;
mod report;
mod validate;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use catell::ndarray::ArrayViewD;
use catell::{Check, Result, Simulated};
use catell_io::{CsvCell, Image, Outputs, Value, write_csv, write_images};

use crate::config::Config;
use crate::outputs::check_files;
use report::simulation_report;
pub use report::{check_table, verdicts};
pub use validate::{validation_table, write_validation};

/// The folder of the realisations so far, within the output directory.
pub const ARCHIVE: &str = "realisations";
const FILES: [&str; 3] = ["simulations.fits", "simulations.csv", "simulations.html"];

/// As [`crate::check_directory`], for the files of [`write_simulations`].
pub fn check_simulation_directory(directory: &Path, config: &Config) -> Result<()> {
    check_files(directory, &FILES, &config.inputs)
}

/// Writes the sample covariance, the checks of each bin and the report, whole or not at all, and
/// returns their paths. `config` is the text of the analysis.toml, for the report.
pub fn write_simulations(
    simulated: &Simulated,
    directory: impl AsRef<Path>,
    config: Option<&str>,
) -> Result<Vec<PathBuf>> {
    let (paths, checks) = (FILES.map(|name| directory.as_ref().join(name)), simulated.checks());
    let spectra =
        checks[..(checks.len() - 1).max(1)].iter().map(|check| (check.name.as_str(), check));
    let mut outputs = Outputs::new();
    outputs.stage(&paths[0], |out| write_arrays(out, simulated))?;
    outputs.stage(&paths[1], |out| write_bins(out, "spectrum", spectra))?;
    outputs
        .stage(&paths[2], |out| out.write_all(simulation_report(simulated, config).as_bytes()))?;
    outputs.commit()?;
    Ok(paths.into())
}

fn write_arrays(out: &mut dyn Write, simulated: &Simulated) -> io::Result<()> {
    let image = |name: &str, array: ArrayViewD<f64>| Image {
        name: name.into(),
        shape: array.shape().to_vec(),
        values: array.iter().copied().collect(),
        keys: Vec::new(),
    };
    let keys = [
        ("NSIMS", Value::Integer(simulated.bandpowers.nrows() as i64)),
        ("D_ELL", Value::Boolean(simulated.results.d_ell)),
    ];
    let images = [
        image("SAMPLE_COVARIANCE", simulated.covariance().view().into_dyn()),
        image("ANALYTIC_COVARIANCE", simulated.analytic().view().into_dyn()),
        image("BANDPOWERS", simulated.bandpowers.view().into_dyn()),
        image("THEORY", simulated.theory.view().into_dyn()),
        image("LEAK", simulated.leak.view().into_dyn()),
    ];
    write_images(out, &keys, images)
}

/// A row for each bin of each named check.
fn write_bins<'a>(
    out: &mut dyn Write,
    title: &str,
    checks: impl Iterator<Item = (&'a str, &'a Check)>,
) -> io::Result<()> {
    let header = [
        title,
        "ell",
        "variance",
        "sample_variance",
        "sample_variance_error",
        "expected_mean",
        "mean",
        "mean_error",
    ];
    let rows = checks.flat_map(|(name, Check { ell, variance, mean, .. })| {
        (0..ell.len()).map(move |i| {
            let compared = [variance, mean]
                .into_iter()
                .flat_map(move |c| [c.analytic[i], c.sample[i], c.error[i]]);
            [CsvCell::Text(name)]
                .into_iter()
                .chain([ell[i]].into_iter().chain(compared).map(CsvCell::Float))
        })
    });
    write_csv(out, &header, rows)
}
