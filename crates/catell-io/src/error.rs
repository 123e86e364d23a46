//! The one error type.

use std::cell::Cell;
use std::fmt::Display;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind, set_hook, take_hook};
use std::path::{Path, PathBuf};
use std::sync::Once;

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

thread_local! {
    /// Whether a panic on this thread will become an error, and so must not be printed.
    static DECODING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `read`, puts the file's name before its error, and turns a decoder's panic into one.
pub(crate) fn in_file<T>(path: &Path, read: impl FnOnce() -> Result<T>) -> Result<T> {
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let previous = take_hook();
        set_hook(Box::new(move |panic| {
            if !DECODING.get() {
                previous(panic);
            }
        }));
    });
    let outer = DECODING.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(read));
    DECODING.set(outer);
    outcome
        .unwrap_or_else(|_| Err(Error::damaged("its decoder gave up")))
        .map_err(|error| bad!("{}: {error}", path.display()))
}
