//! What the program and the Python bindings share: the analysis.toml, output files and reports.
//!
//! ```no_run
//! use catell_frontend::{Config, write_outputs};
//!
//! let config = Config::load("analysis.toml", catell_io::available_memory())?;
//! let results = config.run(&catell::Context::default())?;
//! write_outputs(&results, "out", &config.output, Some(&config.text))?;
//! # Ok::<(), catell::Error>(())
//! ```

/// Returns [`catell::Error::Input`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err(catell::Error::Input(format!($($message)*)))
    };
}

mod config;
mod inspect;
mod outputs;
mod page;
mod plot;
mod report;
mod simulate;
mod tables;
mod terminal;

pub use config::{Config, CosmologyRequest, OutputOptions, parse_delimiter};
pub use inspect::{inspect, inspect_with_table};
pub use outputs::{check_directory, write_outputs};
pub use report::report;
pub use simulate::{
    ARCHIVE, check_simulation_directory, check_table, validation_table, verdicts,
    write_simulations, write_validation,
};
pub use tables::{TextTable, verdict_table};
pub use terminal::printable;
