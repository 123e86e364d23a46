//! The steps of each method for the covariance.

use catell_sht::timed;
use ndarray::{Array2, Axis};

use super::groups::Allowance;
use super::levels::{Levels, Solved, join};
use super::pipeline::Estimate;
use super::prepared::Prepared;
use super::reducer::Reducer;
use super::{auto, narrow_kernel, warnings};
use crate::base::cost::duration;
use crate::base::error::{Result, check_finite, mismatch};
use crate::base::linalg::{into_correlations, lowest_eigenvalue};
use crate::base::progress::Progress;
use crate::base::spectra::Spectra;
use crate::covariance::exact::{Ladder, Plan};
use crate::covariance::narrow_kernel::LegMaps;
use crate::estimator::field::ResolvedField;
use crate::input::method::{Auto, Exact, Jackknife, Method};
use crate::model::{GridSums, RowMoments};
use crate::results::{Comparison, Covariance, Results};
use crate::rows::{Pending, Requests};

/// The exact solvers take the rows' transforms from the main pass up to this multipole. A level that
/// needs more has a pass of its own.
pub(super) const KEPT_LMAX: usize = 800;

/// What a method takes from the main pass over the rows.
pub(super) enum CovarianceRows {
    None,
    NarrowKernel(LegMaps),
    Exact(Exact, RowMoments),
    Auto(Auto, LegMaps, RowMoments),
}

impl CovarianceRows {
    pub fn request(
        requests: &mut Requests,
        prepared: &Prepared,
        fields: &[ResolvedField],
    ) -> Pending<Self> {
        let (legs, band_limit) = (&prepared.legs, narrow_kernel::usual_band_limit(prepared));
        let maps = |requests: &mut Requests| {
            narrow_kernel::request(requests, prepared, fields, band_limit)
        };
        let moments = |requests: &mut Requests| {
            let lmax = KEPT_LMAX.min(band_limit);
            GridSums::request_ahead(requests, fields, legs, lmax);
            RowMoments::request(requests, fields, legs)
        };
        match prepared.method {
            Method::None => Pending::new(|_| Self::None),
            Method::NarrowKernel => maps(requests).map(Self::NarrowKernel),
            Method::Exact(options) => {
                moments(requests).map(move |moments| Self::Exact(options, moments))
            }
            Method::Auto(options) | Method::Jackknife(Jackknife { analytic: options, .. }) => {
                let (maps, moments) = (maps(requests), moments(requests));
                Pending::new(move |done| Self::Auto(options, maps.get(done), moments.get(done)))
            }
        }
    }
}

/// The covariance of every component and bin of the chosen pairs, before scale cuts.
pub(super) struct Solution {
    pub matrix: Array2<f64>,
    pub method: &'static str,
    pub error: Option<f64>,
    pub comparison: Option<Comparison>,
}

pub(super) fn solve(
    prepared: &Prepared,
    estimate: &Estimate,
    signal: &Spectra,
    rows: CovarianceRows,
    reducer: &mut Reducer,
    progress: &dyn Progress,
) -> Result<Option<Solution>> {
    warnings::of_signal_origins(prepared, progress);
    Ok(Some(match rows {
        CovarianceRows::None => {
            reducer.keep_transforms(None);
            return Ok(None);
        }
        CovarianceRows::NarrowKernel(maps) => {
            warnings::of_narrow_kernel(prepared, estimate, progress);
            let matrix =
                narrow_kernel::solve(prepared, estimate, signal, maps, (reducer, None), progress)?;
            Solution { matrix, method: "nka", error: None, comparison: None }
        }
        CovarianceRows::Exact(options, moments) => {
            reducer.keep_transforms(Some(KEPT_LMAX));
            warnings::of_exact_model(prepared, &estimate.statistics, options.signal_lmax, progress);
            exactly(&Levels::new(prepared, estimate, &moments, signal, options), reducer, progress)?
        }
        CovarianceRows::Auto(options, maps, moments) => {
            let keeping = (&mut *reducer, Some(KEPT_LMAX));
            let narrow = narrow_kernel::solve(prepared, estimate, signal, maps, keeping, progress)?;
            check_finite(&narrow)?;
            warnings::of_exact_model(prepared, &estimate.statistics, None, progress);
            let levels = Levels::new(prepared, estimate, &moments, signal, options.exact());
            auto::solve(prepared, &levels, narrow, options, reducer, progress)?
        }
    }))
}

fn exactly(levels: &Levels, reducer: &mut Reducer, progress: &dyn Progress) -> Result<Solution> {
    let (ladder, options) = (&levels.ladder, levels.ladder.options);
    let planned = ladder.levels(0, ladder.last());
    let is_dense = planned.iter().all(|level| matches!(level.plan, Plan::Dense));
    progress.note(&format!(
        "the exact covariance uses the {} solver, and should take {}",
        if is_dense { "dense" } else { "probe" },
        duration(Ladder::cost(&planned).seconds())
    ));
    let (mut solved, mut left) =
        (Vec::new(), Allowance { core_seconds: f64::INFINITY, draws: options.max_probes });
    levels.climb(&mut solved, ladder.last(), &mut left, reducer, progress)?;
    let is_dense = solved.iter().all(|own| own.draws == 0);
    let error = (!is_dense).then(|| solved.iter().map(Solved::error).fold(0.0, f64::max));
    if let Some(error) = error {
        warnings::of_draws(solved.iter().map(|own| own.draws).sum(), error, options, progress);
    }
    let top = solved.pop().ok_or_else(mismatch)?;
    let method = if is_dense { "exact (dense)" } else { "exact (probe)" };
    Ok(Solution { matrix: join(top.sampled.matrix, &solved), method, error, comparison: None })
}

/// Applies the scale cuts, and gives the covariance to the results.
pub(super) fn attach(results: &mut Results, solution: Solution) -> Result<()> {
    let Solution { mut matrix, method, error, mut comparison } = solution;
    check_finite(&matrix)?;
    let (mut kept, mut first) = (Vec::new(), 0);
    for spectrum in &results.spectra {
        for _ in spectrum.bandpowers.rows() {
            kept.extend(spectrum.bins.clone().map(|bin| first + bin));
            first += results.bins.count();
        }
    }
    if kept.len() < matrix.nrows() {
        matrix =
            matrix.select(Axis(0), &kept).select(Axis(1), &kept).as_standard_layout().into_owned();
        comparison
            .iter_mut()
            .for_each(|own| own.ratios = kept.iter().map(|&i| own.ratios[i]).collect());
    }
    results.joint = Some(Covariance {
        method: method.into(),
        lowest_eigenvalue: 0.0,
        error,
        comparison,
        jackknife: None,
        terms: Vec::new(),
        matrix,
    });
    Ok(())
}

/// Finds whether the whole covariance is positive.
pub(super) fn check(prepared: &Prepared, results: &mut Results, progress: &dyn Progress) {
    progress.stage("checking the covariance", None);
    let lowest = timed("eigenvalue", || {
        let matrix = results.covariance_of(&results.data_vector()).unwrap_or_default();
        lowest_eigenvalue(into_correlations(matrix).view())
    });
    results.joint.iter_mut().for_each(|joint| joint.lowest_eigenvalue = lowest);
    warnings::of_eigenvalue(prepared, lowest, progress);
}
