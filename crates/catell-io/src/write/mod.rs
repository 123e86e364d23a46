//! Writers. Each takes any `Write`; [`Outputs`] gives them files that appear whole or not at all.

mod csv;
mod fits;
pub(crate) mod hdu;
mod outputs;
mod sacc;

use std::io;

pub use csv::{CsvCell, write_csv};
pub use fits::{FitsTableWriter, Image, write_images, write_map};
pub use outputs::Outputs;
pub use sacc::{DataPoint, Sacc, Tracer, TracerKind, Window};

/// The version of catell's own files: `CATELLV` in FITS headers, `catell_format` in SACC metadata.
pub const FORMAT_VERSION: i64 = 1;

/// A value in a header or in metadata.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// Text. Outside printable ASCII a character is written as an escape like `\u03ba`.
    Text(String),
    /// An integer.
    Integer(i64),
    /// A number.
    Float(f64),
    /// True or false.
    Boolean(bool),
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self::Integer(count as i64)
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Float(number)
    }
}

/// Refuses data that would make an invalid file.
fn ensure(holds: bool, why: impl FnOnce() -> String) -> io::Result<()> {
    if holds { Ok(()) } else { Err(io::Error::new(io::ErrorKind::InvalidInput, why())) }
}
