//! `catell.pymaster._native`: the objects and functions under `catell.pymaster`.

mod field;
mod files;
mod functions;
mod workspace;

use catell::ndarray::Array2;
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyType};

use crate::arrays::Floats;
use crate::error::{Error, Result};
use crate::job::{self, Job};

pub(crate) fn register(parent: &Bound<'_, PyModule>) -> PyResult<()> {
    let module = PyModule::new(parent.py(), "catell.pymaster._native")?;
    module.add_class::<field::Field>()?;
    module.add_class::<workspace::Bands>()?;
    module.add_class::<workspace::Workspace>()?;
    module.add_class::<workspace::CovarianceWorkspace>()?;
    functions::register(&module)?;
    parent.setattr("_pymaster", module)
}

type Matrix<'py> = Result<Bound<'py, PyArray2<f64>>>;

/// What `__reduce__` returns: the class, and the bytes that its constructor takes.
type Reduced<'py> = (Bound<'py, PyType>, (Bound<'py, PyBytes>,));

fn reduced<'py>(object: &Bound<'py, PyAny>, bytes: &[u8]) -> Reduced<'py> {
    (object.get_type(), (PyBytes::new(object.py(), bytes),))
}

/// The rows of a 2-D array, copied.
fn matrix(rows: &[Floats]) -> Result<Array2<f64>> {
    let shape = (rows.len(), rows.first().map_or(0, |row| row.len()));
    Array2::from_shape_vec(shape, crate::arrays::slices(rows).concat())
        .map_err(|_| Error::input("the rows of an array differ in length"))
}

/// Runs `work` off the GIL, and returns its matrix in C order.
fn compute<'py>(job: &Job<'py>, work: impl FnOnce() -> Result<Array2<f64>> + Send) -> Matrix<'py> {
    let matrix = job::run(job, |_| {
        let matrix = work()?;
        Ok(if matrix.is_standard_layout() {
            matrix
        } else {
            matrix.as_standard_layout().into_owned()
        })
    })?;
    Ok(matrix.into_pyarray(job.py()))
}
