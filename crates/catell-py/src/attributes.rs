//! Attributes of Python objects, and options that are given by name.

use catell::Frame;
use pyo3::prelude::*;

use crate::error::{Error, Result};

pub(crate) const FRAMES: [(&str, Frame); 3] = [
    ("equatorial", Frame::Equatorial),
    ("galactic", Frame::Galactic),
    ("ecliptic", Frame::Ecliptic),
];

/// An attribute, as a Rust type.
pub(crate) fn get<'py, T: FromPyObjectOwned<'py>>(
    object: &Bound<'py, PyAny>,
    name: &str,
) -> PyResult<T> {
    object.getattr(name)?.extract().map_err(Into::into)
}

/// The option that `given` names.
pub(crate) fn choose<T: Copy>(what: &str, given: &str, options: &[(&str, T)]) -> Result<T> {
    options.iter().find(|option| option.0 == given).map(|option| option.1).ok_or_else(|| {
        let names: Vec<_> = options.iter().map(|option| format!("'{}'", option.0)).collect();
        Error::input(format!("{what} is '{given}', but must be one of {}", names.join(", ")))
    })
}
