//! `catell simulate` and `catell validate`.

mod figures;
mod report;
mod validate;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use catell::ndarray::ArrayViewD;
use catell::{Check, Context, Density, Method, Progress, Result, Simulated, Simulations};
use catell_io::{CsvCell, DirectoryCache, Image, Outputs, Value, write_csv, write_images};
use clap::Args;

use crate::console::printable;
use crate::{Config, Console, outputs};
use report::simulation_report;
pub(crate) use validate::Validate;
pub use validate::write_validation;

/// The folder of the realisations so far, within the output directory.
pub const ARCHIVE: &str = "realisations";
const FILES: [&str; 3] = ["simulations.fits", "simulations.csv", "simulations.html"];

#[derive(Args)]
pub(crate) struct Simulate {
    /// The analysis.toml
    pub config: PathBuf,
    /// The number of simulations. Those of an earlier run in the same directory are kept
    #[arg(long, value_name = "N")]
    sims: usize,
    /// The seed
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// The directory for the results [default: that of the analysis.toml]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// The density that the sources of clustering fields follow: lognormal or gaussian
    #[arg(long, default_value = "lognormal")]
    density: Density,
    /// Treat signal past this multipole as white variance on each source [default: 1.5 lmax + 32]
    #[arg(long, value_name = "L")]
    signal_lmax: Option<usize>,
}

impl Simulate {
    /// Writes the files, and returns the verdicts.
    pub fn run(&self, config: &Config, console: &Console, context: Context) -> Result<String> {
        let out = self.out.as_ref().unwrap_or(&config.directory);
        outputs::check_files(out, &FILES, &config.inputs)?;
        let archive = DirectoryCache::open(out.join(ARCHIVE))?;
        let mut options = Simulations::new(self.sims);
        (options.seed, options.density, options.signal_lmax) =
            (self.seed, self.density, self.signal_lmax);
        config.announce(console);
        let context = config.memory.into_iter().fold(context, Context::memory);
        let mut simulated = config.analysis.simulate_in(
            &context,
            config.method,
            &config.theory,
            &options,
            Some(&archive),
        )?;
        simulated.results.warnings.splice(0..0, config.warnings.clone());
        simulated.results.notes.splice(0..0, config.notes.clone());
        if config.output.d_ell {
            simulated = simulated.into_d_ell();
        }
        console.stage("writing", None);
        for path in write_simulations(&simulated, out, Some(&config.text))? {
            console.inform(&format!("wrote {}", path.display()));
        }
        console.finish();
        let checks = simulated.checks();
        if config.method == Method::NarrowKernel
            && checks.iter().any(|check| !check.faults.is_empty())
        {
            console.note("if the narrow kernel is at fault, method = \"exact\" will show it, with the same simulations");
        }
        Ok(report::verdicts(&checks).iter().map(|line| printable(line) + "\n").collect())
    }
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
