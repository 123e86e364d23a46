//! The transforms. Coefficients come as the real view of complex rows, in healpy's order.

use catell::sht::{Accumulator, Alm, Complex64, Grid, Points, Rings, cross_spectra};
use numpy::PyArray2;
use pyo3::prelude::*;

use crate::arrays::{Floats, slices, stack};
use crate::error::{Error, Result};
use crate::job::{self, Job};

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(analyse_points, module)?)?;
    module.add_function(wrap_pyfunction!(synthesise_points, module)?)?;
    module.add_function(wrap_pyfunction!(analyse_healpix, module)?)?;
    module.add_function(wrap_pyfunction!(synthesise_healpix, module)?)?;
    module.add_function(wrap_pyfunction!(pixel_window, module)?)?;
    module.add_function(wrap_pyfunction!(spectra, module)?)
}

#[pyfunction]
fn pixel_window(job: &Job<'_>, nside: usize, spin: usize, lmax: usize) -> Result<Vec<f64>> {
    job::run(job, |_| Ok(catell::pixel_window(nside, spin, lmax)?))
}

type Rows<'py, T> = Result<Bound<'py, PyArray2<T>>>;

/// Coefficients from alternating real and imaginary parts.
pub(crate) fn alm(row: &Floats) -> Result<Alm> {
    let count = row.len() / 2;
    let lmax = (2 * count).isqrt().saturating_sub(1);
    if Alm::count(lmax) != count {
        return Err(Error::input(format!(
            "alm has {count} coefficients, but must have (lmax + 1)(lmax + 2)/2 for some lmax"
        )));
    }
    Ok(Alm::from_vec(lmax, row.chunks_exact(2).map(|z| Complex64::new(z[0], z[1])).collect())?)
}

/// [`alm`] of each row, all of which must be finite.
pub(crate) fn alms(rows: &[Floats]) -> Result<Vec<Alm>> {
    let finite = |row: &Floats| match row.iter().position(|part| !part.is_finite()) {
        Some(index) => Err(Error::input(format!("alm is not finite at index {}", index / 2))),
        None => alm(row),
    };
    rows.iter().map(finite).collect()
}

/// Coefficients as the rows of a complex array.
pub(crate) fn alm_rows(py: Python<'_>, alms: Vec<Alm>) -> Bound<'_, PyArray2<Complex64>> {
    stack(py, alms.into_iter().map(Alm::into_vec).collect())
}

/// Refuses a result that cannot fit, since a failed allocation would end the interpreter.
fn check_room(rows: usize, bytes_per_row: f64) -> Result<()> {
    // The result exists twice while it is made.
    let bytes = 2.0 * rows as f64 * bytes_per_row;
    match (bytes > 1e8).then(catell_io::available_memory).flatten() {
        Some(free) if bytes > free as f64 => Err(Error::input(format!(
            "this transform needs at least {:.1} GB, but {:.1} GB are available: lower lmax or nside, or pass fewer rows",
            bytes / 1e9,
            free as f64 / 1e9
        ))),
        _ => Ok(()),
    }
}

fn alm_bytes(lmax: usize) -> f64 {
    8.0 * (lmax as f64 + 1.0) * (lmax as f64 + 2.0)
}

#[pyfunction]
fn analyse_points<'py>(
    job: &Job<'py>,
    positions: [Floats; 2],
    values: Vec<Floats>,
    spins: Vec<usize>,
    lmax: usize,
    epsilon: f64,
) -> Rows<'py, Complex64> {
    let alms = job::run(job, |_| {
        let grid = Grid::new(lmax, epsilon)?;
        check_room(values.len(), alm_bytes(lmax))?;
        let mut sum = Accumulator::new(&grid, &spins)?;
        sum.add(&positions[0], &positions[1], &slices(&values))?;
        Ok(sum.finish())
    })?;
    Ok(alm_rows(job.py(), alms))
}

#[pyfunction]
fn synthesise_points<'py>(
    job: &Job<'py>,
    positions: [Floats; 2],
    alm: Vec<Floats>,
    spins: Vec<usize>,
    epsilon: f64,
) -> Rows<'py, f64> {
    let values = job::run(job, |_| {
        let alms = alms(&alm)?;
        let grid = Grid::new(alms.iter().map(Alm::lmax).max().unwrap_or(0), epsilon)?;
        let points = Points::new(&grid, &positions[0], &positions[1])?;
        Ok(points.synthesise(&spins, &alms.iter().collect::<Vec<_>>())?)
    })?;
    Ok(stack(job.py(), values))
}

#[pyfunction]
fn analyse_healpix<'py>(
    job: &Job<'py>,
    nside: usize,
    maps: Vec<Floats>,
    spins: Vec<usize>,
    lmax: usize,
    iterations: usize,
    epsilon: f64,
) -> Rows<'py, Complex64> {
    let alms = job::run(job, |_| {
        check_room(maps.len(), alm_bytes(lmax))?;
        Ok(Rings::healpix(nside, epsilon)?.analyse(&spins, &slices(&maps), lmax, iterations)?)
    })?;
    Ok(alm_rows(job.py(), alms))
}

#[pyfunction]
fn synthesise_healpix<'py>(
    job: &Job<'py>,
    nside: usize,
    alm: Vec<Floats>,
    spins: Vec<usize>,
    epsilon: f64,
) -> Rows<'py, f64> {
    let maps = job::run(job, |_| {
        let alms = alms(&alm)?;
        check_room(alms.len(), 96.0 * (nside as f64).powi(2))?;
        Ok(Rings::healpix(nside, epsilon)?.synthesise(&spins, &alms.iter().collect::<Vec<_>>())?)
    })?;
    Ok(stack(job.py(), maps))
}

/// C_ℓ of each of `first` with each of `second`, to the lower band limit.
#[pyfunction]
fn spectra<'py>(job: &Job<'py>, first: Vec<Floats>, second: Vec<Floats>) -> Rows<'py, f64> {
    let spectra = job::run(job, |_| {
        let (first, second) = (alms(&first)?, alms(&second)?);
        let all: Vec<&Alm> = first.iter().chain(&second).collect();
        let (split, count) = (first.len(), all.len());
        let pairs: Vec<_> = (0..split).flat_map(|a| (split..count).map(move |b| [a, b])).collect();
        Ok(cross_spectra(&all, &pairs, all.iter().map(|alm| alm.lmax()).min().unwrap_or(0)))
    })?;
    Ok(stack(job.py(), spectra))
}
