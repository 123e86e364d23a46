//! The one place where failures become Python exceptions.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError};

use pyo3::exceptions::{PyOSError, PyRuntimeError};
use pyo3::prelude::*;

pyo3::import_exception!(catell._errors, InputError);

/// An exception, which `?` makes of the error of any of our crates.
pub(crate) struct Error(PyErr);

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// A `catell.InputError`, which is a `ValueError`.
    pub fn input(message: impl Into<String>) -> Self {
        Self(InputError::new_err(message.into()))
    }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        error.0
    }
}

impl From<PyErr> for Error {
    fn from(error: PyErr) -> Self {
        Self(error)
    }
}

impl From<catell::Error> for Error {
    fn from(error: catell::Error) -> Self {
        match error {
            catell::Error::Input(message) => Self::input(message),
            other => Self(PyRuntimeError::new_err(other.to_string())),
        }
    }
}

impl From<catell::sht::Error> for Error {
    fn from(error: catell::sht::Error) -> Self {
        Self::input(error.to_string())
    }
}

impl From<catell_io::Error> for Error {
    fn from(error: catell_io::Error) -> Self {
        let message = error.to_string();
        if error.is_bad_input() { Self::input(message) } else { Self(PyOSError::new_err(message)) }
    }
}

static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

/// Keeps the text of a panic for [`guard`], in place of printing it.
pub(crate) fn silence_panics() {
    std::panic::set_hook(Box::new(|panic| {
        *LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner) = panic.to_string();
    }));
}

/// Turns a panic into a `RuntimeError`. For short work; [`crate::job::run`] does the same.
pub(crate) fn guard<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        let panic = LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner);
        Err(PyRuntimeError::new_err(format!("a fault in catell, please report it: {panic}")).into())
    })
}
