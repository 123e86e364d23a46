//! The `catell` program as a library: arguments, commands and progress.

/// Returns [`catell::Error::Input`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err(catell::Error::Input(format!($($message)*)))
    };
}

mod commands;
mod console;
mod demo;
mod fault;
mod simulate;
mod validate;

pub use commands::{Pyccl, main, main_with};
pub use console::Console;

// Programs written against release 0.1.0 find these here.
#[doc(hidden)]
pub use catell_frontend::{
    ARCHIVE, Config, OutputOptions, check_directory, inspect, report, write_outputs,
    write_simulations, write_validation,
};
