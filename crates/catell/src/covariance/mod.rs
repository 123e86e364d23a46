//! The Gaussian covariance of the bandpowers.

pub(crate) mod contraction;
pub(crate) mod exact;
pub(crate) mod nka;
mod smooth;

use catell_sht::timed;
use ndarray::Array2;

use crate::error::{Error, Result, refuse};
use crate::estimate::Run;
use crate::linalg::lowest_eigenvalue;
use crate::store::Needs;
use crate::{Covariance, Results};
pub use exact::{Exact, Solver};
pub(crate) use smooth::smoothed_signal;

/// How to compute the covariance.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[non_exhaustive]
pub enum Method {
    /// No covariance.
    None,
    /// The narrow-kernel approximation, with exact noise terms.
    #[default]
    NarrowKernel,
    /// The Gaussian covariance with no such approximation.
    Exact(Exact),
}

/// The covariance of every component and bin of the chosen pairs, before scale cuts.
pub(crate) struct Solution {
    pub matrix: Array2<f64>,
    pub method: &'static str,
    pub error: Option<f64>,
}

/// Refuses what the method cannot do, before any work.
pub(crate) fn check(run: &Run) -> Result<()> {
    if let Some(leg) = run
        .legs()
        .into_iter()
        .find(|&[a, c]| a == c && !run.has_data([a, c]) && run.theory.get([a, c]).is_none())
    {
        let name = &run.survey.tracers[leg[0]].name;
        refuse!(
            "field {name} has no values, so its covariance needs a theory for {}",
            run.name(leg)
        );
    }
    if let Method::Exact(options) = run.method { exact::check(run, options) } else { Ok(()) }
}

pub(crate) fn needs(run: &Run, needs: &mut Needs) {
    match run.method {
        Method::None => {}
        Method::NarrowKernel => nka::needs(run, needs),
        Method::Exact(_) => exact::needs(run, needs),
    }
}

/// Bytes and core-seconds, roughly.
pub(crate) fn cost(run: &Run) -> [f64; 2] {
    match run.method {
        Method::None => [0.0; 2],
        Method::NarrowKernel => nka::cost(run),
        Method::Exact(options) => exact::cost(run, options),
    }
}

pub(crate) fn add_to(results: &mut Results, run: &mut Run) -> Result<()> {
    describe_inputs(run);
    let Solution { matrix, method, error } = match run.method {
        Method::None => return Ok(()),
        Method::NarrowKernel => nka::solve(run)?,
        Method::Exact(options) => exact::solve(run, options)?,
    };
    if matrix.iter().any(|value| !value.is_finite()) {
        return Err(Error::from(catell_sht::Error::NotFinite(0)));
    }
    let (bins, mut kept, mut first) = (run.binning.count, Vec::new(), 0);
    for spectrum in &results.spectra {
        for _ in 0..spectrum.bandpowers.len() / spectrum.bins.len() {
            kept.extend(spectrum.bins.clone().map(|bin| first + bin));
            first += bins;
        }
    }
    let matrix = match kept.len() == matrix.nrows() {
        true => matrix,
        false => {
            Array2::from_shape_fn((kept.len(), kept.len()), |(i, j)| matrix[[kept[i], kept[j]]])
        }
    };
    results.joint =
        Some(Covariance { method: method.into(), lowest_eigenvalue: 0.0, error, matrix });

    run.context.progress.stage("checking the covariance", None);
    let lowest = timed("eigenvalue", || {
        lowest_correlation(results.covariance_of(&results.data_vector()).unwrap_or_default())
    });
    results.joint.iter_mut().for_each(|joint| joint.lowest_eigenvalue = lowest);
    if lowest <= 1e-12 {
        run.log.warn(format!("the covariance is not positive definite: the lowest eigenvalue of its correlation matrix is {lowest:.3e}. It is written unchanged. Look for fields that repeat each other, give theory spectra, widen the bins, or use the exact method"));
    }
    Ok(())
}

/// The lowest eigenvalue once each row and column is divided by √|C_ii|.
fn lowest_correlation(mut matrix: Array2<f64>) -> f64 {
    let scales = matrix
        .diag()
        .mapv(|variance| if variance == 0.0 { 0.0 } else { variance.abs().sqrt().recip() });
    matrix.indexed_iter_mut().for_each(|((i, j), value)| *value *= scales[i] * scales[j]);
    lowest_eigenvalue(matrix.view()).unwrap_or(0.0)
}

/// Says where the signal of each leg comes from, if not from a theory.
fn describe_inputs(run: &Run) {
    let without = |data: bool| {
        let legs = run
            .legs()
            .into_iter()
            .filter(|&leg| run.theory.get(leg).is_none() && run.has_data(leg) == data);
        legs.map(|leg| run.name(leg)).collect::<Vec<_>>().join(", ")
    };
    let (estimated, zero) = (without(true), without(false));
    if !estimated.is_empty() {
        run.log.note(format!(
            "the covariance takes the signal from the data, for lack of a theory, for {estimated}"
        ));
    }
    if !zero.is_empty() {
        run.log.warn(format!(
            "the covariance takes the signal as zero, for lack of both theory and data, for {zero}"
        ));
    }
    for tracer in
        run.legs().into_iter().filter(|[a, c]| a == c).map(|[a, _]| &run.survey.tracers[a])
    {
        if !tracer.has_data() && tracer.variance.is_none() {
            run.log.warn(format!(
                "field {} has neither values nor a noise_variance, so its forecast has no noise",
                tracer.name
            ));
        }
    }
}
