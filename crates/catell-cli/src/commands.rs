//! The command line: arguments, commands and exit status.

use std::ffi::OsString;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use catell::sht::{Instructions, Workers, timed};
use catell::{Context, Cosmology, Error, Progress, Result, Tracer};
use catell_frontend::{
    Config, CosmologyRequest, check_directory, inspect, parse_delimiter, verdict_table,
    write_outputs,
};
use catell_io::{DirectoryCache, TableOptions, available_memory};
use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::console::Console;
use crate::simulate::Simulate;
use crate::validate::Validate;
use crate::{demo, fault};

const MAX_THREADS: usize = 1024;

/// Makes the tables of a `[cosmology]`.
#[doc(hidden)]
pub type Pyccl = dyn Fn(&CosmologyRequest, &[Tracer]) -> Result<Cosmology> + Sync;

/// Angular power spectra and their covariances, straight from catalogues.
#[derive(Parser)]
#[command(name = "catell", bin_name = "catell", version, no_binary_name = true)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a mock survey and its analysis.toml, then run it
    Demo {
        /// The directory for the survey and its results
        #[arg(long, value_name = "DIR", default_value = "catell-demo")]
        out: PathBuf,
        #[command(flatten)]
        machine: Machine,
    },
    /// Compute the spectra and covariance that an analysis.toml describes
    Run {
        /// The analysis.toml
        config: PathBuf,
        /// The directory for the results [default: that of the analysis.toml]
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// Print the plan, its memory and its rough time, and stop
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        machine: Machine,
    },
    /// Check the covariance of an analysis.toml against simulations of it
    Simulate {
        #[command(flatten)]
        simulate: Simulate,
        #[command(flatten)]
        machine: Machine,
    },
    /// Reproduce the paper's validation, on mock surveys
    Validate {
        #[command(flatten)]
        validate: Box<Validate>,
        #[command(flatten)]
        machine: Machine,
    },
    /// Print a file's columns, ranges and missing counts, and a starter analysis.toml
    Inspect {
        /// A catalogue, map or theory table
        file: PathBuf,
        /// The FITS HDU or HDF5 path of the table
        #[arg(long)]
        hdu: Option<String>,
        /// The separator of a text table
        #[arg(long, value_parser = parse_delimiter)]
        delimiter: Option<char>,
        /// Whether a text table writes 1,5 for 1.5
        #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
        decimal_comma: Option<bool>,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum InstructionSet {
    Best,
    Avx2,
    Portable,
}

/// How to use the machine. None of this changes a result beyond the tolerance.
#[derive(Args)]
struct Machine {
    /// Threads [default: RAYON_NUM_THREADS, else OMP_NUM_THREADS, else one per core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Keep transforms here, so that new bins or theory cost seconds and a killed run resumes
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    /// Refuse work that needs more than this [default: what the machine, cgroup or ulimit leaves]
    #[arg(long, value_name = "GB")]
    memory: Option<f64>,
    /// The widest vector instructions to use
    #[arg(long, value_enum, value_name = "SET", default_value = "best")]
    instructions: InstructionSet,
    /// Print the seconds that each stage took
    #[arg(long)]
    timings: bool,
    /// Print only warnings and errors
    #[arg(long, short)]
    quiet: bool,
}

impl Machine {
    fn memory(&self) -> Result<Option<u64>> {
        match self.memory {
            Some(gigabytes) if gigabytes > 0.0 => Ok(Some((gigabytes * 1e9) as u64)),
            Some(other) => refuse!("--memory must be a positive number of GB, but is {other}"),
            None => Ok(available_memory()),
        }
    }

    /// Runs `work` on the workers, with the console and the cache in its context.
    fn run(&self, work: impl FnOnce(&Console, Context) -> Result<()> + Send) -> Result<()> {
        let threads = self.threads.unwrap_or(0);
        if threads > MAX_THREADS {
            refuse!("--threads is {threads}, past the limit of {MAX_THREADS}");
        }
        let instructions = match self.instructions {
            InstructionSet::Best => Instructions::Best,
            InstructionSet::Avx2 => Instructions::Avx2,
            InstructionSet::Portable => Instructions::Portable,
        };
        let workers = Workers::new(threads, instructions)
            .map_err(|cause| Error::Other(format!("cannot start threads: {cause}")))?;
        let cache = self.cache.as_ref().map(DirectoryCache::open).transpose()?;
        let (console, start) = (Console::new(self.quiet), Instant::now());
        let mut context = Context::default().progress(&console);
        if let Some(cache) = &cache {
            context = context.cache(cache);
        }
        workers
            .run(|| work(&console, context))
            .map_err(|stop| Error::Other(stop.to_string()))??;
        if self.timings {
            console.say(&format!("seconds on {} threads (stages may nest):", workers.threads()));
            let total = ("total", start.elapsed().as_secs_f64());
            for (stage, seconds) in workers.timings().into_iter().chain([total]) {
                console.say(&format!("{seconds:9.3}  {stage}"));
            }
        }
        Ok(())
    }

    fn load(&self, path: &Path, console: &Console, pyccl: Option<&Pyccl>) -> Result<Config> {
        console.stage(&format!("opening {}", path.display()), None);
        let mut config = timed("open inputs", || Config::load(path, self.memory()?))?;
        if let Some((request, pyccl)) = config.cosmology.as_ref().zip(pyccl) {
            console.stage("the tables of the cosmology", None);
            config.set_cosmology(timed("pyccl", || pyccl(request, &config.analysis.tracers()?))?);
        }
        config.check_cosmology()?;
        Ok(config)
    }
}

fn analyse(config: &Config, out: &Path, console: &Console, context: Context) -> Result<()> {
    check_directory(out, config)?;
    let results = config.run(&context)?;
    if results.joint.is_some() {
        console.inform(&verdict_table(&results).text());
    }
    console.stage("writing", None);
    let text = Some(config.text.as_str());
    for path in timed("write", || write_outputs(&results, out, &config.output, text))? {
        console.inform(&format!("wrote {}", path.display()));
    }
    Ok(())
}

fn dry_run(config: &Config, console: &Console) -> Result<()> {
    config.announce(console);
    let plan = config.analysis.plan(config.method, &config.theory)?;
    console.finish();
    print(&format!("{plan}\n"))?;
    match config.memory {
        Some(limit) if plan.memory[0] > limit => refuse!(
            "this analysis is past the memory limit of {:.2} GB. Lower the bins' lmax or mask_lmax, list fewer fields or pairs, or use a larger machine",
            limit as f64 / 1e9
        ),
        Some(limit) => print(&format!("available: {:.2} GB\n", limit as f64 / 1e9)),
        None => Ok(()),
    }
}

/// Writes to standard output. A reader that has left, like `head`, is no failure.
fn print(text: &str) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Other(format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

fn execute(command: Command, pyccl: Option<&Pyccl>) -> Result<()> {
    match command {
        Command::Demo { out, machine } => machine.run(|console, context| {
            console.stage("drawing a mock survey", None);
            let path = demo::write_survey(&out)?;
            analyse(&machine.load(&path, console, pyccl)?, &out, console, context)?;
            console.inform(&format!(
                "to start on real data, edit {} and `catell run` it",
                path.display()
            ));
            Ok(())
        }),
        Command::Run { config, out, dry_run: dry, machine } => machine.run(|console, context| {
            let config = machine.load(&config, console, pyccl)?;
            if dry {
                return dry_run(&config, console);
            }
            analyse(&config, out.as_ref().unwrap_or(&config.directory), console, context)
        }),
        Command::Simulate { simulate, machine } => machine.run(|console, context| {
            print(&simulate.run(
                &machine.load(&simulate.config, console, pyccl)?,
                console,
                context,
            )?)
        }),
        Command::Validate { validate, machine } => machine.run(|console, context| {
            print(
                &validate
                    .run(console, machine.memory()?.into_iter().fold(context, Context::memory))?,
            )
        }),
        Command::Inspect { file, hdu, delimiter, decimal_comma } => {
            let options = TableOptions { hdu, delimiter, decimal_comma, ..Default::default() };
            print(&inspect(file, &options)?)
        }
    }
}

/// Runs the program on the arguments that follow its name. The exit status is 0 on success, 2 for
/// bad input, and 1 otherwise.
///
/// While it runs, a panic hook holds back the text of panics, to show it only after a fault in catell.
pub fn main(arguments: impl IntoIterator<Item: Into<OsString> + Clone>) -> u8 {
    main_with(arguments, None)
}

/// [`main`], in a process that can call pyccl.
#[doc(hidden)]
pub fn main_with(
    arguments: impl IntoIterator<Item: Into<OsString> + Clone>,
    pyccl: Option<&Pyccl>,
) -> u8 {
    let command = match Arguments::try_parse_from(arguments) {
        Ok(arguments) => arguments.command,
        Err(usage) => {
            let _ = usage.print();
            return if usage.use_stderr() { 2 } else { 0 };
        }
    };
    let Err(error) = fault::guard(|| execute(command, pyccl)) else { return 0 };
    Console::new(true).say(&format!("error: {error}"));
    if matches!(error, Error::Input(_)) { 2 } else { 1 }
}
