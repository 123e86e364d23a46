//! `catell simulate`.

use std::path::PathBuf;

use catell::{Context, Density, Method, Progress, Result, Simulations};
use catell_frontend::{
    ARCHIVE, Config, check_simulation_directory, printable, verdicts, write_simulations,
};
use catell_io::DirectoryCache;
use clap::Args;

use crate::console::Console;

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
        check_simulation_directory(out, config)?;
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
            console.note("if the narrow kernel is at fault, method = \"auto\" will show it, with the same simulations");
        }
        Ok(verdicts(&checks).iter().map(|line| printable(line) + "\n").collect())
    }
}
