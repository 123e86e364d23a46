//! Functions of maps, masks and matrices.

use catell::pymaster::{self as core, Pixels, Taper};
use catell::sht::Complex64;
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;

use super::{Matrix, compute, matrix};
use crate::arrays::{Floats, slices, stack};
use crate::error::Result;
use crate::job::{self, Job};
use crate::sht::{alm_rows, alms};

pub(super) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(analyse, module)?)?;
    module.add_function(wrap_pyfunction!(synthesise, module)?)?;
    module.add_function(wrap_pyfunction!(correlate, module)?)?;
    module.add_function(wrap_pyfunction!(apodize, module)?)?;
    module.add_function(wrap_pyfunction!(general_coupling_matrix, module)?)?;
    module.add_function(wrap_pyfunction!(pseudo_inverse, module)?)
}

type Alms<'py> = Result<Bound<'py, PyArray2<Complex64>>>;

#[pyfunction]
fn analyse<'py>(
    job: &Job<'py>,
    pixels: usize,
    spin: usize,
    maps: Vec<Floats>,
    lmax: usize,
    n_iter: usize,
) -> Alms<'py> {
    let alms =
        job::run(job, |_| Ok(Pixels::new(pixels)?.analyse(spin, &slices(&maps), lmax, n_iter)?))?;
    Ok(alm_rows(job.py(), alms))
}

/// The maps of coefficients, after any beam.
#[pyfunction]
fn synthesise<'py>(
    job: &Job<'py>,
    pixels: usize,
    spin: usize,
    alm: Vec<Floats>,
    beam: Option<Floats>,
) -> Matrix<'py> {
    let maps = job::run(job, |_| {
        let mut alms = alms(&alm)?;
        if let Some(beam) = &beam {
            alms.iter_mut().for_each(|alm| alm.filter(|ell| beam.get(ell).copied().unwrap_or(0.0)));
        }
        Ok(Pixels::new(pixels)?.synthesise(spin, &alms)?)
    })?;
    Ok(stack(job.py(), maps))
}

#[pyfunction]
fn correlate<'py>(job: &Job<'py>, deviates: Vec<Floats>, spectra: Vec<Floats>) -> Alms<'py> {
    let alms = job::run(job, |_| Ok(core::correlate(alms(&deviates)?, matrix(&spectra)?.view())?))?;
    Ok(alm_rows(job.py(), alms))
}

#[pyfunction]
fn apodize<'py>(
    job: &Job<'py>,
    mask: Floats,
    degrees: f64,
    kind: &str,
) -> Result<Bound<'py, PyArray1<f64>>> {
    let taper = match kind {
        "C1" => Taper::C1,
        "C2" => Taper::C2,
        _ => Taper::Smooth,
    };
    Ok(job::run(job, |_| Ok(core::apodize(&mask, degrees, taper)?))?.into_pyarray(job.py()))
}

#[pyfunction]
fn general_coupling_matrix<'py>(
    job: &Job<'py>,
    masks: Floats,
    s: [isize; 2],
    n: [isize; 2],
    parity: isize,
) -> Matrix<'py> {
    compute(job, || {
        Ok(core::general_coupling_matrix(catell::ndarray::aview1(&masks), s, n, parity)?)
    })
}

#[pyfunction]
fn pseudo_inverse<'py>(job: &Job<'py>, rows: Vec<Floats>, tolerance: f64) -> Matrix<'py> {
    compute(job, || Ok(core::pseudo_inverse(matrix(&rows)?.view(), tolerance)?))
}
