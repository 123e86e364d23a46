//! The binned coupling matrix of a given spectrum of masks.

use catell::Bins;
use numpy::{IntoPyArray, PyArray6};
use pyo3::prelude::*;

use crate::arrays::Floats;
use crate::error::Result;
use crate::job::{self, Job};

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(coupling_matrix, module)?)
}

#[pyfunction]
fn coupling_matrix<'py>(
    job: &Job<'py>,
    masks: Floats,
    edges: Vec<usize>,
    weighting: &str,
    spins: [usize; 2],
) -> Result<Bound<'py, PyArray6<f64>>> {
    let bins = Bins::from_edges(&edges)?.with_weighting(weighting.parse()?)?;
    let matrix = job::run(job, |_| Ok(catell::coupling_matrix(&masks, &bins, spins)?))?;
    Ok(matrix.into_pyarray(job.py()))
}
