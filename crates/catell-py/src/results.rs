//! Results, as arrays and plain data.

use std::path::PathBuf;

use catell::ndarray::{Array3, ArrayView3};
use catell_frontend::{OutputOptions, report, verdict_table, write_outputs};
use catell_io::{Outputs, Sacc, write_spectra_csv, write_windows};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyArray3, PyArray6, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyBytes, PyDict};

use crate::arrays::{Table, dict, table};
use crate::error::{Error, Result, guard};
use crate::job::{self, Job};

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Results>()
}

type Names = [String; 2];

fn names(pair: &Names) -> [&str; 2] {
    [&pair[0], &pair[1]]
}

#[pyclass(frozen, module = "catell._core")]
pub(crate) struct Results(pub catell::Results);

#[pymethods]
impl Results {
    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8]) -> Result<Self> {
        py.detach(|| guard(|| Ok(Self(catell::Results::from_bytes(bytes)?))))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        PyBytes::new(py, &py.detach(|| self.0.to_bytes()))
    }

    fn to_d_ell(&self, py: Python<'_>) -> Result<Self> {
        py.detach(|| guard(|| Ok(Self(self.0.clone().into_d_ell()))))
    }

    fn summary<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (results, joint) = (&self.0, self.0.joint.as_ref());
        let comparison = joint.and_then(|joint| joint.comparison.as_ref());
        let exact_lmax = comparison.map(|own| own.exact_lmax);
        let disagreement = comparison.and_then(|own| own.disagreement);
        let name = |field: usize| &results.fields[field].name;
        let pairs = results.spectra.iter().map(|s| (name(s.fields[0]), name(s.fields[1])));
        Ok(dict!(py,
            edges: results.bins.edges(),
            weighting: results.bins.weighting().name(),
            pairs: pairs.collect::<Vec<_>>(),
            mask_lmax: results.mask_lmax,
            epsilon: results.epsilon,
            d_ell: results.d_ell,
            warnings: &results.warnings,
            notes: &results.notes,
            covariance: joint.map(|joint| (&joint.method, joint.lowest_eigenvalue, joint.error, exact_lmax, disagreement)),
        ))
    }

    fn fields<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let summary = |field: &catell::FieldSummary| {
            Ok(dict!(py,
                name: &field.name,
                kind: field.kind.name(),
                spin: field.spin,
                count: field.count,
                has_data: field.has_data,
                footprint: field.footprint.to_pyarray(py),
                template_amplitudes: field.template_amplitudes.to_pyarray(py),
                beam: field.beam.to_pyarray(py),
                quantity: &field.quantity,
                columns: field.columns.clone().into_py_dict(py)?,
                means: field.means.clone().into_py_dict(py)?,
                area: field.area,
                density: field.density,
                redshifts: field.redshifts.as_ref().map(|[z, n]| (z.to_pyarray(py), n.to_pyarray(py))),
            ))
        };
        self.0.fields.iter().map(summary).collect()
    }

    fn spectrum<'py>(&self, py: Python<'py>, pair: Names) -> Result<Bound<'py, PyDict>> {
        let (index, swapped) = self.0.find(names(&pair))?;
        let spectrum = &self.0.spectra[index];
        let oriented = |array: &Array3<f64>| {
            c_order(py, array.view().permuted_axes(if swapped { [1, 0, 2] } else { [0, 1, 2] }))
        };
        Ok(dict!(py,
            ell: self.0.ell()[spectrum.bins.clone()].to_pyarray(py),
            edges: self.0.bins.edges()[spectrum.bins.start..=spectrum.bins.end].to_vec(),
            bandpowers: oriented(&spectrum.bandpowers),
            theory: spectrum.theory.as_ref().map(oriented),
            deprojection_bias: oriented(&spectrum.deprojection_bias),
            coupled: oriented(&spectrum.coupled),
            condition_number: spectrum.condition_number,
            is_null: spectrum.is_null,
        ))
    }

    fn windows<'py>(&self, py: Python<'py>, pair: Names) -> Result<Bound<'py, PyArray6<f64>>> {
        Ok(self.0.windows(names(&pair))?.as_standard_layout().into_owned().into_pyarray(py))
    }

    fn long_windows<'py>(&self, py: Python<'py>, pair: Names) -> Result<Bound<'py, PyArray6<f64>>> {
        Ok(self.0.long_windows(names(&pair))?.as_standard_layout().into_owned().into_pyarray(py))
    }

    fn covariance<'py>(
        &self,
        py: Python<'py>,
        first: Names,
        second: Names,
    ) -> Result<Bound<'py, PyArray6<f64>>> {
        guard(|| Ok(self.0.covariance(names(&first), names(&second))?.into_pyarray(py)))
    }

    fn narrow_kernel_ratio<'py>(
        &self,
        py: Python<'py>,
        pair: Names,
    ) -> Result<Bound<'py, numpy::PyArray3<f64>>> {
        Ok(self.0.narrow_kernel_ratio(names(&pair))?.into_pyarray(py))
    }

    /// For each point: its spectrum, two components, bin and value.
    fn data_vector(&self) -> Vec<(usize, usize, usize, usize, f64)> {
        let points = self.0.data_vector().into_iter();
        points.map(|p| (p.spectrum, p.components[0], p.components[1], p.bin, p.value)).collect()
    }

    fn joint_covariance<'py>(&self, job: &Job<'py>) -> Result<Bound<'py, PyArray2<f64>>> {
        let matrix = job::run(job, |_| Ok(self.0.covariance_of(&self.0.data_vector())))?;
        let missing = "these results have no covariance: run with a method other than none";
        Ok(matrix.ok_or_else(|| Error::input(missing))?.into_pyarray(job.py()))
    }

    fn covariance_terms<'py>(
        &self,
        job: &Job<'py>,
    ) -> Result<Vec<(String, Bound<'py, PyArray2<f64>>)>> {
        let terms = job::run(job, |_| Ok(self.0.covariance_terms()?))?;
        Ok(terms.into_iter().map(|(name, matrix)| (name, matrix.into_pyarray(job.py()))).collect())
    }

    fn jackknife<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        let Some(own) = self.0.joint.as_ref().and_then(|joint| joint.jackknife.as_ref()) else {
            return Ok(None);
        };
        let position =
            |axis: usize| PyArray1::from_iter(py, own.points.iter().map(|point| point.0[axis]));
        let regions = PyArray1::from_iter(py, own.points.iter().map(|point| point.1 as i64));
        Ok(Some(dict!(py,
            regions: own.regions,
            shrinkage: own.shrinkage,
            min_ell: own.min_ell.to_pyarray(py),
            analytic_variances: own.analytic_variances.to_pyarray(py),
            points: (position(0), position(1), regions),
        )))
    }

    fn verdicts<'py>(&self, job: &Job<'py>) -> Result<Vec<Bound<'py, PyDict>>> {
        let describe = |verdict: &catell::Verdict| {
            Ok(dict!(job.py(),
                name: &verdict.name,
                spectrum: verdict.spectrum,
                is_null: verdict.is_null,
                dof: verdict.dof,
                signal_to_noise: verdict.signal_to_noise,
                chi2: verdict.chi2,
                probability: verdict.probability,
                fails: verdict.fails,
            ))
        };
        job::run(job, |_| Ok(self.0.verdicts()))?.iter().map(describe).collect()
    }

    fn table(&self, job: &Job<'_>) -> Result<Table> {
        job::run(job, |_| Ok(table(verdict_table(&self.0))))
    }

    /// Writes one file, whole or not at all.
    fn write_file(
        &self,
        job: &Job<'_>,
        path: PathBuf,
        kind: &str,
        config: Option<&str>,
    ) -> Result<()> {
        job::run(job, |_| {
            let (results, mut outputs) = (&self.0, Outputs::new());
            let likelihood =
                (kind == "likelihood").then(|| Sacc::for_likelihood(results)).transpose()?;
            outputs.stage(path, |out| match kind {
                "csv" => write_spectra_csv(out, results),
                "windows" => write_windows(out, results),
                "report" => out.write_all(report(results, config).as_bytes()),
                _ => likelihood.unwrap_or_else(|| Sacc::from_results(results)).write(out),
            })?;
            Ok(outputs.commit()?)
        })
    }

    /// Writes the files of `catell run`.
    fn write(
        &self,
        job: &Job<'_>,
        directory: PathBuf,
        config: Option<&str>,
        d_ell: bool,
        full_windows: Option<bool>,
        likelihood: bool,
    ) -> Result<Vec<PathBuf>> {
        let mut options = OutputOptions::default();
        (options.d_ell, options.full_windows, options.likelihood) =
            (d_ell, full_windows, likelihood);
        job::run(job, |_| Ok(write_outputs(&self.0, directory, &options, config)?))
    }
}

fn c_order<'py>(py: Python<'py>, view: ArrayView3<f64>) -> Bound<'py, PyArray3<f64>> {
    view.as_standard_layout().into_owned().into_pyarray(py)
}
