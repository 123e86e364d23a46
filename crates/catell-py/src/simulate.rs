//! Simulations, their checks, and the validation.

use std::path::PathBuf;

use catell::ndarray::Array2;
use catell::{Cache, Check, Compared, Simulations, Task};
use catell_frontend::{check_table, write_simulations, write_validation};
use catell_io::{DirectoryCache, available_memory};
use numpy::{IntoPyArray, PyArray2, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::analysis::{Analysis, Spectra};
use crate::arrays::{Floats, Table, dict, table};
use crate::attributes::get;
use crate::describe::{self, with};
use crate::error::{Error, Result, guard};
use crate::job::{self, Job};
use crate::results::Results;

type Dict<'py> = Bound<'py, PyDict>;

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Simulated>()?;
    module.add_class::<Validation>()
}

fn compared<'py>(py: Python<'py>, values: &Compared) -> PyResult<Dict<'py>> {
    let [analytic, sample, error] =
        [&values.analytic, &values.sample, &values.error].map(|v| v.to_pyarray(py));
    Ok(dict!(py, analytic: analytic, sample: sample, error: error))
}

fn check<'py>(py: Python<'py>, check: &Check) -> PyResult<Dict<'py>> {
    Ok(dict!(py,
        name: &check.name,
        ell: check.ell.to_pyarray(py),
        variance: compared(py, &check.variance)?,
        neighbours: compared(py, &check.neighbours)?,
        mean: compared(py, &check.mean)?,
        chi2: check.chi2.to_pyarray(py),
        dof: check.dof,
        chi2_per_dof: check.chi2_per_dof()[0],
        tail: check.tail(),
        sample_tail: check.sample_tail(),
        ks: check.ks(),
        faults: &check.faults,
        verdict: check.verdict(),
    ))
}

#[pyclass(frozen, module = "catell._core")]
struct Simulated(catell::Simulated);

#[pymethods]
impl Simulated {
    /// `options` has the attributes of `catell._simulate.Options`.
    #[new]
    fn new(
        job: &Job<'_>,
        analysis: &Analysis,
        covariance: Option<&Bound<'_, PyAny>>,
        spectra: Option<Spectra>,
        options: &Bound<'_, PyAny>,
    ) -> Result<Self> {
        let ((method, theory), analysis) =
            (analysis.settings(job, covariance, spectra)?, analysis.analysis.clone());
        let mut simulations = Simulations::new(get(options, "sims")?);
        simulations.seed = get(options, "seed")?;
        simulations.density = get::<String>(options, "density")?.parse::<catell::Density>()?;
        simulations.signal_lmax = get(options, "signal_lmax")?;
        let (archive, memory): (Option<PathBuf>, Option<u64>) =
            (get(options, "archive")?, get(options, "memory")?);
        job::run_owned(job, move |relay| {
            let archive = archive.map(DirectoryCache::open).transpose()?;
            let archive = archive.as_ref().map(|archive| archive as &dyn Cache);
            let context =
                with(relay.context(), memory.or_else(available_memory), |c, m| c.memory(m));
            Ok(Self(analysis.simulate_in(&context, method, &theory, &simulations, archive)?))
        })
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8]) -> Result<Self> {
        py.detach(|| guard(|| Ok(Self(catell::Simulated::from_bytes(bytes)?))))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        PyBytes::new(py, &py.detach(|| self.0.to_bytes()))
    }

    fn to_d_ell(&self) -> Self {
        Self(self.0.clone().into_d_ell())
    }

    fn results(&self) -> Results {
        Results(self.0.results.clone())
    }

    fn arrays<'py>(&self, py: Python<'py>) -> PyResult<Dict<'py>> {
        let catell::Simulated { bandpowers, theory, leak, .. } = &self.0;
        Ok(
            dict!(py, bandpowers: bandpowers.to_pyarray(py), theory: theory.to_pyarray(py), leak: leak.to_pyarray(py)),
        )
    }

    fn covariance<'py>(&self, job: &Job<'py>) -> Result<Bound<'py, PyArray2<f64>>> {
        Ok(job::run(job, |_| Ok(self.0.covariance()))?.into_pyarray(job.py()))
    }

    fn checks<'py>(&self, job: &Job<'py>, rows: Option<Vec<Floats>>) -> Result<Vec<Dict<'py>>> {
        let checks = job::run(job, |_| {
            let Some(rows) = rows else { return Ok(self.0.checks()) };
            let shape = (rows.len(), rows.first().map_or(0, |row| row.len()));
            let matrix = Array2::from_shape_vec(shape, crate::arrays::slices(&rows).concat());
            Ok(self.0.checks_of(matrix.map_err(|error| Error::input(error.to_string()))?.view())?)
        })?;
        Ok(checks.iter().map(|each| check(job.py(), each)).collect::<PyResult<_>>()?)
    }

    fn table(&self, job: &Job<'_>) -> Result<Table> {
        job::run(job, |_| Ok(table(check_table(&self.0.checks()))))
    }

    fn write(
        &self,
        job: &Job<'_>,
        directory: PathBuf,
        config: Option<&str>,
    ) -> Result<Vec<PathBuf>> {
        job::run(job, |_| Ok(write_simulations(&self.0, directory, config)?))
    }
}

#[pyclass(frozen, module = "catell._core")]
struct Validation(catell::Validation);

#[pymethods]
impl Validation {
    /// `settings` has the attributes of `catell._validate.Settings`.
    #[new]
    fn new(settings: &Bound<'_, PyAny>) -> Result<Self> {
        let given = |name| get::<Option<Bound<'_, PyAny>>>(settings, name);
        let map = |name| given(name)?.as_ref().map(describe::sky_map).transpose();
        let catalog = |name| given(name)?.as_ref().map(describe::catalog).transpose();
        let mut all = catell::Validation::default();
        (all.sims, all.seed) = (get(settings, "sims")?, get(settings, "seed")?);
        all.size = get::<String>(settings, "size")?.parse::<catell::Size>()?;
        all.method = given("covariance")?.as_ref().map(describe::method).transpose()?;
        all.selection = map("selection")?;
        all.shear_footprint = map("shear_footprint")?;
        all.galaxy_footprint = map("galaxy_footprint")?;
        (all.chime, all.dsa) = (catalog("chime")?, catalog("dsa")?);
        all.dispersion = get::<Option<Floats>>(settings, "dispersion")?.map(|cl| cl.to_vec());
        Ok(Self(all))
    }

    fn run<'py>(
        &self,
        job: &Job<'py>,
        names: Vec<String>,
        out: Option<PathBuf>,
    ) -> Result<Vec<Dict<'py>>> {
        let (py, validation) = (job.py(), self.0.clone());
        let outcomes = job::run_owned(job, move |relay| {
            let cases = catell::Validation::find(&names)?;
            let archive = out
                .as_ref()
                .map(|out| DirectoryCache::open(out.join(catell_frontend::ARCHIVE)))
                .transpose()?;
            let archive = archive.as_ref().map(|archive| archive as &dyn Cache);
            let context = with(relay.context(), available_memory(), |c, m| c.memory(m));
            let outcomes = validation.run(&cases, &context, archive)?;
            out.iter().try_for_each(|out| write_validation(&outcomes, out))?;
            Ok(outcomes)
        })?;
        let describe = |outcome: &catell::Outcome| {
            Ok(dict!(py,
                name: &outcome.case.name,
                about: &outcome.case.about,
                paper: &outcome.case.paper,
                sizes: &outcome.sizes,
                method: &outcome.method,
                check: check(py, &outcome.check)?,
                block: outcome.block.as_ref().map(|block| compared(py, block)).transpose()?,
                narrow_kernel: check(py, &outcome.narrow_kernel)?,
                misses: &outcome.misses,
            ))
        };
        Ok(outcomes.iter().map(describe).collect::<PyResult<_>>()?)
    }

    fn execute<'py>(&self, job: &Job<'py>, task: &[u8]) -> Result<Bound<'py, PyBytes>> {
        let output = job::run(job, |_| Ok(self.0.execute(&Task::from_bytes(task)?)?.to_bytes()))?;
        Ok(PyBytes::new(job.py(), &output))
    }
}
