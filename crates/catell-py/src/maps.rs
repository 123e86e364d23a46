//! Work on masks, and files of harmonic coefficients.

use std::path::PathBuf;

use catell::SkyMap;
use catell::sht::Complex64;
use catell_io::available_memory;
use numpy::{PyArray1, ToPyArray};
use pyo3::prelude::*;

use crate::attributes::{FRAMES, choose};
use crate::describe::sky_map;
use crate::error::Result;
use crate::files::{MapFile, name_of};
use crate::job::{self, Job};

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(threshold, module)?)?;
    module.add_function(wrap_pyfunction!(apodize, module)?)?;
    module.add_function(wrap_pyfunction!(times, module)?)?;
    module.add_function(wrap_pyfunction!(read_alm, module)?)
}

fn changed(
    job: &Job<'_>,
    mask: &Bound<'_, PyAny>,
    change: impl FnOnce(SkyMap) -> catell::Result<SkyMap> + Send,
) -> Result<MapFile> {
    let mask = sky_map(mask)?;
    job::run(job, |_| Ok(MapFile { map: change(mask)? }))
}

#[pyfunction]
fn threshold(job: &Job<'_>, mask: &Bound<'_, PyAny>, threshold: f64) -> Result<MapFile> {
    changed(job, mask, |mask| mask.threshold(threshold))
}

#[pyfunction]
fn apodize(job: &Job<'_>, mask: &Bound<'_, PyAny>, degrees: f64) -> Result<MapFile> {
    changed(job, mask, |mask| mask.apodize(degrees))
}

#[pyfunction]
fn times(job: &Job<'_>, mask: &Bound<'_, PyAny>, other: &Bound<'_, PyAny>) -> Result<MapFile> {
    let other = sky_map(other)?;
    changed(job, mask, |mask| Ok(mask.times(&other)))
}

/// The coefficients, and their frame.
#[pyfunction]
fn read_alm<'py>(
    job: &Job<'py>,
    path: PathBuf,
    hdu: Option<&str>,
    frame: Option<&str>,
) -> Result<(Bound<'py, PyArray1<Complex64>>, Option<&'static str>)> {
    let frame = frame.map(|name| choose("frame", name, &FRAMES)).transpose()?;
    let alm = job::run(job, |_| Ok(catell_io::read_alm(path, hdu, frame, available_memory())?))?;
    let (alm, frame) = alm.parts();
    Ok((alm.as_slice().to_pyarray(job.py()), name_of(frame)))
}
