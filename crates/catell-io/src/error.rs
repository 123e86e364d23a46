//! The one error type.

use std::fmt::Display;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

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

/// An `Error::Input` from a format string.
macro_rules! bad {
    ($($argument:tt)*) => { $crate::Error::Input(format!($($argument)*)) };
}
pub(crate) use bad;

/// Runs `read`, puts the file's name before its error, and turns a decoder's panic into one.
pub(crate) fn in_file<T>(path: &Path, read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read))
        .unwrap_or_else(|_| Err(Error::damaged("its decoder gave up")))
        .map_err(|error| bad!("{}: {error}", path.display()))
}
