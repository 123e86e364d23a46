//! Catalogues, maps and theory from files; and the command line.

use std::ffi::OsString;
use std::path::PathBuf;
use std::str::FromStr;

use catell::{Frame, SkyMap, SparsePixels};
use catell_io::{MapOptions, SpectraOptions, TableOptions, available_memory};
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::arrays::{Table, dict, stack, table};
use crate::attributes::{FRAMES, choose, get};
use crate::error::Result;
use crate::job::{self, Job};

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<CatalogFile>()?;
    module.add_class::<MapFile>()?;
    module.add_function(wrap_pyfunction!(read_spectra, module)?)?;
    module.add_function(wrap_pyfunction!(read_theory, module)?)?;
    module.add_function(wrap_pyfunction!(read_columns, module)?)?;
    module.add_function(wrap_pyfunction!(read_matrix, module)?)?;
    module.add_function(wrap_pyfunction!(inspect, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}

/// From a `catell._layout.Layout`.
fn table_options(layout: &Bound<'_, PyAny>) -> PyResult<TableOptions> {
    Ok(TableOptions {
        hdu: get(layout, "hdu")?,
        missing_values: get(layout, "missing_values")?,
        delimiter: get(layout, "delimiter")?,
        decimal_comma: get(layout, "decimal_comma")?,
    })
}

fn parse<T: FromStr<Err = catell_io::Error>>(text: Option<&str>) -> Result<Option<T>> {
    Ok(text.map(str::parse).transpose()?)
}

#[pyclass(frozen, module = "catell._core")]
pub(crate) struct CatalogFile(pub catell_io::CatalogFile);

#[pymethods]
impl CatalogFile {
    #[new]
    fn new(
        job: &Job<'_>,
        paths: Vec<PathBuf>,
        lon: &str,
        lat: &str,
        unit: Option<&str>,
        layout: &Bound<'_, PyAny>,
    ) -> Result<Self> {
        let (unit, options) = (parse(unit)?, table_options(layout)?);
        job::run(job, |_| Ok(Self(catell_io::CatalogFile::open(&paths, lon, lat, unit, &options)?)))
    }

    fn files(&self) -> Vec<OsString> {
        self.0.table().files().map(Into::into).collect()
    }

    fn columns(&self) -> Vec<&str> {
        self.0.table().columns().iter().map(|column| column.name.as_str()).collect()
    }

    fn frame(&self) -> Option<&'static str> {
        name_of(catell::Table::frame(&self.0).ok()?)
    }
}

pub(crate) fn name_of(frame: Option<Frame>) -> Option<&'static str> {
    FRAMES.iter().find(|known| Some(known.1) == frame).map(|known| known.0)
}

/// One column of a map file, or a mask that was made of some.
#[pyclass(frozen, module = "catell._core")]
pub(crate) struct MapFile {
    pub map: SkyMap,
}

#[pymethods]
impl MapFile {
    #[new]
    fn new(
        job: &Job<'_>,
        path: PathBuf,
        columns: Vec<String>,
        hdu: Option<String>,
        nside: Option<usize>,
        ordering: Option<&str>,
        frame: Option<&str>,
    ) -> Result<Self> {
        let options = MapOptions { columns, hdu, nside, ordering: parse(ordering)? };
        let frame = frame.map(|name| choose("frame", name, &FRAMES)).transpose()?;
        job::run(job, |_| {
            let (_, mut maps) =
                catell_io::read_sky_maps(path, &options, frame, available_memory())?;
            Ok(Self { map: maps.swap_remove(0) })
        })
    }

    fn about<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let ([column, polarisation], (name, frame)) = (self.map.origin(), self.map.labels());
        Ok(dict!(py,
            nside: self.map.nside(),
            name: name,
            frame: name_of(frame),
            is_sparse: self.map.sparse_pixels().is_some(),
            column: column,
            polarisation: polarisation,
        ))
    }

    /// The pixels of a sparse map.
    fn to_bytes<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        PyBytes::new(py, &self.map.sparse_pixels().map(SparsePixels::to_bytes).unwrap_or_default())
    }

    #[staticmethod]
    fn from_bytes(nside: usize, bytes: &[u8]) -> Result<Self> {
        Ok(Self { map: SkyMap::sparse(SparsePixels::from_bytes(nside, bytes)?) })
    }

    /// A copy of the whole sky.
    fn values<'py>(&self, job: &Job<'py>) -> Result<Bound<'py, PyArray1<f64>>> {
        let values = job::run(job, |_| Ok(self.map.copy_of_values(available_memory())?))?;
        Ok(values.into_pyarray(job.py()))
    }
}

#[pyfunction]
fn read_spectra<'py>(
    job: &Job<'py>,
    path: PathBuf,
    columns: Vec<String>,
    ell: Option<String>,
    d_ell: Option<bool>,
    layout: &Bound<'py, PyAny>,
) -> Result<Bound<'py, PyArray2<f64>>> {
    let options = SpectraOptions { ell, columns, d_ell, table: table_options(layout)? };
    let spectra = job::run(job, |_| Ok(catell_io::read_spectra(path, &options)?))?;
    Ok(stack(job.py(), spectra.values))
}

#[pyfunction]
fn read_columns<'py>(
    job: &Job<'py>,
    path: PathBuf,
    columns: Vec<String>,
    layout: &Bound<'py, PyAny>,
) -> Result<Bound<'py, PyArray2<f64>>> {
    let options = table_options(layout)?;
    Ok(stack(job.py(), job::run(job, |_| Ok(catell_io::read_columns(path, &columns, &options)?))?))
}

#[pyfunction]
fn read_matrix<'py>(job: &Job<'py>, path: PathBuf) -> Result<Bound<'py, PyArray2<f64>>> {
    let matrix = job::run(job, |_| Ok(catell_io::read_matrix(path, &TableOptions::default())?))?;
    Ok(matrix.into_pyarray(job.py()))
}

#[pyfunction]
fn inspect(job: &Job<'_>, path: PathBuf, layout: &Bound<'_, PyAny>) -> Result<(String, Table)> {
    let options = table_options(layout)?;
    let (text, columns) =
        job::run(job, |_| Ok(catell_frontend::inspect_with_table(&path, &options)?))?;
    Ok((text, table(columns)))
}

/// For each pair that the file has: its rows, and whether it has it the other way round.
type Theory<'py> = Vec<Option<(Bound<'py, PyArray2<f64>>, bool)>>;

#[pyfunction]
fn read_theory<'py>(
    job: &Job<'py>,
    path: PathBuf,
    pairs: Vec<[String; 2]>,
    columns: Vec<String>,
    ell: Option<String>,
    d_ell: Option<bool>,
    layout: &Bound<'py, PyAny>,
) -> Result<Theory<'py>> {
    let options = SpectraOptions { ell, columns, d_ell, table: table_options(layout)? };
    let pairs: Vec<_> = pairs.iter().map(|pair| pair.each_ref().map(String::as_str)).collect();
    let found = job::run(job, |_| Ok(catell_io::read_theory(path, &pairs, &options)?))?;
    let array = |(spectra, is_swapped): (catell_io::Spectra, _)| {
        (stack(job.py(), spectra.values), is_swapped)
    };
    Ok(found.into_iter().map(|own| own.map(array)).collect())
}

/// The `catell` program.
#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| catell_cli::main_with(arguments, Some(&crate::cosmology::for_program)))
}
