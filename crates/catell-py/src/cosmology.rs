//! The tables of a cosmology, from `catell.ccl`.

use catell::{Cosmology, MatterTable, Tracer};
use catell_frontend::CosmologyRequest;
use numpy::{PyReadonlyArrayDyn, ToPyArray};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyImportError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};
use toml::Value;

use crate::arrays::Floats;
use crate::attributes::get;
use crate::error::{InputError, Result};

type Object<'py> = Bound<'py, PyAny>;

/// From χ, k and the values.
fn table(object: &Object) -> Result<MatterTable> {
    let (chi, k, values): (Floats, Floats, PyReadonlyArrayDyn<f64>) = object.extract()?;
    Ok(MatterTable::new(chi.to_vec(), k.to_vec(), values.as_array().to_owned()))
}

/// Asks a `catell.ccl.Model` for its tables.
pub(crate) fn tables(model: &Object, tracers: &[Tracer]) -> Result<Cosmology> {
    let tracer = |Tracer { name, quantity, redshifts, .. }: &Tracer| {
        let redshifts =
            redshifts.as_ref().map(|own| own.each_ref().map(|row| row.to_pyarray(model.py())));
        (name.clone(), *quantity, redshifts)
    };
    let made = model.call_method1("_tables", (Vec::from_iter(tracers.iter().map(tracer)),))?;
    let mut cosmology = Cosmology::new(table(&made.getattr("power")?)?)?;
    for (name, chi, kernel) in get::<Vec<(String, Floats, Floats)>>(&made, "kernels")? {
        cosmology = cosmology.kernel(&name, chi.to_vec(), kernel.to_vec())?;
    }
    if let Some([linear, response, halos]) = get::<Option<[Object; 3]>>(&made, "super_sample")? {
        cosmology = cosmology.super_sample(table(&linear)?, table(&response)?, table(&halos)?)?;
    }
    if let Some(trispectrum) = get::<Option<Object>>(&made, "connected")? {
        cosmology = cosmology.connected(table(&trispectrum)?)?;
    }
    Ok(cosmology)
}

fn plain<'py>(py: Python<'py>, value: &Value) -> PyResult<Object<'py>> {
    match value {
        Value::Integer(number) => number.into_bound_py_any(py),
        Value::Float(number) => number.into_bound_py_any(py),
        Value::Boolean(flag) => flag.into_bound_py_any(py),
        Value::String(text) => text.into_bound_py_any(py),
        Value::Datetime(time) => time.to_string().into_bound_py_any(py),
        Value::Array(items) => {
            let items: Vec<_> =
                items.iter().map(|item| plain(py, item)).collect::<PyResult<_>>()?;
            Ok(PyList::new(py, items)?.into_any())
        }
        Value::Table(entries) => {
            let dict = PyDict::new(py);
            entries.iter().try_for_each(|(key, value)| dict.set_item(key, plain(py, value)?))?;
            Ok(dict.into_any())
        }
    }
}

/// Those of a `[cosmology]`.
pub(crate) fn requested(
    py: Python<'_>,
    request: &CosmologyRequest,
    tracers: &[Tracer],
) -> Result<Cosmology> {
    let parameters = plain(py, &request.parameters.clone().into())?;
    let model =
        py.import("catell.ccl")?.call_method1("_from_toml", (parameters, &request.terms))?;
    tables(&model, tracers)
}

/// [`requested`], for the command line, where an exception becomes a message.
pub(crate) fn for_program(
    request: &CosmologyRequest,
    tracers: &[Tracer],
) -> catell::Result<Cosmology> {
    Python::attach(|py| {
        requested(py, request, tracers).map_err(|error| {
            let error = PyErr::from(error);
            if error.is_instance_of::<InputError>(py) || error.is_instance_of::<PyImportError>(py) {
                catell::Error::Input(format!("[cosmology]: {}", error.value(py)))
            } else {
                catell::Error::Other(format!("[cosmology]: {error}"))
            }
        })
    })
}
