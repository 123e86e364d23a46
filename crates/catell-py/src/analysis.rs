//! Bins, analyses and their tasks.

use catell::{Bins, Output, Pair, Task, Theory};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use crate::arrays::{Floats, dict};
use crate::describe::{self, get, with};
use crate::error::{Error, Result, guard};
use crate::job::{self, Job};
use crate::results::Results;

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Analysis>()?;
    module.add_function(wrap_pyfunction!(bin_edges, module)?)?;
    module.add_function(wrap_pyfunction!(merge, module)?)
}

/// Checked edges, from edges or from `[min, max, width or count]`.
#[pyfunction]
fn bin_edges(spacing: &str, numbers: Vec<usize>) -> Result<Vec<usize>> {
    guard(|| {
        let bins = match (spacing, &numbers[..]) {
            ("linear", &[min, max, width]) => Bins::linear(min, max, width),
            ("log", &[min, max, count]) => Bins::log(min, max, count),
            _ => Bins::from_edges(&numbers),
        };
        Ok(bins?.edges().to_vec())
    })
}

type Spectra = Vec<([String; 2], Vec<Floats>)>;

fn theory(spectra: Spectra) -> Theory {
    spectra.iter().fold(Theory::default(), |theory, ([first, second], rows)| {
        theory.with([first, second], rows.iter().map(|row| row.to_vec()).collect())
    })
}

#[pyclass(frozen, module = "catell._core")]
pub(crate) struct Analysis(pub catell::Analysis);

#[pymethods]
impl Analysis {
    #[new]
    fn new(
        fields: Vec<(String, Bound<'_, PyAny>)>,
        edges: Vec<usize>,
        pairs: Option<Vec<Bound<'_, PyAny>>>,
        mask_lmax: Option<usize>,
        epsilon: f64,
    ) -> Result<Self> {
        let field = |(name, field)| Ok((name, describe::field(&field)?));
        let pair = |object: &Bound<'_, PyAny>| -> Result<Pair> {
            let [first, second]: [String; 2] = [get(object, "first")?, get(object, "second")?];
            let pair = with(Pair::new(&first, &second), get(object, "min_ell")?, Pair::min_ell);
            Ok(with(pair, get(object, "max_ell")?, Pair::max_ell))
        };
        guard(|| {
            let fields: Vec<(String, _)> = fields.into_iter().map(field).collect::<Result<_>>()?;
            let mut analysis = catell::Analysis::new(fields, Bins::from_edges(&edges)?)?;
            if let Some(pairs) = pairs {
                analysis = analysis.pairs(pairs.iter().map(pair).collect::<Result<Vec<_>>>()?)?;
            }
            if let Some(mask_lmax) = mask_lmax {
                analysis = analysis.mask_lmax(mask_lmax)?;
            }
            Ok(Self(analysis.epsilon(epsilon)?))
        })
    }

    fn edges(&self) -> &[usize] {
        self.0.bins().edges()
    }

    fn with_values(&self, field: &str, values: &Bound<'_, PyAny>) -> Result<Self> {
        guard(|| Ok(Self(self.0.with_values(field, describe::columns(values)?)?)))
    }

    fn plan<'py>(
        &self,
        job: &Job<'py>,
        covariance: &Bound<'py, PyAny>,
        spectra: Spectra,
    ) -> Result<Bound<'py, PyDict>> {
        let (py, method) = (job.py(), describe::method(covariance)?);
        let plan = job::run(job, |_| Ok(self.0.plan(method, &theory(spectra))?))?;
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
        covariance: &Bound<'_, PyAny>,
        spectra: Spectra,
        memory: Option<u64>,
    ) -> Result<Results> {
        let method = describe::method(covariance)?;
        job::run(job, |relay| {
            let context = with(relay.context(), memory, catell::Context::memory);
            Ok(Results(self.0.run_in(&context, method, &theory(spectra))?))
        })
    }

    fn execute<'py>(&self, job: &Job<'py>, task: &[u8]) -> Result<Bound<'py, PyBytes>> {
        let output = job::run(job, |_| Ok(self.0.execute(&Task::from_bytes(task)?)?.to_bytes()))?;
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
