//! `catell._core`: the extension module under the Python package.
//!
//! The package checks types and holds descriptions as plain Python data. This crate turns those
//! into the library's types, and runs the library off the GIL.

use pyo3::prelude::*;

mod allocator;
mod analysis;
mod arrays;
mod attributes;
mod cosmology;
mod coupling;
mod describe;
mod error;
mod files;
mod job;
mod maps;
mod pymaster;
mod results;
mod sht;
mod simulate;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    error::silence_panics();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    analysis::register(module)?;
    files::register(module)?;
    maps::register(module)?;
    coupling::register(module)?;
    pymaster::register(module)?;
    results::register(module)?;
    simulate::register(module)?;
    sht::register(module)
}
