//! The stages, in order:
//!
//! ```text
//! rows → harmonic coefficients → pseudo-spectra → coupling → bandpowers and covariance
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ndarray::Array3;

use super::bandpowers::{self, Estimators, PairEstimator};
use super::context::Context;
use super::covariance::{self, CovarianceRows};
use super::mask_work::MaskWork;
use super::plan::check_memory;
use super::prepared::Prepared;
use super::reducer::Reducer;
use super::warnings;
use crate::base::error::{Error, Result, check_finite};
use crate::base::healpix::is_unseen;
use crate::base::linalg::pseudo_inverse;
use crate::base::progress::Progress;
use crate::base::spectra::{FieldPair, sorted};
use crate::estimator::field::{Measured, ResolvedField, have_data, measure};
use crate::estimator::fit::NormalEquations;
use crate::estimator::masks::Masks;
use crate::estimator::smooth::{Purpose, SignalEstimate, smoothed_signal};
use crate::estimator::statistics::FieldStatistics;
use crate::input::field::Kind;
use crate::results::{FieldSummary, PairSpectrum, Results};
use crate::rows::{CELLS_NSIDE, Pending, Requests};

/// Templates that are degenerate to this relative tolerance are fitted as one.
const DEGENERATE: f64 = 1e-10;

/// A whole run. The results still lack the messages, which go to the context's progress.
pub(super) fn run(prepared: &Prepared, context: &Context) -> Result<Results> {
    check_memory(prepared, context)?;
    let mut reducer = Reducer::new(prepared, context)?;
    let request = |requests: &mut Requests, fields: &[ResolvedField]| {
        CovarianceRows::request(requests, prepared, fields)
    };
    let (estimate, rows) = estimate(prepared, &mut reducer, context.progress, request)?;
    reducer.forget_transforms();
    let covariance = covariance::solve(prepared, &estimate, rows, &reducer, context.progress)?;
    let mut results = Results {
        bins: prepared.setup.bins.clone(),
        fields: (0..estimate.fields.len())
            .map(|field| summary(prepared, &estimate, field))
            .collect(),
        spectra: estimate.spectra,
        joint: None,
        mask_lmax: prepared.setup.mask_lmax,
        epsilon: prepared.setup.epsilon,
        d_ell: false,
        warnings: Vec::new(),
        notes: Vec::new(),
    };
    if let Some(covariance) = covariance {
        covariance::attach(&mut results, covariance, context.progress)?;
    }
    warnings::of_theory(&results, context.progress);
    Ok(results)
}

/// All that a run knows before its covariance.
pub(crate) struct Estimate {
    /// The fields, with their templates subtracted.
    pub fields: Vec<ResolvedField>,
    pub statistics: Vec<FieldStatistics>,
    pub masks: Masks,
    pub(super) measured: Measurements,
    pub(super) known: Estimators,
    /// For each chosen pair.
    pub estimators: Vec<Arc<PairEstimator>>,
    pub spectra: Vec<PairSpectrum>,
}

/// Reads the rows, and finds the bandpowers. `request_more` adds to the main pass what a later
/// stage needs of it.
pub(crate) fn estimate<T: 'static>(
    prepared: &Prepared,
    reducer: &mut Reducer,
    progress: &dyn Progress,
    request_more: impl FnOnce(&mut Requests, &[ResolvedField]) -> Pending<T>,
) -> Result<(Estimate, T)> {
    let earlier = MaskWork::recall(prepared);
    reducer.start_from(earlier.reductions.clone());
    let fields = subtract_templates(prepared, reducer, progress)?;

    let mut requests = Requests::default();
    let main = MainPass::request(&mut requests, prepared, &fields, &earlier);
    let more = request_more(&mut requests, &fields);
    let done = reducer.meet(requests)?;
    let statistics = main.statistics.get(done);
    for (field, statistics) in fields.iter().zip(&statistics) {
        warnings::refuse_empty(prepared, field, [&statistics.data, &statistics.mask])?;
        warnings::of_field(prepared, field, statistics, progress);
    }

    progress.stage("mode coupling", None);
    let (masks, measured) = (main.masks.get(done), main.measured.get(done));
    let (noise_biases, more) = (main.noise_biases.get(done), more.get(done));
    let (mut known, mut estimators, mut spectra) =
        (Estimators::after(&earlier), Vec::new(), Vec::new());
    for (chosen, mut bias) in prepared.setup.chosen.iter().zip(noise_biases) {
        let estimator = known.get(prepared, &masks, chosen.fields, progress)?;
        let signal = || measured.smoothed(prepared, &masks, chosen.fields, Purpose::Linear);
        if let Some(of_signal) =
            bandpowers::signal_bias(prepared, &fields, chosen.fields, signal, reducer)?
        {
            bias += &of_signal;
        }
        let coupled = measured.get(chosen.fields).map(|measured| measured.coupled);
        let spectrum = bandpowers::spectrum(
            chosen,
            &estimator,
            coupled,
            bias,
            prepared.theory.get(chosen.fields),
        );
        check_finite(&spectrum.bandpowers)?;
        spectra.push(spectrum);
        estimators.push(estimator);
    }
    MaskWork::keep(prepared, &fields, &masks, &known, reducer);
    Ok((Estimate { fields, statistics, masks, measured, known, estimators, spectra }, more))
}

/// The first pass, for the fields that have templates or a mean to subtract.
pub(super) fn request_fits(
    requests: &mut Requests,
    prepared: &Prepared,
) -> Vec<(usize, Pending<NormalEquations>)> {
    let mut fits = Vec::new();
    for (index, field) in
        prepared.survey.fields.iter().enumerate().filter(|f| !f.1.templates.is_empty())
    {
        // The randoms are transformed now to their full band limit, so that it is done only once.
        if field.kind == Kind::Clustering && field.mask.rows.has_sources() {
            requests.alms(&field.mask, prepared.setup.mask_lmax);
        }
        fits.push((index, field.normal_equations(requests, prepared.lmax())));
    }
    fits
}

fn subtract_templates(
    prepared: &Prepared,
    reducer: &mut Reducer,
    progress: &dyn Progress,
) -> Result<Vec<ResolvedField>> {
    let (mut fields, mut requests) = (prepared.survey.fields.clone(), Requests::default());
    let fits = request_fits(&mut requests, prepared);
    let censuses: Vec<_> = fits
        .iter()
        .map(|(index, _)| {
            [&fields[*index].weight, &fields[*index].mask].map(|weight| requests.census(weight))
        })
        .collect();
    let done = reducer.meet(requests)?;
    for ((index, equations), [data, mask]) in fits.into_iter().zip(censuses) {
        let field = &mut fields[index];
        warnings::refuse_empty(prepared, field, [&data.get(done), &mask.get(done)])?;
        let equations = equations.get(done);
        warnings::of_weak_templates(field, &equations.weak_templates(), progress);
        let fit = equations.solve(|matrix| {
            let (inverse, rank) = pseudo_inverse(matrix, DEGENERATE).ok_or(Error::NotFinite)?;
            warnings::of_rank(field, rank, progress);
            Ok(inverse)
        })?;
        field.masked.subtract(fit);
    }
    Ok(fields)
}

/// What the bandpowers need of the main pass over the rows.
pub(super) struct MainPass {
    statistics: Pending<Vec<FieldStatistics>>,
    masks: Pending<Masks>,
    measured: Pending<Measurements>,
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
        let noise_bias = |requests: &mut Requests, pair| {
            bandpowers::noise_bias(requests, fields, pair, prepared.lmax())
        };
        Self {
            statistics: fields
                .iter()
                .map(|field| FieldStatistics::request(requests, field))
                .collect(),
            masks: earlier.request_masks(requests, prepared),
            measured: Measurements::request(requests, prepared, fields),
            noise_biases: prepared.pairs.iter().map(|&pair| noise_bias(requests, pair)).collect(),
        }
    }
}

/// The pseudo-spectra of the chosen pairs, and of legs without a theory, where both have data.
pub(super) struct Measurements(BTreeMap<FieldPair, Measured>);

impl Measurements {
    fn request(
        requests: &mut Requests,
        prepared: &Prepared,
        fields: &[ResolvedField],
    ) -> Pending<Self> {
        let without_theory = prepared.legs.iter().filter(|&&leg| !prepared.theory.has(leg));
        let pairs: BTreeSet<_> =
            prepared.pairs.iter().chain(without_theory).map(|&pair| sorted(pair)).collect();
        let pairs: Vec<_> = pairs.into_iter().filter(|&pair| have_data(fields, pair)).collect();
        measure(requests, fields, &pairs, prepared.lmax())
            .map(move |all| Self(pairs.iter().copied().zip(all).collect()))
    }

    /// Those of a pair, in its own order.
    pub fn get(&self, pair: FieldPair) -> Option<Measured> {
        let Measured { coupled, white } = self.0.get(&sorted(pair))?;
        let axes = if pair == sorted(pair) { [0, 1, 2] } else { [1, 0, 2] };
        Some(Measured {
            coupled: coupled.view().permuted_axes(axes).as_standard_layout().into_owned(),
            white: *white,
        })
    }

    /// The signal of a pair, estimated from its data.
    pub fn smoothed(
        &self,
        prepared: &Prepared,
        masks: &Masks,
        pair: FieldPair,
        purpose: Purpose,
    ) -> Option<Array3<f64>> {
        let data = SignalEstimate {
            measured: &self.get(pair)?,
            masks: masks.get(pair),
            nodes: &prepared.nodes,
            spins: pair.map(|field| prepared.survey.fields[field].spin),
            is_auto: pair[0] == pair[1],
            first_ell: prepared.setup.bins.edges()[0],
        };
        Some(smoothed_signal(&data, purpose))
    }
}

fn summary(prepared: &Prepared, estimate: &Estimate, index: usize) -> FieldSummary {
    let (field, given) = (&estimate.fields[index], &prepared.setup.fields[index].1);
    let census = &estimate.statistics[index].data;
    let footprint = match &field.mask_map {
        Some(mask) if field.kind == Kind::Map => mask.sampled_at(CELLS_NSIDE),
        _ => census.footprint(),
    };
    FieldSummary {
        name: field.name.clone(),
        kind: field.kind,
        spin: field.spin,
        count: census.count,
        has_data: field.has_data(),
        footprint: footprint
            .into_iter()
            .map(|value| if is_unseen(value) { 0.0 } else { value })
            .collect(),
        template_amplitudes: field
            .masked
            .fit
            .as_ref()
            .map_or(Vec::new(), |fit| fit.amplitudes.to_vec()),
        beam: field.beam.clone(),
        quantity: given.quantity.clone(),
        redshifts: given.redshifts.clone(),
    }
}
