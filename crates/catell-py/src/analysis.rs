//! Bins, analyses and their tasks.

use std::ffi::OsStr;
use std::path::PathBuf;

use catell::{Bins, Method, Output, Pair, Task, Theory};
use catell_frontend::Config;
use catell_io::{DirectoryCache, available_memory};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::arrays::{Floats, dict};
use crate::attributes::get;
use crate::cosmology;
use crate::describe::{self, with};
use crate::error::{Error, Result, guard};
use crate::job::{self, Job};
use crate::results::Results;

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Analysis>()?;
    module.add_function(wrap_pyfunction!(bin_edges, module)?)?;
    module.add_function(wrap_pyfunction!(count_parts, module)?)?;
    module.add_function(wrap_pyfunction!(merge, module)?)
}

/// The number of parts of a `catell.Split`, once it is checked.
#[pyfunction]
fn count_parts(split: &Bound<'_, PyAny>) -> Result<usize> {
    guard(|| Ok(describe::split(split)?.count()))
}

/// Checked edges, from edges or from `[min, max, width or count]`.
#[pyfunction]
fn bin_edges(spacing: &str, numbers: Vec<usize>, weighting: &str) -> Result<Vec<usize>> {
    guard(|| {
        let bins = match (spacing, &numbers[..]) {
            ("linear", &[min, max, width]) => Bins::linear(min, max, width),
            ("log", &[min, max, count]) => Bins::log(min, max, count),
            _ => Bins::from_edges(&numbers),
        };
        Ok(bins?.with_weighting(weighting.parse()?)?.edges().to_vec())
    })
}

/// Tables for some pairs, and a `catell.ccl.Model` for the others.
pub(crate) type Spectra<'py> = (Vec<([String; 2], Vec<Floats>)>, Option<Bound<'py, PyAny>>);

#[pyclass(frozen, module = "catell._core")]
pub(crate) struct Analysis {
    pub analysis: catell::Analysis,
    /// The analysis.toml that it came from.
    config: Option<Config>,
}

impl Analysis {
    /// The method and theory of a call: those given, else the file's, else the defaults.
    pub fn settings(
        &self,
        job: &Job<'_>,
        covariance: Option<&Bound<'_, PyAny>>,
        spectra: Option<Spectra>,
    ) -> Result<(Method, Theory)> {
        let (method, config) =
            (covariance.map(describe::method).transpose()?, self.config.as_ref());
        let of_file = config.map(|config| config.method);
        let mut method = method.or(of_file).unwrap_or_default();
        let has_regions = |own: &Bound<_>| own.getattr("regions").is_ok_and(|own| !own.is_none());
        if let (Method::Jackknife(own), Some(Method::Jackknife(of_file))) = (&mut method, of_file)
            && !covariance.is_some_and(has_regions)
        {
            own.regions = of_file.regions;
        }
        Ok((method, guard(|| self.theory(job, spectra))?))
    }

    fn theory(&self, job: &Job<'_>, spectra: Option<Spectra>) -> Result<Theory> {
        let request = self.config.as_ref().and_then(|config| config.cosmology.as_ref());
        let Some((tables, model)) = spectra else {
            let theory =
                self.config.as_ref().map(|config| config.theory.clone()).unwrap_or_default();
            let Some(request) = request else { return Ok(theory) };
            let tables = cosmology::requested(job.py(), request, &self.analysis.tracers()?)?;
            return Ok(theory.with_cosmology(tables));
        };
        let theory = tables.iter().fold(Theory::default(), |theory, ([first, second], rows)| {
            theory.with([first, second], rows.iter().map(|row| row.to_vec()).collect())
        });
        if let Some(model) = model {
            return Ok(theory.with_cosmology(cosmology::tables(&model, &self.analysis.tracers()?)?));
        }
        if let Some(request) = request.filter(|request| !request.terms.is_empty()) {
            let terms = request.terms.join(" and ");
            let message = format!(
                "`theory` replaces the [cosmology] of the analysis.toml, so the covariance has no {terms}: give a catell.ccl.Model to keep them"
            );
            job.call_method1("warn", (message,))?;
        }
        Ok(theory)
    }
}

#[pymethods]
impl Analysis {
    #[new]
    #[expect(clippy::too_many_arguments, reason = "they are those of the Python class")]
    fn new(
        job: &Job<'_>,
        fields: Vec<(String, Bound<'_, PyAny>)>,
        edges: Vec<usize>,
        pairs: Option<Vec<Bound<'_, PyAny>>>,
        mask_lmax: Option<usize>,
        epsilon: f64,
        weighting: &str,
        window_lmax: Option<usize>,
        added: Vec<(String, PyReadonlyArray2<f64>)>,
        calibration_correlations: Vec<([String; 2], f64)>,
    ) -> Result<Self> {
        let field = |(name, field)| Ok((name, describe::field(&field)?));
        let pair = |object: &Bound<'_, PyAny>| -> Result<Pair> {
            let [first, second]: [String; 2] = [get(object, "first")?, get(object, "second")?];
            let pair = with(Pair::new(&first, &second), get(object, "min_ell")?, Pair::min_ell);
            let pair = with(pair, get(object, "max_ell")?, Pair::max_ell);
            Ok(pair.auto_only(get(object, "auto_only")?).null(get(object, "null")?))
        };
        let fields: Vec<(String, _)> = guard(|| fields.into_iter().map(field).collect())?;
        let pairs =
            pairs.map(|all| all.iter().map(pair).collect::<Result<Vec<_>>>()).transpose()?;
        let added: Vec<_> =
            added.into_iter().map(|(name, own)| (name, own.as_array().to_owned())).collect();
        let correlations: Vec<_> =
            calibration_correlations.iter().map(|([a, b], value)| ([&**a, &**b], *value)).collect();
        job::run(job, |_| {
            let bins = Bins::from_edges(&edges)?.with_weighting(weighting.parse()?)?;
            let mut analysis = catell::Analysis::new(fields, bins)?;
            if let Some(pairs) = pairs {
                analysis = analysis.pairs(pairs)?;
            }
            if let Some(mask_lmax) = mask_lmax {
                analysis = analysis.mask_lmax(mask_lmax)?;
            }
            if let Some(window_lmax) = window_lmax {
                analysis = analysis.window_lmax(window_lmax)?;
            }
            for (name, matrix) in added {
                analysis = analysis.added(&name, matrix)?;
            }
            analysis = analysis.calibration_correlations(&correlations)?;
            Ok(Self { analysis: analysis.epsilon(epsilon)?, config: None })
        })
    }

    #[staticmethod]
    fn from_toml(
        job: &Job<'_>,
        path: PathBuf,
        memory: Option<u64>,
        files: Vec<(String, Vec<PathBuf>)>,
    ) -> Result<Self> {
        let config = job::run(job, |_| {
            Ok(Config::load_with(&path, memory.or_else(available_memory), files)?)
        })?;
        Ok(Self { analysis: config.analysis.clone(), config: Some(config) })
    }

    fn catalog_files(&self) -> Vec<(&str, Vec<&OsStr>)> {
        let all = self.config.iter().flat_map(|config| &config.catalog_files);
        all.map(|(name, files)| (&**name, files.iter().map(|file| file.as_os_str()).collect()))
            .collect()
    }

    /// The text of the analysis.toml, and its `[output]` table.
    fn output<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let output = self.config.as_ref().map(|config| config.output.clone()).unwrap_or_default();
        Ok(dict!(py,
            config: self.config.as_ref().map(|config| &config.text),
            d_ell: output.d_ell,
            full_windows: output.full_windows,
            likelihood: output.likelihood,
        ))
    }

    /// Refuses a directory that cannot be written, or whose files the analysis.toml reads.
    fn check_directory(&self, directory: PathBuf) -> Result<()> {
        let check = |config| catell_frontend::check_directory(&directory, config);
        guard(|| Ok(self.config.iter().try_for_each(check)?))
    }

    fn edges(&self) -> &[usize] {
        self.analysis.bins().edges()
    }

    fn weighting(&self) -> &'static str {
        self.analysis.bins().weighting().name()
    }

    fn field_names(&self) -> Vec<&str> {
        self.analysis.field_names()
    }

    fn with_values(&self, job: &Job<'_>, field: &str, values: &Bound<'_, PyAny>) -> Result<Self> {
        let values = guard(|| describe::columns(values))?;
        job::run(job, |_| {
            let analysis = self.analysis.with_values(field, values)?;
            Ok(Self { analysis, config: self.config.clone() })
        })
    }

    fn with_regions(&self, labels: &Bound<'_, PyAny>) -> Result<Self> {
        let analysis = self.analysis.clone().regions(guard(|| describe::column(labels))?);
        Ok(Self { analysis, config: self.config.clone() })
    }

    fn plan<'py>(
        &self,
        job: &Job<'py>,
        covariance: Option<&Bound<'py, PyAny>>,
        spectra: Option<Spectra>,
    ) -> Result<Bound<'py, PyDict>> {
        let (py, (method, theory)) = (job.py(), self.settings(job, covariance, spectra)?);
        let plan = job::run(job, |_| Ok(self.analysis.plan(method, &theory)?))?;
        let reads = plan.reads.iter().map(|read| {
            let transforms = read.transforms.iter().map(|t| (&t.quantity, t.spin, t.lmax));
            (&read.source, read.rows, transforms.collect::<Vec<_>>())
        });
        Ok(dict!(py,
            lmax: plan.lmax,
            mask_lmax: plan.mask_lmax,
            reads: reads.collect::<Vec<_>>(),
            spectra: plan.spectra,
            legs: plan.legs,
            blocks: plan.blocks,
            memory: (plan.memory[0], plan.memory[1]),
            seconds: plan.seconds,
            text: plan.to_string(),
        ))
    }

    fn run(
        &self,
        job: &Job<'_>,
        covariance: Option<&Bound<'_, PyAny>>,
        spectra: Option<Spectra>,
        memory: Option<u64>,
        cache: Option<PathBuf>,
    ) -> Result<Results> {
        let (method, theory) = self.settings(job, covariance, spectra)?;
        let (analysis, config) = (self.analysis.clone(), self.config.clone());
        job::run_owned(job, move |relay| {
            let cache = cache.map(DirectoryCache::open).transpose()?;
            let context = with(relay.context(), cache.as_ref(), |all, cache| all.cache(cache));
            let Some(mut config) = config else {
                let context = with(context, memory.or_else(available_memory), |c, m| c.memory(m));
                return Ok(Results(analysis.run_in(&context, method, &theory)?));
            };
            (config.analysis, config.method, config.theory) = (analysis, method, theory);
            (config.memory, config.cosmology) = (memory.or(config.memory), None);
            Ok(Results(config.run(&context)?))
        })
    }

    fn execute<'py>(&self, job: &Job<'py>, task: &[u8]) -> Result<Bound<'py, PyBytes>> {
        let output =
            job::run(job, |_| Ok(self.analysis.execute(&Task::from_bytes(task)?)?.to_bytes()))?;
        Ok(PyBytes::new(job.py(), &output))
    }
}

/// Joins the outputs of two tasks, in order.
#[pyfunction]
fn merge<'py>(job: &Job<'py>, first: &[u8], second: &[u8]) -> Result<Bound<'py, PyBytes>> {
    let merged = job::run(job, |_| {
        let merged = Output::from_bytes(first)?.merge(Output::from_bytes(second)?);
        merged.map(|output| output.to_bytes()).map_err(Error::from)
    })?;
    Ok(PyBytes::new(job.py(), &merged))
}
