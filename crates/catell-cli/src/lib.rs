//! The `catell` program as a library: configuration, progress, outputs and the report.
//!
//! ```no_run
//! use catell_cli::{Config, write_outputs};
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

mod commands;
mod config;
mod console;
mod demo;
mod inspect;
mod outputs;
mod page;
mod plot;
mod report;
mod simulate;

pub use commands::main;
pub use config::Config;
pub use console::Console;
pub use inspect::inspect;
pub use outputs::{OutputOptions, check_directory, write_outputs};
pub use report::report;
pub use simulate::{ARCHIVE, write_simulations, write_validation};
