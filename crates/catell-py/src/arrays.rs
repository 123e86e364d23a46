//! NumPy arrays in and out.
//!
//! `catell._arrays` converts whatever the user gave to aligned, contiguous `float64`, with errors
//! that name the argument. The types here borrow such arrays without a copy.

use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;

/// A one-dimensional array. Rows of a 2-D array, or a list of arrays, come as `Vec<Floats>`.
#[derive(Clone)]
pub(crate) struct Floats(pub catell::Array);

impl<'py> FromPyObject<'_, 'py> for Floats {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let ready = object.cast::<PyArray1<f64>>().ok();
        let array = match ready.filter(|array| array.is_c_contiguous() && array.is_aligned()) {
            Some(array) => array.to_owned(),
            // Unpickling can leave an array unaligned.
            None => {
                let arrays = object.py().import("catell._arrays")?;
                arrays.call_method1("floats", ("an array", object))?.cast_into()?
            }
        };
        if array.is_empty() {
            return Ok(Self(Vec::new().into()));
        }
        let (data, len) = (array.data().cast_const(), array.len());
        Ok(Self(catell::Array::new(Lent { data, len, _owner: array.unbind() })))
    }
}

impl std::ops::Deref for Floats {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.0
    }
}

/// The memory of a NumPy array, which is kept alive.
struct Lent {
    data: *const f64,
    len: usize,
    _owner: Py<PyArray1<f64>>,
}

// SAFETY: the memory is only read, and `Py` may be held and dropped on any thread.
unsafe impl Send for Lent {}
// SAFETY: as for `Send`.
unsafe impl Sync for Lent {}

impl AsRef<[f64]> for Lent {
    fn as_ref(&self) -> &[f64] {
        // SAFETY: the array is aligned, contiguous and not empty, and NumPy neither frees nor
        // resizes it while we hold a reference. As with any NumPy routine that releases the GIL,
        // the caller must not write to it during a call.
        unsafe { std::slice::from_raw_parts(self.data, self.len) }
    }
}

/// The columns as slices, which is how transforms take them.
pub(crate) fn slices(columns: &[Floats]) -> Vec<&[f64]> {
    columns.iter().map(|column| &**column).collect()
}

/// Rows of one length as a 2-D array. The first row's memory is reused.
pub(crate) fn stack<T: numpy::Element>(
    py: Python<'_>,
    rows: Vec<Vec<T>>,
) -> Bound<'_, PyArray2<T>> {
    let shape = (rows.len(), rows.first().map_or(0, Vec::len));
    let mut rows = rows.into_iter();
    let mut all = rows.next().unwrap_or_default();
    all.reserve_exact(shape.0 * shape.1 - all.len());
    rows.for_each(|row| all.extend(row));
    Array2::from_shape_vec(shape, all).expect("rows have one length").into_pyarray(py)
}

/// The arguments of a `catell._tables.Table`.
pub(crate) type Table = (String, Vec<&'static str>, Vec<(Vec<String>, bool)>);

pub(crate) fn table(table: catell_frontend::TextTable) -> Table {
    (table.lead, table.header, table.rows)
}

/// A Python `dict` with these keys.
macro_rules! dict {
    ($py:expr, $($key:ident: $value:expr),* $(,)?) => {{
        let dict = pyo3::types::PyDict::new($py);
        $(dict.set_item(stringify!($key), $value)?;)*
        dict
    }};
}
pub(crate) use dict;
