//! The one error type.

use std::fmt::Display;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::{Path, PathBuf};

use catell::sht::Interrupted;

/// The result of reading or writing.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a file could not be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A missing, truncated or corrupt file, a bad cell or request, or a limit that was passed.
    #[error("{0}")]
    Input(String),
    /// The system failed to write a file: a full disk, for one.
    #[error("cannot write {}: {cause}", path.display())]
    Write {
        /// The file that was to be written.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
}

impl Error {
    /// Whether the user's input is at fault (exit status 2) and not the system (1).
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::Input(_))
    }

    pub(crate) fn damaged(cause: impl Display) -> Self {
        Self::Input(format!("the file is truncated or corrupt ({cause})"))
    }
}

/// Only readers convert: writers keep their `io::Error` until `Outputs` names the file.
impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        use io::ErrorKind::{InvalidData, InvalidInput, NotFound, UnexpectedEof};
        match cause.kind() {
            NotFound => Self::Input("no such file".into()),
            UnexpectedEof => Self::damaged("it ends too early"),
            InvalidData | InvalidInput => Self::damaged(cause),
            _ => Self::Input(format!("cannot read the file: {cause}")),
        }
    }
}

impl From<Error> for catell::Error {
    fn from(error: Error) -> Self {
        if error.is_bad_input() {
            Self::Input(error.to_string())
        } else {
            Self::Other(error.to_string())
        }
    }
}

/// An `Error::Input` from a format string.
macro_rules! bad {
    ($($argument:tt)*) => { $crate::Error::Input(format!($($argument)*)) };
}
pub(crate) use bad;

/// Runs `read`, and puts the file's name before its error.
pub(crate) fn in_file<T>(path: &Path, read: impl FnOnce() -> Result<T>) -> Result<T> {
    read().map_err(|error| bad!("{}: {error}", path.display()))
}

/// Makes a call into another crate's decoder, and turns its panic on a damaged file into an error.
/// Keep our own code out of `call`, or its faults will be blamed on the file.
pub(crate) fn in_decoder<T>(format: &str, call: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|panic| {
        if panic.is::<Interrupted>() {
            resume_unwind(panic);
        }
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no reason given");
        let cause = cause.lines().next().unwrap_or(cause);
        bad!("the {format} decoder failed, so the file may be damaged ({cause})")
    })
}

#[cfg(test)]
mod tests {
    use catell::sht::{Instructions, Workers, checkpoint};

    use super::*;

    #[test]
    fn a_panic_in_a_decoder_is_bad_input() {
        let error = in_file(Path::new("f"), || in_decoder("HDF5", || panic!("why"))).unwrap_err();
        assert!(error.is_bad_input());
        assert_eq!(
            error.to_string(),
            "f: the HDF5 decoder failed, so the file may be damaged (why)"
        );
    }

    #[test]
    #[should_panic(expected = "our fault")]
    fn a_panic_in_our_code_goes_on() {
        let _ = in_file::<()>(Path::new("f"), || panic!("our fault"));
    }

    #[test]
    fn an_interrupt_is_no_error_of_the_file() {
        let workers = Workers::new(1, Instructions::Best).unwrap();
        workers.interrupt();
        let outcome = workers.run(|| in_file(Path::new("f"), || in_decoder("HDF5", checkpoint)));
        assert!(matches!(outcome, Err(Interrupted)));
    }
}
