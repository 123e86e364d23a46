//! `catell_cli`.

use std::ffi::OsString;
use std::fmt::Debug;
use std::path::{Path, PathBuf};

use catell_cli::*;

use crate::Auto;

constants! {
    ARCHIVE: &str;
}

fields! {
    Config {
        analysis: catell::Analysis, method: catell::Method, theory: catell::Theory,
        output: OutputOptions, directory: PathBuf, text: String, warnings: Vec<String>,
        notes: Vec<String>, memory: Option<u64>,
    }
    OutputOptions { d_ell: bool, full_windows: Option<bool>, likelihood: bool }
}

implements! {
    Config: Debug, Clone, Send, Sync, Unpin;
    Console: Debug, catell::Progress, Auto;
    OutputOptions: Debug, Clone, Default, PartialEq, Auto;
}

functions! {
    Config::load(path: impl AsRef<Path>, memory: Option<u64>) -> catell::Result<Config>;
    Config::run(this: &Config, context: &catell::Context<'_>) -> catell::Result<catell::Results>;
    Console::new(quiet: bool) -> Console;
    check_directory(directory: &Path, config: &Config) -> catell::Result<()>;
    inspect(path: impl AsRef<Path>, options: &catell_io::TableOptions) -> catell::Result<String>;
    main(arguments: impl IntoIterator<Item: Into<OsString> + Clone>) -> u8;
    report(results: &catell::Results, config: Option<&str>) -> String;
    write_outputs(
        results: &catell::Results, directory: impl AsRef<Path>, options: &OutputOptions,
        config: Option<&str>,
    ) -> catell::Result<Vec<PathBuf>>;
    write_simulations(
        simulated: &catell::Simulated, directory: impl AsRef<Path>, config: Option<&str>,
    ) -> catell::Result<Vec<PathBuf>>;
    write_validation(
        outcomes: &[catell::Outcome], directory: impl AsRef<Path>,
    ) -> catell::Result<()>;
}
