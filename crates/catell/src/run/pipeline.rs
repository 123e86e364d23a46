//! The stages, in order:
//!
//! ```text
//! rows → harmonic coefficients → pseudo-spectra → coupling → bandpowers and covariance
//! ```

use std::sync::Arc;

use catell_sht::timed;
use ndarray::Array3;
use rayon::prelude::*;

use super::bandpowers::{self, PairEstimator};
use super::context::Context;
use super::covariance::{self, CovarianceRows};
use super::fit_biases::{FitOnMask, noise_bias, signal_biases};
use super::mask_work::MaskWork;
use super::measurements::{Measurements, Observed, Powers};
use super::plan::check_memory;
use super::prepared::Prepared;
use super::reducer::Reducer;
use super::summary::summary;
use super::warnings::{Apart, Counts, Evidence};
use super::windows::LongCouplings;
use super::{fits, jackknife, means, model, terms, warnings};
use crate::base::error::{Result, check_finite};
use crate::base::progress::{Log, Messages, Progress, Silent};
use crate::estimator::field::ResolvedField;
use crate::estimator::masks::Masks;
use crate::estimator::statistics::FieldStatistics;
use crate::input::field::Kind;
use crate::input::method::default_signal_lmax;
use crate::results::{PairSpectrum, Results};
use crate::rows::{Pending, Requests, RowShape};

/// A whole run. The results still lack the messages, which go to the context's progress.
pub(super) fn run(prepared: &Prepared, context: &Context) -> Result<Results> {
    check_memory(prepared, context)?;
    let mut reducer = Reducer::new(prepared, context)?;
    let request = |requests: &mut Requests, fields: &[ResolvedField]| {
        CovarianceRows::request(requests, prepared, fields)
    };
    let progress = context.progress;
    warnings::of_terms(prepared, progress);
    let (mut estimate, rows) = estimate(prepared, &mut reducer, progress, request)?;
    // These need the masks' transforms, which the Gaussian covariance frees.
    let footprints = timed("terms", || terms::footprints(prepared, &estimate, &mut reducer))?;
    let signal = model::signal(prepared, &estimate);
    let gaussian = covariance::solve(prepared, &estimate, &signal, rows, &mut reducer, progress)?;
    let mut results = Results {
        bins: prepared.setup.bins.clone(),
        fields: (0..estimate.fields.len())
            .map(|field| {
                summary(
                    prepared,
                    &estimate.fields[field],
                    field,
                    &estimate.statistics[field],
                    &estimate.masks,
                )
            })
            .collect(),
        spectra: std::mem::take(&mut estimate.spectra),
        joint: None,
        mask_lmax: prepared.setup.mask_lmax,
        epsilon: prepared.setup.epsilon,
        d_ell: false,
        warnings: Vec::new(),
        notes: Vec::new(),
    };
    let Some(gaussian) = gaussian else { return Ok(results) };
    covariance::attach(&mut results, gaussian)?;

    let mut of_sky =
        timed("terms", || terms::of_cosmology(prepared, &results, footprints, progress))?;
    let of_user = terms::of_user(prepared, &results, &signal)?;
    if let Some(options) = prepared.jackknife {
        let gaussian = results.covariance_terms()?.remove(0).1;
        let analytic = of_sky.drain(..).fold(gaussian, |sum, term| sum + term.1);
        let run = (prepared, &estimate, &signal);
        let measured =
            jackknife::solve(run, options, &mut results, &analytic, &mut reducer, progress)?;
        results.set_terms([("jackknife".into(), measured)].into_iter().chain(of_user).collect());
    } else if !(of_sky.is_empty() && of_user.is_empty()) {
        let gaussian = results.covariance_terms()?;
        timed("terms", || {
            results.set_terms(gaussian.into_iter().chain(of_sky).chain(of_user).collect())
        });
    }
    covariance::check(prepared, &mut results, progress);
    Ok(results)
}

/// All that a run knows before its covariance.
pub(crate) struct Estimate {
    /// The fields, with their templates subtracted.
    pub fields: Vec<ResolvedField>,
    pub statistics: Vec<FieldStatistics>,
    pub masks: Masks,
    pub(super) measured: Measurements,
    pub(super) long: LongCouplings,
    pub(super) powers: Powers,
    /// For each chosen pair.
    pub estimators: Vec<Arc<PairEstimator>>,
    pub spectra: Vec<PairSpectrum>,
    /// The part of each pseudo-spectrum's bias that comes from the signal.
    pub signal_biases: Vec<Option<Array3<f64>>>,
}

impl Estimate {
    /// The multipole past which simulations take the signal as white. Pixels
    /// keep their self-pairs, so for a map that is no sooner than the end of its windows.
    pub fn default_signal_lmax(&self, lmax: usize) -> usize {
        let has_points = |&field: &usize| {
            self.fields[field].kind == Kind::Map
                && self.fields[field].mask.rows.shape == RowShape::Points
        };
        let of_maps = self.spectra.iter().filter(|spectrum| spectrum.fields.iter().any(has_points));
        of_maps.map(PairSpectrum::window_lmax).fold(default_signal_lmax(lmax), usize::max)
    }
}

/// Reads the rows, and finds the bandpowers. `request_more` adds to the main pass what a later
/// stage needs of it.
pub(crate) fn estimate<T: 'static>(
    prepared: &Prepared,
    reducer: &mut Reducer,
    progress: &dyn Progress,
    request_more: impl FnOnce(&mut Requests, &[ResolvedField]) -> Pending<T>,
) -> Result<(Estimate, T)> {
    warnings::of_inputs(prepared, progress);
    let earlier = MaskWork::recall(prepared);
    reducer.start_from(earlier.reductions.clone());
    means::find(prepared, reducer)?;
    let fields = fits::subtract(prepared, reducer, progress)?;

    let mut requests = Requests::default();
    let main = MainPass::request(&mut requests, prepared, &fields, &earlier);
    let more = request_more(&mut requests, &fields);
    let done = reducer.meet(requests)?;

    let statistics = main.statistics.get(done);
    for ((index, field), counts) in fields.iter().enumerate().zip(main.counts.get(done)) {
        counts.refuse_empty(prepared, field)?;
        warnings::of_field(prepared, index, field, &statistics[index], progress);
    }
    progress.stage("mode coupling", None);
    let (masks, measured, more) = (main.masks.get(done), main.measured.get(done), more.get(done));
    let (noise_biases, on_masks, apart) =
        (main.noise_biases.get(done), main.on_masks.get(done), main.apart.get(done));
    let estimators = bandpowers::estimators(prepared, &masks, &earlier.estimators, progress)?;

    let powers = measured.powers(prepared, &masks);
    let observed = Observed { masks: &masks, measured: &measured, powers: &powers };
    let mut long = LongCouplings::new(prepared, observed, &earlier, reducer, progress)?;
    long.make_windows(prepared, &estimators);
    let mut of_signal = Requests::default();
    let signal_biases = signal_biases(&mut of_signal, prepared, &fields, &on_masks, observed);
    let signal_biases = signal_biases.get(reducer.meet(of_signal.clone())?);
    let of_pair = |(p, mut bias): (usize, Array3<f64>)| {
        let (chosen, estimator) = (&prepared.setup.chosen[p], &*estimators[p]);
        let (pair, log) = (chosen.fields, Log::new(&Silent, Messages::default()));
        signal_biases[p].iter().for_each(|of_signal| bias += of_signal);
        let variances = powers.variances(prepared, &masks, pair);
        let errors = estimator.decoupling.propagate(variances.view()).sqrt();
        let above = long.windows_above(prepared, chosen, estimator, &errors);
        let coupled = measured.get(pair).map(|measured| measured.coupled);
        let spectrum =
            bandpowers::spectrum(pair, estimator, above, coupled, bias, prepared.theory.get(pair));
        check_finite(&spectrum.bandpowers)?;
        if !prepared.setup.is_realisation {
            let (kept, decoupling) = (chosen.bins.clone(), &estimator.decoupling);
            let evidence = Evidence {
                prepared,
                masks: &masks,
                long: &long,
                powers: &powers,
                decoupling,
                spectrum: &spectrum,
                kept,
                variances,
                errors,
            };
            evidence.judge(&statistics, &log);
        }
        let mut spectrum =
            PairSpectrum { is_null: chosen.is_null, ..spectrum.cut(chosen.bins.clone()) };
        if fields[pair[0]].has_data() || spectrum.theory.is_some() {
            prepared.noise.get(pair).into_iter().for_each(|noise| spectrum.subtract(noise));
        }
        Ok((spectrum, log.messages()))
    };
    let of_twins = || {
        let log = Log::new(&Silent, Messages::default());
        if !prepared.setup.is_realisation {
            warnings::of_shared_sources(prepared, &statistics, &apart, observed, &estimators, &log);
        }
        log.messages()
    };
    let pairs = noise_biases.into_par_iter().enumerate().with_max_len(1).map(of_pair);
    let (judged, of_twins) =
        timed("checks", || rayon::join(|| pairs.collect::<Vec<Result<_>>>(), of_twins));
    let told = judged.into_iter().map(|own| {
        let (spectrum, messages) = own?;
        messages.tell(progress);
        Ok(spectrum)
    });
    let spectra: Vec<PairSpectrum> = told.collect::<Result<_>>()?;
    of_twins.tell(progress);
    MaskWork::keep(prepared, &fields, &masks, &estimators, &long.used, of_signal, reducer);
    Ok((
        Estimate {
            fields,
            statistics,
            masks,
            measured,
            long,
            powers,
            estimators,
            spectra,
            signal_biases,
        },
        more,
    ))
}

/// What the bandpowers need of the main pass over the rows.
pub(super) struct MainPass {
    /// For each field.
    counts: Pending<Vec<Counts>>,
    statistics: Pending<Vec<FieldStatistics>>,
    on_masks: Pending<Vec<FitOnMask>>,
    masks: Pending<Masks>,
    measured: Pending<Measurements>,
    apart: Pending<Apart>,
    /// For each chosen pair.
    noise_biases: Pending<Vec<Array3<f64>>>,
}

impl MainPass {
    pub fn request(
        requests: &mut Requests,
        prepared: &Prepared,
        fields: &[ResolvedField],
        earlier: &MaskWork,
    ) -> Self {
        let lmax = prepared.lmax();
        Self {
            counts: fields.iter().map(|field| Counts::request(requests, field)).collect(),
            statistics: fields
                .iter()
                .map(|field| FieldStatistics::request(requests, field))
                .collect(),
            on_masks: fields
                .iter()
                .map(|field| FitOnMask::request(requests, field, lmax))
                .collect(),
            masks: earlier.request_masks(requests, prepared),
            measured: Measurements::request(requests, prepared, fields),
            apart: Apart::request(requests, prepared),
            noise_biases: prepared
                .pairs
                .iter()
                .map(|&pair| noise_bias(requests, fields, pair, lmax))
                .collect(),
        }
    }
}
