//! The steps of each method for the covariance.

use catell_sht::timed;
use ndarray::{Array2, Axis};

use super::pipeline::Estimate;
use super::prepared::Prepared;
use super::reducer::Reducer;
use super::task::{Remote, Work};
use super::warnings;
use crate::base::cost::duration;
use crate::base::error::{Result, check_finite};
use crate::base::linalg::{correlation_scales, lowest_eigenvalue};
use crate::base::progress::Progress;
use crate::base::spectra::Spectra;
use crate::covariance::exact::{self, Batch, Inverse, ProbeRunner};
use crate::covariance::narrow_kernel::{self, LegMaps, Legs};
use crate::estimator::field::ResolvedField;
use crate::estimator::smooth::Purpose;
use crate::input::method::{Exact, Method, Solver};
use crate::model::{
    FieldModel, LoadedModel, Model, ModelSignal, RowMoments, seen_signal, whole_signal,
};
use crate::results::{Covariance, Results};
use crate::rows::{Pending, Requests};

/// What a method takes from the main pass over the rows.
pub(super) enum CovarianceRows {
    None,
    NarrowKernel(LegMaps),
    Exact(Exact, RowMoments),
}

impl CovarianceRows {
    pub fn request(
        requests: &mut Requests,
        prepared: &Prepared,
        fields: &[ResolvedField],
    ) -> Pending<Self> {
        let Prepared { pairs, legs, theory, setup, .. } = prepared;
        match prepared.method {
            Method::None => Pending::new(|_| Self::None),
            Method::NarrowKernel => {
                narrow_kernel::request_maps(requests, fields, pairs, theory, setup.mask_lmax)
                    .map(Self::NarrowKernel)
            }
            Method::Exact(options) => RowMoments::request(requests, fields, legs)
                .map(move |moments| Self::Exact(options, moments)),
        }
    }
}

/// The covariance of every component and bin of the chosen pairs, before scale cuts.
pub(super) struct Solution {
    matrix: Array2<f64>,
    method: &'static str,
    error: Option<f64>,
}

pub(super) fn solve(
    prepared: &Prepared,
    estimate: &Estimate,
    rows: CovarianceRows,
    reducer: &Reducer,
    progress: &dyn Progress,
) -> Result<Option<Solution>> {
    warnings::of_signal_origins(prepared, progress);
    Ok(match rows {
        CovarianceRows::None => None,
        CovarianceRows::NarrowKernel(maps) => {
            Some(by_narrow_kernel(prepared, estimate, maps, reducer, progress)?)
        }
        CovarianceRows::Exact(options, moments) => {
            Some(exactly(prepared, estimate, options, &moments, reducer.remote.as_ref(), progress)?)
        }
    })
}

fn by_narrow_kernel(
    prepared: &Prepared,
    estimate: &Estimate,
    maps: LegMaps,
    reducer: &Reducer,
    progress: &dyn Progress,
) -> Result<Solution> {
    warnings::of_narrow_kernel(prepared, &estimate.statistics, progress);
    progress.stage("covariance: legs", None);
    let Estimate { masks, measured, long, estimators, .. } = estimate;
    // C̄: the coupled spectrum over ⟨w̄_a w̄_c⟩ (eq. 34).
    let signals = Spectra::from_fn(&prepared.legs, |leg| {
        if masks.are_disjoint(leg) {
            return None;
        }
        let signal = timed("coupling", || match prepared.theory.get(leg) {
            Some(theory) => Some(long.couple(prepared, leg, theory) / masks.get(leg).overlap),
            None => measured.smoothed(prepared, masks, leg, Purpose::Squared),
        });
        signal.filter(|signal| signal.iter().any(|&c| c != 0.0))
    });
    let mask_lmax = prepared.setup.mask_lmax;
    let spectra = maps.spectra(
        |leg| signals.has(leg),
        |masks, pairs| reducer.products(masks, pairs, mask_lmax),
    )?;
    let matrix = timed("contraction", || {
        let legs = Legs::new(
            prepared.spins(),
            &signals,
            &spectra,
            &prepared.nodes,
            Some(&prepared.binning),
        );
        let decouplings = estimators.iter().map(|estimator| &estimator.decoupling);
        narrow_kernel::covariance(
            &legs,
            &Vec::from_iter(prepared.pairs.iter().copied().zip(decouplings)),
            progress,
        )
    });
    Ok(Solution { matrix, method: "nka", error: None })
}

/// The Gaussian model of the data, in which signal past `signal_lmax` counts as white.
pub(crate) fn model(
    prepared: &Prepared,
    estimate: &Estimate,
    moments: &RowMoments,
    signal_lmax: usize,
    progress: &dyn Progress,
) -> Result<Model> {
    let (Prepared { legs, theory, .. }, Estimate { fields, masks, .. }) = (prepared, estimate);
    let (mut estimators, mut bandpowers) = (estimate.known.clone(), Spectra::default());
    for &leg in legs.iter().filter(|&&leg| !theory.has(leg) && !masks.are_disjoint(leg)) {
        if let Some(measured) = estimate.measured.get(leg) {
            let estimator = estimators.get(prepared, masks, leg, progress)?;
            bandpowers.insert(leg, estimator.decoupling.decouple(measured.coupled.view()));
        }
    }
    let whole = whole_signal(legs, &prepared.spins(), theory, &bandpowers, &prepared.binning);
    let seen = seen_signal(fields, &whole, signal_lmax);
    let with_totals = fields.iter().zip(&estimate.statistics);
    Ok(Model {
        fields: with_totals
            .map(|(field, statistics)| FieldModel::new(field, statistics.mask.total))
            .collect(),
        pairs: prepared.pairs.clone(),
        bins: prepared.setup.bins.clone(),
        white: moments.white(
            fields,
            &ModelSignal { theory, whole: &whole, seen: &seen },
            masks,
            progress,
        ),
        signal: seen,
    })
}

fn exactly(
    prepared: &Prepared,
    estimate: &Estimate,
    options: Exact,
    moments: &RowMoments,
    remote: Option<&Remote>,
    progress: &dyn Progress,
) -> Result<Solution> {
    let work = prepared.workload(|field| Some(estimate.statistics[field].data.count));
    let (solver, cost) = exact::choose(&work, options);
    let name = if solver == Solver::Dense { "dense" } else { "probe" };
    progress.note(&format!(
        "the exact covariance uses the {name} solver, and should take {}",
        duration(cost.seconds())
    ));
    let of_solver = exact::signal_lmax(options, solver, prepared.lmax());
    let signal_lmax =
        options.signal_lmax.unwrap_or(of_solver.max(estimate.default_signal_lmax(prepared.lmax())));
    warnings::of_exact_model(prepared, &estimate.statistics, signal_lmax, progress);

    let model = model(prepared, estimate, moments, signal_lmax, progress)?;
    let inverse =
        Inverse(estimate.estimators.iter().map(|pair| pair.decoupling.inverse.clone()).collect());
    let load = || LoadedModel::load(&model, &prepared.survey.sets);
    if solver == Solver::Dense {
        let loaded = load()?;
        let matrix =
            timed("dense products", || exact::dense(&loaded, &inverse, options.memory, progress));
        return Ok(Solution { matrix, method: "exact (dense)", error: None });
    }
    let runner = match remote {
        Some(remote) => Probes::OnWorkers(remote, &model),
        None => Probes::Here(load()?),
    };
    let (matrix, error) = exact::probed(&model, &inverse, &work, options, &runner, progress)?;
    Ok(Solution { matrix, method: "exact (probe)", error: Some(error) })
}

/// Where probes run.
enum Probes<'a> {
    Here(LoadedModel<'a>),
    OnWorkers(&'a Remote<'a>, &'a Model),
}

impl ProbeRunner for Probes<'_> {
    fn capacity(&self) -> usize {
        match self {
            Self::Here(_) => 1,
            Self::OnWorkers(remote, _) => 64 * remote.workers(),
        }
    }

    fn run(&self, batches: &[Batch]) -> Result<Vec<Vec<f64>>> {
        match self {
            Self::Here(loaded) => exact::run_batches(loaded, batches),
            Self::OnWorkers(remote, model) => {
                let work = |batches: &[Batch]| Work::Probes {
                    model: Box::new(Model::clone(model)),
                    batches: batches.to_vec(),
                };
                remote.rows(remote.shares(batches).map(work))
            }
        }
    }
}

/// Applies the scale cuts, checks that the covariance is positive, and gives it to the results.
pub(super) fn attach(
    prepared: &Prepared,
    results: &mut Results,
    solution: Solution,
    progress: &dyn Progress,
) -> Result<()> {
    let Solution { mut matrix, method, error } = solution;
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
    }
    results.joint =
        Some(Covariance { method: method.into(), lowest_eigenvalue: 0.0, error, matrix });

    progress.stage("checking the covariance", None);
    let lowest = timed("eigenvalue", || {
        let mut matrix = results.covariance_of(&results.data_vector()).unwrap_or_default();
        matrix *= &correlation_scales(matrix.diag());
        lowest_eigenvalue(matrix.view()).unwrap_or(0.0)
    });
    results.joint.iter_mut().for_each(|joint| joint.lowest_eigenvalue = lowest);
    warnings::of_eigenvalue(prepared, lowest, progress);
    Ok(())
}
